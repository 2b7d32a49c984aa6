"""Descent by single swaps: the exchange algorithm of Fedorov, with one sensor at a time."""

from __future__ import annotations

import attrs

from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.greedy import is_singular
from oedsur.strategies.searches.pool import on_pools
from oedsur.strategies.searches.walk import Walk
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices
from oedsur.support.scalars import positive


@attrs.frozen
class Swap(Search):
    """Move one sensor at a time to its best place, until no such move gains anything.

    Attributes:
        max_work: The most operations at normal effort: about four seconds. However dear the start
            of the search was, its moves get as much again.
    """

    max_work: float = attrs.field(default=1.6e11, kw_only=True, validator=positive, repr=False)

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(self._descend, indices, task)

    def _descend(self, sites: Indices, task: Task) -> Indices:
        if is_singular(task.objective, sites):
            return sites
        walk = Walk(sites, task)
        walk.descend(walk.work + max(self.max_work, walk.work) * task.work.factor)
        task.record.work += walk.work
        return walk.best
