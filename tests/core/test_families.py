"""Each family's loss, derivatives, conjugate and link, against the textbook's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jointgraph.core.families import FAMILIES
from tests.certificate import textbook

VALUES = {"gaussian": [-1.5, 2], "bernoulli": [0, 1], "exponential": [0.3, 4]}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_familys_functions(name):
    family, (loss, slope, curvature, dual) = FAMILIES[name](2.0), textbook.FAMILIES[name]
    y, eta = np.meshgrid(np.array(VALUES.get(name, [0, 3]), dtype=float), [-2.5, -0.3, 0.4, 3])
    assert_allclose(family.loss(y, eta), loss(y, eta))
    assert_allclose(family.derivatives(y, eta), [slope(y, eta), curvature(y, eta)])
    for found in (family.dual(y, slope(y, eta)), dual(y, slope(y, eta))):
        assert_allclose(found, loss(y, eta) - slope(y, eta) * eta)
    mean = np.array([0.2, 0.7])
    assert_allclose(slope(mean, family.link(mean)), 0, atol=1e-15)


def test_the_conjugate_is_finite_up_to_the_end_of_its_domain_and_not_beyond():
    found = FAMILIES["poisson"]().dual(np.full(2, 2.0), np.array([-2, -2.01]))
    assert_array_equal(found, [0, -np.inf])


@pytest.mark.parametrize(
    ("name", "admitted"),
    [
        ("bernoulli", [0, 1]),
        ("poisson", [0, 1, 2]),
        ("exponential", [0.5, 1, 2]),
        ("gaussian", [-1, 0, 0.5, 1, 2]),
    ],
)
def test_the_values_that_a_family_admits(name, admitted):
    values = np.array([-1, 0, 0.5, 1, 2])
    assert_array_equal(values[FAMILIES[name]().in_range(values)], admitted)


def test_a_bernoulli_score_does_not_overflow_far_out():
    with np.errstate(over="raise"):
        slopes, _ = FAMILIES["bernoulli"]().derivatives(np.zeros(2), np.array([-1e4, 1e4]))
    assert slopes == pytest.approx([0, 1], abs=1e-300)
