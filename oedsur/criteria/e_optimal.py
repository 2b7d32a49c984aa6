"""The E criterion: the worst variance in any direction."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, lock_arrays
from oedsur.criteria.a_optimal import VarianceObjective
from oedsur.criteria.base import Criterion, DenseEvaluation
from oedsur.criteria.objective import Evaluation, Objective
from oedsur.model import Model
from oedsur.model.batch import Batch

_NEGLIGIBLE = 1e-14
_CURVED_DIRECTIONS = 24


@attrs.frozen
class EOptimal(Criterion):
    """The largest variance left in any direction of the target: the top eigenvalue of Γ."""

    def value(self, covariance: Array) -> float:
        return float(np.linalg.eigvalsh(covariance)[-1])

    def gradient(self, covariance: Array) -> Array:
        top = np.linalg.eigh(covariance)[1][:, -1]
        return np.asarray(np.outer(top, top), dtype=np.float64)

    def _objective(self, model: Model) -> Objective:
        if model.isotropic is not None:
            spectrum = np.full(model.n_targets, model.isotropic)
        else:
            spectrum = linalg.eigenvalues(model.target_covariance())
        return LargestObjective(math.inf if model.n_flat else float(spectrum[0]), model, spectrum)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class LargestObjective(VarianceObjective):
    """A soft maximum of Γ's eigenvalues, of `width` μ; the maximum itself at width 0.

    Its derivative U has trace 1, so ``trace(UΓ)`` is at most the largest eigenvalue at any
    weights. Bounds come from that, never from the smoothed value.
    """

    spectrum: Array
    width: float = 0.0

    @property
    def summed_variances(self) -> int:
        return 1

    @property
    def smoothing(self) -> float:
        return self.width

    def smoothed(self, width: float) -> Self | None:
        return attrs.evolve(self, width=width) if len(self.spectrum) > 1 else None

    def evaluate(self, weights: Array) -> Evaluation:
        return _LargestEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return np.asarray(np.linalg.eigvalsh(posteriors.covariance())[:, -1])

    def design_cost(self, sensors: int) -> float:
        count = len(self.spectrum)
        return super().design_cost(sensors) + 40 * count**2 * (80 + sensors + count / 8)

    def cost(self, support: int) -> float:
        return super().cost(support) + 12.0 * len(self.spectrum) ** 3

    def floor(self, sensors: int) -> float:
        # Each reading lowers Γ by a matrix of rank one, so the eigenvalues interlace.
        if (readings := self.readings(sensors)) >= len(self.spectrum):
            return 0.0
        slack = 0.0 if self.model.isotropic else 1e-14 * len(self.spectrum) * self.spectrum[0]
        return max(float(self.spectrum[readings] - slack), 0.0)


class _LargestEvaluation(DenseEvaluation):
    objective: LargestObjective

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return linalg.eigen(self.covariance)

    @cached_property
    def _exponentials(self) -> Array:
        values, width = self._spectrum[0], self.objective.width
        if width == 0:
            return np.asarray(1.0 * (values >= values[0] * (1 - 1e-9)))
        return np.asarray(np.exp(((values - values[0]) / width).clip(-700)))

    @cached_property
    def _shares(self) -> Array:
        kept = self._exponentials[: max(1, int((self._exponentials > _NEGLIGIBLE).sum()))]
        return np.asarray(kept / kept.sum())

    @cached_property
    def _factor(self) -> Array:
        return self._spectrum[1][:, : len(self._shares)] * np.sqrt(self._shares)

    def _raw_value(self) -> float:
        if self.objective.width == 0 and "_spectrum" not in vars(self):
            return max(float(linalg.eigenvalues(self.covariance)[0]), 0.0)
        return max(float(self._spectrum[0][0]), 0.0)

    @property
    def value(self) -> float:
        if self.objective.width == 0 or self.posterior.singular:
            return self.raw_value
        return self.objective.width * math.log(self._exponentials.sum()) + self.raw_value

    def intercept(self) -> float:
        mean = linalg.inner(self._shares, self._spectrum[0][: len(self._shares)])
        return mean - linalg.inner(self.gradient, self.weights)

    def _own_curvature(self, response: Array, weighted: Array) -> Array | float:
        width, (values, vectors), shares = self.objective.width, self._spectrum, self._shares
        if width == 0:
            return 0.0
        turned = linalg.dot(response, vectors)
        squares = np.square(turned[:, : len(shares)])
        centred = squares - linalg.dot(squares, shares)[:, None]
        matrix = linalg.gram((centred * np.sqrt(shares / width)).T)
        for first in range(min(len(shares), _CURVED_DIRECTIONS)):
            # The divided difference of two shares, in a form that is safe for equal eigenvalues.
            apart = np.maximum(values[first] - values[first + 1 :], 1e-12 * width)
            slopes = -2 * shares[first] * np.expm1(-apart / width) / apart
            matrix += linalg.gram((turned[:, first + 1 :] * np.sqrt(slopes) * turned[:, [first]]).T)
        return matrix
