"""The fast path for large, regular text tables. Anything unusual goes back to the careful
reader."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from oedsur.io import layout
from oedsur.io.cells import from_records, header_of, names_in, typed, unique_names

_SAMPLE_LINES = 80


@attrs.frozen
class Text:
    """A table's `data` of so many `lines`, of which the first `declared` only give its delimiter.
    It is `as_stored` if the file `name` holds these very bytes."""

    name: str
    data: bytes
    lines: int
    delimiter: str
    declared: int
    as_stored: bool


def read_regular(text: Text, columns: Sequence[str] | None) -> Any:
    """The table, by pandas' parser; None unless every line below the header is one whole row or
    empty."""
    name, delimiter = text.name, text.delimiter
    lines = io.BytesIO(text.data)
    empty = sum(1 for _ in itertools.takewhile(bytes.isspace, io.BytesIO(text.data)))
    sample = b"".join(itertools.islice(lines, empty + _SAMPLE_LINES)).decode()
    if sample.count('"') % 2:
        return None
    rows = [row for row in layout.records(sample, delimiter, name) if row[0] > text.declared]
    if len(rows) < 20:
        return None
    header = header_of(rows, name, columns, delimiter)
    head, body = from_records(rows, header, name, delimiter), rows[header.skip :]
    labels = unique_names(names_in(header, rows), name)
    if len(head) != len(body) or not body or any(len(cells) != len(labels) for _, cells in body):
        return None
    kinds = {column: dtype.kind for column, dtype in typed(head).dtypes.items()}
    words = {label for label in labels if kinds.get(label, "O") == "O"}
    written = dict(zip(labels, zip(*(cells for _, cells in body), strict=True), strict=True))
    numbers = [cell for label in labels if label not in words for cell in written[label]]
    plain = [cell for label in labels if label not in words for cell in head[label]]
    if [cell.replace(",", ".") for cell in numbers] != plain:
        return None
    whole = {label for label in labels if kinds.get(label) == "i"}
    if whole and _has_padded_number(text.data, delimiter):
        words |= whole
    table = _parsed(text, labels, words, body[0][0], any("," in cell for cell in numbers))
    if table is None or not _is_whole(table, text, words, sample, len(head)):
        return None
    # Of a column that starts empty, the first rows did not show how it writes its numbers.
    late = [label for label in words if not any(written[label])]
    if any(re.search(r"\d[,'dD]\d", "\n".join(table[label])) for label in late):
        return None
    if (index := _line_numbers(text, body[0][0], len(table))) is None:
        return None
    for label in words if b" " in text.data else ():
        table[label] = table[label].str.strip()
    table.index, table.attrs = index, head.attrs
    return table if len(head.columns) == len(labels) else table[list(head.columns)]


def _parsed(text: Text, labels: list[str], words: set[str], first: int, decimal_comma: bool) -> Any:
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pd.read_csv(
                # pandas reads a path with several threads, and bytes with one.
                Path(text.name).resolve() if text.as_stored else io.BytesIO(text.data),
                compression=None,
                sep=r"\s+" if text.delimiter == layout.WHITESPACE else text.delimiter,
                header=None,
                names=labels,
                index_col=False,
                skiprows=first - 1,
                skipinitialspace=True,
                decimal="," if decimal_comma else ".",
                dtype=dict.fromkeys(words, object),
                keep_default_na=False,
                na_values={label: ["", "NA"] for label in labels if label not in words},
            )
    except (ValueError, Warning):
        return None


def _is_whole(table: Any, text: Text, words: set[str], sample: str, sampled: int) -> bool:
    """Whether each column of numbers holds nothing else, and no row is empty or short."""
    if any(table[label].dtype.kind not in "if" for label in table.columns if label not in words):
        return False
    last = table.iloc[:, -1]
    if all(last.to_numpy()) if last.name in words else not last.isna().any():
        return True
    if (table.isna() | table.eq("")).all(axis=1).any():
        return False
    # pandas fills a short row with blanks, so blanks at the end call for a count of delimiters.
    found = text.data.count(text.delimiter.encode()) - sample.count(text.delimiter)
    return bool(found == (len(table) - sampled) * (table.shape[1] - 1))


def _line_numbers(text: Text, first: int, count: int) -> Any:
    """The lines from the `first` that are not empty, if there are `count` of them."""
    import pandas as pd

    tail = text.data[-4096:]
    if text.lines - tail.count(b"\n", len(tail.rstrip())) + 2 - first == count:
        return pd.RangeIndex(first, first + count, name="line")
    ends = np.append(np.flatnonzero(np.frombuffer(text.data, np.uint8) == 10), len(text.data))
    filled = np.flatnonzero(np.diff(ends, prepend=-1) > 1) + 1
    filled = filled[filled >= first]
    return pd.Index(filled, name="line") if len(filled) == count else None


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
