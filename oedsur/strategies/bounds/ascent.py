"""Bounds that are planes: a constant, less a price for each sensor.

If every design S has a value of at least ``constant - Σ_S price``, then the dearest design that the
rules allow gives a bound. `ascend` seeks the best such plane: it asks a `Pricing` for the plane at
some weights, and moves weight toward the candidates of high price.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.numerics import linalg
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

    #: Roughly the operations for one plane.
    cost: float

    @abstractmethod
    def plane(self, weights: Array) -> Plane: ...


class Tangents(Pricing):
    """The tangent planes of a convex objective."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self.cost = objective, objective.costs(objective.size).gradient

    def plane(self, weights: Array) -> Plane:
        here = self._objective.evaluate(weights)
        if not math.isfinite(here.value):
            return Plane(-math.inf, np.zeros(len(weights)))
        return Plane(here.intercept() - here.rounding(np.abs(here.gradient).sum()), -here.gradient)


@attrs.define(eq=False)
class WeightAscent:
    """Each step multiplies a weight by about a power of its price over the usual one. It is linear
    in the prices, so it rests only where those balance the multipliers of the linear rules.

    Attributes:
        momentum: The power of the last step's factor that is applied again.
        floor: The share of the mean weight that any counts for, so that it can recover.
    """

    weights: Array
    power: float = 1.0
    momentum: float = 0.45
    floor: float = 0.02
    _before: Array | None = None

    @property
    def positive(self) -> Array:
        return np.asarray(self.weights.clip(self.floor * self.weights.mean() + 1e-300))

    def slow_down(self) -> None:
        self.power, self.momentum = max(0.7 * self.power, 0.5), max(0.8 * self.momentum, 0.3)

    def step(self, rules: Constraints, prices: Array) -> None:
        weights = self.positive
        trend = 1.0 if self._before is None else (weights / self._before) ** self.momentum
        cost = rules.cost if rules.n is None and rules.cost is not None else np.ones(rules.size)
        prices = prices / (prices.max() or 1.0)
        spent = linalg.inner(rules.on_free(cost), rules.on_free(weights)) or 1.0
        usual = cost * linalg.inner(rules.on_free(prices), rules.on_free(weights)) / spent
        metric = 2 * self.power * weights / (prices + usual + 1e-12)
        moved = rules.project(weights * trend + metric * prices, metric)
        self._before, self.weights = weights, 0.95 * moved + 0.05 * self.weights


def ascend(pricing: Pricing, task: Task) -> None:
    """Move weight to the candidates of high price, and leave the best bound in the record."""
    rules, record = task.constraints, task.record
    ascent = WeightAscent(task.start, momentum=0.0, floor=1e-4)
    affordable = task.work.factor * task.work.relaxation / 4 / pricing.cost
    steps = np.clip(affordable, 10, _STEPS * task.work.factor**0.5)
    pace, before, last = 1.0, math.inf, -math.inf
    for step in range(int(steps)):
        plane = pricing.plane(weights := ascent.positive)
        least, here = rules.cheapest(-plane.prices).total, plane.at(weights)
        bound = plane.constant + least - 16 * EPS * (abs(plane.constant) + abs(least))
        if bound > record.bound:
            record.bound, record.weights = bound, ascent.weights
        task.report()
        close = task.objective.measure.within(max(here, before), bound, task.tolerance)
        if close or task.expired() or not -math.inf < record.bound < task.cutoff:
            return
        # Once the first steps are over, the bound falls only where they overshoot.
        if step > 8 and bound < last:
            pace = max(0.85 * pace, 0.2)
        usual, before, last = (plane.constant - here) / weights.sum(), here, bound
        ascent.power = pace * max(usual / plane.response if plane.response else 0.0, 1.0)
        ascent.step(rules, plane.prices.clip(0))
