"""Pools: subsets of the candidates that are small enough to store a matrix of all their pairs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from oedsur.model.domains.base import ranked_neighbours
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices, indicator, largest


def fits_in_pool(task: Task) -> bool:
    """Whether all candidates fit in one pool."""
    objective = task.objective
    few = objective.readings(objective.size) <= task.work.pooled_readings
    return few and objective.costs(0).local


def pool_size(task: Task, sensors: int) -> int:
    """The candidates in a pool for a design of this size."""
    objective = task.objective
    fitting = task.work.pooled_readings * objective.size // objective.readings(objective.size)
    return min(max(fitting, 2 * sensors), objective.size)


def pool_for(task: Task, sites: Indices, *, local: bool) -> Indices:
    """Choose a pool that contains `sites`.

    A `local` pool is for improving that design. It holds the sensors' neighbours, and the
    candidates that the gradient favours. Any room left is filled at random, by the relaxed weights.
    """
    rules, objective = task.constraints, task.objective
    room = pool_size(task, len(sites)) - len(sites)
    parts = [sites]
    if local and objective.costs(len(sites)).gradient <= task.work.optional_step:
        evaluation = objective.evaluate(indicator(sites, rules.size))
        if math.isfinite(evaluation.value):
            parts.append(rules.most_promising(-evaluation.gradient, room // 3))
    if local and task.domain is not None and len(sites):
        # Near and somewhat farther neighbours, so that a sensor can cross several cells at once.
        each = max(1, room * 2 // 3 // len(sites))
        ranks = np.unique(np.geomspace(2, min(6 * each + 2, rules.size), each).round().astype(int))
        parts.append(ranked_neighbours(task.domain, sites, ranks[ranks <= rules.size]).ravel())
    keys = (task.start + 1e-3 * task.start.mean()) / task.rng.exponential(size=rules.size)
    # With a large design the favoured candidates may not all fit, so its own sites rank higher.
    keys[np.concatenate(parts)] = np.finfo(float).max
    keys[sites] = keys[rules.included] = np.inf
    keys[~rules.allowed] = -1.0
    return np.sort(largest(keys, min(room + len(sites), int(rules.allowed.sum()))))


def on_pools(improve: Callable[[Indices, Task], Indices], sites: Indices, task: Task) -> Indices:
    """Run `improve` on all candidates if they are few, else on up to three pools in turn."""
    if fits_in_pool(task):
        return improve(sites, task)
    for _ in range(max(1, round(3 * task.work.factor**0.5))):
        pool = pool_for(task, sites, local=True)
        part = task.subset(pool)
        found = pool[improve(np.searchsorted(pool, sites), part)]
        task.record.work += part.record.work
        if np.array_equal(found, sites) or task.expired():
            return found
        sites = task.record.sites = found
    return sites
