"""What each site costs, where a column may price sites, whole lines or other groups of sites.

A design pays the sum of its sites' costs. So the price of a whole group is shared equally among
its sites, which is right only where those are taken `together`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.model.offers import Together
from oedsur.support.arrays import Array, Indices, as_floats
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.hints import PerSite
from oedsur.survey.problem import Survey
from oedsur.survey.sites.values import name_of, per_site

_PRICED_BY = re.compile(r"(.+?)(?:/|[ _]per[ _])(site|group|km)", re.IGNORECASE)


def of_sites(given: PerSite, problem: Survey, together: Sequence[str] | None) -> Array:
    """Each candidate's cost, from a number, an array, a raster or a column.

    A column's name may end in ``/site``, ``/group`` or ``/km`` to say what its numbers are the
    price of. Without that, a property of lines is the price of a whole line.
    """
    table = None if problem.listed is None else problem.listed.table
    name, unit = name_of(given) or "", None
    if priced := _PRICED_BY.fullmatch(name):
        unit = priced[2].lower()
        if isinstance(given, str) and not columns.has_column(table, given):
            given = name = priced[1]
    cost = as_floats(per_site(given, problem.listed, "cost", problem.names), "cost")
    if cost.shape not in ((), (problem.size,)):
        raise InputError(f"cost needs {problem.size} numbers, but has shape {cost.shape}.")
    cost = np.broadcast_to(cost, (problem.size,)).copy()
    if unit == "site" or not columns.has_column(table, name):
        return cost
    group = np.arange(problem.size)
    if together is not None:
        group = Together.of(problem.arrays, together).groups.owner
    if unit == "group":
        if together is None:
            raise InputError(
                f"The cost {name!r} is that of a whole group. Give {option('together', ...)} too."
            )
        return _shared(cost, group, name)
    if unit == "km" or _is_of_lines(table, name):
        return _of_lines(cost, table, name, group, by_length=unit == "km")
    if isinstance(given, str):
        _refuse_doubt(cost, group, name)
    return cost


def _is_of_lines(table: Any, name: str) -> bool:
    """Whether a column of sites along lines is their share of the length, or a line's property."""
    along = {"site", "line", "km"} <= set(table.columns)
    whole = ["km", *table.attrs.get("line_properties", ())]
    return along and columns.column_named(table, name) in whole


def _of_lines(cost: Array, table: Any, name: str, group: Indices, *, by_length: bool) -> Array:
    """Each site's share of a cost that is paid per feature of the lines, or per kilometre."""
    line = table[columns.column_named(table, "line")].factorize(use_na_sentinel=False)[0]
    paid_by_site = by_length or name.lower() == "km"
    if not paid_by_site:
        # Where one line joins several features, each of them has a price of its own.
        joins = np.array(sorted(table.attrs.get("line_joins", ())), dtype=str)
        part = np.searchsorted(joins, table["site"].to_numpy(str), side="right")
        line = np.unique(line * (len(joins) + 1) + part, return_inverse=True)[1]
    # A cost by length also suits groups that are stretches of a line, but not single sites.
    cut = np.bincount(group).max() == 1 if paid_by_site else True
    if cut and not _is_constant(group, line):
        raise InputError(
            f"The cost {name!r} is that of whole lines, but their sites would be chosen one by "
            f"one. Give {option('together', 'line')}; or, if each site costs this much, "
            f"{option('cost', f'{name}/site')}."
        )
    if by_length:
        return cost * columns.numbers_in(table, "km")
    return cost if paid_by_site else _shared(cost, line, name)


def _is_constant(values: Any, group: Indices) -> bool:
    """Whether the sites of each group have one value."""
    own = np.empty(group.max() + 1, dtype=values.dtype)
    own[group] = values
    return bool((own[group] == values).all())


def _shared(cost: Array, group: Indices, name: str) -> Array:
    if not _is_constant(cost, group):
        raise InputError(
            f"The cost {name!r} is that of a whole group, but differs within one. Give a group's "
            f"sites one price; or, to add up the sites' own costs, give "
            f"{option('cost', f'{name}/site')}."
        )
    return np.asarray(cost / np.bincount(group)[group])


def _refuse_doubt(cost: Array, group: Indices, name: str) -> None:
    """Refuse a cost that varies between groups but never within one: it may be per group."""
    among_others = cost[np.bincount(group)[group] > 1]
    if len(np.unique(among_others)) > 1 and _is_constant(cost, group):
        raise InputError(
            f"The cost {name!r} is the same for all sites that go together, so it could be paid "
            f"once per group or once per site. Give {option('cost', f'{name}/group')} or "
            f"{option('cost', f'{name}/site')}."
        )
