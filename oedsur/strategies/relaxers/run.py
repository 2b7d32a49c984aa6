"""Run a relaxer, check its weights, and compute the bound.

`minimise` runs the caller's relaxer, or one that suits the problem's size. For a caller's relaxer,
the tangent-plane bound is recomputed here from its weights, so no relaxer can make a bound false.

A non-smooth criterion, ``max_j t_j(w)``, is solved as a series of soft maxima of falling width μ,

    μ log Σ_j exp(t_j(w) / μ)

Each starts from the optimum of the last. Their tangent planes give bounds on the maximum itself.
"""

from __future__ import annotations

import contextlib
import logging
import math

import attrs
import numpy as np

from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint, newton_step_cost
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.task import Task, certify, tangent_of
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import LimitError, StrategyError

log = logging.getLogger(__name__)


def minimise(task: Task, relaxer: Relaxer | None = None) -> None:
    """Run the caller's relaxer, or else the automatic one. The weights and the best bound are left
    in the task's record."""
    objective, constraints, record = task.objective, task.constraints, task.record
    if relaxer is None:
        task = attrs.evolve(task, leeway=task.work.leeway / max(task.work.factor, 1))
    if constraints.slots in (0, len(constraints.free)) or not len(constraints.free):
        task.done(objective.evaluate(task.start))
        record.weights = task.start
    elif objective.smoothed(1.0) is None:
        _minimise_smooth(task, relaxer)
    else:
        _SoftMaxima().minimise(task, relaxer)


@attrs.frozen
class _SoftMaxima:
    """Minimise a maximum through a series of soft maxima, each narrower than the last.

    Attributes:
        most_stages: The most soft maxima. Each has at most a quarter of the last one's width, so
            this many reach the finest tolerance.
        max_work: At normal effort, the cap on the number of stages times the operations in one
            gradient.
        least_rise: The automatic relaxer stops once a stage adds less than this share of the gain
            to the bound. The bound converges far sooner than the value, and the next stage would
            add about a twentieth as much.
    """

    most_stages: int = 14
    max_work: float = 5e10
    least_rise: float = 2e-3

    def minimise(self, task: Task, relaxer: Relaxer | None) -> None:
        objective, record, work, width = task.objective, task.record, task.work, math.inf
        start, costs = task.start, objective.costs(min(objective.size, work.working_set))
        stages = int(np.clip(work.factor * self.max_work / costs.gradient, 1, self.most_stages))
        if working_set.is_sparse(task) and costs.cubic_in_support:
            # Kriging from every candidate is out of reach, and each stage takes several rounds.
            start = working_set.first_sets(task, working_set.usual_size(task))[2]
            stages = max(stages // 8, 1)
        task.done(objective.evaluate(start))
        # Once there is a design (a finite goal), the task's leeway is the better stopping rule.
        guessing = relaxer is None and not math.isfinite(task.goal)
        least_rise = max(self.least_rise / max(work.factor, 1), 10 * task.tolerance)
        for stage in range(stages):
            if task.reached or task.expired() or record.weights is None:
                return
            gap, before = record.value - max(record.bound, task.known), record.bound
            width = min(width / 4, gap / 10)
            smooth = task.afresh(objective.smoothed(width), record.weights)
            smooth = attrs.evolve(smooth, known=-math.inf)
            try:
                _minimise_smooth(smooth, relaxer)
            finally:
                record.raise_to(smooth.record.bound, smooth.record.plane)
            if smooth.record.weights is not None:
                task.done(objective.evaluate(smooth.record.weights))
            # Once a problem is too sharp for the relaxer, a sharper one does no better.
            stalled = record.value - max(record.bound, task.known) > 0.9 * gap
            settled = guessing and objective.measure.within(record.bound, before, least_rise)
            if stage and (stalled or settled):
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
    """Run a caller's relaxer, built-in or not, on a copy of the task.

    Only weights are taken from the copy, and their bound is recomputed. So nothing that the relaxer
    does to its task can change the bound.
    """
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
                task.record.raise_to(bound, tangent_of(evaluation))
    return returned(found, task.start.shape, who)


def _accept(found: Array, task: Task, who: str) -> None:
    """Check that a relaxer's weights are feasible, and record their value and bound."""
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
    """Newton's method if enough of its steps are affordable, and otherwise gradient steps.

    Attributes:
        max_work: The most operations at normal effort: about twenty seconds.
        least_steps: About the number of steps that Newton's method needs. This many steps of either
            kind are allowed, whatever they cost.
        most_steps: The most steps at normal effort. Beyond it, gradient steps gain too little.
    """

    max_work: float = 8e11
    least_steps: int = 8
    most_steps: int = 400

    def solve(self, task: Task) -> Array:
        objective, work, count = task.objective, task.work, len(task.constraints.free)
        budget, small = work.factor * self.max_work, InteriorPoint().working_size
        costs = objective.costs(count)
        if working_set.is_sparse(task):
            usual, size = working_set.usual_size(task), max(small, 2 * task.constraints.most)
            cost = objective.costs(usual).gradient * usual / count
            # Gradient steps can use larger working sets, and so need fewer passes over all
            # candidates. But they stall near kinks, and a larger set is too expensive where the
            # work grows with the cube of its size.
            suits = size <= small and (costs.cubic_in_support or objective.measure.smoothing > 0)
        else:
            cost, size = costs.gradient, count
            suits = size <= small or budget >= self.least_steps * newton_step_cost(objective, size)
        # The Hessian is summed from one entry for each pair of readings.
        fits = objective.readings(min(size, count)) <= work.stored_readings
        most = self.most_steps * work.factor**0.5
        if objective.has_hessian and suits and fits:
            steps = np.clip(budget / newton_step_cost(objective, size), self.least_steps, most)
            # A Newton step can need far more memory than a gradient does.
            with contextlib.suppress(LimitError):
                return InteriorPoint(int(steps)).solve(task)
        return ProjectedGradient(int(np.clip(budget / cost, self.least_steps, most))).solve(task)
