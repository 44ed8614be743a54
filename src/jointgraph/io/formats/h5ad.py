"""The parts of an AnnData file that hold samples, read with h5py as its specification lays out."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from jointgraph.core.errors import InputError
from jointgraph.io.formats.content import require_size
from jointgraph.io.formats.libraries import from_extra

if TYPE_CHECKING:
    from h5py import Dataset, Group

_SPARSE = {"csr_matrix": sparse.csr_array, "csc_matrix": sparse.csc_array}


def read_h5ad(path: Path) -> tuple[np.ndarray | sparse.csr_array, list[str], pd.DataFrame]:
    """Return X, of shape (n, p), the names of its p variables, and obs."""
    with from_extra("h5py", "h5ad", path).File(path, "r") as file:
        if not all(key in file for key in ("X", "obs", "var")) or "_index" not in file["obs"].attrs:
            raise InputError(f"{path} lacks the X, obs and var that anndata 0.7 and later write")
        obs, var = file["obs"], file["var"]
        parts = [part for key in ("X", "obs", "var") for part in _arrays(file[key])]
        require_size(sum(part.nbytes for part in parts), path)
        columns = {name: _column(obs[name]) for name in obs.attrs["column-order"]}
        frame = pd.DataFrame(columns, index=pd.Index(_column(obs[obs.attrs["_index"]])))
        frame.index.name = None if obs.attrs["_index"] == "_index" else obs.attrs["_index"]
        variables = list(_column(var[var.attrs["_index"]]))
        return _matrix(file["X"], (len(frame), len(variables))), variables, frame


def _arrays(element: "Dataset | Group") -> list["Dataset"]:
    if hasattr(element, "dtype"):
        return [element]
    return [array for part in element.values() for array in _arrays(part)]


def _matrix(element: "Dataset | Group", shape: tuple[int, int]) -> np.ndarray | sparse.csr_array:
    # A sparse matrix costs memory for every row that it claims.
    if tuple(element.shape if hasattr(element, "dtype") else element.attrs["shape"]) != shape:
        raise ValueError("the shapes of X, obs and var differ")
    if hasattr(element, "dtype"):
        matrix = element[()]
    else:
        parts = tuple(element[key][()] for key in ("data", "indices", "indptr"))
        matrix = _SPARSE[element.attrs["encoding-type"]](parts, shape)
        # SciPy trusts the indices unless it is asked.
        matrix.check_format(full_check=True)
        matrix = matrix.tocsr()
    if matrix.dtype.kind not in "biuf":
        raise ValueError("X does not hold real numbers")
    return matrix


def _column(element: "Dataset | Group") -> np.ndarray | pd.Categorical:
    if not hasattr(element, "dtype"):
        if "codes" in element:
            return pd.Categorical.from_codes(element["codes"][()], _column(element["categories"]))
        values = _column(element["values"]).astype(object)
        values[element["mask"][()]] = None
        return values
    if "categories" in element.attrs:
        # Version 0.7 points to them.
        categories = element.file[element.attrs["categories"]]
        return pd.Categorical.from_codes(element[()], _column(categories))
    return np.asarray((element.asstr() if element.dtype.kind in "OS" else element)[()])
