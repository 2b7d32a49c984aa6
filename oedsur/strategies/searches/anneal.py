"""Simulated annealing by heat-bath steps."""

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
from oedsur.support.arrays import Indices
from oedsur.support.scalars import counting, positive


@attrs.frozen
class Anneal(Search):
    """Simulated annealing: move sensors at random, accepting bad moves less and less often.

    In a sweep, each sensor in turn is placed again at random, at its own site or at any candidate
    that the rules allow. The probability of each place is proportional to

        exp(improvement / temperature)

    where the improvement is how much the move lowers the value. The temperature is adjusted so that
    a set share of the sensors moves in each sweep, so it needs no tuning to the problem's units.
    One excursion starts from the best design so far, lowers that share steadily, and ends with
    plain swaps. The best design seen is returned.

    It helps most where a sensor can move only after others have made way, as under a minimum
    spacing or a budget. It supports every rule. Its registered name is "anneal".

    Args:
        excursions: The number of excursions at normal effort, if `max_work` allows.
        sweeps: The number of sweeps in one excursion, at normal effort.
        heats: The share of the sensors that move per sweep at the start of an excursion. Each
            excursion takes the next entry, cyclically. Low shares pay off soonest. High ones help
            on small problems whose best design is very different from the current one.
        cold: The share that move per sweep at the end of an excursion. Below the default, plain
            swaps do as well.
        max_work: The most floating-point operations, at normal effort. The default is about two
            seconds.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, rounding="threshold", search=od.Anneal(excursions=1))
        >>> print(best.indices, f"{best.value:.2f}")
        [1 4 7] 3.99
    """

    excursions: int = attrs.field(default=6, validator=counting)
    sweeps: int = attrs.field(default=60, validator=counting)
    heats: tuple[float, ...] = attrs.field(
        default=(0.35, 0.3, 0.4, 0.3, 0.8, 0.95, 0.55), kw_only=True, repr=False
    )
    cold: float = attrs.field(default=0.06, kw_only=True, validator=positive, repr=False)
    max_work: float = attrs.field(default=9e10, kw_only=True, validator=positive, repr=False)

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(self._search, indices, task)

    def _search(self, sites: Indices, task: Task) -> Indices:
        if is_singular(task.objective, sites):
            return sites
        walk, cap = Walk(sites, task), self.max_work * task.work.factor
        walk.descend(cap)
        payoff = Payoff(task, walk.best_value, walk.work)
        for excursion in range(math.ceil(self.excursions * task.work.factor**0.75)):
            began, budget = walk.work, min(cap, payoff.limit)
            if walk.best_value <= task.goal or task.expired() or began >= budget:
                break
            walk.jump(walk.best)
            self._cool(walk, task, self.heats[excursion % len(self.heats)], budget)
            walk.descend(1.3 * cap)
            payoff.note(walk.best_value, walk.work)
            # An excursion with under half the work of the last would cool too fast to find much.
            if walk.work + (walk.work - began) / 2 > cap:
                break
        task.record.work += walk.work
        return walk.best

    def _cool(self, walk: Walk, task: Task, heat: float, budget: float) -> None:
        losses = np.array([-walk.gains(site).max() for site in walk.movable()[:30].tolist()])
        losses = np.abs(losses[np.isfinite(losses)])
        if not losses.any() or walk.work >= budget:
            return
        temperature, began = float(losses.mean()), walk.work
        sweeps = math.ceil(self.sweeps * task.work.factor**0.25)
        for sweep in range(sweeps):
            done = max(sweep / sweeps, (walk.work - began) / (budget - began))
            if done >= 1 or task.expired():
                return
            wanted, sensors = heat + (self.cold - heat) * done, walk.movable()
            for site in sensors.tolist():
                gains = walk.gains(site)
                gains[site] = 0.0
                likely = np.flatnonzero(gains >= gains.max() - 12 * temperature)
                noise = temperature * task.rng.gumbel(size=len(likely))
                place = walk.place_for(site, likely, gains[likely] + noise)
                if place != site:
                    walk.move(site, place, float(gains[place]))
                    if walk.value < walk.best_value and len(sensors) < 30:
                        walk.confirm()
                temperature *= math.exp((wanted - (place != site)) * min(1.5 / len(sensors), 0.15))
            walk.tidy()
            task.report()
