"""Read a table of sites from text, a spreadsheet or a map layer."""

from __future__ import annotations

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
from oedsur.io.sheets import sheet_records
from oedsur.io.source import PathLike
from oedsur.scalars import as_names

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
