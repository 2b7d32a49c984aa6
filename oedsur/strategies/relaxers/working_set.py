"""Solve on a small working set of candidates, and use the full gradient to find missing ones.

At the optimum, a candidate of zero weight has a reduced cost ``g_i + (Aᵀμ)_i ≥ 0``, for the
gradient g and the multipliers μ of the rules. So each round keeps the candidates that have weight,
adds those with the most negative reduced costs, and solves on that set alone.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.constraints.placement import any_design
from oedsur.strategies.task import Task, certify
from oedsur.support.arrays import Array, Indices, largest

log = logging.getLogger(__name__)


def is_sparse(task: Task) -> bool:
    """Whether there are so few sensors among so many candidates that working sets pay off."""
    objective, work, count = task.objective, task.work, len(task.constraints.free)
    costs = objective.costs(count)
    cubic = costs.cubic_in_support and objective.readings(count) > work.stored_readings
    few = 4 * task.constraints.most <= usual_size(task) < count
    return few and (cubic or not costs.local or count > work.working_sets_from)


def usual_size(task: Task) -> int:
    """The number of candidates in a working set.

    Where the work grows with the cube of the number of readings, the cap applies to the readings.
    """
    objective, size = task.objective, task.work.working_set
    if not objective.costs(size).cubic_in_support:
        return size
    fitting = size * objective.size // objective.readings(objective.size)
    return max(fitting, min(4 * task.constraints.most, size))


def support(weights: Array, sensors: int) -> Indices:
    """The candidates that carry weight. An interior point method leaves none at exactly 0, so a
    thousandth of a typical weight counts as none."""
    return np.flatnonzero(weights > 1e-3 * np.median(weights[largest(weights, max(sensors, 1))]))


@attrs.frozen
class WorkingSets:
    """Solve in rounds, each on about `size` candidates, or on more if more carry weight.

    Attributes:
        max_work: The most operations for the rounds' passes over all candidates, at normal effort:
            about half a minute.
    """

    size: int
    max_work: float = 1e12

    def solve(self, task: Task, inner: Callable[[Task], Array]) -> Array:
        """Run `inner` on each set, until the bound over all candidates meets the tolerance."""
        rules, objective, size = task.constraints, task.objective, self.size
        (base, kept, weights), costs = first_sets(task, size), objective.costs(size)
        here = objective.evaluate(weights)
        if not math.isfinite(here.value):
            return task.start
        affordable = task.work.factor * self.max_work / costs.gradient
        for _ in range(int(np.clip(affordable, 2, task.work.working_rounds))):
            if task.done(here):
                break
            reduced = certify(here, rules).reduced
            room = max(size - len(kept), min(150, size // 4), len(kept) // 8)
            outside = ~np.isin(rules.free, kept)
            entering = rules.free[outside][_varied(-reduced[outside], room, task.rng)]
            sites = np.unique(np.concatenate([base, kept, entering]))
            log.debug("working set of %d candidates", len(sites))
            part = task.subset(sites)
            start = part.constraints.project(here.weights[sites])
            # A set that has had to grow will grow again, so solving it accurately is wasted.
            gap = objective.measure.gap(task.record.value, task.record.bound)
            loose = max(0.8 * task.tolerance, min(0.02 * gap, 1e-3) if len(kept) > size else 0.0)
            part = attrs.evolve(part, start=start, tolerance=loose, goal=-math.inf, progress=None)
            found, weights = inner(part), np.zeros(rules.size)
            weights[sites] = found
            there = objective.evaluate(weights)
            if not math.isfinite(there.value) or len(sites) == rules.allowed.sum():
                task.done(there)
                break
            here, kept = there, sites[support(found, rules.most)]
        else:
            task.done(here)
        return task.start if task.record.weights is None else task.record.weights


def first_sets(task: Task, size: int) -> tuple[Indices, Indices, Array]:
    """The candidates that make any set feasible, those of the first set, and the start.

    If the work grows with the cube of the support, the start is moved onto these candidates.
    """
    rules, weights = task.constraints, task.start
    base = np.flatnonzero(rules.included) if rules.only_counts else any_design(rules.linear_part())
    kept = _first_set(task, size)
    if task.objective.costs(size).cubic_in_support and np.count_nonzero(weights) > len(kept):
        sites, weights = np.union1d(base, kept), np.zeros(rules.size)
        weights[sites] = rules.subset(sites).project(task.start[sites])
    return base, kept, weights


def _first_set(task: Task, size: int) -> Indices:
    """Candidates that carry the start's weight; a sample of them if they are too many."""
    sites = support(task.start, task.constraints.most)
    if len(sites) <= 2 * size:
        return sites
    keys = task.start[sites] / task.rng.exponential(size=len(sites))
    return sites[largest(keys, max(size // 2, 2 * task.constraints.most))]


def _varied(scores: Array, count: int, rng: np.random.Generator) -> Indices:
    """Choose up to `count` candidates: half by the highest score, and half at random by score.

    The random half is needed because on a fine grid the highest scores are all neighbours.
    """
    best = largest(scores, count)
    promising = np.flatnonzero(scores > 0)
    if len(promising) <= count:
        return best
    sample = largest(scores[promising] / rng.exponential(size=len(promising)), count // 2)
    return np.union1d(best[largest(scores[best], count - count // 2)], promising[sample])
