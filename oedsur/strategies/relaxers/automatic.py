"""The relaxer that runs where none is named."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array
from oedsur.support.errors import LimitError

_NEWTON_SUPPORT = 2000
_NEWTON_CANDIDATES = 5000
_WARM_UP_STEPS = 50
_STEPS = 400


@attrs.frozen
class Automatic(Relaxer):
    """Newton's method where it is cheap; else gradient steps, which Newton's method finishes if
    few weights remain in play. The work is capped by the task's effort."""

    def solve(self, task: Task) -> Array:
        try:
            return self._by_size(task)
        except LimitError:
            # A Newton step can need far more memory than a gradient does.
            return ProjectedGradient(_STEPS).solve(task)

    def _by_size(self, task: Task) -> Array:
        objective, work, count = task.objective, task.work, len(task.constraints.free)
        sparse = working_set.is_sparse(task)
        cost = objective.cost(count)
        if sparse:
            size = working_set.usual_size(task)
            cost = objective.cost(size) * size / count
        steps = int(np.clip(task.effort * work.relaxation / cost, 8, _STEPS * task.effort**0.5))
        # The Hessian is summed from one entry for each pair of readings.
        crowded = objective.readings(min(count, work.newton_size)) > work.stored_readings
        if crowded or not objective.has_hessian:
            return ProjectedGradient(steps).solve(task)
        if count <= work.newton_size or (sparse and task.constraints.most <= work.newton_size / 2):
            return InteriorPoint(max(steps // 2, 8)).solve(task)
        if steps < 100 or count > _NEWTON_CANDIDATES:
            return ProjectedGradient(steps).solve(task)
        if objective.truncated is not None:
            return InteriorPoint().solve(task)
        weights = ProjectedGradient(_WARM_UP_STEPS).solve(task)
        if objective.within(task.record.value, task.record.bound, task.tolerance):
            return weights
        few = np.count_nonzero(weights) <= _NEWTON_SUPPORT
        finisher = InteriorPoint() if few else ProjectedGradient(steps)
        return finisher.solve(attrs.evolve(task, start=weights))
