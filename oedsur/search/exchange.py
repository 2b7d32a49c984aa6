"""The exchange that a search uses: the objective's own, or else fresh evaluations."""

from __future__ import annotations

import math

import numpy as np

from oedsur.arrays import Array, Indices, Mask, indicator
from oedsur.criteria import Objective
from oedsur.exchange.base import Exchange


class DirectExchange(Exchange):
    """Scores from fresh evaluations, for any criterion and for candidates of several readings."""

    def __init__(self, objective: Objective, sites: Indices) -> None:
        self._objective, self._weights = objective, indicator(sites, objective.size)
        self._value: float | None = None
        self._cost = objective.step_cost(len(sites) + 1)

    def additions(self, open_: Mask) -> Array:
        self.work += self._cost
        return self._objective.evaluate(self._weights.copy()).additions(open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        self.work += self._cost
        if self._value is None:
            self._value = self._objective.evaluate(self._weights).value
        weights = self._weights.copy()
        weights[site] = 0.0
        without = self._objective.evaluate(weights)
        if math.isfinite(without.value):
            return without.additions(open_) - (without.value - self._value)
        tried, gains = np.flatnonzero(open_), np.full(len(open_), -np.inf)
        designs = np.column_stack([np.tile(np.flatnonzero(weights), (len(tried), 1)), tried])
        self.work += len(tried) * self._objective.design_cost(designs.shape[1])
        gains[tried] = self._value - self._objective.of_designs(designs)
        return gains

    def add(self, site: int) -> None:
        self._weights[site], self._value = 1.0, None

    def remove(self, site: int) -> None:
        self._weights[site], self._value = 0.0, None


def direct_cost(objective: Objective, sensors: int) -> float:
    """The operations to score one step by fresh evaluations; 0 if a quick exchange serves."""
    return 0.0 if objective.has_quick_exchange else objective.step_cost(sensors)


def exchange(objective: Objective, sites: Indices, capacity: int) -> Exchange:
    """The fastest exchange for a design that will hold at most `capacity` sensors. Unknowns with
    no prior must be determined by `sites`."""
    if objective.has_quick_exchange:
        return objective.quick_exchange(sites, capacity)
    return DirectExchange(objective, sites)
