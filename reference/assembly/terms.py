"""A problem's numbers, laid out by edge vector, in its own units or in standardised ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, kron, vstack

from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.losses import Cholesky, ExponentialFamily, LogDet, Scio
from jointgraph.core.penalties.couplings import FusedRidge
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.reference.penalties import differences


@dataclass(frozen=True)
class Units:
    """A change of units, for each condition, that keeps the minimiser.

    Attributes
    ----------
    scale : ndarray of shape (K, p)
        Divides each variable.
    outcome : ndarray of shape (K, p)
        Divides row j of `coef`, whose column i is multiplied by ``scale[k, i]``.
    worth : ndarray of shape (K, p)
        What one unit of row j's loss then amounts to.
    """

    scale: Floats
    outcome: Floats
    worth: Floats

    @classmethod
    def standardized(cls, problem: Problem) -> "Units":
        """The units in which every variable has variance one in every condition."""
        loss, scale = problem.loss, problem.deviations
        if isinstance(loss, LogDet):
            if loss.penalize_diagonal and problem.power == 1:
                added = np.broadcast_to(problem.thresholds, problem.shape).diagonal(0, 1, 2)
                scale = np.sqrt(scale**2 + added / problem.weights[:, None])
            return cls(scale, 1 / scale, np.ones(scale.shape))
        if isinstance(loss, Scio):
            return cls(scale, 1 / scale, scale**-2)
        if isinstance(loss, Cholesky) and loss.variances is not None:
            return cls(scale, scale, scale**2 / loss.variances)
        families = np.array(problem.data.families)
        outcome = np.where(families == "gaussian", scale, 1.0)
        return cls(scale, outcome, np.where(families == "poisson", scale, outcome**2))


class Terms:
    """Everything that the objective is built from.

    A *point* is the vector of the unknowns: the entries of the (K, m) edge vectors that are not
    forced to zero, then any intercepts (K, p). A symmetric matrix lists its upper triangle only.

    Parameters
    ----------
    problem : Problem
    standardize : bool
    limit : float
        Norms are weakened to this many times the slope that they have to resist. That keeps the
        minimiser if they still vanish there; `is_relaxed` tells whether any was weakened.

    Attributes
    ----------
    rows, columns, copies : ndarray of shape (m,)
        Each edge vector's position, and how often it occurs.
    unit, common : ndarray of shape (K, m)
        Each entry's factor from the problem's units, and on to units that all conditions share,
        in which the coupling acts. The largest of each column of `common` is one.
    lasso, ridge, movable : ndarray of shape (K, m)
        The factors of ``|x|**power`` and ``x**2``, and the entries that are not forced to zero.
    held : ndarray of shape (K, m)
        Whether a condition holds both ends of the edge.
    strength, smooth : ndarray of shape (m,)
        The factors of the coupling's norm, and of its quadratic part.
    weights : ndarray of shape (K, p)
        The factor of each row's loss. Rows of a nodewise loss are separate problems, so each is
        divided by its own heaviest condition.
    """

    def __init__(self, problem: Problem, standardize: bool, limit: float = np.inf) -> None:
        self.problem, self.standardize = problem, standardize
        self.K, self.p, _ = problem.shape
        self.symmetric = isinstance(problem.loss, LogDet)
        self.has_intercepts = isinstance(problem.loss, ExponentialFamily)
        unchanged = Units(*np.ones((3, self.K, self.p)))
        self.units = Units.standardized(problem) if standardize else unchanged
        weights = problem.weights[:, None] * self.units.worth
        heaviest = weights.max(axis=0) if standardize else np.ones(self.p)
        self.weights = weights / heaviest

        rows, columns = np.indices((self.p, self.p))
        listed = rows <= columns if self.symmetric else problem.loss.is_variable(rows, columns)
        self.rows, self.columns = rows, columns = np.nonzero(listed)
        self.unit = self.units.scale[:, columns] / self.units.outcome[:, rows]
        self.common = self.unit.min(axis=0) / self.unit
        self.copies = np.where(self.symmetric & (rows != columns), 2.0, 1.0)
        self._weigh_penalties(self.copies / heaviest[rows])
        self.is_relaxed = limit < np.inf and self._weaken_norms(limit)

    def _weigh_penalties(self, factor: Floats) -> None:
        problem, rows, columns, unit = self.problem, self.rows, self.columns, self.unit
        sparse = (rows != columns) | getattr(problem.loss, "penalize_diagonal", False)
        coupled = (rows != columns) | getattr(problem.loss, "fuse_diagonal", False)
        lasso = np.broadcast_to(problem.thresholds, problem.shape)[:, rows, columns]
        strength = np.broadcast_to(problem.coupling_strengths, problem.shape[1:])[rows, columns]
        with np.errstate(over="ignore"):
            lasso = np.where(sparse, lasso, 0.0) * factor / unit**problem.power
            strength = np.where(coupled, strength, 0.0) * factor / unit.min(axis=0)
        self.held = problem.data.present[:, rows] & problem.data.present[:, columns]
        # A stand-in has no edges, and its diagonal entry meets its loss alone.
        lasso = np.where(self.held, lasso, np.where(rows == columns, 0.0, np.inf))
        sparse = sparse & self.held
        self.movable = np.isfinite(lasso) & np.isfinite(strength)
        self.lasso = np.where(self.movable, lasso, 0.0)
        self.strength = np.where(self.movable.any(axis=0), strength, 0.0)
        self.ridge = self.movable * (sparse * problem.ridge * factor / unit**2)
        self.smooth = coupled * factor / unit.min(axis=0) ** 2
        if problem.power == 2:
            self.ridge, self.lasso = self.ridge + self.lasso, np.zeros(self.lasso.shape)

    def _weaken_norms(self, limit: float) -> bool:
        lasso, strength = self.lasso, self.strength
        slopes = np.where(self.rows == self.columns, np.inf, limit) * self.weights[:, self.rows]
        self.strength = np.minimum(strength, (slopes / self.common).max(axis=0))
        if self.problem.power == 1:
            # The lasso also resists the pull of the other conditions.
            self.lasso = np.minimum(lasso, slopes + self.K * self.strength * self.common)
        return bool((self.lasso < lasso).any() or (self.strength < strength).any())

    @cached_property
    def unknown(self) -> Bools:
        """Which of the K * m entries, and of the intercepts after them, a point holds."""
        return np.r_[self.movable.ravel(), np.ones(self.K * self.p * self.has_intercepts, bool)]

    @cached_property
    def covariances(self) -> Floats:
        """S, of shape (K, p, p)."""
        return self.problem.covariances / (self.units.scale[:, :, None] * self.units.scale[:, None])

    @cached_property
    def variances(self) -> Floats:
        """The divisor of each row's squared residual, of shape (p,)."""
        loss = self.problem.loss
        fixed = isinstance(loss, Cholesky) and not self.standardize
        return np.asarray(getattr(loss, "variances", None) if fixed else np.ones(self.p))

    @cached_property
    def spectra(self) -> tuple[Floats, Floats]:
        """Each condition's correlation eigenvalues (K, p), rounding removed, and a root of S."""
        deviations = np.sqrt(self.covariances.diagonal(0, 1, 2))[:, :, None]
        values, vectors = np.linalg.eigh(self.covariances / deviations / deviations.mT)
        values[np.abs(values) <= ROUNDING * self.p] = 0
        return values, deviations * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]

    @cached_property
    def centers(self) -> Floats:
        """What is taken from each variable in each condition, of shape (K, p)."""
        means = [table.mean(axis=0) for table in self.problem.data.samples or ()]
        return self.standardize * np.array(means)

    @cached_property
    def regressions(self) -> list[tuple[Floats, Floats]]:
        """Each condition's predictors and outcomes, both of shape (p, n_k)."""
        data = self.problem.data
        gaussian = (np.array(data.families) == "gaussian")[:, None]
        pairs = []
        for k, table in enumerate(data.samples or ()):
            predictors = ((table - self.centers[k]) / self.units.scale[k]).T
            pairs.append((predictors, np.where(gaussian, predictors, table.T)))
        return pairs

    @cached_property
    def offsets(self) -> list[Floats]:
        """The known part of each condition's linear predictors, of shape (p, n_k)."""
        data = self.problem.data
        given = data.offsets or [np.zeros(n) for n in data.n_samples]
        is_count = np.isin(data.families, ("poisson", "negative_binomial"))
        return [np.outer(is_count, offsets) for offsets in given]

    @cached_property
    def node_weights(self) -> Floats:
        """The factor of each node's exponential-family loss, of shape (K, p)."""
        return self.weights * self.units.outcome**2 / self.units.worth

    @cached_property
    def patterns(self) -> list[tuple[Ints, Ints]]:
        """Each set of two or more conditions that hold the same edges, with those edges."""
        sets, labels = np.unique(self.held.T, axis=0, return_inverse=True)
        return [
            (np.flatnonzero(holders), np.flatnonzero(labels.ravel() == label))
            for label, holders in enumerate(sets)
            if holders.sum() > 1
        ]

    def fusion(self, factors: Floats) -> csr_array:
        """The differences between holders, as linear forms in the K * m entries.

        Each is multiplied by its edge's entry of `factors` (m,).
        """
        fuse, m = vars(self.problem.coupling)["fuse"], len(self.rows)
        forms, scaled = [csr_array((0, self.K * m))], diags_array(factors, format="csr")
        for holders, edges in self.patterns:
            among = differences(len(holders), fuse) @ np.eye(self.K)[holders]
            forms.append(kron(among, scaled[edges]))
        return csr_array(vstack(forms))

    @cached_property
    def smoothing(self) -> Floats:
        """D, with K columns, such that the coupling's quadratic part is ``norm2(D x)**2``."""
        coupling = self.problem.coupling
        if isinstance(coupling, FusedRidge):
            return np.sqrt(coupling.strength) * differences(self.K, coupling.fuse)
        if coupling is None:
            return np.zeros((1, self.K))
        values, vectors = np.linalg.eigh(coupling.hessian(self.K) / 2)
        return (vectors * np.sqrt(values * (values > 10 * ROUNDING * values[-1]))).T

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """A point's edge vectors (K, m) and its intercepts, (K, p) or (K, 0)."""
        entries = np.zeros(len(self.unknown))
        entries[self.unknown] = point
        edges, intercepts = np.split(entries, [self.movable.size])
        return edges.reshape(self.movable.shape), intercepts.reshape(self.K, -1)

    def join(self, edges: Floats, intercepts: Floats) -> Floats:
        """The inverse of `split`."""
        return np.r_[edges.ravel(), intercepts.ravel()][self.unknown]

    def matrices(self, edges: Floats) -> Floats:
        """The edge vectors (K, m) as matrices (K, p, p)."""
        coef = np.zeros(self.problem.shape)
        coef[:, self.rows, self.columns] = edges
        if self.symmetric:
            coef[:, self.columns, self.rows] = edges
        return coef

    def answer(self, values: Floats, intercepts: Floats) -> tuple[Floats, Floats | None]:
        """The coefficients (K, p, p) and any intercepts (K, p), given ``edges / unit``."""
        coef = self.matrices(values)
        if not self.has_intercepts:
            return coef, None
        own = self.centers * (np.array(self.problem.data.families) == "gaussian")
        taken = np.einsum("kji,ki->kj", coef, self.centers)
        return coef, intercepts * self.units.outcome + own - taken
