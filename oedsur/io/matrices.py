"""Read a matrix. No format is allowed to run code: pickles are refused."""

from __future__ import annotations

from oedsur import boundary, filenames
from oedsur.arrays import Array
from oedsur.filenames import PathLike
from oedsur.hints import (
    DaskArray,
    DataFrame,
    SparseMatrix,
)
from oedsur.io import binary, tables
from oedsur.io.matrix_tables import as_matrix
from oedsur.io.pest.covariances import read_covariance
from oedsur.io.pest.matrices import Named, is_pest_matrix, read_named


@boundary.entry
def read_matrix(
    path: PathLike, *, name: str | None = None
) -> Array | SparseMatrix | DaskArray | DataFrame:
    """Read a matrix that `Problem.from_matrix` takes.

    .npy gives an array, memory-mapped if large; .npz and .mat an array or a sparse matrix; .zarr a
    Dask array; PEST's matrices and .unc a DataFrame. Text and xlsx give a DataFrame, labelled
    if the file names its rows or columns.

    Args:
        path: The file.
        name: Which array or sheet to take from a file that holds several; or write ``file:name``.
    """
    found = filenames.existing(path)
    kind, name = filenames.kind_of(found), filenames.part_of(path) if name is None else str(name)
    if kind == ".unc":
        covariance = read_covariance(found)
        names = covariance.names
        return Named(covariance.among(names, "parameter"), names, names).to_frame()
    if kind in (".jco", ".jcb") or (kind in (".cov", ".mat") and is_pest_matrix(found)):
        return read_named(found).to_frame()
    if kind in binary.READERS:
        return binary.read_array(found, name)
    return as_matrix(tables.read_cells(path if name is None else f"{found}:{name}"))
