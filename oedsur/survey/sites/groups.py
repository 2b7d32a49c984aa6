"""Each candidate's group, with variant spellings merged, and the limits on each group."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from oedsur.model.constraints.quotas import Quotas
from oedsur.model.constraints.whole_plots import WholePlots
from oedsur.support.arrays import Indices, Mask, shape_of
from oedsur.support.errors import InputError, nearest
from oedsur.support.no_data import is_code
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_list
from oedsur.survey.columns import folded
from oedsur.survey.geography.crs import file_option
from oedsur.survey.geography.polygons import Polygons
from oedsur.survey.hints import PerSite
from oedsur.survey.problem import Survey
from oedsur.survey.sites.labels import text, whole_number
from oedsur.survey.sites.values import column_names, per_site

log = logging.getLogger(__name__)

_NO_LIMIT = 2**31
#: One limit for every group, limits by the names of some groups, or none.
_Limits = int | Mapping[Any, int] | None


def of_sites(
    given: PerSite | Polygons, problem: Survey, name: str, stated: Iterable[Iterable[object]] = ()
) -> list[str]:
    """Each candidate's group, from labels, a column, a raster or polygons; or "" for none."""
    values = per_site(given, problem.listed, name, problem.names, numeric=False)
    if isinstance(given, Polygons):
        _check_covered(given, values, name)
    if shape_of(values, name) != (problem.size,):
        raise InputError(
            f"{name} needs {problem.size} labels, but has shape {shape_of(values, name)}."
        )
    if not any(found := _merged(values, stated)):
        raise InputError(f"{name} is empty for every candidate. Name a column that is filled in.")
    return found


def _check_covered(polygons: Polygons, labels: Any, name: str) -> None:
    """Refuse polygons that hold no candidate, and warn of candidates or labels left out."""
    if (outside := labels == "").all():
        raise InputError(
            f"{option(name)}: no candidate lies in a labelled polygon of {polygons.name}. Check "
            f"that x and y are not swapped, and give its system with {file_option()}."
        )
    if outside.any():
        told = f"{outside.sum():,} of the {len(labels):,} candidates lie in no labelled polygon"
        log.warning("%s: %s, so they belong to no group.", polygons.name, told)
    if empty := sorted(set(polygons.labels) - set(labels) - {""}):
        listed = ", ".join(map(repr, empty[:5])) + ", ..." * (len(empty) > 5)
        log.warning("%s: no candidate lies in %s.", polygons.name, listed)


def _merged(values: Iterable[object], stated: Iterable[Iterable[object]]) -> list[str]:
    """Each value's group. Names that differ only in case or spaces are one group, under its
    commonest spelling, unless one of the `stated` sets of limits names two of them. A code for no
    data, such as -9999, is no group."""
    labels = list(map(text, values))
    codes = {name for name in set(labels) if re.fullmatch(r"-\d+", name) and is_code(float(name))}
    counts = Counter(labels := ["" if name in codes else name for name in labels])
    apart: Counter[str] = Counter()
    for limits in stated:
        apart |= Counter(folded(name) for name in set(map(text, limits)) if name in counts)
    usual: dict[str, str] = {}
    renamed = {}
    for name, _ in counts.most_common():
        if apart[folded(name)] < 2 and usual.setdefault(folded(name), name) != name:
            renamed[name] = usual[folded(name)]
    if renamed:
        pairs = "; ".join(f"{old!r} as {new!r}" for old, new in list(renamed.items())[:5])
        log.warning("Groups that differ only in case or spaces are taken as one: %s.", pairs)
    return [renamed.get(label, label) for label in labels]


def quotas(
    given: PerSite | None, at_least: _Limits, at_most: _Limits, problem: Survey
) -> Quotas | None:
    """The fewest and the most sensors in each group, or None if no groups are given."""
    if (given is None) != (at_least is None and at_most is None):
        either = f"{option('at_least')} or {option('at_most')}"
        raise InputError(f"{option('groups')} goes with {either}. Give both, or neither.")
    if given is None:
        return None
    stated = [limits for limits in (at_least, at_most) if isinstance(limits, Mapping)]
    found, member = np.unique(of_sites(given, problem, "groups", stated), return_inverse=True)
    names = found.tolist()
    if names[0] == "":
        names, member = names[1:], member - 1
    least = _limits(at_least, names, 0, option("at_least"))
    return Quotas(member, names, least, _limits(at_most, names, _NO_LIMIT, option("at_most")))


def whole_plots(given: Any, plots: Quotas | None, problem: Survey) -> list[WholePlots]:
    """The rule that these columns are constant within each group; no rule if none are given."""
    import pandas as pd

    name = option("hard_to_change")
    if not (wanted := as_list(given)):
        return []
    if not all(isinstance(column, str) for column in wanted):
        raise InputError(f"{name} takes the names of columns, not {given!r}.")
    if plots is None:
        raise InputError(
            f"{name} needs the whole plots. Give their column as {option('groups')}, and their "
            f"size as {option('at_most')}."
        )
    each = [per_site(column, problem.listed, name, numeric=False) for column in wanted]
    setting = pd.MultiIndex.from_arrays([list(map(text, cells)) for cells in each]).factorize()[0]
    return [WholePlots(plots.member, setting, plots.names)]


def against_earlier_runs(hard: Any, plots: Any, problem: Survey) -> Mask:
    """The candidates that would change a `hard` factor in a whole plot that has existing runs."""
    found, names = np.zeros(problem.size, dtype=bool), column_names(*as_list(hard))
    if names and isinstance(plots, str) and problem.runs is not None:
        for made in filter(None, (part.stations for part in problem.parts)):
            found |= problem.runs.at_odds_with(made.table, plots, names)
    return found


def _limits(given: _Limits, names: list[str], default: int, rule: str) -> Indices:
    if not isinstance(given, Mapping):
        return np.full(len(names), default if given is None else as_count(given, rule))
    limits, seen = np.full(len(names), default), set()
    for group, limit in given.items():
        if (name := among(group, names)) is None:
            raise InputError(f"{rule}: there is no group {group!r}. {nearest(str(group), names)}")
        if name in seen:
            raise InputError(f"{rule} names the group {name!r} twice. Keep one spelling.")
        seen.add(name)
        limits[names.index(name)] = as_count(limit, rule)
    return limits


def among(group: object, names: list[str]) -> str | None:
    """The name in `names` that matches this group, ignoring case and leading zeros; or None."""
    label = text(group)
    alike = (name for name in names if whole_number(folded(name)) == whole_number(folded(label)))
    return label if label in names else next(alike, None)
