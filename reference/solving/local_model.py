"""A second-order model of the objective in a small box about an answer.

Exponential and second-order cones limit a solver to about six digits. The model's unknown is the
step divided by the box's radius, so the same six digits now apply to the error that is left. A
norm whose kink lies near the box stays as it is, and the others are expanded. The box lies along
the entries, or along `whitening`'s axes, in which the curvature is the same in every direction.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from jointgraph.core.types import Floats
from jointgraph.reference import penalties
from jointgraph.reference.assembly.derivatives import smooth_derivatives
from jointgraph.reference.assembly.objective import coupling_penalty, edges_of
from jointgraph.reference.assembly.registry import statement_of
from jointgraph.reference.assembly.terms import Terms
from jointgraph.reference.solving import conic
from jointgraph.reference.solving.whitening import whitening

# A kink is near if it lies within this many radii.
_NEAR = 4.0
# A bridge has infinite curvature at zero, so it is expanded no closer than this.
_CLOSEST = 1e-11


class _Box(NamedTuple):
    """Entries, in radii: where they are, how far they can move, and their move. All one shape."""

    center: Floats
    reach: Floats
    move: cp.Expression


def newton_step(
    terms: Terms, point: Floats, radius: float, solver: str, whiten: bool
) -> tuple[Floats, float] | None:
    """The step within the box that minimises the model, and its length; None if that fails."""
    step = cp.Variable(len(point))
    gradient, hessian = smooth_derivatives(terms, point)
    axes = sparse.eye_array(len(point), format="csc")
    if whiten:
        axes, hessian = whitening(terms, point, hessian)
    # The model is the objective divided by the radius, in which a norm keeps its weight.
    model = (gradient @ axes) @ step + radius / 2 * cp.quad_form(step, cp.psd_wrap(hessian))
    if terms.movable.any():
        center, reach = terms.split(point)[0] / radius, terms.split(abs(axes).sum(axis=1))[0]
        box = _Box(center, reach, edges_of(terms, axes @ step))
        model += _sparsity(terms, box, radius) + _coupling(terms, box)
    program = cp.Problem(cp.Minimize(model / radius**0.5), [step >= -1, step <= 1])
    if not conic.run(program, solver):
        return None
    found = radius * np.clip(np.asarray(step.value), -1, 1)
    return axes @ found, float(np.abs(found).max())


def _sparsity(terms: Terms, box: _Box, radius: float) -> cp.Expression:
    center, _, move = box
    power = terms.problem.power
    if power == 1 or not terms.lasso.any():
        return _absolute_values(terms.lasso, box)
    # To second order in |x|, a bridge is an elastic net.
    size = np.maximum(radius * np.abs(center), _CLOSEST)
    lasso = terms.lasso * power * (2 - power) * size ** (power - 1)
    curvature = radius * terms.lasso * power * (power - 1) * size ** (power - 2)
    ridge = cp.sum(cp.multiply(curvature * center, move)) + penalties.ridge(move, curvature / 2)
    return _absolute_values(lasso, box) + ridge


def _coupling(terms: Terms, box: _Box) -> cp.Expression:
    coupling = terms.problem.coupling
    if coupling is None or not terms.strength.any():
        return cp.Constant(0.0)
    statement = statement_of(coupling)
    center, reach = terms.common * box.center, terms.common * box.reach
    move = cp.multiply(terms.common, box.move)
    if statement is penalties.group:
        return _norms(terms.strength, _Box(center, reach, move), one_sided=False)
    if statement is penalties.cooperative:
        positive = _norms(terms.strength, _Box(center, reach, move), one_sided=True)
        return positive + _norms(terms.strength, _Box(-center, reach, -move), one_sided=True)
    if statement is penalties.fused and terms.problem.skips_conditions:
        forms, flat = terms.fusion(terms.strength), cp.vec(move, order="C")
        if forms.shape[0] == 0:
            return cp.Constant(0.0)
        gaps = _Box(forms @ center.ravel(), abs(forms) @ reach.ravel() / 2, forms @ flat)
        return _absolute_values(1.0 * (abs(forms).sum(axis=1) > 0), gaps)
    if statement is penalties.fused:
        differences = penalties.differences(terms.K, vars(coupling)["fuse"])
        strength = np.tile(terms.strength, (len(differences), 1))
        gaps = _Box(differences @ center, np.abs(differences) @ reach / 2, differences @ move)
        return _absolute_values(strength, gaps)
    return coupling_penalty(terms, box.center + box.move)


def _absolute_values(strength: Floats, box: _Box) -> cp.Expression:
    """The model of ``sum(strength * |center + move|)``."""
    center, reach, move = box
    far = np.abs(center) > _NEAR * reach
    model = cp.sum(cp.multiply(far * strength * np.sign(center), move))
    if len(near := np.flatnonzero(~far & (strength > 0))):
        model += penalties.lasso(cp.vec(center + move, order="C")[near], strength.ravel()[near])
    return model


def _norms(strength: Floats, box: _Box, one_sided: bool) -> cp.Expression:
    """The model of the columns' weighted Euclidean norms, or of those of their positive parts."""
    center, reach, move = box
    K = len(center)
    part = np.maximum(center, 0) if one_sided else center
    length = np.linalg.norm(part, axis=0)
    counts = center > (-reach if one_sided else -np.inf)
    is_far = length > _NEAR * np.linalg.norm(counts * reach, axis=0)
    model: cp.Expression = cp.Constant(0.0)
    if len(near := np.flatnonzero(~is_far & (strength > 0))):
        x = np.maximum(center[:, near], -_NEAR * reach[:, near] if one_sided else -np.inf)
        x = (x + move[:, near]) @ sparse.diags_array(strength[near])
        model += penalties.group(cp.pos(x) if one_sided else x)
    if len(far := np.flatnonzero(is_far & (strength > 0))):
        direction, move = part[:, far] / length[far], move[:, far]
        curvature = np.tile(strength[far] / length[far], (K, 1))
        outside = one_sided & (center[:, far] <= 0)
        along = cp.sum(cp.multiply(direction, move), axis=0)
        across = move - cp.multiply(direction, cp.outer(np.ones(K), along))
        model += strength[far] @ along + penalties.ridge(across, ~outside * curvature / 2)
        if len(entering := np.flatnonzero(outside & counts[:, far])):
            entries = cp.vec(center[:, far] + move, order="C")[entering]
            model += penalties.ridge(cp.pos(entries), curvature.ravel()[entering] / 2)
    return model
