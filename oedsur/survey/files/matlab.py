"""Matrices from MATLAB's files. The field F of a struct called model is ``model.F``."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.support.errors import InputError
from oedsur.survey.files import source
from oedsur.survey.files.source import Stored

_NO_NUMBERS = ("char", "cell", "function_handle", "function", "object", "opaque", "string")


def matlab_arrays(path: Path) -> dict[str, Stored]:
    """The arrays of numbers in a file of any version, by name."""
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(path)
    except NotImplementedError:
        return _from_hdf5(path)
    found: dict[str, Stored] = {}
    for key, shape, kind in listed:

        def read(key: str = key, shape: Any = shape, dense: bool = kind != "sparse") -> Any:
            source.check_size(path, 8 * int(np.prod(shape, dtype=object)) * dense)
            return loadmat(path, variable_names=[key])[key]

        if kind == "struct":
            found.update(_fields(key, read()))
        elif kind not in _NO_NUMBERS:
            found[key] = shape, read
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind in "biufc":
        yield name, (value.shape, lambda: value)


def _from_hdf5(path: Path) -> dict[str, Stored]:
    """Version 7.3 is HDF5. Dense arrays are stored transposed, and sparse ones by columns."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path}: MATLAB's v7.3 format needs h5py. Install it: pip install h5py"
        ) from None
    found: dict[str, Stored] = {}

    def read(key: str) -> Any:
        with h5py.File(path, "r") as file:
            return _values(file[key], path)

    def visit(key: str, item: Any) -> None:
        kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
        if key.startswith("#") or kind in (*_NO_NUMBERS, "struct") or "MATLAB_empty" in item.attrs:
            return
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        elif hasattr(item, "shape") and "MATLAB_sparse" not in item.parent.attrs:
            shape = item.shape[::-1]
        else:
            return
        if "MATLAB_object_decode" not in item.attrs:
            found[key.replace("/", ".")] = shape, lambda: read(key)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def _values(item: Any, path: Path) -> Any:
    from scipy import sparse

    def numbers(dataset: Any) -> Any:
        source.check_size(path, dataset.size * 8)
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    if "MATLAB_sparse" not in item.attrs:
        return numbers(item).T
    starts = numbers(item["jc"]).astype(np.int64)
    shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in item:
        return sparse.csc_array(shape)
    matrix = sparse.csc_array(
        (numbers(item["data"]), numbers(item["ir"]).astype(np.int64), starts), shape
    )
    matrix.check_format(full_check=True)
    return matrix
