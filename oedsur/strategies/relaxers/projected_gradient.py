"""Spectral projected gradient (Birgin, Martínez and Raydan), for problems too large for Newton.

With the gradient g and the scaling ``D = diag(w + a floor)``, each step heads for

    the feasible weights that are nearest to  w - t D g,  in the norm of D⁻¹

The objective curves most in the small weights, so these take smaller steps. With the last step s
and its change of gradient y, the length t alternates between Barzilai and Borwein's long step,
``sᵀD⁻¹s / sᵀy``, and their short step, ``sᵀy / yᵀDy``. Either one alone needs more steps.
"""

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
from oedsur.strategies.relaxers.working_set import WorkingSets
from oedsur.strategies.task import Incumbent, Task
from oedsur.support.arrays import Array, Indices
from oedsur.support.scalars import counting, positive


@attrs.frozen
class ProjectedGradient(Relaxer):
    """Spectral projected gradient: cheap steps for large problems, to a gap of about 1e-5.

    With the gradient g, each step moves the weights w towards

        project(w - t D g),   D = diag(w + floor × mean weight)

    The projection is onto the feasible weights, in the norm of D⁻¹. The length t follows Barzilai
    and Borwein's rule, with a non-monotone line search. No Hessian is needed.

    It starts from the solution on a coarser grid, or of a lower-rank model, where the problem has
    one. With few sensors among very many candidates, it works on subsets of the candidates. It
    supports every rule. Its registered name is "projected-gradient".

    Args:
        max_iterations: The most gradient steps, on each grid or subset.
        memory: A step is accepted if its value is below the highest of this many recent values. The
            long steps that make the method fast often raise the value for a while.
        floor: The share of the mean weight that is added to every weight in D, so that a weight of
            0 can grow again.
        warm_start_gap: The gap to which the lower-rank model is solved. That model's own error is
            larger than the default, so solving it further would not help.

    Examples:
        Three candidates measure one unknown each, with sensitivities 1, 2 and 3. Under D, the best
        weights for one sensor are (0, 31/72, 41/72).

        >>> import numpy as np
        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix(np.diag([1, 2, 3]), od.White(sd=1), noise_sd=1)
        >>> od.ProjectedGradient().relax(problem, 1, "D").weights.round(2).tolist()
        [0.0, 0.43, 0.57]
    """

    max_iterations: int = attrs.field(default=2000, validator=counting)
    memory: int = attrs.field(default=8, validator=counting, kw_only=True)
    floor: float = attrs.field(default=0.1, validator=positive, kw_only=True)
    warm_start_gap: float = attrs.field(default=1.5e-4, validator=positive, kw_only=True)

    def solve(self, task: Task) -> Array:
        if working_set.is_sparse(task):
            return WorkingSets(working_set.usual_size(task)).solve(task, self._descend)
        return self._descend(attrs.evolve(task, start=self.warm_start(task)))

    def warm_start(self, task: Task) -> Array:
        """Solve a coarser or lower-rank version of the task, for weights to start from.

        Args:
            task: The task. If it has no such version, its own `start` is returned.
        """
        if (start := self._coarse_start(task)) is not None:
            return start
        if task.objective.truncated is None:
            return task.start
        rough = attrs.evolve(task.afresh(task.objective.truncated), goal=-math.inf, known=-math.inf)
        tolerance = max(task.tolerance, self.warm_start_gap)
        return self._descend(attrs.evolve(rough, tolerance=tolerance))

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
        floor = self.floor * constraints.most / max(len(constraints.free), 1)
        for turn in range(self.max_iterations):
            if not math.isfinite(here.value) or task.done(here):
                break
            weights, gradient = here.weights, here.gradient
            metric = weights + floor
            step = step or weights.max() / ((metric * np.abs(gradient)).max() or 1.0)
            move = constraints.project(weights - step * metric * gradient, metric) - weights
            slope = linalg.inner(gradient, move)
            if not slope < 0:
                break
            length, allowance = 1.0, max(recent) + here.rounding(0.0)
            for _ in range(25):  # After that, the step is smaller than rounding error.
                there = objective.evaluate((weights + length * move).clip(0, 1))
                if there.value <= allowance + 1e-4 * length * slope:
                    break
                length *= 0.3
            else:
                break
            lengths = _spectral_lengths(length * move, there.gradient - gradient, metric)
            step = min(lengths[turn % 2], 100 * step)
            here, recent = there, [*recent, there.value][-self.memory :]
        else:
            task.done(here)
        return task.start if task.record.weights is None else task.record.weights


def _spectral_lengths(step: Array, change: Array, metric: Array) -> tuple[float, float]:
    """The short and the long length; infinite if the step shows no curvature."""
    if not (bend := linalg.inner(step, change)) > 0:
        return math.inf, math.inf
    # Only the weights that have moved count, and the count's multiplier absorbs their mean change.
    moved = metric * (step != 0)
    centred = change - linalg.inner(moved, change) / moved.sum()
    spread = linalg.inner(centred, moved * centred)
    return bend / spread if spread else math.inf, linalg.inner(step, step / metric) / bend


def _coarsened(objective: Objective, strength: float) -> tuple[Objective, Indices] | None:
    """The objective on a coarser grid, and the coarse cell of each candidate.

    Each coarse sensor counts as `strength` fine ones. The result is None unless the objective's
    rows are interpolated on a fine grid.
    """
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
