"""When a search has stopped paying."""

from __future__ import annotations

import math

from oedsur.strategies.task import Task

# Progress counts once it closes this share of the distance to the goal.
_PROGRESS = 0.1


def gap_left(task: Task, value: float) -> float:
    """The distance from this value to the goal, as a share of the gain; infinite if unknown."""
    span = task.objective.span(task.goal)
    known = math.isfinite(value - task.goal) and span > 0
    return max(value - task.goal, 0.0) / span if known else math.inf


def patience(task: Task, value: float) -> float:
    """The work that is worth spending without progress from a design of this value. It is in
    proportion to the gap that is left, since no search can gain more than that."""
    return task.effort * task.work.patience * (gap_left(task, value) + task.tolerance)


class Payoff:
    """Watches the value of a search against the work that it has spent.

    Attributes:
        limit: The count of work at which to give up, unless there is progress before.
    """

    def __init__(self, task: Task, value: float, work: float) -> None:
        self._task = task
        self._restart(value, work)

    def _restart(self, value: float, work: float) -> None:
        self._wanted = value - _PROGRESS * (value - self._task.goal)
        self.limit = work + patience(self._task, value)

    def note(self, value: float, work: float) -> None:
        if value <= self._wanted:
            self._restart(value, work)
