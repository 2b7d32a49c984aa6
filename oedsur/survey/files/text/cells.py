"""Turn rows of text cells into a table: its column names, decimal marks and numbers."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs

from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.columns import MISSING, PART_OF_NAME, WORDS, holds_ids, is_plain_id_name, misfit
from oedsur.survey.files.text.layout import Header, Row, find_header, units_by_column
from oedsur.survey.files.text.numerals import is_comment, is_number, make_plain

log = logging.getLogger(__name__)

# Spellings that a number would lose: +31, 007, a code of many digits, or one such as 12E3.
_LABEL = re.compile(r"\+|-?0\d|\d{16}$|\d+E\d+$")


def header_of(rows: list[Row], name: str, columns: Sequence[str] | None, delimiter: str) -> Header:
    """The table's header, with the names in `columns` if given. R's row names get a blank name."""
    header = find_header(rows[:300], name, expected=columns is None)
    if columns is not None:
        if header.names is not None:
            log.warning("%s: its header %s is replaced by the given names", name, header.names)
        return attrs.evolve(header, names=[column.strip() for column in columns])
    if (names := header.names) is None:
        return header
    widths = {len(cells) for _, cells in rows[header.skip : header.skip + 300]}
    body = [cells for _, cells in rows[header.skip :]]
    firsts = [cells[0] for cells in body]
    row_names = len(set(firsts)) == len(firsts) and (
        firsts == [str(k + 1) for k in range(len(firsts))]
        or not (any(map(is_number, firsts)) or is_plain_id_name(names[0]))
    )
    if widths == {len(names) + 1} and any(cells[-1] for cells in body):
        # R writes no name for its column of row names.
        if row_names:
            return attrs.evolve(header, names=["", *names])
        if delimiter != ",":
            raise InputError(
                f"{name}: the header has {len(names)} names, and each row {len(names) + 1} cells. "
                f"Name every column, in the file or with {option('columns', ...)}."
            )
    return header


def names_in(header: Header, rows: list[Row]) -> list[str]:
    """The header's names, or one for each column of a table that has none."""
    if header.names is not None:
        return header.names
    body = [cells for _, cells in rows[header.skip : header.skip + 300]]
    widths = Counter(map(len, body))
    width = max(widths, key=widths.__getitem__, default=0)
    # A delimiter at the end of each line makes no column.
    names = [f"column {index + 1}" for index in range(width)]
    return [*names[:-1], ""] if width > 1 and not any(cells[-1] for cells in body) else names


def from_records(rows: list[Row], header: Header, name: str, delimiter: str) -> Any:
    """A DataFrame of text, with plain numbers, from a file's rows."""
    import pandas as pd

    names = names_in(header, rows)
    body = [row for row in rows[header.skip :] if not _holds_no_data(row[1], len(names))]
    marked = [line for line, cells in body if is_comment(cells[0])]
    if 0 < len(marked) < len(body):
        raise InputError(
            f"{name}, line {marked[0]} starts with # as a comment does, but is a whole row. If it "
            "is a comment, delete the line. If it is data, delete the #."
        )
    named = max((index + 1 for index, column in enumerate(names) if column), default=0)
    for line, cells in body:
        if any(cells[len(names) :]) or len(cells) < named:
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells, where the table has {len(names)} "
                f"columns ({', '.join(names[:8])}). Give each row one cell per column. Put quotes "
                "round any cell that holds the delimiter, even as a decimal comma."
            )
    found = {}
    for index, column in enumerate(unique_names(names, name)):
        cells = [row[index] if index < len(row) else "" for _, row in body]
        if names[index] or any(cells):
            found[column] = cells
    make_plain(found, [line for line, _ in body], name, delimiter)
    table = pd.DataFrame(found, pd.Index([line for line, _ in body], name="line"), dtype=object)
    if header.names is None:
        table.attrs["headerless"] = True
        if len(found) < len(names):
            log.warning("%s: each line ends in an empty cell, which is ignored.", name)
    if header.units:
        table.attrs["units"] = units_by_column(header.units, unique_names(names, name), found, name)
    return table


def _holds_no_data(cells: list[str], width: int) -> bool:
    return is_comment(cells[0]) and (len(cells) != width or not any(map(is_number, cells)))


def unique_names(names: list[str], name: str) -> list[str]:
    """The names, with one for each column that has none. A laboratory's Q or RL after each analyte
    is named for that analyte, as in "Lead Q". Other repeated names are refused."""
    filled = [n or ("row name" if not i else f"column {i + 1}") for i, n in enumerate(names)]
    counts, analyte = Counter(filled), None
    for at, column in enumerate(filled):
        if counts[column] == 1:
            analyte = column
        elif analyte and re.fullmatch(r"(?i)q|qual(ifier)?s?\.?|rl|mdl|units?", column):
            if any(misfit(analyte, role) <= PART_OF_NAME for role in WORDS):
                break  # After a coordinate or an id, each qualifier may precede its analyte.
            filled[at] = f"{analyte} {column}"
    for column, count in Counter(filled).items():
        if count > 1:
            raise InputError(f"{name} has {count} columns named {column!r}. Rename all but one.")
    return filled


def text_columns(table: Any) -> list[Any]:
    """The columns that hold words, ids or labels. A table keeps them in ``attrs["text"]``, since a
    few of its rows, such as those of a plan, may no longer show it."""
    known = [*table.attrs.get("text", ()), table.attrs.get("id")]
    return [
        name
        for name, cells in table.items()
        if cells.dtype.kind == "O"
        and (name in known or holds_ids(name, cells) or not _are_numbers(cells.tolist()))
    ]


def _are_numbers(cells: list[Any]) -> bool:
    """Whether cells of text can become numbers with nothing lost."""

    def fits(cell: Any) -> bool:
        return isinstance(cell, str) and (_is_plain_number(cell) or cell.lower() in MISSING)

    if not (all(map(fits, cells[:1])) and all(map(fits, distinct := set(map(str, cells))))):
        return False
    given = {re.sub(r"(?<=\d)\.0$", "", cell) for cell in distinct if cell.lower() not in MISSING}
    # 1.1 beside 1.10 are two labels, unless the column is a quantity, as -2 or 1.05 would show.
    merges = len(set(map(float, given))) < len(given)
    return bool(given) and (not merges or any(re.search(r"^-|\.0\d", cell) for cell in given))


def typed(table: Any) -> Any:
    """The table with each text column of plain numbers turned into numbers."""
    import pandas as pd

    table, text = table.copy(deep=False), text_columns(table)
    for position, (name, column) in enumerate(list(table.items())):
        if column.dtype.kind == "O" and name not in text:
            cells = list(map(str, column.tolist()))
            given = [cell for cell in set(cells) if cell.lower() not in MISSING]
            whole = all(cell.lstrip("-").isdigit() for cell in given)
            values = list(map({cell: (int if whole else float)(cell) for cell in given}.get, cells))
            dtype = float if not whole else "Int64" if None in values else "int64"
            table.isetitem(position, pd.array(values, dtype=dtype))
    return table


def composed(table: Any) -> Any:
    """The table with its names and text in one Unicode form (NFC), so that an accent is one
    character however it was typed."""

    def normal(cell: Any) -> Any:
        return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else cell

    table = table.rename(columns=normal)
    for position in (k for k, dtype in enumerate(table.dtypes) if dtype.kind == "O"):
        table.isetitem(position, table.iloc[:, position].map(normal))
    return table


def _is_plain_number(cell: str) -> bool:
    return cell.isascii() and is_number(cell) and not (_LABEL.match(cell) or set(cell) & set(",dD"))
