"""Read a matrix. No format is allowed to run code: pickles are refused."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur import boundary
from oedsur.arrays import Array
from oedsur.domains.columns import MISSING, is_id_name, numbers_in
from oedsur.errors import InputError
from oedsur.hints import (
    DaskArray,
    DataFrame,
    SparseMatrix,
)
from oedsur.io import binary, source, tables
from oedsur.io.numerals import is_number
from oedsur.io.pest.covariances import read_covariance
from oedsur.io.pest.matrices import Named, is_pest_matrix, read_named
from oedsur.io.source import PathLike


@boundary.entry
def read_matrix(
    path: PathLike, *, name: str | None = None
) -> Array | SparseMatrix | DaskArray | DataFrame:
    """Read a matrix that `Problem.from_matrix` takes.

    .npy gives an array, memory-mapped if large; .npz and .mat an array or a sparse matrix; .zarr a
    Dask array; PEST's .jco and .jcb a DataFrame. Text and xlsx give a DataFrame, labelled if the
    file names its rows or columns.

    Args:
        path: The file.
        name: Which array to take from a .npz or .mat file that holds several.
    """
    found = source.existing(path)
    kind = source.kind_of(found)
    if kind == ".unc":
        covariance = read_covariance(found)
        names = covariance.names
        return Named(covariance.among(names, "parameter"), names, names).to_frame()
    if kind in (".jco", ".jcb") or (kind in (".cov", ".mat") and is_pest_matrix(found)):
        return read_named(found).to_frame()
    return binary.read_array(found, name) if kind in binary.READERS else _from_table(found)


def _from_table(path: PathLike) -> Any:
    import pandas as pd

    table = tables.read_cells(path)
    if not len(table):
        raise InputError(f"{path} has no rows of numbers.")
    first, index = table.columns[0], None
    labels = [str(cell) for cell in table[first]]
    words = [label for label in labels if not is_number(label) and label.lower() not in MISSING]
    if first == "row name" or is_id_name(first) or 2 * len(words) > len(labels):
        counted = labels in ([str(k + start) for k in range(len(labels))] for start in (0, 1))
        table, index = table.drop(columns=first), None if counted else labels
    if not len(table.columns):
        raise InputError(f"{path} has no columns of numbers.")
    names = [str(column) for column in table.columns]
    values = np.column_stack([numbers_in(table, column) for column in table.columns])
    counting = [str(k) for k in range(len(names))]
    unnamed = names[0].startswith("column ") or names == counting
    if unnamed and len(names) > 2 and values[0].tolist() == list(range(len(names))):
        raise InputError(
            f"{path}, line {table.index[0]}: the first row counts 0, 1, 2, ..., so it "
            "may be pandas' "
            "header or data. Save the matrix with named columns, or as .npy."
        )
    return pd.DataFrame(values, index=index, columns=None if unnamed else names)
