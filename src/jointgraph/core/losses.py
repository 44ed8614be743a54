"""The losses, as plain data. Each witness evaluates them in its own way."""

from dataclasses import dataclass, field

import numpy as np

from jointgraph.core.arguments import as_flag, as_floats, as_number, as_strength, frozen
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.types import Bools, Floats, Ints, Lambda


@dataclass(frozen=True, eq=False)
class Loss:
    """What `coef[k]` means, and which of its entries are variables."""

    text = ""
    latex = ""

    def is_variable(self, rows: Ints, columns: Ints) -> Bools:
        """Which positions the loss optimises over; the others must be zero."""
        return rows != columns

    def check(self, data: Dataset) -> None:
        """Refuse data that the loss cannot model."""
        if not data.is_gaussian:
            j = next(j for j, name in enumerate(data.families) if name != "gaussian")
            raise InputError(
                f"the {type(self).__name__} loss needs Gaussian data, and variable "
                f"{data.variables[j]!r} is {data.families[j]}; use panda's neighborhood form"
            )


@dataclass(frozen=True, eq=False)
class LogDet(Loss):
    """``-log det T + tr(S T)``; `coef[k]` is the precision matrix T.

    Parameters
    ----------
    penalize_diagonal : bool
        Apply the sparsity penalty to the diagonal too.
    fuse_diagonal : bool
        Apply the coupling to the diagonal too.
    """

    penalize_diagonal: bool = False
    fuse_diagonal: bool = False
    text = "-log det B_k + tr(S_k B_k)"
    latex = r"-\log\det B_k + \operatorname{tr}(S_k B_k)"

    def __post_init__(self) -> None:
        for name in ("penalize_diagonal", "fuse_diagonal"):
            object.__setattr__(self, name, as_flag(getattr(self, name), name))

    def is_variable(self, rows: Ints, columns: Ints) -> Bools:
        return np.ones(np.broadcast(rows, columns).shape, dtype=bool)


@dataclass(frozen=True, eq=False)
class Latent(LogDet):
    """`LogDet` of ``T - L``, plus ``mu * tr(L)`` for a semidefinite L; `coef[k]` is T.

    The conditions' weights do not multiply the trace.

    Parameters
    ----------
    penalize_diagonal, fuse_diagonal : bool
        As for `LogDet`, on the diagonal of T.
    mu : float or array-like of shape (K,)
        Positive. Infinity forces L to zero.
    """

    mu: Lambda = field(kw_only=True)
    text = "-log det(B_k - L_k) + tr(S_k (B_k - L_k)) + mu_k tr(L_k) / w_k"
    latex = (
        r"-\log\det (B_k - L_k) + \operatorname{tr}(S_k (B_k - L_k))"
        r" + \tfrac{\mu_k}{w_k} \operatorname{tr} L_k"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "mu", as_strength(self.mu, "mu"))
        if not np.all(self.mu):
            raise InputError("mu must be positive: at 0 the low-rank part takes every edge, free")

    def check(self, data: Dataset) -> None:
        super().check(data)
        if np.shape(self.mu) not in ((), (data.n_conditions,)):
            raise InputError(
                f"mu has shape {np.shape(self.mu)}; expected one number, "
                f"or ({data.n_conditions},) per condition"
            )


@dataclass(frozen=True, eq=False)
class Neighborhood(Loss):
    """Least squares of each variable on the others; row j of `coef[k]` predicts variable j.

    Parameters
    ----------
    blend : float
        The loss sees ``blend * S_k + (1 - blend) * pooled S``.
    """

    blend: float = 1.0
    text = "sum_j (S_k[j,j] - 2 b_kj' S_k[j] + b_kj' S_k b_kj) / 2"
    latex = (
        r"\sum_j \tfrac12 \left(S_{k,jj} - 2 b_{kj}^\top S_{k,j} + b_{kj}^\top S_k b_{kj}\right)"
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "blend", as_number(self.blend, "blend", 0, 1))


@dataclass(frozen=True, eq=False)
class Cholesky(Loss):
    """Regressions of each variable on the earlier ones; `coef[k]` is strictly lower triangular.

    Parameters
    ----------
    variances : array-like of shape (p,), optional
        The noise variances, shared by the conditions. If they are left free, the problem is not
        convex.
    """

    variances: Floats | None = None
    text = "sum_j ((S_k[j,j] - 2 b_kj' S_k[j] + b_kj' S_k b_kj) / s_j + log s_j) / 2, b_kj[j:] = 0"
    latex = (
        r"\sum_j \frac{S_{k,jj} - 2 b_{kj}^\top S_{k,j} + b_{kj}^\top S_k b_{kj}}{2 s_j}"
        r" + \tfrac12 \log s_j"
    )

    def __post_init__(self) -> None:
        if self.variances is not None:
            variances = as_floats(self.variances, "variances")
            if not (np.isfinite(variances) & (variances > 0)).all():
                raise InputError("variances must be positive and finite")
            object.__setattr__(self, "variances", frozen(variances))

    def is_variable(self, rows: Ints, columns: Ints) -> Bools:
        return rows > columns

    def check(self, data: Dataset) -> None:
        super().check(data)
        if self.variances is not None and self.variances.shape != (data.n_variables,):
            raise InputError(
                f"variances has shape {self.variances.shape}; expected ({data.n_variables},)"
            )


@dataclass(frozen=True, eq=False)
class Scio(Loss):
    """``sum_j t_j' S t_j / 2 - t_jj``; row j of `coef[k]` is column j of the precision matrix."""

    text = "sum_j b_kj' S_k b_kj / 2 - B_k[j,j]"
    latex = r"\sum_j \tfrac12 b_{kj}^\top S_k b_{kj} - B_{k,jj}"

    def is_variable(self, rows: Ints, columns: Ints) -> Bools:
        return np.ones(np.broadcast(rows, columns).shape, dtype=bool)


@dataclass(frozen=True, eq=False)
class ExponentialFamily(Loss):
    """A generalised linear model of each variable on the others, with a free intercept."""

    text = "sum_j mean_n l_j(x_nj, a_kj + b_kj' x_n)"
    latex = r"\sum_j \frac{1}{n_k} \sum_n \ell_j\left(x_{nj},\ a_{kj} + b_{kj}^\top x_n\right)"

    def check(self, data: Dataset) -> None:
        if data.samples is None:
            raise InputError("the ExponentialFamily loss needs samples, not covariances")
