"""Find a table's header, among the titles and comments above its data."""

from __future__ import annotations

from collections import Counter

import attrs

from oedsur.domains.columns import MISSING
from oedsur.errors import InputError
from oedsur.io.layout import Record
from oedsur.io.numerals import is_number


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


@attrs.frozen
class Header:
    """The columns' names, or None, and how many rows come before the data."""

    names: list[str] | None
    skip: int


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row holds mostly numbers, or at least two as a table of sites does."""
    numbers = sum(map(is_number, cells))
    return not cells[0].startswith("#") and (numbers >= min(2, width) or 2 * numbers >= width)


def find_header(rows: list[Record], name: str) -> Header:
    """The header is the row just above the data. Titles and comments above it are passed over."""
    if not rows:
        raise InputError(f"{name} is empty. It needs one row for each site.")
    width = max(Counter(len(c) for _, c in rows).items(), key=lambda item: (item[1], item[0]))[0]
    numeric = [index for index, (_, cells) in enumerate(rows) if _is_data(cells, width)]
    # A title can hold numbers too, but a full row of names below it gives it away.
    first = next((i for i in numeric if not _is_title(rows, i, width)), None)
    above = list(range(len(rows) if first is None else first))
    wide = [index for index in above if _filled(rows[index][1]) >= min(2, width)]
    if first is None:
        index = wide[0] if wide else 0
        return Header(rows[index][1], index + 1)
    fitting = [index for index in wide if len(rows[index][1]) >= width - 1] or wide
    named = [index for index in fitting if _is_names(rows[index][1])]
    if not named:
        if _counts_columns(rows[first][1]):
            return Header(rows[first][1], first + 1)
        return Header(
            None, fitting[0] if fitting and not rows[fitting[0]][1][0].startswith("#") else first
        )
    fullest = max(_filled(rows[index][1]) for index in named)
    plain = [i for i in named if not rows[i][1][0].startswith("#")]
    # Of several full rows the first is the header; one below it is a row whose numbers are missing.
    index = next((i for i in plain if _filled(rows[i][1]) == fullest), named[-1])
    names = list(rows[index][1])
    if names[0].startswith("#"):
        names[0] = names[0].lstrip("# ")
        names = names[1:] if not names[0] and len(names) > width else names
    return Header(names, index + 1)


def _is_names(cells: list[str]) -> bool:
    words = [cell for cell in cells if cell.lower() not in MISSING and not is_number(cell)]
    return len(words) > sum(map(is_number, cells))


def _is_title(rows: list[Record], index: int, width: int) -> bool:
    short = _filled(rows[index][1]) < width - 1 or len(rows[index][1]) != width
    below = [cells for _, cells in rows[index + 1 : index + 6]]
    return short and any(
        _filled(c) >= max(width - 1, 2) and not any(map(is_number, c)) for c in below
    )


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is pandas' header for columns without names, beside its index."""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
