"""The bound that needs no weights."""

from __future__ import annotations

import math

import attrs

from oedsur.strategies.bounds.base import Bound
from oedsur.strategies.task import Task
from oedsur.support.arrays import sum_of_largest


@attrs.frozen
class Simple(Bound):
    """What the objective knows of any design of this size: interlacing for A and E, and the gain of
    each candidate alone for D. A user's criterion has its floor, and its value with every open
    candidate."""

    def prove(self, task: Task) -> float:
        objective, rules = task.objective, task.constraints
        floor = objective.floor(rules.most)
        if (gains := objective.lone_gains()) is not None:
            most = min(-rules.cheapest(-gains).total, sum_of_largest(gains, rules.most))
            floor = max(floor, objective.baseline * (1 - 1e-14) - most * (1 + 1e-12))
        if not objective.assumed_convex or objective.cost(rules.size) > task.work.optional_step:
            return floor
        everywhere = objective.evaluate(rules.upper)
        if not math.isfinite(everywhere.value):
            return floor
        return max(floor, everywhere.value - everywhere.rounding(0.0))
