"""The names of groups, however they are spelt."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from oedsur.arrays import shape_of
from oedsur.domains.columns import MISSING
from oedsur.errors import InputError
from oedsur.hints import PerSite
from oedsur.problem.inputs import per_site
from oedsur.problem.problem import Problem

log = logging.getLogger(__name__)

_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00(:00(\.0+)?)?$")


def _label(value: object) -> str:
    """A group's name as text; empty for a missing one. The group 1.0 is the group 1, and a day's
    midnight is the day."""
    text = unicodedata.normalize("NFC", str(value).strip())
    if not isinstance(value, str) and text.lower() in {*MISSING, "nat"}:
        return ""
    text = _MIDNIGHT.sub("", text)
    return text.removesuffix(".0") if text.removesuffix(".0").isdigit() else text


def _folded(label: str) -> str:
    return " ".join(label.casefold().split())


def of_sites(
    given: PerSite, problem: Problem, name: str, stated: Iterable[Iterable[object]] = ()
) -> list[str]:
    """Each candidate's group, from labels, a column or a raster; empty where it has none."""
    values = per_site(given, problem.sensors, name, problem.names, numeric=False)
    if shape_of(values, name) != (problem.size,):
        raise InputError(
            f"{name} needs {problem.size} labels, but has shape {shape_of(values, name)}."
        )
    if not any(found := merged(values, stated)):
        raise InputError(f"{name} is empty for every candidate. Name a column that is filled in.")
    return found


def merged(values: Iterable[object], stated: Iterable[Iterable[object]]) -> list[str]:
    """Each value's group. Names that differ only in case or spaces are one group, under its
    commonest spelling, unless one of the `stated` sets of limits names two of them."""
    labels = list(map(_label, values))
    counts = Counter(labels)
    apart: Counter[str] = Counter()
    for limits in stated:
        apart |= Counter(_folded(name) for name in set(map(_label, limits)) if name in counts)
    usual: dict[str, str] = {}
    renamed = {}
    for name, _ in counts.most_common():
        if apart[_folded(name)] < 2 and usual.setdefault(_folded(name), name) != name:
            renamed[name] = usual[_folded(name)]
    if renamed:
        pairs = "; ".join(f"{old!r} as {new!r}" for old, new in list(renamed.items())[:5])
        log.warning("Groups that differ only in case or spaces are taken as one: %s.", pairs)
    return [renamed.get(label, label) for label in labels]


def among(group: object, names: list[str]) -> str | None:
    """The one of the names that means this group, or None."""
    label = _label(group)
    alike = (name for name in names if _folded(name) == _folded(label))
    return label if label in names else next(alike, None)
