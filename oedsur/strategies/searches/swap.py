"""Descent by single swaps."""

from __future__ import annotations

import attrs

from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.greedy import is_singular
from oedsur.strategies.searches.pool import on_pools
from oedsur.strategies.searches.walk import Walk
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices


@attrs.frozen
class Swap(Search):
    """Move one sensor at a time to its best place, until no such move gains anything."""

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(_descend, indices, task)


def _descend(sites: Indices, task: Task) -> Indices:
    if is_singular(task.objective, sites):
        return sites
    walk = Walk(sites, task)
    # However dear the start was, the moves get as much again.
    walk.descend(walk.work + max(task.work.swaps, walk.work) * task.work.factor)
    task.record.work += walk.work
    return walk.best
