"""Check a grid that is written as text. GDAL reads any word as 0, and ignores spare numbers."""

from __future__ import annotations

import re
from pathlib import Path

from oedsur.errors import InputError

_HEADER = re.compile(
    rb"DSAA(\s+\S+){8}|(\s*(ncols|nrows|[xy]llc\w+|cellsize|d[xy]|nodata_value)\s+\S+)+", re.I
)
_NUMBER = rb"(?:[-+]?(?:(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:e[-+]?\d++)?|nan|inf)|null)"
_NUMBERS = re.compile(rb"(?:\s*+" + _NUMBER + rb"(?!\S))*+\s*+", re.I)


def check_numbers(file: Path, count: int) -> None:
    """Refuse a file unless exactly `count` numbers follow its header."""
    text = file.read_bytes().rstrip(b"\x1a")
    start = header.end() if (header := _HEADER.match(text)) else 0
    numbers = _NUMBERS.match(text, start)
    assert numbers is not None
    if (end := numbers.end()) < len(text):
        word, line = text[end : end + 30].split()[0], text.count(b"\n", 0, end) + 1
        raise InputError(
            f"{file}, line {line}: {word.decode(errors='replace')!r} is not a number. Write a "
            "number, or the grid's code for no data."
        )
    if (found := sum(len(line.split()) for line in text[start:].splitlines())) != count:
        raise InputError(
            f"{file}: its header promises {count:,} cells, and {found:,} numbers follow. Export "
            "it again."
        )
