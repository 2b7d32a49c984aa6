"""The rank-aware bound for the trace with any target L.

For any matrix X, the variance that n rows remove is at most the sum of their ``|X b_i|²`` plus
the n largest squared singular values of ``L - X``. The best X belongs to a saddle point with the
weights w and a matrix ``0 <= Q <= I`` of trace n, a relaxed choice of n directions of the target:
it solves ``X BᵀWB + Q X = Q L``. Multiplicative steps on w and Q climb to that point.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import any_design
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import CALL, Effort
from oedsur.strategies.bounds import sketch
from oedsur.strategies.bounds.ascent import Plane, Pricing, WeightAscent
from oedsur.strategies.bounds.base import Minorant, map_of, may_fold
from oedsur.strategies.bounds.directions import DirectionCount, Directions, ranks_of
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.sketch import Shape, SketchedBound, by_unknowns, sketch_rank
from oedsur.strategies.task import Task
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, largest

_STEPS = 60
_ROUNDS = 3


@attrs.frozen
class RankAwareWithTarget(SketchedBound):
    """Split the target into what n sensors see and n directions of the rest; for A."""

    name = "rank-aware with a target"

    def serves(self, objective: ModelObjective) -> bool:
        return objective.measure.is_trace and objective.spectral is None

    def suits(self, route: Route, rules: Constraints) -> bool:
        if (mapped := map_of(route)) is None:
            # The patch bound contains this one.
            return super().suits(route, rules) and not Patches().suits(route, rules)
        rank = sketch_rank(route, rules.most)
        wide_enough = 0 < min(2 * rules.most, mapped.n_targets) <= rank
        room = memory.fits(sketch.floats_needed(mapped.size, rank, route.effort))
        valid = route.working.measure.is_trace
        return valid and wide_enough and room and may_fold(mapped, self.cost(route, rules.most))

    def cost(self, route: Route, sensors: int) -> float:
        if mapped := map_of(route):
            return _landmarks(mapped, sketch_rank(route, sensors))[1]
        return super().cost(route, sensors)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (mapped := map_of(route)) and route.working.measure.is_trace:
            rank = sketch_rank(route, sensors)
            effort = attrs.evolve(route.effort, landmarks=_landmarks(mapped, rank)[0])
            return of_field(self.name, mapped.folded, rank, sensors, effort, may_estimate=False)
        if (objective := self._served(route, sensors)) is None:
            return None
        model, rank = objective.model, sketch_rank(route, sensors)
        count = objective.readings(sensors)
        if isinstance(model, FieldModel):
            return of_field(self.name, model, rank, count, route.effort)
        if (whole := by_unknowns(model, route, with_target=True, shape=Shape.OWN)) is None:
            return None
        return _of_rows(self.name + whole.suffix, model.target_variance(), whole.model, rank, count)


def _landmarks(model: MapModel, rank: int) -> tuple[int, float]:
    """As many landmarks as the effort allows, though at least twice the sketch's directions; and
    the operations that they take."""
    count, stations = min(model.n_targets, model.effort.landmarks), len(model.stations)
    entry = model.entry_cost + 2 * stations
    while True:
        each = model.size * (entry + 2 * rank) + model.n_targets * (entry + 2 * count)
        cost = (count + stations) * each + 20.0 * count**3
        if count <= 2.5 * rank or may_fold(model, cost):
            return count, cost
        count = int(0.8 * count)


def _of_rows(name: str, total: float, model: LinearModel, rank: int, count: int) -> _Saddle:
    """The bound for `count` readings, on `rank` directions of a model's rows."""
    target, ranks = model.target_matrix(), ranks_of(model)
    if model.width <= 1.5 * rank:
        small = linalg.stacked_factor(target).T if len(target) > model.width else target
        return _Saddle(name, total, attrs.evolve(model, target=small), np.zeros(0), 0.0, ranks)
    # In its principal directions the target is diagonal, so what is cut off stays apart.
    values, basis = linalg.eigen(linalg.gram(target), min(rank + count, model.width))
    values = values.clip(0)
    rows = model.rows.projected(basis[:, :rank])
    leading = LinearModel(rows, values[:rank] ** 0.5, model.per_site)
    return _Saddle(name, total, leading, values[rank:], 64 * EPS * count * float(values[0]), ranks)


def of_field(
    name: str, model: FieldModel, rank: int, count: int, effort: Effort, may_estimate: bool = True
) -> Minorant:
    """The bound for `count` readings, on `rank` directions of a field. With `may_estimate`, what
    the landmarks miss of many targets may be estimated from a sample."""
    scale, total = np.ones(len(model.targets)), model.target_variance()
    found = sketch.Projection.of(model, model.targets, scale, rank, count, effort)
    remainder, estimated = max(total - found.captured, 0.0), False
    may_sample = may_estimate or len(model.targets) <= effort.sampled_targets
    if may_sample and remainder >= 1e-3 * found.spectrum[:count].sum():
        from_sample = found.largest_residuals(model, count, effort)
        remainder, estimated = min((remainder, False), from_sample)
    rest, remainder = found.spectrum[found.reduced.width :], remainder + sketch.SLACK * total
    return _Saddle(
        name, total, found.reduced, rest, remainder, ranks_of(model), estimated=estimated
    )


@attrs.frozen(eq=False)
class _Saddle(Minorant):
    """The bound on a `sketch` of a target whose variance is `total` with no new sensor.

    Attributes:
        rest: The variances of the target's largest components outside the sketch.
        remainder: The most that sensors can gain on what even those leave out.
        ranks: How many directions each candidate sees.
        full: Whether every design is credited with the most directions that any has.
    """

    total: float
    sketch: LinearModel
    rest: Array
    remainder: float
    ranks: Array
    full: bool = False

    def pricing(self, rules: Constraints) -> Pricing:
        return _SaddlePlanes(self, rules)

    def minimise(self, task: Task) -> None:
        rules, record = task.constraints, task.record
        count = self._count(rules)
        directions = Directions.even(self.sketch.n_targets, count.at(task.start))
        if rules.size > task.work.stored_readings:
            self._climb_on_pools(task, directions)
            return
        directions = self._climb(task, directions)[1]
        simple = count.fixed and not rules.inequalities
        if simple or record.weights is None or record.bound >= task.cutoff or task.expired():
            return
        # Under rules it needs longer. Near the most directions that any design has, steps on their
        # count would swing to and fro.
        full = not count.fixed and count.at(record.weights) > 0.8 * count.most
        onward = task.afresh(start=task.start if full else record.weights)
        directions = Directions.even(self.sketch.n_targets, count.most) if full else directions
        attrs.evolve(self, full=full)._climb(onward, directions)
        record.bound = max(record.bound, onward.record.bound)

    def _count(self, rules: Constraints) -> DirectionCount:
        count = DirectionCount.of(self.ranks, rules)
        return attrs.evolve(count, fixed=True) if self.full else count

    def _priced(self, trial: _Trial, weights: Array, rules: Constraints) -> tuple[float, Array]:
        """A constant and prices whose sum over any feasible design is at least its gain."""
        spectrum = np.sort(np.concatenate([linalg.eigenvalues(trial.residual), self.rest]))[::-1]
        count = self._count(rules)
        # `rest` has as many terms as any design has directions, so later ones never count.
        unseen, for_directions = count.largest(spectrum, weights)
        return unseen + self.remainder, trial.prices(self.sketch) + for_directions

    def _gain(self, constant: float, prices: Array, rules: Constraints) -> float:
        """The most variance that any feasible design removes."""
        return (constant - rules.cheapest(-prices).total) * (1 + 64 * EPS * self.sketch.width)

    def _keep(self, task: Task, gain: float, weights: Array) -> float:
        bound = self.total - gain - 16 * EPS * self.total
        task.record.weights, task.record.bound = weights, max(task.record.bound, bound)
        task.report()
        return bound

    def _climb(self, task: Task, directions: Directions) -> tuple[_Trial, Directions]:
        """Step on the weights and Q, and record the bounds. Returns the best X, and the last Q."""
        rules, sketch = task.constraints, self.sketch
        affordable = task.work.factor * task.work.relaxation / _step_cost(sketch)
        steps = int(np.clip(affordable, 10, _STEPS * task.work.factor**0.5))
        ascent, saddle = WeightAscent(task.start, floor=1e-6), -math.inf
        count = self._count(rules)
        best: tuple[float, _Trial] | None = None
        for step in range(steps):
            trial = _Trial.of(sketch, weights := ascent.weights, directions)
            constant, prices = self._priced(trial, weights, rules)
            if step % 3 == 0 or step == steps - 1:
                gain = self._gain(constant, prices, rules)
                bound = self._keep(task, gain, weights)
                best = (bound, trial) if best is None or bound > best[0] else best
                close = gain - trial.saddle <= task.tolerance * min(gain, bound)
                if close or task.expired() or bound >= task.cutoff:
                    break
            if trial.saddle < saddle:
                ascent.slow_down()
            saddle = trial.saddle
            ascent.step(rules, prices)
            directions = directions.improved(trial.residual, count.at(ascent.weights))
        assert best is not None
        return best[1], directions

    def _climb_on_pools(self, task: Task, directions: Directions) -> None:
        """Any X gives a bound for all candidates, so it is sought on a few at a time."""
        rules = task.constraints
        size, base = max(task.work.stored_readings, 3 * rules.most), any_design(rules.linear_part())
        sites = np.union1d(base, rules.most_promising(task.rng.random(rules.size), size))
        weights = np.zeros(rules.size)
        for _ in range(math.ceil(_ROUNDS * min(task.work.factor, 2))):
            part = rules.subset(sites)
            start = part.project(0.8 * weights[sites] + 0.2 * part.centre())
            inner = attrs.evolve(task.afresh(start=start), constraints=part, progress=None)
            pooled = attrs.evolve(self, sketch=self.sketch.subset(sites), ranks=self.ranks[sites])
            trial, directions = pooled._climb(inner, directions)
            weights = np.zeros(rules.size)
            weights[sites] = inner.record.weights
            constant, prices = self._priced(trial, weights, rules)
            self._keep(task, self._gain(constant, prices, rules), weights)
            if task.expired() or task.record.bound >= task.cutoff:
                return
            # Noise in the ranking spreads the newcomers, which would else all be neighbours.
            jitter = np.ptp(prices[largest(prices, size)]) * task.rng.random(rules.size)
            entering = rules.most_promising(prices + jitter, size // 3)
            sites = np.unique(np.concatenate([base, largest(weights, size * 2 // 3), entering]))


def _step_cost(sketch: LinearModel) -> float:
    return 5 * (3.0 * sketch.n_rows * sketch.width**2 + 40.0 * sketch.width**3)


class _SaddlePlanes(Pricing):
    """Q moves with each plane."""

    def __init__(self, saddle: _Saddle, rules: Constraints) -> None:
        self._saddle, self._rules, self._count = saddle, rules, saddle._count(rules)
        self._q = Directions.even(saddle.sketch.n_targets, self._count.at(rules.centre()))
        self.cost = _step_cost(saddle.sketch) / 2 + 50 * CALL

    def plane(self, weights: Array) -> Plane:
        saddle = self._saddle
        trial = _Trial.of(saddle.sketch, weights, self._q)
        constant, prices = saddle._priced(trial, weights, self._rules)
        self._q = self._q.improved(trial.residual, self._count.at(weights))
        more = 1 + 64 * EPS * saddle.sketch.width
        return Plane(saddle.total * (1 - 16 * EPS) - constant * more, prices * more)


@attrs.frozen(eq=False)
class _Trial:
    """One X, in the form that the bound needs.

    Attributes:
        factor: ``Xᵀ``, up to a rotation of the target.
        residual: ``(L - X)(L - X)ᵀ``, in the eigenvectors of Q.
        saddle: The value that the ascent raises; no X proves less gain.
    """

    factor: Array
    residual: Array
    saddle: float

    @classmethod
    def of(cls, sketch: LinearModel, weights: Array, q: Directions) -> _Trial:
        """The best X for these weights and this Q."""
        signals, vectors = linalg.eigen(sketch.rows.gram(np.repeat(weights, sketch.per_site)))
        signals, shares = signals.clip(0), q.shares[:, None]
        target = linalg.dot(linalg.dot(q.turn.T, sketch.target_matrix()), vectors)
        solution = target * shares / (shares + signals)
        residual = linalg.gram((target * signals / (shares + signals)).T)
        saddle = linalg.inner(solution * signals, target)
        return cls(linalg.dot(vectors, solution.T), residual, saddle)

    def prices(self, sketch: LinearModel) -> Array:
        """``|X b_i|²`` for each candidate."""
        return sketch.by_site(sketch.rows.quadratic(self.factor))
