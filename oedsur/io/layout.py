"""Work out how a text table is laid out: its delimiter, its header, and what lies above that."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import attrs

from oedsur.domains.columns import MISSING
from oedsur.errors import InputError

Record = tuple[int, list[str]]
WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_SAMPLE_LINES = 300
_SAMPLE_RECORDS = 100


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell.replace("\u2212", "-")) is not None


def records(text: str, delimiter: str, name: str) -> Iterator[Record]:
    """Each row that is not blank, with the number of the line on which it starts."""
    if delimiter == WHITESPACE:
        for line, content in enumerate(text.split("\n"), 1):
            if cells := [q.replace('""', '"') or word for q, word in _WORD.findall(content)]:
                yield line, cells
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num > line and _is_runaway(row, delimiter):
                raise csv.Error("a quoted cell swallows the rows below it")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Look for an unclosed quote.") from None


def _is_runaway(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like whole rows."""
    lines = [line for cell in row for line in cell.split("\n")[1:]]
    return any(sum(map(is_number, line.split(delimiter))) >= 2 for line in lines)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _fit(rows: list[Record]) -> tuple[float, float]:
    """How well a delimiter fits: the share of rows with the commonest width, and of number
    cells."""
    rows = [row for row in rows if not row[1][0].startswith("#")] or rows
    width, count = max(
        Counter(len(c) for _, c in rows).items(), key=lambda item: (item[1], item[0])
    )
    wide = [cells for _, cells in rows if len(cells) > 1]
    if width == 1:
        if len(wide) < 2:
            return 0.0, 0.0
        width, count = Counter(map(len, wide)).most_common(1)[0]
    numbers = sum(is_number(cell) for cells in wide for cell in cells) / sum(map(len, wide))
    return (count / len(rows) if numbers else 0.01), numbers


def find_delimiter(data: bytes, name: str) -> tuple[str, int]:
    """The delimiter, and the number of the `sep=` line that declares it, or 0."""
    sample = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES)).decode()
    if declared := re.match(r'(\s*)"?sep=(.|\\t)"?[;,\t]*\n', sample, re.IGNORECASE):
        return declared[2].replace("\\t", "\t"), declared[1].count("\n") + 1
    fits: dict[str, tuple[float, float]] = {}
    failure = None
    for delimiter in _DELIMITERS:
        rows: list[Record] = []
        try:
            for row in records(sample, delimiter, name):
                rows.append(row)
                if len(rows) == _SAMPLE_RECORDS:
                    break
        except InputError as error:
            failure = failure or error
        if rows and (fit := _fit(rows))[0]:
            # A number that ends in a delimiter is a sign that whitespace is the wrong choice.
            stray = delimiter == WHITESPACE and any(
                re.search(r"\d[,;]$", cell) for _, cells in rows[1:] for cell in cells
            )
            fits[delimiter] = (0.02, 0.0) if stray else fit
    if not fits:
        if failure:
            raise failure
        return ",", 0
    best = max(fit[0] for fit in fits.values())
    close = [delimiter for delimiter, fit in fits.items() if fit[0] >= 0.6 * best]
    if close[0] == "," and WHITESPACE in close and fits[WHITESPACE][1] > fits[","][1]:
        return WHITESPACE, 0
    return close[0], 0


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
