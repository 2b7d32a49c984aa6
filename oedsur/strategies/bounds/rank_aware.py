"""The rank-aware bound (Nikolov; Li and Xie): n rows see at most n directions.

The gain is ``Σ g(λ_i)`` over the eigenvalues of ``BᵀWB``, with ``g = log(1 + λ)`` for D and
``λ / (1 + λ)`` for A under a white prior. At a design, only n of them are not zero. So the bound
keeps the k largest, and spreads the sum of the others over the n - k terms that are left:

    gain ≤ g(λ_1) + ... + g(λ_k) + (n - k) g((λ_(k+1) + λ_(k+2) + ...) / (n - k))

for the first k at which that mean reaches λ_(k+1). This is concave in the weights. The energy of
the rows outside a sketch joins the sum. Where the rows are independent, an even diagonal shift
comes first.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds.base import Minorant
from oedsur.strategies.bounds.directions import DirectionCount, ranks_of
from oedsur.strategies.bounds.sketch import SLACK, Projection, SketchedBound, by_unknowns
from oedsur.strategies.relaxers import ProjectedGradient
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, Indices, sum_of_largest
from oedsur.support.scalars import positive


@attrs.frozen(kw_only=True)
class RankAware(SketchedBound):
    """Average the small eigenvalues into n terms; for D, and for A under a white prior.

    Attributes:
        cutoff: The sketch ends at this share of the n-th eigenvalue. At 0.1 it loses some 0.1% of
            the gain.
        weak_share: A candidate's readings below this share of its strongest signal are bounded
            apart, if that is tighter at even weights.
    """

    name = "rank-aware"
    cutoff: float = attrs.field(default=0.03, validator=positive)
    weak_share: float = attrs.field(default=0.5, validator=positive)

    def serves(self, objective: ModelObjective) -> bool:
        return objective.spectral is not None

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := self._served(route, sensors)) is None or objective.spectral is None:
            return None
        model, spectral, name = objective.model, objective.spectral, self.name
        rank, count = self._rank(route, sensors), objective.readings(sensors)
        linear_gain: Array = np.zeros(model.n_rows)
        if isinstance(model, FieldModel):
            # What the landmarks miss joins the tail, so a few for each direction are enough.
            scale, landmarks = 1 / model.noise_sd, min(self.landmarks, 6 * rank)
            sketch = Projection.of(model, model.sites, scale, rank, 0, landmarks).reduced
            tail = _tail(model, sketch, SLACK)
        else:
            whole, shift = by_unknowns(model, route, with_target=False)
            if whole is None:
                return None
            if shift:
                name, (linear_gain, spectral) = name + shift.suffix, spectral.shifted(shift.amounts)
            sketch, tail = _leading(whole, rank, count, self.cutoff / route.effort.factor)
        if route.tail is not None:
            tail = tail + route.tail.energy
        # A reduced model's row may be zero where the exact one's is not.
        ranks = np.full(model.size, 1.0 * model.per_site) if route.approximate else ranks_of(model)
        parts = sketch, spectral, model.by_site(tail), model.by_site(linear_gain), ranks
        function = _Averaged(objective.baseline, objective, *parts, sensors)
        if model.per_site > 1 and (apart := function.without_weak_rows(self.weak_share)):
            even = np.full(model.size, min(sensors / model.size, 1.0))
            function = max(function, apart, key=lambda each: each.value(even))
        return _Averaging(name, function)


def _leading(model: LinearModel, most: int, count: int, cutoff: float) -> tuple[LinearModel, Array]:
    """The model on up to `most` leading directions of its rows, down to the `cutoff` times the
    `count`-th eigenvalue; and each row's energy outside them."""
    # Fewer than 40 directions would make no step quicker.
    fewest = min(max(2 * count, 40), most)
    if model.width <= 1.25 * fewest:
        return model, np.zeros(model.n_rows)
    values, basis = linalg.eigen(model.rows.gram(np.ones(model.n_rows)), min(most, model.width))
    rank = max(int(np.count_nonzero(values > cutoff * values[:count][-1])), fewest)
    reduced = LinearModel(model.rows.projected(basis[:, :rank]), np.ones(rank), model.per_site)
    return reduced, _tail(model, reduced, 32 * EPS)


def _tail(whole: FieldModel | LinearModel, reduced: LinearModel, slack: float) -> Array:
    energy = whole.variances()
    return np.asarray((energy - reduced.variances()).clip(0) + slack * energy)


@attrs.frozen(eq=False)
class _Averaging(Minorant):
    function: _Averaged

    def objective(self, sensors: int) -> _Averaged:
        return attrs.evolve(self.function, sensors=sensors)

    def minimise(self, task: Task) -> None:
        minimise(task)
        record, measure = task.record, task.objective.measure
        cheap = task.objective.costs(0).gradient < 5e7 * task.work.factor
        nearly_closed = measure.within(task.goal, record.bound, 10 * task.tolerance)
        if cheap and nearly_closed and record.weights is not None and not task.expired():
            # So narrow a gap is seen to its last digits, and these steps may close it altogether.
            sharp = attrs.evolve(task, goal=-math.inf, known=-math.inf, start=record.weights)
            ProjectedGradient(40).solve(attrs.evolve(sharp, tolerance=task.tolerance / 500))


@attrs.frozen(eq=False)
class _Averaged(Objective):
    """The gain of the spectrum of the sketch's ``BᵀWB``, with its smaller eigenvalues and the
    candidates' `tail` averaged into as many terms as are left of the weighted sum of their
    `ranks`. It is convex in the weights, and at a design it is the gain of the `original`, or more
    if there is a tail."""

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

    @property
    def measure(self) -> Measure:
        return self.original.measure

    def costs(self, sensors: int) -> Costs:
        rows, width = self.sketch.rows, self.sketch.width
        return Costs(1.5 * rows.pass_cost(width) + 15.0 * width**3 + 1e7, local=rows.local)


class _AveragedEvaluation(Evaluation):
    objective: _Averaged

    def __init__(self, objective: _Averaged, weights: Array) -> None:
        super().__init__(objective, weights)
        sketch = objective.sketch
        most = sum_of_largest(objective.ranks, objective.sensors)
        directions = DirectionCount(objective.ranks, most)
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
