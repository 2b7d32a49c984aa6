"""Descent by single swaps."""

from __future__ import annotations

import math

import attrs

from oedsur.arrays import Indices
from oedsur.search.base import Search
from oedsur.search.pool import on_pools
from oedsur.search.walk import Walk
from oedsur.task import Task

_WORK = 4e9


@attrs.frozen
class Swap(Search):
    """Move one sensor at a time to its best place, until no such move gains anything."""

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(_descend, indices, task)


def _descend(sites: Indices, task: Task) -> Indices:
    if task.objective.model.n_flat and not math.isfinite(task.objective.of_design(sites)):
        return sites
    walk = Walk(sites, task)
    walk.descend(_WORK * task.effort)
    return walk.best
