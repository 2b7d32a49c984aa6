"""The bound that needs no relaxer."""

from __future__ import annotations

import attrs

from oedsur.strategies.bounds.base import Bound
from oedsur.strategies.certificate import certify
from oedsur.strategies.task import Task


@attrs.frozen
class Tangent(Bound):
    """The certificate at the task's start."""

    def prove(self, task: Task) -> float:
        return certify(task.objective.evaluate(task.start), task.constraints).bound
