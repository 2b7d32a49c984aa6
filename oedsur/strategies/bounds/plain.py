"""The bounds that work for every objective.

A convex objective φ lies above its tangent plane at any weights w. With g for the gradient at w,

    φ(design) ≥ φ(w) + the minimum of g·(s - w) over all feasible weights s

`PlainRelaxation` takes the tangent at the best fractional weights, as Yu and Anitescu do. `Tangent`
takes it at given weights. `Simple` needs no weights.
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
    """Minimise the objective itself, by `relaxer` or else by the automatic relaxer.

    If a `tolerance` is given, the relaxer runs to that tolerance, without the effort's caps on
    work.
    """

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
    """The tangent-plane bound at the weights `task.start`."""

    def prove(self, task: Task) -> float:
        return certify(task.objective.evaluate(task.start), task.constraints).bound


@attrs.frozen
class Simple(Bound):
    """A cheap bound that needs no relaxation.

    Under A and E it uses the interlacing of eigenvalues. Under D it adds up what each candidate
    gains alone. For a user's criterion it is the criterion's `floor`, or the value with a sensor at
    every allowed candidate if that is higher.
    """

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
    """The bound that holds if no design gains more than the sum of its candidates' `gains`."""
    most = min(-rules.cheapest(-gains).total, sum_of_largest(gains, rules.most))
    return baseline * (1 - 1e-14) - most * (1 + 1e-12)
