"""The tests of differences, where conditions lack variables."""

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from tests.absent import ragged

LETTERS = list("abcdefghijkl")


def by_pair(table):
    return table.set_index(["source", "target"]).sort_index()


@pytest.mark.parametrize("paired", [False, True])
def test_a_pair_is_tested_among_its_holders_given_what_they_all_hold(paired):
    tables = ragged.frames(["", "e", "de"], [80] * 3)
    data = jg.Dataset(tables, absent="allow")
    comparison = jg.inference.compare_networks(data, paired=paired)
    found = by_pair(comparison.table)
    everywhere = jg.Dataset([table[list("abc")] for table in tables])
    in_two = jg.Dataset([table[list("abcd")] for table in tables[:2]])
    first, second = (
        by_pair(jg.inference.differences(x, paired=paired)) for x in (everywhere, in_two)
    )
    expected = pd.concat([first, second.drop(first.index)]).sort_index()
    pd.testing.assert_frame_equal(found.drop(columns="q_value"), expected.drop(columns="q_value"))
    assert comparison.n_possible_pairs == 6
    assert found["q_value"].min() == pytest.approx(
        (np.sort(found["p_value"]) * 6 / np.arange(1, 7)).min()
    )
    assert "1 lacks 1, 2 lacks 2" in comparison.caveats[0]
    chosen = by_pair(jg.inference.differences(data, [1, 0], paired=paired))
    np.testing.assert_allclose(chosen["p_value"], second["p_value"])


def test_an_unmeasured_hub_makes_no_difference():
    """Given the hub its neighbours are unrelated, and without it they are strongly related."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(60):
        x = rng.standard_normal((600, 8))
        x[:, 1:] += 2 * x[:, :1]
        x[300:, 0] = np.nan
        table = jg.inference.differences(jg.Dataset(np.split(x, 2), absent="allow"))
        assert len(table) == 21
        rejected.append([(table["p_value"] < 0.05).mean(), table["q_value"].min() < 0.05])
    level, any_finding = np.mean(rejected, axis=0)
    assert 0.02 < level < 0.08
    assert any_finding <= 0.15


@pytest.mark.parametrize("as_matrices", [False, True])
@pytest.mark.parametrize("is_centred", [False, True])
def test_matrices_and_log_ratios_are_reduced_to_the_common_variables(is_centred, as_matrices):
    def tested(tables):
        tables = [table.sub(is_centred * table.mean(axis=1), axis=0) for table in tables]
        data = jg.Dataset(tables, absent="allow")
        if as_matrices:
            data = jg.Dataset.from_covariances([x.cov() for x in tables], 80, absent="allow")
        return by_pair(jg.inference.differences(data))

    tables = ragged.frames(["", "e"], [80, 80])
    pd.testing.assert_frame_equal(tested(tables), tested([x[list("abcd")] for x in tables]))


@pytest.mark.parametrize("max_pairs", [None, 30])
def test_a_real_difference_between_holders_is_found(max_pairs):
    rng = np.random.default_rng(1)
    tables = [pd.DataFrame(rng.standard_normal((200, 12)), columns=LETTERS) for _ in range(3)]
    tables[0]["a"] += tables[0]["b"]
    tables[1] = tables[1].drop(columns=["a", "c"])
    data = jg.Dataset(tables, absent="allow")
    comparison = jg.inference.compare_networks(data, max_pairs=max_pairs)
    assert comparison.findings[["source", "target"]].to_numpy().tolist() == [["a", "b"]]
    assert not comparison.table.duplicated(["source", "target"]).any()
    assert len(comparison.table) == 66 if max_pairs is None else len(comparison.table) <= max_pairs
    has_gap = comparison.table[["source", "target"]].isin(["a", "c"]).any(axis=1)
    assert comparison.table["lower[1]"].isna().equals(has_gap)
