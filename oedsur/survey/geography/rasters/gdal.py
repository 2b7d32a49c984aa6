"""GeoTIFF, ESRI ASCII and Surfer grids, through rasterio."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import library
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.bands import Bands, Marker, check_size, unpacked
from oedsur.survey.geography.rasters.grid import Grid

_HEADER = rb"(?i)(DSAA(\s+\S+){8}|(\s*(ncols|nrows|[xy]llc\w+|cellsize|d[xy]|nodata_value)\s+\S+)*)"
_WORD = rb"(?i)(?<!\S)(?![-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|null)(?!\S))\S{1,30}"


def read(file: Path, part: str | None, name: str, marker: Marker, *, driver: str) -> Bands:
    """Read all bands, or the one that `part` gives by name or by number from 1.

    The `driver` is fixed, because some other GDAL formats can refer to any file or host.
    """
    rasterio, values = library("rasterio", name), {}
    # Left to itself, GDAL rounds the numbers of a text to single precision.
    with (
        rasterio.Env(AAIGRID_DATATYPE="Float64"),
        rasterio.open(file.resolve(), driver=driver) as stored,
    ):
        alphas = [k for k in stored.indexes[1:] if stored.colorinterp[k - 1].name == "alpha"]
        numbers = _band_numbers(stored, [k for k in stored.indexes if k not in alphas], file, part)
        check_size(name, stored.shape, len(numbers))
        grid = Grid.of_transform(stored.shape, stored.transform, name)
        if driver in ("AAIGrid", "GSAG"):
            _check_text(file, grid.size)
        # GDAL's own mask obeys an alpha band only if it holds bytes, in a file of 2 or 4 bands.
        clear = stored.read(alphas[0]) == 0 if alphas else False
        for band, k in numbers.items():
            raw = np.ma.masked_where(clear, stored.read(k, masked=True), copy=False)
            packing = stored.scales[k - 1], stored.offsets[k - 1]
            values[band] = unpacked(raw, name, marker, *packing).ravel()
        crs, unit = systems.system_and_unit(stored.crs and stored.crs.to_wkt())
    # Surfer stores its rows from the south, and GDAL turns them over.
    return Bands(name, grid, values, unit=unit, reordered=driver.startswith("GS")).in_system(crs)


def _band_numbers(stored: Any, kept: list[int], file: Path, part: str | None) -> dict[str, int]:
    """A band is named by its description, else by the file if it is alone, else by its number."""
    numbers: dict[str, int] = {}
    for k in kept:
        band = stored.descriptions[k - 1] or (file.stem if len(kept) == 1 else f"band{k}")
        numbers[f"{band}_{k}" if band in numbers else band] = k
    if part is None:
        return numbers
    counted = [band for band, k in numbers.items() if str(k) == part and part not in numbers]
    band = counted[0] if counted else filenames.part_named(file, part, list(numbers), "band")
    return {band: numbers[band]}


def _check_text(file: Path, count: int) -> None:
    """Refuse words or a wrong count in a text grid. GDAL reads words as 0, and ignores extras."""
    header, *_, body = re.split(_HEADER, file.read_bytes(), maxsplit=1)[1:]
    if word := re.search(_WORD, body := body.rstrip(b"\x1a")):
        line = (header + body[: word.start()]).count(b"\n") + 1
        raise InputError(
            f"{file}, line {line}: {word[0].decode(errors='replace')!r} is not a number. Write a "
            "number, or the grid's code for no data."
        )
    if (found := sum(len(line.split()) for line in body.splitlines())) != count:
        raise InputError(
            f"{file}: its header promises {count:,} cells, and {found:,} numbers follow. Export "
            "it again."
        )
