"""The fast path for large, regular text tables. For anything unusual, it returns None.

The caller then falls back on the slower reader in `layout` and `cells`.
"""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.survey.files.text import layout
from oedsur.survey.files.text.cells import from_records, header_of, names_in, typed, unique_names
from oedsur.survey.files.text.numerals import is_limit

_SAMPLE_LINES = 80


def read_regular(
    text: bytes, name: str, delimiter: str, declared: int, columns: Sequence[str] | None
) -> Any:
    """The table, by pandas' parser; None unless every line below the header is one whole row or
    empty. The first `declared` lines only give the delimiter."""
    sample = _first_lines(text)
    rows = [row for row in layout.records(sample, delimiter, name) if row[0] > declared]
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
    decimal_comma = any("," in cell for cell in numbers)
    table = _parsed(text, delimiter, labels, words, body[0][0], decimal_comma)
    if table is None or not _is_whole(table, words, text, delimiter, sample, len(head)):
        return None
    # pandas leaves as text the numbers of a column that starts empty, or that has limits like <0,4.
    raw = [x for x in words if not any(written[x]) or any(map(is_limit, written[x]))]
    marks = r"\d[,.'dD]\d" if decimal_comma else r"\d[,'dD]\d|\d[’ \xa0\u2009\u202f]\d{3}"
    if any(re.search(marks, "\n".join(table[label])) for label in raw):
        return None
    if (index := _line_numbers(text, body[0][0], len(table))) is None:
        return None
    if doubtful := _may_be_labels(table, text, delimiter):
        spelt = _parsed(text, delimiter, labels, words | doubtful, body[0][0], decimal_comma)
        for label in doubtful:
            table[label] = spelt[label].str.replace(",", ".")
    for label in words | doubtful if b" " in text else ():
        table[label] = table[label].str.strip()
    table.index, table.attrs = index, head.attrs
    return table if len(head.columns) == len(labels) else table[list(head.columns)]


def _may_be_labels(table: Any, text: bytes, delimiter: str) -> set[str]:
    """The columns of numbers whose spelling may matter, as that of 007 and 1.10 does."""
    whole, numbering = set(), set()
    for label, cells in table.select_dtypes("number").items():
        if cells.dtype.kind == "i" or (cells.hasnans and not (cells % 1).any()):
            whole.add(label)
        elif (
            cells.min() >= 0 and cells.max() < 1000 and not (cells % 1).between(1e-9, 0.0999).any()
        ):
            numbering.add(label)
    leading = whole and _has_leading_zero(text, delimiter)
    trailing = numbering and re.search(rb"\.\d0\b" if delimiter == "," else rb"[.,]\d0\b", text)
    return (whole if leading else set()) | (numbering if trailing else set())


def _has_leading_zero(text: bytes, delimiter: str) -> bool:
    """Whether a cell starts with a zero and then a digit. A regular expression is far slower."""
    raw = np.frombuffer(text, np.uint8)
    # A cell follows its delimiter, or a line end, space or quote, which are all below "#" in ASCII.
    starts = (raw[:-2] < ord("#")) | (raw[:-2] == delimiter.encode()[-1])
    zeros = np.flatnonzero(starts & (raw[1:-1] == ord("0")))
    return bool((raw[zeros + 2] - ord("0") < 10).any() or re.match(rb"0\d", text))


def _first_lines(text: bytes) -> str:
    """The lines that show the table's form; nothing, if they end within quotes."""
    empty = sum(1 for _ in itertools.takewhile(bytes.isspace, io.BytesIO(text)))
    sample = b"".join(itertools.islice(io.BytesIO(text), empty + _SAMPLE_LINES))
    return "" if sample.count(b'"') % 2 else sample.decode()


def _parsed(
    text: bytes, delimiter: str, labels: list[str], words: set[str], first: int, decimal_comma: bool
) -> Any:
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pd.read_csv(
                io.BytesIO(text),
                sep=r"\s+" if delimiter == layout.WHITESPACE else delimiter,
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


def _is_whole(
    table: Any, words: set[str], text: bytes, delimiter: str, sample: str, sampled: int
) -> bool:
    """Whether each column of numbers holds nothing else, and no row is empty or short."""
    if any(table[label].dtype.kind not in "if" for label in table.columns if label not in words):
        return False
    last = table.iloc[:, -1]
    if all(last.to_numpy()) if last.name in words else not last.isna().any():
        return True
    gaps = table[last.eq("") if last.name in words else last.isna()]
    if (gaps.isna() | gaps.eq("")).all(axis=1).any():
        return False
    # pandas fills a short row with blanks, so blanks at the end call for a count of delimiters.
    found = text.count(delimiter.encode()) - sample.count(delimiter)
    return bool(found == (len(table) - sampled) * (table.shape[1] - 1))


def _line_numbers(text: bytes, first: int, count: int) -> Any:
    """The lines from the `first` that are not empty, if there are `count` of them."""
    import pandas as pd

    if text.count(b"\n") + (not text.endswith(b"\n")) + 1 - first == count:
        return pd.RangeIndex(first, first + count, name="line")
    raw = np.frombuffer(text, np.uint8)
    filled = np.flatnonzero(np.diff(np.flatnonzero(raw == 10), prepend=-1, append=len(raw)) > 1) + 1
    filled = filled[filled >= first]
    return pd.Index(filled, name="line") if len(filled) == count else None
