"""The base class of relaxers, and the framework's side of running one."""

from __future__ import annotations

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur import registry
from oedsur.arrays import Array, returned
from oedsur.criteria.base import objective_of
from oedsur.errors import InputError, StrategyError
from oedsur.problem import Problem, Rules
from oedsur.problem.feasibility import check_determined, check_relaxed
from oedsur.routes import BoundKind, choose_route
from oedsur.scalars import as_number
from oedsur.task import Progress, Record, Status, Task

log = logging.getLogger(__name__)

#: The tolerance of a relaxation that is asked for by name.
TIGHT = 1e-7
_SMOOTHING_STAGES = 14
_STAGE_OPERATIONS = 5e10
#: The effort at which no cap on work binds.
UNCAPPED = 100.0


@attrs.frozen(eq=False)
class Relaxation:
    """Fractional weights and their `value`. No design does better than `bound`."""

    weights: Array = attrs.field(repr=False)
    value: float
    baseline: float
    bound: float
    gap: float
    bound_kind: BoundKind
    status: Status


class Relaxer(ABC):
    """Minimises a task's objective over its feasible weights. The framework checks the weights
    and computes the bound, so a relaxer can be slow or inexact but never make a result false."""

    @abstractmethod
    def solve(self, task: Task) -> Array:
        """Feasible weights, as good as can be found before the task's deadline."""

    def relax(
        self,
        problem: Problem,
        n: int | None = None,
        criterion: Any = "A",
        *,
        tolerance: float = TIGHT,
        time_limit: float | None = None,
        seed: int = 0,
        progress: Callable[[Progress], None] | None = None,
        **rules: Any,
    ) -> Relaxation:
        """Relax a problem and certify the result. The arguments are those of `design`."""
        deadline = deadline_after(time_limit)
        tolerance = as_tolerance(tolerance)
        constraints = Rules.of(rules).feasible_set(problem, n)
        check_relaxed(constraints)
        with np.errstate(all="ignore"):
            objective = objective_of(registry.resolve("criterion", criterion), problem.model)
            check_determined(problem.model, constraints)
            task = Task(
                objective,
                constraints,
                problem.sensors,
                constraints.centre(),
                deadline,
                np.random.default_rng(seed),
                tolerance,
                UNCAPPED,
                progress=progress,
            )
            found, approximate = _attempt(self, task, tolerance)
            if approximate and found.status is Status.FINISHED and found.gap < 10 * tolerance:
                # The reduced model lost more than was expected of it.
                found = _attempt(self, task.afresh(start=found.weights), tolerance / 8)[0]
        return found


def _attempt(relaxer: Relaxer, task: Task, accuracy: float) -> tuple[Relaxation, bool]:
    """Relax on a route of this accuracy. Also says whether the route approximated."""
    objective, most = task.objective, task.constraints.most
    route = choose_route(objective, most, accuracy, task.expired)
    inner = attrs.evolve(task.afresh(route.working), tolerance=route.share(task.tolerance))
    status, record = Status.FINISHED, inner.record
    try:
        run(relaxer, inner)
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    weights = task.start if record.weights is None else record.weights
    value = route.value_of_weights(weights, quickly=task.tolerance > 10 * TIGHT)
    bound = route.exact_bound(record.bound)
    bound = min(
        bound if math.isfinite(bound) else objective.floor(most * objective.model.per_site), value
    )
    if objective.within(value, bound, task.tolerance):
        status = Status.CONVERGED
    elif status is Status.FINISHED and (task.expired() or record.failed):
        status = Status.FAILED if record.failed else Status.TIME_LIMIT
    gap = objective.gap(value, bound)
    found = Relaxation(
        weights.copy(), value, objective.baseline, float(bound), float(gap), route.kind, status
    )
    return found, route.approximate


def deadline_after(time_limit: float | None) -> float:
    """The `time.monotonic()` at which a time limit in seconds ends."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    if as_number(time_limit, "time_limit") < 0:
        raise InputError(f"time_limit must not be negative, but is {time_limit:g}.")
    return time.monotonic() + time_limit


def as_tolerance(value: Any) -> float:
    """A tolerance: a share from 0 up to 1."""
    tolerance = as_number(value, "tolerance")
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance is a share of the gain, from 0 to below 1; got {value:g}.")
    return tolerance


def run(relaxer: Relaxer, task: Task) -> None:
    """Run a relaxer, and leave its weights and the best bound in the task's record."""
    objective, constraints, record = task.objective, task.constraints, task.record
    if constraints.slots in (0, len(constraints.free)) or not len(constraints.free):
        task.done(objective.evaluate(task.start))
        record.weights = task.start
        return
    if objective.smoothed(1.0) is None:
        _run_smooth(relaxer, task)
        return
    # A criterion with kinks is solved as a series of ever sharper smooth ones.

    task.done(objective.evaluate(task.start))
    width = math.inf
    affordable = task.effort * _STAGE_OPERATIONS / objective.cost(min(constraints.size, 3000))
    for _ in range(int(np.clip(affordable, 1, _SMOOTHING_STAGES))):
        finished = objective.within(record.value, record.bound, task.tolerance)
        if finished or task.expired() or record.bound >= task.cutoff or record.weights is None:
            return
        width = min(width / 4, (record.value - record.bound) / 10)
        stage = task.afresh(objective.smoothed(width), record.weights)
        try:
            _run_smooth(relaxer, stage)
        finally:
            record.bound = max(record.bound, stage.record.bound)
        if stage.record.weights is not None:
            task.done(objective.evaluate(stage.record.weights))


def _run_smooth(relaxer: Relaxer, task: Task) -> None:
    who, record = f"The relaxer {type(relaxer).__name__}", task.record
    # Another package's relaxer gets a record of its own. Only its weights are taken from that.
    trusted = type(relaxer).solve.__module__.startswith("oedsur.")
    own = attrs.evolve(task, start=task.start.copy(), record=record if trusted else Record())
    try:
        found = relaxer.solve(own)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        log.warning("%s broke down (%s); its best weights so far are used", who, error)
        record.failed = True
        found = task.start if own.record.weights is None else own.record.weights
    except KeyboardInterrupt:
        if not trusted and own.record.weights is not None:
            _accept(own.record.weights, attrs.evolve(task, progress=None), who)
        raise
    if not trusted or found is not record.weights:
        _accept(found, task, who)


def _accept(found: Any, task: Task, who: str) -> None:
    """Check a relaxer's weights, and certify them."""
    rules, record = task.constraints, task.record
    weights = returned(found, (rules.size,), who)
    if fault := rules.excess(weights):
        raise StrategyError(f"{who} returned infeasible weights: {fault}.")
    evaluation = task.objective.evaluate(weights.clip(rules.lower, rules.upper))
    task.done(evaluation)
    record.value, record.weights = evaluation.value, evaluation.weights
    record.failed |= not math.isfinite(evaluation.value)
