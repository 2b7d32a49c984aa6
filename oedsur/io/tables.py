"""Read a table of sites from text, a spreadsheet or a map layer."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.arrays import blocks
from oedsur.domains.columns import MISSING, is_id_name
from oedsur.errors import InputError, LimitError
from oedsur.io import layout, source
from oedsur.io.layout import Record
from oedsur.io.source import PathLike

log = logging.getLogger(__name__)

MAX_ROWS = 20_000_000
MAP_LAYERS = (".geojson", ".json", ".shp", ".gpkg", ".gpx")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_LARGE_BYTES = 1_000_000
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_POINT_NUMBER = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_PADDED = re.compile(r"\+|-?0\d|\d{16}$")


def read_table(path: PathLike, *, columns: Sequence[str] | None = None) -> Any:
    """Read a table as people save it, into a DataFrame that `Points` and `Problem` take.

    CSV, TSV and whitespace-separated text may be compressed, and in any usual encoding and dialect.
    xlsx, GeoJSON, GPX, Shapefile and GeoPackage are read too. The index holds the line numbers.
    Ids stay text, with their leading zeros.

    Args:
        path: The file.
        columns: Names for the columns of a file that has no header.
    """
    return typed(read_cells(path, columns))


def read_cells(path: PathLike, columns: Sequence[str] | None = None) -> Any:
    """As `read_table`, but a small text file's cells all stay text, as they were written."""
    kind = source.kind_of(path)
    if kind in MAP_LAYERS:
        from oedsur.io.layers import read_points

        table = read_points(path)
    elif kind == ".npy":
        table = _from_array(path, columns)
    elif kind in (".xlsx", ".xlsm", ".xls", ".ods"):
        table = from_records(sheet_records(path), str(path), columns, ",")
    else:
        table = _from_text(source.read_utf8(path), str(path), columns)
    table.attrs["source"] = str(path)
    if len(table) > 1 and table.index.name == "line":
        for cell in table.iloc[-1, :2]:
            if str(cell).lower().rstrip(":") in _SUMMARIES:
                raise InputError(
                    f"{path}, line {table.index[-1]}: the row {cell!r} looks like a sum of the "
                    "others. Remove it, or rename it if it is a site."
                )
    return table


def typed(table: Any) -> Any:
    """The table with each text column of plain numbers turned into numbers. Ids stay text."""
    import pandas as pd

    table = table.copy()
    for position, name in enumerate(table.columns):
        cells = table.iloc[:, position]
        if (
            cells.dtype.kind != "O"
            or is_id_name(name)
            or not all(isinstance(c, str) for c in cells)
        ):
            continue
        given = [cell for cell in cells if cell.lower() not in MISSING]
        if given and all(_is_plain_number(cell) for cell in given):
            whole = all(cell.lstrip("-").isdigit() for cell in given)
            values = [None if c.lower() in MISSING else (int if whole else float)(c) for c in cells]
            dtype = float if not whole else "int64" if len(given) == len(cells) else "Int64"
            table.isetitem(position, pd.array(values, dtype=dtype))
    return table


def _is_plain_number(cell: str) -> bool:
    return (
        cell.isascii()
        and layout.is_number(cell)
        and not (_PADDED.match(cell) or set(cell) & set(",dD"))
    )


def _from_array(path: PathLike, columns: Sequence[str] | None) -> Any:
    import pandas as pd

    from oedsur.io.matrices import read_matrix

    array = np.asarray(read_matrix(path))
    array = array[:, None] if array.ndim == 1 else array
    names = list(columns or "xyz"[: array.shape[-1]])
    if array.ndim != 2 or len(names) != array.shape[1]:
        raise InputError(
            f"{path}: an array of shape {array.shape} needs --columns, a name for each."
        )
    table = pd.DataFrame(array, columns=names)
    table.attrs["height"] = "z" if not columns and "z" in names else None
    return table


def sheet_records(path: PathLike) -> list[Record]:
    """The rows of a workbook's only sheet with data, or of its active one."""
    import openpyxl

    if source.kind_of(path) in (".xls", ".ods"):
        raise InputError(f"{path}: this spreadsheet format is not read. Save it as .xlsx or .csv.")
    source.existing(path)
    with source.damage_reported(path, "an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source.check_archive(path)
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        try:
            found = {s.title: _sheet_rows(s) for s in book.worksheets if s.sheet_state == "visible"}
            active = book.active.title
        finally:
            book.close()
    tables = [
        t for t, rows in found.items() if sum(sum(map(layout.is_number, c)) > 1 for _, c in rows)
    ]
    title = active if active in tables or not tables else tables[0]
    if len(tables) > 1:
        log.warning("%s has several sheets with data; %r is read", path, title)
    rows = found.get(title, [])
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _sheet_rows(sheet: Any) -> list[Record]:
    sheet.reset_dimensions()
    rows = ((n, list(map(_cell_text, row))) for n, row in enumerate(sheet.iter_rows(), 1))
    return [(line, cells) for line, cells in rows if any(cells)]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).strip()


def _from_text(data: bytes, name: str, columns: Sequence[str] | None) -> Any:
    raw = np.frombuffer(data, dtype=np.uint8)
    lines = sum(int(np.count_nonzero(raw[part] == 10)) for part in blocks(len(raw), 1, 1 << 18))
    if lines > MAX_ROWS:
        raise LimitError(f"{name} has {lines:,} lines, and the limit is {MAX_ROWS:,}. Use a part.")
    delimiter, declared = layout.find_delimiter(data, name)
    if len(data) > _LARGE_BYTES:
        from oedsur.io.large_tables import read_regular

        table = read_regular(data, lines, name, delimiter, declared, columns)
        if table is not None:
            return table
    rows = [row for row in layout.records(data.decode(), delimiter, name) if row[0] > declared]
    return from_records(rows, name, columns, delimiter)


def column_names(
    rows: list[Record], name: str, columns: Sequence[str] | None, delimiter: str
) -> tuple[list[str], int]:
    """The names of all columns, and the number of rows before the data."""
    header = layout.find_header(rows[:300], name)
    widths = Counter(len(cells) for _, cells in rows[header.skip : header.skip + 300])
    width = widths.most_common(1)[0][0] if widths else 0
    if columns is not None and header.names is not None:
        log.warning("%s: its header %s is replaced by the given names", name, header.names)
    names = header.names if columns is None else [str(column).strip() for column in columns]
    if names is None:
        return [f"column {index + 1}" for index in range(width)], header.skip
    body = [cells for _, cells in rows[header.skip :]]
    firsts = [cells[0] for cells in body]
    row_names = len(set(firsts)) == len(firsts) and (
        firsts == [str(k + 1) for k in range(len(firsts))]
        or not any(map(layout.is_number, firsts))
        # Between commas, whole numbers could as well be the first half of a decimal comma.
        or (delimiter != "," and all(map(str.isdigit, firsts)))
    )
    if (
        columns is None
        and set(widths) == {len(names) + 1}
        and row_names
        and any(c[-1] for c in body)
    ):
        # R writes no name for its column of row names.
        names = ["", *names]
    return names, header.skip


def from_records(
    rows: list[Record], name: str, columns: Sequence[str] | None, delimiter: str
) -> Any:
    """A DataFrame of text, with decimal points, from a file's rows."""
    import pandas as pd

    names, skip = column_names(rows, name, columns, delimiter)
    body = [row for row in rows[skip:] if not _is_comment(row[1], len(names))]
    named = max((index + 1 for index, column in enumerate(names) if column), default=0)
    for line, cells in body:
        if any(cells[len(names) :]) or len(cells) < named:
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells, where the table has "
                f"{len(names)} columns "
                f"({', '.join(names[:8])}). Give each row one cell a column, and quote any cell "
                "that holds the delimiter, a decimal comma too."
            )
    found = {}
    for index, column in enumerate(unique_names(names, name)):
        cells = [row[index] if index < len(row) else "" for _, row in body]
        if names[index] or any(cells):
            found[column] = cells
    _use_decimal_points(found, [line for line, _ in body], name, delimiter)
    return pd.DataFrame(
        found, index=pd.Index([line for line, _ in body], name="line"), dtype=object
    )


def _is_comment(cells: list[str], width: int) -> bool:
    return cells[0].startswith("#") and (
        len(cells) != width or not any(map(layout.is_number, cells))
    )


def unique_names(names: list[str], name: str) -> list[str]:
    """The names, with one for each column that has none. Repeated names are refused."""
    filled = [n or ("row name" if not i else f"column {i + 1}") for i, n in enumerate(names)]
    for column, count in Counter(filled).items():
        if count > 1:
            raise InputError(f"{name} has {count} columns named {column!r}. Rename all but one.")
    return filled


def _use_decimal_points(
    found: dict[str, list[str]], lines: list[int], name: str, delimiter: str
) -> None:
    """Rewrite decimal commas. Where a mark could as well separate thousands, the cell stays as it
    is, so that it is refused if it is ever used as a number."""
    numeric = {
        column: cells
        for column, cells in found.items()
        if not is_id_name(column)
        and all(c.lower() in MISSING or layout.is_number(c) for c in cells)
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
            found[column] = [_plain(c, True) if layout.is_number(c) else c for c in cells]


def _plain(cell: str, decimal_comma: bool) -> str:
    if not layout.is_number(cell):
        return cell
    cell = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", cell.replace("\u2212", "-"))
    return cell.replace(",", ".") if decimal_comma else cell
