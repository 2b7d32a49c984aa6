"""The rank-aware bound under criterion A, for any target Lθ.

Let b_i be row i of the model B. For any matrix X of the shape of Lᵀ, the variance that a design S
of r readings removes is (see `oedsur.proofs.variance`)

    gain(S) ≤ the sum of the r largest squared singular values of X + Σ_{i∈S} |(L - Xᵀ) b_i|²

The best X is part of a saddle point, together with the weights ``W = diag(w)`` and a matrix
``0 ⪯ Q ⪯ I`` with trace r. Q is a fractional choice of r directions of the target. For given w and
Q, the best X solves

    BᵀWB X + X Q = BᵀWB Lᵀ

Multiplicative steps on w and Q approach the saddle point. In the code, `factor` is ``Lᵀ - X``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from attrs.validators import instance_of

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import any_design
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.objective import Witness
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import CALL
from oedsur.numerics.rows import DenseRows
from oedsur.proofs.model import orthonormal
from oedsur.proofs.variance import without_patches
from oedsur.strategies.bounds.ascent import Ascent, Pricing
from oedsur.strategies.bounds.base import Minorant, map_of, may_fold, named
from oedsur.strategies.bounds.directions import DirectionCount, Directions, ranks_of
from oedsur.strategies.bounds.patch_split import rounding_of
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.sketch import (
    SLACK,
    Projection,
    Shift,
    SketchedBound,
    by_unknowns,
    floats_needed,
)
from oedsur.strategies.task import Plane, Task
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Mask, largest
from oedsur.support.scalars import counting


@attrs.frozen(kw_only=True)
class RankAwareWithTarget(SketchedBound):
    """Use the fact that r readings inform at most r directions; for A with any target.

    Attributes:
        sampled_targets: With more targets than this, the variance that the landmarks do not explain
            is estimated from a sample of this size, except on a map. The work grows with the cube
            of this number.
    """

    name = "rank-aware with a target"
    fewest_directions: int = attrs.field(default=128, validator=counting)
    sampled_targets: int = attrs.field(default=4000, validator=counting)
    ascent: Ascent = attrs.field(default=Ascent(max_work=8e11), validator=instance_of(Ascent))

    def serves(self, objective: ModelObjective) -> bool:
        return objective.measure.is_trace and objective.spectral is None

    def suits(self, route: Route, rules: Constraints) -> bool:
        if (mapped := map_of(route)) is None:
            # The patch bound contains this one.
            return super().suits(route, rules) and not Patches().suits(route, rules)
        rank, valid = self._rank(route, rules.most), route.working.measure.is_trace
        wide_enough = 0 < min(2 * rules.most, mapped.n_targets) <= rank
        room = memory.fits(floats_needed(mapped.size, rank))
        return valid and wide_enough and room and may_fold(mapped, self.cost(route, rules.most))

    def cost(self, route: Route, sensors: int) -> float:
        if mapped := map_of(route):
            return self._on_map(mapped, self._rank(route, sensors))[1]
        return super().cost(route, sensors)

    def _on_map(self, model: MapModel, rank: int) -> tuple[int, float]:
        """The number of landmarks for a map, and the operations that the bound then takes.

        The number is reduced until the effort allows it, but not below twice the sketch's `rank`.
        """
        count, stations = min(model.n_targets, self.landmarks), len(model.stations)
        entry = model.entry_cost + 2 * stations
        while True:
            each = model.size * (entry + 2 * rank) + model.n_targets * (entry + 2 * count)
            cost = (count + stations) * each + 20.0 * count**3
            if count <= 2.5 * rank or may_fold(model, cost):
                return count, cost
            count = int(0.8 * count)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        rank, count = self._rank(route, sensors), route.working.readings(sensors)
        if (mapped := map_of(route)) and route.working.measure.is_trace:
            landmarks = self._on_map(mapped, rank)[0]
            return self._of_field(mapped.folded, rank, count, landmarks, may_estimate=False)
        if (objective := self._served(route, sensors)) is None:
            return None
        if isinstance(model := objective.model, FieldModel):
            return self._of_field(model, rank, count, self.landmarks, may_estimate=True)
        whole, shift = by_unknowns(model, route, with_target=True)
        if whole is None:
            return None
        name = self.name + (shift.suffix if shift else "")
        if shift is not None:
            rows = DenseRows(shift.lower / np.sqrt(1 + shift.amounts[:, None]))
            whole = attrs.evolve(whole, rows=rows)
        basis, sketch, rest, rounding = _leading(whole, rank, count)
        stated = None if route.approximate else partial(_witness, model, whole, shift, basis)
        parts = model.target_variance(), ranks_of(model), sketch, rest, rounding
        return _Saddle(name, self.ascent, *parts, stated)

    def _of_field(
        self, model: FieldModel, rank: int, count: int, landmarks: int, *, may_estimate: bool
    ) -> _Saddle:
        """The bound for `count` readings, on `rank` directions of a field."""
        scale, total = np.ones(len(model.targets)), model.target_variance()
        found = Projection.of(model, model.targets, scale, rank, count, landmarks)
        remainder, estimated = max(total - found.captured, 0.0), False
        may_sample = may_estimate or len(model.targets) <= self.sampled_targets
        if may_sample and remainder >= 1e-3 * found.spectrum[:count].sum():
            from_sample = found.largest_residuals(model, count, self.sampled_targets)
            remainder, estimated = min((remainder, False), from_sample)
        parts = found.reduced, found.spectrum[found.reduced.width :], remainder + SLACK * total
        return _Saddle(self.name, self.ascent, total, ranks_of(model), *parts, estimated=estimated)


def _leading(model: LinearModel, rank: int, count: int) -> tuple[Array, LinearModel, Array, float]:
    """Project a model on the `rank` leading directions of its target.

    Returns a basis of the unknowns, the model on the first `rank` basis vectors, the target's
    variances along the next `count`, and an allowance for rounding error.
    """
    target = model.target_matrix()
    if model.width <= 1.25 * rank:
        small = linalg.dot(orthonormal(target).T, target) if len(target) > model.width else target
        return np.eye(model.width), attrs.evolve(model, target=small), np.zeros(0), 0.0
    # In this basis LᵀL is diagonal, so the dropped directions separate from the kept ones.
    values, basis = linalg.eigen(linalg.gram(target), min(rank + count, model.width))
    values = values.clip(0)
    rows = model.rows.projected(basis[:, :rank])
    leading = LinearModel(rows, values[:rank] ** 0.5, model.per_site)
    return basis, leading, values[rank:], 64 * EPS * count * float(values[0])


def _witness(
    model: Model, whole: LinearModel, shift: Shift | None, basis: Array, found: _Found
) -> Witness:
    """Convert what was `found` on a sketch to a witness for the `whole` model.

    The sketch is on the first columns of `basis`. With a shift, the result is a witness of the
    patch bound, in which each patch is a single reading.
    """
    target, (rank, width) = whole.target_times(basis), found.factor.shape
    is_small = width == len(target) <= rank == len(basis)
    directions = np.eye(width) if is_small else orthonormal(target[:, : len(target)])
    part = np.zeros((basis.shape[1], directions.shape[1]))
    part[:rank, :width] = found.factor[:, : directions.shape[1]]
    if shift is None:
        part = linalg.dot(basis, part)
        return named("target", threshold=found.threshold, directions=directions, part=part)
    kept, seen = np.repeat(found.allowed, model.per_site), linalg.dot(target.T, directions)
    amounts, rows, each = shift.amounts[kept], linalg.dot(shift.lower[kept], basis), kept.sum()
    witness = named(
        "patches",
        threshold=found.threshold + 1e-300,
        share=float(rank == len(basis)),
        spare=rounding_of(model.variances()) - min(amounts.min(), 0.0),
        at=np.column_stack([np.arange(each)] * 2),
        values=np.sqrt(amounts.clip(0)),
        narrow=np.ones(each),
        rows=rows,
        coefficients=seen - part,
        directions=directions,
    )
    return witness | ({} if len(target) == model.n_targets else {"seen": linalg.dot(rows, seen)})


@attrs.frozen(eq=False)
class _Found:
    """The parameters of one plane: ``factor = Lᵀ - X`` on a sketch, and the threshold t.

    `spectrum` holds the squared singular values of X. `for_all` is the term ``r t`` if that is in
    the plane's constant, and 0 if it is in the prices.
    """

    factor: Array
    spectrum: Array
    threshold: float
    for_all: float
    allowed: Mask


@attrs.frozen(eq=False)
class _Saddle(Minorant):
    """The bound on a `sketch` of the model. `total` is the target's variance with no new sensor.

    Attributes:
        ranks: How many directions each candidate can inform.
        rest: The variances of the target's largest components outside the sketch.
        remainder: An upper limit on the gain in the part of the target that is in neither the
            sketch nor `rest`.
        stated: Converts a plane's parameters to a certificate's witness; None if there is none.
    """

    ascent: Ascent
    total: float
    ranks: Array
    sketch: LinearModel
    rest: Array
    remainder: float
    stated: Callable[[_Found], Witness] | None = None

    def witness(self, found: Any) -> Witness | None:
        return None if self.stated is None else self.stated(found) | {"for_all": found.for_all}

    def pricing(self, rules: Constraints) -> _Splits:
        return _Splits(self, rules)

    def minimise(self, task: Task) -> None:
        rules, record, whole = task.constraints, task.record, self.pricing(task.constraints)
        if rules.size <= task.work.stored_readings:
            self.ascent.run(whole, task)
            return
        # Any X gives a bound for all candidates, so X is optimised on one subset of them at a time.
        size, base = max(task.work.stored_readings, 3 * rules.most), any_design(rules.linear_part())
        sites = np.union1d(base, rules.most_promising(task.rng.random(rules.size), size))
        weights = np.zeros(rules.size)
        for _ in range(math.ceil(3 * min(task.work.factor, 2))):
            part = rules.subset(sites)
            start = part.project(0.8 * weights[sites] + 0.2 * part.centre())
            pool = attrs.evolve(self, sketch=self.sketch.subset(sites), ranks=self.ranks[sites])
            splits, weights = pool.pricing(part), np.zeros(rules.size)
            own, splits.q = attrs.evolve(task.afresh(start=start), constraints=part), whole.q
            weights[sites] = self.ascent.run(splits, own)[0]
            if own.record.plane is None:
                return
            found = own.record.plane.witness
            plane, record.weights = whole.plane_of(weights, found.factor, found.spectrum), weights
            record.raise_to(plane.bound(rules), plane)
            if task.expired() or record.bound >= task.cutoff:
                return
            # Random noise on the prices spreads out the entering candidates, which would otherwise
            # all be neighbours.
            jitter = np.ptp(plane.prices[largest(plane.prices, size)]) * task.rng.random(rules.size)
            entering = rules.most_promising(plane.prices + jitter, size // 3)
            sites = np.unique(np.concatenate([base, largest(weights, size * 2 // 3), entering]))


class _Splits(Pricing):
    """Gives the plane of the best X for the given weights and the current Q, and updates Q."""

    def __init__(self, saddle: _Saddle, rules: Constraints) -> None:
        self._saddle, self._allowed, sketch = saddle, rules.allowed, saddle.sketch
        self._target = sketch.target_matrix().T
        self._count = DirectionCount.of(saddle.ranks, rules.most)
        self.q = Directions(linalg.gram(self._target), self._count.at(rules.centre()))
        self.cost = 15.0 * sketch.n_rows * sketch.width**2 + 250.0 * sketch.width**3 + 50 * CALL

    def plane(self, weights: Array) -> Plane:
        sketch, count = self._saddle.sketch, self._count.at(weights)
        signals, vectors = linalg.eigen(sketch.rows.gram(np.repeat(weights, sketch.per_site)))
        signals, target = signals.clip(0), linalg.dot(vectors.T, self._target)
        left, spectrum, shortfall = self.q.solve(signals, signals[:, None] * target, count)
        plane = self.plane_of(weights, linalg.dot(vectors, target - left), spectrum)
        return attrs.evolve(plane, slack=shortfall)

    def plane_of(self, weights: Array, factor: Array, spectrum: Array) -> Plane:
        """The plane for ``X = Lᵀ - factor``, whose squared singular values are `spectrum`."""
        saddle, sketch = self._saddle, self._saddle.sketch
        # `rest` has at least as many terms as any design has directions, so no later term counts.
        threshold = self._count.last(np.sort(np.append(spectrum, saddle.rest))[::-1], weights)
        unpriced, sizes = self._target - factor, sketch.variances()
        gain, prices = without_patches(unpriced, factor, sketch.rows.quadratic, sizes, threshold)
        for_all, for_each = self._count.covering(threshold, weights)
        gain += for_all + (saddle.rest - threshold).clip(0).sum() + saddle.remainder
        found = _Found(factor, spectrum, threshold, for_all, self._allowed)
        constant = saddle.total * (1 - 16 * EPS) - gain
        return Plane(constant, sketch.by_site(prices) + for_each, witness=found)
