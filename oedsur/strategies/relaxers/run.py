"""The framework's side of running a relaxer.

`minimise` runs the caller's relaxer, or one that suits the problem's size. A criterion with kinks
is solved as a series of smooth ones. The weights of a caller's relaxer are checked and certified
here, so no relaxer can make a bound false.
"""

from __future__ import annotations

import contextlib
import logging
import math

import attrs
import numpy as np

from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.task import Task, certify
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import LimitError, StrategyError

log = logging.getLogger(__name__)

_SMOOTHING_STAGES = 14
_STALLED = 0.9
_NEWTON_SUPPORT = 2000
_NEWTON_CANDIDATES = 5000
_WARM_UP_STEPS = 50
_STEPS = 400


def minimise(task: Task, relaxer: Relaxer | None = None) -> None:
    """Run the caller's relaxer, or else the automatic one. The weights and the best bound are left
    in the task's record."""
    objective, constraints, record = task.objective, task.constraints, task.record
    if constraints.slots in (0, len(constraints.free)) or not len(constraints.free):
        task.done(objective.evaluate(task.start))
        record.weights = task.start
    elif objective.smoothed(1.0) is None:
        _minimise_smooth(task, relaxer)
    else:
        _minimise_kinked(task, relaxer)


def _minimise_kinked(task: Task, relaxer: Relaxer | None) -> None:
    """Solve a series of ever sharper smooth problems."""
    objective, record, width = task.objective, task.record, math.inf
    task.done(objective.evaluate(task.start))
    cost = objective.costs(min(objective.size, task.work.working_set)).gradient
    stages = int(np.clip(task.work.factor * task.work.smoothing / cost, 1, _SMOOTHING_STAGES))
    for stage in range(stages):
        if task.reached or task.expired() or record.weights is None:
            return
        gap = record.value - max(record.bound, task.known)
        width = min(width / 4, gap / 10)
        smooth = task.afresh(objective.smoothed(width), record.weights)
        smooth = attrs.evolve(smooth, known=-math.inf)
        try:
            _minimise_smooth(smooth, relaxer)
        finally:
            record.bound = max(record.bound, smooth.record.bound)
        if smooth.record.weights is not None:
            task.done(objective.evaluate(smooth.record.weights))
        # Once a problem is too sharp for the relaxer, a sharper one does no better.
        if stage and record.value - max(record.bound, task.known) > _STALLED * gap:
            return


def _minimise_smooth(task: Task, relaxer: Relaxer | None) -> None:
    name = "Automatic" if relaxer is None else type(relaxer).__name__
    who, record = f"The relaxer {name}", task.record
    try:
        found = _Automatic().solve(task) if relaxer is None else _solve_apart(relaxer, task, who)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        log.warning("%s broke down (%s); its best weights so far are used", who, error)
        record.failed = True
        found = task.start if record.weights is None else record.weights
    if found is not record.weights:
        _accept(found, task, who)


def _solve_apart(relaxer: Relaxer, task: Task, who: str) -> Array:
    """Run a caller's relaxer, built-in or not, on a task of its own. Only weights are taken from
    that, and certified afresh, so nothing that it does can reach the bound."""
    own, quiet = task.afresh(attrs.evolve(task.objective)), attrs.evolve(task, progress=None)
    found = None
    try:
        found = relaxer.solve(own)
    finally:
        if found is None and own.record.weights is not None:
            with contextlib.suppress(StrategyError):
                _accept(own.record.weights, quiet, who)
        if own.record.bound_at is not None and own.record.bound_at is not found:
            # A tangent plane is a bound at any weights, feasible or not.
            weights = returned(own.record.bound_at, task.start.shape, who).clip(0, 1)
            if math.isfinite((evaluation := task.objective.evaluate(weights)).value):
                bound = certify(evaluation, task.constraints).bound
                task.record.bound = max(task.record.bound, bound)
    return returned(found, task.start.shape, who)


def _accept(found: Array, task: Task, who: str) -> None:
    """Check a relaxer's weights, and certify them."""
    rules, record = task.constraints, task.record
    weights = returned(found, (rules.size,), who)
    if fault := rules.excess(weights):
        raise StrategyError(f"{who} returned infeasible weights: {fault}.")
    evaluation = task.objective.evaluate(weights.clip(rules.lower, rules.upper))
    task.done(evaluation)
    record.value, record.weights = evaluation.value, evaluation.weights
    record.failed |= not math.isfinite(evaluation.value)


@attrs.frozen
class _Automatic(Relaxer):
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
        cost = objective.costs(count).gradient
        if sparse:
            size = working_set.usual_size(task)
            cost = objective.costs(size).gradient * size / count
        steps = int(np.clip(work.factor * work.relaxation / cost, 8, _STEPS * work.factor**0.5))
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
        if objective.measure.within(task.record.value, task.record.bound, task.tolerance):
            return weights
        few = np.count_nonzero(weights) <= _NEWTON_SUPPORT
        finisher = InteriorPoint() if few else ProjectedGradient(steps)
        return finisher.solve(attrs.evolve(task, start=weights))
