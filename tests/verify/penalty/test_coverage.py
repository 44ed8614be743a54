"""The ranges and the kinds of the inputs on which a coupling is tried."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jointgraph.certificate.couplings import definition, gate, prox
from jointgraph.certificate.couplings.calls import Fault
from jointgraph.certificate.couplings.inputs import corners, draw_inputs, draw_vectors
from jointgraph.penalties import Group
from tests.verify.penalty.couplings import Scaled, Weighted, group, steered, variant

PLAIN, TIED, SPARSE, ALIKE, ONE_SIGNED, SPREAD = range(1, 7)
# The columns of each call of `prox`.
MIXED, UNIFORM, NO_LASSO = slice(0, 176), slice(176, 208), slice(208, 223)


def vectors(style, **draws):
    """Vectors of one style. Every style starts from the same plain ones."""
    return draw_vectors(3, 4000, steered(integers=np.full(4000, style), **draws))


def test_plain_vectors_have_two_decimals_and_tied_ones_are_the_nearest_halves():
    plain, tied = vectors(PLAIN), vectors(TIED)
    assert_array_equal(plain, plain.round(2))
    assert not (tied % 0.5).any()
    assert abs(tied - plain).max() <= 0.25


def test_sparse_vectors_lose_half_of_their_entries():
    plain, sparse = vectors(PLAIN), vectors(SPARSE)
    assert ((sparse == plain) | (sparse == 0)).all()
    assert (sparse == 0).mean() == pytest.approx(0.5, abs=0.02)


def test_alike_vectors_stray_by_a_fifth_from_a_common_sign():
    centres = vectors(ALIKE) - vectors(PLAIN) / 5
    assert_allclose(centres, np.tile(np.sign(centres[0]), (3, 1)), atol=0.0061)
    assert abs(centres.mean()) < 0.05


def test_one_signed_vectors_keep_their_sizes():
    found = vectors(ONE_SIGNED)
    assert_array_equal(abs(found), abs(vectors(PLAIN)))
    assert (found.min(axis=0) * found.max(axis=0) >= 0).all()


def test_spread_vectors_scale_each_entry_by_a_hundredth_to_two():
    decades = np.log10(vectors(SPREAD, normal=np.full((3, 4000), 1e6))) - 6
    assert_allclose([decades.min(), decades.mean(), decades.max()], [-2, -0.85, 0.3], atol=0.02)
    assert decades.max() <= 0.3


def many_inputs(columns, coupling=None, forced=False):
    """The lasso weights (3, n) and the strengths (n,) of many draws, at magnitude one."""
    rng, coupling = np.random.default_rng(0), coupling or Group(1)
    drawn = [draw_inputs(coupling, 3, rng, True, forced, 0).take(columns) for _ in range(60)]
    return np.hstack([one.lasso for one in drawn]), np.hstack([one.strength for one in drawn])


def shares(values):
    """Of zeros, and of negligible, ordinary and overwhelming values."""
    return np.histogram(values, [0, 1e-99, 9e-4, 9, 1e5])[0] / values.size


def have_three_digits(values):
    digits = values[values > 0] / 10 ** np.floor(np.log10(values[values > 0]) - 2)
    return np.allclose(digits, digits.round(), rtol=1e-12)


def test_most_lasso_weights_are_of_the_inputs_size_and_some_are_extreme():
    lasso, _ = many_inputs(MIXED)
    assert_allclose(shares(lasso), [0.15, 0.85 * 0.03, 0.85 * 0.94, 0.85 * 0.03], atol=0.012)
    assert have_three_digits(lasso)
    # Uniform up to 1; for a quarter of the edges up to 0.1 instead, and for a quarter up to 2.
    ordinary, levels = lasso[(lasso > 9e-4) & (lasso < 9)], np.array([0.105, 0.505, 1.005, 2])
    expected = np.minimum(levels[:, None] / [0.1, 1, 1, 2], 1).mean(axis=1)
    assert_allclose((ordinary[:, None] <= levels).mean(axis=0), expected, atol=0.015)


def test_most_strengths_run_from_slight_to_twice_the_number_of_conditions():
    _, strength = many_inputs(MIXED)
    assert_allclose(shares(strength), [0.06, 0.03, 0.88, 0.03], atol=0.012)
    assert have_three_digits(strength)
    ordinary = strength[(strength > 9e-4) & (strength < 9)]
    assert_allclose([ordinary.min(), ordinary.max()], [0.03, 6], rtol=0.01)


def test_one_call_repeats_a_moderate_penalty_and_one_has_no_lasso():
    lasso, strength = many_inputs(UNIFORM)
    assert not np.ptp(lasso.reshape(3, 60, -1), axis=2).any()
    assert_allclose([lasso.min(), lasso.max()], [0.1, 0.6], atol=0.02)
    assert_array_equal(lasso, lasso.round(2))
    assert set(strength) == {0.4}
    assert not many_inputs(NO_LASSO)[0].any()


def test_a_third_of_the_weights_and_an_eighth_of_the_strengths_may_be_infinite():
    lasso, strength = many_inputs(MIXED, Group(np.inf), forced=True)
    assert np.isinf(lasso).mean() == pytest.approx(1 / 3, abs=0.015)
    assert np.isinf(strength).mean() == 1 / 8


def test_strengths_are_in_the_decade_of_each_conditions_slope():
    _, strength = many_inputs(UNIFORM, Weighted(1, (2e-3, 0, 8e4), (2e-3, 0, 8e4)))
    assert_allclose(np.unique(strength), [0.4 / 1e5, 0.4 / 1e-3])


@pytest.mark.parametrize("K", [6, 60])
def test_the_corners_of_many_conditions_are_runs_subsets_and_signed_subsets(K):
    rng = np.random.default_rng(0)
    drawn = np.array([corners(K, rng) for _ in range(30)])
    assert drawn.shape[2] == 2 * (3 * K + 120)
    runs, subsets, signed = np.split(drawn[:, :, 3 * K : 3 * K + 120], 3, axis=2)
    assert (abs(np.diff(runs, axis=1, prepend=0, append=0)).sum(axis=1) == 2).all()
    # Both ends of a run are uniform.
    assert runs.sum(axis=1).mean() == pytest.approx(1 + (K - 1 / K) / 3, rel=0.06)
    assert set(subsets.flat) == {0, 1}
    assert (np.ptp(signed, axis=1) == 2).any(axis=0).all()


def test_a_norm_is_tried_over_eighteen_decades_and_along_long_and_short_chords(monkeypatch):
    monkeypatch.setattr(definition, "draw_vectors", lambda K, m, _: np.ones((K, m)))
    norm = Mock(side_effect=lambda x: abs(x[0]))
    definition.check_norm(variant(Group(1), norm=norm, inradius=0), 1, np.random.default_rng(0))
    x, _, scaled, _, ends = (call.args[0][0] for call in norm.call_args_list)
    assert x.tolist() == [-1, 0, 1, *[1] * 200, 0]
    assert_allclose(np.unique(scaled[x == 1]), np.logspace(-9, 9, 19))
    assert_allclose(np.ptp(ends.reshape(2, 4, -1), axis=0).max(axis=1) / 2, [1, 1, 0.1, 0.01])


def test_an_inradius_is_tried_by_twelve_steps_from_the_sixteen_lowest_directions():
    step, x = Mock(side_effect=group), np.random.default_rng(0).normal(size=(2, 30))
    definition._check_inradius(variant(Group(1), prox=step), x)
    assert [call.args[0].shape for call in step.call_args_list] == [(2, 16)] * 12
    # Each stops a tenth short of zero.
    assert_allclose(np.linalg.norm(group(*step.call_args.args), axis=0), 0.1)


@pytest.mark.parametrize(("inradius", "steps"), [(0, 0), (1, 1)])
def test_no_step_is_taken_without_an_inradius_or_from_a_residue(inradius, steps):
    step = Mock(return_value=np.full((2, 1), 1e-6))
    definition._check_inradius(variant(Group(1), prox=step, inradius=inradius), np.ones((2, 1)))
    assert step.call_count == steps


def test_one_direction_is_enough_to_refute_an_inradius():
    coupling = variant(Group(1), norm=lambda _, x: abs(x[0]), prox=lambda _, v, *__: v)
    with pytest.raises(Fault, match=r"unit vector \[0, 1\]"):
        definition._check_inradius(coupling, np.eye(2))


def test_a_map_is_tried_again_one_to_five_decades_nearer_to_zero(monkeypatch):
    monkeypatch.setattr(prox, "_judge", judge := Mock())
    prox.check_prox(Group(1), 3, np.random.default_rng(0), False, False)
    far, near = (np.linalg.norm(call.args[2], axis=0) for call in judge.call_args_list)
    decades = np.log10(near[far > 0] / far[far > 0])
    assert -5 <= decades.min() < -4.7
    assert -1.3 < decades.max() <= -1


@pytest.mark.parametrize("factor", [0, 1e-9, 1e9])
def test_the_call_that_stands_for_hidden_state_is_general_and_in_the_norms_units(factor):
    right = Scaled(1, factor, factor)
    step = Mock(side_effect=right.prox)
    gate._identity(variant(Group(1), norm=lambda _, x: right.norm(x), prox=step), 3)
    v, _, strength = step.call_args.args
    assert np.linalg.matrix_rank(v) == 3
    assert_allclose(strength * (right.norm(v).max() or 1), [0.05, 0.2, 0.5])
