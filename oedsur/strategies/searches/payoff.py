"""Decide whether a search is worth starting, and when it is no longer worth continuing.

No search can gain more than the gap between its design and the goal. So two allowances grow with
that gap: the work to set a search up (to a cap), and the work that it may spend without progress.
"""

from __future__ import annotations

import math

from oedsur.numerics.effort import CALL
from oedsur.strategies.searches.pool import pool_size
from oedsur.strategies.task import Task


def gap_left(task: Task, value: float) -> float:
    """The distance from this value to the goal, as a share of the gain; infinite if unknown."""
    span = task.objective.measure.span(task.goal)
    known = math.isfinite(value - task.goal) and span > 0
    return max(value - task.goal, 0.0) / span if known else math.inf


def patience(task: Task, value: float) -> float:
    """The operations worth spending without progress, from a design of this value.

    They are proportional to the remaining gap, since no search can gain more than that.
    """
    return task.work.factor * task.work.patience * (gap_left(task, value) + task.tolerance)


class Payoff:
    """Tracks a search's value against the work that it has spent.

    Attributes:
        limit: The total work at which to give up. Progress raises it.
    """

    def __init__(self, task: Task, value: float, work: float) -> None:
        self._task = task
        self._restart(value, work)

    def _restart(self, value: float, work: float) -> None:
        # Progress counts once it closes a tenth of the distance to the goal.
        self._wanted = value - 0.1 * (value - self._task.goal)
        self.limit = work + patience(self._task, value)

    def note(self, value: float, work: float) -> None:
        if value <= self._wanted:
            self._restart(value, work)


def placed(task: Task) -> int:
    """Estimate the number of sensors in a design.

    With a budget alone, this is the sum of the weights. `constraints.most` can be far higher.
    """
    rules = task.constraints
    return rules.most if rules.n is not None else min(math.ceil(task.start.sum()), rules.most)


def search_costs(task: Task) -> tuple[float, float]:
    """The operations to start a search on one pool, and for each move."""
    objective, size, sensors = task.objective, pool_size(task, placed(task)), max(placed(task), 1)
    if (quick := objective.quick_exchange()) is None:
        start = move = objective.search_costs(sensors).step * size / objective.size
    else:
        start, move = quick.costs(sensors, size)
    # The rows of a larger pool than usual must be fetched, and its sensors placed one by one.
    return start + 10 * CALL * max(size - task.work.pooled_readings, 0), move


def _allowed(task: Task, value: float, least: float) -> float:
    """The work allowed to set up a search: 20 times its patience, and at most about 100 seconds."""
    return min(least + 20 * task.work.patience * gap_left(task, value), 4e12)


def swaps_pay(task: Task, value: float) -> bool:
    """Whether a search from a design of this value is worth its set-up."""
    allowed = max(task.work.factor, 1) * _allowed(task, value, 10 * task.work.negligible_work)
    return search_costs(task)[0] <= allowed


def greedy_pays(task: Task, value: float = math.inf) -> bool:
    """Whether a greedy design is worth making, given that a design of this value exists."""
    factor = max(task.work.factor, 1) if task.objective.quick_exchange() else task.work.factor
    allowed = factor * _allowed(task, value, task.work.optional_step)
    return placed(task) * search_costs(task)[1] / 2 <= allowed
