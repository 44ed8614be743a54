"""Missing cells, and the transforms that follow them."""

import numpy as np
import pytest
from scipy import stats

import jointgraph as jg
from tests.io.reading.assay import FRAME, NAMES, SMALL_TABLE, VALUES, with_cell

pytestmark = SMALL_TABLE


@pytest.mark.parametrize("mark", ["", "NA", "nan", "#N/A", "n.d.", "-999.0"])
def test_missing_cells(read, mark):
    frame, marks = with_cell(mark), ["n.d.", "-999"]
    with pytest.raises(jg.InputError, match=r"line 6, column 'Mek'.*drop.*pairwise"):
        read(frame, missing_values=marks)
    data = read(frame, missing_values=marks, missing="drop")
    np.testing.assert_array_equal(data.raw_samples[1], np.delete(VALUES[1::3], 1, axis=0))


def test_pairwise_covariances(read):
    frame = FRAME.copy()
    frame.loc[0, "Mek"] = frame.loc[3, "PKA"] = np.nan
    own = frame[::3][list(NAMES)]
    np.testing.assert_allclose(read(frame, missing="pairwise").covariances[0], own.corr())
    raw = read(frame, missing="pairwise", standardize=False).covariances[0]
    assert raw[1, 2] == pytest.approx(np.cov(VALUES[6::3, 1:].T, bias=True)[0, 1])
    frame.loc[[6, 9], "Mek"] = np.nan
    with pytest.raises(jg.InputError, match="only 2 samples have both 'Mek' and 'PKA'"):
        read(frame, missing="pairwise")


def test_indefinite_pairwise_correlations_are_solved_or_refused(read):
    rows = [
        row.format(t, -t) for t in (1, 2, 4) for row in ("a,{0},{0},", "a,,{0},{0}", "a,{0},,{1}")
    ]
    data = read("\n".join(["condition,x,y,z", *rows]), missing="pairwise")
    assert np.linalg.eigvalsh(data.covariances[0])[0] == pytest.approx(-1)
    assert jg.fast.solve(jg.problems.fmgl(data, 0.7, 0)).converged
    with pytest.raises(jg.UnboundedProblemError):
        jg.fast.solve(jg.problems.fmgl(data, 0.1, 0))


def test_transforms_act_on_gaussian_variables_within_conditions(read):
    frame = FRAME.assign(sick=["TRUE", "FALSE"] * 9, tied=[1, 1, 1, 2.5, 2.5, 2.5] * 3)
    options = {"families": {"sick": "bernoulli"}, "exclude": "Raf µg"}
    logged, ranked = (read(frame, transform=name, **options) for name in ("log", "rank"))
    assert logged.families == ("gaussian", "gaussian", "bernoulli", "gaussian")
    np.testing.assert_allclose(logged.raw_samples[1][:, :2], np.log(VALUES[1::3, 1:]))
    scores = stats.norm.ppf(stats.rankdata(frame[1::3][["Mek", "PKA", "tied"]], axis=0) / 7)
    np.testing.assert_allclose(ranked.raw_samples[1][:, [0, 1, 3]], scores)
    assert ranked.raw_samples[0][:, 2].tolist() == [1, 0] * 3
