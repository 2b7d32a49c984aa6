"""The names of groups, however they are spelt."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable

from oedsur.support.arrays import shape_of
from oedsur.support.errors import InputError
from oedsur.support.no_data import is_code
from oedsur.survey.columns import folded
from oedsur.survey.hints import PerSite
from oedsur.survey.problem import Survey
from oedsur.survey.sites.inputs import per_site
from oedsur.survey.sites.labels import text, whole_number

log = logging.getLogger(__name__)


def of_sites(
    given: PerSite, problem: Survey, name: str, stated: Iterable[Iterable[object]] = ()
) -> list[str]:
    """Each candidate's group, from labels, a column or a raster; empty where it has none."""
    values = per_site(given, problem.sensors, name, problem.names, numeric=False)
    if shape_of(values, name) != (problem.size,):
        raise InputError(
            f"{name} needs {problem.size} labels, but has shape {shape_of(values, name)}."
        )
    if not any(found := _merged(values, stated)):
        raise InputError(f"{name} is empty for every candidate. Name a column that is filled in.")
    return found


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


def among(group: object, names: list[str]) -> str | None:
    """The one of the names that means this group, or None."""
    label = text(group)
    alike = (name for name in names if whole_number(folded(name)) == whole_number(folded(label)))
    return label if label in names else next(alike, None)
