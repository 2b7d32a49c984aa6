"""The bounds that every objective has.

A convex objective φ lies above its tangent plane at any weights w, with the gradient g there:

    φ(design) ≥ φ(w) + the least of g·(s - w) over all feasible weights s

`PlainRelaxation` takes that at the best fractional weights, as the paper does, and `Tangent` at
given ones. `Simple` needs no weights.
"""

from __future__ import annotations

import math

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import Bound, ConvexBound, Explicit, Minorant
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task, certify
from oedsur.support.arrays import Array, sum_of_largest


@attrs.frozen(eq=False)
class PlainRelaxation(ConvexBound):
    """The objective itself, minimised by `relaxer` or else by the automatic one. With a
    `tolerance` it is solved to that, whatever the work."""

    name = "relaxation"
    relaxer: Relaxer | None = None
    tolerance: float | None = None

    def minorant(self, route: Route, sensors: int) -> Minorant:
        tolerance = None if self.tolerance is None else route.share(self.tolerance)
        return _Plain(self.name, route.working, self.relaxer, tolerance)


@attrs.frozen(eq=False)
class _Plain(Explicit):
    relaxer: Relaxer | None
    tolerance: float | None

    def minimise(self, task: Task) -> None:
        if self.tolerance is not None:
            task = attrs.evolve(task, tolerance=self.tolerance, work=task.work.uncapped())
        minimise(task, self.relaxer)


@attrs.frozen
class Tangent(Bound):
    """The certificate at the task's start."""

    def prove(self, task: Task) -> float:
        return certify(task.objective.evaluate(task.start), task.constraints).bound


@attrs.frozen
class Simple(Bound):
    """What the objective knows of any design of this size: interlacing for A and E, and the gain of
    each candidate alone for D. A user's criterion has its floor, and its value with every open
    candidate."""

    def prove(self, task: Task) -> float:
        objective, rules = task.objective, task.constraints
        known = objective.floor(rules.most)
        floor, gains = known.value, known.lone_gains
        if gains is not None:
            floor = max(floor, by_lone_gains(objective.baseline, gains, rules))
        dear = objective.costs(rules.size).gradient > task.work.optional_step
        if dear or not objective.measure.assumed_convex:
            return floor
        everywhere = objective.evaluate(rules.upper)
        if not math.isfinite(everywhere.value):
            return floor
        return max(floor, everywhere.value - everywhere.rounding(0.0))


def by_lone_gains(baseline: float, gains: Array, rules: Constraints) -> float:
    """The bound where no design gains more than the sum of these `gains` of its candidates."""
    most = min(-rules.cheapest(-gains).total, sum_of_largest(gains, rules.most))
    return baseline * (1 - 1e-14) - most * (1 + 1e-12)
