"""The choices that govern one reading, and the notes that it leaves for the user."""

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.absence import is_allowed
from jointgraph.core.arguments import as_count, as_flag, one_of
from jointgraph.core.errors import InputError
from jointgraph.core.families import FAMILIES
from jointgraph.core.types import FamiliesLike, PathLike

DEFAULT_CONDITION = "condition"
TRANSFORMS = ("log", "log1p", "rank", "clr")
# As offset=, unless a column has this name: the sum of each sample's counts.
TOTAL = "total"
MISSING_POLICIES = ("error", "drop", "pairwise")

# One sample size, one per condition, or sizes by condition.
SizesLike: TypeAlias = int | Iterable[int] | Mapping[Any, int]

_NAME_LISTS = (
    *("order", "skip_conditions", "columns", "exclude", "keep"),
    *("covariates", "categorical", "missing_values", "sheet"),
)


@dataclass
class ReadOptions:
    """The arguments of `read_dataset`, checked. `notes` collects what was skipped or dropped."""

    condition: str | None = DEFAULT_CONDITION
    order: list[str] = field(default_factory=list)
    skip_conditions: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)
    sample_table: PathLike | pd.DataFrame | None = None
    sample_column: str | None = None
    covariates: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    offset: str | None = None
    n_samples: SizesLike | None = None
    drop_constant: bool = False
    transform: str | None = None
    missing: str = "error"
    missing_values: list[str] = field(default_factory=list)
    families: FamiliesLike = "gaussian"
    dispersion: ArrayLike = 1.0
    standardize: bool = True
    variables_in_rows: bool = False
    sheet: list[str] = field(default_factory=list)
    header_line: int | None = None
    header_rows: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    absent: str = "error"
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.condition, str | None):
            raise InputError(f"condition must be a column's name or None, not {self.condition!r}")
        for name in _NAME_LISTS:
            setattr(self, name, _names(getattr(self, name)))
        for name in ("drop_constant", "standardize", "variables_in_rows"):
            as_flag(getattr(self, name), name)
        one_of(self.missing, "missing", MISSING_POLICIES)
        is_allowed(self.absent)
        if self.transform is not None:
            one_of(self.transform, "transform", TRANSFORMS)
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        for name in ("header_line", "header_rows"):
            if getattr(self, name) is not None:
                as_count(getattr(self, name), name)
        if self.delimiter is not None and not (
            isinstance(self.delimiter, str)
            and len(self.delimiter) == 1
            and self.delimiter not in '"\r\n'
        ):
            raise InputError(f"delimiter must be one character, not {self.delimiter!r}")
        if isinstance(self.families, str):
            one_of(self.families, "family", FAMILIES)
        self._check_descriptions()
        if self.offset is not None:
            self._check_offset()

    def _check_offset(self) -> None:
        if not isinstance(self.offset, str):
            raise InputError(
                f'offset= must be the name of a column of depths, or "{TOTAL}"; '
                "for numbers, build a Dataset with offsets"
            )
        (self.offset,) = _names(self.offset)
        if self.transform is not None:
            raise InputError(
                "offset= models the counts as they are, so it cannot go with transform=; "
                "leave one of them out"
            )
        if self.offset in (self.condition, *self.columns, *self.covariates):
            raise InputError(
                f"{quoted(self.offset)} cannot be in offset= and be the condition, "
                "a variable or a covariate too"
            )

    def _check_descriptions(self) -> None:
        if not isinstance(self.sample_table, str | os.PathLike | pd.DataFrame | None):
            raise InputError("sample_table= must be a file's path or a DataFrame")
        if self.sample_column is not None and self.sample_table is None:
            raise InputError("sample_column= needs sample_table=")
        self.covariates = list(dict.fromkeys(self.covariates + self.categorical))
        if both := [name for name in self.covariates if name in self.columns]:
            raise InputError(f"{listing(both)} cannot be in columns= and in covariates= too")

    def family_of(self, name: str) -> str:
        """The family that was asked for by name, or for every variable."""
        if isinstance(self.families, Mapping):
            # Indexing lets a defaultdict supply its own default.
            with suppress(KeyError):
                return str(self.families[name])
        return self.families if isinstance(self.families, str) else "gaussian"


def _names(given: object) -> list[str]:
    if given is None:
        return []
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [plain_spaces(name).strip() for name in names]


def plain_spaces(name: object) -> str:
    """A name as text, whose no-break spaces are the spaces that they look like."""
    return str(name).replace("\N{NO-BREAK SPACE}", " ")


def listing(names: Sequence[object], limit: int = 8) -> str:
    """The first few of `names`, quoted, for a message."""
    shown = ", ".join(quoted(name) for name in names[:limit])
    return shown + (f" and {len(names) - limit} more" if len(names) > limit else "")


def quoted(text: object, limit: int = 60) -> str:
    """A cell or a name, short enough for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= limit else f"{text[: limit - 3]}...")


def require_known(names: Iterable[str], known: Sequence[str], option: str, kind: str) -> None:
    """Refuse a name that the data lack, and suggest the nearest."""
    present = set(known)
    for name in names:
        if name not in present:
            raise InputError(f"{option}= names the unknown {kind} {name!r}; {nearest(name, known)}")


def nearest(name: str, known: Sequence[str]) -> str:
    """A suggestion for a name that is not among `known`."""
    near = get_close_matches(name, known, 1)
    return f"did you mean {near[0]!r}?" if near else f"there are {listing(known)}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Tell the caller of `read_dataset` about a guess."""
    here, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(here):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
