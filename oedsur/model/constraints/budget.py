"""A limit on the total cost."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Inequalities, Scope, Tracker, Wording
from oedsur.model.constraints.quotas import Quotas, QuotaTracker
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices, Mask, lock_arrays
from oedsur.support.errors import InfeasibleError
from oedsur.support.options import option

#: A sum may exceed its limit by this fraction, to allow for rounding.
SUM_SLACK = 1e-12


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Budget(Constraint):
    """The sensors' costs sum to at most `total`. `cost` is per candidate, and never negative."""

    cost: Array
    total: float

    @property
    def _limit(self) -> float:
        return self.total * (1 + SUM_SLACK)

    @property
    def prices(self) -> Array:
        """The costs plus a tiny amount, so that free sensors can still be ranked by gain per
        cost."""
        return np.asarray(self.cost + 1e-9 * (self.cost.max() or 1.0))

    def violation(self, indices: Indices) -> str | None:
        if (spent := self.cost[indices].sum()) > self._limit:
            return f"it costs {spent:g}, and the budget is {self.total:g}"
        return None

    def inequalities(self, size: int) -> Inequalities:
        from scipy import sparse

        unit = float(self.cost.mean()) or 1.0
        row = sparse.csr_array(self.cost[None] / unit)
        return Inequalities(row, np.array([self._limit / unit]))

    def _least_spent(self, scope: Scope) -> Array:
        """The cost of the included sensors with the cheapest 0, 1, 2... others."""
        others = np.append(0.0, np.sort(self.cost[scope.free]))
        return np.asarray(self.cost[scope.included].sum() + others.cumsum())

    def most(self, scope: Scope) -> int:
        fitting = self._least_spent(scope)[1:] <= self._limit * (1 + SUM_SLACK)
        return int(scope.included.sum() + fitting.sum())

    def check(self, scope: Scope) -> None:
        spent = self._least_spent(scope)
        if spent[0] > self._limit:
            raise InfeasibleError(
                f"The included {scope.noun} cost {spent[0]:g}, more than the budget of "
                f"{self.total:g}. Raise the budget, or include fewer."
            )
        if scope.n is None and len(spent) > 1 and not self.most(scope):
            raise InfeasibleError(
                f"Nothing fits the budget of {self.total:g}: the cheapest choice costs "
                f"{spent[1]:g}. Raise the budget."
            )
        if (needed := spent[scope.slots or 0]) > self._limit:
            raise InfeasibleError(
                f"Cannot place {scope.n} {scope.noun} on a budget of {self.total:g}: the cheapest "
                f"{scope.n} cost {needed:g}, and at most {self.most(scope)} fit. Lower "
                f"{option('n')}, or raise the budget."
            )

    def subset(self, sites: Indices) -> Budget:
        return Budget(self.cost[sites], self.total)

    def bundled(self, bundles: Bundles) -> Budget:
        return Budget(bundles.summed(self.cost), self.total)

    def tracker(self, scope: Scope) -> Tracker:
        none = np.zeros(0, dtype=np.intp)
        quotas = scope.rule(Quotas) or Quotas(np.full(scope.size, -1), [], none, none)
        return _BudgetTracker(self, quotas.tracker(scope))

    def wording(self) -> Wording:
        total = f"{self.total:g}"
        return Wording(f"the cost is at most {total}", f"on a budget of {total}", "the budget")


class _BudgetTracker(Tracker):
    """Reserves money for the sensors that are still needed to reach n and the groups' minimums."""

    def __init__(self, rule: Budget, groups: QuotaTracker) -> None:
        self._cost, self._groups, self._dearest = rule.cost, groups, float(rule.cost.max())
        self._total, self._spent = rule.total * (1 + SUM_SLACK / 2), 0.0

    @property
    def _left(self) -> float:
        return self._total - self._spent

    def move(self, site: int, step: int) -> None:
        self._spent += step * float(self._cost[site])
        self._groups.move(site, step)

    def narrow(self, open_: Mask, slots: int | None) -> None:
        open_ &= self._cost <= self._left
        if not self.has_leeway(slots):
            self._groups.narrow(open_, slots)
            open_ &= self._cost <= self._affordable(open_, slots)

    def admits(self, site: int) -> bool:
        return bool(self._cost[site] <= self._left)

    def has_leeway(self, slots: int | None) -> bool:
        coming = 1 + int(self._groups.lacking.sum()) if slots is None else slots
        return coming == 1 or coming * self._dearest <= self._left

    def _affordable(self, open_: Mask, slots: int | None) -> Array:
        """The most that each candidate may cost. That is the money left after completing the design
        as cheaply as possible, plus the cost of the most expensive sensor in that completion that
        the candidate could replace."""
        cost, member, room = self._cost, self._groups.member, self._groups.room
        lacking = self._groups.lacking
        spare = 0 if slots is None else max(slots - int(lacking.sum()), 0)
        sites = np.flatnonzero(open_)
        sites = sites[np.lexsort((cost[sites], member[sites]))]
        groups = member[sites]
        rank = np.arange(len(sites)) - np.searchsorted(groups, groups)
        needed = sites[rank < lacking[groups]]
        extra = sites[(rank >= lacking[groups]) & (rank < room[groups])]
        extra = extra[np.argsort(cost[extra], kind="stable")[:spare]]
        completion = np.concatenate([needed, extra])
        dearest = np.zeros(len(lacking))
        np.maximum.at(dearest, member[completion], cost[completion])
        full = np.bincount(member[completion] % len(room), minlength=len(room)) >= room
        dearest[~full] = np.maximum(dearest[~full], cost[extra].max(initial=0.0))
        return np.asarray(self._left - cost[completion].sum() + dearest[member])
