"""Read a table of sites from text, a spreadsheet or a map layer."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur import boundary
from oedsur.arrays import blocks
from oedsur.errors import InputError, LimitError
from oedsur.hints import (
    DataFrame,
)
from oedsur.io import binary, layout, source
from oedsur.io.cells import from_records, typed
from oedsur.io.large_tables import read_regular
from oedsur.io.layers import read_points
from oedsur.io.layout import Record
from oedsur.io.source import PathLike
from oedsur.scalars import as_names

log = logging.getLogger(__name__)

MAX_ROWS = 20_000_000
MAP_LAYERS = (".geojson", ".json", ".shp", ".gpkg", ".gpx")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_LARGE_BYTES = 1_000_000


@boundary.entry
def read_table(path: PathLike, *, columns: Sequence[str] | None = None) -> DataFrame:
    """Read a table as people save it, into a DataFrame that `Points` and `Problem` take.

    CSV, TSV and whitespace-separated text may be compressed, and in any usual encoding and dialect.
    xlsx, GeoJSON, GPX, Shapefile and GeoPackage are read too. The index holds the line numbers.
    Ids stay text, with their leading zeros.

    Args:
        path: The file.
        columns: Names for the columns of a file that has no header.
    """
    return typed(read_cells(path, as_names(columns, "columns") or None))


def read_cells(path: PathLike, columns: Sequence[str] | None = None) -> DataFrame:
    """As `read_table`, but a small text file's cells all stay text, as they were written."""
    kind = source.kind_of(path)
    if kind in MAP_LAYERS:
        table = read_points(path)
    elif kind == ".npy":
        table = _from_array(path, columns)
    elif kind in (".xlsx", ".xlsm", ".xls", ".ods"):
        table = from_records(sheet_records(path), str(path), columns, ",")
    else:
        table = read_text_table(path, columns)
    table.attrs["source"] = str(path)
    if len(table) > 1 and table.index.name == "line":
        for cell in table.iloc[-1, :2]:
            if str(cell).lower().rstrip(":") in _SUMMARIES:
                raise InputError(
                    f"{path}, line {table.index[-1]}: the row {cell!r} looks like a sum of the "
                    "others. Remove it, or rename it if it is a site."
                )
    return table


def _from_array(path: PathLike, columns: Sequence[str] | None) -> Any:
    import pandas as pd

    array = np.asarray(binary.read_array(path))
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
    with boundary.reading(path, "an xlsx workbook"), warnings.catch_warnings():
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


def read_text_table(path: PathLike, columns: Sequence[str] | None = None) -> DataFrame:
    """A table of text, whatever its extension."""
    data, name = source.read_utf8(path), str(path)
    raw = np.frombuffer(data, dtype=np.uint8)
    lines = sum(int(np.count_nonzero(raw[part] == 10)) for part in blocks(len(raw), 1, 1 << 18))
    if lines > MAX_ROWS:
        raise LimitError(f"{name} has {lines:,} lines, and the limit is {MAX_ROWS:,}. Use a part.")
    delimiter, declared = layout.find_delimiter(data, name)
    if len(data) > _LARGE_BYTES:
        table = read_regular(data, lines, name, delimiter, declared, columns)
        if table is not None:
            return table
    rows = [row for row in layout.records(data.decode(), delimiter, name) if row[0] > declared]
    return from_records(rows, name, columns, delimiter)
