"""Labels of sites, rows and columns, and matching by label instead of by position.

Labels are compared as `text`, ignoring case where that is unambiguous. An axis that only counts 0,
1, 2, ... is treated as having no labels.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain, in_whole, origin_of
from oedsur.model.domains.graph import Graph
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError, nearest
from oedsur.survey import columns
from oedsur.survey.geography.joined import Joined

_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00(:00(\.0+)?)?$")


def text(label: object) -> str:
    """A label as text in one Unicode form (NFC), or "" for a missing label.

    The number 1.0 becomes "1", and a date at midnight loses its time. An apostrophe before =, +, -
    or @, which stops a spreadsheet from reading a formula, is removed.
    """
    found = unicodedata.normalize("NFC", str(label).strip())
    if not isinstance(label, str):
        found = "" if found.lower() in {*columns.MISSING, "nat"} else found.removesuffix(".0")
    return _MIDNIGHT.sub("", found[1:] if found[:2] in ("'=", "'+", "'-", "'@") else found)


def whole_number(label: str) -> str:
    """The plain form of a label that is a whole number, such as 01 or 1.0; else the label."""
    return re.sub(r"^(-?)0*(\d+)(\.0*)?$", r"\1\2", label)


def in_order(label: str) -> tuple[str, str]:
    """A key that sorts labels with their numbers by size, so that W2 comes before W10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label), label


def distinct(cells: Any) -> tuple[Indices, list[str]]:
    """Each cell's position among a Series' different labels (-1 if blank), and those labels."""
    codes, found = cells.factorize()
    texts = list(map(text, found))
    kept = sorted({each for each in texts if each.lower() not in columns.MISSING}, key=in_order)
    places = {each: position for position, each in enumerate(kept)}
    return np.array([*(places.get(each, -1) for each in texts), -1])[codes], kept


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def of(value: Any) -> tuple[list[str] | None, list[str] | None]:
    """The names of a DataFrame's rows and columns; None for an axis without names."""
    if not columns.is_table(value):
        return None, None
    return _names(value.index), _names(value.columns)


def _names(index: Any) -> list[str] | None:
    """An axis's labels, unless they only count 0, 1, 2, ..."""
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return list(map(text, index))


def site_names(sites: Domain | None) -> list[str] | None:
    """The sites' ids, or None."""
    if sites is None:
        return None
    whole, kept = in_whole(sites)
    if isinstance(whole, Graph) and not isinstance(whole.nodes, range):
        return [text(whole.nodes[node]) for node in kept]
    return _table_names(sites.table)


def input_names(sites: Domain | None) -> list[str] | None:
    """The ids of all rows of the sites' input, also of those that were clipped or skipped."""
    return _table_names(getattr(sites and origin_of(sites), "input_table", None))


def _table_names(table: Any) -> list[str] | None:
    """A table's id column, or else its index if that is text; None if it has neither."""
    if table is None:
        return None
    if (column := columns.id_column(table)) is not None:
        return list(map(text, table[column]))
    return _names(table.index) if table.index.inferred_type == "string" else None


def positions(wanted: Sequence[str], names: Sequence[str] | None, who: str, what: str) -> Indices:
    """Where each wanted name stands among `names`. Case is ignored where that is unambiguous."""
    if names is None:
        raise InputError(
            f"{who} names {wanted[0]!r}, but the {what}s have no names. Give positions, or add "
            "an id column."
        )
    names = list(map(text, names))
    exact = {name: position for position, name in enumerate(names)}
    folded = {name.lower(): position for position, name in enumerate(names)}
    counts = Counter(names), Counter(name.lower() for name in names)
    found = []
    for name in map(text, wanted):
        matches = counts[0][name] or counts[1][name.lower()]
        if matches > 1:
            raise InputError(f"{who}: {matches} {what}s are named {name!r}. Make names unique.")
        if not matches:
            advice = nearest(name, list(names[:5000]))
            raise InputError(f"{who}: there is no {what} named {name!r}. {advice}")
        found.append(exact[name] if name in exact else folded[name.lower()])
    return np.array(found, dtype=np.intp)


def joined(value: Any, names: Sequence[str] | None, who: str, *, both: bool = False) -> Any:
    """A Series, or a DataFrame's columns (and with `both` its rows), in the order of `names`.
    Anything without labels is returned as it is."""
    if names is None or not hasattr(value, "iloc") or hasattr(value, "geom_type"):
        return value
    last = _names(value.columns if value.ndim == 2 else value.index)
    if last is None:
        return value
    if value.ndim == 1:
        return value.iloc[positions(names, last, who, "entry")]
    if not both:
        positions(last, names, who, "column of the matrix")
    value = value.iloc[:, positions(names, last, who, "column")]
    return value.iloc[positions(names, _names(value.index) or last, who, "row")] if both else value


def at_sites(series: Any, sites: Domain | None, who: str, names: Sequence[str] | None) -> Any:
    """A Series in the order of the sites, matched by their table's index or else by `names`.

    Returns None if the Series can only be matched by position.
    """
    table = None if sites is None else sites.table
    if isinstance(sites, Joined) and list(series.index) == sites.labels:
        return series
    if table is not None and series.index.equals(table.index):
        return series
    if table is not None and series.index.is_unique:
        counts = _names(series.index) is None
        whole: Any = getattr(sites and origin_of(sites), "input_table", table) if counts else table
        # A Series indexed 0, 1, 2, ... is matched by position if the table's index differs or
        # repeats.
        if whole.index.isin(series.index).all() and (whole.index.is_unique or not counts):
            return series.loc[table.index]
    if _names(series.index) is None:
        return None
    names = names or site_names(sites)
    return joined(series, names, who) if names else None


def sites_in_order(sites: Any, names: Sequence[str] | None) -> Any:
    """A table of sites in the order of a matrix's named rows, if it has names too."""
    if names is None or not columns.is_table(sites):
        return sites
    column = columns.id_column(sites)
    if column is not None:
        own: list[str] | None = list(map(text, sites[column]))
    else:
        own = None if sites.index.name == "line" else _names(sites.index)
    if own is None:
        return sites
    return sites.iloc[positions(names, own, columns.source_of(sites), "site")]
