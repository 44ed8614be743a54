"""One scikit-learn estimator per model. `fit(X, y)` takes each sample's condition as y."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from jointgraph import problems
from jointgraph.core.data import Dataset
from jointgraph.core.problem import Problem
from jointgraph.core.types import FamiliesLike, Floats, Lambda, LambdaLike, WeightsLike
from jointgraph.estimators.base import JointEstimator

__all__ = [
    "CooperativeLasso",
    "FusedGraphicalLasso",
    "GroupGraphicalLasso",
    "GroupLasso",
    "IndependentLasso",
    "IntertwinedLasso",
    "JointEstimator",
    "LatentGraphicalLasso",
    "Panda",
    "PooledLasso",
]


@dataclass(eq=False, repr=False)
class FusedGraphicalLasso(JointEstimator):
    """`jointgraph.problems.fmgl` as an estimator. `JointEstimator` has the shared parameters.

    Parameters
    ----------
    lambda1, lambda2 : float, optional
        None leaves it to `selection`.
    fuse : {"chain", "all_pairs"}
        A chain follows `conditions_`.
    penalize_diagonal, fuse_diagonal : bool
    """

    lambda2: LambdaLike | None = None
    _: KW_ONLY
    fuse: str = "chain"
    penalize_diagonal: bool = False
    fuse_diagonal: bool = False

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        options = self._pick(data, "fuse", "penalize_diagonal", "fuse_diagonal")
        return problems.fmgl(data, lambdas[0], cast(float, lambdas[1]), **options)


@dataclass(eq=False, repr=False)
class GroupGraphicalLasso(JointEstimator):
    """`jointgraph.problems.group_glasso` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    lambda1, lambda2 : float, optional
        None leaves it to `selection`.
    penalize_diagonal : bool
    """

    lambda2: LambdaLike | None = None
    _: KW_ONLY
    penalize_diagonal: bool = False

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.group_glasso(data, *lambdas, **self._pick(data, "penalize_diagonal"))


@dataclass(eq=False, repr=False)
class LatentGraphicalLasso(JointEstimator):
    """`jointgraph.problems.latent` as an estimator. See `JointEstimator`.

    `coef_` is the sparse part. Samples are scored under ``coef_ - low_rank_``.

    Parameters
    ----------
    lambda1, lambda2 : float, optional
    mu : float, array-like of shape (K,) or dict by condition, optional
        None leaves any of the three to `selection`.
    coupling, fuse, penalize_diagonal, fuse_diagonal
        As for `jointgraph.problems.latent`.
    """

    lambda2: LambdaLike | None = None
    mu: LambdaLike | Mapping[Any, float] | None = None
    _: KW_ONLY
    coupling: str = "group"
    fuse: str = "chain"
    penalize_diagonal: bool = False
    fuse_diagonal: bool = False

    @property
    def low_rank_(self) -> Floats:
        """The low-rank parts, of shape (K, p, p), in the order of `conditions_`."""
        check_is_fitted(self)
        return cast(Floats, self.solution_.low_rank)

    @property
    def mu_(self) -> Lambda:
        """The mu that was given, or chosen."""
        check_is_fitted(self)
        return self.solution_.problem.mu

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        options = self._pick(data, "coupling", "fuse", "penalize_diagonal", "fuse_diagonal")
        return problems.latent(data, lambdas[0], lambdas[1], lambdas[2], **options)


@dataclass(eq=False, repr=False, kw_only=True)
class IntertwinedLasso(JointEstimator):
    """`jointgraph.problems.intertwined` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    blend : float
        The share of its own covariance that each condition sees.
    """

    blend: float = 0.5
    weights: WeightsLike | Mapping[Any, float] = "sample_size"

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.intertwined(data, lambdas[0], **self._pick(data, "blend"))


class PooledLasso(JointEstimator):
    """`jointgraph.problems.pooled` as an estimator. See `JointEstimator`."""

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.pooled(data, *lambdas, **self._pick(data))


@dataclass(eq=False, repr=False, kw_only=True)
class _AnyFamily(JointEstimator):
    families: FamiliesLike = "gaussian"
    dispersion: ArrayLike = 1.0


@dataclass(eq=False, repr=False, kw_only=True)
class IndependentLasso(_AnyFamily):
    """`jointgraph.problems.independent` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    families, dispersion
        As for `jointgraph.Dataset`.
    """

    weights: WeightsLike | Mapping[Any, float] = "sample_size"

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.independent(data, *lambdas, **self._pick(data))


class GroupLasso(_AnyFamily):
    """`jointgraph.problems.group` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    families, dispersion
        As for `jointgraph.Dataset`.
    """

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.group(data, *lambdas, **self._pick(data))


class CooperativeLasso(_AnyFamily):
    """`jointgraph.problems.cooperative` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    families, dispersion
        As for `jointgraph.Dataset`.
    """

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        return problems.cooperative(data, *lambdas, **self._pick(data))


@dataclass(eq=False, repr=False)
class Panda(_AnyFamily):
    """`jointgraph.problems.panda` as an estimator. See `JointEstimator`.

    Parameters
    ----------
    lambda1, lambda2 : float, optional
        None leaves it to `selection`.
    coupling, form, gamma, fuse, ridge, pilot, pilot_exponent, variances
        As for `jointgraph.problems.panda`.
    families, dispersion
        As for `jointgraph.Dataset`.
    """

    lambda2: LambdaLike | None = None
    _: KW_ONLY
    coupling: str = "group"
    form: str = "neighborhood"
    gamma: float = 1.0
    fuse: str = "ring"
    ridge: float = 0.0
    pilot: ArrayLike | None = None
    pilot_exponent: float = 1.0
    variances: ArrayLike | None = None
    weights: WeightsLike | Mapping[Any, float] = "sample_size"

    def _problem(self, data: Dataset, *lambdas: LambdaLike) -> Problem:
        noise = "gamma", "ridge", "pilot", "pilot_exponent"
        options = self._pick(data, "coupling", "form", "fuse", "variances", *noise)
        return problems.panda(data, lambdas[0], lambdas[1], **options)
