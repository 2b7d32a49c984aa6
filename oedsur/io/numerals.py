"""Numbers as people write them."""

from __future__ import annotations

import re

from oedsur.domains.columns import MISSING, is_id_name
from oedsur.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_POINT_NUMBER = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell.replace("\u2212", "-")) is not None


def use_decimal_points(
    found: dict[str, list[str]], lines: list[int], name: str, delimiter: str
) -> None:
    """Rewrite decimal commas. Where a mark could as well separate thousands, the cell stays as it
    is, so that it is refused if it is ever used as a number."""
    numeric = {
        column: cells
        for column, cells in found.items()
        if not is_id_name(column) and all(c.lower() in MISSING or is_number(c) for c in cells)
    }
    commas = [c for cells in numeric.values() for c in cells if _COMMA_NUMBER.fullmatch(c)]
    points = [c for cells in numeric.values() for c in cells if _POINT_NUMBER.fullmatch(c)]
    sure_comma = any(not _MAYBE_THOUSANDS.fullmatch(cell) for cell in commas)
    decimal_comma = sure_comma or (delimiter == ";" and not points)
    for column, cells in numeric.items():
        dotted = [cell for cell in cells if _POINT_NUMBER.fullmatch(cell)]
        if sure_comma and dotted and all(map(_MAYBE_THOUSANDS.fullmatch, dotted)):
            raise InputError(
                f"{name}, line {lines[cells.index(dotted[0])]}, column {column!r}: "
                f"{dotted[0]!r} is "
                "ambiguous beside decimal commas. Save the numbers without thousands separators."
            )
        found[column] = [_plain(cell, decimal_comma and not dotted) for cell in cells]
    for column, cells in found.items():
        if column not in numeric and decimal_comma and commas and not is_id_name(column):
            found[column] = [_plain(c, True) if is_number(c) else c for c in cells]


def _plain(cell: str, decimal_comma: bool) -> str:
    if not is_number(cell):
        return cell
    cell = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", cell.replace("\u2212", "-"))
    return cell.replace(",", ".") if decimal_comma else cell
