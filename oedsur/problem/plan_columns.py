"""The columns that a plan has beside the input's own."""

from __future__ import annotations

import logging
from typing import Any

from oedsur.arrays import Array
from oedsur.domains import columns
from oedsur.errors import InputError
from oedsur.problem.problem import Problem

log = logging.getLogger(__name__)


def ours(table: Any, name: str) -> list[int]:
    """The columns that a plan's own one of this name may be. It is the last."""
    return [k for k, c in enumerate(table.columns) if str(c).lower().replace("oedsur_", "") == name]


def counts_in(table: Any, problem: Problem, *, repeats: bool) -> Array | None:
    """A plan's readings at each site, or None. A `count` may also be the candidates' own column, or
    a result from the field, so it is read only right after the index, or if there are `repeats`."""
    own = None if problem.sensors is None else problem.sensors.table
    theirs = set() if own is None else set(own.columns)
    counted = [k for k in ours(table, "count") if table.columns[k] not in theirs]
    placed = [k for k in ours(table, "count") if k - 1 in ours(table, "index")[-1:]]
    if not ((placed or counted) and len(table)):
        return None
    if placed or repeats:
        return columns.numbers_in(table, table.columns[(placed or counted)[-1]])
    log.warning(
        "%s: its column count is not read. If it counts readings, give --repeats.",
        columns.source_of(table),
    )
    return None


def kinds_in(table: Any, *, wanted: bool) -> list[str] | None:
    """A plan's kind of sensor at each site, or None. Unless kinds are `wanted`, the column is read
    only where it stands as we write it."""
    named, ranks = ours(table, "kind"), ours(table, "rank")
    after_index = [k for k in named if k - 1 in ours(table, "index")[-1:]]
    placed = [k for k in after_index if k + 1 in ranks or "coordinates" in table.attrs]
    if not (found := placed or (named if wanted else [])):
        return None
    names = [str(name).removeprefix("'").strip() for name in table.iloc[:, found[-1]]]
    for row in (row for row, name in enumerate(names) if name.lower() in ("", "nan", "none")):
        place = columns.place_of(table, row, table.columns[found[-1]])
        raise InputError(f"{place}: the kind of sensor is missing. Fill it in, or remove the row.")
    return names
