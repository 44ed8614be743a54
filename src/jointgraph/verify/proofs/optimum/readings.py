"""The covariances of a problem "as stored": the exact ones, and the floats computed for them."""

from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats
from jointgraph.verify.proofs.optimum.arithmetic import ONE, Rationals, rational, rationals
from jointgraph.verify.proofs.optimum.matrices import as_array

_SAMPLES_AT_ONCE = 2000


class Reading(NamedTuple):
    """Covariances of shape (K, p, p), and whether they are semidefinite by construction."""

    covariances: Rationals
    is_gram: bool


def readings(problem: Problem) -> list[Reading]:
    """The exact covariances and then, if they differ, `problem.covariances`."""
    data, rounded = problem.data, rationals(problem.covariances)
    if (problem.covariances != problem.covariances.mT).any():
        rounded = (rounded + rounded.mT) / 2
    if data.absence is not None and problem.blend != 1:
        # Such a blend may have been made semidefinite, which has no exact form.
        return [Reading(rounded, False)]
    if data.samples is not None:
        exact = np.array([_covariance(table) for table in data.samples])
        if data.absence is not None:
            exact = np.where(data.absence.pairs(), exact, rounded)
    else:
        exact = rounded if problem.blend == 1 else rationals(data.covariances)
    if problem.blend != 1:
        total, blend = int(data.n_samples.sum()), rational(problem.blend)
        shares = np.array([(ONE - blend) * fmpq(int(n), total) for n in data.n_samples])
        exact = exact * blend + (shares[:, None, None] * exact).sum(axis=0)
    first = Reading(exact, data.samples is not None)
    return [first] if (exact == rounded).all() else [first, Reading(rounded, False)]


def _covariance(table: Floats) -> Rationals:
    """The covariance, of shape (p, p), of an (n, p) table: centred, with denominator n."""
    n, p = table.shape
    fractions, exponents = np.frexp(table)
    least = exponents.min(axis=0)
    products, sums = fmpz_mat(p, p), np.zeros(p, dtype=object)
    for start in range(0, n, _SAMPLES_AT_ONCE):
        part = slice(start, start + _SAMPLES_AT_ONCE)
        mantissas = np.ldexp(fractions[part], 53).astype(np.int64).astype(object)
        integers = mantissas << (exponents[part] - least).astype(object)
        matrix = fmpz_mat(integers.tolist())
        products += matrix.transpose() * matrix
        sums += integers.sum(axis=0)
    unit = np.array([fmpq(2) ** (int(exponent) - 53) / n for exponent in least])
    return (as_array(fmpq_mat(products * n)) - np.outer(sums, sums)) * np.outer(unit, unit)
