"""Arrays from a Zarr store, decoded as xarray does: by the CF conventions for packed data."""

from __future__ import annotations

import base64
import functools
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from oedsur.support import boundary
from oedsur.support.arrays import check_real
from oedsur.support.errors import InputError
from oedsur.survey.files.source import Stored


def zarr_stored(path: Path) -> dict[str, Stored]:
    """The store's arrays, by their path within it. Each is read as a Dask array."""
    try:
        import dask.array  # noqa: F401
        import zarr
    except ImportError:
        raise InputError(
            f"{path}: Zarr needs Dask. Install it: pip install 'dask[array,distributed]' zarr"
        ) from None
    root = zarr.open(str(path.resolve()), mode="r")
    members = [("", root)] if hasattr(root, "shape") else root.members(max_depth=None)
    return {
        name: (item.shape, functools.partial(_lazy, item, str(path)))
        for name, item in sorted(members, key=lambda member: member[0])
        if hasattr(item, "shape")
    }


def _lazy(array: Any, name: str) -> Any:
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
    """An array whose parts are read on demand, maybe by a worker far from here."""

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
        with boundary.reading(self.name, "a Zarr array"):
            raw = np.asarray(self.stored[key])
        values = (raw.view(raw.dtype.str.replace("i", "u")) if self.unsigned else raw).astype(
            float, copy=False
        )
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return np.where(np.isin(raw, self.blanks), np.nan, values) if self.blanks.size else values
