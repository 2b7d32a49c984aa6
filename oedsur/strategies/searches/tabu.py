"""Tabu search (Glover): repeatedly make the best single swap, even if it raises the value."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.greedy import is_singular
from oedsur.strategies.searches.payoff import Payoff
from oedsur.strategies.searches.pool import on_pools
from oedsur.strategies.searches.walk import Walk
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices, Mask, largest
from oedsur.support.scalars import counting, positive


@attrs.frozen(kw_only=True)
class Tabu(Search):
    """Make the best move of any sensor, even a bad one, and forbid undoing it for a while.

    This is Glover's tabu search. Each step scores the move of every sensor to every candidate, and
    makes the best move, even if that raises the value. This lets it leave a local optimum. To keep
    it from going straight back, a candidate that was vacated stays closed for a while, and a sensor
    that has moved must stay for a while. A move that gives a new best design is always allowed. It
    returns the best design that it has seen.

    It supports every rule. Its registered name is "tabu".

    Args:
        moves: It stops after this many moves without a new best design, at normal effort.
        tenure: A vacated candidate stays closed for a random number of moves, up to this many. With
            far fewer than the default, a sensor only circles among its neighbours.
        rest: A sensor that has moved stays for a random number of moves, up to this share of the
            number of sensors. With far more than the default, it cannot follow the others.
        max_work: The most floating-point operations, at normal effort. The default is about half a
            second.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, rounding="threshold", search=od.Tabu(moves=20))
        >>> print(best.method, best.indices)
        threshold + tabu [1 4 7]
    """

    moves: int = attrs.field(default=120, validator=counting)
    tenure: int = attrs.field(default=40, validator=counting)
    rest: float = attrs.field(default=0.2, validator=positive)
    max_work: float = attrs.field(default=1.5e10, validator=positive)

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(self._search, indices, task)

    def _search(self, sites: Indices, task: Task) -> Indices:
        if is_singular(task.objective, sites):
            return sites
        walk, factor, rng = Walk(sites, task), task.work.factor, task.rng
        payoff, cap = Payoff(task, walk.best_value, walk.work), walk.work + self.max_work * factor
        # For each candidate, the last move at which it may be neither taken nor left.
        frozen = np.zeros(task.constraints.size)
        move = last_gain = 0
        while move - last_gain < self.moves * factor and walk.work < min(cap, payoff.limit):
            move, sensors = move + 1, walk.movable()
            if walk.best_value <= task.goal or task.expired() or not len(sensors):
                break
            if (swap := _best_swap(walk, sensors, frozen >= move)) is None:
                # Every move is forbidden, so the oldest half of the bans end.
                if not (frozen >= move).any():
                    break
                frozen[frozen <= np.median(frozen[frozen >= move])] = 0
                continue
            old, new, gain = swap
            best = walk.best_value
            walk.move(old, new, gain)
            frozen[old] = move + self.tenure * rng.uniform(0.25, 1)
            frozen[new] = move + 1 + self.rest * len(sensors) * rng.random()
            walk.tidy()
            if walk.value < best - walk.least_gain():
                walk.confirm()
            if walk.best_value < best:
                last_gain = move
                payoff.note(walk.best_value, walk.work)
            task.report()
        task.record.work += walk.work
        return walk.best


def _best_swap(walk: Walk, sensors: Indices, frozen: Mask) -> tuple[int, int, float] | None:
    """The sensor that leaves, the candidate that enters and the gain; None if no move is open."""
    table = walk.table(sensors)
    if table.max() <= walk.value - walk.best_value + walk.least_gain():
        table[frozen[sensors]] = table[:, frozen] = -np.inf
    if walk.asks:
        # A rule on whole designs must be called for each move, so only the best 300 are tried.
        entries = largest(table.ravel(), min(300, table.size))
        entries = entries[np.argsort(-table.flat[entries], kind="stable")]
    else:
        entries = np.array([table.argmax()])
    for entry in entries[table.flat[entries] > -math.inf].tolist():
        row, new = divmod(entry, table.shape[1])
        if walk.allows(old := int(sensors[row]), new):
            return old, new, float(table[row, new])
    return None
