"""Find a table's coordinate columns, their units and their system, and read them.

Every table of places is read here: lengths in any unit, and angles in decimal degrees, in degrees,
minutes and seconds, or in radians. Beside its columns, a table may say in its ``attrs``:

- ``coordinates``: the columns of x and y, as a map file or the user names them;
- ``named``: True if the user has named those columns;
- ``height``: the column of a third coordinate, or "none";
- ``crs``: its own coordinate system, or "none" for plain numbers on a flat map;
- ``units``: each column's unit, from a row of units;
- ``no_data``: the number that marks a missing value, or "none".
"""

from __future__ import annotations

import functools
import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import origin_of
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey import columns
from oedsur.survey.geography import crs as systems

log = logging.getLogger(__name__)

# An angle in degrees, minutes and seconds, with a sign or a letter before or after it.
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"(?P<before>[-+\u2212NSEW]?)\s*{_PART}"
    rf"(?:(?:\s*(?:°|º|˚|deg|d|:)\s*|[\s-]+){_PART}"
    rf"(?:(?:\s*(?:['′’´:]|min|m)\s*|[\s-]+){_PART}\s*(?:[\"″”]|['′’]{{2}}|sec|(?<=\d)(?-i:s)\b)?"
    r"|\s*(?:['′’´]|min|m))?|\s*(?:°|º|˚|deg|d))?"
    r"\s*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)
# What tells such an angle from a date, a range or a name.
_MARKED = re.compile(
    r"[°º˚'′’´]|\dd\s*\d+m|^[NSEW]\s*\d+[\s.:]|\d[\s.:,d-]+\d+\s*[NSEW]$", re.IGNORECASE
)
# For longitude and then latitude, the words of the positive and of the negative side.
_SIDES = ({"e", "east"}, {"w", "west"}), ({"n", "north"}, {"s", "south"})
_NAMES_A_SIDE = {"hem", "hemi", "hemisphere", "ew", "ns", "dir", "direction", "ref", "gps"}.union(
    *_SIDES[0], *_SIDES[1], columns.WORDS["longitude"], columns.WORDS["latitude"]
)


@attrs.frozen
class Layout:
    """How a table of points was read. The problem's other tables are read the same way by default.

    Attributes:
        columns: The columns of x, y and any third coordinate.
        metres: The length in metres of the unit that x and y state, or None.
        plain: The user has said that the coordinates have no system.
        no_data: The number that the user has said marks a missing value, or "none".
        named: The user has named the columns of x and y.
    """

    columns: tuple[Any, ...] = ()
    metres: float | None = None
    plain: bool = False
    no_data: float | str | None = None
    named: bool = False


def layout_of(sites: Any) -> Layout:
    """The layout of the table that a domain was read from."""
    found = getattr(origin_of(sites), "layout", None)
    return found if isinstance(found, Layout) else Layout()


def in_metres(sites: Any) -> bool:
    """Whether distances between these sites are known to be in metres."""
    return sites is not None and bool(sites.crs or layout_of(sites).metres)


def unit_for_messages(sites: Any) -> str:
    """What to write after a distance between these sites: " m", or "" if the unit is unknown."""
    return " m" if in_metres(sites) else ""


def is_none(given: Any) -> bool:
    """Whether an option is the word "none"."""
    return isinstance(given, str) and given.lower() == "none"


def located(
    table: Any, crs: Any, named: Sequence[Any], *, allow_missing: bool
) -> tuple[Array, Any, Layout]:
    """Read a table's points, their coordinate system (or None), and their layout.

    `named` holds the user's names for the x, y and z columns, which override the table's ``attrs``.
    `crs` is used if the table states no system. x and y are in the layout's unit, if it has one.
    Heights are in metres, or in the system's vertical unit.
    """
    if not len(table):
        raise InputError(f"{columns.source_of(table)} has no rows of data.")
    x, y, z = named
    if x is None and y is None and not is_none(crs):
        crs = table.attrs.get("crs") or crs
    plain, metres, names = is_none(crs), None, []
    crs = None if plain or crs is None else systems.as_crs(crs)
    if hasattr(table, "geom_type") and x is None:
        values = _of_geometry(table, allow_missing)
        crs = crs if plain or table.crs is None else systems.as_crs(table.crs)
    else:
        names = _coordinate_columns(table, x, y, crs)
        in_degrees = crs is not None and crs.is_geographic and len(names) == 2
        in_degrees = in_degrees and not any(_metres_in(table, name) for name in names)
        if in_degrees or (not plain and _are_angles(table, names)):
            values = _degrees_in(table, names, allow_missing)
            # Columns named for degrees keep that meaning beside a system given for other files.
            if crs is None or systems.could_be_degrees(np.nan_to_num(np.column_stack(values))):
                crs = crs if crs and crs.is_geographic else systems.as_crs(4326)
        else:
            values, metres = _lengths_in(table, names, crs, allow_missing)
    z = table.attrs.get("height") if z is None else z
    if z is not None and not is_none(z):
        names = [*names, columns.column_named(table, z)]
        values.append(_heights_in(table, names[-1], crs, metres, allow_missing))
    log.info("%s: coordinates from columns %s", columns.source_of(table), names)
    is_named = x is not None or "named" in table.attrs
    layout = Layout(tuple(names), metres, plain, table.attrs.get("no_data"), is_named)
    return np.column_stack(values), crs, layout


def complete_rows(table: Any, values: Array) -> Indices:
    """The rows whose `values` are all there. The others are named in a warning."""
    lacking = np.asarray(np.isnan(values).any(axis=1))
    if lacking.all():
        raise InputError(f"{columns.source_of(table)}: every row lacks a value. Fill some in.")
    if lacking.any():
        rows = columns.rows_of(table, lacking, "with a missing value", with_ids=True)
        log.warning("%s are skipped.", rows)
    return np.flatnonzero(~lacking)


def has_places(table: Any) -> bool:
    """Whether a table has coordinates."""
    stated = hasattr(table, "geom_type") or "coordinates" in table.attrs
    return stated or bool(_pairs(table, "x", "y") or _pairs(table, "longitude", "latitude"))


def height_column(table: Any) -> Any:
    """The column of heights, or None."""
    if len(found := columns.columns_for(table, "height")) > 1:
        raise InputError(
            f"{columns.source_of(table)}: several columns could be the height: "
            f"{', '.join(map(repr, found))}. Name one with {option('z', ..., of='Points')}, or "
            "give 'none'."
        )
    return found[0] if found else None


def _coordinate_columns(table: Any, x: Any = None, y: Any = None, crs: Any = None) -> list[Any]:
    """The columns of x and y, or of x alone along a line."""
    if x is None and y is None:
        x, y = table.attrs.get("coordinates", (None, None))
    if x is not None or y is not None:
        names = [columns.column_named(table, name) for name in (x, y) if name is not None]
        if x is None or len(set(names)) < len(names):
            raise InputError("Name two different columns as x and y, or x alone for a line.")
        return names
    planar, degrees = _pairs(table, "x", "y"), _pairs(table, "longitude", "latitude")
    pairs = _likelier(table, planar, degrees, crs) if planar and degrees else planar or degrees
    if len(pairs) == 1:
        return [columns.column_named(table, name) for name in pairs[0]]
    if len(table.columns) == 1 and columns.columns_for(table, "x"):
        return list(table.columns)
    names = list(dict.fromkeys(name for pair in pairs for name in pair)) or list(table.columns)
    cause = "several columns could be the coordinates" if pairs else "no coordinate columns found"
    raise InputError(
        f"{columns.source_of(table)}: {cause} among {', '.join(repr(str(n)) for n in names[:20])}. "
        f"Name them with {option('x', ...)} and {option('y', ..., of='Points')}, or with "
        f"{option('columns', python='columns= of read_table')} if there is no header."
    )


def _pairs(table: Any, first: str, second: str) -> list[tuple[Any, Any]]:
    east, north = columns.columns_for(table, first), columns.columns_for(table, second)
    pairs = [(a, b) for a in east for b in north if a != b]
    # R names its row-number column X, which must not compete with x beside y.
    return [(a, b) for a, b in pairs if str(a).isupper() == str(b).isupper()] or pairs


def _likelier(table: Any, planar: list[Any], degrees: list[Any], crs: Any) -> list[Any]:
    """Choose between x and y, and longitude and latitude. Returns both if the choice is unclear."""
    agree = len(planar) == 1 and _same_places(table, planar[0], degrees[0])
    whole = [
        max(map(columns.misfit, pairs[0], roles)) < columns.PART_OF_NAME
        for pairs, roles in ((planar, ("x", "y")), (degrees, ("longitude", "latitude")))
    ]
    if not agree and whole[0] != whole[1]:
        return planar if whole[0] else degrees
    if crs is not None:
        return degrees if crs.is_geographic else planar
    return planar if agree else planar + degrees


def _same_places(table: Any, planar: tuple[Any, Any], degrees: tuple[Any, Any]) -> bool:
    """Whether x and y are as far apart as the longitudes and latitudes are, to within 10%. They
    count as the same if too few rows have both."""
    import pandas as pd

    rows = table[[*planar, *degrees]].iloc[:: 1 + len(table) // 1000]
    numbers = rows.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    numbers = numbers[(np.abs(numbers) <= (np.inf, np.inf, 360, 90)).all(axis=1)]
    steps = np.diff(numbers, axis=0)
    east = ((steps[:, 2] + 180) % 360 - 180) * np.cos(np.radians(numbers[1:, 3]))
    on_earth = np.radians(np.hypot(east, steps[:, 3])) * EARTH_RADIUS
    on_map = np.hypot(steps[:, 0], steps[:, 1]) * (_metres_in(table, planar[0]) or 1)
    apart = on_earth > 0
    return not apart.any() or bool(abs(np.median(on_map[apart] / on_earth[apart]) - 1) < 0.1)


def _of_geometry(table: Any, allow_missing: bool) -> list[Array]:
    empty = (table.geometry.isna() | table.is_empty).to_numpy()
    wrong = np.where(empty, not allow_missing, (table.geom_type != "Point").to_numpy())
    if wrong.any():
        place = columns.place_of(table, int(wrong.argmax()), table.geometry.name)
        raise InputError(f"{place}: a single point is needed. For a polygon, use Region.")
    return [table.geometry.x.to_numpy(), table.geometry.y.to_numpy()]


def _values_in(table: Any, name: Any, allow_missing: bool, sides: str = "") -> Array:
    """One coordinate. With the `sides` "EW" or "NS", it may be in degrees, minutes and seconds."""
    parse = functools.partial(_in_degrees, sides=sides) if sides else None
    if table.attrs.get("no_data") == 0:  # One coordinate may well be 0. Only (0, 0) is no place.
        table = table.copy(deep=False)
        table.attrs["no_data"] = math.nan
    return columns.measurements_in(table, name, allow_missing=allow_missing, parse=parse)


def _metres_in(table: Any, name: Any) -> float | None:
    """The length in metres of the unit that a column states, or None."""
    stated = columns.stated_unit(table, name)
    return columns.METRES.get(columns.length_in(stated) or columns.length_in(str(name)) or "")


def _lengths_in(
    table: Any, names: list[Any], crs: Any, allow_missing: bool
) -> tuple[list[Array], float | None]:
    """x and y in one unit, and its length in metres if either column states it."""
    _check_one_zone(table)
    stated = [_metres_in(table, name) for name in names]
    metres = next(filter(None, stated), None)
    if metres and crs is not None and crs.is_geographic:
        raise InputError(
            f"{columns.source_of(table)}: {names[0]!r} is a length, but {crs.name} is in degrees. "
            f"Give this file's own system, with {systems.file_option()}."
        )
    return [
        _values_in(table, name, allow_missing) * (own / metres if own and metres else 1)
        for name, own in zip(names, stated, strict=True)
    ], metres


def _check_one_zone(table: Any) -> None:
    """Eastings of different UTM zones lie on different maps."""
    for name in table.columns:
        if "zone" in (words := columns.words_of(name)):
            pattern = r"(\d\d?) ?[A-Z]?" if "utm" in words else r"(\d\d) ?[C-X]"
            zones = [re.fullmatch(pattern, str(cell)) for cell in np.unique(table[name].map(str))]
            if all(zones) and len({zone[1] for zone in zones if zone}) > 1:
                raise InputError(
                    f"{columns.source_of(table)}: {name!r} holds several UTM zones. Give longitude "
                    "and latitude, or project all sites to one zone. If you already have, rename "
                    "that column."
                )


def _heights_in(
    table: Any, name: Any, crs: Any, across: float | None, allow_missing: bool
) -> Array:
    """Heights in the system's vertical unit, or else in metres. `across` is the unit of x and y."""
    heights, own = _values_in(table, name, allow_missing), _metres_in(table, name)
    if crs is not None and crs.is_compound:
        return heights * (own / abs(systems.metres_up(crs)) if own else 1)
    if crs is not None and crs.is_projected:
        across = across or crs.axis_info[0].unit_conversion_factor
    if own is None and across not in (None, 1):
        raise InputError(
            f"{columns.source_of(table)}: x and y are not in metres, and {name!r} states no unit. "
            f"Rename it '{name}_m' or '{name}_ft', or add a vertical system to "
            f"{option('crs', ..., of='Points')}, as in EPSG:2263+6360."
        )
    return heights * (own or 1)


def _words(table: Any, name: Any) -> set[str]:
    """The words of a column's name and of its unit."""
    return set(columns.words_of(f"{name} {table.attrs.get('units', {}).get(name, '')}"))


def _are_angles(table: Any, names: list[Any]) -> bool:
    """Whether the columns' names, their unit or their cells say longitude and latitude."""
    if len(names) < 2:
        return False
    east, north = (_words(table, name) for name in names)
    if east & columns.WORDS["latitude"] and north & columns.WORDS["longitude"]:
        raise InputError(
            f"{columns.source_of(table)}: x is {names[0]!r} and y is {names[1]!r}, so the axes are "
            "swapped. Longitude is x, and latitude is y."
        )
    cells = (str(cell).removeprefix("'") for name in names for cell in table[name].iloc[:20])
    return (
        bool(east & columns.WORDS["longitude"] and north & columns.WORDS["latitude"])
        or all((columns.unit_of(table, name) or "").startswith("deg") for name in names)
        or any(map(is_angle, cells))
    )


def _degrees_in(table: Any, names: list[Any], allow_missing: bool) -> list[Array]:
    """Longitude and latitude in degrees east and north."""
    values = [
        _values_in(table, n, allow_missing, s) for n, s in zip(names, ("EW", "NS"), strict=True)
    ]
    words = [_words(table, name) for name in names]
    minutes = {"min", "mins", "minutes"}
    are_whole = not np.nan_to_num(np.column_stack(values) % 1).any()
    for other in table.columns:
        own = set(columns.words_of(other))
        if are_whole and own & minutes and own <= minutes.union(*words):
            raise InputError(
                f"{columns.source_of(table)}: {names[-1]!r} holds whole degrees, and {other!r} "
                "their minutes. Join them in one column, as in 52d10'N, or give decimal degrees."
            )
    for axis, name in enumerate(names):
        # A word that both names share, like the s of lon_s and lat_s, does not mark a hemisphere.
        sides = words[axis] - words[1 - axis]
        values[axis] = _signed(table, name, values[axis], sides, *_SIDES[axis])
    return [
        np.degrees(v) if w & {"rad", "radians"} else v for v, w in zip(values, words, strict=True)
    ]


def _signed(
    table: Any, name: Any, degrees: Array, words: set[str], plus: set[str], minus: set[str]
) -> Array:
    """Make west or south negative, if the column's name (as in lon_W) or a column of letters marks
    it. `words` are those of the name, and `plus` and `minus` the marks of each hemisphere."""
    told = np.full(len(table), bool(words & minus and not words & {*plus, "negative", "neg"}))
    for position, other in enumerate(table.columns):
        cells = table.iloc[:, position]
        if str(cells.iloc[0]).lower() not in plus | minus:
            continue
        letters = cells.map(str).str.lower()
        if not (letters.isin(plus | minus | columns.MISSING).all() and letters.isin(minus).any()):
            continue
        if set(columns.words_of(other)) <= _NAMES_A_SIDE | {"column"}:
            told = letters.isin(minus).to_numpy()
        elif position and table.columns[position - 1] == name and not (degrees < 0).any():
            raise InputError(
                f"{columns.source_of(table)}: the letters in {other!r} may be the hemisphere of "
                f"{name!r}. If they are, rename that column 'hemisphere'. If not, move it so that "
                "it does not follow the coordinate."
            )
    if (degrees[told] < 0).any() and (degrees[told] > 0).any():
        raise InputError(
            f"{columns.source_of(table)}: {name!r} is marked as {max(minus)}, but has numbers of "
            f"both signs. Write {max(minus)} as negative numbers, and remove the mark from the "
            "column's name or the column of letters."
        )
    return np.where(told, -np.abs(degrees), degrees)


def is_angle(cell: str) -> bool:
    """Whether a cell can be nothing but an angle."""
    return _MARKED.search(cell) is not None and _ANGLE.fullmatch(cell) is not None


def _in_degrees(cell: str, sides: str) -> float | None:
    """Degrees from a text such as ``52°10'30"N``, or None if it is no angle. `sides` is "NS" or
    "EW". An angle that cannot be right is a ValueError that says why."""
    if (match := _ANGLE.fullmatch(cell.strip())) is None:
        return None
    marks = [mark.upper() for mark in (match["before"], match["after"]) if mark]
    if cell.rstrip().endswith("s") and match[4] and not marks and not re.search(r"\dm", cell):
        marks = ["S"]
    parts = [float(part.replace(",", ".")) for part in match.group(2, 3, 4) if part]
    if len(marks) > 1:
        raise ValueError("it has two signs. Give a sign or a letter, not both")
    if marks and marks[0].isalpha() and marks[0] not in sides:
        raise ValueError(f"{' or '.join(sides)} is needed here, so the axes look swapped")
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError(
            "minutes and seconds must be below 60, and only the last may have decimals"
        )
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if marks and marks[0] in "-\u2212SW" else size
