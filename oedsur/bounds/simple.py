"""The bound that needs no weights."""

from __future__ import annotations

import attrs

from oedsur.bounds.base import Bound
from oedsur.task import Task


@attrs.frozen
class Simple(Bound):
    """What the objective knows of any design of this size: interlacing for A and E, and Hadamard's
    inequality for D."""

    def prove(self, task: Task) -> float:
        return task.objective.floor(task.constraints.most)
