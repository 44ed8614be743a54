"""Bad input raises an InputError that names its cause."""

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph import Dataset, Problem, losses, penalties
from jointgraph.problems import cooperative, fmgl, group, intertwined, panda
from tests.models import gaussian, mixed, samples

A, B = samples(3, (8, 9))
DATA, COUNTS = gaussian(3, (8, 9)), mixed()
FRAME = pd.DataFrame(A, columns=list("uvw"))
PROBLEM, EYE = fmgl(DATA, 0.1, 0.1), np.eye(3)
LOPSIDED = np.triu(np.ones((3, 3)))


def column(values, family):
    return Dataset({"c": pd.DataFrame({"y": values})}, families=family)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("one table per condition", lambda: Dataset(A)),
        ("empty", lambda: Dataset([])),
        ("not int", lambda: Dataset(3)),
        (r"condition 0 has shape \(8,\)", lambda: Dataset([A[:, 0]])),
        ("condition 1 has 2 variables", lambda: Dataset([A, B[:, :2]])),
        ("real numbers", lambda: Dataset([A * 1j])),
        ("real numbers", lambda: Dataset([[[1, 2], [3]]])),
        ("row 0, variable 0 is NaN", lambda: Dataset([np.ma.masked_equal(A, A[0, 0])])),
        ("lacks the variable 'w'", lambda: Dataset([FRAME, FRAME[["u", "v"]]])),
        ("'v' is not numeric", lambda: Dataset([FRAME.assign(v="x")])),
        ("repeats the label 'u'", lambda: Dataset([FRAME[["u", "u"]]])),
        ("variables has 1 labels", lambda: Dataset([A], variables=["u"])),
        ("standardize", lambda: Dataset([A], "yes")),
        ("variance", lambda: Dataset([A * 1e200])),
        ("unknown family 'gamma'", lambda: Dataset([A], families="gamma")),
        ("families", lambda: Dataset([A], families=["gaussian"])),
        ("unknown variable 'z'", lambda: Dataset([FRAME], families={"z": "poisson"})),
        ("dispersion", lambda: Dataset([A], dispersion=0)),
        ("row 2, variable 'y' is 2", lambda: column([0, 1, 2], "bernoulli")),
        ("row 1, variable 'y' is -1", lambda: column([0, -1, 2], "poisson")),
        ("row 1, variable 'y' is 0.5", lambda: column([0, 0.5, 2], "negative_binomial")),
        ("row 0, variable 'y' is 0", lambda: column([0, 1, 2], "exponential")),
        ("square", lambda: Dataset.from_covariances([EYE[:2]], 5)),
        ("variable 0 has variance -1", lambda: Dataset.from_covariances([-EYE], 5)),
        ("n_samples", lambda: Dataset.from_covariances([EYE], [5, 5])),
        ("n_samples", lambda: Dataset.from_covariances([EYE], 2.5)),
        ("data must be", lambda: fmgl([A, B], 0.1, 0.1)),
        ("lambda1 must not be negative", lambda: fmgl(DATA, -0.1, 0.1)),
        ("lambda1 must not be negative", lambda: group(DATA, -0.1)),
        ("lambda1 must not be NaN", lambda: cooperative(DATA, np.nan)),
        ("lambda1", lambda: intertwined(DATA, "0.1")),
        ("lambda1 has shape", lambda: intertwined(DATA, [0.1, 0.1, 0.1])),
        ("has shape", lambda: group(DATA, [0.1, 0.1])),
        ("lambda1 must be symmetric", lambda: fmgl(DATA, LOPSIDED, 0.1)),
        ("finite on a penalised", lambda: fmgl(DATA, np.inf, 0.1, penalize_diagonal=True)),
        ("lambda2", lambda: fmgl(DATA, 0.1, -1)),
        ("lambda2", lambda: panda(DATA, 0.1, -1)),
        ("no lambda2", lambda: group(DATA, 0.1).with_lambdas(lambda2=0.1)),
        ("unknown fuse 'ring'", lambda: fmgl(DATA, 0.1, 0.1, "ring")),
        ("fuse_diagonal", lambda: fmgl(DATA, 0.1, 0.1, fuse_diagonal="no")),
        ("blend", lambda: intertwined(DATA, 0.1, 1.5)),
        ("unknown weights", lambda: group(DATA, 0.1, weights="size")),
        ("weights has shape", lambda: group(DATA, 0.1, weights=[1])),
        ("weights must be positive", lambda: group(DATA, 0.1, weights=[1, 0])),
        ("unknown coupling", lambda: panda(DATA, 0.1, 0.1, "fused")),
        ("unknown form", lambda: panda(DATA, 0.1, 0.1, form="ldl")),
        ("gamma", lambda: panda(DATA, 0.1, 0.1, gamma=2)),
        ("only one", lambda: panda(DATA, 0.1, 0.1, gamma=0.5, ridge=1)),
        ("pilot has shape", lambda: panda(DATA, 0.1, 0.1, pilot=EYE)),
        ("variances applies", lambda: panda(DATA, 0.1, 0.1, variances=[1, 1, 1])),
        ("variances has shape", lambda: panda(DATA, 0.1, 0.1, form="cholesky", variances=[1])),
        ("variable 1 is bernoulli", lambda: fmgl(COUNTS, 0.1, 0.1)),
        ("variable 1 is bernoulli", lambda: panda(COUNTS, 0.1, 0.1, form="scio")),
        ("loss must be", lambda: Problem(DATA, losses.LogDet)),
        ("sparsity must be", lambda: Problem(DATA, losses.LogDet(), penalties.Group(1))),
        (
            "needs samples",
            lambda: Problem(Dataset.from_covariances([EYE], 5), losses.ExponentialFamily()),
        ),
        ("coef has shape", lambda: jg.certify(PROBLEM, EYE)),
        ("intercept has shape", lambda: jg.certify(PROBLEM, [EYE, EYE], [0])),
        ("no intercept", lambda: jg.certify(PROBLEM, [EYE, EYE], np.ones((2, 3)))),
        ("tol", lambda: jg.certify(PROBLEM, [EYE, EYE], tol=-1)),
        ("unknown rule", lambda: jg.Solution.from_coef(PROBLEM, [EYE, EYE]).edges("xor")),
    ],
)
def test_the_error_names_the_cause(cause, call):
    with pytest.raises(jg.InputError, match=cause):
        call()


def test_an_input_error_is_a_value_error():
    assert issubclass(jg.InputError, ValueError)


@pytest.mark.parametrize(
    ("beginning", "call"),
    [
        ("samples is empty", lambda: Dataset([])),
        ("covariances is empty", lambda: Dataset.from_covariances([], 9)),
        ("lambda2 must be symmetric", lambda: jg.problems.group_glasso(gaussian(2), 1, np.tri(2))),
    ],
)
def test_the_error_begins_with_the_argument(beginning, call):
    with pytest.raises(jg.InputError, match=f"^{beginning}"):
        call()
