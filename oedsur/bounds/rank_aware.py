"""The rank-aware bound (Nikolov; Li and Xie): n rows see at most n directions."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array, Indices
from oedsur.bounds import landmarks
from oedsur.bounds.base import Minorant
from oedsur.bounds.sketch import SketchedBound, by_unknowns, sketch_rank
from oedsur.criteria import Evaluation, Objective
from oedsur.criteria.model_objective import ModelObjective
from oedsur.criteria.spectral import Spectral
from oedsur.model import FieldModel, LinearModel
from oedsur.routes import Route


@attrs.frozen
class RankAware(SketchedBound):
    """Average the small eigenvalues into n terms; for D, and for A under a white prior."""

    name = "rank-aware"

    def serves(self, objective: ModelObjective) -> bool:
        return objective.spectral is not None

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := self._served(route, sensors)) is None or objective.spectral is None:
            return None
        model, spectral, rank = objective.model, objective.spectral, sketch_rank(route, sensors)
        name = self.name
        linear_gain: Array = np.zeros(model.n_rows)
        if isinstance(model, FieldModel):
            beyond, scale = objective.readings(sensors), 1 / model.noise_sd
            found = landmarks.Projection.of(model, model.sites, scale, rank, beyond, route.effort)
            sketch, tail = found.reduced, _tail(model, found.reduced, landmarks.SLACK)
        elif whole := by_unknowns(model, route, with_target=False, even=spectral.shifts_evenly):
            name, (sketch, tail) = name + whole.suffix, _leading(whole.model, rank)
            if whole.shift:
                linear_gain, spectral = spectral.shifted(whole.shift.amounts)
        else:
            return None
        if route.tail is not None:
            tail = tail + route.tail.energy
        parts = sketch, spectral, model.by_site(tail), model.by_site(linear_gain)
        return _Averaging(name, _Averaged(objective.baseline, objective, *parts, sensors))


def _leading(model: LinearModel, rank: int) -> tuple[LinearModel, Array]:
    """The model on the leading directions of its rows, and each row's energy outside them."""
    if model.width <= 1.5 * rank:
        return model, np.zeros(model.n_rows)
    basis = linalg.eigen(model.rows.gram(np.ones(model.n_rows)), rank)[1]
    reduced = LinearModel(model.rows.projected(basis), np.ones(rank), model.per_site)
    return reduced, _tail(model, reduced, 32 * EPS)


def _tail(whole: FieldModel | LinearModel, reduced: LinearModel, slack: float) -> Array:
    energy = whole.variances()
    return np.asarray((energy - reduced.variances()).clip(0) + slack * energy)


@attrs.frozen(eq=False)
class _Averaging(Minorant):
    # Gradient steps gain their last digits slowly.
    tolerance_share = 2.0
    function: _Averaged

    def objective(self, sensors: int) -> Objective:
        return attrs.evolve(self.function, sensors=sensors)


@attrs.frozen(eq=False)
class _Averaged(Objective):
    """The gain of the spectrum of the sketch's ``BᵀWB``, with its smaller eigenvalues and the
    candidates' `tail` averaged into as many terms as are left of a design's readings. It is convex
    in the weights, and at a design it is the gain of the `original`, or more if there is a tail."""

    has_hessian = False
    original: Objective
    sketch: LinearModel
    curve: Spectral
    tail: Array
    linear_gain: Array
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
        return attrs.evolve(self, sketch=sketch, tail=tail, linear_gain=gain)

    def cost(self, support: int) -> float:
        width = self.sketch.width
        return 1.5 * self.sketch.rows.pass_cost(width) + 15.0 * width**3 + 1e7

    def span(self, bound: float) -> float:
        return self.original.span(bound)


class _AveragedEvaluation(Evaluation):
    objective: _Averaged

    def __init__(self, objective: _Averaged, weights: Array) -> None:
        super().__init__(objective, weights)
        sketch = objective.sketch
        count = objective.sensors * sketch.per_site
        values, self._vectors = linalg.eigen(sketch.rows.gram(np.repeat(weights, sketch.per_site)))
        padded = np.concatenate([values.clip(0), np.zeros(count)])
        rest = np.cumsum(padded[::-1])[::-1][:count] + linalg.inner(objective.tail, weights)
        means = rest / (count - np.arange(count))
        kept = int(np.argmax(means >= padded[:count]))
        spectrum = np.where(np.arange(len(padded)) < kept, padded, means[kept])
        # The last slope is that of the mean.
        self._terms, self._slopes = spectrum[:count], objective.curve.slopes(spectrum)

    def _less(self, terms: Array) -> float:
        return self.objective.baseline - self.objective.curve.scale * float(terms.sum())

    @cached_property
    def raw_value(self) -> float:
        return self._less(self.objective.curve.gains(self._terms))

    @property
    def value(self) -> float:
        return self.raw_value - linalg.inner(self.objective.linear_gain, self.weights)

    def _gradient(self) -> Array:
        objective, sketch = self.objective, self.objective.sketch
        inside = sketch.rows.quadratic(self._vectors * np.sqrt(self._slopes[: sketch.width]))
        slopes = sketch.by_site(inside) + self._slopes[-1] * objective.tail
        return np.asarray(-slopes * objective.curve.scale - objective.linear_gain)

    def intercept(self) -> float:
        # From the tangent of each term, so it holds however inexact the eigenvalues are.
        return self._less(self.objective.curve.intercepts(self._terms))

    def rounding(self, linear: float) -> float:
        spread = np.sqrt(self._slopes[-1] / self._slopes[0])
        return float(8 * EPS * ((len(self._vectors) + spread) * linear + 4 * abs(self.raw_value)))
