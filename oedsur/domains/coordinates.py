"""Find a table's coordinates, and read them."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.arrays import Array, Indices
from oedsur.domains import angles, columns
from oedsur.domains import crs as systems
from oedsur.errors import InputError

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Located:
    """The `points` of some `rows` of a table, their system, and the columns that they are from."""

    points: Array
    rows: Indices
    crs: Any
    columns: list[Any]


def located(table: Any, crs: Any, named: Sequence[Any], needed: Sequence[Any] | None) -> Located:
    """The table's points, from the columns that are `named` as x, y and z or else from the usual
    ones. Unless `needed` is None, rows are skipped that lack a coordinate or a number in one of
    those further columns."""
    if not len(table):
        raise InputError(f"{columns.source_of(table)} has no rows of data.")
    (x, y, z), lenient = named, needed is not None
    names: list[Any] = []
    if hasattr(table, "geom_type") and x is None:
        values = _of_geometry(table, lenient)
        crs = crs if table.crs is None else systems.as_crs(table.crs)
    else:
        names, values, crs = _of_columns(table, crs, x, y, lenient)
    if z is not None:
        names = [*names, columns.column_named(table, z)]
        values.append(columns.measurements_in(table, z, allow_missing=lenient))
        _note_feet(table, names[-1], crs)
    points, rows = np.column_stack(values), np.arange(len(table))
    if needed is not None:
        further = [columns.measurements_in(table, name, allow_missing=True) for name in needed]
        rows = complete_rows(table, np.column_stack([points, *further]))
        points = points[rows]
    return Located(points, rows, crs, names)


def _of_geometry(table: Any, lenient: bool) -> list[Array]:
    empty = (table.geometry.isna() | table.is_empty).to_numpy()
    wrong = np.flatnonzero(np.where(empty, not lenient, (table.geom_type != "Point").to_numpy()))
    if wrong.size:
        place = columns.place_of(table, int(wrong[0]), table.geometry.name)
        raise InputError(f"{place}: a single point is needed. For a polygon, use Region.")
    return [table.geometry.x.to_numpy(), table.geometry.y.to_numpy()]


def _of_columns(
    table: Any, crs: Any, x: Any, y: Any, lenient: bool
) -> tuple[list[Any], list[Array], Any]:
    if "coordinates" in table.attrs and x is None:
        x, y = table.attrs["coordinates"]
        crs = systems.as_crs(table.attrs["crs"]) if table.attrs["crs"] else crs
    geographic = crs is not None and crs.is_geographic
    names, degrees = coordinate_columns(table, x, y, prefer_degrees=geographic)
    first_cells = (str(cell) for name in names for cell in table[name].iloc[:20])
    degrees = degrees or (len(names) == 2 and any(map(angles.is_angle, first_cells)))
    values = values_in(table, names, degrees=degrees or geographic, allow_missing=lenient)
    if degrees:
        _refuse_split_angles(table, names, values)
        _note_hemispheres(table, names, values)
        # Columns named for degrees keep that meaning beside a system given for other files.
        if crs is None or systems.could_be_degrees(np.nan_to_num(np.column_stack(values))):
            crs = crs if geographic else systems.as_crs(systems.LONGITUDE_LATITUDE)
    log.info("%s: coordinates from columns %s", columns.source_of(table), names)
    return names, values, crs


def values_in(
    table: Any, names: Sequence[Any], *, degrees: bool, allow_missing: bool = False
) -> list[Array]:
    """Columns of coordinates, east first. In `degrees`, they may have minutes and seconds."""
    found = []
    for axis, name in enumerate(names):
        angle = functools.partial(angles.in_degrees, sides="NS" if axis else "EW")
        other = angle if degrees and axis < 2 else None
        found.append(columns.measurements_in(table, name, allow_missing=allow_missing, parse=other))
    return found


def complete_rows(table: Any, values: Array) -> Indices:
    """The rows whose `values` are all there. The others are named in a warning."""
    lacking = np.asarray(np.isnan(values).any(axis=1))
    if lacking.all():
        raise InputError(f"{columns.source_of(table)}: every row lacks a value. Fill some in.")
    if lacking.any():
        log.warning("%s are skipped.", columns.rows_of(table, lacking, "with a missing value"))
    return np.flatnonzero(~lacking)


def _refuse_split_angles(table: Any, names: list[Any], values: list[Array]) -> None:
    if any((np.nan_to_num(column[:1000]) % 1).any() for column in values):
        return
    own = {word for name in names for word in columns.words_of(name)}
    for other in table.columns:
        words = set(columns.words_of(other))
        if words & {"min", "mins", "minutes"} and words <= own | {"min", "mins", "minutes"}:
            raise InputError(
                f"{columns.source_of(table)}: {names[-1]!r} holds whole degrees, and {other!r} "
                "their minutes. Join them in one column, as in 52d10'N, or give decimal degrees."
            )


def _note_hemispheres(table: Any, names: list[Any], values: list[Array]) -> None:
    """West and south may be told by a column's name, or by a column of letters."""
    letters = [set(map(str, table.iloc[:200, k])) for k in range(table.shape[1])]
    for name, column, (plus, minus) in zip(names, values, (("E", "W"), ("N", "S")), strict=False):
        named = {minus.lower(), {"W": "west", "S": "south"}[minus]} & set(columns.words_of(name))
        lettered = any(minus in found and found <= {plus, minus} for found in letters)
        if (named or lettered) and not (column < 0).any():
            log.warning(
                "%s: %r is taken as %s, though the table also says %s. If that is meant, give the "
                "numbers a minus sign, or the letter in the same cell.",
                *(columns.source_of(table), name, plus, minus),
            )


def _note_feet(table: Any, name: Any, crs: Any) -> None:
    if crs is None or systems.has_heights(crs):
        return
    stated = f"{name} {table.attrs.get('units', {}).get(name, '')}"
    words = set(columns.words_of(stated))
    planar_feet = crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1
    if words & {"ft", "feet"} or (planar_feet and not words & {"m", "metres", "meters"}):
        log.warning(
            "%s: the heights in %r are taken as metres. If they are feet, add a vertical system to "
            "--crs, as in EPSG:%s+6360.",
            columns.source_of(table),
            name,
            crs.to_epsg() or 2263,
        )


def _pairs(table: Any, first: str, second: str) -> list[tuple[Any, Any]]:
    pairs = [
        (a, b)
        for a in columns.columns_for(table, first)
        for b in columns.columns_for(table, second)
        if a != b
    ]
    # R names its row-number column X, which must not compete with x beside y.
    alike = [(a, b) for a, b in pairs if str(a).isupper() == str(b).isupper()]
    return alike or pairs


def coordinate_columns(
    table: Any, x: Any = None, y: Any = None, *, prefer_degrees: bool = False
) -> tuple[list[Any], bool]:
    """The horizontal coordinate columns, and whether their names say longitude and latitude."""
    if x is not None or y is not None:
        names = [columns.column_named(table, name) for name in (x, y) if name is not None]
        if x is None or len(set(names)) < len(names):
            raise InputError("Name two different columns as x and y, or x alone for a line.")
        words = [set(columns.words_of(name)) for name in names]
        if (
            len(names) == 2
            and words[0] & columns.WORDS["latitude"]
            and words[1] & columns.WORDS["longitude"]
        ):
            raise InputError(
                f"{columns.source_of(table)}: x is {x!r} and y is {y!r}, so the axes are swapped. "
                "Longitude is x, and latitude is y."
            )
        return names, len(names) == 2 and bool(
            words[0] & columns.WORDS["longitude"] and words[1] & columns.WORDS["latitude"]
        )
    planar, degrees = _pairs(table, "x", "y"), _pairs(table, "longitude", "latitude")
    pairs = (degrees or planar) if prefer_degrees else (planar or degrees)
    if len(pairs) == 1:
        return [columns.column_named(table, name) for name in pairs[0]], pairs is degrees
    if len(table.columns) == 1 and columns.columns_for(table, "x"):
        return list(table.columns), False
    names = list(dict.fromkeys(name for pair in pairs for name in pair)) or list(table.columns)
    cause = "several columns could be the coordinates" if pairs else "no coordinate columns found"
    raise InputError(
        f"{columns.source_of(table)}: {cause} among {', '.join(repr(str(n)) for n in names[:20])}. "
        "Name them with --x and --y (x= and y= in Python), or with --columns if there is no header."
    )
