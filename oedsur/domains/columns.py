"""Find and read the columns of a DataFrame: coordinates, ids and numbers.

A table that came from a file names it in ``attrs["source"]`` and has its line numbers as index,
so that errors can point at the very cell.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, TypeGuard

import numpy as np

from oedsur.arrays import Array
from oedsur.errors import InputError
from oedsur.hints import (
    DataFrame,
)
from oedsur.registry import nearest

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "-", "."})
_WORDS = {
    "x": {"x", "easting", "eastings", "east", "xcoord", "xcoordinate", "rechtswert", "utme"},
    "y": {"y", "northing", "northings", "north", "ycoord", "ycoordinate", "hochwert", "utmn"},
    "longitude": {"lon", "long", "lng", "longitude", "lons"},
    "latitude": {"lat", "latitude", "lats"},
    "height": {"height", "elevation", "elev", "altitude", "alt", "z", "upward"},
    "id": {
        "id",
        "name",
        "code",
        "label",
        "site",
        "station",
        "well",
        "borehole",
        "sample",
        "obsnme",
    },
}
_NOT_A_POSITION = {"sd", "std", "err", "error", "sigma", "var", "velocity", "grad", "min", "max"}


def is_table(value: object) -> TypeGuard[DataFrame]:
    """Whether this is a DataFrame, without importing pandas to find out."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def source_of(table: Any) -> str:
    """How to name the table in a message."""
    return str(table.attrs.get("source", "The table"))


def place_of(table: Any, row: int, column: Any) -> str:
    """How to name one cell in a message."""
    word = "line" if table.index.name == "line" else "row"
    return f"{source_of(table)}, {word} {table.index[row]}, column {str(column)!r}"


def words_of(name: Any) -> list[str]:
    """The lower-case words of a column's name."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def columns_for(table: Any, role: str) -> list[Any]:
    """The columns whose names fit a role best: whole names before names that hold the word."""
    named = [(name, words_of(name)) for name in table.columns]
    whole = [name for name, _ in named if str(name).strip().lower() in _WORDS[role]]
    return whole or [
        name
        for name, words in named
        if _WORDS[role].intersection(words) and not _NOT_A_POSITION.intersection(words)
    ]


def column_named(table: Any, wanted: Any) -> Any:
    """The table's column of this name, ignoring case if it has none of exactly this name."""
    if not isinstance(wanted, Hashable):
        raise InputError(f"A column is given by its name, not by {wanted!r}.")
    names = list(table.columns)
    found = [name for name in names if name == wanted] or [
        name for name in names if str(name).strip().lower() == str(wanted).strip().lower()
    ]
    if len(found) > 1:
        raise InputError(f"{source_of(table)} has several columns {wanted!r}. Rename all but one.")
    if not found:
        advice = nearest(str(wanted), [str(name) for name in names])
        raise InputError(f"{source_of(table)} has no column {wanted!r}. {advice}")
    return found[0]


def numbers_in(table: Any, wanted: Any, *, allow_missing: bool = False) -> Array:
    """One column as floats. The first cell that is no number is named in an error."""
    import pandas as pd

    name = column_named(table, wanted)
    cells = table[name]
    if cells.dtype.kind in "cmM":
        raise InputError(f"{source_of(table)}: column {name!r} does not hold real numbers.")
    values: Array = np.array(pd.to_numeric(cells, errors="coerce").astype(float))
    for row in np.flatnonzero(~np.isfinite(values)):
        cell = cells.iloc[row]
        if not (pd.isna(cell) or str(cell).strip().lower() in MISSING):
            raise InputError(
                f"{place_of(table, int(row), name)}: {str(cell)!r} is not a finite number. Write "
                "it in plain digits, with one decimal mark and no thousands separator."
            )
        if not allow_missing:
            raise InputError(
                f"{place_of(table, int(row), name)}: the value is missing. Fill it in or remove "
                "the row."
            )
    return values


def _pairs(table: Any, first: str, second: str) -> list[tuple[Any, Any]]:
    pairs = [
        (a, b) for a in columns_for(table, first) for b in columns_for(table, second) if a != b
    ]
    # R names its row-number column X, which must not compete with x beside y.
    alike = [(a, b) for a, b in pairs if str(a).isupper() == str(b).isupper()]
    return alike or pairs


def coordinate_columns(
    table: Any, x: Any = None, y: Any = None, *, prefer_degrees: bool = False
) -> tuple[list[Any], bool]:
    """The horizontal coordinate columns, and whether their names say longitude and latitude."""
    if x is not None or y is not None:
        names = [column_named(table, name) for name in (x, y) if name is not None]
        if x is None or len(set(names)) < len(names):
            raise InputError("Name two different columns as x and y, or x alone for a line.")
        words = [set(words_of(name)) for name in names]
        if len(names) == 2 and words[0] & _WORDS["latitude"] and words[1] & _WORDS["longitude"]:
            raise InputError(
                f"{source_of(table)}: x is {x!r} and y is {y!r}, so the axes are swapped. "
                "Longitude is x, and latitude is y."
            )
        return names, len(names) == 2 and bool(
            words[0] & _WORDS["longitude"] and words[1] & _WORDS["latitude"]
        )
    planar, degrees = _pairs(table, "x", "y"), _pairs(table, "longitude", "latitude")
    pairs = (degrees or planar) if prefer_degrees else (planar or degrees)
    if len(pairs) == 1:
        return [column_named(table, name) for name in pairs[0]], pairs is degrees
    if len(table.columns) == 1 and columns_for(table, "x"):
        return list(table.columns), False
    names = list(dict.fromkeys(name for pair in pairs for name in pair)) or list(table.columns)
    cause = "several columns could be the coordinates" if pairs else "no coordinate columns found"
    raise InputError(
        f"{source_of(table)}: {cause} among {', '.join(repr(str(n)) for n in names[:20])}. Name "
        "them with --x and --y (x= and y= in Python), or with --columns if there is no header."
    )


def is_id_name(name: Any) -> bool:
    """Whether a column is named like an id."""
    return bool(_WORDS["id"].intersection(words_of(name)[-1:]))


def id_column(table: Any) -> Any:
    """The first column that is named like an id and tells all rows apart, or None."""
    if "id" in table.attrs:
        return table.attrs["id"]
    like = [name for name in table.columns if is_id_name(name)]
    for name in sorted(like, key=lambda name: str(name).lower() != "id"):
        counts_rows = name == "row name" and str(table[name].iloc[0]).isdigit()
        if table[name].ndim == 1 and table[name].is_unique and not counts_rows:
            return name
    return None
