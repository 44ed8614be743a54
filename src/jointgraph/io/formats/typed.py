"""Formats whose columns have names and types: Parquet, SPSS, Stata and AnnData."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jointgraph.core.errors import InputError
from jointgraph.io.cells.marks import as_cell, plain
from jointgraph.io.cells.stores import Frame, Matrix
from jointgraph.io.cells.table import Table
from jointgraph.io.formats.content import require_size, size_limit
from jointgraph.io.formats.decoding import tidy
from jointgraph.io.formats.h5ad import read_h5ad
from jointgraph.io.formats.libraries import from_extra, reading_as
from jointgraph.io.formats.parquet import read_parquet
from jointgraph.io.options import ReadOptions, plain_spaces

_TITLES = {"parquet": "Parquet", "sav": "SPSS", "zsav": "SPSS", "stata": "Stata", "h5ad": "AnnData"}


def typed_table(kind: str, path: Path, name: str, options: ReadOptions) -> Table:
    """The table of a file in the format `kind`."""
    with reading_as(f"{_TITLES[kind]} file", path):
        if kind == "parquet":
            return frame_table(read_parquet(path), str(path), name)
        if kind == "h5ad":
            return _annotated_table(path, name)
        frame, labels = _labelled(kind, path, options.encoding)
        return frame_table(frame, str(path), name, labels)


def frame_table(
    frame: pd.DataFrame,
    source: str,
    name: str,
    labels: Mapping[int, Mapping[Hashable, str]] | None = None,
) -> Table:
    """A frame as a table. An index of its own comes first, as the samples' names."""
    if not len(frame):
        raise InputError(f"{source} has no samples")
    is_default = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    index = [] if is_default else list(frame.index.names)
    names = [_name(label) for label in (*index, *frame.columns)]
    if not names:
        raise InputError(f"{source} has no columns")
    if index:
        parts = frame.index.to_frame(index=False), frame
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    unnamed = tuple(j for j, own in enumerate(names) if j < len(index) or not own)
    names = [own or f"column {j + 1}" for j, own in enumerate(names)]
    rows, columns = np.arange(len(frame)), np.arange(len(names))
    return Table(source, name, Frame(frame, labels), rows, columns, names, unnamed)


def _name(label: Hashable) -> str:
    levels = label if isinstance(label, tuple) else (label,)
    return plain_spaces(tidy(" ".join(plain(as_cell(level)) for level in levels))).strip()


def _labelled(
    kind: str, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, dict[int, Mapping[Hashable, str]]]:
    """An SPSS or Stata table, and the labels of the columns in which every code has its own."""
    library = from_extra("pyreadstat", _TITLES[kind].lower(), path)
    read = library.read_dta if kind == "stata" else library.read_sav
    _, about = read(str(path), metadataonly=True, encoding=encoding)
    widths = about.variable_storage_width.values()
    # Texts are mostly padding, and only zsav can hold more of them than the file's size.
    row_size = sum(max(width * (kind == "zsav"), 8) for width in widths) or 8
    if (n_rows := about.number_rows) is None:
        # SPSS may leave the count out. Rows are skipped much faster than they are read.
        n_rows, first = size_limit() // row_size, about.column_names[:1]
        beyond, _ = read(
            str(path), encoding=encoding, usecols=first, row_offset=n_rows, row_limit=1
        )
        n_rows += len(beyond)
    require_size(max(n_rows * row_size, path.stat().st_size), path)
    frame, about = read(str(path), encoding=encoding)
    labels = {}
    for j, column in enumerate(frame.columns):
        if names := about.variable_value_labels.get(column):
            used = [names.get(code) for code in frame[column].dropna().unique()]
            if all(used) and len(set(used)) == len(used):
                labels[j] = names
    # pyreadstat gives whole numbers with gaps as objects.
    return frame.infer_objects(), labels


def _annotated_table(path: Path, name: str) -> Table:
    """AnnData's X, with obs as its sample table."""
    numbers, variables, obs = read_h5ad(path)
    about = frame_table(obs, f"{path}, obs", name)
    names, columns = [_name(label) for label in variables], np.arange(len(variables))
    table = Table(str(path), name, Matrix(numbers), about.rows, columns, names)
    return replace(table, about=(about,))
