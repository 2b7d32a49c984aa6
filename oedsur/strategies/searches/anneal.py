"""A search that leaves single-swap optima."""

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
from oedsur.support.scalars import counting

# The share of sensors that move in a sweep, at the start of each excursion in turn. Mild ones pay
# soonest; hot ones serve small problems whose best design lies far off.
_HEAT = (0.35, 0.3, 0.4, 0.3, 0.8, 0.95, 0.55)
_COLD = 0.06


@attrs.frozen
class Anneal(Search):
    """Excursions from the best design: sensors also take worse places, ever more rarely.

    Each sensor in turn is drawn afresh, with odds ``exp(gain / temperature)``. The temperature is
    steered by the share of sensors that move, so it needs no tuning to a problem's units.

    Attributes:
        excursions: How many to make at normal effort, if the cap on work allows.
        sweeps: How often each sensor is drawn in one excursion.
    """

    excursions: int = attrs.field(default=6, validator=counting)
    sweeps: int = attrs.field(default=60, validator=counting)

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(self._search, indices, task)

    def _search(self, sites: Indices, task: Task) -> Indices:
        if is_singular(task.objective, sites):
            return sites
        walk, cap = Walk(sites, task), task.work.annealing * task.work.factor
        walk.descend(cap)
        payoff, began = Payoff(task, walk.best_value, walk.work), walk.work
        for excursion in range(math.ceil(self.excursions * task.work.factor**0.75)):
            # The next excursion will cost about as much as the last, and must not end far too late.
            last, began = walk.work - began, walk.work
            spent = walk.work >= min(0.9 * cap, 1.35 * cap - last, payoff.limit)
            if walk.best_value <= task.goal or task.expired() or spent:
                break
            # A scrap of the cap would cool too fast to find anything. Earlier excursions have fit
            # into the cap whole, so this last one may run whole too.
            allowed = math.inf if excursion and walk.work > 0.85 * cap else cap
            walk.jump(walk.best)
            heat = _HEAT[excursion % len(_HEAT)]
            self._cool(walk, task, heat, min(0.9 * allowed, payoff.limit))
            walk.descend(1.2 * allowed)
            payoff.note(walk.best_value, walk.work)
        task.record.work += walk.work
        return walk.best

    def _cool(self, walk: Walk, task: Task, heat: float, budget: float) -> None:
        losses = np.array([-walk.gains(site).max() for site in walk.movable()[:30]])
        losses = np.abs(losses[np.isfinite(losses)])
        if not losses.any() or walk.work >= budget:
            return
        temperature, began = float(losses.mean()), walk.work
        sweeps = math.ceil(self.sweeps * task.work.factor**0.25)
        for sweep in range(sweeps):
            done = max(sweep / sweeps, (walk.work - began) / (budget - began))
            if done >= 1 or task.expired():
                return
            wanted, sensors = heat + (_COLD - heat) * done, walk.movable()
            for site in sensors:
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
