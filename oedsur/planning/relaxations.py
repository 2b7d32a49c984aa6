"""The relaxations that a solve can run: the paper's, and the tighter ones."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.arrays import EPS, Array, largest
from oedsur.bounds.sketch import Sketch
from oedsur.bounds.with_target import Directions, Trial
from oedsur.problem.feasibility import any_design
from oedsur.relaxers import InteriorPoint, ProjectedGradient, Relaxer, working_set
from oedsur.relaxers.base import run
from oedsur.task import Task

_OPERATIONS = 8e11
_NEWTON_SIZE = 600
_NEWTON_SUPPORT = 2000
_NEWTON_CANDIDATES = 5000
_WARM_UP_STEPS = 50
_STEPS = 400
_ASCENT_STEPS = 40
_ASCENT_POOL = 6000
_ASCENT_ROUNDS = 3


@attrs.frozen
class Automatic(Relaxer):
    """Newton's method where it is cheap; else gradient steps, which Newton's method finishes if
    few weights remain in play. The work is capped by the task's effort."""

    def solve(self, task: Task) -> Array:
        objective, count = task.objective, len(task.constraints.free)
        sparse = working_set.is_sparse(task)
        cost = objective.cost(count)
        if sparse:
            cost = (
                objective.cost(working_set.FIRST_ORDER_SIZE) * working_set.FIRST_ORDER_SIZE / count
            )
        steps = int(np.clip(task.effort * _OPERATIONS / cost, 8, _STEPS * task.effort**0.5))
        if not objective.has_hessian:
            return ProjectedGradient(steps).solve(task)
        if count <= _NEWTON_SIZE or (sparse and task.constraints.most <= _NEWTON_SIZE / 2):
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


def bound_with_target(sketch: Sketch, total: float, task: Task) -> None:
    """Climb to the saddle point of the bound with a target, whose variance is `total` with no new
    sensor. The bound and the weights go into the task's record."""
    rules, model = task.constraints, sketch.model
    directions = Directions.even(model.n_targets, rules.most * model.per_site)
    if rules.size <= _ASCENT_POOL:
        _climb(sketch, total, task, directions)
        return
    size = max(_ASCENT_POOL, 3 * rules.most)
    base = any_design(rules.linear_part())
    sites = np.union1d(base, rules.most_promising(task.rng.random(rules.size), size))
    weights = np.zeros(rules.size)
    for _ in range(math.ceil(_ASCENT_ROUNDS * min(task.effort, 2))):
        part = rules.subset(sites)
        start = part.project(0.8 * weights[sites] + 0.2 * part.centre())
        inner = attrs.evolve(task.afresh(start=start), constraints=part, progress=None)
        subset = attrs.evolve(sketch, model=model.subset(sites))
        trial, directions = _climb(subset, total, inner, directions)
        weights = np.zeros(rules.size)
        weights[sites] = inner.record.weights
        prices = trial.prices(sketch, model.rows)
        _keep(task, total - trial.gain(sketch, prices, rules) - 16 * EPS * total, weights)
        if task.expired() or task.record.bound >= task.cutoff:
            return
        # Noise in the ranking spreads the newcomers, which would else all be neighbours.
        jitter = np.ptp(prices[largest(prices, size)]) * task.rng.random(rules.size)
        entering = rules.most_promising(prices + jitter, size // 3)
        sites = np.unique(np.concatenate([base, largest(weights, size * 2 // 3), entering]))


def _keep(task: Task, bound: float, weights: Array) -> None:
    task.record.weights = weights
    if bound > task.record.bound:
        task.record.bound = bound
    task.report()


def _climb(
    sketch: Sketch, total: float, task: Task, directions: Directions
) -> tuple[Trial, Directions]:
    rules, model = task.constraints, sketch.model
    count = rules.most * model.per_site
    cost = 3.0 * model.n_rows * model.width**2 + 40.0 * model.width**3
    steps = int(np.clip(task.effort * _OPERATIONS / 5 / cost, 10, _ASCENT_STEPS * task.effort**0.5))
    weights, exponent, saddle = task.start, 1.0, -math.inf
    best: Trial | None = None
    for step in range(steps):
        trial = directions.trial(sketch, model.rows.gram(np.repeat(weights, model.per_site)))
        prices = trial.prices(sketch, model.rows)
        if step % 3 == 0 or step == steps - 1:
            gain = trial.gain(sketch, prices, rules)
            bound = total - gain - 16 * EPS * total
            best = trial if best is None or bound > task.record.bound else best
            _keep(task, bound, weights)
            close = gain - trial.saddle <= task.tolerance * min(gain, bound)
            if close or task.expired() or bound >= task.cutoff:
                break
        # The square root never overshoots; the full ratio is faster until it does.
        exponent = exponent if trial.saddle >= saddle else 0.5
        saddle, directions = trial.saddle, directions.improved(trial, count)
        weights = _rescaled(task, weights, (prices / (prices.max() or 1.0) + 1e-300) ** exponent)
    assert best is not None
    return best, directions


def _rescaled(task: Task, weights: Array, factors: Array) -> Array:
    """The feasible weights nearest, in relative terms, to the weights times the factors."""
    rules = task.constraints
    moved = (weights + 1e-9) * factors
    moved *= rules.on_free(weights).sum() / (rules.on_free(moved).sum() or 1.0)
    if rules.n is None:
        moved *= 1.05
    return rules.project(moved, moved + 1e-12)


def relax(relaxer: Relaxer | None, task: Task) -> None:
    """Run the named relaxer, or else the automatic one."""
    run(relaxer or Automatic(), task)
