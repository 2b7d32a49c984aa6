"""The rows of an xlsx workbook."""

from __future__ import annotations

import bisect
import datetime
import io
import logging
import operator
import re
import unicodedata
import warnings
from typing import Any
from xml.etree import ElementTree

from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.columns import LIMIT_SIGN
from oedsur.survey.filenames import PathLike, reading
from oedsur.survey.files import source
from oedsur.survey.files.text.layout import Row
from oedsur.survey.files.text.numerals import StoredNumber, is_numeric

log = logging.getLogger(__name__)

_Rows = dict[int, list[str]]
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge, "<>": operator.ne}


def sheet_records(path: PathLike) -> list[Row]:
    """The rows of the sheet that ``file:sheet`` names; else of the only sheet with data."""
    from openpyxl.reader.excel import ExcelReader

    if filenames.kind_of(path) in (".xls", ".ods"):
        raise InputError(f"{path}: this spreadsheet format is not read. Save it as .xlsx or .csv.")
    file, wanted = filenames.existing(path), filenames.part_of(path)
    with reading(path, "an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source.check_archive(file)
        reader = ExcelReader(file, read_only=True, data_only=True)
        with reader.archive as archive:
            reader.read()
            book = reader.wb
            if wanted is None:
                title, rows = _with_data(book, path)
            else:
                title = filenames.part_named(file, wanted, book.sheetnames, "sheet")
                rows = _sheet_rows(book[title])
            members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            _complete(rows, archive.read(members[title]), book, path)
    width = max(map(len, rows.values()), default=0)
    start = min(
        (next(i for i, c in enumerate(cells) if c) for cells in rows.values() if any(cells)),
        default=0,
    )
    return [(line, (cells + [""] * (width - len(cells)))[start:]) for line, cells in rows.items()]


def _with_data(book: Any, path: PathLike) -> tuple[str, _Rows]:
    found = {s.title: _sheet_rows(s) for s in book.worksheets if s.sheet_state == "visible"}
    tables = [
        title
        for title, rows in found.items()
        if any(sum(map(is_numeric, cells)) > 1 for cells in rows.values())
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path} has data in the sheets {', '.join(tables)}. Name one, as in {path}:{tables[0]}"
        )
    title = tables[0] if tables else book.active.title
    return title, found.get(title, {})


def _sheet_rows(sheet: Any) -> _Rows:
    sheet.reset_dimensions()
    rows = ((n, list(map(_cell_text, row))) for n, row in enumerate(sheet.iter_rows(), 1))
    return {line: cells for line, cells in rows if any(cells)}


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if type(value) in (int, float):
        if sign := _limit_sign(cell.number_format or "", value):
            return f"{sign}{value}"
        # A label such as 1.10 is stored as 1.1, and only its format keeps the zero.
        fixed = re.fullmatch(r"0\.(0+)", cell.number_format or "")
        shown = f"{value:.{len(fixed[1])}f}" if fixed else str(value)
        return StoredNumber(shown if float(shown) == value else value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())


def _limit_sign(number_format: str, value: float) -> str:
    """The < or > that a format such as ``"<"0.0`` or ``0.0" U"`` gives a number, or "". Of a
    format's sections, the first applies whose condition holds, as in ``[<6]"<"0.0;0.0``."""
    if not re.search("[<>≤≥U]|ND", number_format):
        return ""
    for section in number_format.split(";"):
        test = re.search(r"\[(<=?|>=?|=|<>)(-?\d*\.?\d+)\]", section)
        if not test or _COMPARISONS[test[1]](value, float(test[2])):
            shown = re.sub(r'\[.*?\]|[_*].|["\\ ]', "", section)
            # A section with no digit outside quotes shows a fixed text, and hides the true value.
            if not re.search("[0#?]|General", re.sub(r'".*?"|\[.*?\]', "", section)):
                return ""
            sign = LIMIT_SIGN.match(shown)
            return sign[0] if sign else "<" * bool(re.search("[0#?l](UJ?|ND)$", shown))
    return ""


def _complete(rows: _Rows, xml: bytes, book: Any, path: PathLike) -> None:
    """Add what openpyxl leaves out when it streams a sheet: merged cells, and formulas that were
    never worked out. Both are found in the sheet's `xml`. Such a formula stands as its text, so
    that it is refused wherever it is used."""
    from openpyxl.utils.cell import range_boundaries

    merged, formulas = _merges_and_formulas(xml)
    # A library that writes formulas saves no value or a 0, and sets fullCalcOnLoad.
    blank = {None, "0"} if {value for _, value in formulas.values()} <= {None, "0"} else {None}
    asks = getattr(book.calculation, "fullCalcOnLoad", False)
    unsaved = {
        cell: text for cell, (text, v) in formulas.items() if v in (blank if asks else {None})
    }
    for cell, text in unsaved.items():
        column, line = range_boundaries(cell)[:2]
        _put(rows.setdefault(line, []), column - 1, f"={text}")
    if unsaved:
        log.warning(
            "%s: %d formulas, the first in %s, have no saved value. If they are needed, open the "
            "workbook in a spreadsheet program and save it.",
            *(path, len(unsaved), next(iter(unsaved))),
        )
    lines = sorted(rows)
    for line in lines:
        rows[line] = rows.pop(line)
    for left, top, _, bottom in map(range_boundaries, merged):
        value = "".join(rows.get(top, [])[left - 1 : left])
        for line in lines[bisect.bisect(lines, top) : bisect.bisect(lines, bottom)]:
            _put(rows[line], left - 1, value)


def _put(cells: list[str], index: int, text: str) -> None:
    cells += [""] * (index + 1 - len(cells))
    cells[index] = text


def _merges_and_formulas(xml: bytes) -> tuple[list[str], dict[str, tuple[str, str | None]]]:
    """The merged ranges; and by cell, each formula with its saved value."""
    merged: list[str] = []
    formulas: dict[str, tuple[str, str | None]] = {}
    if not re.search(rb"<(\w+:)?(mergeCell|f)[ >/]", xml):
        return merged, formulas
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(element.attrib["ref"])
        elif tag == "c" and (text := element.findtext("{*}f")) is not None and element.get("r"):
            value = element.findtext("{*}v") or ("" if element.get("t") == "str" else None)
            formulas[element.attrib["r"]] = text or "...", value
        elif tag == "row":
            element.clear()
    return merged, formulas
