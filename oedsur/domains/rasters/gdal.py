"""GeoTIFF, ESRI ASCII and Surfer grids, through rasterio."""

from __future__ import annotations

import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from oedsur import boundary, filenames
from oedsur.domains import crs as systems
from oedsur.domains.rasters.bands import Bands, check_size, unpacked
from oedsur.domains.rasters.grid import Grid
from oedsur.domains.rasters.text import check_numbers
from oedsur.errors import InputError


def rasterio_for(name: object) -> ModuleType:
    """The library, which is optional."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{name}: rasters need rasterio. Install it: pip install rasterio"
        ) from None
    module: ModuleType = rasterio
    return module


def read(file: Path, part: str | None, name: str, *, driver: str) -> Bands:
    """All bands, or the one that `part` names or counts from 1. The `driver` is fixed, since other
    formats of GDAL can point at any file or host."""
    rasterio = rasterio_for(name)
    # Left to itself, GDAL rounds the numbers of a text to single precision.
    with (
        boundary.reading(name, "a raster"),
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(AAIGRID_DATATYPE="Float64"),
        rasterio.open(file.resolve(), driver=driver) as stored,
    ):
        numbers = _band_numbers(stored, file, part)
        check_size(name, stored.shape, len(numbers))
        grid = _grid(stored, name)
        if driver in ("AAIGrid", "GSAG"):
            check_numbers(file, grid.size)
        values = {
            band: unpacked(
                stored.read(k, masked=True), name, stored.scales[k - 1], stored.offsets[k - 1]
            )
            for band, k in numbers.items()
        }
    return Bands(name, grid, values)


def _band_numbers(stored: Any, file: Path, part: str | None) -> dict[str, int]:
    """A band is named by its description, else by the file if it is alone, else by its number."""
    kept = [k for k in stored.indexes if stored.colorinterp[k - 1].name != "alpha"]
    numbers: dict[str, int] = {}
    for k in kept:
        band = stored.descriptions[k - 1] or (file.stem if len(kept) == 1 else f"band{k}")
        numbers[f"{band}_{k}" if band in numbers else band] = k
    if part is None:
        return numbers
    counted = [band for band, k in numbers.items() if str(k) == part and part not in numbers]
    band = counted[0] if counted else filenames.part_named(file, part, list(numbers), "band")
    return {band: numbers[band]}


def _grid(stored: Any, name: str) -> Grid:
    import pyproj

    move = stored.transform
    corner, steps = np.array([move.c, move.f]), np.array([[move.a, move.d], [move.b, move.e]])
    if move.is_identity or not (np.isfinite([corner, *steps]).all() and np.linalg.det(steps)):
        raise InputError(
            f"{name} does not say where its cells lie. Export it with its georeferencing."
        )
    crs = pyproj.CRS(stored.crs.to_wkt()) if stored.crs else None
    local = crs is None or crs.is_engineering
    return Grid(stored.shape, corner, steps, None if local else systems.as_crs(crs).to_2d())
