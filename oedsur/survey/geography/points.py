"""Scattered points, from arrays, DataFrames and GeoDataFrames."""

from __future__ import annotations

import copy
import numbers
import re
from collections.abc import Hashable, Sequence
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import Domain, DomainLike, checked
from oedsur.support import boundary, registry
from oedsur.support.arrays import Array, Indices, as_floats, as_positive, read_only
from oedsur.support.errors import InputError
from oedsur.support.hints import Table
from oedsur.support.no_data import coded, if_meant
from oedsur.support.options import option
from oedsur.support.scalars import as_names
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.plausible import PROJECTED, check_coordinates, check_strays, unplaced
from oedsur.survey.geography.rasters.raster import Raster
from oedsur.survey.geography.rasters.reading import as_bands, as_region, is_raster
from oedsur.survey.hints import CRS, AreaOrBox, CRSLike, DataFrame, RasterLike
from oedsur.survey.sites.censored import Censored


class Points(Domain):
    """Scattered points, from an array or a table.

    A problem converts an array or a table to `Points` by itself. Call `Points` yourself to give any
    of the options below.

    The property `points` holds the coordinates that oedsur computes with. They are in metres if the
    input has a coordinate system, or if its column names state a unit, as ``easting_ft`` does.
    Longitude and latitude are projected to a local flat map. Places that lie too far apart for one
    become points x, y, z on a sphere of radius 6,371 km, so that distances are chords. Other
    coordinates stay as they are.

    Args:
        points: An array of shape (N, P) for N points with P coordinates, N numbers for points on a
            line, a DataFrame or a GeoDataFrame. A table's coordinate columns are found by their
            usual names, such as x and y, easting and northing, or lon and lat.
        volumes: The length, area or volume that each point stands for: one number, or one per row
            of the input. It multiplies a kernel's values if the points are sources, and weights the
            variances if they are a field's targets. By default it is 1, and for the sites of
            `read_lines` their share of the line in metres.
        crs: The coordinate system of the input, such as the EPSG code 28992, or 4326 for longitude
            and latitude, in that order. "none" says that the coordinates are plain numbers.
        x: The name of the column with the first coordinate, if it is not a usual name.
        y: The name of the column with the second coordinate, if it is not a usual name.
        z: The name of a column with a third coordinate. No such column is used unless you name it.
            "none" confirms that sites which differ only in depth are meant to coincide.
        within: Keep only the points inside this polygon, box (west, south, east, north) or raster.
            A design's `indices` still count all rows of the input.
        skip_missing: If True, leave out a table's rows that lack a coordinate, with a warning. A
            list of column names also leaves out the rows that lack a number in those columns. A
            design's `indices` still count all rows of the input.
        no_data: The number that marks a missing value, or "none" if every number is a real value.
            By default the usual codes, such as -9999, are recognised.

    Examples:
        Coordinates in kilometres are converted to metres:

        >>> import oedsur as od
        >>> import pandas as pd
        >>> wells = pd.DataFrame({"x_km": [1.0, 2.5, 4.0], "y_km": [2.0, 3.0, 1.0]})
        >>> od.Points(wells).points.tolist()
        [[1000.0, 2000.0], [2500.0, 3000.0], [4000.0, 1000.0]]

        Points that are clipped keep their row numbers:

        >>> eastern = od.Points(wells, within=(2, 0, 5, 5))
        >>> print(len(eastern), eastern.input_rows)
        2 [1 2]
    """

    @boundary.entry
    def __init__(
        self,
        points: ArrayLike | Table,
        volumes: ArrayLike | None = None,
        *,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        within: AreaOrBox | RasterLike | None = None,
        skip_missing: bool | Sequence[str] = False,
        no_data: float | str | None = None,
    ) -> None:
        no_data = columns.as_marker(no_data)
        table: DataFrame | None = None
        if columns.is_table(points):
            table, name = points.copy(), columns.source_of(points)
            table.attrs |= {} if no_data is None else {"no_data": no_data}
            table.attrs |= {"height": "none"} if coordinates.is_none(z) else {}
            given, rows, system, layout = _of_table(table, crs, (x, y, z), skip_missing)
        elif skip_missing is not False:
            raise InputError(
                f"{option('skip_missing')} is for tables. Leave the rows out of the array."
            )
        else:
            layout = coordinates.Layout(plain=coordinates.is_none(crs), no_data=no_data)
            system = None if crs is None or layout.plain else systems.as_crs(crs)
            given, name = _of_array(points, system, no_data), "The points"
            rows = np.arange(len(given))
        self._input_size = len(given if table is None else table)
        stretch = _stretch(layout.metres, system, given.shape[1])
        if system is not None:
            check_coordinates(given := given * stretch, system, name)
        if within is not None:
            inside = _inside(within, given, system, name, 1.0 if system is None else stretch[0])
            given, rows = given[inside], rows[inside]
        if volumes is None:
            volumes = 1e3 * columns.numbers_in(table, "km") if lies_along_lines(table) else 1.0
        self._volumes = as_positive(volumes, "volumes", self._input_size)
        self._input_table = self._table = table
        if len(given) < self._input_size:
            self._volumes = self._volumes[rows]
            self._table = None if table is None else table.iloc[rows]
        if table is not None and layout.no_data != "none":
            check_strays(self._table, given)
        self._given, self._positions = read_only(given), rows
        self._given_crs: CRS | None = system
        self.layout = layout
        self._crs = None if system is None else systems.map_for(given, system)
        self._points = (
            given * stretch if system is None else systems.transform(given, system, self._crs)
        )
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
        """The table that was given, including any rows that were left out. None for an array."""
        return self._input_table

    @property
    def coordinate_columns(self) -> list[Hashable]:
        """The names of the table's columns that were read as coordinates."""
        return list(self.layout.columns)

    def with_volumes(self, volumes: ArrayLike) -> Points:
        """A copy of these points with other volumes.

        Args:
            volumes: One positive number, or one for each point that was kept.
        """
        points = copy.copy(self)
        points._volumes = as_positive(volumes, "volumes", len(self))
        return points

    def __repr__(self) -> str:
        return f"Points({len(self)} in {self._given.shape[1]} dimensions)"


def lies_along_lines(table: Any) -> bool:
    """Whether a table, which may be None, holds the sites that `read_lines` made."""
    return table is not None and "line_properties" in table.attrs and "km" in table.columns


def is_domain(given: object) -> bool:
    """Whether this is a `Domain`, or a name such as ``tube:around=8``. A file name is not."""
    if not isinstance(given, str):
        return isinstance(given, Domain)
    if registry.knows("domain", name := given.partition(":")[0]):
        return not is_raster(name)
    # A word with no extension and no folder is a misspelt name, for which the registry has advice.
    return bool(re.fullmatch(r"[\w-]+(:[^/\\]*)?", given)) and not is_raster(given)


def as_sites(given: DomainLike, crs: CRSLike | None = None) -> Domain:
    """A checked Domain from a Domain or its name, an array, a table or a raster. `crs` is used for
    input that states no coordinate system of its own."""
    if is_domain(given):
        given = registry.resolve("domain", given)
    if isinstance(given, Raster):
        if crs is None or given.input_crs is not None:
            return given
        return attrs.evolve(given, bands=given.bands.in_system(systems.as_crs(crs).to_2d()))
    if is_raster(given):
        return as_sites(Raster(as_bands(given)), crs)
    if not isinstance(given, Domain):
        return Points(cast("ArrayLike | Table", given), crs=crs)
    return checked(given)


def _of_table(
    table: Any, crs: Any, named: Sequence[Any], skip_missing: bool | Sequence[str]
) -> tuple[Array, Indices, Any, coordinates.Layout]:
    """Read a table's coordinates. Returns the points of the rows that are kept, the positions of
    those rows, the coordinate system and the layout."""
    listed = not isinstance(skip_missing, bool | np.bool_)
    skip = listed or bool(skip_missing)
    points, system, layout = coordinates.located(table, crs, named, allow_missing=skip)
    if (nowhere := unplaced(points, system, layout.no_data)).any() and not skip:
        cause = columns.rows_of(table, nowhere, "lie at (0, 0) or on an axis, far from the others")
        raise InputError(
            f"{cause}. If the zeros mark a missing position, give "
            f"{option('skip_missing', True, of='Points')}. {if_meant('Points')}"
        )
    points[nowhere] = np.nan
    needed = as_names(skip_missing, option("skip_missing")) if listed else []
    further = [Censored.in_table(table, name, allow_missing=True).numbers for name in needed]
    rows = coordinates.complete_rows(table, np.column_stack([points, *further]))
    return as_floats(points[rows], "The array of points"), rows, system, layout


def _of_array(points: Any, system: Any, no_data: float | str | None) -> Array:
    given = as_floats(points, "The array of points")
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim != 2 or not given.size:
        raise InputError(
            f"The points: at least one point is needed, as an (N, P) array; got {given.shape}."
        )
    place = "The points, row {}".format
    missing = [coded(column, place, no_data or None) for column in given.T]
    if system is not None or np.abs(given).max() > PROJECTED:
        missing.append(unplaced(given, system, no_data))
    if (wrong := np.any(missing, axis=0)).any():
        row = wrong.argmax()
        raise InputError(
            f"{place(row)}: {given[row].tolist()} holds a code for no data. Remove it. "
            f"{if_meant('Points')}"
        )
    return given


def _stretch(metres: float | None, system: Any, width: int) -> Array:
    """The factor for each coordinate that converts the table's unit to the coordinate system's
    unit, or to metres if there is no system."""
    unit = 1.0 if system is None else system.axis_info[0].unit_conversion_factor
    # A column in "ft" is in the foot that its system uses: international or US survey.
    ratio = 1.0 if metres is None or abs(metres / unit - 1) < 1e-5 else metres / unit
    return np.where(np.arange(width) < 2, ratio, 1.0)


def _inside(within: Any, points: Array, crs: Any, name: str, stretch: float) -> Indices:
    if isinstance(within, tuple | list) and all(isinstance(e, numbers.Real) for e in within):
        within = tuple(edge * stretch for edge in within)  # A box is in the table's own unit.
    inside = np.flatnonzero(as_region(within, crs).contains(points, crs))
    if not inside.size:
        raise InputError(
            f"{name}: none of the {len(points):,} points lies inside the region. Check the "
            "coordinate systems, and that x and y are not swapped."
        )
    return inside
