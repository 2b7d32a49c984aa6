"""How many directions of the target a design can see, and which.

The rank-aware and patch bounds credit a design with the n largest terms of a spectrum, where n is
the sum of its candidates' ranks. For any threshold t ≥ 0, those terms add up to at most

    t n + Σ max(term - t, 0)

which is linear in the weights. `DirectionCount` gives that. The same sum is the largest
``trace(Q CᵀC)`` over all ``0 ≤ Q ≤ I`` of trace n, if the terms are the squared singular values
of C. `Directions` is such a Q, which takes multiplicative steps while the weights do.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.posteriors import Model
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.support.arrays import Array


def at_effort(directions: float, effort: Effort) -> int:
    """How many directions to keep, if so many are kept at normal effort."""
    return int(directions * min(max(effort.factor, 0.5), 12) ** 0.4)


def ranks_of(model: Model) -> Array:
    """How many of each candidate's rows see any unknown that has a prior."""
    return model.by_site(1.0 * (model.variances() > 0))


@attrs.frozen(eq=False)
class DirectionCount:
    """The sum of a design's `ranks`. It is linear in the weights. So on a budget, a design that
    spends on strong sensors is not also credited with the directions of many cheap ones.

    Attributes:
        most: No feasible design has more directions. It is infinite if the ranks differ.
    """

    ranks: Array
    most: float

    @classmethod
    def of(cls, ranks: Array, sensors: int) -> DirectionCount:
        return cls(ranks, math.inf if np.ptp(ranks) else sensors * float(ranks[0]))

    def _is_full(self, weights: Array) -> bool:
        return linalg.inner(self.ranks, weights) >= self.most * (1 - 1e-9)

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

    def largest(self, spectrum: Array, weights: Array) -> tuple[float, Array | float]:
        """A constant and prices that cover as many of the largest terms as a design has directions.
        The threshold is the `last` term, at which the cover is tight for these weights."""
        threshold = self.last(spectrum, weights)
        constant, prices = self.covering(threshold, weights)
        return constant + float((spectrum - threshold).clip(0).sum()), prices


class Directions:
    """A relaxed choice of `count` directions. It starts from the `covariance` of the target, and
    leans toward its leading components.

    Attributes:
        shares: The eigenvalues of Q, descending.
        turn: Its eigenvectors.
    """

    def __init__(self, covariance: Array, count: float) -> None:
        values, self.turn = linalg.eigen(covariance)
        self.shares = _capped(values, count, 0.0)

    def solve(self, signals: Array, right: Array, count: float) -> tuple[Array, Array, float]:
        """The C with ``diag(signals) C + C Q = right``, its squared singular values, and how far
        ``trace(Q CᵀC)`` falls short of the `count` largest of those. The signals descend.

        It solves twice, and after each solve Q moves toward the directions in which C is largest.
        The second step is a bold one, and the first damps the swing that it would leave.
        """
        signals = signals.clip(1e-12 * signals[0] + 1e-300)
        # Where an eigenvalue of Q is 0, errors in the right side would grow without limit.
        least = min(0.08 * signals[: int(2 * count) + 1][-1], 0.02)
        for boldness in (0.15, 1.0):
            shares, turn = self.shares, self.turn
            turned = linalg.dot(right, turn) / (signals[:, None] + shares.clip(least))
            squares = linalg.gram(turned)
            if count < len(shares):
                # The step multiplies Q + offset. If all matrices commuted, then the signal of the
                # last direction in use would be the offset that reaches the best Q at once.
                offset = boldness * min(signals[: np.count_nonzero(shares) + 1][-1], 0.7)
                raised = shares + offset
                values, vectors = linalg.eigen(squares * raised * raised[:, None])
                self.shares, self.turn = _capped(values, count, offset), linalg.dot(turn, vectors)
        spectrum = linalg.eigenvalues(squares).clip(0)
        largest = linalg.inner(spectrum, (count - np.arange(len(spectrum))).clip(0, 1))
        shortfall = largest - linalg.inner(squares.diagonal(), shares)
        return linalg.dot(turned, turn.T), spectrum, shortfall

    def regress(self, both: Array, width: int, count: float) -> tuple[Array, Array, float, Array]:
        """`solve` ``BᵀB C + C Q = BᵀT``, where B is the first `width` columns of `both` and T the
        rest. It also returns the residual ``T - BC``."""
        rows, target = np.ascontiguousarray(both[:, :width]), both[:, width:]
        products = linalg.dot(rows.T, both)
        signals, vectors = linalg.eigen(products[:, :width])
        right = linalg.dot(vectors.T, products[:, width:]).astype(float)
        turned, spectrum, shortfall = self.solve(signals.astype(float), right, count)
        found = linalg.dot(vectors, turned)
        return found, spectrum, shortfall, target - linalg.dot(rows, found.astype(rows.dtype))


def _capped(squares: Array, count: float, offset: float) -> Array:
    """``clip(c √squares - offset, 0, 1)`` for the c at which it sums to `count`."""
    sizes = np.sqrt((squares / (squares[0] + 1e-300)).clip(1e-16))
    # The sum is linear in c between those values at which a share leaves 0 or reaches 1.
    kinks = np.concatenate([offset / sizes, (1 + offset) / sizes])
    order = np.argsort(kinks)
    slopes = np.cumsum(np.concatenate([sizes, -sizes])[order])[:-1].clip(0)
    sums = np.append(0.0, np.cumsum(slopes * np.diff(kinks[order])))
    return np.asarray(np.clip(np.interp(count, sums, kinks[order]) * sizes - offset, 0, 1))
