"""Readings beyond a limit of detection, which a laboratory reports as ``<0.4`` or ``>5000``.

Such a *censored* reading says on which side of the limit the value lies, and nothing more. It is
held as its limit, with a side: -1 for below, +1 for above, and 0 for an ordinary reading.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.sites import labels

_SIDES = {"<": -1.0, "≤": -1.0, ">": 1.0, "≥": 1.0}
_LIMIT = re.compile(r"'?\s*([<≤>≥])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


@attrs.frozen(eq=False)
class Censored:
    """Readings, with each limit as a plain number.

    Attributes:
        numbers: The readings, in the form in which they were given.
        sides: Their sides, in the same form; None if no reading is censored.
    """

    numbers: Any
    sides: Any = None

    @classmethod
    def of(cls, given: Any, table: Any = None) -> Censored:
        """Read a list, an array, a Series, or the name of a column of the `table`."""
        if isinstance(given, Censored):
            return given
        if isinstance(given, str):
            has_limits = columns.has_column(table, given) and sides_in(table, given).any()
            return cls.in_table(table, given) if has_limits else cls(given)
        if labels.is_series(given):
            found = cls.of(given.to_numpy())
            if found.sides is None:
                return cls(given)
            like = {"index": given.index, "name": given.name}
            return cls(type(given)(found.numbers, **like), type(given)(found.sides, **like))
        is_text = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
        if not (is_text or isinstance(given, list | tuple)):
            return cls(given)
        cells = np.array(given, dtype=object)
        if not (sides := _sides(cells.ravel()).reshape(cells.shape)).any():
            return cls(given)
        cells[sides != 0] = list(map(limit_of, cells[sides != 0]))
        return cls(cells, sides)

    @classmethod
    def in_table(cls, table: Any, wanted: Any, *, allow_missing: bool = False) -> Censored:
        """Read one column, as two Series."""
        import pandas as pd

        numbers = columns.measurements_in(
            table, wanted, allow_missing=allow_missing, parse=limit_of
        )
        sides, name = sides_in(table, wanted), columns.column_named(table, wanted)
        return cls(
            pd.Series(numbers, table.index, name=name),
            pd.Series(sides, table.index, name=name) if sides.any() else None,
        )

    def each(self, change: Callable[[Any], Any]) -> Censored:
        """The readings, with their numbers and their sides rearranged alike."""
        return Censored(change(self.numbers), None if self.sides is None else change(self.sides))


def limit_of(cell: str) -> float | None:
    """The number in a cell such as ``<0.4``; None for any other cell."""
    return float(match[2]) if (match := _LIMIT.fullmatch(cell)) else None


def _sides(cells: Any) -> Array:
    matches = (_LIMIT.fullmatch(cell) if isinstance(cell, str) else None for cell in cells)
    return np.array([_SIDES[match[1]] if match else 0.0 for match in matches])


def sides_in(table: Any, wanted: Any) -> Array:
    """The side of each reading in a column. Its sign may also stand in a column of its own."""
    name = columns.column_named(table, wanted)
    if (own := _sides(table[name])).any() or (signs := _column_of_signs(table, name)) is None:
        return own
    return np.array([_SIDES.get(str(cell).strip()[:1], 0.0) for cell in table[signs]])


def _column_of_signs(table: Any, name: Any) -> Any:
    """The column that holds only the signs of the readings in column `name`, or None.

    It is named after the readings, as ``lead_flag`` is, or else it stands beside them. Between two
    columns of numbers, it belongs to the one that follows it, as when the two are read together.
    """
    names = list(table.columns)
    signs = [each for at, each in enumerate(names) if _holds_signs(table.iloc[:, at])]
    words = {each: columns.words_of(columns.split(str(each))[0]) for each in names}

    def owner(sign: Any) -> Any:
        named = [x for x in names if x not in signs and words[x] and {*words[x]} < {*words[sign]}]
        at = names.index(sign)
        beside = [*names[at + 1 : at + 2], *names[max(at - 1, 0) : at]]
        return next(iter(named or [x for x in beside if table[x].dtype.kind in "iuf"]), None)

    if len(found := [sign for sign in signs if owner(sign) == name]) > 1:
        raise InputError(
            f"{columns.source_of(table)}: the columns {found[0]!r} and {found[1]!r} could both "
            f"hold the signs of {name!r}. Write each sign with its number, as in <0.4."
        )
    return next(iter(found), None)


def _holds_signs(column: Any) -> bool:
    if column.dtype.kind != "O":
        return False
    cells = {str(cell).strip().lower() for cell in column.dropna().tolist()} - columns.MISSING
    return bool(cells - {"="}) and {cell.rstrip("=") for cell in cells} <= {"", *_SIDES}
