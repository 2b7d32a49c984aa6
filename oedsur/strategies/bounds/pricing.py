"""Bounds that are planes: a constant, less a price for each sensor."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.numerics import linalg
from oedsur.strategies.bounds.weights import WeightAscent
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array

_STEPS = 60


@attrs.frozen(eq=False)
class Plane:
    """No feasible design has a value below `constant` less the sum of its `prices`.

    Attributes:
        response: About how far a price falls when its weight grows by a factor e; None if by its
            own size.
    """

    constant: float
    prices: Array
    response: float | None = None

    def at(self, weights: Array) -> float:
        return self.constant - linalg.inner(self.prices, weights)


class Pricing(ABC):
    """Gives planes that lie high at given weights. It may learn from each call for the next."""

    #: Roughly the operations for one.
    cost: float

    @abstractmethod
    def plane(self, weights: Array) -> Plane: ...


class Tangents(Pricing):
    """The tangent planes of a convex objective."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self.cost = objective, objective.cost(objective.size)

    def plane(self, weights: Array) -> Plane:
        here = self._objective.evaluate(weights)
        if not math.isfinite(here.value):
            return Plane(-math.inf, np.zeros(len(weights)))
        return Plane(here.intercept() - here.rounding(np.abs(here.gradient).sum()), -here.gradient)


def ascend(pricing: Pricing, task: Task) -> None:
    """Move weight to the candidates of high price, and leave the best bound in the record."""
    rules, record = task.constraints, task.record
    ascent = WeightAscent(task.start, momentum=0.0, floor=1e-4)
    affordable = task.effort * task.work.relaxation / 4 / pricing.cost
    steps = np.clip(affordable, 10, _STEPS * task.effort**0.5)
    pace, before, last = 1.0, math.inf, -math.inf
    for step in range(int(steps)):
        plane = pricing.plane(weights := ascent.positive)
        least, here = rules.cheapest(-plane.prices).total, plane.at(weights)
        bound = plane.constant + least - 16 * EPS * (abs(plane.constant) + abs(least))
        if bound > record.bound:
            record.bound, record.weights = bound, ascent.weights
        task.report()
        close = task.objective.within(max(here, before), bound, task.tolerance)
        if close or task.expired() or not -math.inf < record.bound < task.cutoff:
            return
        # Once the first steps are over, the bound falls only where they overshoot.
        if step > 8 and bound < last:
            pace = max(0.85 * pace, 0.2)
        usual, before, last = (plane.constant - here) / weights.sum(), here, bound
        ascent.power = pace * max(usual / plane.response if plane.response else 0.0, 1.0)
        ascent.step(rules, plane.prices.clip(0))
