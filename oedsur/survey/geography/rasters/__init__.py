"""Rasters, from files and xarray: as a domain, as a region, and as values at other sites."""

from __future__ import annotations

import os
from typing import Any

import attrs

from oedsur.model.domains.base import Domain
from oedsur.support import boundary
from oedsur.support.hints import Gridded, Length
from oedsur.survey.columns import as_marker
from oedsur.survey.filenames import PathLike
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.geography.rasters.bands import Bands
from oedsur.survey.geography.rasters.files import is_raster_file, read_bands
from oedsur.survey.geography.rasters.raster import Raster, check_order, raster_of
from oedsur.survey.geography.rasters.xarrays import from_xarray, is_xarray_grid
from oedsur.survey.geography.region import as_side
from oedsur.survey.hints import CRS, AreaOrBox, CRSLike, RasterLike

__all__ = [
    "Bands",
    "Raster",
    "as_bands",
    "as_region",
    "check_order",
    "is_raster",
    "raster_of",
    "read_raster",
]


def is_raster(value: object) -> bool:
    """Whether this is a raster, an xarray grid, or the name of a raster's file."""
    if isinstance(value, str | os.PathLike):
        return is_raster_file(value)
    return isinstance(value, Bands | Raster) or is_xarray_grid(value)


def as_bands(value: Any, no_data: float | str | None = None) -> Bands:
    """The values of anything that `is_raster`."""
    if isinstance(value, Bands | Raster):
        return value.bands if isinstance(value, Raster) else value
    marker = as_marker(no_data)
    bands = from_xarray(value, marker) if is_xarray_grid(value) else read_bands(value, marker)
    return attrs.evolve(bands, zeros_count=True) if marker == "none" else bands


def as_region(given: Any, crs: CRS | None) -> Area | Bands:
    """What clips sites: polygons, a box, or a raster's cells that hold data."""
    return as_bands(given).or_in(crs) if is_raster(given) else as_area(given, crs)


@boundary.entry
def read_raster(
    path: PathLike | Gridded,
    *,
    cell: Length | None = None,
    crs: CRSLike | None = None,
    within: AreaOrBox | RasterLike | None = None,
    no_data: float | str | None = None,
) -> Domain:
    """The cells of a raster that hold data, with its bands as the columns of their table.

    It serves as sites, and as a value at any other sites. Indices count all of its cells, row by
    row. Of a mask, which holds only 0 and 1 or 0 and 255, the cells of 0 lie outside.

    Args:
        path: A GeoTIFF, ESRI ASCII, NetCDF or Surfer grid; ``file:name`` for one band or variable;
            or an xarray object.
        cell: The side of coarser cells, such as ``"500m"``. Each has one site, and the area of
            the data in it.
        crs: The coordinate system, if the raster names none.
        within: A polygon, a box or another raster, which clips the cells.
        no_data: The number that marks missing cells, beside any that the raster declares; or
            ``"none"`` if every number is meant, also 9999 and the zeros of a mask.
    """
    bands = as_bands(path, no_data).or_in(None if crs is None else systems.as_crs(crs).to_2d())
    return Raster(
        bands,
        None if cell is None else as_side(cell),
        None if within is None else as_region(within, bands.grid.crs),
    )
