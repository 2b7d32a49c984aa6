"""The open set of feasible weights as a pymanopt manifold.

It has a file of its own so that pymanopt, which is slow to import, is loaded only when it is used.
"""

from __future__ import annotations

import math

import numpy as np
from pymanopt.manifolds.manifold import Manifold
from scipy.optimize import brentq
from scipy.special import expit, logit

from oedsur.support.arrays import Array

# Logits are clipped to this, so that no weight rounds to 1, where the metric is infinite.
_LARGEST_LOGIT = 33.0


class FeasibleWeights(Manifold):  # type: ignore[misc]
    """``0 < w < 1`` with ``Σw = total``, and the metric ``Σ a_i b_i / (w_i (1 - w_i))``."""

    def __init__(self, size: int, total: int, rng: np.random.Generator) -> None:
        super().__init__(f"Weights of {size} candidates that sum to {total}", size - 1)
        self._size, self._total, self._rng = size, total, rng

    def inner_product(self, point: Array, first: Array, second: Array) -> np.float64:
        return np.float64((first * second / (point * (1 - point))).sum())

    def norm(self, point: Array, vector: Array) -> np.float64:
        return np.float64(math.sqrt(self.inner_product(point, vector, vector)))

    def projection(self, point: Array, vector: Array) -> Array:
        spread = point * (1 - point)
        return np.asarray(vector - spread * vector.sum() / spread.sum())

    to_tangent_space = projection

    def euclidean_to_riemannian_gradient(self, point: Array, gradient: Array) -> Array:
        return self.projection(point, point * (1 - point) * gradient)

    def euclidean_to_riemannian_hessian(
        self, point: Array, gradient: Array, product: Array, direction: Array
    ) -> Array:
        spread = point * (1 - point)
        centred = gradient - (spread * gradient).sum() / spread.sum()
        # The second term is the Levi-Civita connection of the metric.
        return self.projection(point, spread * product + (0.5 - point) * centred * direction)

    def retraction(self, point: Array, vector: Array) -> Array:
        return self._from_logits(logit(point) + vector / (point * (1 - point)))

    def _from_logits(self, logits: Array) -> Array:
        """The weights of these logits, after adding the constant that makes them sum to `total`."""
        if not np.isfinite(logits).all():
            return np.full(self._size, math.nan)
        logits = logits.clip(-1e3, 1e3)

        def weights(shift: float) -> Array:
            return np.asarray(expit((logits + shift).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)))

        return weights(brentq(lambda s: weights(s).sum() - self._total, -2e3, 2e3, xtol=1e-15))

    def transport(self, source: Array, goal: Array, vector: Array) -> Array:
        return self.projection(goal, vector)

    def random_point(self) -> Array:
        return self._from_logits(self._rng.standard_normal(self._size))

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, point * (1 - point) * self._rng.standard_normal(self._size))
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self._size)
