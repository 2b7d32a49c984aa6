"""Extend any built-in bound to a composite objective: to scenarios, and to bundles.

The *parts* φ_k of a composite are its scenarios, with the factors s_k. A *bundle* is a group of
sites, its *members*, that are chosen together. The matrix A gives each member its bundle's weight.
If each ψ_k is a minorant of φ_k, then combining the ψ_k gives a minorant of the whole:

    Σ_k s_k ψ_k(A w) ≤ Σ_k s_k φ_k(A w)        max_k s_k ψ_k(A w) ≤ max_k s_k φ_k(A w)

If every ψ_k has a closed form, or gives planes at any weights, all parts share one set of weights.
Otherwise each part is bounded separately, over designs that may take single members of bundles.
That is weaker, since it misses most of the cost of using one design of whole bundles for all
scenarios.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.objective import Witness
from oedsur.model.routes import CompositeRoute, Route
from oedsur.numerics import linalg, passes
from oedsur.numerics.bundles import Bundles
from oedsur.strategies.bounds.ascent import Ascent, Pricing
from oedsur.strategies.bounds.base import ConvexBound, Explicit, Minorant, map_of
from oedsur.strategies.task import Incumbent, Plane, Task
from oedsur.support.arrays import Array


@attrs.frozen
class CarriedOver(ConvexBound):
    """Apply `bound` to each part of a route, with a wide prior on any unknowns that have none.

    A part for which `bound` is not valid uses its plain relaxation. A map is too large for that, so
    on a map `bound` must be valid for every part.
    """

    bound: ConvexBound

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.bound.name

    def suits(self, route: Route, rules: Constraints) -> bool:
        suited = (self.bound.suits(part, _on_members(route, rules)) for part in _parts(route))
        return all(suited) if map_of(route.parts[0]) else any(suited)

    def cost(self, route: Route, sensors: int) -> float:
        return sum(self.bound.cost(part, _most_members(route, sensors)) for part in _parts(route))

    def check_room(self, route: Route, sensors: int) -> None:
        for part in _parts(route):
            self.bound.check_room(part, _most_members(route, sensors))

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        found = [self.bound.minorant(part, _most_members(route, sensors)) for part in _parts(route)]
        first = next(filter(None, found), None)
        if first is None or not isinstance(route, CompositeRoute):
            return first
        if None in found and map_of(route.parts[0]):
            return None
        plain = (Explicit(first.name, part) for part in route.working.parts)
        each = [own or other for own, other in zip(found, plain, strict=True)]
        estimated = any(minorant.estimated for minorant in each)
        return _OfParts(first.name, each, route.working, estimated=estimated)


def _parts(route: Route) -> list[Route]:
    return [part.widened for part in route.parts]


def _on_members(route: Route, rules: Constraints) -> Constraints:
    """The rules for the parts' own candidates. With bundles, only the number of members is kept."""
    if route.bundles is None:
        return rules
    return Constraints.plain(len(route.bundles.owner), route.bundles.most(rules.most))


def _most_members(route: Route, sensors: int) -> int:
    """The most members that a design of this many bundles can have."""
    return sensors if route.bundles is None else route.bundles.most(sensors)


@attrs.frozen(eq=False)
class _OfParts(Minorant):
    """The composite of a minorant for `each` part of the `working` objective."""

    each: Sequence[Minorant]
    working: Composite

    def objective(self, sensors: int) -> Objective | None:
        members = self.working.most_members(sensors)
        parts = list(filter(None, (minorant.objective(members) for minorant in self.each)))
        return self.working.with_parts(parts) if len(parts) == len(self.each) else None

    def minimise(self, task: Task) -> None:
        if self.objective(task.constraints.most) is not None:
            super().minimise(task)
            return
        bundles = self.working.bundles
        rules = task.constraints if bundles is None else _loosened(task.constraints, bundles)
        pricings = list(filter(None, (minorant.pricing(rules) for minorant in self.each)))
        if len(pricings) == len(self.each):
            # For the worst scenario, the scenarios' shares change along with the weights. Momentum
            # would make the two oscillate.
            ascent = Ascent(steps=60, power=1.0, momentum=0.0 if self.working.worst else 0.45)
            ascent.run(_SharedWeights(pricings, self.working), task)
        else:
            self._one_by_one(task, rules)

    def witness(self, found: Any) -> Witness | None:
        return self.each[0].witness(found) if self.working.is_single else None

    def _one_by_one(self, task: Task, rules: Constraints) -> None:
        """Bound each part alone, under these `rules` on its own candidates."""
        working, records = self.working, [Incumbent() for _ in self.each]
        jobs = passes.Resident(list(zip(self.each, working.parts, records, strict=True)))
        own = attrs.evolve(task, objective=None, progress=None if jobs.is_remote else task.progress)
        if not working.is_single:
            # The goal and the known bound are for the whole objective, and not for one part.
            own = attrs.evolve(own, goal=-math.inf, known=-math.inf)
        if working.bundles is not None:
            own = attrs.evolve(own, constraints=rules, domain=None, start=rules.centre())
        try:
            runs = jobs.by_runs(partial(_alone, own, task.deadline - time.monotonic()))
            records = [record for run in runs for record in run]
        finally:
            bounds = np.array([record.bound for record in records])
            task.record.bound = float(working.combine(bounds, softly=False))
        planes = [record.plane for record in records if record.plane is not None]
        if len(planes) == len(records) and (working.is_single or not working.worst):
            # The weighted sum of the parts' planes is a plane for the whole objective. Its bound
            # takes into account that all parts share one design of whole bundles.
            constant = linalg.inner(working.scales, np.array([x.constant for x in planes]))
            prices = linalg.dot(np.array([x.prices for x in planes]).T, working.scales)
            whole = Plane(constant, working.from_members(prices), witness=planes[0].witness)
            task.record.bound = max(task.record.bound, whole.bound(task.constraints))
            task.record.plane = whole
        weights = [each.weights for each in records if each.weights is not None]
        if weights and working.bundles is None:
            task.record.weights = np.mean(weights, axis=0)


def _alone(
    task: Task, seconds: float, run: list[tuple[int, tuple[Minorant, Objective, Incumbent]]]
) -> list[Incumbent]:
    """Bound each part in `run`, dividing `seconds` among them.

    A part's number seeds its random generator, so the result does not depend on where it runs.
    """
    records, end = [], time.monotonic() + seconds
    for done, (number, (minorant, working, record)) in enumerate(run):
        now, objective = time.monotonic(), minorant.objective(task.constraints.most) or working
        deadline, rng = now + (end - now) / (len(run) - done), np.random.default_rng(number)
        own = attrs.evolve(task.afresh(objective), deadline=deadline, rng=rng, record=record)
        minorant.minimise(own)
        records.append(record)
    return records


def _loosened(rules: Constraints, bundles: Bundles) -> Constraints:
    """Constraints on the members that every feasible design of bundles satisfies."""
    owner, budget = bundles.owner, rules.rule(Budget)
    if rules.n is not None and not np.ptp(bundles.sizes):
        return Constraints(bundles.most(rules.n), rules.included[owner], rules.allowed[owner])
    budget = budget or Budget(np.ones(rules.size), rules.most)
    shares = Budget((budget.cost / bundles.sizes)[owner], budget.total * (1 + 1e-9))
    # A minorant is valid only up to the number of sensors that it was made for.
    count = Budget(np.ones(len(owner)), bundles.most(rules.most))
    return Constraints(None, rules.included[owner], rules.allowed[owner], (shares, count))


class _SharedWeights(Pricing):
    """A weighted sum of the parts' planes, all taken at the same weights.

    For the worst scenario, each call shifts the scenarios' shares towards the highest plane. A
    plane that is lower by the sum of a design's prices has its share divided by ``exp(eagerness)``.
    """

    def __init__(self, each: Sequence[Pricing], working: Composite, eagerness: float = 3.0) -> None:
        self._each, self._working, self._eagerness = each, working, eagerness
        self._logs, self.cost = np.zeros(len(each)), sum(pricing.cost for pricing in each)

    def plane(self, weights: Array) -> Plane:
        working, factors = self._working, self._working.scales
        planes = [pricing.plane(working.to_members(weights)) for pricing in self._each]
        slacks, lead, witness = np.array([plane.slack for plane in planes]), 0.0, planes[0].witness
        if working.bundles is not None:
            # Drop each plane's `response`, which holds for members and not for bundles.
            planes = [Plane(each.constant, working.from_members(each.prices)) for each in planes]
        constants = np.array([plane.constant for plane in planes])
        prices = np.array([plane.prices for plane in planes])
        responses = np.array([plane.response or np.nan for plane in planes])
        if working.worst and np.isfinite(constants).all():
            sums = linalg.dot(prices, weights)
            terms = factors * (constants - sums)
            reach = factors * np.where(np.isnan(responses), sums, responses * weights.sum())
            self._logs += self._eagerness * (terms - terms.max()) / (reach[terms.argmax()] or 1.0)
            self._logs = (self._logs - self._logs.max()).clip(-12)
            shares = np.exp(self._logs) / np.exp(self._logs).sum()
            factors, lead = factors * shares, terms.max() - linalg.inner(shares, terms)
        response = None if np.isnan(responses).any() else linalg.inner(factors, responses)
        constant, slack = linalg.inner(factors, constants), linalg.inner(factors, slacks) + lead
        return Plane(constant, linalg.dot(prices.T, factors), slack, response, witness)
