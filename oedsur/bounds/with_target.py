"""The rank-aware bound for the trace with any target L.

For any matrix X, the variance that n rows remove is at most the sum of their ``|X b_i|²`` plus
the n largest squared singular values of ``L - X``. The best X belongs to a saddle point with the
weights w and a matrix ``0 <= Q <= I`` of trace n, a relaxed choice of n directions of the target:
it solves ``X BᵀWB + Q X = Q L``. Multiplicative steps on w and Q climb to that point.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array, sum_of_largest
from oedsur.bounds.sketch import Sketch
from oedsur.problem import Constraints
from oedsur.rows import Rows


@attrs.frozen(eq=False)
class Trial:
    """One X, in the form that the bound needs.

    Attributes:
        factor: ``Xᵀ``, up to a rotation of the target.
        residual: ``(L - X)(L - X)ᵀ``, in the eigenvectors of Q.
        saddle: The value that the ascent raises; no X proves less gain.
    """

    factor: Array
    residual: Array
    saddle: float

    def prices(self, sketch: Sketch, rows: Rows) -> Array:
        """``|X b_i|²`` for each candidate that owns these rows."""
        return sketch.model.by_site(rows.quadratic(self.factor))

    def gain(self, sketch: Sketch, prices: Array, constraints: Constraints) -> float:
        """The most variance that any feasible design removes."""
        count = constraints.most * sketch.model.per_site
        spectrum = np.concatenate([linalg.eigenvalues(self.residual).clip(0), sketch.rest])
        gain = (
            sum_of_largest(spectrum, count) - constraints.cheapest(-prices).total + sketch.remainder
        )
        return gain * (1 + 64 * EPS * len(self.factor))


@attrs.frozen(eq=False)
class Directions:
    """Q, as eigenvalues `shares` and eigenvectors `turn`."""

    shares: Array
    turn: Array

    @classmethod
    def even(cls, size: int, count: int) -> Directions:
        return cls(np.full(size, min(count / size, 1.0)), np.eye(size))

    def trial(self, sketch: Sketch, gram: Array) -> Trial:
        """The best X for this Q and for ``gram = BᵀWB``."""
        signals, vectors = linalg.eigen(gram)
        signals, shares = signals.clip(0), self.shares[:, None]
        target = linalg.dot(linalg.dot(self.turn.T, sketch.model.target_matrix()), vectors)
        solution = target * shares / (shares + signals)
        residual = linalg.gram((target * signals / (shares + signals)).T)
        saddle = linalg.inner(solution * signals, target)
        return Trial(linalg.dot(vectors, solution.T), residual, saddle)

    def improved(self, trial: Trial, count: int) -> Directions:
        """The best Q for the multiplier ``Q (L - X)``: its singular values, scaled and capped."""
        if count >= len(self.shares):
            return self
        squares, turn = linalg.eigen(trial.residual * self.shares * self.shares[:, None])
        sizes = np.sqrt(squares.clip(1e-16 * squares[0] + 1e-300))
        scales = (count - np.arange(count)) / np.cumsum(sizes[::-1])[::-1][:count]
        scale = scales[np.argmax(scales * sizes[:count] <= 1)]
        return Directions(np.minimum(scale * sizes, 1.0), linalg.dot(self.turn, turn))
