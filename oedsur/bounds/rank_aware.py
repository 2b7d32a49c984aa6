"""The rank-aware bound (Nikolov; Li and Xie): n rows see at most n directions."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array, Indices
from oedsur.bounds.sketch import Sketch
from oedsur.criteria import Evaluation, Form, Objective


@attrs.frozen(eq=False, slots=False)
class RankAware(Objective):
    """The plain gain of the spectrum of ``BᵀWB``, with its smaller eigenvalues and the rows' tails
    averaged into as many terms as are left of `rows`. It is convex in the weights, and at a design
    it is the gain itself, or more if there is a tail."""

    form: ClassVar[Form] = Form.CUSTOM
    coarsens: ClassVar[bool] = False
    has_hessian: ClassVar[bool] = False
    logarithmic: bool
    rows: int
    scale: float
    tail: Array

    @classmethod
    def of(cls, objective: Objective, sketch: Sketch, rows: int) -> RankAware:
        assert sketch.tail is not None
        tail, logarithmic = sketch.model.by_site(sketch.tail), objective.form is Form.INFORMATION
        return cls(
            sketch.model,
            objective.baseline,
            logarithmic,
            rows,
            sketch.scale,
            tail,
            linear_gain=sketch.linear_gain,
        )

    def evaluate(self, weights: Array) -> Evaluation:
        return _RankAwareEvaluation(self, weights)

    def subset(self, sites: Indices) -> Self:
        return attrs.evolve(super().subset(sites), tail=self.tail[sites])

    def cost(self, support: int) -> float:
        assert self.model.linear is not None
        width = self.model.linear.width
        return 1.5 * self.model.linear.rows.pass_cost(width) + 15.0 * width**3 + 1e7

    def span(self, bound: float) -> float:
        return self.baseline - bound if self.logarithmic else min(self.baseline - bound, bound)


class _RankAwareEvaluation(Evaluation):
    exact_hessian = False

    def __init__(self, objective: RankAware, weights: Array) -> None:
        super().__init__(objective, weights)
        linear, count = objective.model.linear, objective.rows
        assert linear is not None
        self._bound, self._rows = objective, linear.rows
        values, self._vectors = linalg.eigen(linear.rows.gram(np.repeat(weights, linear.per_site)))
        padded = np.concatenate([values.clip(0), np.zeros(count)])
        rest = np.cumsum(padded[::-1])[::-1][:count] + linalg.inner(objective.tail, weights)
        means = rest / (count - np.arange(count))
        kept = int(np.argmax(means >= padded[:count]))
        self._mean = float(means[kept])
        self._spectrum = np.where(np.arange(len(padded)) < kept, padded, self._mean)

    def _slope(self, signals: Array | float) -> Array:
        return np.asarray(
            np.power(1 + np.asarray(signals), -1.0 if self._bound.logarithmic else -2.0)
        )

    @cached_property
    def raw_value(self) -> float:
        return self._raw_value()

    def _raw_value(self) -> float:
        terms = self._spectrum[: self._bound.rows]
        gain = np.log1p(terms) if self._bound.logarithmic else terms / (1 + terms)
        return self._bound.baseline - self._bound.scale * float(gain.sum())

    def _slopes(self) -> Array:
        slopes = self._slope(self._spectrum[: len(self._vectors)])
        found = self._rows.quadratic(self._vectors * np.sqrt(slopes))
        found[:: self.model.per_site] += self._slope(self._mean) * self._bound.tail
        return found * self._bound.scale

    def intercept(self) -> float:
        # From the conjugate of each term, so it holds however inexact the eigenvalues are.
        terms = self._spectrum[: self._bound.rows]
        share = terms / (1 + terms)
        conjugates = np.log1p(terms) - share if self._bound.logarithmic else share**2
        return self._bound.baseline - self._bound.scale * float(conjugates.sum())

    def rounding(self, linear: float) -> float:
        spread = np.sqrt(self._slope(self._mean) / self._slope(self._spectrum[0]))
        return float(8 * EPS * ((len(self._vectors) + spread) * linear + 4 * abs(self.raw_value)))

    def _curvature(self, rows: Indices, precision: type) -> Array:
        raise NotImplementedError("The rank-aware bound is for first-order relaxers.")
