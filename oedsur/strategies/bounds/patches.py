"""The patch bound: a thinly spread sensor averages away variation that a real one puts up with.

Split the readings' covariance as ``K = F₀F₀ᵀ + Σ φ_c φ_cᵀ``, where each φ_c is zero outside a small
patch c. Split their covariance with the target as ``G = F₀X₀ + Σ φ_c x_cᵀ + R``, in any way. Then
for a design S of n sensors

    gain ≤ the n largest squared singular values of X₀ + Σ |x_c|² min(1, |S ∩ c|) + Σ_S |R_i|²

and any tangent of the minimum makes that linear in the weights; see `oedsur.proofs.variance`.

`patch_shapes` chooses the patches, once. At weights w and a relaxed choice Q of n directions, the
best split of G then solves

    K₀ Y + N Y Q = G

for ``K₀ = F₀F₀ᵀ`` and the noise N that the patches make at w (see `patch_split`). Q is zero
outside a few n directions V of the target, so Y is sought in a basis of that many columns, which is
renewed between rounds of the ascent. None of that needs to be accurate: `with_patches` alone is the
proof.
"""

from __future__ import annotations

import contextlib
import math

import attrs
import numpy as np
from attrs.validators import instance_of

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import CovarianceModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.proofs.file import RefusalError
from oedsur.proofs.variance import with_patches
from oedsur.strategies.bounds import patch_shapes
from oedsur.strategies.bounds.ascent import Ascent, Pricing, gap_above
from oedsur.strategies.bounds.base import ConvexBound, Minorant, map_of, may_fold, named
from oedsur.strategies.bounds.directions import DirectionCount, Directions, at_effort
from oedsur.strategies.bounds.patch_shapes import Reserve, Sizing
from oedsur.strategies.bounds.patch_split import (
    Field,
    Split,
    Trial,
    energies,
    rounding_of,
    source_of,
)
from oedsur.strategies.task import Plane, Task
from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.scalars import counting, positive


@attrs.frozen(kw_only=True)
class Patches(ConvexBound):
    """Charge thinly spread sensors for the variation that real ones put up with; for A on a field.

    Attributes:
        directions_per_sensor: The columns of the basis at normal effort. Three prove some 0.1% of
            the gain more, and two 0.6% less.
        fewest_directions: So many cost no more than the calls around them. Where the spectrum is
            flat, the basis is widened to four times as many.
        most_directions: The work of a step grows with their cube.
        radii: Those of the discs, as shares of the radius that holds one sensor's weight.
        rounds: The most rounds of the ascent. Those after the second run only while they could
            close much of the gap.
        max_work: The most operations in the rounds at normal effort, about two seconds, though one
            always runs. A second proves some 0.6% of the gain more.
        ascent: That of one round. Its steps are few, since a new basis gains more.
    """

    name = "patches"
    directions_per_sensor: float = attrs.field(default=2.5, validator=positive)
    fewest_directions: int = attrs.field(default=100, validator=counting)
    most_directions: int = attrs.field(default=1600, validator=counting)
    radii: tuple[float, ...] = attrs.field(
        default=(1.0, 0.77, 0.58, 0.4, 0.245, 0.126), validator=instance_of(tuple)
    )
    sizing: Sizing = attrs.field(default=Sizing(), validator=instance_of(Sizing))
    rounds: int = attrs.field(default=4, validator=counting)
    max_work: float = attrs.field(default=8e10, validator=positive)
    ascent: Ascent = attrs.field(default=Ascent(steps=4, floor=0.1), validator=instance_of(Ascent))

    def suits(self, route: Route, rules: Constraints) -> bool:
        if (mapped := map_of(route)) and not may_fold(mapped, self.cost(route, rules.most)):
            return False
        objective, wanted = _on_a_field(route), min(1.25 * rules.most, route.working.size)
        source = None if objective is None else source_of(objective.model)
        if source is None or source.sites.points.shape[1] not in patch_shapes.PITCH:
            return False
        # Among many sensors a disc holds too few candidates to matter, unless a spacing thins them.
        # Where many noisy sensors are affordable, a design may still hold few precise ones.
        uneven = source.noise_sd.max() > 4 * source.noise_sd.min()
        sparse = 4 * rules.most < source.size or uneven or rules.rule(Spacing) is not None
        return bool(sparse) and 0 < wanted <= self.most_directions

    def cost(self, route: Route, sensors: int) -> float:
        size = route.working.size
        if mapped := map_of(route):
            return 8.0 * size**3 + size * mapped.n_targets * (size / 2 + mapped.entry_cost)
        return 0.0 if _on_a_field(route) is None else 6.0 * size**3 + 2e9

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if not sensors or (objective := _on_a_field(route)) is None:
            return None
        model = objective.model
        stored = model if isinstance(model, CovarianceModel) else objective.stored()
        return _Patched(self.name, self, stored)


def _on_a_field(route: Route) -> ModelObjective | None:
    """The working objective, if it is the total variance of a field whose covariance can be stored
    and whose noise is not lost in the rounding of that. A map's stations are folded in, and its
    trend gets a wide prior."""
    objective, size = route.on_model, route.working.size
    if objective is None or not objective.measure.is_trace:
        return None
    if size > route.effort.stored_readings or not memory.fits(8.0 * size**2):
        return None
    if mapped := map_of(route):
        objective = objective.on(mapped.folded)
    objective = objective.widened() if objective.model.n_flat else objective
    model = objective.model
    return objective if source_of(model) and rounding_of(model.variances()) < 1e-3 else None


@attrs.frozen(eq=False)
class _Patched(Minorant):
    bound: Patches
    model: CovarianceModel

    def minimise(self, task: Task) -> None:
        bound, effort, sites = self.bound, task.work, np.flatnonzero(task.constraints.allowed)
        field, rules = Field.of(self.model, sites), task.constraints.subset(sites)
        conflicts = patch_shapes.conflict_graph(rules)
        rules = patch_shapes.with_cliques(rules, conflicts)
        # The planes only promise their bounds, so the ascent keeps a record of its own.
        own = attrs.evolve(task.afresh(start=task.start[sites]), constraints=rules)
        splits, reserve, weights = self._explored(field, own)
        trial, split, ascent = splits.latest, splits.latest.split, bound.ascent
        if not task.expired():
            patches = patch_shapes.shapes(split.field, rules, trial.weights, bound.radii)
            narrow = patch_shapes.are_narrow(patches, conflicts)
            split = bound.sizing.split(patches, narrow, trial, splits.q, reserve, effort.factor)

        record, affordable = own.record, effort.factor * bound.max_work / (10 * splits.cost)
        if (rounds := int(np.clip(affordable, 1, bound.rounds))) == 1:
            # Further steps are the cheapest way to make up for a second basis.
            ascent = attrs.evolve(ascent, steps=ascent.steps * 3 // 2)
        try:
            for done in range(1, rounds + 1):
                splits.renew_basis(split, weights.clip(0.02 * weights.mean() + 1e-300))
                weights, ascent = ascent.run(splits, attrs.evolve(own, start=weights))
                # The ceiling is some way above what further rounds reach.
                worth = record.value - max(record.bound, task.known)
                pays = effort.factor * worth > 0.6 * gap_above(record.value, task)
                if (done >= 2 and not pays) or record.bound >= task.cutoff or task.expired():
                    break
        finally:
            if record.plane is not None:
                trial, prices = record.plane.witness, np.zeros(self.model.size)
                plane = _proof(trial, splits.count)
                plane.witness["witness_cliques_at"] = patch_shapes.cliques_of(rules, sites)
                if field.cross.shape[1] != self.model.n_targets:
                    plane.witness["seen"] = trial.target * field.unit**0.5
                prices[sites] = plane.prices
                task.record.raise_to(plane.bound(rules), attrs.evolve(plane, prices=prices))
                task.record.weights = np.zeros(task.constraints.size)
                task.record.weights[sites] = weights

    def _explored(self, field: Field, task: Task) -> tuple[_Splits, Reserve, Array]:
        """Two steps with no patches, which show where the weight goes. They are taken again if
        they show that the basis or the precision will not do."""
        bound, rules, effort = self.bound, task.constraints, task.work
        rank = at_effort(bound.directions_per_sensor * rules.most, effort)
        most = min(bound.most_directions, field.size)
        rank = min(max(rank, bound.fewest_directions), most)
        widest = min(at_effort(4 * bound.fewest_directions, effort), most)
        while True:
            splits = _Splits(field, rules, rank, task.start)
            rough = attrs.evolve(task.afresh(), known=-math.inf, work=effort.with_factor(1))
            weights = attrs.evolve(bound.ascent, steps=2).run(splits, rough)[0]
            left, trial = rough.record.value, splits.latest
            reserve = Reserve.of(trial, min(left, field.total - left) / field.unit)
            # The reserve is a difference of two Gram matrices, over about the last value.
            rounding = np.finfo(field.precision).eps * linalg.row_squares(trial.target.T).max()
            if field.precision == np.float32 and rounding > 0.1 * trial.last:
                field = attrs.evolve(field, precision=np.float64)
            elif reserve.loss > 0.15 and rank < widest and not task.expired():
                # The spectrum is so flat that much of the target lies outside the basis.
                rank = widest
            else:
                return splits, reserve, weights


class _Splits(Pricing):
    """The plane of the best split of G in the present basis. Q moves with each plane. The first
    basis has no patches, and is too rough for a proof.

    Attributes:
        latest: The split behind the last plane.
    """

    latest: Trial

    def __init__(self, field: Field, rules: Constraints, rank: int, start: Array) -> None:
        self.cost = field.size * rank * (4.0 * rank + 4000) + 50.0 * rank**3 + 2e8
        self.count = DirectionCount.of(np.ones(field.size), rules.most)
        # Roughly the leading directions of G, or of K where the targets are few.
        matrix = field.rounded_cross if field.cross.shape[1] >= rank else field.rounded_signal
        rng = np.random.default_rng(0)
        self._leading: Array = rng.standard_normal((field.size, rank), field.precision)
        for _ in range(2):
            image = linalg.dot(matrix, linalg.dot(matrix.T, self._leading))
            self._leading = linalg.orthonormal(image)
        columns = self._take(Split.without_patches(field), self._leading)
        seen = linalg.dot(columns.T, self._target).astype(float)
        self.q = Directions(linalg.gram(seen), self.count.at(start))

    def _take(self, split: Split, columns: Array) -> Array:
        """Make a basis of these columns, in their precision, and return its Y. The directions V
        span ``GᵀY``, and the first of them follow the first columns."""
        field, precision = split.field, columns.dtype
        signal, cross, scale = field.signal, field.cross, field.unit**-0.5
        if precision != np.float64:
            signal, cross, scale = field.rounded_signal, field.rounded_cross, 1.0
        seen = linalg.dot(field.rounded_cross.T, columns.astype(field.precision, copy=False))
        self._split, self._directions = split, _orthonormal(seen.astype(precision, copy=False))
        self._target, columns = scale * linalg.dot(cross, self._directions), _orthonormal(columns)
        rows = linalg.dot(signal, columns)
        rows -= split.taken @ columns
        values, vectors = linalg.eigen(linalg.dot(columns.T, rows))
        # Rounding must not decide a column's length.
        kept = values > 100 * np.finfo(precision).eps * values[0]
        unit = vectors[:, kept] / np.sqrt(values[kept])
        self._rows = linalg.dot(rows, unit)
        self._both = np.hstack([self._rows, self._target], dtype=field.precision)
        whole = field.overlap.diagonal() / field.unit
        self._outside = (whole - linalg.row_squares(self._target)).clip(0)
        return linalg.dot(columns, unit)

    def renew_basis(self, split: Split, weights: Array) -> None:
        """Solve for Y afresh, as if each eigenvalue of Q were 0 or 0.2. This is also a step of
        subspace iteration on V."""
        precision, idle, turn = split.field.precision, self.q.shares < 0.01, self.q.turn
        right = linalg.dot(self._target.astype(precision, copy=False), turn.astype(precision))
        columns = np.hstack([right, self._leading[:, : self._leading.shape[1] - len(idle)]])
        for lower, these in ((split.rest_factor, idle), (split.noisy_factor(weights, 0.2), ~idle)):
            if lower is not None:
                columns[:, np.flatnonzero(these)] = linalg.solve_factored(lower, right[:, these])
        before = linalg.dot(self._directions, turn)
        self._take(split, columns.astype(float))
        self.q.turn = _orthonormal(linalg.dot(self._directions.T, before))

    def plane(self, weights: Array) -> Plane:
        split, field, count = self._split, self._split.field, self.count
        noise, width = split.noise_factor(weights), self._rows.shape[1]
        found = self.q.regress(noise.forward(self._both), width, count.at(weights))
        coefficients, spectrum, shortfall, residual = found
        response, last = noise.backward(residual), count.last(spectrum, weights)
        basis = split, self._rows, self._directions, self._target
        self.latest = Trial(*basis, weights, coefficients, response, spectrum, last)
        in_patches = energies(split.patches, response) / split.held(weights) ** 2
        alone = split.noise * linalg.row_squares(response) / weights**2
        alone += split.priced_share**2 * self._outside / split.noise
        prices, constant = split.prices(weights, in_patches, alone)
        unseen, for_directions = count.largest(spectrum, weights)
        prices, slack = field.unit * (prices + for_directions), field.unit * shortfall
        return Plane(field.bound(constant + unseen), prices, slack, witness=self.latest)


def _orthonormal(columns: Array) -> Array:
    """By a Cholesky factor where that is accurate, as it is once the basis has settled."""
    columns = columns / (np.sqrt(linalg.row_squares(columns.T)) + 1e-30)
    if (lower := linalg.cholesky(linalg.gram(columns))) is not None:
        found = linalg.times_upper(columns, linalg.invert_lower(lower).T)
        error = np.abs(linalg.add_diagonal(linalg.gram(found), -1.0)).max()
        if error < 500 * np.finfo(found.dtype).eps:
            return found
    return linalg.orthonormal(columns)


def _proof(trial: Trial, count: DirectionCount) -> Plane:
    """The plane that the check finds for a trial.

    A share α of the target outside V is priced candidate by candidate. The rest must add no term
    above a threshold ν, near the n-th of the spectrum. Less need be priced if ν is raised, so the
    cheapest mix is taken. Where the check refuses that, the margin is widened.
    """
    field, weights, spectrum = trial.split.field, trial.weights, trial.spectrum
    last, witness = max(trial.last, 1e-14 * spectrum[0], 1e-100), trial.witness()
    outside = field.overlap.diagonal() / field.unit - linalg.row_squares(trial.target)
    if field.precision == np.float64:
        # Beside so strong a signal, that difference is lost in rounding.
        inside = linalg.dot(trial.target, trial.directions.T)
        outside = linalg.row_squares(field.rounded_cross - inside)
    shares, estimate = np.linspace(1, 0, 41) ** 2, max(trial.largest_outside(), 1e-3 * last)
    pricing = shares**2 * linalg.inner(outside.clip(0) / trial.split.noise, weights)
    for margin in (1.15, 1.5, 3.0, 10.0, 1e100):
        thresholds = np.maximum((1 - shares) ** 2 * margin * estimate, last)
        excess = (spectrum - thresholds[:, None]).clip(0).sum(axis=1)
        choice = np.argmin(pricing + excess + count.at(weights) * thresholds)
        threshold = float(thresholds[choice]) * field.unit
        witness |= named("patches", threshold=threshold, share=shares[choice])
        with contextlib.suppress(RefusalError):
            matrices = field.signal, field.cross, field.overlap, field.signal.diagonal()
            gain, prices = with_patches(*matrices, witness)
            for_all, for_each = count.covering(threshold, weights)
            constant = field.bound((gain + for_all) / field.unit)
            return Plane(constant, prices + for_each, witness=witness | {"for_all": for_all})
    return Plane(-math.inf, 0 * weights, witness=witness)
