"""How many directions a design can see: the sum of its candidates' ranks."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, sum_of_largest


@attrs.frozen(eq=False)
class DirectionCount:
    """It is linear in the weights. So on a budget, a design that spends on strong sensors is not
    also credited with the directions of many cheap ones.

    Attributes:
        most: No feasible design has more.
        fixed: Whether all count as having that many.
    """

    ranks: Array
    most: float
    fixed: bool = False

    @classmethod
    def of(cls, ranks: Array, rules: Constraints) -> DirectionCount:
        alike = rules.n is not None and not np.ptp(ranks)
        return cls(ranks, sum_of_largest(ranks, rules.most), alike)

    def is_full(self, weights: Array) -> bool:
        return self.fixed or linalg.inner(self.ranks, weights) >= self.most * (1 - 1e-9)

    def at(self, weights: Array) -> float:
        return max(self.most if self.is_full(weights) else linalg.inner(self.ranks, weights), 1e-9)

    def last(self, spectrum: Array, weights: Array) -> float:
        """The smallest of a descending spectrum that these weights reach."""
        index = max(math.ceil(self.at(weights) - 1e-6) - 1, 0)
        return max(float(spectrum[index]), 0.0) if index < len(spectrum) else 0.0

    def covering(self, threshold: float, weights: Array) -> tuple[float, Array | float]:
        """A constant and prices that cover `threshold` for each direction of any design, and no
        more than that at these weights."""
        return (
            (threshold * self.most, 0.0) if self.is_full(weights) else (0.0, threshold * self.ranks)
        )

    def largest(
        self, spectrum: Array, threshold: float, weights: Array
    ) -> tuple[float, Array | float]:
        """The same for the sum of as many of the largest terms as a design has directions, at any
        threshold that is not negative. It covers any further terms below that."""
        constant, prices = self.covering(threshold, weights)
        return constant + float((spectrum - threshold).clip(0).sum()), prices
