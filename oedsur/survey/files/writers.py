"""Encode a table as CSV, TSV or xlsx. Text is escaped, so that it is never run as a formula."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import re
from typing import Any

from oedsur.support.errors import LimitError
from oedsur.survey.files import seals
from oedsur.survey.files.text.cells import typed
from oedsur.survey.files.text.numerals import is_number

TABLE_FORMATS = (".csv", ".tsv", ".xlsx")
_XLSX_ROWS = 1_048_575
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def for_xml(text: str) -> str:
    """Text without the characters that no XML may hold."""
    return _NOT_XML.sub("\ufffd", text)


def _value(cell: Any) -> Any:
    """A cell as None, a bool, a finite number or text."""
    cell = cell.item() if hasattr(cell, "item") and getattr(cell, "ndim", 0) == 0 else cell
    if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
        return None
    if isinstance(cell, bool | int | float | str):
        return cell
    return None if str(cell) in ("<NA>", "NaT") else str(cell)


def cells_by_row(table: Any) -> list[list[Any]]:
    """The table's cells as plain values."""
    columns = [map(_value, table.iloc[:, k].tolist()) for k in range(table.shape[1])]
    return [list(row) for row in zip(*columns, strict=True)]


def _defused(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and len(cell) > 1 and cell[0] in "=+-@\t\r"
    return f"'{cell}" if risky and not is_number(cell) else cell


def table_bytes(table: Any, suffix: str) -> bytes:
    """A table as .csv, .tsv or .xlsx."""
    if suffix == ".xlsx":
        return _xlsx(typed(table) if table.index.name == "line" else table)
    rows = [list(map(str, table.columns)), *cells_by_row(table)]
    rows = [list(map(_defused, row)) for row in rows]
    _make_room_for_checksum(rows)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",", lineterminator="\r\n")
    writer.writerows(rows)
    return text.getvalue().encode(errors="replace")


def _make_room_for_checksum(rows: list[list[Any]]) -> None:
    """Reserve digits for the checksum in the table's last nonzero float, or add a column for it.

    The columns up to a plan's `index` hold the user's data, and are not changed. See `seals`.
    """
    for column in reversed(range(len(rows[0]))):
        if rows[0][column].endswith("index"):
            break
        for row in reversed(rows):
            if isinstance(row[column], float) and row[column]:
                row[column] = seals.with_room(row[column])
                return
    for row in rows:
        row.append(seals.SPARE_COLUMN if row is rows[0] else None)


def _xlsx(table: Any) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(table) > _XLSX_ROWS:
        raise LimitError(f"A sheet holds {_XLSX_ROWS:,} rows, not {len(table):,}. Write .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("oedsur")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, for_xml(value))
        text.data_type = "s"
        return text

    content = io.BytesIO()
    try:
        for row in [list(map(str, table.columns)), *cells_by_row(table)]:
            sheet.append([cell(value) for value in row])
        book.save(content)
    except Exception as error:
        # openpyxl writes a sheet to a temporary file, and would fail again as it is collected.
        with contextlib.suppress(Exception):
            sheet.close()
        if isinstance(error, OSError) or type(error).__name__ == "SerialisationError":
            raise LimitError(
                f"A .xlsx file cannot be written ({error}). Make room in the folder for "
                "temporary files, or write .csv."
            ) from None
        raise
    return content.getvalue()
