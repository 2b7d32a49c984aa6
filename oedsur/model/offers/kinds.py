"""Kinds of sensor, each with its noise and its cost, of which a site gets at most one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraint, Constraints, Linear
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.one_each import OneEach
from oedsur.model.constraints.quotas import Quotas
from oedsur.model.offers.base import Picks
from oedsur.model.offers.copies import Copies
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_number
from oedsur.support.spelling import nearest
from oedsur.survey.sites import labels

_KEYS = ["noise_sd", "cost"]
#: With more candidates than this for each sensor, weights hardly ever crowd a site.
_ROOMY = 4


@attrs.frozen
class Kind:
    name: str
    noise_sd: float
    cost: float


def as_kinds(given: Any) -> list[Kind]:
    """From a mapping of names to mappings with the keys ``noise_sd`` and ``cost``."""
    if not (isinstance(given, Mapping) and given) or not all(
        isinstance(each, Mapping) for each in given.values()
    ):
        raise InputError(
            "sensor_kinds maps each name to its noise and cost, as in "
            "{'cheap': {'noise_sd': 8, 'cost': 1}}."
        )
    found = [_as_kind(str(name).strip(), each) for name, each in given.items()]
    if len({kind.name.lower() for kind in found} - {""}) < len(found):
        raise InputError("Each kind of sensor needs a name of its own. Rename one.")
    return found


def _as_kind(name: str, given: Mapping[str, Any]) -> Kind:
    for key in given.keys() - _KEYS:
        raise InputError(f"The sensor {name!r} has no {key!r}. {nearest(str(key), _KEYS)}")
    for key in _KEYS - given.keys():
        raise InputError(f"The sensor {name!r} lacks its {key}. Give both noise_sd and cost.")
    noise_sd = as_number(given["noise_sd"], f"The noise_sd of {name!r}", above=0)
    if (cost := as_number(given["cost"], f"The cost of {name!r}")) < 0:
        raise InputError(f"No cost may be negative, but that of {name!r} is {cost:g}.")
    return Kind(name, noise_sd, cost)


def _numbered(names: Sequence[str] | None, kinds: Sequence[Kind]) -> Indices:
    if names is None:
        raise InputError(
            "The design does not say which kind of sensor each site has. Give its file a column "
            "kind, or in Python give kinds=."
        )
    return labels.positions(names, [kind.name for kind in kinds], "The design", "kind of sensor")


def noise_of(names: Sequence[str] | None, kinds: Sequence[Kind]) -> Array:
    """The noise sd of each kind that is named."""
    return np.array([kind.noise_sd for kind in kinds])[_numbered(names, kinds)]


@attrs.frozen(eq=False, slots=False)
class Kinds(Copies):
    """Each site has a copy for each of the `kinds`."""

    are_alike = False
    for_more = "Lower n, or add candidates."

    kinds: Sequence[Kind]

    def _each(self, field: str) -> Array:
        return np.array([getattr(kind, field) for kind in self.kinds])

    def _precisions(self, part: Problem) -> Array:
        every = np.arange(self.size)
        noise_sd = self._each("noise_sd")[every % self.copies]
        return part.precisions(self.sites_of(every), noise_sd)

    def picks(self, chosen: Indices) -> Picks:
        names = tuple(self.kinds[number].name for number in chosen % self.copies)
        return attrs.evolve(super().picks(chosen), kinds=names)

    def offers_of(self, picks: Picks) -> Indices:
        return picks.sites * self.copies + _numbered(picks.kinds, self.kinds)

    def precisions(self, part: Problem, picks: Picks) -> Array:
        return part.precisions(picks.sites, noise_of(picks.kinds, self.kinds))

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        once = super().restricted(n, allowed, included, rules)
        if once is None:
            return None
        site_of = self.sites_of(np.arange(self.size))
        own = [self._priced(rule.subset(site_of)) for rule in rules]
        own += [_occupied(site_of, np.unique(included), once)] if len(included) else []
        free = Constraints.among(once.allowed[site_of], n, own)
        crowded = _ROOMY * free.most > once.allowed.sum()
        return attrs.evolve(free, rules=(*own, OneEach(site_of, crowded)))

    def _priced(self, rule: Constraint) -> Constraint:
        """A site's own cost comes on top of its sensor's."""
        if not isinstance(rule, Budget):
            return rule
        return Budget(rule.cost + np.tile(self._each("cost"), self.problem.size), rule.total)


def _occupied(site_of: Indices, sites: Indices, once: Constraints) -> Constraint:
    """The rule that these sites each have a sensor of some kind. A budget keeps back money for
    quotas, but for only one set of them."""
    from scipy import sparse

    member = np.where(np.isin(site_of, sites), np.searchsorted(sites, site_of), -1)
    ones = np.ones(len(sites), dtype=np.intp)
    quotas = Quotas(member, [f"included site {site}" for site in sites], ones, ones)
    if once.rule(Quotas) is None:
        return quotas
    rows = quotas.inequalities(len(site_of))
    return Linear(sparse.csc_array(rows.matrix), at_most=rows.limits)
