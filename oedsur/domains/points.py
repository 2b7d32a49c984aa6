"""Scattered points, from arrays, DataFrames and GeoDataFrames."""

from __future__ import annotations

import copy
import logging
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur import boundary
from oedsur.arrays import Array, Indices, as_floats, as_positive, read_only, returned
from oedsur.domains import columns, coordinates, no_data
from oedsur.domains import crs as systems
from oedsur.domains.base import Domain
from oedsur.domains.plausible import check_coordinates
from oedsur.domains.rasters import Raster, as_bands, as_region, is_raster
from oedsur.errors import InputError, StrategyError
from oedsur.hints import (
    CRS,
    AreaOrBox,
    CRSLike,
    DataFrame,
    Gridded,
    RasterLike,
    Table,
)
from oedsur.scalars import as_names

log = logging.getLogger(__name__)

#: A domain, an xarray grid, or what `Points` takes: an array of coordinates or a table.
DomainLike: TypeAlias = Domain | ArrayLike | Table | Gridded


class Points(Domain):
    """Scattered points.

    Longitude and latitude are projected to a local flat map, so `points` is then in metres.

    Args:
        points: An (N, P) array, N numbers on a line, a DataFrame or a GeoDataFrame. A table's
            coordinate columns are found by their usual names.
        volumes: The volume that each point stands for, when the points are sources.
        crs: The coordinate system of the input, such as 28992.
        x: The column of the first coordinate, if its name is unusual.
        y: The column of the second coordinate.
        z: The column of a third coordinate. None is used unless it is named.
        within: A polygon, (west, south, east, north) or a raster, which clips the points. A
            design's indices still count the rows of the input.
        skip_missing: Leave out a table's rows that lack a coordinate, with a warning. A list names
            further columns in which a row must have a number. Indices count these rows too.
    """

    @boundary.entry
    def __init__(
        self,
        points: ArrayLike | Table,
        volumes: ArrayLike = 1.0,
        *,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        within: AreaOrBox | RasterLike | None = None,
        skip_missing: bool | Sequence[str] = False,
    ) -> None:
        system: CRS | None = None if crs is None else systems.as_crs(crs)
        self._table: DataFrame | None = None
        self._columns: list[Any] = []
        name = "The points"
        rows = None
        if columns.is_table(points):
            self._table, name = points.copy(), columns.source_of(points)
            found = coordinates.located(points, system, (x, y, z), _needed(skip_missing))
            points, rows, system, self._columns = found.points, found.rows, found.crs, found.columns
        elif skip_missing is not False:
            raise InputError("skip_missing is for tables. Leave the rows out of the array.")
        given = _as_points(points, name, from_table=rows is not None)
        if system is not None:
            check_coordinates(given, system, name)
        self._input_table = self._table
        self._input_size = len(given if self._table is None else self._table)
        self._volumes = as_positive(volumes, "volumes", self._input_size)
        self._positions = np.arange(len(given)) if rows is None else rows
        if within is not None:
            inside = _inside(within, given, system, name)
            given, self._positions = given[inside], self._positions[inside]
        if len(given) < self._input_size:
            self._volumes = self._volumes[self._positions]
            self._table = None if self._table is None else self._table.iloc[self._positions]
        if self._table is not None:
            _note_stray(self._table, given)
        self._given, self._given_crs = given, system
        self._crs = None if system is None else systems.flat_map(given, system, name)
        self._points = given if system is None else systems.transform(given, system, self._crs)
        read_only(self._points)

    @property
    def points(self) -> Array:
        return self._points

    @property
    def volumes(self) -> Array:
        return self._volumes

    @property
    def crs(self) -> CRS | None:
        return self._crs

    @property
    def table(self) -> DataFrame | None:
        return self._table

    @property
    def input_crs(self) -> CRS | None:
        return self._given_crs

    @property
    def input_points(self) -> Array:
        return self._given

    @property
    def input_rows(self) -> Indices:
        return read_only(self._positions)

    @property
    def input_size(self) -> int:
        return self._input_size

    @property
    def input_table(self) -> DataFrame | None:
        """The table before any clipping, or None."""
        return self._input_table

    @property
    def coordinate_columns(self) -> list[Hashable]:
        """The table's columns that were taken as coordinates."""
        return list(self._columns)

    def with_volumes(self, volumes: ArrayLike) -> Points:
        """The same points, standing for other volumes."""
        points = copy.copy(self)
        points._volumes = as_positive(volumes, "volumes", len(self))
        return points

    def __repr__(self) -> str:
        return f"Points({len(self)} in {self._points.shape[1]} dimensions)"


def _needed(skip_missing: bool | Sequence[str]) -> list[str] | None:
    if isinstance(skip_missing, bool | np.bool_):
        return [] if skip_missing else None
    return as_names(skip_missing, "skip_missing")


def _as_points(points: Any, name: str, *, from_table: bool) -> Array:
    given = as_floats(points, "The array of points")
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim != 2 or not given.size:
        raise InputError(
            f"{name}: at least one point is needed, as an (N, P) array; got shape {given.shape}."
        )
    for column in () if from_table else given.T:
        no_data.warn_of_codes(column, "The points, row {}".format)
    return given


def _note_stray(table: Any, points: Array) -> None:
    """A row of totals, a slipped digit, or (0, 0) for no place lies far from all other sites."""
    if len(points) >= 4:
        distances = np.abs(points[:, :2] - np.median(points[:, :2], axis=0)).max(axis=1)
        far = 100 if points[distances.argmax(), :2].any() else 10
        if distances.max() > far * np.quantile(distances, 0.8, method="lower") > 0:
            log.warning(
                "%s, %s %s lies far from the other sites. If it is a total or a slip, remove it.",
                columns.source_of(table),
                table.index.name or "row",
                table.index[distances.argmax()],
            )


def _inside(within: Any, points: Array, crs: Any, name: str) -> Indices:
    inside = np.flatnonzero(as_region(within, crs).contains(points, crs))
    if not inside.size:
        raise InputError(
            f"{name}: none of the {len(points):,} points lies inside the region. Check the "
            "coordinate systems, and that x and y are not swapped."
        )
    return inside


def as_domain(given: DomainLike, crs: CRSLike | None = None) -> Domain:
    """A checked Domain from a Domain, an array, a table or a raster. `crs` serves those that name
    none."""
    if isinstance(given, Raster):
        if crs is None or given.input_crs is not None:
            return given
        return attrs.evolve(given, bands=given.bands.in_system(systems.as_crs(crs).to_2d()))
    if is_raster(given):
        return as_domain(Raster(as_bands(given)), crs)
    if not isinstance(given, Domain):
        return Points(cast("ArrayLike | Table", given), crs=crs)
    who, shape = f"The domain {type(given).__name__}", np.shape(given.points)
    if len(shape) != 2 or 0 in shape or not isinstance(given.points, np.ndarray):
        raise StrategyError(
            f"{who} is at fault: its points must be a numpy array of shape (N, P), "
            f"not {type(given.points).__name__} {shape}."
        )
    returned(given.points, shape, f"{who}, in its points,")
    if (returned(given.volumes, shape[:1], f"{who}, in its volumes,") <= 0).any():
        raise StrategyError(f"{who} is at fault: its volumes must be positive.")
    return given
