"""Tell whether a value is a raster, and read it from a file or an xarray object.

A file's format is told by its first bytes.
"""

from __future__ import annotations

import functools
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

import attrs

from oedsur.model.domains.base import Domain
from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.hints import Gridded, Length
from oedsur.survey import filenames
from oedsur.survey.columns import as_marker
from oedsur.survey.filenames import PathLike, reading
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.geography.rasters import gdal, xarrays
from oedsur.survey.geography.rasters.bands import Bands, Marker
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.geography.rasters.raster import Raster
from oedsur.survey.geography.region import as_side
from oedsur.survey.hints import CRS, AreaOrBox, CRSLike, RasterLike

_READERS: dict[bytes, Callable[..., Bands]] = {
    rb"II[*+]\0|MM\0[*+]": functools.partial(gdal.read, driver="GTiff"),
    rb"(?i)\s*n(cols|rows)[ \t]+\d": functools.partial(gdal.read, driver="AAIGrid"),
    rb"DSAA\s": functools.partial(gdal.read, driver="GSAG"),
    rb"DSBB": functools.partial(gdal.read, driver="GSBG"),
    rb"DSRB": functools.partial(gdal.read, driver="GS7BG"),
    rb"CDF[\x01\x02]": functools.partial(xarrays.read, engine="scipy"),
    rb"\x89HDF": functools.partial(xarrays.read, engine="h5netcdf"),
}
_SUFFIXES: tuple[str, ...] = (".tif", ".tiff", ".nc", ".nc4", ".grd", ".asc")
# These are not read, but must not be taken for the names of columns.
_SUFFIXES += (".img", ".vrt", ".sdat", ".bil", ".rst", ".jp2", ".hgt", ".grib", ".grib2")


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


def is_raster(value: object) -> bool:
    """Whether this is a raster, an xarray grid, or the name of a raster's file, there or not."""
    if not isinstance(value, str | os.PathLike):
        return isinstance(value, Bands | Raster) or xarrays.is_xarray_grid(value)
    # Tables go by .asc and .txt too.
    if filenames.kind_of(value) in (".asc", ".txt") and filenames.is_file(value):
        return _reader(value) is not None
    return filenames.kind_of(value) in _SUFFIXES


def as_bands(value: Any, no_data: float | str | None = None) -> Bands:
    """The values of anything that `is_raster`."""
    if isinstance(value, Bands | Raster):
        return value.bands if isinstance(value, Raster) else value
    marker = as_marker(no_data)
    read = xarrays.from_xarray if xarrays.is_xarray_grid(value) else _read_file
    bands = read(value, marker)
    return attrs.evolve(bands, zeros_count=True) if marker == "none" else bands


def as_region(given: Any, crs: CRS | None) -> Area | Bands:
    """What clips sites: polygons, a box, or a raster's cells that hold data."""
    return as_bands(given).or_in(crs) if is_raster(given) else as_area(given, crs)


def _read_file(path: PathLike, marker: Marker) -> Bands:
    """A file's bands, or those that ``file:name`` picks. Rows are counted from the north as in a
    GIS, also where NetCDF stores them from the south, unless ``file:first=south`` is given."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: this is no GeoTIFF, ESRI ASCII, NetCDF (classic or 4) or Surfer grid. Unpack "
            "it if it is packed, or export it as GeoTIFF."
        )
    part, *first = re.split(r"(?:^|,)first=(north|south)$", filenames.part_of(path) or "")
    with reading(path, "a raster"), warnings.catch_warnings(action="ignore"):
        bands = read(filenames.existing(path), part or None, str(path), marker)
    grid = bands.grid
    south_up = isinstance(grid, Grid) and grid.steps[1, 1] > 0
    if isinstance(grid, Grid) and (first or bands.variables) and south_up != ("south" in first):
        values = {k: band.reshape(grid.shape)[::-1].ravel() for k, band in bands.values.items()}
        bands = attrs.evolve(bands, grid=grid.flipped(), values=values, reordered=True)
    return attrs.evolve(bands, reordered=False) if first else bands


def _reader(path: PathLike) -> Callable[..., Bands] | None:
    with reading(path, "a raster"), filenames.existing(path).open("rb") as file:
        start = file.read(64)
    return next((read for magic, read in _READERS.items() if re.match(magic, start)), None)
