"""Names for the chosen sites, where the candidates have no ids."""

from __future__ import annotations

import itertools
import logging
import re
from collections.abc import Iterable
from typing import Any

from oedsur.support.arrays import Indices
from oedsur.survey import columns
from oedsur.survey.problem import Survey
from oedsur.survey.sites import labels, plans

log = logging.getLogger(__name__)

_LETTERS = "STUVWXYZ"


def new_names(problem: Survey, sites: Indices, by_rank: Indices, include: Any) -> list[str]:
    """A name for each of the design's sites; `by_rank` lists their rows from the first rank on.

    A site that is included from an earlier plan keeps its name. The others are numbered by rank,
    under a letter of their own: S01, S02... in a first plan, and T01, T02... in the next. So no
    new site takes the name of one that was dropped, which its labels and notes may still bear.
    """
    earlier = _included_names(problem, include)
    found = [earlier.get(site) for site in sites.tolist()]
    new = [row for row in by_rank.tolist() if found[row] is None]
    prefix = _new_prefix(earlier.values(), _station_names(problem))
    digits = len(str(len(new)))
    for number, row in enumerate(new, 1):
        found[row] = prefix + str(number).zfill(digits)
    return list(map(str, found))


def names_in(plan: Any) -> list[str]:
    """The name of each row of a plan's table, or "" for none.

    If the plan has ranks but no names, they are S01, S02... by rank, as in its file for the GPS.
    """
    if column := plans.own_column(plan, "name") or columns.id_column(plan):
        return list(map(labels.text, plan[column]))
    if not (plans.own_column(plan, "index") and (column := plans.own_column(plan, "rank"))):
        return [""] * len(plan)
    ranks = list(map(labels.text, plan[column]))
    width = max(map(len, ranks), default=0)
    # Sites that go together share a rank, which then names none of them.
    stated = list(filter(None, ranks))
    distinct = len(set(stated)) == len(stated)
    return [f"S{rank:0>{width}}" if rank and distinct else "" for rank in ranks]


def _included_names(problem: Survey, include: Any) -> dict[int, str]:
    """The names that a plan's table, or the index of a Series of positions, gives to candidates."""
    if columns.is_table(include):
        names = names_in(include)
    elif hasattr(include, "iloc") and include.dtype.kind in "iuf":
        names = [name if isinstance(name, str) else "" for name in include.index]
    else:
        return {}
    found: dict[int, str] = {}
    taken = {""}
    for site, name in zip(
        plans.sites_of(problem, include, "include").tolist(), names, strict=False
    ):
        if site not in found and name not in taken:
            found[site] = name
            taken.add(name)
        elif site not in found and name:
            log.warning("Two included sites are named %s. The second gets a new name.", name)
    return found


def _station_names(problem: Survey) -> list[str]:
    """The ids of the existing stations. They may come from an earlier plan, and must not recur."""
    tables = [part.stations.table for part in problem.parts if part.stations is not None]
    named = [column for table in tables if table is not None for column in table.items()]
    ids = [str(cell) for name, cells in named if columns.is_id_name(name) for cell in cells]
    return ids + [name for part in problem.parts if part.rounds for name in part.rounds.names]


def _new_prefix(included: Iterable[str], existing: Iterable[str]) -> str:
    """The letters that start the new sites' names, from S to Z, then SS to ZZ and so on.

    The first is taken that comes after those of the included sites, and that no station uses.
    """

    def used(names: Iterable[str]) -> set[str]:
        found = (re.fullmatch(rf"(([{_LETTERS}])\2*)\d+", name) for name in names)
        return {match[1] for match in found if match}

    last = max(((len(prefix), prefix) for prefix in used(included)), default=(0, ""))
    taken = used(existing)
    prefixes = (letter * times for times in itertools.count(1) for letter in _LETTERS)
    return next(p for p in prefixes if (len(p), p) > last and p not in taken)
