"""A solution as a record of plain values and arrays, and back.

Version 2 adds the offsets. Version 3 adds the variables that each condition holds, and the latent
loss with its low-rank part.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jointgraph import losses, penalties
from jointgraph.certificate import Certificate, Violation
from jointgraph.certificate.candidate import as_intercept, as_sparse
from jointgraph.certificate.latent.candidate import require_low_rank
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.io.storage import labels
from jointgraph.results.solution import Solution

Record = dict[str, Any]

# Spelt out, so that a file can name nothing else, and renaming a class cannot change the format.
_PARTS: dict[str, tuple[type, tuple[str, ...]]] = {
    "log_det": (losses.LogDet, ("penalize_diagonal", "fuse_diagonal")),
    "latent": (losses.Latent, ("penalize_diagonal", "fuse_diagonal", "mu")),
    "neighborhood": (losses.Neighborhood, ("blend",)),
    "cholesky": (losses.Cholesky, ("variances",)),
    "scio": (losses.Scio, ()),
    "exponential_family": (losses.ExponentialFamily, ()),
    "lasso": (penalties.Lasso, ("strength",)),
    "elastic_net": (penalties.ElasticNet, ("strength", "ridge")),
    "bridge": (penalties.Bridge, ("strength", "gamma")),
    "adaptive_lasso": (penalties.AdaptiveLasso, ("strength", "pilot", "exponent")),
    "group": (penalties.Group, ("strength",)),
    "cooperative": (penalties.Cooperative, ("strength",)),
    "fused": (penalties.Fused, ("strength", "fuse")),
    "fused_ridge": (penalties.FusedRidge, ("strength", "fuse")),
}
_ROLES = ("loss", "sparsity", "coupling")
_FIGURES = ("kkt_residual", "duality_gap", "objective", "tol")


def to_record(solution: Solution) -> Record:
    """Describe a solution with dicts, lists, numbers, text and arrays."""
    problem, coef, certificate = solution.problem, solution.sparse, solution.certificate
    history = solution.history
    return {
        "data": _data_record(problem.data),
        "problem": {
            "name": problem.name,
            "weights": problem.weights,
            **{role: _part_record(getattr(problem, role)) for role in _ROLES},
        },
        "coef": {"rows": coef.rows, "columns": coef.columns, "values": coef.values},
        "intercept": solution.intercept,
        **({"low_rank": solution.low_rank} if problem.is_latent else {}),
        "certificate": {
            **{name: float(getattr(certificate, name)) for name in _FIGURES},
            "convex": bool(certificate.convex),
            "worst": certificate.worst and list(certificate.worst.index),
            "flaw": certificate.flaw,
        },
        "method": solution.method,
        "n_iter": int(solution.n_iter),
        "history": None if history is None else history.to_dict("list"),
    }


def from_record(record: Record) -> Solution:
    """The inverse of `to_record`. Everything passes the checks that fresh input would."""
    data, stated, verdict = _data(record["data"]), record["problem"], record["certificate"]
    loss, sparsity, coupling = (_part(stated[role]) for role in _ROLES)
    problem = Problem(data, loss, sparsity, coupling, stated["weights"], str(stated["name"]))
    certificate = Certificate(
        **{name: float(verdict[name]) for name in _FIGURES},
        convex=problem.is_convex,
        worst=Violation.at(data, *verdict["worst"]) if verdict["worst"] else None,
        flaw=str(verdict["flaw"]),
    )
    return Solution(
        problem,
        as_sparse(problem, _coef(record["coef"], data.n_variables)),
        as_intercept(problem, record["intercept"]),
        certificate,
        str(record["method"]),
        int(record["n_iter"]),
        None if record["history"] is None else pd.DataFrame(record["history"]),
        require_low_rank(problem, record.get("low_rank")),
    )


def _data_record(data: Dataset) -> Record:
    names: Record = {
        "conditions": [labels.encode(label) for label in data.conditions],
        "variables": [labels.encode(label) for label in data.variables],
    }
    if data.n_adjusted.any():
        names["n_adjusted"] = data.n_adjusted.tolist()
    if data.offsets is not None:
        names["offsets"] = list(data.offsets)
    if data.absence is not None:
        names["present"] = data.present
    if data.raw_samples is None:
        return names | {"covariances": data.covariances, "n_samples": data.n_samples}
    return names | {
        "samples": list(data.raw_samples),
        "standardize": data.standardize,
        "families": list(data.families),
        "dispersion": data.dispersion,
    }


def _data(record: Record) -> Dataset:
    names: Record = {key: [*map(labels.decode, record[key])] for key in ("conditions", "variables")}
    names["n_adjusted"] = record.get("n_adjusted", 0)
    if "present" not in record:
        return _dataset(record, names)
    present = record["present"].astype(bool, casting="no")
    if "covariances" in record:
        record = record | {"covariances": record["covariances"] * present[:, None]}
    data = _dataset(record, names | {"absent": "allow"})
    if not np.array_equal(data.present, present):
        raise InputError("the absent variables are not those that the data lack")
    return data


def _dataset(record: Record, names: Record) -> Dataset:
    if "covariances" in record:
        return Dataset.from_covariances(record["covariances"], record["n_samples"], **names)
    with warnings.catch_warnings():
        # Whatever the data deserve was said when they were first read.
        warnings.simplefilter("ignore")
        return Dataset(
            record["samples"],
            record["standardize"],
            record["families"],
            dispersion=record["dispersion"],
            offsets=record.get("offsets"),
            **names,
        )


def _part_record(part: object) -> Record | None:
    if part is None:
        return None
    for tag, (kind, names) in _PARTS.items():
        if type(part) is kind:
            return {"type": tag, **{name: getattr(part, name) for name in names}}
    raise InputError(
        f"cannot store {type(part).__name__}: a file holds no code, so only the losses and "
        "penalties of jointgraph can be saved"
    )


def _part(record: Record | None) -> Any:
    if record is None:
        return None
    kind, names = _PARTS[record["type"]]
    return kind(**{name: record[name] for name in names})


def _coef(record: Record, p: int) -> SparseCoef:
    rows, columns = (record[name].astype(np.intp, casting="safe") for name in ("rows", "columns"))
    values = record["values"].astype(np.float64, casting="safe")
    if not (values.ndim == 2 and rows.shape == columns.shape == values.shape[1:]):
        raise InputError("the coefficients and their positions differ in shape")
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < p)
    if not inside.all() or (np.diff(rows * p + columns) <= 0).any():
        raise InputError("the coefficients' positions are out of range or out of order")
    return SparseCoef(rows, columns, values, p)
