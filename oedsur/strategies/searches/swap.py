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
    """Move one sensor at a time to its best place, until no move lowers the value.

    This is Fedorov's exchange algorithm. It takes the sensors in random order. For each, it scores
    a move to every candidate that the rules allow, and makes the best move if that lowers the
    value. It repeats until a whole pass makes no move, or its work is spent. The result is a local
    optimum, which `Tabu` or `Anneal` can often improve.

    Among many thousands of candidates, it works on subsets: the neighbours of the sensors, and the
    candidates that look most promising. It supports every rule. Its registered name is "swap".

    Args:
        max_work: The most floating-point operations for the moves, at normal effort. The default is
            about four seconds. If setting up the search took more than this, the moves get as much
            as the set-up took.

    Examples:
        Three sensors on a line of nine cells end up evenly spaced.

        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, rounding="threshold", search=od.Swap())
        >>> print(best.method, best.indices)
        threshold + swap [1 4 7]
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
