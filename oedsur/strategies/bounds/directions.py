"""How many directions of the target a design can see, and which.

The rank-aware and patch bounds credit a design with the n largest terms of a spectrum, where n is
the sum of its candidates' ranks. For any threshold t ≥ 0, those terms add up to at most

    t n + Σ max(term - t, 0)

which is linear in the weights. `DirectionCount` gives that, and `Directions` is a relaxed choice of
the n directions.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.posteriors import Model
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, sum_of_largest


def ranks_of(model: Model) -> Array:
    """How many of each candidate's rows see any unknown that has a prior."""
    if model.per_site == 1:
        return np.ones(model.size)
    return model.by_site(1.0 * (model.variances() > 0))


@attrs.frozen(eq=False)
class DirectionCount:
    """The sum of a design's `ranks`. It is linear in the weights. So on a budget, a design that
    spends on strong sensors is not also credited with the directions of many cheap ones.

    Attributes:
        most: No feasible design has more directions.
        fixed: Whether every design counts as having that many.
    """

    ranks: Array
    most: float
    fixed: bool = False

    @classmethod
    def of(cls, ranks: Array, rules: Constraints) -> DirectionCount:
        alike = rules.n is not None and not np.ptp(ranks)
        return cls(ranks, sum_of_largest(ranks, rules.most), alike)

    def _is_full(self, weights: Array) -> bool:
        return self.fixed or linalg.inner(self.ranks, weights) >= self.most * (1 - 1e-9)

    def at(self, weights: Array) -> float:
        return max(self.most if self._is_full(weights) else linalg.inner(self.ranks, weights), 1e-9)

    def last(self, spectrum: Array, weights: Array) -> float:
        """The smallest of a descending spectrum that these weights reach."""
        index = max(math.ceil(self.at(weights) - 1e-6) - 1, 0)
        return max(float(spectrum[index]), 0.0) if index < len(spectrum) else 0.0

    def covering(self, threshold: float, weights: Array) -> tuple[float, Array | float]:
        """A constant and prices that cover `threshold` for each direction of any design, and no
        more than that at these weights."""
        if self._is_full(weights):
            return threshold * self.most, 0.0
        return 0.0, threshold * self.ranks

    def largest(
        self, spectrum: Array, weights: Array, threshold: float | None = None
    ) -> tuple[float, Array | float]:
        """A constant and prices that cover as many of the largest terms as a design has directions,
        also if there are further terms below the `threshold`. By default that is the `last` term,
        at which the cover is tight for these weights."""
        threshold = self.last(spectrum, weights) if threshold is None else threshold
        constant, prices = self.covering(threshold, weights)
        return constant + float((spectrum - threshold).clip(0).sum()), prices


@attrs.frozen(eq=False)
class Directions:
    """A matrix ``0 <= Q <= I`` of trace n, as eigenvalues `shares`, descending, and eigenvectors
    `turn`."""

    shares: Array
    turn: Array

    @classmethod
    def even(cls, size: int, count: float) -> Directions:
        return cls(np.full(size, min(count / size, 1.0)), np.eye(size))

    @classmethod
    def of_spectrum(cls, covariance: Array, count: float) -> Directions:
        """A start that leans toward the target's leading components."""
        values, turn = linalg.eigen(covariance)
        return cls(_capped(np.sqrt(values.clip(1e-16 * values[0] + 1e-300)), count, 0.0), turn)

    def improved(self, residual: Array, count: float, offset: float = 0.0) -> Directions:
        """A step toward the directions in which most of the target is left: `residual`, in the
        eigenvectors of Q. It multiplies ``Q + offset``, so with an offset shares can reach 0."""
        if count >= len(self.shares):
            return self
        raised = self.shares + offset
        squares, turn = linalg.eigen(residual * raised * raised[:, None])
        sizes = np.sqrt(squares.clip(1e-16 * squares[0] + 1e-300))
        return Directions(_capped(sizes, count, offset), linalg.dot(self.turn, turn))


def _capped(sizes: Array, count: float, offset: float) -> Array:
    """``clip(c sizes - offset, 0, 1)`` for the c at which it sums to `count`."""
    sizes = sizes / sizes[0]
    low, high = min(count / len(sizes), 1.0), (1 + offset) / sizes[-1]
    for _ in range(50):
        scale = (low * high) ** 0.5
        shares = np.clip(scale * sizes - offset, 0, 1)
        low, high = (low, scale) if shares.sum() > count else (scale, high)
    return np.asarray(shares)
