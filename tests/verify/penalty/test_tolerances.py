"""How wrong a coupling may be: just inside each tolerance it passes, and just outside it fails."""

import numpy as np
import pytest

from jointgraph.certificate.couplings import definition, prox
from jointgraph.certificate.couplings.calls import TOLERANCE, Fault, norm_of
from jointgraph.certificate.couplings.inputs import Inputs
from jointgraph.penalties import Fused, Group
from tests.verify.penalty.couplings import Scaled, variant

any_size = pytest.mark.parametrize("size", [2.0**-20, 2.0**20])


def assert_border(check, words, inside=0.95):
    """`check` takes an error as a share of its tolerance."""
    check(inside)
    with pytest.raises(Fault, match=words):
        check(1.05)


@any_size
@pytest.mark.parametrize(("place", "words"), [((0, 1), "not symmetric"), ((1, 1), "negative")])
def test_a_hessian_may_be_off_by_the_rounding_of_its_largest_entry(size, place, words):
    def check(share):
        Q = np.diag([size, 0])
        Q[place] = -share * 2e-13 * size
        definition.check_hessian(variant(Group(1), hessian=lambda *_: Q), 2)

    assert_border(check, words, inside=1)


def test_a_result_in_single_precision_is_judged_in_double():
    coupling = variant(Group(1), norm=lambda _, x: x[0].astype(np.float32))
    assert norm_of(coupling, np.ones((1, 1))).dtype == np.float64


def check_norm(norm):
    coupling = variant(Group(1), norm=lambda _, x: norm(abs(x[0])), inradius=0)
    definition.check_norm(coupling, 1, np.random.default_rng(0))


@any_size
def test_the_degree_may_be_off_by_a_share_of_the_slope_and_of_the_norm(size):
    def check(share):
        check_norm(lambda x: size * x * (1 + share * 2 * TOLERANCE * (x > 1e3)))

    assert_border(check, "degree one")


def test_a_chord_may_dip_by_the_tolerances_of_its_middle_and_of_its_ends(monkeypatch):
    monkeypatch.setattr(definition, "draw_vectors", lambda K, m, _: np.ones((K, m)))

    def check(share):
        check_norm(lambda x: x - share * 4 * TOLERANCE * np.isclose(abs(x - 1), 0.01))

    assert_border(check, "not convex")


def test_an_inradius_may_be_too_large_by_the_tolerance():
    def check(share):
        coupling = variant(Group(1), norm=lambda _, x: (1 - share * TOLERANCE) * abs(x[0]))
        definition._check_inradius(coupling, np.ones((1, 1)))

    assert_border(check, "inradius", inside=1)


def judge(coupling, v, z, lasso=(0, 0), strength=0.0, rival=(0, 0), scale=1.0):
    v, z, lasso = (scale * np.array(part, dtype=float)[:, None] for part in (v, z, lasso))
    inputs = Inputs(v, lasso, np.array([scale * strength]), np.array([scale]))
    prox._judge(coupling, inputs, z, np.array(rival, dtype=float)[:, None, None])


def test_a_rival_may_gain_the_tolerance_in_each_condition():
    def check(share):
        judge(Group(1), (share * 2 * TOLERANCE, 0), (0, 0), rival=(1, 0))

    assert_border(check, "disagrees", inside=1)


@any_size
def test_an_infinite_strength_may_leave_the_tolerance_whatever_the_norms_units(size):
    def check(share):
        z = (share * TOLERANCE, 0)
        judge(Scaled(1, size, size), z, z, strength=np.inf)

    assert_border(check, "infinite", inside=1)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_an_infinite_strength_excuses_no_error_in_a_tie(scale):
    def check(share):
        z = 1 + share * TOLERANCE
        judge(Fused(1), (0, 2), (z, z), strength=np.inf, scale=scale)

    assert_border(check, "disagrees")


@pytest.mark.parametrize(("lasso", "strength"), [((1e12, 3e12), 0), ((0, 0), 1e6)])
def test_a_steep_penalty_may_leave_a_residue_in_place_of_a_zero(lasso, strength):
    def check(share):
        judge(Scaled(1, 1e6, 1e6), (1, 1), (share * 1e-14, 0), lasso, strength)

    assert_border(check, "disagrees")
