"""Tell a raster file's format by its first bytes, and read it."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path

from oedsur import boundary, filenames
from oedsur.domains.rasters import gdal, xarrays
from oedsur.domains.rasters.bands import Bands
from oedsur.errors import InputError
from oedsur.filenames import PathLike

_Reader = Callable[[Path, str | None, str], Bands]
_READERS: dict[bytes, _Reader] = {
    rb"II[*+]\0|MM\0[*+]": functools.partial(gdal.read, driver="GTiff"),
    rb"(?i)\s*n(cols|rows)[ \t]+\d": functools.partial(gdal.read, driver="AAIGrid"),
    rb"DSAA\s": functools.partial(gdal.read, driver="GSAG"),
    rb"DSBB": functools.partial(gdal.read, driver="GSBG"),
    rb"DSRB": functools.partial(gdal.read, driver="GS7BG"),
    rb"CDF[\x01\x02]": functools.partial(xarrays.read, engine="scipy"),
    rb"\x89HDF": functools.partial(xarrays.read, engine="h5netcdf"),
}
_ALWAYS: tuple[str, ...] = (".tif", ".tiff", ".nc", ".nc4", ".grd")
# These are not read, but must not be taken for the names of columns.
_ALWAYS += (".img", ".vrt", ".sdat", ".bil", ".rst", ".jp2", ".hgt", ".grib", ".grib2")
# Tables go by these too.
_SOMETIMES = (".asc", ".txt")


def _reader(path: PathLike) -> _Reader | None:
    with boundary.reading(path, "a raster"), filenames.existing(path).open("rb") as file:
        start = file.read(64)
    return next((read for magic, read in _READERS.items() if re.match(magic, start)), None)


def is_raster_file(path: PathLike) -> bool:
    """Whether a text names a raster, which need not be there."""
    kind = filenames.kind_of(path)
    if kind in _SOMETIMES and filenames.is_file(path):
        return _reader(path) is not None
    return kind in (*_ALWAYS, ".asc")


def read_bands(path: PathLike) -> Bands:
    """A file's bands, or those that ``file:name`` picks."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: this is no GeoTIFF, ESRI ASCII, NetCDF or Surfer grid. Unpack it if it is "
            "packed, or export it as GeoTIFF."
        )
    return read(filenames.existing(path), filenames.part_of(path), str(path))
