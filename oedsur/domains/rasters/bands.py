"""A raster's values, and what they are at any place."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur import filenames, memory
from oedsur.arrays import Array, Indices, Mask, read_only
from oedsur.domains import crs as systems
from oedsur.domains import no_data
from oedsur.domains.rasters.grid import Grid
from oedsur.errors import InputError, LimitError
from oedsur.hints import CRS

log = logging.getLogger(__name__)

MAX_VALUES = 150_000_000


@attrs.frozen(eq=False)
class Bands:
    """Named arrays with one number for each cell of a `grid`, and NaN for no data. `name` is how
    to speak of them in a message. Where they are `flags`, only a True counts as holding data.
    `variables` names those of an xarray or NetCDF source, each of which may give several bands."""

    name: str
    grid: Grid
    values: Mapping[str, NDArray[Any]]
    flags: bool = False
    variables: Sequence[str] = ()

    def in_system(self, crs: CRS | None) -> Bands:
        """The same, in this system whatever they name."""
        return attrs.evolve(self, grid=attrs.evolve(self.grid, crs=crs))

    def or_in(self, crs: CRS | None) -> Bands:
        """The same, in this system if they name none."""
        return self if self.grid.crs is not None else self.in_system(crs)

    def from_the_north(self) -> Bands:
        """The same upright raster, with its northern row first."""
        grid = self.grid
        if grid.steps[1, 1] < 0:
            return self
        corner, steps = grid.corner + grid.shape[0] * grid.steps[1], grid.steps * [1, -1]
        values = {k: band.reshape(grid.shape)[::-1].ravel() for k, band in self.values.items()}
        return attrs.evolve(
            self, grid=attrs.evolve(grid, corner=corner, steps=steps), values=values
        )

    def only(self, band: str) -> Bands:
        band = filenames.part_named(self.name, band, list(self.values), "band")
        return Bands(f"{self.name}:{band}", self.grid, {band: self.values[band]})

    def cells_at(self, points: Array, crs: CRS | None) -> Indices:
        """The cell that holds each point, or -1."""
        own = self.grid.crs
        if points.shape[1] < 2:
            raise InputError(f"{self.name} needs points with at least two coordinates.")
        if own is not None and crs is not None:
            points = systems.transform(points[:, :2], crs, own)
        elif own is not None and own.is_geographic and not systems.could_be_degrees(points):
            raise InputError(
                f"{self.name} is in longitude and latitude, but the sites' coordinate system is "
                "not known. Give it with --crs (crs= in Python)."
            )
        return self.grid.cells_at(points)

    def hold_data(self, cells: Indices) -> Mask:
        """Whether any band has a value in each of these cells, of which -1 is none."""
        bands = (band[cells] for band in self.values.values())
        held = [band == 1 if self.flags else ~np.isnan(band) for band in bands]
        return np.asarray(np.any(held, axis=0) & (cells >= 0))

    def note_zeros(self) -> None:
        """Warn of a mask of 0 and 1, whose maker may have meant only the ones."""
        first, *others = self.values.values()
        ones, zeros = (first == 1).sum(), (first == 0).sum()
        if (
            ones
            and zeros
            and ones + zeros == (~np.isnan(first)).sum()
            and not (others or self.flags)
        ):
            log.warning(
                "%s holds only 0 and 1, and its %s cells of 0 count too. To leave them out, "
                "declare 0 as its code for no data.",
                *(self.name, f"{zeros:,}"),
            )

    def contains(self, points: Array, crs: CRS | None) -> Mask:
        """Which points lie on data."""
        return self.hold_data(self.cells_at(points, crs))

    def at(self, cells: Indices) -> Array:
        """The one band's value in each cell, and NaN at -1."""
        first, *others = self.values
        if others:
            raise InputError(
                f"{self.name} has the bands {', '.join(list(self.values)[:12])}. Name one"
                f"{example(self.name, first)}"
            )
        return np.where(cells < 0, np.nan, self.values[first][cells].astype(np.float64))


def example(name: str, band: str) -> str:
    """The end of a sentence that shows how to pick a band of a file."""
    return f", as in {filenames.existing(name)}:{band}" if filenames.is_file(name) else "."


def check_size(name: str, shape: Sequence[int], bands: int) -> None:
    """Refuse a raster by what its header says."""
    count = shape[0] * shape[1] * bands
    if count > MAX_VALUES:
        raise LimitError(
            f"{name}: {shape[0]:,} × {shape[1]:,} cells{f' in {bands:,} bands' * (bands > 1)} are "
            f"{count:,} values, and the limit is {MAX_VALUES:,}. Crop or resample it first"
            f"{', or name one band as in FILE:1' * (bands > 1)}."
        )
    memory.require(3.0 * count, count, "raster values")


def unpacked(raw: NDArray[Any], name: str, scale: float = 1.0, offset: float = 0.0) -> NDArray[Any]:
    """A band, which may be masked, as a row of floats. They are single where that is exact."""
    if raw.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {raw.dtype}, and not real numbers. Give another band.")
    packed = (scale, offset) != (1, 0)
    kind = np.float64 if packed else np.result_type(raw.dtype, np.float32)
    values = np.array(np.ma.getdata(raw), dtype=kind, order="C").ravel()
    values[np.ma.getmaskarray(raw).ravel() | np.isinf(values)] = np.nan
    _blank_codes(values, name, np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else 1e20)
    return read_only(values * scale + offset if packed else values)


def _blank_codes(values: NDArray[Any], name: str, huge: float) -> None:
    """A code such as -9999 that the header does not declare. One such as 999 may be a class or a
    cost, unless it is `huge`."""
    coded = no_data.coded(values, lambda cell: f"{name}, cell {cell}")
    for code in np.unique(values[coded]).tolist():
        if blank := code < 0 or code > 0.999 * huge:
            values[values == code] = np.nan
        log.warning(
            "%s holds %.7g, which looks like a code for no data but is not declared as one. It is "
            "taken as %s.",
            *(name, code, "no data" if blank else "a number"),
        )
