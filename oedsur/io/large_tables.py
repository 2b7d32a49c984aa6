"""The fast path for large, regular text tables. Anything unusual goes back to the careful
reader."""

from __future__ import annotations

import io
import itertools
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.domains.columns import is_id_name
from oedsur.io import layout
from oedsur.io.cells import column_names, from_records, typed, unique_names

_SAMPLE_LINES = 80


def read_regular(
    data: bytes, lines: int, name: str, delimiter: str, declared: int, columns: Sequence[str] | None
) -> Any:
    """The table, by pandas' parser; None unless every line below the header is one whole row."""
    import pandas as pd

    sample = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES)).decode()
    if sample.count('"') % 2:
        return None
    rows = [row for row in layout.records(sample, delimiter, name) if row[0] > declared]
    if len(rows) < 20:
        return None
    names, skip = column_names(rows, name, columns, delimiter)
    head = from_records(rows, name, columns, delimiter)
    labels, first = unique_names(names, name), rows[skip][0]
    if len(head) != len(rows) - skip or any(len(cells) != len(names) for _, cells in rows[skip:]):
        return None
    kinds = {column: dtype.kind for column, dtype in typed(head).dtypes.items()}
    text = {label for label in labels if kinds.get(label, "O") == "O" or is_id_name(label)}
    whole = {label for label in labels if kinds.get(label) == "i"}
    if whole and _has_padded_number(data, delimiter):
        text |= whole
    cells = (
        cell
        for _, row in rows[skip:]
        for cell, label in zip(row, labels, strict=True)
        if kinds.get(label) == "f"
    )
    # pandas reads a path with several threads, and bytes with one.
    unchanged = os.path.getsize(name) == len(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            table = pd.read_csv(
                Path(name).resolve() if unchanged else io.BytesIO(data),
                compression=None,
                sep=r"\s+" if delimiter == layout.WHITESPACE else delimiter,
                header=None,
                names=labels,
                index_col=False,
                skiprows=first - 1,
                skipinitialspace=True,
                decimal="," if any("," in cell for cell in cells) else ".",
                dtype=dict.fromkeys(text, object),
                keep_default_na=False,
                na_values={label: ["", "NA"] for label in labels if label not in text},
            )
    except (ValueError, Warning):
        return None
    end = len(data) - (len(tail := data[-4096:]) - len(tail.rstrip()))
    count = lines - data.count(b"\n", end) + 2 - first
    last = table[labels[-1]]
    # pandas fills a short row with blanks, so blanks at the end call for a count of delimiters.
    if len(table) != count or (
        (not all(last.to_numpy()) if labels[-1] in text else last.isna().any())
        and data.count(delimiter.encode(), 0, end) - sample.count(delimiter)
        != (count - len(head)) * (len(labels) - 1)
    ):
        return None
    if any(table[label].dtype.kind not in "if" for label in labels if label not in text):
        return None
    if b" " in data:
        for label in text:
            table[label] = table[label].str.strip()
    table.index = pd.RangeIndex(first, first + count, name="line")
    return table if len(head.columns) == len(labels) else table[list(head.columns)]


def _has_padded_number(data: bytes, delimiter: str) -> bool:
    """Whether any cell starts with a zero and then a digit."""
    raw = np.frombuffer(data, dtype=np.uint8)
    starts = np.zeros(256, dtype=bool)
    starts[list(re.sub(r"\s", "\t", delimiter).encode() + b'\n" ')] = True
    for begin in range(0, len(raw), 1 << 18):
        part = raw[begin : begin + (1 << 18) + 2]
        # Most zeros follow a digit or a point, which the first comparison rules out cheaply.
        zeros = np.flatnonzero((part[1:-1] == 48) & (part[:-2] - 46 > 11) & (part[2:] - 48 < 10))
        if starts[part[zeros]].any():
            return True
    return False
