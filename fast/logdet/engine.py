"""The engine of the log-determinant loss: screen, then solve the blocks side by side."""

from functools import partial

import numpy as np

from jointgraph.core.elimination import is_large
from jointgraph.core.losses import LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools, Floats, Ints, Reals
from jointgraph.fast.kernels.penalty import PenaltyRecipe
from jointgraph.fast.logdet.screening import component_labels, require_room, split_by
from jointgraph.fast.logdet.solver import BlockSolver
from jointgraph.fast.logdet.sparse.block import LazyBlock
from jointgraph.fast.logdet.sparse.solver import SparseSolver
from jointgraph.fast.logdet.starts import WarmStart
from jointgraph.fast.run import Start
from jointgraph.fast.runtime.interrupts import abandon_if, new_stop
from jointgraph.fast.runtime.parallel import has_backend, map_jobs

# Components smaller than this are solved together, so that Python's overhead is shared.
_BUNDLE = 32
Solver = BlockSolver | SparseSolver


class LogDetEngine:
    """Dual ascent on each block that screening leaves, or descent on a large sparse one."""

    def __init__(
        self, problem: Problem, start: Start | None, n_threads: int, screening: bool
    ) -> None:
        assert isinstance(problem.loss, LogDet)
        K, p, _ = problem.shape
        self.problem, self.n_threads, self.iterations = problem, n_threads, 0
        self.stop = new_stop()
        recipe, is_whole = PenaltyRecipe.of(problem), problem.data.absence is None
        self.variances, sparse, coupled = _diagonal_terms(problem, problem.loss, recipe)

        def block_on(group: Ints) -> LazyBlock:
            variances, weights = self.variances[:, group].T.copy(), problem.weights.copy()
            own = recipe if len(group) == p and is_whole else recipe.on(group)
            return LazyBlock(problem.data, group, variances, weights, own, sparse, coupled)

        def suits_sparse(group: Ints) -> bool:
            return is_large(K, len(group)) and is_whole and block_on(group).looks_sparse()

        self.labels = np.zeros(p, np.intp)
        if screening:
            is_dense = not suits_sparse(np.arange(p))
            self.labels = component_labels(problem, recipe, n_threads, to_solve=is_dense)
        sizes = np.bincount(self.labels, minlength=p)
        self.alone, self.groups = _blocks(
            self.labels, sizes, has_closed_form=not (sparse or coupled)
        )
        routes = [(group, suits_sparse(group)) for group in self.groups]
        require_room(K, np.array([0] + [len(group) for group, lazy in routes if not lazy]))
        self.blocks: list[Solver] = []
        for group, lazy in routes:
            block = block_on(group)
            warm = _warm(problem, start, block, with_dual=not lazy)
            solver = SparseSolver(block, warm) if lazy else BlockSolver(block.dense(), warm)
            self.blocks.append(solver)

    def refine(self, target: float, budget: int) -> None:
        """Refine every block; the iterations counted are those of the slowest."""
        before = [block.iterations for block in self.blocks]
        quick = sum(len(group) ** 2 for group in self.groups[1:]) < _BUNDLE**2
        work = partial(_refine, target=target, budget=budget, stop=self.stop)
        if len(self.blocks) == 1:
            self.blocks[0].refine(target, budget, self.stop, self.n_threads)
        elif quick and not has_backend():
            self.blocks = [work(block, n_threads=self.n_threads) for block in self.blocks]
        else:
            self.blocks = map_jobs(work, self.blocks, self.n_threads, self.stop)
        abandon_if(self.stop)
        made = [block.iterations - old for block, old in zip(self.blocks, before, strict=True)]
        self.iterations += max(made, default=0)

    def answer(self) -> tuple[SparseCoef, None]:
        """The precision matrices."""
        p = self.problem.shape[1]
        if not self.labels.any() and self.blocks:
            return SparseCoef.from_entries(*self.blocks[0].precision(), p), None
        parts = [(self.alone, self.alone, 1 / self.variances[:, self.alone])]
        for group, block in zip(self.groups, self.blocks, strict=True):
            rows, columns, values = block.precision()
            rows, columns = group[rows], group[columns]
            if len(group) < 2 * _BUNDLE:
                # Rounding can open an edge between bundled components; screening has ruled it out.
                values = values * (self.labels[rows] == self.labels[columns])
            parts.append((rows, columns, values))
        rows, columns, values = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return SparseCoef.from_entries(rows, columns, values, p), None

    def duals(self) -> list[tuple[Ints, Reals]]:
        """Each block's variables and W, for the next point of a path to take over."""
        pairs = zip(self.groups, self.blocks, strict=True)
        known = [(group, dual) for group, block in pairs if (dual := block.dual) is not None]
        return known if len(known) == len(self.blocks) else []


def _blocks(labels: Ints, sizes: Ints, has_closed_form: bool) -> tuple[Ints, list[Ints]]:
    """The variables that need no solver, and the others by block, the largest first."""
    p = len(labels)
    alone = (sizes[labels] == 1) & has_closed_form
    joined = np.flatnonzero(~alone)
    if len(joined) < _BUNDLE or sizes.max() == len(joined):
        return np.flatnonzero(alone), [joined] * bool(len(joined))
    small = (sizes < _BUNDLE) & ~alone
    bundles = np.where(small, np.cumsum(sizes * small) // _BUNDLE, p + np.arange(p))
    groups = [joined[part] for part in split_by(bundles[labels[joined]])]
    return np.flatnonzero(alone), sorted(groups, key=len, reverse=True)


def _refine(block: Solver, target: float, budget: int, stop: Bools, n_threads: int = 1) -> Solver:
    with serial_blas():
        block.refine(target, budget, np.require(stop, requirements="W"), n_threads)
    block.rest(target)
    return block


def _diagonal_terms(
    problem: Problem, loss: LogDet, recipe: PenaltyRecipe
) -> tuple[Floats, bool, bool]:
    """The variances (K, p), and whether a sparsity penalty and a coupling remain on the diagonal.

    A lasso on a positive diagonal is linear, so it only adds to the variances.
    """
    variances, sparse = problem.data.variances, loss.penalize_diagonal
    if sparse and recipe.power == 1 and recipe.ridge == 0:
        variances = variances + recipe.lasso.diagonal(0, 1, 2) / problem.weights[:, None]
        sparse = False
    coupled = loss.fuse_diagonal and bool(recipe.strength.any() or recipe.hessian.any())
    return variances, sparse, coupled


def _warm(
    problem: Problem, start: Start | None, block: LazyBlock, with_dual: bool
) -> WarmStart | None:
    """The part of a start that lies in a block."""
    if start is None:
        return None
    coef, group = start.coef, block.variables
    place = np.full(coef.n_variables, -1)
    place[group] = np.arange(len(group))
    if len(group) < coef.n_variables:
        inside = (place[coef.rows] >= 0) & (place[coef.columns] >= 0)
        rows, columns = place[coef.rows[inside]], place[coef.columns[inside]]
        coef = SparseCoef(rows, columns, coef.values[:, inside], len(group))
    if len(coef.rows) == len(group) or not (coef.diagonal() > 0).all():
        return None
    ratio = 1.0
    if start.problem is not None:
        for new, old in (
            (problem.lambda1, start.problem.lambda1),
            (problem.lambda2, start.problem.lambda2),
        ):
            if isinstance(new, float) and isinstance(old, float) and new < old < np.inf:
                ratio = min(ratio, new / old)
    return WarmStart(coef, _carried_dual(start, block, place) if with_dual else None, ratio)


def _carried_dual(start: Start, block: LazyBlock, place: Ints) -> Reals | None:
    """The earlier blocks' W, assembled on this one; along a path this saves an inversion."""
    group = block.variables
    if not start.duals:
        return None
    for variables, dual in start.duals:
        if np.array_equal(variables, group):
            return dual
    carried = np.zeros((len(block.weights), len(group), len(group)), start.duals[0][1].dtype)
    np.einsum("kii->ki", carried)[:] = block.variances.T
    for variables, dual in start.duals:
        kept = np.flatnonzero(place[variables] >= 0)
        local = place[variables[kept]]
        for target, source in zip(carried, dual, strict=True):
            part = source if len(kept) == len(variables) else source[np.ix_(kept, kept)]
            target[np.ix_(local, local)] = part
    return carried
