"""Any built-in bound, on bundles of candidates.

A minorant of the members' objective is one of the bundles' too. Where it must choose its own
weights, it bounds the designs that may take any members, at their shares of the bundles' costs.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.criteria import Objective
from oedsur.model.criteria.bundled import Bundled
from oedsur.model.routes import BundledRoute, Route
from oedsur.numerics.bundles import Bundles
from oedsur.strategies.bounds.base import CarriedOver, Minorant
from oedsur.strategies.bounds.pricing import Plane, Pricing, ascend
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array


def _of_members(route: Route, sensors: int) -> tuple[Route, int]:
    assert isinstance(route, BundledRoute)
    return route.inner, route.bundles.most(sensors)


@attrs.frozen
class OnBundles(CarriedOver):
    def promising(self, route: Route, sensors: int) -> bool:
        return self.bound.promising(*_of_members(route, sensors))

    def far_ahead(self, route: Route, sensors: int) -> bool:
        """On a field that is too large to store, the relaxation has only working sets. It proves
        nothing unless one holds several designs."""
        if not route.is_on_demand:
            return False
        crowded = 4 * route.working.readings(sensors) > route.effort.working_set
        return crowded or self.bound.far_ahead(*_of_members(route, sensors))

    def cost(self, route: Route, sensors: int) -> float:
        return self.bound.cost(*_of_members(route, sensors))

    def check_room(self, route: Route, sensors: int) -> None:
        self.bound.check_room(*_of_members(route, sensors))

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        assert isinstance(route, BundledRoute)
        if (found := self.bound.minorant(*_of_members(route, sensors))) is None:
            return None
        return _Summed(found.name, found, route, estimated=found.estimated)


@attrs.frozen(eq=False)
class _Summed(Minorant):
    tolerance_share = 10.0
    inner: Minorant
    route: BundledRoute

    def objective(self, sensors: int) -> Objective | None:
        found = self.inner.objective(self.route.bundles.most(sensors))
        return None if found is None else Bundled.of(found, self.route.bundles)

    def pricing(self, rules: Constraints) -> Pricing | None:
        if self.objective(rules.most) is not None:
            return super().pricing(rules)
        found = self.inner.pricing(_loosened(rules, self.route.bundles))
        return None if found is None else _SummedPrices(found, self.route.bundles)

    def minimise(self, task: Task) -> None:
        if self.objective(task.constraints.most) is not None:
            super().minimise(task)
        elif (pricing := self.pricing(task.constraints)) is not None:
            ascend(pricing, task)
        else:
            rules = _loosened(task.constraints, self.route.bundles)
            own = task.afresh(self.route.inner.working, rules.centre())
            own = attrs.evolve(own, constraints=rules, domain=None)
            try:
                self.inner.minimise(own)
            finally:
                task.record.bound = max(task.record.bound, own.record.bound)


def _loosened(rules: Constraints, bundles: Bundles) -> Constraints:
    """Constraints on the members that every feasible design of bundles keeps."""
    owner, budget = bundles.owner, rules.rule(Budget)
    if rules.n is not None and not np.ptp(bundles.sizes):
        return Constraints(bundles.most(rules.n), rules.included[owner], rules.allowed[owner])
    budget = budget or Budget(np.ones(rules.size), rules.most)
    shares = Budget((budget.cost / bundles.sizes)[owner], budget.total * (1 + 1e-9))
    # A minorant holds only up to the size that it was made for.
    count = Budget(np.ones(len(owner)), bundles.most(rules.most))
    return Constraints(None, rules.included[owner], rules.allowed[owner], (shares, count))


class _SummedPrices(Pricing):
    def __init__(self, inner: Pricing, bundles: Bundles) -> None:
        self._inner, self._bundles, self.cost = inner, bundles, inner.cost

    def plane(self, weights: Array) -> Plane:
        plane = self._inner.plane(weights[self._bundles.owner])
        return Plane(plane.constant, self._bundles.summed(plane.prices))
