"""Read a table of sites from text, a spreadsheet or a map layer."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError, LimitError
from oedsur.support.options import option
from oedsur.support.scalars import as_names
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import binary, source
from oedsur.survey.files.layers import is_layer, read_parquet, read_points
from oedsur.survey.files.sheets import sheet_records
from oedsur.survey.files.text import dialects, layout
from oedsur.survey.files.text.cells import from_records, header_of, text_columns, typed
from oedsur.survey.files.text.large_tables import read_regular
from oedsur.survey.files.text.layout import Row
from oedsur.survey.hints import DataFrame

_MAX_ROWS = 20_000_000
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_LARGE_BYTES = 1_000_000


@boundary.entry
def read_table(path: PathLike, *, columns: Sequence[str] | None = None) -> DataFrame:
    """Read a table of sites or readings into a DataFrame, which `Points` and `Problem` accept.

    Text files may be CSV, TSV, whitespace-separated, Geo-EAS (GSLIB), USGS RDB or Geosoft XYZ, and
    may be compressed. The delimiter, a decimal comma and the encoding are detected, and titles or
    comments above the header are skipped. It also reads xlsx and Parquet, and the points in
    GeoJSON, GPX, KML, Shapefile and GeoPackage files.

    Ids stay text. So does any column of labels that would be changed by reading it as numbers, such
    as one with ``007``, or with both ``1.1`` and ``1.10``.

    Args:
        path: The file. Write ``"book.xlsx:Sheet2"`` or ``"project.gpkg:wells"`` to pick a sheet or
            layer.
        columns: Names for the columns, if the file has no header.

    Returns:
        A DataFrame. For a text file its index holds the line numbers, so that errors can point to a
        line. If there is a row of units under the header, ``attrs["units"]`` holds them by column.

    Examples:
        A file with semicolons and decimal commas:

        >>> import numpy as np
        >>> import oedsur as od
        >>> lines = ["id;x;y;zinc", "007;120,5;40;310", "008;260,5;95;485"]
        >>> np.savetxt("wells.csv", lines, fmt="%s")
        >>> table = od.read_table("wells.csv")
        >>> table["id"].tolist(), table["x"].tolist(), table.index.tolist()
        (['007', '008'], [120.5, 260.5], [2, 3])
    """
    return typed(read_cells(path, as_names(columns, "columns") or None))


def read_cells(path: PathLike, columns: Sequence[str] | None = None) -> DataFrame:
    """As `read_table`, but a small text file's cells all stay text, as they were written."""
    kind = filenames.kind_of(path)
    if is_layer(path):
        table = read_points(path)
    elif kind in (".parquet", ".geoparquet"):
        table = read_parquet(path)
    elif kind == ".npy":
        table = _from_array(path, columns)
    elif kind in (".xlsx", ".xlsm", ".xls", ".ods"):
        table = _from_rows(sheet_records(path), str(path), columns, "\t")
    else:
        table = read_text_table(path, columns)
    table.attrs |= {"source": str(path), "text": text_columns(table)}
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
            f"{path}: an array of shape {array.shape} needs a name for each column. Give them with "
            f"{option('columns', ...)}."
        )
    table = pd.DataFrame(array, columns=names)
    table.attrs["height"] = "z" if not columns and "z" in names else None
    return table


def read_text_table(path: PathLike, columns: Sequence[str] | None = None) -> DataFrame:
    """A table of text, whatever its extension."""
    name, table = str(path), None
    plain = dialects.as_plain(unicodedata.normalize("NFC", source.read_text(path)).encode(), name)
    data = plain.data
    if len(data) > 2 * _MAX_ROWS and (lines := data.count(b"\n")) > _MAX_ROWS:
        raise LimitError(
            f"{name} has {lines:,} lines, and the limit is {_MAX_ROWS:,}. Split it, or keep only "
            "the rows that you need."
        )
    delimiter, declared = (
        (plain.delimiter, 0) if plain.delimiter else layout.find_delimiter(data, name)
    )
    if len(data) > _LARGE_BYTES:
        table = read_regular(data, name, delimiter, declared, columns)
    if table is None:
        rows = [row for row in layout.records(data.decode(), delimiter, name) if row[0] > declared]
        table = _from_rows(rows, name, columns, delimiter)
    plain.finish(table)
    return table


def _from_rows(rows: list[Row], name: str, columns: Sequence[str] | None, delimiter: str) -> Any:
    return from_records(rows, header_of(rows, name, columns, delimiter), name, delimiter)
