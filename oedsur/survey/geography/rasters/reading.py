"""Recognise rasters, and read them from files or xarray objects.

A file's format is recognised by its first bytes.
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
# These formats cannot be read. They are listed so that such a file is not taken for a column name.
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
    """Read a raster as a `Domain` with one site for each cell that holds data.

    Use the result as candidates or targets. Or give it wherever one value per site is needed, such
    as a cost or a covariate; it is then sampled at those sites. Its `table` has a column for each
    band.

    The `indices` of a design count all the raster's cells, row by row, including those without
    data. A raster that holds only 0 and 1, or only 0 and 255, is taken as a mask, whose cells of 0
    are left out.

    Args:
        path: A GeoTIFF, ESRI ASCII, NetCDF or Surfer grid, or an xarray object. Write
            ``"file:name"`` to pick one band or variable. Files need the extra ``oedsur[gis]``.
        cell: Coarsen the raster to cells of this side, such as ``"500m"``. Each coarse cell gives
            one site, which stands for the area of the data in that cell.
        crs: The coordinate system, such as 32631, if the raster names none.
        within: Keep only the cells inside a polygon, a bounding box, or the data of another raster.
        no_data: A number that marks missing cells, in addition to any that the raster declares. Or
            "none" if every number is real data, including 9999 and the zeros of a mask.

    Examples:
        An ESRI ASCII grid of 2 × 2 cells, of which one has no data:

        >>> import numpy as np
        >>> import oedsur as od
        >>> header = ["ncols 2", "nrows 2", "xllcorner 1000", "yllcorner 2000", "cellsize 100"]
        >>> rows = ["NODATA_value -9999", "4.5 -9999", "6.5 7.5"]
        >>> np.savetxt("depth.asc", header + rows, fmt="%s")
        >>> od.read_raster("depth.asc").points.tolist()
        [[1050.0, 2150.0], [1050.0, 2050.0], [1150.0, 2050.0]]
    """
    bands = as_bands(path, no_data).or_in(None if crs is None else systems.as_crs(crs).to_2d())
    return Raster(
        bands,
        None if cell is None else as_side(cell),
        None if within is None else as_region(within, bands.grid.crs),
    )


def is_raster(value: object) -> bool:
    """Whether this is a raster, an xarray grid, or a raster's file name (which need not exist)."""
    if not isinstance(value, str | os.PathLike):
        return isinstance(value, Bands | Raster) or xarrays.is_xarray_grid(value)
    # Tables use the extensions .asc and .txt too, so look at the file's first bytes.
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
    """Convert polygons, a box or a raster to a region that clips sites."""
    return as_bands(given).or_in(crs) if is_raster(given) else as_area(given, crs)


def _read_file(path: PathLike, marker: Marker) -> Bands:
    """A file's bands, or those that ``file:name`` picks. Rows are counted from the north as in a
    GIS, also where NetCDF stores them from the south, unless ``file:first=south`` is given."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: this is not a GeoTIFF, ESRI ASCII, NetCDF (classic or 4) or Surfer grid. "
            "Unpack it if it is compressed, or export it as GeoTIFF."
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
