"""Tell a raster file's format by its first bytes, and read it."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Callable

import attrs

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.geography.rasters import gdal, xarrays
from oedsur.survey.geography.rasters.bands import Bands, Marker
from oedsur.survey.geography.rasters.grid import Grid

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


def _reader(path: PathLike) -> Callable[..., Bands] | None:
    with boundary.reading(path, "a raster"), filenames.existing(path).open("rb") as file:
        start = file.read(64)
    return next((read for magic, read in _READERS.items() if re.match(magic, start)), None)


def is_raster_file(path: PathLike) -> bool:
    """Whether a text names a raster, which need not be there. Tables go by .asc and .txt too."""
    if filenames.kind_of(path) in (".asc", ".txt") and filenames.is_file(path):
        return _reader(path) is not None
    return filenames.kind_of(path) in _SUFFIXES


def read_bands(path: PathLike, marker: Marker = None) -> Bands:
    """A file's bands, or those that ``file:name`` picks. Rows are counted from the north as in a
    GIS, also where NetCDF stores them from the south, unless ``file:first=south`` is given."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: this is no GeoTIFF, ESRI ASCII, NetCDF (classic or 4) or Surfer grid. Unpack "
            "it if it is packed, or export it as GeoTIFF."
        )
    part, *first = re.split(r"(?:^|,)first=(north|south)$", filenames.part_of(path) or "")
    with boundary.reading(path, "a raster"), warnings.catch_warnings(action="ignore"):
        bands = read(filenames.existing(path), part or None, str(path), marker)
    grid = bands.grid
    south_up = isinstance(grid, Grid) and grid.steps[1, 1] > 0
    if isinstance(grid, Grid) and (first or bands.variables) and south_up != ("south" in first):
        values = {k: band.reshape(grid.shape)[::-1].ravel() for k, band in bands.values.items()}
        bands = attrs.evolve(bands, grid=grid.flipped(), values=values, reordered=True)
    return attrs.evolve(bands, reordered=False) if first else bands
