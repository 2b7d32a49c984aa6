"""The framework's side of running a relaxer."""

from __future__ import annotations

import contextlib
import logging
import math

import attrs
import numpy as np

from oedsur.strategies.certificate import certify
from oedsur.strategies.relaxers.automatic import Automatic
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import StrategyError

log = logging.getLogger(__name__)

_SMOOTHING_STAGES = 14
_STALLED = 0.9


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
    cost = objective.cost(min(objective.size, task.work.working_set))
    stages = int(np.clip(task.effort * task.work.smoothing / cost, 1, _SMOOTHING_STAGES))
    for stage in range(stages):
        if task.reached or task.expired() or record.weights is None:
            return
        gap = record.value - max(record.bound, task.known)
        width = min(width / 4, gap / 10)
        smooth = attrs.evolve(
            task.afresh(objective.smoothed(width), record.weights), known=-math.inf
        )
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
    who, record = f"The relaxer {type(relaxer or Automatic()).__name__}", task.record
    try:
        found = Automatic().solve(task) if relaxer is None else _solve_apart(relaxer, task, who)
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
