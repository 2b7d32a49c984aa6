"""Cut a text table into rows and cells, at whichever delimiter it has."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from oedsur.support.errors import InputError
from oedsur.survey.files.text.numerals import is_comment, is_numeric

Row = tuple[int, list[str]]
WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_SAMPLE_LINES = 300
_SAMPLE_RECORDS = 100


def records(text: str, delimiter: str, name: str) -> Iterator[Row]:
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
    return any(sum(map(is_numeric, line.split(delimiter))) >= 2 for line in lines)


def _fit(rows: list[Row]) -> tuple[float, float]:
    """How well a delimiter fits: the share of rows with the commonest width, and of number
    cells."""
    rows = [row for row in rows if not is_comment(row[1][0])] or rows
    width, count = max(
        Counter(len(c) for _, c in rows).items(), key=lambda item: (item[1], item[0])
    )
    wide = [cells for _, cells in rows if len(cells) > 1]
    if width == 1:
        if len(wide) < 2:
            return 0.0, 0.0
        width, count = Counter(map(len, wide)).most_common(1)[0]
    numbers = sum(is_numeric(cell) for cells in wide for cell in cells) / sum(map(len, wide))
    return (count / len(rows) if numbers else 0.01), numbers


def find_delimiter(data: bytes, name: str) -> tuple[str, int]:
    """The delimiter, and the number of the `sep=` line that declares it, or 0."""
    sample = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES)).decode()
    if declared := re.match(r'(\s*)"?sep=(.|\\t)"?[;,\t]*\n', sample, re.IGNORECASE):
        return declared[2].replace("\\t", "\t"), declared[1].count("\n") + 1
    fits: dict[str, tuple[float, float]] = {}
    failure = None
    for delimiter in _DELIMITERS:
        rows: list[Row] = []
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
