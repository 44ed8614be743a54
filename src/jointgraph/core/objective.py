"""A loss and a penalty on some data, and what follows from them without solving."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from jointgraph.core.arguments import as_floats, as_strength, frozen, one_of
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.losses import Cholesky, Latent, LogDet, Loss, Neighborhood
from jointgraph.core.penalties.couplings import (
    BUILT_IN,
    Cooperative,
    Coupling,
    Fused,
    FusedRidge,
    Group,
)
from jointgraph.core.penalties.edges import EdgePenalty
from jointgraph.core.penalties.sparsity import Lasso
from jointgraph.core.types import Floats, Ints, Lambda, LambdaLike, WeightsLike

_PARTS = (
    ("data", Dataset, "a jointgraph.Dataset"),
    ("loss", Loss, "a loss from jointgraph.losses"),
    ("sparsity", Lasso | None, "a Lasso, ElasticNet, Bridge, AdaptiveLasso or None"),
    ("coupling", Coupling | None, "a coupling from jointgraph.penalties, or None"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """The parts of a `jointgraph.Problem`, which adds its formula and its `lambda_max`."""

    data: Dataset
    loss: Loss
    sparsity: Lasso | None = None
    coupling: Coupling | None = None
    weights: Floats = "equal"  # type: ignore[assignment]
    name: str = "custom"

    def __post_init__(self) -> None:
        for name, kind, hint in _PARTS:
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be {hint}, not {type(getattr(self, name)).__name__}")
        self.loss.check(self.data)
        for penalty in (self.sparsity, self.coupling):
            if penalty is not None:
                penalty.check(self.data.n_conditions, self.data.n_variables)
        if self.power > 1 and not isinstance(self.coupling, Group | FusedRidge | None):
            raise InputError("a bridge with gamma < 1 combines only with Group or FusedRidge")
        if isinstance(self.loss, LogDet):
            self._check_precision_penalty(self.loss)
        if self.data.absence is not None and self.coupling is not None:
            self._check_absent_coupling(type(self.coupling))
        if self.is_latent:
            self._check_latent_penalty()
        object.__setattr__(self, "weights", frozen(resolve_weights(self.weights, self.data)))

    def _check_precision_penalty(self, loss: LogDet) -> None:
        for name, strength, on_diagonal in (
            ("lambda1", self.thresholds, loss.penalize_diagonal),
            ("lambda2", self.coupling_strengths[None], loss.fuse_diagonal),
        ):
            if np.count_nonzero(strength != strength.mT):
                raise InputError(f"{name} must be symmetric, as a precision matrix is")
            if on_diagonal and np.isinf(strength.diagonal(0, 1, 2)).any():
                raise InputError(f"{name} must be finite on a penalised diagonal")

    def _check_absent_coupling(self, kind: type[Coupling]) -> None:
        if kind not in BUILT_IN:
            raise InputError(
                f"some variables are absent, and what the {kind.__name__} coupling means among "
                "fewer conditions is unknown; use a built-in coupling, or leave those variables out"
            )
        if isinstance(self.loss, LogDet) and self.loss.fuse_diagonal and kind is not Fused:
            raise InputError("with absent variables, fuse_diagonal needs the Fused coupling")

    def _check_latent_penalty(self) -> None:
        is_norm = self.coupling is None or type(self.coupling) in (Group, Cooperative, Fused)
        if not is_norm or self.power != 1 or self.ridge:
            raise InputError(
                "the Latent loss combines only with a Lasso or an AdaptiveLasso, and with Group, "
                "Cooperative or Fused"
            )

    @property
    def is_latent(self) -> bool:
        """Whether an answer has a low-rank part beside its coefficients."""
        return isinstance(self.loss, Latent)

    @property
    def mu(self) -> Lambda:
        """The price of the low-rank part's trace; infinite in a problem that has no such part."""
        return self.loss.mu if isinstance(self.loss, Latent) else np.inf

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of `coef`: (K, p, p)."""
        return self.data.n_conditions, self.data.n_variables, self.data.n_variables

    @property
    def blend(self) -> float:
        """The share of its own covariance that each condition sees."""
        return self.loss.blend if isinstance(self.loss, Neighborhood) else 1.0

    @property
    def covariances(self) -> Floats:
        """The matrices that the loss sees, of shape (K, p, p): blended, if it blends."""
        return self.data.blended_covariances(self.blend)

    @cached_property
    def deviations(self) -> Floats:
        """The roots of the diagonals of `covariances`, of shape (K, p): each condition's units."""
        own = self.data.variances
        if self.blend == 1:
            return frozen(np.sqrt(own))
        pooled = np.average(own, axis=0, weights=self.data.n_samples)
        return frozen(np.sqrt(self.blend * own + (1 - self.blend) * pooled))

    @property
    def lambda1(self) -> Lambda:
        """The sparsity penalty's strength or, if there is none, the coupling's."""
        first = self.sparsity or self.coupling
        return 0.0 if first is None else first.strength

    @property
    def lambda2(self) -> Lambda:
        """The coupling's strength beside a sparsity penalty, or else 0."""
        return self.coupling.strength if self.sparsity and self.coupling else 0.0

    @property
    def thresholds(self) -> Floats:
        """The factor of ``|x|**power``, as a 3-D array that broadcasts to (K, p, p)."""
        return np.zeros((1, 1, 1)) if self.sparsity is None else self.sparsity.thresholds

    @property
    def coupling_strengths(self) -> Floats:
        """The factor of the coupling's norm, as a 2-D array that broadcasts to (p, p)."""
        return np.array(
            0.0 if self.coupling is None else self.coupling.norm_strength, copy=None, ndmin=2
        )

    @property
    def power(self) -> float:
        """The exponent of the sparsity penalty: 1, but for a bridge."""
        return 1.0 if self.sparsity is None else self.sparsity.power

    @property
    def ridge(self) -> float:
        """The factor of ``x**2`` in an elastic net, or else 0."""
        return 0.0 if self.sparsity is None else self.sparsity.squared

    @cached_property
    def is_coupled(self) -> bool:
        """Whether the penalty ties the conditions together."""
        if self.coupling is None:
            return False
        has_norm = np.count_nonzero(self.coupling_strengths)
        return bool(has_norm or np.count_nonzero(self.coupling.hessian(self.shape[0])))

    @property
    def skips_conditions(self) -> bool:
        """Whether a fusion passes over absent entries. To a group norm they are merely zeros."""
        return self.data.absence is not None and isinstance(self.coupling, Fused | FusedRidge)

    @property
    def row_weights(self) -> Floats:
        """The weight of each variable's regression, of shape (K, p); 0 where it is absent."""
        return self.weights[:, None] * self.data.present

    @property
    def is_convex(self) -> bool:
        """False for a bridge with gamma > 1, and for the Cholesky loss with free variances."""
        free_variances = isinstance(self.loss, Cholesky) and self.loss.variances is None
        return self.power >= 1 and not free_variances

    def with_lambdas(
        self, lambda1: LambdaLike | None = None, lambda2: LambdaLike | None = None
    ) -> Self:
        """Return the same problem at other strengths.

        Parameters
        ----------
        lambda1, lambda2 : float or array-like, optional
            What is left out stays as it is.

        Returns
        -------
        Problem
        """
        sparsity, coupling = self.sparsity, self.coupling
        if lambda2 is not None and sparsity and coupling:
            coupling = replace(coupling, strength=as_strength(lambda2, "lambda2"))
        elif lambda2 is not None and np.any(lambda2):
            raise InputError(f"the {self.name} problem has no lambda2")
        if lambda1 is not None and sparsity is None and coupling is not None:
            coupling = replace(coupling, strength=as_strength(lambda1, "lambda1"))
        elif lambda1 is not None:
            sparsity = replace(sparsity or Lasso(0.0), strength=as_strength(lambda1, "lambda1"))
        return replace(self, sparsity=sparsity, coupling=coupling)

    def with_mu(self, mu: LambdaLike) -> Self:
        """Return the same latent problem at another mu.

        Parameters
        ----------
        mu : float or array-like of shape (K,)

        Returns
        -------
        Problem
        """
        if not isinstance(self.loss, Latent):
            raise InputError(f"the {self.name} problem has no mu; use jointgraph.problems.latent")
        return replace(self, loss=replace(self.loss, mu=as_strength(mu, "mu")))

    def penalty_on(self, rows: Ints, columns: Ints) -> EdgePenalty:
        """The certificate's view of the penalty at m positions. Solvers must not use it."""
        K, p, _ = self.shape
        sparse = coupled = rows != columns
        if isinstance(self.loss, LogDet) and self.loss.penalize_diagonal:
            sparse = np.ones(len(rows), dtype=bool)
        if isinstance(self.loss, LogDet) and self.loss.fuse_diagonal:
            coupled = np.ones(len(rows), dtype=bool)
        lasso, strength = self.thresholds, self.coupling_strengths
        lasso = lasso[:, rows, columns] if lasso.shape[1] == p else lasso[:, 0]
        strength = strength[rows, columns] if len(strength) == p else strength[0]
        lasso, held = np.where(sparse, lasso, np.zeros((K, 1))), None
        if self.data.absence is not None:
            held = self.data.absence.held(rows, columns)
            lasso = np.where(held, lasso, np.where(rows == columns, 0.0, np.inf))
        return EdgePenalty(
            lasso=lasso,
            power=self.power,
            coupling=self.coupling,
            strength=np.where(coupled, strength, 0.0),
            ridge=self.ridge * sparse,
            hessian=np.zeros((K, K)) if self.coupling is None else self.coupling.hessian(K),
            coupled=coupled,
            is_coupled=self.is_coupled,
            held=held,
        )


def resolve_weights(weights: WeightsLike, data: Dataset) -> Floats:
    """Return the weights that a name or an array stands for, of shape (K,)."""
    if isinstance(weights, str):
        if one_of(weights, "weights", ("equal", "sample_size")) == "equal":
            return np.ones(data.n_conditions)
        return data.n_samples / data.n_samples.mean()
    array = as_floats(weights, "weights")
    if array.shape != (data.n_conditions,):
        raise InputError(f"weights has shape {array.shape}; expected ({data.n_conditions},)")
    if not all(0 < weight < np.inf for weight in array.tolist()):
        raise InputError(f"weights must be positive and finite, not {array.tolist()}")
    return array
