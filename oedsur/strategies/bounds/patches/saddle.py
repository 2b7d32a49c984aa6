"""Steps toward the saddle point of the patch bound, in a given basis.

At weights w and a matrix ``0 <= Q <= I`` of trace n, the best split of the target solves
``K₀ Y + N Y Q = G``. None of this needs to be accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.strategies.bounds.count import DirectionCount
from oedsur.strategies.bounds.directions import Directions
from oedsur.strategies.bounds.weights import WeightAscent
from oedsur.support.arrays import Array


@attrs.frozen(eq=False)
class Regression:
    """One split: ``target = rows·coefficients + N·response``.

    Attributes:
        residual: The coefficients' Gram matrix, in the eigenvectors of Q.
        signals: The eigenvalues of ``rowsᵀN⁻¹rows``, descending.
    """

    coefficients: Array
    response: Array
    residual: Array
    signals: Array


class Saddle:
    """The weights and Q, which starts from the `covariance` of the target's directions."""

    def __init__(self, rules: Constraints, start: Array, covariance: Array) -> None:
        self.rules, self.ascent = rules, WeightAscent(start, power=1.3)
        self.count = DirectionCount.of(np.ones(rules.size), rules)
        self.q = Directions.of_spectrum(covariance, self.count.at(start))
        self._boldness, self._value = 0.3, -math.inf

    def carry(self, turn: Array) -> None:
        """Go on in another basis, in which Q has these eigenvectors."""
        self.q, self._value = Directions(self.q.shares, turn), -math.inf

    def fit(self, rows: Array, target: Array, over_noise: Callable[[Array], Array]) -> Regression:
        """The split at the present Q. `over_noise` applies ``N⁻¹`` at the present weights."""
        q, solved = self.q, over_noise(rows)
        signals, vectors = linalg.eigen(linalg.dot(rows.T, solved))
        signals = signals.astype(float).clip(1e-12 * signals[0] + 1e-300)
        right = linalg.dot(linalg.dot(vectors.T, linalg.dot(solved.T, target)), q.turn)
        # Where an eigenvalue of Q is 0, errors of the basis would grow without limit.
        least = min(0.08 * signals[: int(2 * self.count.at(self.ascent.positive)) + 1][-1], 0.02)
        turned = linalg.dot(vectors, right / (signals[:, None] + q.shares.clip(least)))
        coefficients = linalg.dot(turned, q.turn.T)
        response = over_noise(target - linalg.dot(rows, coefficients.astype(rows.dtype)))
        return Regression(coefficients, response, linalg.gram(turned), signals)

    def move(self, fit: Regression, prices: Array, value: float) -> None:
        """Move both. Steps get shorter once the saddle's `value` has fallen, for they overshoot."""
        if value < self._value:
            self._boldness /= 3
            self.ascent.slow_down()
        self._value = value
        self.ascent.step(self.rules, prices)
        marginal = fit.signals[: int(np.count_nonzero(self.q.shares)) + 1][-1]
        count = self.count.at(self.ascent.weights)
        self.q = self.q.improved(fit.residual, count, self._boldness * marginal)
