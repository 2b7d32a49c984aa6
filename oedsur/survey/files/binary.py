"""Arrays from numpy, MATLAB, Matrix Market and Zarr files. Pickles, which run code, are refused."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import matlab, source, zarr_arrays
from oedsur.survey.files.source import Stored

_MAPPED_FROM = 100_000_000


def read_array(path: PathLike, name: str | None = None) -> Any:
    """The array in a file of a kind that `READERS` lists; of several, the one called `name`."""
    found = filenames.existing(path)
    kind = filenames.kind_of(found)
    with boundary.reading(found, f"a {kind} file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return READERS[kind](found, name)


def _npy(path: Any, name: str | None) -> Any:
    if path.suffix.lower() != ".npy":
        return np.lib.format.read_array(io.BytesIO(source.read_bytes(path)), allow_pickle=False)
    # Mapping checks the stated shape against the file's size, and cannot hold objects.
    mapped = np.lib.format.open_memmap(path, mode="r")
    return mapped if mapped.nbytes > _MAPPED_FROM else np.array(mapped)


def _only(arrays: dict[str, Stored], path: PathLike, name: str | None) -> Any:
    """Read the array of this name; else the only matrix, or the only array."""
    if not arrays:
        raise InputError(f"{path} holds no array of numbers. Save the matrix as one.")
    if name is not None:
        return arrays[filenames.part_named(path, name.strip("/"), list(arrays), "array")][1]()
    matrices = [key for key, (shape, _) in arrays.items() if len(shape) > 1 and min(shape) > 1]
    fitting = matrices or list(arrays)
    if len(fitting) != 1:
        raise InputError(
            f"{path} holds the arrays {', '.join(arrays)}. Name one, as in {path}:{fitting[0]}"
        )
    return arrays[fitting[0]][1]()


def _npz(path: Any, name: str | None) -> Any:
    from scipy import sparse

    source.check_archive(path)
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        if not {"format", "shape", "data"} <= set(archive.files):
            found = {key: _stored(archive, key) for key in archive.files}
            return _only(found, path, name)
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _stored(archive: Any, key: str) -> Stored:
    """An array of an .npz, known by its header. One of text or objects counts as no matrix."""
    npy = np.lib.format
    member = f"{key}.npy" if f"{key}.npy" in archive.zip.namelist() else key
    with archive.zip.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape if dtype.kind in "biufc" else (), lambda: archive[key]


def _mtx(path: Any, name: str | None) -> Any:
    from scipy.io import mmread

    # scipy's parser reads past the end of a last line that has no line end, and crashes.
    matrix = mmread(io.StringIO(source.read_text(path) + "\n"))
    return matrix.tocsr() if hasattr(matrix, "tocsr") else matrix


READERS: dict[str, Callable[[Any, str | None], Any]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mtx": _mtx,
    ".mat": lambda path, name: _only(matlab.matlab_arrays(path), path, name),
    ".zarr": lambda path, name: _only(zarr_arrays.zarr_stored(path), path, name),
}
