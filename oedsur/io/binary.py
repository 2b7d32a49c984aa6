"""Arrays from numpy, MATLAB and Zarr files. Pickles are refused, since they can run code."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np

from oedsur import boundary
from oedsur.errors import InputError
from oedsur.io import source
from oedsur.io.source import PathLike

_MAPPED_FROM = 100_000_000


def read_array(path: PathLike, name: str | None = None) -> Any:
    """The array in a file of a kind that `READERS` lists; of several, the one called `name`."""
    found = source.existing(path)
    kind = source.kind_of(found)
    with boundary.reading(found, f"a {kind} file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return READERS[kind](found, name)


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


READERS = {".npy": _npy, ".npz": _npz, ".mat": _mat, ".zarr": _zarr}
