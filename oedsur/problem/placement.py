"""A design under construction: which candidate may be added or swapped in next."""

from __future__ import annotations

import numpy as np

from oedsur.arrays import Array, Indices, Mask
from oedsur.problem.constraints import COST_SLACK, Constraints


class Placement:
    """Tracks the chosen candidates against the rules."""

    def __init__(self, constraints: Constraints, sites: Indices | None = None) -> None:
        self.constraints = constraints
        self.chosen = np.zeros(constraints.size, dtype=bool)
        self.count = 0
        self._blockers = (~constraints.allowed).astype(np.int32)
        self._near: dict[int, Indices] = {}
        self._spent = 0.0
        quotas = constraints.quotas
        self._counts = np.zeros(0 if quotas is None else len(quotas.names), dtype=np.intp)
        for site in np.flatnonzero(constraints.included) if sites is None else sites:
            self.add(int(site))

    def sites(self) -> Indices:
        """The chosen candidates, ascending."""
        return np.flatnonzero(self.chosen)

    def add(self, site: int) -> None:
        self._near[site] = self.constraints.too_close(site)
        self._change(site, self._near[site], 1)

    def remove(self, site: int) -> None:
        self._change(site, self._near.pop(site), -1)

    def _change(self, site: int, near: Indices, step: int) -> None:
        rules = self.constraints
        self.chosen[site] = step > 0
        self.count += step
        self._blockers[near] += step
        if rules.cost is not None:
            self._spent += step * float(rules.cost[site])
        if rules.quotas is not None and rules.quotas.member[site] >= 0:
            self._counts[rules.quotas.member[site]] += step

    @property
    def _room(self) -> float:
        return self.constraints.budget * (1 + COST_SLACK / 2) - self._spent

    def _open(self) -> Mask:
        """Candidates that break no rule by themselves."""
        rules = self.constraints
        open_: Mask = self._blockers == 0
        if rules.cost is not None:
            open_ &= rules.cost <= self._room
        if rules.quotas is not None:
            open_ &= np.append(self._counts < rules.quotas.most, True)[rules.quotas.member]
        return open_

    def additions(self) -> Mask:
        """Candidates that can be added and still leave a way to meet the count and the groups'
        minimums within the budget. Spacing may yet block that way."""
        rules, open_ = self.constraints, self._open()
        if self.count == rules.n:
            return np.zeros(rules.size, dtype=bool)
        if rules.only_counts:
            return open_
        member = np.full(rules.size, -1) if rules.quotas is None else rules.quotas.member
        lacking = np.zeros(1, dtype=np.intp)
        if rules.quotas is not None:
            lacking = np.append((rules.quotas.least - self._counts).clip(0), 0)
        spare = 0 if rules.n is None else rules.n - self.count - int(lacking.sum())
        if rules.n is not None and spare <= 0:
            open_ &= lacking[member] > 0
        if rules.cost is not None and (spare > 0 or lacking.any()):
            open_ &= rules.cost <= self._affordable(
                self._open(), rules.cost, member, lacking, spare
            )
        return open_

    def _affordable(
        self, open_: Mask, cost: Array, member: Indices, lacking: Indices, spare: int
    ) -> Array:
        """The most that each candidate may cost: what the cheapest completion leaves, plus the
        dearest sensor of that completion that the candidate can replace."""
        quotas = self.constraints.quotas
        caps = np.append([] if quotas is None else quotas.most - self._counts, len(cost))
        sites = np.flatnonzero(open_)
        sites = sites[np.lexsort((cost[sites], member[sites]))]
        groups = member[sites]
        rank = np.arange(len(sites)) - np.searchsorted(groups, groups)
        needed = sites[rank < lacking[groups]]
        extra = sites[(rank >= lacking[groups]) & (rank < caps[groups])]
        extra = extra[np.argsort(cost[extra], kind="stable")[: max(spare, 0)]]
        completion = np.concatenate([needed, extra])
        dearest = np.zeros(len(lacking))
        np.maximum.at(dearest, member[completion], cost[completion])
        full = np.bincount(member[completion] % len(caps), minlength=len(caps)) >= caps
        dearest[~full] = np.maximum(dearest[~full], cost[extra].max(initial=0.0))
        return np.asarray(self._room - cost[completion].sum() + dearest[member])

    def swaps(self, site: int) -> Mask:
        """Candidates that can take the place of the chosen `site` in a feasible design."""
        near = self._near[site]
        self._change(site, near, -1)
        open_, quotas = self._open(), self.constraints.quotas
        if quotas is not None and (self._counts < quotas.least).any():
            open_ &= quotas.member == quotas.member[site]
        self._change(site, near, 1)
        open_[site] = False
        return open_

    def fill(self, order: Indices) -> Placement:
        """Add the candidates of `order`, in turn, wherever the rules allow."""
        rules = self.constraints
        dearest = 0.0 if rules.cost is None else float(rules.cost.max())
        open_: Mask | None = None
        for site in order.tolist():
            if self.count == rules.n:
                break
            if self._blockers[site] or not self._fits(site):
                continue
            if not self._has_leeway(dearest):
                open_ = self.additions() if open_ is None else open_
                if not open_[site]:
                    continue
            self.add(site)
            open_ = None
        return self

    def _fits(self, site: int) -> bool:
        """Whether this candidate keeps within the budget and its group's most."""
        cost, quotas = self.constraints.cost, self.constraints.quotas
        if (
            quotas is not None
            and (group := quotas.member[site]) >= 0
            and self._counts[group] >= quotas.most[group]
        ):
            return False
        return cost is None or bool(cost[site] <= self._room)

    def _has_leeway(self, dearest: float) -> bool:
        """Whether the design can be completed whichever candidate comes next."""
        rules, quotas = self.constraints, self.constraints.quotas
        lacking = 0 if quotas is None else int((quotas.least - self._counts).clip(0).sum())
        if rules.n is None:
            return not lacking or (lacking + 1) * dearest <= self._room
        slots = rules.n - self.count
        return slots > lacking and slots * dearest <= self._room
