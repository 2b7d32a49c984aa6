"""The exchange that a search uses: the objective's own, or else fresh evaluations."""

from __future__ import annotations

import math

import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.exchange.base import Exchange
from oedsur.support.arrays import Array, Indices, Mask, indicator


class DirectExchange(Exchange):
    """Scores from fresh evaluations, for any criterion and for candidates of several readings."""

    def __init__(self, objective: Objective, sites: Indices) -> None:
        self._objective, self._weights = objective, indicator(sites, objective.size)
        self._value: float | None = None
        self._cost = objective.step_cost(len(sites) + 1)

    def additions(self, open_: Mask) -> Array:
        return self._gains(self._weights.copy(), open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        weights = self._weights.copy()
        weights[site] = 0.0
        return self._gains(weights, open_)

    def _gains(self, weights: Array, open_: Mask) -> Array:
        """What each open candidate, added to these weights, gains on the present design."""
        objective, sites = self._objective, np.flatnonzero(weights)
        self.work += self._cost
        here = objective.evaluate(weights)
        if self._value is None:
            same = len(sites) == self._weights.sum()
            self._value = (here if same else objective.evaluate(self._weights)).value
        if math.isfinite(here.value) and objective.undetermined(sites) is None:
            return here.additions(open_) - (here.value - self._value)
        tried, gains = np.flatnonzero(open_), np.full(len(open_), -np.inf)
        designs = np.column_stack([np.tile(sites, (len(tried), 1)), tried])
        self.work += len(tried) * objective.design_cost(designs.shape[1])
        gains[tried] = self._value - objective.of_designs(designs)
        return gains

    def add(self, site: int) -> None:
        self._weights[site], self._value = 1.0, None

    def remove(self, site: int) -> None:
        self._weights[site], self._value = 0.0, None


def direct_cost(objective: Objective, sensors: int) -> float:
    """The operations to score one step by fresh evaluations; 0 if a quick exchange serves."""
    return 0.0 if objective.has_quick_exchange else objective.step_cost(sensors)


def exchange(objective: Objective, sites: Indices, capacity: int) -> Exchange:
    """The fastest exchange for a design that will hold at most `capacity` sensors. It must not be
    singular. Rank-one updates need more: that it determines every unknown with no prior."""
    if objective.has_quick_exchange and objective.undetermined(sites) is None:
        return objective.quick_exchange(sites, capacity)
    return DirectExchange(objective, sites)
