"""Read a matrix. No format is allowed to run code: pickles are refused."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from oedsur.support import boundary
from oedsur.support.arrays import Array
from oedsur.support.hints import DaskArray, SparseMatrix
from oedsur.support.scalars import as_number
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import binary, tables
from oedsur.survey.files.matrix_tables import as_matrix, numbers_of
from oedsur.survey.files.pest.covariances import read_covariance
from oedsur.survey.files.pest.matrices import Named, is_pest_matrix, read_named
from oedsur.survey.hints import DataFrame


@boundary.entry
def read_matrix(
    path: PathLike, *, name: str | None = None, no_data: float | str | None = None
) -> Array | SparseMatrix | DaskArray | DataFrame:
    """Read a matrix that `Problem.from_matrix` takes.

    .npy gives an array, memory-mapped if large; .npz, .mat and .mtx an array or a sparse matrix;
    .zarr a Dask array; PEST's matrices and .unc a DataFrame. Text, xlsx and Parquet give a
    DataFrame, labelled if the file names its rows or columns.

    Args:
        path: The file.
        name: Which array or sheet to take from a file that holds several; or write ``file:name``.
        no_data: A table that holds a code for no data, such as -9999, is refused. Give another such
            code here, or "none" if every number is meant.
    """
    code = no_data if no_data is None or str(no_data) == "none" else as_number(no_data, "no_data")
    return _read(path, name, lambda table: as_matrix(table, code))


def read_samples(path: PathLike) -> Any:
    """As `read_matrix`, but `from_samples`, which knows the sites, is left to judge a table's first
    row, its first column and its codes for no data."""
    return _read(path, None, lambda table: numbers_of(table, "none"))


def read_distances(path: PathLike) -> Any:
    """As `read_matrix`, but every number is meant, and ``inf`` stands for a leg that is blocked."""
    return _read(path, None, lambda table: numbers_of(table, "none", infinite=True))


def _read(
    path: PathLike, name: str | None, from_table: Callable[[Any], Any]
) -> Array | SparseMatrix | DaskArray | DataFrame:
    found = filenames.existing(path)
    kind, name = filenames.kind_of(found), filenames.part_of(path) if name is None else str(name)
    if kind == ".unc":
        covariance = read_covariance(found)
        names = covariance.names
        return Named(covariance.among(names, "parameter"), names, names).to_frame()
    if kind in (".jco", ".jcb", ".bin") or (kind in (".cov", ".mat") and is_pest_matrix(found)):
        return read_named(found).to_frame()
    if kind in binary.READERS:
        return binary.read_array(found, name)
    return from_table(tables.read_cells(path if name is None else f"{found}:{name}"))
