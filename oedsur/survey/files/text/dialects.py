"""Formats that are a plain table but for their first lines. Each is known by its content.

A dialect rewrites a file as a plain table and keeps every line's number, so that errors point at
the right place and large files take the fast path.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.support.errors import InputError
from oedsur.survey.columns import names_coordinates
from oedsur.survey.files.text.layout import is_unit, units_by_column
from oedsur.survey.files.text.numerals import is_number

_LINE_MARK = rb"[ \t]*(line|tie|trend|base|test|random|special)[ \t]+(\S+)[ \t]*"
_XYZ_NO_DATA = re.compile(rb"^(?:[ \t]*/.*|" + _LINE_MARK + rb")$", re.MULTILINE | re.IGNORECASE)
_RDB_HEAD = re.compile(
    rb"((?:#.*\n|\n)*)(.*\t.*\n)\d*[snd](?:\t\d*[snd])+[ \t]*(?=\n|$)", re.IGNORECASE
)
_RDB_TYPES = re.compile(rb"\n\d+[snd](?:\t\d+[snd])+[ \t]*\n", re.IGNORECASE)


@attrs.frozen
class _Plain:
    """A plain table's text, its `delimiter` if that is known, and what is left to do once it is
    read."""

    data: bytes
    delimiter: str | None = None
    finish: Callable[[Any], None] = lambda table: None


def as_plain(data: bytes, name: str) -> _Plain:
    """The file as a plain table. If it is in none of the dialects, `data` is kept unchanged."""
    return _rdb(data, name) or _geo_eas(data) or _xyz(data) or _Plain(data)


def _cells(line: bytes) -> list[str]:
    return line.decode().replace(",", " ").split()


def _header(names: list[str], row: bytes) -> tuple[bytes, str]:
    """A line of names with the delimiter of a row of data, and that delimiter."""
    delimiter = "," if b"," in row and row.count(b",") + 1 == len(names) else " "
    quoted = ('"' + name.replace('"', '""') + '"' for name in names)
    return delimiter.join(quoted).encode(), delimiter


def _rdb(data: bytes, name: str) -> _Plain | None:
    """USGS's RDB: comments, names between tabs, and a line of widths and types such as ``15s``."""
    match = _RDB_HEAD.match(data)
    if match is None or not re.search(rb"\d", match[0][match.end(2) :]):
        return None

    if again := _RDB_TYPES.search(data, match.end()):
        line = data.count(b"\n", 0, again.start()) + 1
        raise InputError(
            f"{name}, line {line}: the header is repeated, as in a download of several sites. "
            "Check that each site has the same columns, and delete all headers but the first."
        )

    def finish(table: Any) -> None:
        if "site_no" in table.columns and table["site_no"].is_unique:
            table["site_no"], table.attrs["id"] = table["site_no"].astype(str), "site_no"
        # The table also has lat_va and long_va, in the form DDMMSS, which must not be used.
        if {"dec_long_va", "dec_lat_va"} <= set(table.columns):
            table.attrs |= {"coordinates": ("dec_long_va", "dec_lat_va"), "crs": None}

    return _Plain(b"\n" * match[1].count(b"\n") + match[2] + data[match.end() :], "\t", finish)


def _geo_eas(data: bytes) -> _Plain | None:
    """Geo-EAS and GSLIB: a title, the number of columns, and then one name per line."""
    file = io.BytesIO(data)
    file.readline()
    if not (counted := re.match(rb'\s*"?([1-9]\d{0,3})\b(?![.,]\d)', file.readline())):
        return None
    count, names = int(counted[1]), []
    for _ in range(count):
        names.append(file.readline().decode().strip().strip(",;"))
        if not re.match(r"\W*\d*[^\W\d]", names[-1]) or is_number(names[-1].split()[0]):
            return None
    start = file.tell()
    row = next((line for line in file if line.strip()), b"")
    cells = next((c for c in (_cells(row), row.decode().split()) if len(c) == count), [])
    if not cells or 2 * sum(map(is_number, cells)) < count:
        return None
    # A unit or a remark may follow a name, after a wide gap.
    short, _, rest = zip(*(re.sub(r"\s{2,}", "\t", n).partition("\t") for n in names), strict=True)
    names = list(short) if len(set(short)) == count else names
    header, delimiter = _header(names, row)
    units = [text.strip() if is_unit(text.strip()) else "" for text in rest]
    return _Plain(
        b"\n" * (count + 1) + header + b"\n" + data[start:],
        delimiter,
        lambda table: table.attrs.update(units=units_by_column(units, list(table), {}, "")),
    )


def _xyz(data: bytes) -> _Plain | None:
    """Geosoft's XYZ: comments after a slash, one of which names the columns; lines such as ``Line
    10`` and ``Tie 20`` above their rows; and a star for no data."""
    above = []
    for row in io.BytesIO(data):
        if row.strip() and not _XYZ_NO_DATA.match(row):
            break
        above.append(row)
    else:
        return None
    if not b"".join(above).strip() or sum(is_number(c) or c == "*" for c in _cells(row)) < 2:
        return None
    body, starts, marks = _xyz_rows(data)
    if b"*" in body:
        body = re.sub(rb"(?<![^\s,])\*(?![^\s,])", b"NA", body)

    def finish(table: Any) -> None:
        if units:
            table.attrs["units"] = units_by_column(units, list(table), {}, "")
        if marks and len(table) and "line" not in map(str.lower, table.columns):
            names = _line_names(marks)
            # `typed` would make numbers of them, but one row at a time.
            whole = starts[0] < table.index.min() and all(
                re.fullmatch(r"0|[1-9]\d{0,9}", n) for n in names
            )
            labels = (
                np.array([0, *map(int, names)]) if whole else np.array(["", *names], dtype=object)
            )
            table["line"] = labels[np.searchsorted(starts, table.index)]

    names, units = _xyz_names(above, (len(_cells(row)), len(row.split())))
    header, delimiter = _header(names, row) if names else (b"", None)
    return _Plain(header + body.lstrip(b" \t"), delimiter, finish)


def _xyz_rows(data: bytes) -> tuple[bytes, list[int], list[tuple[str, str]]]:
    """The text with its comments and marks blanked; and the marks' lines, kinds and numbers."""
    parts, starts, marks, at, line = [], [], [], 0, 0
    data = b"\n" + data
    for found in re.finditer(rb"\n[ \t]*[/A-Za-z].*", data):
        if match := _XYZ_NO_DATA.match(found[0][1:]):
            parts.append(data[at : found.start() + 1])
            line, at = line + parts[-1].count(b"\n"), found.end()
            if match[1]:
                starts.append(line)
                marks.append((match[1].decode().capitalize(), match[2].decode()))
    return b"".join([*parts, data[at:]])[1:], starts, marks


def _xyz_names(above: list[bytes], widths: tuple[int, int]) -> tuple[list[str], list[str]]:
    """The columns' names, and any units below them. Of the comments with a word for each column,
    the names are the one that has coordinates, else one that is underlined, else the last."""
    marked = [line.strip() for line in above if line.strip().startswith(b"/")]
    comments = [_cells(line.lstrip(b"/")) for line in marked]
    fitting = [
        (names_coordinates(cells), bool(re.fullmatch("[=-]+", "".join(below))), index, cells)
        for index, (cells, below) in enumerate(zip(comments, [*comments[1:], []], strict=False))
        if len(cells) in widths and all(re.search(r"[^\W\d]", cell) for cell in cells)
    ]
    *_, index, names = max(fitting, default=(0, []))
    below = (cells for cells in comments[index + 1 :] if len(cells) == len(names))
    return names, next((cells for cells in below if 2 * sum(map(is_unit, cells)) > len(cells)), [])


def _line_names(marks: list[tuple[str, str]]) -> list[str]:
    """Each line's number, with its kind if a line and a tie share one."""
    numbers = [number for _, number in marks]
    return numbers if len(set(numbers)) == len(set(marks)) else list(map(" ".join, marks))
