"""A relaxed choice of n directions of the target: a matrix ``0 <= Q <= I`` of trace n."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array


@attrs.frozen(eq=False)
class Directions:
    """Q, as eigenvalues `shares`, descending, and eigenvectors `turn`."""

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
