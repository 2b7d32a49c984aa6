"""Rasters, from files and xarray: as a domain, as a region, and as values at other sites."""

from __future__ import annotations

import os
from typing import Any

from oedsur import boundary
from oedsur.domains import crs as systems
from oedsur.domains.area import Area, as_area
from oedsur.domains.base import Domain
from oedsur.domains.rasters.bands import Bands
from oedsur.domains.rasters.files import is_raster_file, read_bands
from oedsur.domains.rasters.raster import Raster, raster_of
from oedsur.domains.rasters.xarrays import from_xarray, is_xarray_grid
from oedsur.filenames import PathLike
from oedsur.hints import CRS, AreaOrBox, CRSLike, Gridded, Length, RasterLike
from oedsur.scalars import as_length, as_number

__all__ = ["Bands", "Raster", "as_bands", "as_region", "is_raster", "raster_of", "read_raster"]


def is_raster(value: object) -> bool:
    """Whether this is a raster, an xarray grid, or the name of a raster's file."""
    if isinstance(value, str | os.PathLike):
        return is_raster_file(value)
    return isinstance(value, Bands | Raster) or is_xarray_grid(value)


def as_bands(value: Any) -> Bands:
    """The values of anything that `is_raster`."""
    if isinstance(value, Raster):
        return value.bands
    if isinstance(value, Bands):
        return value
    return from_xarray(value) if is_xarray_grid(value) else read_bands(value)


def as_region(given: Any, crs: CRS | None) -> Area | Bands:
    """What clips sites: polygons, a box, or a raster's cells that hold data."""
    if not is_raster(given):
        return as_area(given, crs)
    bands = as_bands(given)
    bands.note_zeros()
    return bands


@boundary.entry
def read_raster(
    path: PathLike | Gridded,
    *,
    cell: Length | None = None,
    crs: CRSLike | None = None,
    within: AreaOrBox | RasterLike | None = None,
) -> Domain:
    """The cells of a raster that hold data, with its bands as the columns of their table.

    It serves as sites, and as a value at any other sites. Indices count all of its cells, row by
    row.

    Args:
        path: A GeoTIFF, ESRI ASCII, NetCDF or Surfer grid; ``file:name`` for one band or variable;
            or an xarray object.
        cell: The side of coarser cells, such as ``"500m"``. Each takes the value at its centre.
        crs: The coordinate system, if the raster names none.
        within: A polygon, a box or another raster, which clips the cells.
    """
    bands = as_bands(path).or_in(None if crs is None else systems.as_crs(crs).to_2d())
    return Raster(
        bands,
        None if cell is None else as_number(as_length(cell, "cell"), "cell", above=0),
        None if within is None else as_region(within, bands.grid.crs),
    )
