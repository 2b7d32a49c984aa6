"""Any built-in bound, carried over to bundles of candidates and to scenarios.

A bundle's members share one weight. That is a linear change of the weights, so a minorant of the
members' objective is one of the bundles' too. And a mean or a maximum of the scenarios' minorants
is a minorant of the mean or the maximum of their objectives.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.criteria import Objective
from oedsur.model.criteria.bundled import Bundled
from oedsur.model.criteria.combined import Combined
from oedsur.model.routes import BundledRoute, CombinedRoute, Route
from oedsur.numerics import linalg, passes
from oedsur.numerics.bundles import Bundles
from oedsur.strategies.bounds.base import ConvexBound, Explicit, Minorant
from oedsur.strategies.bounds.pricing import Plane, Pricing, ascend
from oedsur.strategies.task import Incumbent, Task
from oedsur.support.arrays import Array

#: How fast the worst scenarios' shares grow, for a lead as large as the sum of a design's prices.
_EAGERNESS = 3.0


@attrs.frozen
class _CarriedOver(ConvexBound):
    """Another `bound` on another kind of route, under that one's name."""

    bound: ConvexBound

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.bound.name

    @property
    def as_named(self) -> ConvexBound:
        return self.bound.as_named


@attrs.frozen
class OnBundles(_CarriedOver):
    """The `bound` on the bundles' members. Where its minorant must choose its own weights, it
    bounds the designs that may take any members, at their shares of the bundles' costs."""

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


def _of_members(route: Route, sensors: int) -> tuple[Route, int]:
    """The route on the members, and the most members that so many bundles hold."""
    assert isinstance(route, BundledRoute)
    return route.inner, route.bundles.most(sensors)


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


@attrs.frozen
class Across(_CarriedOver):
    """The `bound` in each scenario. One that it does not serve takes part with its relaxation.

    Where each scenario's minorant gives planes, all share one set of weights. Where one must choose
    its own, each scenario is bounded alone, which leaves out what it costs to serve them all with
    one design.
    """

    def promising(self, route: Route, sensors: int) -> bool:
        return any(self.bound.promising(part, sensors) for part in _parts(route))

    def only_bound_with_spacing(self, route: Route, rules: Constraints) -> bool:
        return any(self.bound.only_bound_with_spacing(part, rules) for part in _parts(route))

    def far_ahead(self, route: Route, sensors: int) -> bool:
        return all(self.bound.far_ahead(part, sensors) for part in _parts(route))

    def cost(self, route: Route, sensors: int) -> float:
        served = (part for part in _parts(route) if self.bound.promising(part, sensors))
        return sum(self.bound.cost(part, sensors) for part in served)

    def check_room(self, route: Route, sensors: int) -> None:
        for part in _parts(route):
            self.bound.check_room(part, sensors)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        assert isinstance(route, CombinedRoute)
        found = [self.bound.minorant(part, sensors) for part in route.parts]
        if (first := next(filter(None, found), None)) is None:
            return None
        plain = (Explicit(first.name, part) for part in route.working.parts)
        each = [own or other for own, other in zip(found, plain, strict=True)]
        estimated = any(minorant.estimated for minorant in each)
        return _OfScenarios(first.name, each, route.working, estimated=estimated)


def _parts(route: Route) -> Sequence[Route]:
    assert isinstance(route, CombinedRoute)
    return route.parts


@attrs.frozen(eq=False)
class _OfScenarios(Minorant):
    tolerance_share = 10.0
    each: Sequence[Minorant]
    working: Combined

    def objective(self, sensors: int) -> Objective | None:
        parts = list(filter(None, (minorant.objective(sensors) for minorant in self.each)))
        return self.working.with_parts(parts) if len(parts) == len(self.each) else None

    def minimise(self, task: Task) -> None:
        rules = task.constraints
        pricings = list(filter(None, (minorant.pricing(rules) for minorant in self.each)))
        if self.objective(rules.most) is not None:
            super().minimise(task)
        elif len(pricings) == len(self.each):
            ascend(_SharedWeights(pricings, self.working), task)
        else:
            self._one_by_one(task)

    def _one_by_one(self, task: Task) -> None:
        jobs = passes.Resident(list(zip(self.each, self.working.parts, strict=True)))
        own = attrs.evolve(task, objective=None, goal=-math.inf, known=-math.inf)
        own = attrs.evolve(own, progress=None) if jobs.is_remote else own
        runs = jobs.by_runs(partial(_alone, own, task.deadline - time.monotonic()))
        records = [record for run in runs for record in run]
        bounds = np.array([record.bound for record in records])
        task.record.bound = float(self.working.combine(bounds, softly=False))
        weights = [task.start if record.weights is None else record.weights for record in records]
        task.record.weights = np.mean(weights, axis=0)


def _alone(
    task: Task, seconds: float, run: list[tuple[int, tuple[Minorant, Objective]]]
) -> list[Incumbent]:
    """The scenarios of a run share its seconds. Each has the same random numbers anywhere."""
    records, end = [], time.monotonic() + seconds
    for done, (number, (minorant, working)) in enumerate(run):
        now, objective = time.monotonic(), minorant.objective(task.constraints.most) or working
        deadline, rng = now + (end - now) / (len(run) - done), np.random.default_rng(number)
        own = attrs.evolve(task.afresh(objective), deadline=deadline, rng=rng)
        minorant.minimise(own)
        records.append(own.record)
    return records


class _SharedWeights(Pricing):
    """A mean of the scenarios' planes. For the worst, its shares move toward the highest."""

    def __init__(self, each: Sequence[Pricing], working: Combined) -> None:
        self._each, self._working, self._logs = each, working, np.zeros(len(each))
        self.cost = sum(pricing.cost for pricing in each)

    def plane(self, weights: Array) -> Plane:
        planes, factors = [pricing.plane(weights) for pricing in self._each], self._working.scales
        constants = np.array([plane.constant for plane in planes])
        prices = np.array([plane.prices for plane in planes])
        sums = linalg.dot(prices, weights)
        responses = np.array([plane.response or np.nan for plane in planes])
        if self._working.worst and np.isfinite(constants).all():
            terms = factors * (constants - sums)
            reach = factors * np.where(np.isnan(responses), sums, responses * weights.sum())
            self._logs += _EAGERNESS * (terms - terms.max()) / (reach[terms.argmax()] or 1.0)
            self._logs = (self._logs - self._logs.max()).clip(-12)
            factors = factors * np.exp(self._logs) / np.exp(self._logs).sum()
        response = None if np.isnan(responses).any() else linalg.inner(factors, responses)
        return Plane(linalg.inner(factors, constants), linalg.dot(prices.T, factors), response)
