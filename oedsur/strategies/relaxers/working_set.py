"""Solve on the few candidates that matter, and let the gradient on all say which are missing."""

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

_ROUNDS = 25
_NEGLIGIBLE = 1e-3


def is_sparse(task: Task) -> bool:
    """Whether the sensors are so few among so many that a pass over all should be rare."""
    objective, work, count = task.objective, task.work, len(task.constraints.free)
    costs = objective.costs(count)
    cubic = costs.cubic_in_support and objective.readings(count) > work.stored_readings
    few = 4 * task.constraints.most <= usual_size(task) < count
    return few and (cubic or not costs.local or count > work.working_sets_from)


def usual_size(task: Task) -> int:
    """The candidates in a working set. Where each reading is dear, it is those that count."""
    objective, size = task.objective, task.work.working_set
    if not objective.costs(size).cubic_in_support:
        return size
    fitting = size * objective.size // objective.readings(objective.size)
    return max(fitting, min(4 * task.constraints.most, size))


def solve(task: Task, inner: Callable[[Task], Array], size: int) -> Array:
    """Run `inner` on sets of about `size` candidates, or more if the weights need more, until the
    certificate on all of them is met."""
    rules, objective = task.constraints, task.objective
    base = np.flatnonzero(rules.included)
    if not rules.only_counts:
        base = any_design(rules.linear_part())
    kept, weights = _first_set(task, size), task.start
    if objective.costs(size).cubic_in_support and np.count_nonzero(weights) > len(kept):
        sites, weights = np.union1d(base, kept), np.zeros(rules.size)
        weights[sites] = rules.subset(sites).project(task.start[sites])
    here = objective.evaluate(weights)
    if not math.isfinite(here.value):
        return task.start
    affordable = task.work.factor * task.work.working_sets / objective.costs(size).gradient
    for _ in range(int(np.clip(affordable, 2, _ROUNDS))):
        if task.done(here):
            break
        reduced = certify(here, rules).reduced
        room = max(size - len(kept), min(150, size // 4), len(kept) // 6)
        outside = ~np.isin(rules.free, kept)
        entering = rules.free[outside][_varied(-reduced[outside], room, task.rng)]
        sites = np.unique(np.concatenate([base, kept, entering]))
        log.debug("working set of %d candidates", len(sites))
        part = task.subset(sites)
        gap = objective.measure.gap(task.record.value, task.record.bound)
        start = part.constraints.project(here.weights[sites])
        loose = max(0.4 * task.tolerance, min(0.02 * gap, 1e-3) if len(kept) > size else 0.0)
        part = attrs.evolve(part, start=start, tolerance=loose, goal=-math.inf, progress=None)
        found = inner(part)
        weights = np.zeros(rules.size)
        weights[sites] = found
        there = objective.evaluate(weights)
        if not math.isfinite(there.value) or len(sites) == rules.allowed.sum():
            task.done(there)
            break
        usual = np.median(found[largest(found, rules.most)])
        here, kept = there, sites[found > _NEGLIGIBLE * usual]
    else:
        task.done(here)
    return task.start if task.record.weights is None else task.record.weights


def _first_set(task: Task, size: int) -> Indices:
    """Candidates that carry the start's weight; a sample of them if they are too many."""
    support = np.flatnonzero(task.start)
    if len(support) <= 2 * size:
        return support
    keys = task.start[support] / task.rng.exponential(size=len(support))
    return support[largest(keys, max(size // 2, 2 * task.constraints.most))]


def _varied(scores: Array, count: int, rng: np.random.Generator) -> Indices:
    """The best half by score, and a sample of the other promising ones: on a fine grid the very
    best are all neighbours."""
    best = largest(scores, count)
    promising = np.flatnonzero(scores > 0)
    if len(promising) <= count:
        return best
    sample = largest(scores[promising] / rng.exponential(size=len(promising)), count // 2)
    return np.union1d(best[largest(scores[best], count - count // 2)], promising[sample])
