"""Read a matrix. No format is allowed to run code: pickles are refused."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np

from oedsur.domains.columns import MISSING, is_id_name, numbers_in
from oedsur.errors import InputError
from oedsur.io import layout, source, tables
from oedsur.io.source import PathLike

_MAPPED_FROM = 100_000_000


def read_matrix(path: PathLike, *, name: str | None = None) -> Any:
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
    if kind in (".jco", ".jcb"):
        from oedsur.io.pest import read_jacobian

        return read_jacobian(found)
    readers = {".npy": _npy, ".npz": _npz, ".mat": _mat, ".zarr": _zarr}
    if kind not in readers:
        return _from_table(found)
    with source.damage_reported(found, f"a {kind} file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return readers[kind](found, name)


def _npy(path: Any, name: str | None) -> Any:
    if path.suffix.lower() != ".npy":
        return np.lib.format.read_array(io.BytesIO(source.read_bytes(path)), allow_pickle=False)
    # Mapping checks the stated shape against the file's size, and cannot hold objects.
    mapped = np.lib.format.open_memmap(path, mode="r")
    return mapped if mapped.nbytes > _MAPPED_FROM else np.array(mapped)


def _only(arrays: dict[str, Any], path: PathLike, name: str | None) -> str:
    matrices = [key for key, shape in arrays.items() if len(shape) > 1 and min(shape) > 1]
    fitting = [name] if name in arrays else [] if name else matrices or list(arrays)
    if len(fitting) != 1:
        raise InputError(
            f"{path} holds the arrays {', '.join(arrays) or '(none)'}. Name one, as in "
            f"{path}:{next(iter(matrices or arrays), 'F')}"
        )
    return str(fitting[0])


def _npz(path: Any, name: str | None) -> Any:
    from scipy import sparse

    source.check_archive(path)
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        if not {"format", "shape", "data"} <= set(archive.files):
            arrays = {key: archive[key] for key in archive.files}
            return arrays[_only({key: array.shape for key, array in arrays.items()}, path, name)]
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _mat(path: Any, name: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(path)
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB's v7.3 format is not read. Save it with -v7.") from None
    shapes = {key: shape for key, shape, kind in listed if kind not in ("char", "cell", "struct")}
    key = _only(shapes, path, name)
    if (key, shapes[key], "sparse") not in listed:
        source.check_size(path, 8 * int(np.prod(shapes[key], dtype=object)))
    return loadmat(path, variable_names=[key])[key]


def _zarr(path: Any, name: str | None) -> Any:
    try:
        import dask.array
        import zarr  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path}: Zarr needs Dask. Install it: pip install 'dask[array,distributed]' zarr"
        ) from None
    return dask.array.from_zarr(str(path.resolve()), component=name)


def _from_table(path: PathLike) -> Any:
    import pandas as pd

    table = tables.read_cells(path)
    if not len(table):
        raise InputError(f"{path} has no rows of numbers.")
    first, index = table.columns[0], None
    labels = [str(cell) for cell in table[first]]
    words = [
        label for label in labels if not layout.is_number(label) and label.lower() not in MISSING
    ]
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
