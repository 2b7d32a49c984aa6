"""The rank-aware bound (Nikolov; Li and Xie): r readings inform at most r directions.

For the model's rows B and the weights ``W = diag(w)``, the gain is ``Σ g(λ_j)`` over the
eigenvalues of ``BᵀWB``. Under D, ``g(λ) = log(1 + λ)``. Under A with a white prior,
``g(λ) = λ / (1 + λ)``. At a design, at most r eigenvalues are not zero. So the bound keeps the k
largest, and spreads the sum of the others evenly over the remaining r - k terms:

    gain ≤ g(λ_1) + ... + g(λ_k) + (r - k) g(mean),    mean = (λ_(k+1) + λ_(k+2) + ...) / (r - k)

for the first k at which ``mean ≥ λ_(k+1)``. The right side is concave in the weights, and
`oedsur.proofs.information.by_spectrum` gives its tangent planes. If the rows are linearly
independent, a diagonal shift, equal for all readings, is applied first.

The eigenvalues are those of a *sketch*: the rows projected on their leading directions. Each row's
squared length outside the sketch, its *tail*, is added to the sum in the mean. The bound stays
valid, and loses nothing if the sketch contains the k leading directions at the best weights. So a
first sketch is taken at equal weights, and a second at the weights that the first gives.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.objective import Witness
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.posteriors.base import site_blocks
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.rows.composed import MixedRows, mixed
from oedsur.proofs.file import MOST
from oedsur.proofs.information import by_spectrum
from oedsur.strategies.bounds.base import Minorant, named
from oedsur.strategies.bounds.directions import DirectionCount
from oedsur.strategies.bounds.sketch import SLACK, Projection, SketchedBound, by_unknowns
from oedsur.strategies.relaxers import ProjectedGradient, working_set
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, Indices, Mask
from oedsur.support.scalars import positive


@attrs.frozen(kw_only=True)
class RankAware(SketchedBound):
    """Use the fact that r readings inform at most r directions; for D, or A with a white prior.

    Attributes:
        cutoff: The sketch drops directions whose eigenvalue is below this share of the r-th. A
            cutoff of 0.1 weakens the bound by about 0.1% of the gain.
        weak_share: A candidate's readings whose signal is below this share of its strongest are
            priced singly and left out of r, if that is tighter at equal weights.
    """

    name = "rank-aware"
    cutoff: float = attrs.field(default=0.03, validator=positive)
    weak_share: float = attrs.field(default=0.5, validator=positive)

    def serves(self, objective: ModelObjective) -> bool:
        return objective.spectral is not None

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := self._served(route, sensors)) is None or objective.spectral is None:
            return None
        model, name, rank = objective.model, self.name, self._rank(route, sensors)
        outside, shift = np.zeros(model.n_rows) if route.tail is None else route.tail.energy, None
        if isinstance(model, FieldModel):
            # Signal that the landmarks miss goes into the tail, so a few landmarks per direction
            # are enough.
            scale, landmarks = 1 / model.noise_sd, min(self.landmarks, 6 * rank)
            whole = Projection.of(model, model.sites, scale, rank, 0, landmarks).reduced
            outside = _tail(model, whole, SLACK)
        else:
            found, shift = by_unknowns(model, route, with_target=False)
            if found is None:
                return None
            whole, name = found, name + (shift.suffix if shift else "")
        amounts = np.zeros(model.n_rows) if shift is None else shift.amounts
        alone = whole.variances() + outside == 0
        readings = _Readings(whole, outside, amounts, alone, are_the_models=whole is model)
        cutoff = self.cutoff / route.effort.factor
        basis = _leading(whole, rank, objective.readings(sensors), cutoff)
        function = _Averaged.of(objective, readings, basis, sensors)
        if model.per_site > 1 and (turned := readings.with_weak_alone(self.weak_share)):
            even = np.full(model.size, min(sensors / model.size, 1.0))
            apart = _Averaged.of(objective, turned, basis, sensors)
            function = max(function, apart, key=lambda each: each.value(even))
        return _Averaging(name, function)


def _leading(model: LinearModel, most: int, count: int, cutoff: float) -> Array | None:
    """Up to `most` leading directions of the rows; None if the model has few enough already.

    Directions whose eigenvalue is below `cutoff` times the `count`-th are dropped.
    """
    # Fewer than 40 directions would make no step quicker.
    fewest = min(max(2 * count, 40), most)
    if model.width <= 1.25 * fewest:
        return None
    values, basis = linalg.eigen(model.rows.gram(np.ones(model.n_rows)), min(most, model.width))
    return basis[:, : max(int(np.count_nonzero(values > cutoff * values[:count][-1])), fewest)]


def _tail(whole: FieldModel | LinearModel, reduced: LinearModel, slack: float) -> Array:
    energy = whole.variances()
    return np.asarray((energy - reduced.variances()).clip(0) + slack * energy)


@attrs.frozen(eq=False)
class _Readings:
    """The rows of a `model`, each with its signal variance `outside` it and its shift, `amounts`.

    Attributes:
        alone: Which readings are priced at the gain that each has on its own. That is never less
            than what the reading adds to a design.
        turn: The rotation of each site's readings, if they were rotated.
        are_the_models: Whether the columns are the objective's own unknowns.
    """

    model: LinearModel
    outside: Array
    amounts: Array
    alone: Mask
    are_the_models: bool
    turn: Array | None = None

    def with_weak_alone(self, share: float) -> _Readings | None:
        """Rotate each site's readings to their principal axes, and mark the weak ones as `alone`.

        A reading is weak if its signal is below this share of the site's strongest. Returns None if
        that would mark no further readings.
        """
        model, each = self.model, self.model.per_site
        signals, turn = np.linalg.eigh(site_blocks(model))
        if (weak := (signals <= share * signals[:, -1:]).ravel()).sum() <= self.alone.sum():
            return None
        turned = attrs.evolve(model, rows=MixedRows(model.rows, turn.mT))
        # The direction of the outside signal is unknown, so each reading gets its site's total.
        outside = np.repeat(model.by_site(self.outside), each)
        amounts = mixed(turn.mT**2, self.amounts)
        return _Readings(turned, outside, amounts, weak, self.are_the_models, turn)


@attrs.frozen(eq=False)
class _Averaging(Minorant):
    function: _Averaged

    def objective(self, sensors: int) -> _Averaged:
        return attrs.evolve(self.function, sensors=sensors)

    def minimise(self, task: Task) -> None:
        minimise(task)
        record, function = task.record, self.objective(task.constraints.most)
        is_open = record.bound < task.cutoff and not task.expired()
        if function.basis is not None and record.weights is not None and is_open:
            own = task.afresh(function.resketched(function.basis, record.weights), record.weights)
            try:
                minimise(own)
            finally:
                if own.record.bound > record.bound:
                    record.raise_to(own.record.bound, own.record.plane)
                    record.weights, record.value = own.record.weights, own.record.value
                    task = attrs.evolve(task, objective=own.objective)
        cheap = task.objective.costs(0).gradient < 5e7 * task.work.factor
        nearly_closed = function.measure.within(task.goal, record.bound, 10 * task.tolerance)
        if cheap and nearly_closed and record.weights is not None and not task.expired():
            # The gap is so narrow that the bound's last digits matter. More steps may close it.
            sharp = attrs.evolve(task, goal=-math.inf, known=-math.inf, start=record.weights)
            ProjectedGradient(40).solve(attrs.evolve(sharp, tolerance=task.tolerance / 500))

    def witness(self, found: Any) -> Witness | None:
        function, vectors, slopes, for_all = found
        readings, basis = function.source, function.basis
        arrays = {"slopes": slopes[:-1], "last": slopes[-1], "alone": 1.0 * function.alone}
        arrays |= {} if readings.turn is None else {"turn": readings.turn}
        if readings.are_the_models:
            arrays["directions"] = vectors if basis is None else linalg.dot(basis, vectors)
        elif function.size**2 <= MOST:
            arrays |= {"rows": function.sketch.rows.times(vectors), "shift": function.shift}
        else:
            return None
        return named("spectral", **arrays) | {"for_all": function.curve.scale * for_all}


@attrs.frozen(eq=False)
class _Averaged(Objective):
    """The rank-aware bound as a convex objective, computed on a sketch.

    The smaller eigenvalues of the sketch's ``BᵀWB`` and the rows' `tail` are averaged as in the
    module's formula. r counts the readings that are not `alone`. At a design, the value is at most
    that of the `original` objective.

    Attributes:
        source: The readings that were projected on `basis` to make the sketch.
        sizes: Each reading's whole signal variance.
    """

    original: ModelObjective
    curve: Spectral
    source: _Readings
    basis: Array | None
    sketch: LinearModel
    tail: Array
    sizes: Array
    alone: Mask
    shift: float
    sensors: int

    @classmethod
    def of(
        cls, original: ModelObjective, readings: _Readings, basis: Array | None, sensors: int
    ) -> Self:
        assert original.spectral is not None
        sketch, tail = readings.model, readings.outside
        if basis is not None:
            projected = sketch.rows.projected(basis)
            sketch = LinearModel(projected, np.ones(basis.shape[1]), sketch.per_site)
            tail = tail + _tail(readings.model, sketch, 32 * EPS)
        sizes = (readings.model.variances() + readings.outside + readings.amounts).clip(0)
        shift = float(readings.amounts[~readings.alone].max(initial=readings.amounts.min()))
        rows = sketch, tail, sizes, readings.alone, shift
        return cls(original.baseline, original, original.spectral, readings, basis, *rows, sensors)

    def resketched(self, basis: Array, weights: Array) -> Self:
        """A copy on the leading directions at these weights, by two steps of subspace iteration."""
        model = self.source.model
        used = model.rows_of(working_set.support(weights, self.sensors))
        scale = np.sqrt(np.repeat(weights, model.per_site) * ~self.alone)[used, None]
        rows = model.rows.take(used) * scale
        for _ in range(2):
            basis = linalg.orthonormal(linalg.dot(rows.T, linalg.dot(rows, basis)))
        return self.of(self.original, self.source, basis, self.sensors)

    @property
    def size(self) -> int:
        return self.sketch.size

    def evaluate(self, weights: Array) -> Evaluation:
        return _AveragedEvaluation(self, weights)

    def subset(self, sites: Indices) -> Self:
        rows, sketch = self.sketch.rows_of(sites), self.sketch.subset(sites)
        tail, sizes, alone = self.tail[rows], self.sizes[rows], self.alone[rows]
        return attrs.evolve(self, sketch=sketch, tail=tail, sizes=sizes, alone=alone)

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
        sketch, alone, curve = objective.sketch, objective.alone, objective.curve
        ranks, each = sketch.by_site(1.0 * ~alone), np.repeat(weights, sketch.per_site)
        self._count = DirectionCount.of(ranks, objective.sensors)
        total, counted = self._count.at(weights), each * ~alone
        values, self._vectors = linalg.eigen(sketch.rows.gram(counted))
        count = math.ceil(total)
        padded = np.concatenate([values.clip(0), np.zeros(count)])
        rest = np.cumsum(padded[::-1])[::-1][:count] + linalg.inner(objective.tail, counted)
        means = rest / (total - np.arange(count))
        kept = int(np.argmax(means >= padded[:count]))
        # The last term and the last slope are those of the mean.
        terms = np.append(padded[:kept], means[kept]) + objective.shift
        self._slopes, times = curve.slopes(terms), np.append(np.ones(kept), total - kept)
        gain = linalg.inner(times, curve.gains(terms))
        gain += linalg.inner(each[alone], curve.gains(objective.sizes[alone]))
        self._value = objective.baseline - curve.scale * gain

    @property
    def value(self) -> float:
        return self._value

    @cached_property
    def _plane(self) -> tuple[float, Array, float]:
        """The plane that `by_spectrum` gives for the slopes of g at these weights.

        It is valid however inexact the eigenvalues are. Returns its constant, its prices, and the
        part of the constant that is the term ``r t``.
        """
        own, sketch, slopes = self.objective, self.objective.sketch, self._slopes
        roots = np.sqrt(slopes[np.arange(sketch.width).clip(max=len(slopes) - 1)])
        energies = sketch.rows.quadratic(self._vectors * roots) + slopes[-1] * own.tail
        given = own.shift, energies, own.sizes, own.alone, own.curve.logarithmic
        (gain, prices), threshold = by_spectrum(slopes, *given)
        for_all, for_each = self._count.covering(threshold, self.weights)
        return gain + for_all, sketch.by_site(prices) + for_each, for_all

    def _gradient(self) -> Array:
        return -self.objective.curve.scale * self._plane[1]

    def intercept(self) -> float:
        return self.objective.baseline - self.objective.curve.scale * self._plane[0]

    def rounding(self, linear: float) -> float:
        return 32 * EPS * (linear + abs(self.value) + abs(self.objective.baseline))

    def witness(self) -> tuple[_Averaged, Array, Array, float]:
        kept = self._vectors[:, : len(self._slopes) - 1]
        return self.objective, kept, self._slopes, self._plane[2]
