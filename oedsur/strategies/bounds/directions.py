"""Sums of the r largest terms of a spectrum, which the rank-aware and patch bounds need.

A design can inform at most r directions, where r is the sum of its candidates' ranks. So those
bounds allow it the r largest terms a_j of a spectrum. For any threshold t ≥ 0,

    the sum of the r largest a_j ≤ r t + Σ_j max(a_j - t, 0)

The right side is linear in the weights, and `DirectionCount` computes it. If the a_j are the
squared singular values of a matrix X, their sum is also the maximum of ``tr(Q XᵀX)`` over all
``0 ⪯ Q ⪯ I`` with trace r. `Directions` holds such a Q, and updates it by multiplicative steps.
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
    """Scale a number of directions, given for normal effort, to this effort."""
    return int(directions * min(max(effort.factor, 0.5), 12) ** 0.4)


def ranks_of(model: Model) -> Array:
    """Count each candidate's readings that depend on some unknown with a prior."""
    return model.by_site(1.0 * (model.variances() > 0))


@attrs.frozen(eq=False)
class DirectionCount:
    """The number r of directions that a design can inform: the sum of its candidates' `ranks`.

    r is linear in the weights. So under a budget, a design of a few expensive sensors is not
    credited with the directions of many cheap ones.

    Attributes:
        most: An upper limit on r for every feasible design. It is infinite if the ranks differ.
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
        """The r-th term of a descending spectrum, for the r of these weights; 0 if it has none."""
        index = max(math.ceil(self.at(weights) - 1e-6) - 1, 0)
        return max(float(spectrum[index]), 0.0) if index < len(spectrum) else 0.0

    def covering(self, threshold: float, weights: Array) -> tuple[float, Array | float]:
        """A constant and prices whose sum is at least ``r · threshold`` at every design.

        At these weights, the sum equals ``r · threshold``.
        """
        if self._is_full(weights):
            return threshold * self.most, 0.0
        return 0.0, threshold * self.ranks

    def largest(self, spectrum: Array, weights: Array) -> tuple[float, Array | float]:
        """A constant and prices whose sum is at least that of the r largest terms, at every design.

        The threshold is the `last` term, which makes the inequality tight at these weights.
        """
        threshold = self.last(spectrum, weights)
        constant, prices = self.covering(threshold, weights)
        return constant + float((spectrum - threshold).clip(0).sum()), prices


class Directions:
    """A matrix ``0 ⪯ Q ⪯ I`` with trace `count`: a fractional choice of that many directions.

    Q starts with the eigenvectors of the target's `covariance`, and favours the leading ones.

    Attributes:
        shares: The eigenvalues of Q, descending.
        turn: The eigenvectors of Q.
    """

    def __init__(self, covariance: Array, count: float) -> None:
        values, self.turn = linalg.eigen(covariance)
        self.shares = _capped(values, count, 0.0)

    def solve(self, signals: Array, right: Array, count: float) -> tuple[Array, Array, float]:
        """Solve ``diag(signals) X + X Q = right`` for descending `signals`, and update Q.

        Returns X, its squared singular values, and how far ``tr(Q XᵀX)`` falls short of the sum of
        the `count` largest of them.

        It solves twice, and each time moves Q towards the directions in which X is largest. The
        second step is long. The first is short, and damps the oscillation that long steps alone
        would cause.
        """
        signals = signals.clip(1e-12 * signals[0] + 1e-300)
        # Where an eigenvalue of Q is 0, errors in the right side would grow without limit.
        least = min(0.08 * signals[: int(2 * count) + 1][-1], 0.02)
        for boldness in (0.15, 1.0):
            shares, turn = self.shares, self.turn
            turned = linalg.dot(right, turn) / (signals[:, None] + shares.clip(least))
            squares = linalg.gram(turned)
            if count < len(shares):
                # The step is multiplicative in Q + offset·I. If all the matrices commuted, it would
                # reach the best Q at once with the offset equal to the signal of the last direction
                # in use.
                offset = boldness * min(signals[: np.count_nonzero(shares) + 1][-1], 0.7)
                raised = shares + offset
                values, vectors = linalg.eigen(squares * raised * raised[:, None])
                self.shares, self.turn = _capped(values, count, offset), linalg.dot(turn, vectors)
        spectrum = linalg.eigenvalues(squares).clip(0)
        largest = linalg.inner(spectrum, (count - np.arange(len(spectrum))).clip(0, 1))
        shortfall = largest - linalg.inner(squares.diagonal(), shares)
        return linalg.dot(turned, turn.T), spectrum, shortfall

    def regress(self, both: Array, width: int, count: float) -> tuple[Array, Array, float, Array]:
        """Use `solve` on ``BᵀB X + X Q = BᵀT``, and also return the residual ``T - BX``.

        B is the first `width` columns of `both`, and T is the other columns.
        """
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
