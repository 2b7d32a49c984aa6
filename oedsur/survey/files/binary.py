"""Arrays from numpy, MATLAB, Matrix Market and Zarr files. Pickles, which run code, are refused."""

from __future__ import annotations

import base64
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from oedsur.support.arrays import check_real
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike, library, reading
from oedsur.survey.files import source

#: An array in a file of several: its shape, and a function that reads it.
_Stored = tuple[tuple[int, ...], Callable[[], Any]]
#: An .npy file of more bytes stays on the disk, and is mapped into memory.
_MAPPED_FROM = 100_000_000
#: MATLAB's classes that hold no numbers.
_NO_NUMBERS = ("char", "cell", "function_handle", "function", "object", "opaque", "string")


def read_array(path: PathLike, name: str | None = None) -> Any:
    """The array in a file of a kind that `READERS` lists; of several, the one called `name`."""
    found = filenames.existing(path)
    kind = filenames.kind_of(found)
    with reading(found, f"a {kind} file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return READERS[kind](found, name)


def _only(arrays: dict[str, _Stored], path: PathLike, name: str | None) -> Any:
    """Read the array called `name`. Without a name, read the only matrix, or the only array."""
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


def _npy(path: Any, name: str | None) -> Any:
    if path.suffix.lower() != ".npy":
        return np.lib.format.read_array(io.BytesIO(source.read_bytes(path)), allow_pickle=False)
    # Mapping checks the stated shape against the file's size, and cannot hold objects.
    mapped = np.lib.format.open_memmap(path, mode="r")
    return mapped if mapped.nbytes > _MAPPED_FROM else np.array(mapped)


def _npz(path: Any, name: str | None) -> Any:
    from scipy import sparse

    source.check_archive(path)
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        if not {"format", "shape", "data"} <= set(archive.files):
            found = {key: _npz_member(archive, key) for key in archive.files}
            return _only(found, path, name)
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _npz_member(archive: Any, key: str) -> _Stored:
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


def _matlab_arrays(path: Path) -> dict[str, _Stored]:
    """The arrays of numbers in a MATLAB file of any version, by name. The field F of a struct
    called model is ``model.F``."""
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(path)
    except NotImplementedError:
        return _hdf5_arrays(path)
    found: dict[str, _Stored] = {}
    for key, shape, kind in listed:

        def read(key: str = key, shape: Any = shape, dense: bool = kind != "sparse") -> Any:
            source.check_size(path, 8 * int(np.prod(shape, dtype=object)) * dense)
            return loadmat(path, variable_names=[key])[key]

        if kind == "struct":
            found.update(_fields(key, read()))
        elif kind not in _NO_NUMBERS:
            found[key] = shape, read
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, _Stored]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind in "biufc":
        yield name, (value.shape, lambda: value)


def _hdf5_arrays(path: Path) -> dict[str, _Stored]:
    """Version 7.3 is HDF5. Dense arrays are stored transposed, and sparse ones by columns."""
    h5py = library("h5py", f"{path}: MATLAB's v7.3 format")
    found: dict[str, _Stored] = {}

    def read(key: str) -> Any:
        with h5py.File(path, "r") as file:
            return _hdf5_values(file[key], path)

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


def _hdf5_values(item: Any, path: Path) -> Any:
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


def _zarr_arrays(path: Path) -> dict[str, _Stored]:
    """A Zarr store's arrays, by their path within it. Each is read as a Dask array."""
    library("dask.array", f"{path}: Zarr")
    zarr = library("zarr", f"{path}: Zarr")
    root = zarr.open(str(path.resolve()), mode="r")
    members = [("", root)] if hasattr(root, "shape") else root.members(max_depth=None)
    return {
        name: (item.shape, functools.partial(_lazy, item, str(path)))
        for name, item in sorted(members, key=lambda member: member[0])
        if hasattr(item, "shape")
    }


def _lazy(array: Any, name: str) -> Any:
    """A Zarr array, decoded as xarray does: by the CF conventions for packed data."""
    import dask.array

    check_real(array.dtype, name)
    told = dict(array.attrs)
    given = [told[key] for key in ("_FillValue", "missing_value") if told.get(key) is not None]
    # In format 2, xarray keeps _FillValue as the array's own fill value.
    if "_ARRAY_DIMENSIONS" in told and array.fill_value is not None:
        given.append(array.fill_value)
    blanks = np.hstack([np.zeros(0), *map(_number, given)])
    decoded = _Decoded(
        array,
        name,
        blanks[~np.isnan(blanks)].astype(array.dtype),
        str(told.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i",
        np.asarray(told.get("scale_factor", 1.0), dtype=float).item(),
        np.asarray(told.get("add_offset", 0.0), dtype=float).item(),
    )
    return dask.array.from_array(
        decoded, array.chunks, name=False, meta=np.zeros((0,) * array.ndim)
    )


def _number(given: Any) -> Any:
    """xarray writes a float in an attribute of format 3 as its bytes, in base 64."""
    if isinstance(given, str) and given.endswith("="):
        return np.frombuffer(base64.b64decode(given), "<f8")
    return np.asarray(given, dtype=float)


@attrs.frozen(eq=False)
class _Decoded:
    """A Zarr array that is read and unpacked slice by slice, possibly on a remote Dask worker."""

    stored: Any
    name: str
    blanks: Any
    unsigned: bool
    scale: float
    offset: float
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> Any:
        with reading(self.name, "a Zarr array"):
            raw = np.asarray(self.stored[key])
        packed = raw.view(raw.dtype.str.replace("i", "u")) if self.unsigned else raw
        values = packed.astype(float, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return np.where(np.isin(raw, self.blanks), np.nan, values) if self.blanks.size else values


READERS: dict[str, Callable[[Any, str | None], Any]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mtx": _mtx,
    ".mat": lambda path, name: _only(_matlab_arrays(path), path, name),
    ".zarr": lambda path, name: _only(_zarr_arrays(path), path, name),
}
