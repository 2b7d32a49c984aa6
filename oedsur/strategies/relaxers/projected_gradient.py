"""A first-order relaxer, for sizes beyond Newton's method."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import LinearModel
from oedsur.numerics import linalg
from oedsur.numerics.rows.composed import ScaledRows
from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.task import Incumbent, Task
from oedsur.support.arrays import Array, Indices
from oedsur.support.scalars import counting

_MEMORY = 8
_TRUNCATED_GAP = 1.5e-4
_BACKTRACKS = 25


@attrs.frozen
class ProjectedGradient(Relaxer):
    """Spectral projected gradient: cheap steps that soon reach a gap of about 1e-5.

    It starts from a coarser grid where there is one, and works on working sets where the sensors
    are few among very many candidates.
    """

    max_iterations: int = attrs.field(default=2000, validator=counting)

    def solve(self, task: Task) -> Array:
        if working_set.is_sparse(task):
            return working_set.solve(task, self._descend, working_set.usual_size(task))
        return self._descend(attrs.evolve(task, start=self.warm_start(task)))

    def warm_start(self, task: Task) -> Array:
        """Weights from a coarser grid or a rougher objective, or else the task's own start."""
        if (start := self._coarse_start(task)) is not None:
            return start
        if task.objective.truncated is None:
            return task.start
        rough = attrs.evolve(task.afresh(task.objective.truncated), goal=-math.inf, known=-math.inf)
        return self._descend(attrs.evolve(rough, tolerance=max(task.tolerance, _TRUNCATED_GAP)))

    def _coarse_start(self, task: Task) -> Array | None:
        constraints = task.constraints
        simple = constraints.only_counts and len(constraints.free) == constraints.size
        if not simple or (found := _coarsened(task.objective, 1.0)) is None:
            return None
        cells = found[1]
        sizes = np.bincount(cells)
        ratio = constraints.size / len(sizes)
        count = max(1, round(constraints.most / ratio))
        coarse = attrs.evolve(
            task,
            objective=(_coarsened(task.objective, constraints.most / count) or found)[0],
            constraints=constraints.plain(len(sizes), count),
            domain=None,
            start=np.bincount(cells, task.start) / sizes * count * ratio / constraints.most,
            known=-math.inf,
            record=Incumbent(),
        )
        return constraints.project(self.solve(coarse)[cells])

    def _descend(self, task: Task) -> Array:
        objective, constraints = task.objective, task.constraints
        here = objective.evaluate(task.start)
        recent, step = [here.value], 0.0
        floor = 0.1 * constraints.most / max(len(constraints.free), 1)
        for _ in range(self.max_iterations):
            if not math.isfinite(here.value) or task.done(here):
                break
            weights, gradient = here.weights, here.gradient
            # Small weights bend the objective most, so they take smaller steps.
            metric = weights + floor
            step = step or 0.3 * weights.max() / ((metric * np.abs(gradient)).max() or 1.0)
            move = constraints.project(weights - step * metric * gradient, metric) - weights
            slope = linalg.inner(gradient, move)
            if not slope < 0:
                break
            length, allowance = 1.0, max(recent) + here.rounding(0.0)
            for _ in range(_BACKTRACKS):
                there = objective.evaluate((weights + length * move).clip(0, 1))
                if there.value <= allowance + 1e-4 * length * slope:
                    break
                length *= 0.3
            else:
                break
            bend = length * linalg.inner(there.gradient - gradient, move)
            spectral = length**2 * linalg.inner(move, move / metric) / bend if bend > 0 else np.inf
            step = min(spectral, 100 * step)
            here, recent = there, [*recent[1 - _MEMORY :], there.value]
        else:
            task.done(here)
        return task.start if task.record.weights is None else task.record.weights


def _coarsened(objective: Objective, strength: float) -> tuple[Objective, Indices] | None:
    """The objective on a coarser grid, where each sensor stands for `strength` fine ones, and each
    candidate's coarse cell; None unless its rows are interpolated on a fine grid."""
    if not isinstance(objective, ModelObjective) or objective.measure.smoothing:
        return None
    model = objective.model
    if not isinstance(model, LinearModel) or (found := model.rows.coarsened()) is None:
        return None
    rows, cells = found
    rows = ScaledRows(rows, np.full(rows.shape[0], strength**0.5), np.ones(model.width))
    gains = strength * np.bincount(cells, objective.linear_gains) / np.bincount(cells)
    coarse = objective.on(attrs.evolve(model, rows=rows), gains)
    rough = None if objective.truncated is None else _coarsened(objective.truncated, strength)
    return attrs.evolve(coarse, truncated=None if rough is None else rough[0]), cells
