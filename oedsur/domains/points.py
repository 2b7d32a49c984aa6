"""Scattered points, from arrays, DataFrames and GeoDataFrames."""

from __future__ import annotations

import copy
import logging
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oedsur import boundary
from oedsur.arrays import Array, Indices, as_floats, as_positive, read_only, returned
from oedsur.domains import columns
from oedsur.domains import crs as systems
from oedsur.domains.area import as_area
from oedsur.domains.base import Domain
from oedsur.errors import InputError, StrategyError
from oedsur.hints import (
    CRS,
    AreaOrBox,
    CRSLike,
    DataFrame,
    Table,
)

log = logging.getLogger(__name__)

#: A domain, or what `Points` makes one of: an array of coordinates or a table.
DomainLike: TypeAlias = Domain | ArrayLike | Table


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
        within: A polygon, or (west, south, east, north), that clips the points. A design's
            indices still count the rows of the input.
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
        within: AreaOrBox | None = None,
    ) -> None:
        system: CRS | None = None if crs is None else systems.as_crs(crs)
        self._table: DataFrame | None = None
        self._columns: list[Any] = []
        name = "The points"
        if columns.is_table(points):
            self._table, name = points.copy(), columns.source_of(points)
            points, system, self._columns = _from_table(points, system, x, y, z)
        given = as_floats(points, "The array of points")
        given = given[:, None] if given.ndim == 1 else given
        if given.ndim != 2 or not given.size:
            raise InputError(f"{name}: at least one point is needed, as an (N, P) array; got "
                             f"shape {given.shape}.")  # fmt: skip
        if system is not None:
            systems.check_coordinates(given, system, name)
        self._input_size, self._input_table = len(given), self._table
        self._volumes = as_positive(volumes, "volumes", len(given))
        self._positions = np.arange(len(given))
        if within is not None:
            self._positions = _inside(within, given, system, name)
            given, self._volumes = given[self._positions], self._volumes[self._positions]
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


def _from_table(table: Any, crs: Any, x: Any, y: Any, z: Any) -> tuple[Array, Any, list[Any]]:
    if not len(table):
        raise InputError(f"{columns.source_of(table)} has no rows of data.")
    names: list[Any] = []
    if hasattr(table, "geom_type") and x is None:
        wrong = np.flatnonzero(((table.geom_type != "Point") | table.is_empty).to_numpy())
        if wrong.size:
            place = columns.place_of(table, int(wrong[0]), table.geometry.name)
            raise InputError(f"{place}: a single point is needed. For a polygon, use Region.")
        values = [table.geometry.x.to_numpy(), table.geometry.y.to_numpy()]
        crs = crs if table.crs is None else systems.as_crs(table.crs)
    else:
        if "coordinates" in table.attrs and x is None:
            x, y = table.attrs["coordinates"]
            crs = systems.as_crs(table.attrs["crs"]) if table.attrs["crs"] else crs
        geographic = crs is not None and crs.is_geographic
        names, degrees = columns.coordinate_columns(table, x, y, prefer_degrees=geographic)
        values = [columns.numbers_in(table, name) for name in names]
        # Columns named for degrees keep that meaning beside a system given for other files.
        if degrees and (crs is None or systems.could_be_degrees(np.column_stack(values))):
            crs = crs if geographic else systems.as_crs(systems.LONGITUDE_LATITUDE)
        log.info("%s: coordinates from columns %s", columns.source_of(table), names)
    if z is not None:
        names = [*names, columns.column_named(table, z)]
        values.append(columns.numbers_in(table, z))
    return np.column_stack(values), crs, names


def _note_stray(table: Any, points: Array) -> None:
    """A row of totals, or a slipped digit, lies far from all other sites."""
    if len(points) >= 8:
        distances = np.abs(points[:, :2] - np.median(points[:, :2], axis=0)).max(axis=1)
        if distances.max() > 100 * np.quantile(distances, 0.8) > 0:
            log.warning(
                "%s, %s %s lies far from the other sites. If it is a total or a slip, remove it.",
                columns.source_of(table),
                table.index.name or "row",
                table.index[distances.argmax()],
            )


def _inside(within: Any, points: Array, crs: Any, name: str) -> Indices:
    area = as_area(within, crs)
    inside = np.flatnonzero(area.contains(points, crs))
    if not inside.size:
        raise InputError(
            f"{name}: none of the {len(points):,} points lies inside the region. Check the "
            "coordinate systems, and that x and y are not swapped."
        )
    return inside


def as_domain(given: DomainLike, crs: CRSLike | None = None) -> Domain:
    """A checked Domain from a Domain, an array or a table. `crs` serves those that name none."""
    if not isinstance(given, Domain):
        return Points(given, crs=crs)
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
