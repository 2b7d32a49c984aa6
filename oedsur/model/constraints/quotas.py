"""Limits on the sensors in each group."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Inequalities, Scope, Tracker, Wording
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Indices, Mask, lock_arrays
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Quotas(Constraint):
    """Each group holds from `at_least` to `at_most` sensors. `member` is a candidate's group, or
    -1 for none."""

    member: Indices
    names: list[str]
    at_least: Indices
    at_most: Indices

    def counts(self, sites: Indices) -> Indices:
        """How many of these candidates each group holds."""
        return np.bincount(self.member[sites] + 1, minlength=len(self.names) + 1)[1:]

    def violation(self, indices: Indices) -> str | None:
        counts = self.counts(indices)
        if len(broken := np.flatnonzero((counts < self.at_least) | (counts > self.at_most))):
            group = broken[0]
            short = counts[group] < self.at_least[group]
            limit = (
                f"minimum is {self.at_least[group]}"
                if short
                else f"maximum is {self.at_most[group]}"
            )
            return f"it has {counts[group]} in group {self.names[group]!r}, whose {limit}"
        return None

    def inequalities(self, size: int) -> Inequalities:
        from scipy import sparse

        sites = np.flatnonzero(self.member >= 0)
        entries = np.ones(len(sites)), (self.member[sites], sites)
        groups = sparse.csr_array(entries, (len(self.names), size))
        capped = np.flatnonzero(self.at_most < self.counts(sites))
        needy = np.flatnonzero(self.at_least)
        limits = np.concatenate([1.0 * self.at_most[capped], -1.0 * self.at_least[needy]])
        return Inequalities(sparse.vstack([groups[capped], -groups[needy]], format="csr"), limits)

    def check(self, scope: Scope) -> None:
        n = scope.n
        included, allowed = np.flatnonzero(scope.included), np.flatnonzero(scope.allowed)
        fewest = np.maximum(self.at_least, self.counts(included))
        most = np.minimum(self.at_most, self.counts(allowed))
        if (fewest > most).any():
            group = np.argmax(fewest > most)
            raise InfeasibleError(
                f"The group {self.names[group]!r} needs {fewest[group]} {scope.noun} because of "
                f"{option('at_least')} or {option('include')}, but only {most[group]} fit because "
                f"of {option('at_most')} or its number of candidates. Loosen one of these."
            )
        needed = fewest.sum() + (self.member[included] < 0).sum()
        room = most.sum() + (self.member[allowed] < 0).sum()
        if n is not None and needed > n:
            raise InfeasibleError(
                f"The groups need {needed} {scope.noun} in all, but n is {n}. Raise {option('n')}, "
                f"or lower {option('at_least')}."
            )
        if n is not None and room < n:
            raise InfeasibleError(
                f"Cannot place {n} {scope.noun}: the groups' limits let only {room} fit. Lower "
                f"{option('n')}, or raise {option('at_most')}."
            )

    def subset(self, sites: Indices) -> Quotas:
        return attrs.evolve(self, member=self.member[sites])

    def bundled(self, bundles: Bundles) -> Quotas:
        """The limits then count whole bundles, as n does."""
        member = np.empty(len(bundles), dtype=np.intp)
        member[bundles.owner] = self.member
        if len(split := np.flatnonzero(member[bundles.owner] != self.member)):
            name = self.names[max(self.member[split[0]], member[bundles.owner[split[0]]])]
            raise InputError(
                f"{option('at_least')} and {option('at_most')} count whole sets of sites that go "
                f"together, but one set lies only partly in the group {name!r}. Put all the sites "
                "of a set in the same group."
            )
        return attrs.evolve(self, member=member)

    def tracker(self, scope: Scope) -> QuotaTracker:
        return QuotaTracker(self)

    def wording(self) -> Wording:
        limits = f"{option('at_least')} or {option('at_most')}"
        return Wording("each group keeps its limits", "within the groups' limits", limits)


class QuotaTracker(Tracker):
    """Counts each group's sensors. Its arrays have a last entry for the candidates of no group."""

    def __init__(self, rule: Quotas) -> None:
        self.member = rule.member
        #: How many more sensors each group can take.
        self.room = np.append(rule.at_most, len(rule.member))
        self._short = np.append(rule.at_least, 0)

    @property
    def lacking(self) -> Indices:
        """How many more sensors each group needs."""
        return self._short.clip(0)

    def move(self, site: int, step: int) -> None:
        self.room[self.member[site]] -= step
        self._short[self.member[site]] -= step

    def narrow(self, open_: Mask, slots: int | None) -> None:
        takers = self.room > 0
        open_ &= (takers if self.has_leeway(slots) else takers & (self._short > 0))[self.member]

    def narrow_swaps(self, table: Mask, sites: Indices) -> None:
        freed = np.zeros((len(sites), len(self.room)), dtype=np.intp)
        freed[np.arange(len(sites)), self.member[sites]] = 1
        short = self._short + freed > 0
        takers = (self.room + freed > 0) & (short | ~short.any(axis=1, keepdims=True))
        table &= takers[:, self.member]

    def admits(self, site: int) -> bool:
        return bool(self.room[self.member[site]] > 0)

    def has_leeway(self, slots: int | None) -> bool:
        return slots is None or slots > int(self.lacking.sum())

    def wanted(self, order: Indices) -> Iterator[int]:
        needy = order[self._short[self.member[order]] > 0]
        return (site for site in needy.tolist() if self._short[self.member[site]] > 0)
