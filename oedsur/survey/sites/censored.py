"""Readings beyond a limit of detection, which a laboratory reports as ``<0.4`` or ``>5000``.

Such a *censored* reading says on which side of the limit the value lies, and nothing more. It is
held as its limit, with a side: -1 for below, +1 for above, and 0 for an ordinary reading.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.support import no_data
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.sites import labels

# A comma before three digits may separate thousands, so <1,000 is no number.
_NUMBER = re.compile(r"[-+]?(?![1-9]\d{0,2},\d{3}$)(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A qualifier that says "not detected", perhaps among other letters, as in "U*" or "J, U".
_CODE = re.compile(rf"(\w[ ,;]+)*({columns.UNDETECTED.pattern})(\W+\w)*\W*", re.IGNORECASE)
# The words that name a column of qualifiers.
_QUALIFIERS = {"flag", "flags", "q", "qual", "qualifier", "qualifiers", "remark", "remarks", "rmk"}
_QUALIFIERS |= {"note", "notes", "comment", "comments", "sign", "prefix", "operator"}
# The names of columns of yes and no, in which yes means a limit, and in which it means a value.
_IF_LIMIT = re.compile(r"\b((non?|not|un) ?detect(s|ed|ion)?|nd|bdl|below (detection|lo[dq]))\b")
_IF_VALUE = re.compile(r"\bdetect(s|ed|ion)?\b")
_ANSWERS = dict.fromkeys(["y", "yes", "t", "true", "1"], True)
_ANSWERS |= dict.fromkeys(["n", "no", "f", "false", "0"], False)
# The last words of columns of numbers that stand among readings: a laboratory's, and a plan's.
_NO_READINGS = {"limit", "lod", "loq", "dl", "mdl", "rl", "pql", "dilution", "sd", "uncertainty"}
_NO_READINGS |= {"index", "rank", "gain", "loss", "count", "visit", "day", "year"}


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
            if (found := cls.of(given.to_numpy())).sides is None:
                return cls(given)
            return found.each(lambda x: type(given)(x, index=given.index, name=given.name))
        is_text = getattr(getattr(given, "dtype", None), "kind", "f") in "OUT"
        if not (is_text or isinstance(given, list | tuple)):
            return cls(given)
        try:
            cells = np.array(given, dtype=object)
        except ValueError:  # Rows of different shapes are refused where the numbers are read.
            return cls(given)
        if not any(isinstance(cell, str) for cell in cells.flat):
            return cls(given)
        numbers = np.vectorize(_number, otypes=[object])(cells)
        sides = _sides(cells.ravel()).reshape(cells.shape)
        return cls(numbers, sides) if sides.any() else cls(given)

    @classmethod
    def in_table(cls, table: Any, wanted: Any, *, allow_missing: bool = False) -> Censored:
        """Read one column, as two Series."""
        import pandas as pd

        sides, name = sides_in(table, wanted), columns.column_named(table, wanted)
        if sides.any():
            _check_stated(table, name, sides)
        numbers = columns.measurements_in(
            table, wanted, allow_missing=allow_missing, parse=limit_of
        )
        return cls(
            pd.Series(numbers, table.index, name=name),
            pd.Series(sides, table.index, name=name) if sides.any() else None,
        )

    def each(self, change: Callable[[Any], Any]) -> Censored:
        """The readings, with their numbers and their sides rearranged alike."""
        return Censored(change(self.numbers), None if self.sides is None else change(self.sides))


def _check_stated(table: Any, name: Any, sides: Array) -> None:
    """Refuse a censored reading that would be taken as missing, or whose limit is only a 0."""
    numbers = columns.numbers_in(table, name, allow_missing=True, parse=limit_of)
    place = functools.partial(columns.place_of, table, column=name)
    is_code = no_data.coded(numbers, place, table.attrs.get("no_data")) & (sides != 0)
    if is_code.any():
        raise InputError(
            f"{place(int(is_code.argmax()))}: the limit {numbers[is_code][0]:.10g} looks like a "
            f"code for no data. Write the true limit. {no_data.if_meant()}"
        )
    is_zero = (numbers == 0) & (_sides(table[name]) == 0) & ~(numbers < 0).any()
    if (lacking := (np.isnan(numbers) | is_zero) & (sides != 0)).any():
        raise InputError(
            f"{place(int(lacking.argmax()))}: the reading is marked as beyond a limit of "
            "detection, but that limit is not given. Write it there, as in <0.4. To leave such "
            "readings out would bias the result."
        )


def limit_of(cell: str) -> float | None:
    """The number in a cell such as ``<0.4``, ``<0,4`` or ``0.4 U``; None for any other cell."""
    if qualified := columns.QUALIFIED.fullmatch(cell.strip()):
        return float(qualified[1].replace(",", "."))
    if not (sign := columns.LIMIT_SIGN.match(cell)):
        return None
    number = unicodedata.normalize("NFKC", cell[sign.end() :]).strip().replace("\u2212", "-")
    return float(number.replace(",", ".")) if _NUMBER.fullmatch(number) else None


def _side(text: str) -> float:
    sign = columns.LIMIT_SIGN.match(text)
    if not sign:
        return -1.0 if columns.QUALIFIED.fullmatch(text.strip()) else 0.0
    return -1.0 if sign["below"] else 1.0


def _sides(cells: Any) -> Array:
    limits = (x if isinstance(x, str) and limit_of(x) is not None else "" for x in cells)
    return np.array([_side(cell) if cell else 0.0 for cell in limits])


def _number(cell: Any) -> Any:
    """A cell from a list or an array, with a limit as its number and a blank as NaN."""
    text = str(cell)
    if (limit := limit_of(text)) is not None:
        return limit
    if text.strip().lower() in columns.NO_NUMBER:
        return np.nan
    if isinstance(cell, str) and (_side(text) or columns.UNDETECTED.search(text)):
        raise InputError(f"The reading {text!r} is not a number. {columns.advice_on(text)}.")
    return cell


def sides_in(table: Any, wanted: Any) -> Array:
    """The side of each reading in a column. It may also be told by a column of qualifiers."""
    name = columns.column_named(table, wanted)
    own = _sides(table[name])
    found: list[Array] = []
    for other in table.columns:
        answered = _answered(other, table[other])
        told = _qualified(other, table[other]) if answered is None else answered
        if not told[own == 0].any() or name not in (owners := _owners(table, other)):
            continue
        is_read = ~table[name].map(labels.text).str.lower().isin(columns.NO_NUMBER).to_numpy()
        if (unclear := np.isnan(told) & is_read & (own == 0)).any():
            raise InputError(
                f"{columns.place_of(table, int(unclear.argmax()), other)}: this does not say "
                f"whether {name!r} is a value, or below a limit of detection. Write each limit as "
                "in <0.4, and remove that column."
            )
        told = np.nan_to_num(told)
        if len(owners) > 1 or (found and (found[0] != told)[own == 0].any()):
            raise InputError(
                f"{columns.source_of(table)}: the column {other!r} marks limits of detection, and "
                f"it is not clear whether they are those of {name!r}. Name each such column after "
                f"its readings, as in '{name} flag', or write each limit as in <0.4."
            )
        found.append(told)
    return np.where(own == 0, found[0], own) if found else own


def _answered(name: Any, column: Any) -> Array | None:
    """The sides that a column of yes and no gives, such as ``detect_flag`` or ``non_detect``; None
    for any other column. A side is NaN where the column leaves it open."""
    words = " ".join(columns.words_of(name))
    yes_is_limit, is_censored = bool(_IF_LIMIT.search(words)), "censored" in words.split()
    if column.ndim > 1 or not (yes_is_limit or is_censored or _IF_VALUE.search(words)):
        return None
    cells = [labels.text(cell).lower().removesuffix(".0") for cell in column]
    if not (given := set(cells) - columns.MISSING) or not given <= _ANSWERS.keys():
        return None
    # "Censored" does not say on which side. A blank is a value only if no cell marks one.
    limit = np.nan if is_censored else -1.0
    sides = {x: limit if _ANSWERS[x] == (yes_is_limit or is_censored) else 0.0 for x in given}
    blank = np.nan if 0 in sides.values() else 0.0
    return np.array([sides.get(cell, blank) for cell in cells])


def _qualified(name: Any, column: Any) -> Array:
    """The side that each cell of a column gives to a reading in another column.

    A bare sign counts in any column of words. A code such as U, ND or <LOD counts only in a column
    that is named as one of qualifiers. Other codes, such as J for an estimate, mark no limit.
    """
    if column.ndim > 1 or column.dtype.kind not in "OU" or _holds_numbers(column):
        return np.zeros(len(column))
    cells, words = list(map(str, column)), columns.words_of(name)
    has_codes = any(word in _QUALIFIERS or _IF_VALUE.fullmatch(word) for word in words)

    def side(text: str) -> float:
        if sign := columns.LIMIT_SIGN.match(text):
            rest = text[sign.end() :].strip()
            is_limit = re.fullmatch("[A-Za-z]{2,4}", rest) or _NUMBER.fullmatch(rest)
            return _side(text) if not rest or (has_codes and is_limit) else 0.0
        return -1.0 if has_codes and _CODE.fullmatch(text.strip()) else 0.0

    return np.array(list(map({text: side(text) for text in set(cells)}.get, cells)), float)


def _holds_numbers(column: Any) -> bool:
    """Whether most of the first filled cells are numbers or limits."""
    cells = [x for x in map(str, column.iloc[:200]) if x.strip().lower() not in columns.MISSING]
    numbers = sum(bool(_NUMBER.fullmatch(x)) or limit_of(x) is not None for x in cells)
    return 2 * numbers > len(cells)


def _owners(table: Any, qualifiers: Any) -> list[Any]:
    """The columns that a column of `qualifiers` may be about: the one that it is named after, as
    ``lead_flag`` is, or else the nearest column of readings on each side."""

    def words(name: Any) -> set[str]:
        bare = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", columns.split(str(name))[0])
        return set(re.findall(r"[^\W_]+", bare.lower()))

    def may_be_readings(name: Any) -> bool:
        is_place = any(columns.misfit(name, role) < columns.PART_OF_NAME for role in columns.WORDS)
        is_other = is_place or not _NO_READINGS.isdisjoint(columns.words_of(name)[-1:])
        return not is_other and table[name].ndim == 1 and _holds_numbers(table[name])

    names = list(table.columns)
    named = [x for x in names if set() < words(x) < words(qualifiers)]
    if named := [x for x in named if not words(x) <= _QUALIFIERS]:
        return [max(named, key=lambda name: len(words(name)))]
    at = names.index(qualifiers)
    nearest = (next(filter(may_be_readings, x), None) for x in (names[:at][::-1], names[at + 1 :]))
    return [name for name in nearest if name is not None]
