"""Kinds of sensor, each with its noise and its cost, of which a site gets at most one."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Constraints, Linear
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.one_each import OneEach
from oedsur.model.constraints.quotas import Quotas
from oedsur.model.offers.base import Picks
from oedsur.model.offers.copies import Copies
from oedsur.model.problem import ArrayProblem
from oedsur.support.arrays import Array, Indices, Mask

#: With more candidates than this for each sensor, weights hardly ever crowd a site.
_ROOMY = 4


@attrs.frozen
class Kind:
    name: str
    noise_sd: float
    cost: float


@attrs.frozen(eq=False, slots=False)
class Kinds(Copies):
    """Each site has a copy for each of the `kinds`."""

    are_alike = False
    for_more = "Lower n, or add candidates."

    kinds: Sequence[Kind]

    def _each(self, field: str) -> Array:
        return np.array([getattr(kind, field) for kind in self.kinds])

    def _numbers(self, picks: Picks) -> Indices:
        assert picks.kinds is not None
        names = [kind.name for kind in self.kinds]
        return np.array([names.index(name) for name in picks.kinds], dtype=np.intp)

    def _precisions(self, part: ArrayProblem) -> Array:
        every = np.arange(self.size)
        noise_sd = self._each("noise_sd")[every % self.copies]
        return part.precisions(self.sites_of(every), noise_sd)

    def picks(self, chosen: Indices) -> Picks:
        names = tuple(self.kinds[number].name for number in chosen % self.copies)
        return attrs.evolve(super().picks(chosen), kinds=names)

    def offers_of(self, picks: Picks) -> Indices:
        return picks.sites * self.copies + self._numbers(picks)

    def precisions(self, part: ArrayProblem, picks: Picks) -> Array:
        return part.precisions(picks.sites, self._each("noise_sd")[self._numbers(picks)])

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
