"""How many directions a design can see: the sum of its candidates' ranks."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array
from oedsur.problem import Constraints


@attrs.frozen(eq=False)
class DirectionCount:
    """It is linear in the weights. So on a budget, a design that spends on strong sensors is not
    also credited with the directions of many cheap ones.

    Attributes:
        fixed: The count, where all feasible designs have the same.
    """

    ranks: Array
    fixed: float | None

    @classmethod
    def of(cls, ranks: Array, rules: Constraints) -> DirectionCount:
        alike = rules.n is not None and not np.ptp(ranks)
        return cls(ranks, rules.most * float(ranks[0]) if alike else None)

    def at(self, weights: Array) -> float:
        return self.fixed or max(linalg.inner(self.ranks, weights), 1e-9)

    def last(self, spectrum: Array, weights: Array) -> float:
        """The smallest of a descending spectrum that these weights reach."""
        index = max(math.ceil(self.at(weights) - 1e-6) - 1, 0)
        return max(float(spectrum[index]), 0.0) if index < len(spectrum) else 0.0

    def charge(self, spectrum: Array, level: float) -> tuple[float, Array | float]:
        """A constant and prices that cover the sum of as many of the largest terms as a design has
        directions, at any `level` that is not negative. So they do for more terms below that."""
        above = float((spectrum - level).clip(0).sum())
        return (above + level * self.fixed, 0.0) if self.fixed else (above, level * self.ranks)
