"""Read a matrix from a file of any format.

Arrays and PEST's matrices are taken as they are. In a table, some columns may hold row names, row
numbers or remarks, and most of this module separates those from the columns of the unknowns. If a
column could be either, the table is refused with a message that says how to make it clear.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.hints import SparseMatrix
from oedsur.support.no_data import coded, if_meant
from oedsur.survey import columns, filenames
from oedsur.survey.columns import MISSING
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import binary, tables
from oedsur.survey.files.pest.matrices import is_pest_matrix, read_covariance, read_named
from oedsur.survey.files.text.numerals import is_numeric
from oedsur.survey.hints import DaskArray, DataFrame
from oedsur.survey.sites.long_tables import LongTable
from oedsur.survey.sites.sample_tables import counts_samples, starts_like_a_header

log = logging.getLogger(__name__)

_REMARKS = re.compile(r"(remark|note|comment|description)s?", re.IGNORECASE)
#: The names under which programs write a column that counts the rows.
ROW_NUMBERS = re.compile(r"row|index|idx|level_0|unnamed: 0|n[or]\.?", re.IGNORECASE)
# A table's first column may also be named for what each row is.
_FIRST_COLUMN_NUMBERS = re.compile(
    ROW_NUMBERS.pattern + "|row name|obs(ervation)?|run|sensor|candidate|#", re.IGNORECASE
)
_DATE_OR_TIME = re.compile(r"(\d+([-/.])\w+\2\d+|\d{4}-\d\d|\d\d?:\d\d)([ T:][-+\d:. AMPZ]+)?")
# What a damaged number starts with, such as <0.1, 1.2 m, #DIV/0! or a formula.
_NEARLY_NUMBER = re.compile(r"[-+<>.,#=\d]|inf|true$|false$", re.IGNORECASE)


@boundary.entry
def read_matrix(
    path: PathLike, *, name: str | None = None, no_data: float | str | None = None
) -> Array | SparseMatrix | DaskArray | DataFrame:
    """Read a matrix from a file, for `Problem.from_matrix`.

    The type of the result depends on the format:

    - .npy: an array, which is memory-mapped if it is large.
    - .npz, .mat, .mtx: an array or a scipy.sparse matrix, whichever the file holds.
    - .zarr: a Dask array.
    - PEST's matrices (such as .jco, .jcb and .cov) and .unc files: a DataFrame with PEST's names.
    - Text, .xlsx and Parquet: a DataFrame, labelled with any row and column names in the file.

    Args:
        path: The file.
        name: The array or sheet to read, if the file holds several. ``"file.npz:name"`` does the
            same.
        no_data: Common codes for missing data, such as -9999, are refused in a table. Give the
            number that marks missing data if it is another code, or "none" if every number is real
            data.

    Examples:
        The rows are candidates, and the columns are unknowns:

        >>> import numpy as np
        >>> import oedsur as od
        >>> lines = ["id,recharge,storage", "W1,0.5,0.1", "W2,2.5,1.5", "W3,0.2,0.4"]
        >>> np.savetxt("jacobian.csv", lines, fmt="%s")
        >>> matrix = od.read_matrix("jacobian.csv")
        >>> matrix.index.tolist(), matrix.columns.tolist()
        (['W1', 'W2', 'W3'], ['recharge', 'storage'])
        >>> od.design(od.Problem.from_matrix(matrix), n=1).labels
        ['W2']
    """
    marker = columns.as_marker(no_data)
    return _read(path, name, lambda table: _as_matrix(table, marker))


def read_samples(path: PathLike, station: str | None = None, value: str | None = None) -> Any:
    """Like `read_matrix`, but without checking the first row and column, or codes for no data.

    `Problem.from_samples` checks those, since it knows the sites. A blank cell is NaN. A
    long table, with one row per reading, keeps all of its cells. `station` names its column of
    stations, if that has no usual name, and `value` its column of values.
    """

    def from_table(table: Any) -> Any:
        if station and columns.has_column(table, station):
            table.attrs["id"] = columns.column_named(table, station)
        is_long = LongTable.of(table, value=value)
        return table if is_long else _numbers_of(table, "none", blanks=True)

    return _read(path, None, from_table)


def read_distances(path: PathLike) -> Any:
    """Like `read_matrix`, but with no codes for no data, and with ``inf`` for a blocked leg."""
    return _read(path, None, lambda table: _numbers_of(table, "none", infinite=True))


def _read(
    path: PathLike, name: str | None, from_table: Callable[[Any], Any]
) -> Array | SparseMatrix | DaskArray | DataFrame:
    found = filenames.existing(path)
    kind, name = filenames.kind_of(found), filenames.part_of(path) if name is None else str(name)
    if kind == ".unc":
        return read_covariance(found).to_frame()
    if kind in (".jco", ".jcb", ".bin") or (kind in (".cov", ".mat") and is_pest_matrix(found)):
        return read_named(found).to_frame()
    if kind in binary.READERS:
        return binary.read_array(found, name)
    return from_table(tables.read_cells(path if name is None else f"{found}:{name}"))


def _as_matrix(table: Any, no_data: float | str | None) -> DataFrame:
    """The table's numbers. It is refused if its first row may be a header, or first column ids."""
    matrix = _numbers_of(table, no_data)
    if table.attrs.get("headerless") and starts_like_a_header(matrix.to_numpy()):
        raise InputError(
            f"{columns.source_of(table)}, line {table.index[0]}: the first row "
            f"({', '.join(f'{value:g}' for value in matrix.iloc[0, :3])}) may be a header or data. "
            "If it is a header, start its names with a letter; if not, put names above it."
        )
    if matrix.shape[1] > 1 and not _is_no_unknown(table, table.columns[0]):
        _ask_about_first_column(table, matrix.to_numpy())
    if list(matrix.columns) == list(map(str, range(matrix.shape[1]))):
        matrix.columns = range(matrix.shape[1])
    return matrix


def _numbers_of(
    table: Any, no_data: float | str | None, *, infinite: bool = False, blanks: bool = False
) -> DataFrame:
    """The table's numbers, labelled if it names its rows or columns. A code for no data is refused,
    and so are ``inf`` and an empty cell, unless there may be `infinite` numbers or `blanks`."""
    import pandas as pd

    who = columns.source_of(table)
    if not len(table):
        raise InputError(f"{who} has no rows of numbers.")
    if infinite:
        blocked = table.isin([np.inf, "inf", "Inf", "INF", "Infinity"])
        table = table.astype(object).mask(blocked, "0")
    labels = {
        name: [str(cell) for cell in table[name]]
        for name in table.columns
        if _is_no_unknown(table, name)
    }
    names = [name for name in table.columns if name not in labels]
    if not names:
        raise InputError(f"{who} has no columns of numbers.")
    cells = table[names].to_numpy()
    values = np.array(pd.to_numeric(cells.ravel(), errors="coerce"), float).reshape(cells.shape)
    for at in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        values[:, at] = columns.numbers_in(
            table[[names[at]]], names[at], allow_missing=blanks, skippable=False
        )
    if infinite:
        values[blocked[names].to_numpy()] = np.inf
    elif len(names) > 1:
        _refuse_codes(table, names, values, no_data)
    headed = not table.attrs.get("headerless")
    return pd.DataFrame(values, _row_names(table, labels), names if headed else None)


def _is_no_unknown(table: Any, name: str) -> bool:
    """Whether a column holds names, times, row numbers or remarks, and so is not an unknown."""
    first = name == table.columns[0]
    if table[name].dtype.kind in "mM":
        return True
    if table[name].dtype.kind == "O":
        cells = [cell for cell in map(str, table[name]) if cell.lower() not in MISSING]
        words = [cell for cell in cells if not is_numeric(cell)]
        if _REMARKS.fullmatch(name) and (words or not cells):
            return True
        if (words == cells and counts_samples(name)) or (
            cells and all(map(_DATE_OR_TIME.fullmatch, cells))
        ):
            return True
        if 2 * len(words) > len(table) and (first or columns.is_id_name(name)):
            return True
        if words:
            plain = first and columns.is_plain_id_name(name)
            return plain or (words == cells and not all(map(_NEARLY_NUMBER.match, words)))
    return _numbers_the_rows(table, name, first)


def _numbers_the_rows(table: Any, name: str, first: bool) -> bool:
    """Whether a numeric column holds ids, judging by its name and values. If unclear, refuse."""
    if name == "row name" or columns.words_of(name)[-1:] in (["id"], ["name"]):
        return True
    if not (first and (columns.is_id_name(name) or _FIRST_COLUMN_NUMBERS.fullmatch(name))):
        return False
    values = columns.numbers_in(table, name, skippable=False)
    like_ids = not (values % 1).any() and values.min() >= 0 and len(set(values)) == len(values)
    plain = columns.is_plain_id_name(name)
    if _FIRST_COLUMN_NUMBERS.fullmatch(name) or like_ids == plain:
        return bool(like_ids)
    raise InputError(
        f"{columns.source_of(table)}: the first column, {name!r}, could be the rows' ids or one of "
        "the unknowns. If it is ids, rename it 'id'; if not, put a column of ids before it."
    )


def _row_names(table: Any, labels: dict[str, list[str]]) -> Any:
    """The column that looks most like row names, or None. Other text is ignored with a warning."""
    import pandas as pd

    counts = [[str(k + start) for k in range(len(table))] for start in (0, 1)]
    told = {name: cells for name, cells in labels.items() if any(cells) and cells not in counts}
    fitting = [
        name
        for name, cells in told.items()
        if not _REMARKS.fullmatch(name)
        and (name == table.columns[0] or (all(cells) and len(set(cells)) == len(cells)))
    ]
    chosen = max(fitting, key=columns.is_id_name, default=None)
    if passed := [repr(name) for name in told if name != chosen]:
        who = columns.source_of(table)
        log.warning(
            "%s: the text in %s is not part of the matrix, and is ignored.", who, ", ".join(passed)
        )
    return None if chosen is None else pd.Index(told[chosen], name=chosen)


def _ask_about_first_column(table: Any, values: Array) -> None:
    """Refuse a first column 1, 2, 3, ..., which could be either row numbers or an unknown.

    It is accepted as an unknown if the table has a header and holds only whole numbers.
    """
    column, name = values[:, 0], table.columns[0]
    counts = column[0] % 1 == 0 and (np.diff(column) == 1).all() and not counts_samples(name)
    fractions = (values[:, 1:] % 1).any()
    if counts and len(column) > 3 - fractions and (fractions or table.attrs.get("headerless")):
        raise InputError(
            f"{columns.source_of(table)}: the first column counts the rows, so it could be their "
            "ids or one of the unknowns. If it is ids, give it the header 'id'; if not, put a "
            "column of ids before it."
        )


def _refuse_codes(table: Any, names: list[str], values: Array, no_data: float | str | None) -> None:
    def place(position: int) -> str:
        return columns.place_of(table, position // len(names), names[position % len(names)])

    if (codes := coded(values, place, no_data)).any():
        position = int(codes.argmax())
        raise InputError(
            f"{place(position)}: {values.flat[position]:.10g} is a code for no data. Fill it in or "
            f"remove the row. {if_meant()}"
        )
