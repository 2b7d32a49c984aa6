"""The iteration that optimises the weights for bounds that are built from planes.

A *plane* is a constant and a price for each candidate, such that every design S has

    value(S) ≥ constant - Σ_{i∈S} price_i

The smallest right side that the rules allow is a lower bound. Every plane gives a bound, so the
iteration may stop at any step. Each step asks a `Pricing` for the plane that is highest at the
current weights w, and then moves weight towards the candidates with high prices:

    w ← w · (price / mean price)^power · (w / previous w)^momentum

No plane can prove a bound above the height of the highest plane at w. That height is the *ceiling*,
and the iteration stops when the bound is close enough to it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.numerics import linalg
from oedsur.strategies.task import Plane, Task, tangent_of
from oedsur.support.arrays import Array
from oedsur.support.scalars import counting, positive


class Pricing(ABC):
    """Finds a plane that is high at given weights. It may keep state from one call to the next.

    Attributes:
        cost: Roughly the number of operations for one plane.
    """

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
        return tangent_of(here)


@attrs.frozen(kw_only=True)
class Ascent:
    """Multiplicative steps on the weights.

    Attributes:
        steps: The most steps at normal effort.
        max_work: The most operations at normal effort. This limit always allows ten steps.
        power: The exponent of a step. At 1/2 no step overshoots. Each overshoot reduces the power
            towards 1/2, and also reduces the momentum.
        momentum: It roughly halves the number of steps, if each plane is close to the highest.
        floor: Planes are taken with every weight raised to at least this share of the mean weight,
            so that a weight near 0 can grow again.
        leeway: The ascent stops once it could close no more than this share of the remaining gap.
            It would really close about a third of that.
        swing: The number of steps over which progress is measured, since the bound may oscillate.
    """

    steps: int = attrs.field(default=40, validator=counting)
    max_work: float = attrs.field(default=2e11, validator=positive)
    power: float = attrs.field(default=1.3, validator=positive)
    momentum: float = 0.45
    floor: float = attrs.field(default=0.02, validator=positive)
    leeway: float = 0.03
    swing: int = attrs.field(default=5, validator=counting)

    def run(self, pricing: Pricing, task: Task) -> tuple[Array, Ascent]:
        """Put the best bound, the last weights and the ceiling at them in `task.record`.

        Returns the weights for the next step, and an `Ascent` with the current power and momentum,
        with which the caller can continue.
        """
        rules, record, effort = task.constraints, task.record, task.work.factor
        affordable = max(effort * self.max_work / pricing.cost, 10)
        steps = math.ceil(min(affordable, self.steps * max(effort, 0.5) ** 0.5))
        # With many linear rules, the linear program costs more than several planes.
        many_rules = rules.inequalities is not None and len(rules.inequalities.limits) > 100
        power, momentum, record.value = self.power, self.momentum, math.inf
        weights, previous, bound, bounds = task.start, None, -math.inf, []
        for to_go in reversed(range(steps)):
            task.report()
            floored = weights.clip(self.floor * weights.mean() + 1e-300)
            plane, expired = pricing.plane(floored), task.expired()
            is_due = expired or not many_rules or to_go % 4 == 0
            before, bound = bound, plane.bound(rules) if is_due else bound
            record.raise_to(bound, plane)
            bounds.append(record.bound)
            spent = linalg.inner(plane.prices, weights)
            ceiling = plane.constant - spent + plane.slack
            if ceiling > record.value or before - bound > (ceiling - before) / 4:
                # The last step overshot: the ceiling rose, or the bound fell sharply.
                power, momentum = max(0.7 * power, 0.5), 0.8 * momentum
            record.value, record.weights = ceiling, weights
            if expired or not math.isfinite(ceiling) or (is_due and self._is_enough(task, bounds)):
                break
            trend = 1.0 if previous is None else (floored / previous) ** momentum
            stiffness = spent / weights.sum() / plane.response if plane.response else 1.0
            moved = _step(rules, floored, trend, plane.prices.clip(0), power * max(stiffness, 1))
            previous, weights = floored, 0.95 * moved + 0.05 * weights
        return weights, attrs.evolve(self, power=power, momentum=momentum)

    def _is_enough(self, task: Task, bounds: list[float]) -> bool:
        """Whether to stop, given the best bound after each step so far.

        It stops if the gap is closed, or if further steps could close too little of it.
        """
        reach, proven = task.record.value, max(bounds[-1], task.known)
        if len(bounds) > self.swing + 3:
            # After the first oscillations, the rise that remains after k steps shrinks at least as
            # fast as 1 / k. So it is at most k times the rise in a recent step.
            recent = (bounds[-1] - bounds[-1 - self.swing]) / self.swing
            reach = min(reach, bounds[-1] + len(bounds) * recent)
        negligible = self.leeway / max(task.work.factor, 1) * gap_above(reach, task)
        close = task.objective.measure.within(reach, proven, task.tolerance)
        return close or reach - proven < negligible or bounds[-1] >= task.cutoff


def gap_above(bound: float, task: Task) -> float:
    """The distance from this bound up to the task's goal, capped at a tenth of the gain.

    If there is no design yet, and so no goal, it is a typical gap: 3% of the gain.
    """
    span = task.objective.measure.span(bound)
    return min(task.goal - bound, span / 10) if math.isfinite(task.goal) else 0.03 * span


def _step(
    rules: Constraints, weights: Array, trend: Array | float, prices: Array, power: float
) -> Array:
    """Feasible weights near ``weights · trend · (price / mean price)^power``.

    The step is linearised in the prices and then projected. So at a fixed point, the prices balance
    the multipliers of the linear rules.
    """
    cost = rules.cost if rules.n is None and rules.cost is not None else np.ones(rules.size)
    prices = prices / (prices.max() or 1.0)
    spent = linalg.inner(rules.on_free(cost), rules.on_free(weights)) or 1.0
    usual = cost * linalg.inner(rules.on_free(prices), rules.on_free(weights)) / spent
    metric = 2 * power * weights / (prices + usual + 1e-12)
    return rules.project(weights * trend + metric * prices, metric)
