"""Multiplicative steps on the weights, toward the candidates of high price."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.support.arrays import Array


@attrs.define(eq=False)
class WeightAscent:
    """Each step multiplies a weight by about a power of its price over the usual one. It is linear
    in the prices, so it rests only where those balance the multipliers of the linear rules.

    Attributes:
        momentum: The power of the last step's factor that is applied again.
        floor: The share of the mean weight that any counts for, so that it can recover.
    """

    weights: Array
    power: float = 1.0
    momentum: float = 0.45
    floor: float = 0.02
    _before: Array | None = None

    @property
    def positive(self) -> Array:
        return np.asarray(self.weights.clip(self.floor * self.weights.mean() + 1e-300))

    def slow_down(self) -> None:
        self.power, self.momentum = max(0.7 * self.power, 0.5), max(0.8 * self.momentum, 0.3)

    def step(self, rules: Constraints, prices: Array) -> None:
        weights = self.positive
        trend = 1.0 if self._before is None else (weights / self._before) ** self.momentum
        cost = rules.cost if rules.n is None and rules.cost is not None else np.ones(rules.size)
        prices = prices / (prices.max() or 1.0)
        spent = linalg.inner(rules.on_free(cost), rules.on_free(weights)) or 1.0
        usual = cost * linalg.inner(rules.on_free(prices), rules.on_free(weights)) / spent
        metric = 2 * self.power * weights / (prices + usual + 1e-12)
        moved = rules.project(weights * trend + metric * prices, metric)
        self._before, self.weights = weights, 0.95 * moved + 0.05 * self.weights
