"""The rows of an xlsx workbook."""

from __future__ import annotations

import logging
import re
import warnings
from typing import Any

from oedsur import boundary
from oedsur.errors import InputError
from oedsur.io import source
from oedsur.io.layout import Record
from oedsur.io.numerals import is_number
from oedsur.io.source import PathLike

log = logging.getLogger(__name__)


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
    tables = [t for t, rows in found.items() if sum(sum(map(is_number, c)) > 1 for _, c in rows)]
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
