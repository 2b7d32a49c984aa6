"""The gain of a spectrum whose small eigenvalues are averaged into as many as a design has."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import LinearModel
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds.count import DirectionCount
from oedsur.support.arrays import EPS, Array, Indices, sum_of_largest


@attrs.frozen(eq=False)
class Averaged(Objective):
    """The gain of the spectrum of the sketch's ``BᵀWB``, with its smaller eigenvalues and the
    candidates' `tail` averaged into as many terms as are left of the weighted sum of their
    `ranks`. It is convex in the weights, and at a design it is the gain of the `original`, or more
    if there is a tail."""

    has_hessian = False
    original: Objective
    sketch: LinearModel
    curve: Spectral
    tail: Array
    linear_gain: Array
    ranks: Array
    sensors: int

    @property
    def size(self) -> int:
        return self.sketch.size

    @property
    def local(self) -> bool:
        return self.sketch.local

    def evaluate(self, weights: Array) -> Evaluation:
        return _AveragedEvaluation(self, weights)

    def subset(self, sites: Indices) -> Self:
        sketch, tail, gain = self.sketch.subset(sites), self.tail[sites], self.linear_gain[sites]
        return attrs.evolve(
            self, sketch=sketch, tail=tail, linear_gain=gain, ranks=self.ranks[sites]
        )

    def without_weak_rows(self, share: float) -> Self | None:
        """With each candidate's directions below this share of its strongest signal counted as if
        it stood alone, which is never less. None if there is none such."""
        sketch = self.sketch
        stack = sketch.rows.dense().reshape(sketch.size, sketch.per_site, -1)
        _, values, axes = np.linalg.svd(stack, full_matrices=False)
        weak = values**2 <= share * values[:, :1] ** 2
        # A tail may lie along any of a candidate's rows, so it too counts alone.
        ranks, spread = 1.0 * (~weak).sum(axis=1), np.maximum(self.ranks, 1)
        if (ranks >= self.ranks).all():
            return None
        alone = (self.curve.gains(values**2) * weak).sum(axis=1)
        alone += spread * self.curve.gains(self.tail / spread)
        rows = DenseRows(((values * ~weak)[:, :, None] * axes).reshape(-1, sketch.width))
        strong = LinearModel(rows, sketch.target, values.shape[1])
        gain = self.linear_gain + self.curve.scale * alone * (1 + 64 * EPS)
        return attrs.evolve(self, sketch=strong, tail=0 * self.tail, linear_gain=gain, ranks=ranks)

    def cost(self, support: int) -> float:
        width = self.sketch.width
        return 1.5 * self.sketch.rows.pass_cost(width) + 15.0 * width**3 + 1e7

    def span(self, bound: float) -> float:
        return self.original.span(bound)


class _AveragedEvaluation(Evaluation):
    objective: Averaged

    def __init__(self, objective: Averaged, weights: Array) -> None:
        super().__init__(objective, weights)
        sketch = objective.sketch
        directions = DirectionCount(
            objective.ranks, sum_of_largest(objective.ranks, objective.sensors)
        )
        total = directions.at(weights)
        values, self._vectors = linalg.eigen(sketch.rows.gram(np.repeat(weights, sketch.per_site)))
        count = math.ceil(total)
        padded = np.concatenate([values.clip(0), np.zeros(count)])
        rest = np.cumsum(padded[::-1])[::-1][:count] + linalg.inner(objective.tail, weights)
        means = rest / (total - np.arange(count))
        kept = int(np.argmax(means >= padded[:count]))
        spectrum = np.where(np.arange(len(padded)) < kept, padded, means[kept])
        # The last term and the last slope are those of the mean.
        self._terms, self._slopes = spectrum[: kept + 1], objective.curve.slopes(spectrum)
        self._times = np.append(np.ones(kept), total - kept)
        self._intercepts = objective.curve.intercepts(self._terms)
        self._for_all, self._for_each = directions.covering(float(self._intercepts[-1]), weights)

    def _less(self, terms: Array) -> float:
        return self.objective.baseline - self.objective.curve.scale * float(terms.sum())

    @cached_property
    def raw_value(self) -> float:
        return self._less(self._times * self.objective.curve.gains(self._terms))

    @property
    def value(self) -> float:
        return self.raw_value - linalg.inner(self.objective.linear_gain, self.weights)

    def _gradient(self) -> Array:
        objective, sketch = self.objective, self.objective.sketch
        inside = sketch.rows.quadratic(self._vectors * np.sqrt(self._slopes[: sketch.width]))
        slopes = sketch.by_site(inside) + self._slopes[-1] * objective.tail
        slopes += self._for_each
        return np.asarray(-slopes * objective.curve.scale - objective.linear_gain)

    def intercept(self) -> float:
        # From the tangent of each term, so it holds however inexact the eigenvalues are.
        return self._less(np.append(self._intercepts - self._intercepts[-1], self._for_all))

    def rounding(self, linear: float) -> float:
        spread = np.sqrt(self._slopes[-1] / self._slopes[0])
        return float(8 * EPS * ((len(self._vectors) + spread) * linear + 4 * abs(self.raw_value)))
