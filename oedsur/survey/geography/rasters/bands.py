"""A raster's values: which cells hold data, and what the values are at any place."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.errors import InputError, LimitError
from oedsur.support.no_data import coded, if_meant
from oedsur.support.options import option
from oedsur.survey import filenames
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.grid import Grid, Nodes
from oedsur.survey.hints import CRS

log = logging.getLogger(__name__)

_MAX_VALUES = 150_000_000
#: The user's code for missing cells, or "none" if every number is real data.
Marker: TypeAlias = float | str | None


@attrs.frozen(eq=False, slots=False)
class Bands:
    """Named arrays with one number for each cell of a `grid`, and NaN for no data.

    Attributes:
        name: What messages call the raster.
        zeros_count: Whether 0 is data in a band that looks like a mask; None if nobody has said.
        unit: The metres in one unit of the grid's coordinates, if the file states it.
        reordered: Whether the cells are counted in another order than they were stored in.
        variables: The NetCDF variables that the bands come from.
        level: An example such as ``depth=0``, if the bands run over levels and not only over time.
    """

    name: str
    grid: Grid | Nodes
    values: Mapping[str, NDArray[Any]]
    zeros_count: bool | None = None
    unit: float | None = None
    reordered: bool = False
    variables: Sequence[str] = ()
    level: str | None = None

    def in_system(self, crs: CRS | None) -> Bands:
        """These bands in this system. Coordinates of a stated unit are converted to its unit."""
        grid = attrs.evolve(self.grid, crs=crs)
        if self.unit is None or (crs is not None and crs.is_geographic):
            return attrs.evolve(self, grid=grid)
        unit = 1.0 if crs is None else crs.axis_info[0].unit_conversion_factor
        # "Feet" in a file are the system's own, which may be survey feet.
        factor = 1.0 if np.isclose(self.unit, unit) else self.unit / unit
        return attrs.evolve(self, grid=grid.scaled(factor), unit=unit)

    def or_in(self, crs: CRS | None) -> Bands:
        """These bands, given the coordinate system `crs` if they have none of their own."""
        return self if self.grid.crs is not None or crs is None else self.in_system(crs)

    def only(self, band: str) -> Bands:
        band = filenames.part_named(self.name, band, list(self.values), "band")
        return attrs.evolve(self, name=f"{self.name}:{band}", values={band: self.values[band]})

    def the_band(self) -> NDArray[Any]:
        """The values of a raster that must have one band."""
        first, *others = self.values
        if others:
            raise InputError(
                f"{self.name} has the bands {', '.join(list(self.values)[:12])}. Name one"
                f"{example(self.name, first)}"
            )
        return self.values[first]

    def cells_at(self, points: Array, crs: CRS | None) -> Indices:
        """The cell that holds each point, or -1."""
        return self.grid.cells_at(systems.onto(points, crs, self.grid.crs, self.name))

    @cached_property
    def held(self) -> Mask:
        """Which cells hold data in any band.

        A *mask* is a band of only 0 and one other number. If it is the raster's only band, its
        cells of 0 are left out. Beside bands with other values, it is ignored here.
        """
        bands = list(self.values.values())
        if self.zeros_count is False:
            return np.asarray(np.any([band > 0 for band in bands], axis=0))
        plain = [band for band in bands if self.zeros_count or not _is_mask(band)]
        if plain or len(bands) > 1:
            return np.asarray(~np.all([np.isnan(band) for band in plain or bands], axis=0))
        if np.isin(bands[0], (0, 1, 255)).all():
            return np.asarray(bands[0] > 0)
        raise InputError(
            f"{self.name} holds only 0 and {np.nanmax(bands[0]):g} where it has data, and may be a "
            f"mask. Give {option('no_data', 0, python='no_data=0 of read_raster')} if the cells "
            f"of 0 lie outside, or {option('no_data', 'none')} if they count too."
        )

    def contains(self, points: Array, crs: CRS | None) -> Mask:
        """Which points lie on data."""
        cells = self.cells_at(points, crs)
        return np.asarray(self.held[cells] & (cells >= 0))


def _is_mask(band: NDArray[Any]) -> bool:
    low, high = np.fmin.reduce(band), np.fmax.reduce(band)
    return bool(low == 0 < high and not ((low < band) & (band < high)).any())


def example(name: str, part: str) -> str:
    """The end of a sentence that shows how to pick a part of a file."""
    return f", as in {filenames.existing(name)}:{part}" if filenames.is_file(name) else "."


def check_size(name: str, shape: Sequence[int], bands: int) -> None:
    """Refuse a raster that is too large, judging by its header before any values are read."""
    if (count := shape[0] * shape[1] * bands) > _MAX_VALUES:
        several = f" in {bands:,} bands" if bands > 1 else ""
        raise LimitError(
            f"{name}: {shape[0]:,} × {shape[1]:,} cells{several} are {count:,} values, and the "
            f"limit is {_MAX_VALUES:,}. Crop or resample it first"
            f"{', or name one band as in FILE:1' if several else ''}."
        )
    memory.require(3.0 * count, count, "raster values")


def unpacked(raw: Any, name: str, marker: Marker, scale: Any, offset: Any) -> NDArray[Any]:
    """``raw * scale + offset``, with NaN where `raw` is masked or holds a code for no data. The
    floats are single where that is exact."""
    if raw.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {raw.dtype}, and not real numbers. Give another band.")
    values = np.array(np.ma.getdata(raw), np.result_type(raw.dtype, np.float32), order="C")
    values[np.ma.getmaskarray(raw) | np.isinf(values)] = np.nan
    missing = coded(values, lambda _: name, marker)
    if marker not in ("none", 255) and np.fmax.reduce(values, None) == 255:
        missing |= _byte_code(np.where(missing, np.nan, values), name, marker, raw.dtype.itemsize)
    for code in np.unique(values[missing]).tolist():
        if not (isinstance(marker, float) and np.isclose(code, marker)):
            told = f"{name} holds {code:.7g}, which looks like a code for no data"
            log.warning("%s and is taken as one. %s", told, if_meant("read_raster"))
    values[missing] = np.nan
    packed = np.any(scale != 1) or np.any(offset != 0)
    return read_only(values.astype(np.float64) * scale + offset if packed else values)


def _byte_code(values: NDArray[Any], name: str, marker: Marker, width: int) -> Mask:
    """Mark the cells of 255 as missing, if the other values are bytes that lie far below 255.

    The gap up to 255 must be at least the range of the other values. In a type whose `width` is
    over one byte, 255 is less likely to be a code, so the gap must be three times that range.
    """
    others = values[values < 255]
    are_bytes = others.any() and others.min() >= 0 and not (others % 1).any()
    gap, span = (255 - others.max(), np.ptp(others)) if are_bytes else (0, 1)
    if width > 1:
        return np.asarray((values == 255) & (gap >= 3 * span))
    if span / 5 <= gap < span and marker is None:
        raise InputError(
            f"{name}: 255 may be a number, or a code for no data. If it is a code, give "
            f"{option('no_data', 255)}. {if_meant()}"
        )
    return np.asarray((values == 255) & (gap >= span))
