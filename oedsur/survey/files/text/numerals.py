"""Numbers as people write them: with decimal commas, thousands separators or Fortran's D."""

from __future__ import annotations

import re
from collections.abc import Iterable

from oedsur.support.errors import InputError
from oedsur.survey.columns import LIMIT_SIGN, NO_NUMBER, QUALIFIED, holds_ids
from oedsur.survey.geography.coordinates import is_angle

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_DECIMAL = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+([eEdD][-+]?\d+)?") for mark in ".,"}
# One group of three digits may be thousands or decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_GROUPED = re.compile(
    r"[-+\u2212]?[1-9]\d{0,2}(?P<mark>[,.'’ \xa0\u2009\u202f])\d{3}(?:(?P=mark)\d{3})*"
    r"(?:(?!(?P=mark))[.,]\d+)?"
)
# Cells that are meant as numbers but cannot be read: (1.5), 1.5-, $5, or a spreadsheet error.
_IN_ITS_PLACE = re.compile(r"\(\d*[.,]\d+\)|\d*[.,]\d+-|[$€£] ?\d[\d.,]*|#(N/A|[A-Z/0]{3,6}[!?])")
_OTHER = {".": ",", ",": "."}


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number, so its point is a decimal point."""


def _is_ambiguous(cell: str) -> bool:
    return _EITHER.fullmatch(cell) is not None and not isinstance(cell, StoredNumber)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell.replace("\u2212", "-")) is not None


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, in whatever form, even if it cannot be read as one."""
    return (
        is_number(cell)
        or bool(_GROUPED.fullmatch(cell) or _IN_ITS_PLACE.fullmatch(cell))
        or is_angle(cell)
        or is_limit(cell)
    )


def is_limit(cell: str) -> bool:
    """Whether a cell is a limit of detection, such as <0.4, with its number in whatever form."""
    sign = LIMIT_SIGN.match(cell)
    return bool(sign and (is_number(rest := cell[sign.end() :]) or _GROUPED.fullmatch(rest)))


def is_comment(cell: str) -> bool:
    """Whether a row that starts with this cell may be a comment."""
    return cell.startswith("#") and not _IN_ITS_PLACE.fullmatch(cell)


def make_plain(found: dict[str, list[str]], lines: list[int], name: str, delimiter: str) -> None:
    """Rewrite the columns' numbers in plain digits with a decimal point. Where a mark could mean
    two things, the cell stays as it is, so that it is refused if it is ever used as a number.
    The number in a limit such as <0,4 is treated like any other."""
    others = [column for column, cells in found.items() if not holds_ids(column, cells)]
    signs = [
        (column, row, sign[0])
        for column in others
        for row, cell in enumerate(found[column])
        if not cell[:1].isdigit() and (sign := LIMIT_SIGN.match(cell)) and is_limit(cell)
    ]
    for column, row, text in signs:
        found[column][row] = found[column][row].removeprefix(text)
    _rewrite(found, others, lines, name, delimiter)
    for column, row, text in signs:
        found[column][row] = text + found[column][row]


def _rewrite(
    found: dict[str, list[str]], others: list[str], lines: list[int], name: str, delimiter: str
) -> None:
    numeric = {
        column: found[column]
        for column in others
        if all(
            is_number(c)
            or c.lower() in NO_NUMBER
            or _GROUPED.fullmatch(c)
            or QUALIFIED.fullmatch(c)
            for c in found[column]
        )
    }
    separators = _drop_separators(numeric, delimiter)
    every = [cell for cells in numeric.values() for cell in cells]
    commas, points = _decimals(every, ","), _decimals(every, ".")
    sure_comma = not all(map(_is_ambiguous, commas))
    decimal_comma = sure_comma or (delimiter == ";" and not points and "," not in separators)
    for column, cells in numeric.items():
        dotted = _decimals(cells, ".")
        rival = sure_comma or (delimiter == ";" and "." in separators)
        if rival and dotted and all(map(_is_ambiguous, dotted)):
            raise InputError(
                f"{name}, line {lines[cells.index(dotted[0])]}, column {column!r}: {dotted[0]!r} "
                "is ambiguous in a file with decimal commas, where its point may separate "
                "thousands. Save the numbers without thousands separators."
            )
        found[column] = [_plain(cell, decimal_comma and not dotted) for cell in cells]
    for column in others:
        if column not in numeric and decimal_comma and commas:
            found[column] = [_plain(cell, True) for cell in found[column]]


def _decimals(cells: Iterable[str], mark: str) -> list[str]:
    return [cell for cell in cells if mark in cell and _DECIMAL[mark].fullmatch(cell)]


def _surely_decimal(cells: Iterable[str], mark: str) -> bool:
    return any(mark in c and _DECIMAL[mark].fullmatch(c) and not _is_ambiguous(c) for c in cells)


def _drop_separators(numeric: dict[str, list[str]], delimiter: str) -> set[str]:
    """Remove the marks that can only be thousands separators, and return the marks found."""
    own: dict[str, set[str]] = {column: set() for column in numeric}
    ungrouped = set()
    for column, cells in numeric.items():
        if any(re.match(r"[-+]?\d{4}", cell) for cell in cells):
            ungrouped.add(column)
        for row, cell in enumerate(cells):
            if (match := _GROUPED.fullmatch(cell)) and not is_number(cell):
                own[column].add(match["mark"])
                cells[row] = cell.replace(match["mark"], "")
    shown = set().union(*own.values())
    decimal = {m for m in _OTHER if any(_surely_decimal(cells, m) for cells in numeric.values())}
    for column, cells in numeric.items():
        for mark in _OTHER:
            # An ambiguous cell such as 1,234 follows the other cells of its column, or else those
            # of the file. In a comma-separated file, a point is a decimal point, and a comma seldom
            # is.
            used = mark in shown and delimiter != ","
            used = used or (mark == delimiter and (mark in shown or any(map(str.isdigit, cells))))
            by_file = used and decimal == {_OTHER[mark]}
            by_column = mark in own[column] and not _surely_decimal(cells, mark)
            if column not in ungrouped and (by_column or by_file):
                cells[:] = [c.replace(mark, "") if _is_ambiguous(c) else c for c in cells]
    return shown


def _plain(cell: str, decimal_comma: bool) -> str:
    if not is_number(cell):
        return cell
    cell = cell.replace("\u2212", "-")
    cell = cell.replace(",", ".") if decimal_comma else cell
    # A bare 12D3 may be a label, so it stays until it is used as a number.
    return re.sub("[dD]", "e", cell) if re.search(r"\.\d*[dD]|[dD][-+]", cell) else cell
