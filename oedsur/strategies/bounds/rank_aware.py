"""The rank-aware bound (Nikolov; Li and Xie): n rows see at most n directions.

The gain is ``Σ g(λ_i)`` over the eigenvalues of ``BᵀWB``, with ``g = log(1 + λ)`` for D and
``λ / (1 + λ)`` for A under a white prior. At a design, only n of them are not zero. So the bound
keeps the k largest, and spreads the sum of the others over the n - k terms that are left:

    gain ≤ g(λ_1) + ... + g(λ_k) + (n - k) g((λ_(k+1) + λ_(k+2) + ...) / (n - k))

for the first k at which that mean reaches λ_(k+1). This is concave in the weights. The energy of
the rows outside a sketch joins the sum. The three bounds here differ only in the diagonal shift
that comes first.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds import sketch as landmarks
from oedsur.strategies.bounds.base import Minorant
from oedsur.strategies.bounds.directions import DirectionCount, ranks_of
from oedsur.strategies.bounds.sketch import Shape, SketchedBound, by_unknowns, sketch_rank
from oedsur.strategies.relaxers import ProjectedGradient
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, Indices, sum_of_largest

#: The shares of a candidate's strongest signal below which its others may be bounded apart.
_WEAK = (1e-3, 0.05, 0.5)
#: Where steps are cheap, so many more are taken past the tolerance.
_SHARPENING = 80


@attrs.frozen
class RankAware(SketchedBound):
    """Average the small eigenvalues into n terms; for D, and for A under a white prior."""

    name = "rank-aware"
    shape: ClassVar[Shape] = Shape.OWN

    def serves(self, objective: ModelObjective) -> bool:
        return objective.spectral is not None

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := self._served(route, sensors)) is None or objective.spectral is None:
            return None
        model, spectral, rank = objective.model, objective.spectral, sketch_rank(route, sensors)
        name, shape = self.name, Shape.EVEN if spectral.shifts_evenly else self.shape
        linear_gain: Array = np.zeros(model.n_rows)
        if isinstance(model, FieldModel):
            beyond, scale = objective.readings(sensors), 1 / model.noise_sd
            found = landmarks.Projection.of(model, model.sites, scale, rank, beyond, route.effort)
            sketch, tail = found.reduced, _tail(model, found.reduced, landmarks.SLACK)
        elif whole := by_unknowns(model, route, with_target=False, shape=shape):
            name, (sketch, tail) = name + whole.suffix, _leading(whole.model, rank)
            if whole.shift:
                linear_gain, spectral = spectral.shifted(whole.shift.amounts)
        else:
            return None
        if route.tail is not None:
            tail = tail + route.tail.energy
        # A reduced model's row may be zero where the exact one's is not.
        ranks = np.full(model.size, 1.0 * model.per_site) if route.approximate else ranks_of(model)
        parts = sketch, spectral, model.by_site(tail), model.by_site(linear_gain), ranks
        function = _Averaged(objective.baseline, objective, *parts, sensors)
        if model.per_site > 1:
            weights = np.full(model.size, min(sensors / model.size, 1.0))
            versions = [function, *filter(None, map(function.without_weak_rows, _WEAK))]
            function = max(versions, key=lambda each: each.evaluate(weights).value)
        return _Averaging(name, function)


@attrs.frozen
class EvenRankAware(RankAware):
    """With one shift for all readings; for D, where some are far stronger than others.

    A shift that differs from row to row scales the strong ones down, which blurs the choice between
    strong and weak ones."""

    name = "even rank-aware"
    shape: ClassVar[Shape] = Shape.EVEN

    def suits(self, route: Route, rules: Constraints) -> bool:
        objective = self._served(route, rules.most)
        if objective is None or objective.spectral is None or objective.spectral.shifts_evenly:
            return False
        model = objective.model
        if route.approximate or isinstance(model, FieldModel) or model.most_rank < model.n_rows:
            return False
        return bool(model.variances().max() > 10 * np.quantile(model.variances(), 0.25))


@attrs.frozen
class ScaledRankAware(EvenRankAware):
    """With a shift that scales all readings alike; for D, where strong ones are dear.

    What a strong reading gains beyond a weak one is then linear in its weight, so fractions of many
    strong sensors gain no more than a few whole ones."""

    name = "scaled rank-aware"
    shape: ClassVar[Shape] = Shape.WHOLE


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

    def objective(self, sensors: int) -> _Averaged:
        return attrs.evolve(self.function, sensors=sensors)

    def minimise(self, task: Task) -> None:
        minimise(task)
        record, step = task.record, self.function.costs(0).gradient
        cheap = step * _SHARPENING < 2 * task.work.trifle
        if cheap and record.weights is not None and task.work.anneals and not task.expired():
            sharp = attrs.evolve(task, goal=-math.inf, known=-math.inf, start=record.weights)
            sharp = attrs.evolve(sharp, tolerance=task.tolerance / 500)
            ProjectedGradient(_SHARPENING).solve(sharp)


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
