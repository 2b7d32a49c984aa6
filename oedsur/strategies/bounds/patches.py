"""The patch bound, for criterion A on a field.

A fractional sensor that is spread over neighbouring sites averages away the field's short-range
variation. A real sensor cannot, and this bound takes that advantage away from fractional ones.

Let K be the covariance of the readings' signals, and G their covariance with the target. A *patch*
c is a small set of neighbouring candidates, with a vector φ_c that is zero outside it. Split

    K = FFᵀ + Σ_c φ_c φ_cᵀ        G = FX + Σ_c φ_c x_cᵀ + R

for any X and x_c. With σ_j for the j-th largest singular value, a design S of n sensors has

    gain(S) ≤ Σ_{j≤n} σ_j(X)² + Σ_c |x_c|² min(1, |S ∩ c|) + Σ_{i∈S} |R_i|²

Replacing each minimum by a tangent makes this linear in the weights; see `oedsur.proofs.variance`.

`patch_shapes` chooses the patches, once. Given the weights w and a fractional choice Q of n
directions of the target (see `directions`), the best split of G has ``X = FᵀY``, where Y solves

    K₀ Y + Ω Y Q = G

Here ``K₀ = FFᵀ``, and Ω is the noise covariance at w, including the patches (see `patch_split`). Q
is zero outside a few times n directions V of the target. So Y is sought in a basis of that many
columns, which is renewed between rounds of the ascent. None of this needs to be accurate, because
`with_patches` proves the final bound.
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
    """Stop fractional sensors from averaging away short-range variation; for A on a field.

    Attributes:
        directions_per_sensor: Columns of the basis per sensor, at normal effort. With 3, the bound
            is tighter by about 0.1% of the gain; with 2, it is weaker by 0.6%.
        fewest_directions: This many columns cost no more than the overhead of the calls. If the
            spectrum is flat, the basis is widened to four times this number.
        most_directions: The most columns. The work of a step grows with the cube of their number.
        radii: The discs' radii, as shares of the radius that contains one sensor's weight.
        rounds: The most rounds of the ascent. Rounds after the second run only while they could
            close much of the gap.
        max_work: The most operations for all rounds at normal effort, about two seconds. One round
            always runs. A second tightens the bound by about 0.6% of the gain.
        ascent: The ascent of one round. It takes few steps, because renewing the basis gains more.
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
        # With many sensors, a disc contains too few candidates to help, unless a minimum spacing
        # keeps the sensors apart. Uneven noise is another exception: a budget that could buy many
        # noisy sensors may be spent on a few precise ones.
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
    """The working objective, if it is the total variance of a field that this bound can handle.

    The covariance must be small enough to store, and its rounding error must be far below the
    noise. A map is first conditioned on its stations, and any unknown trend gets a wide prior.
    """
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
        # The ascent's planes are not proven until `_proof` checks one, so it gets its own record.
        own = attrs.evolve(task.afresh(start=task.start[sites]), constraints=rules)
        splits, reserve, weights = self._explored(field, own)
        trial, split, ascent = splits.latest, splits.latest.split, bound.ascent
        if not task.expired():
            patches = patch_shapes.shapes(split.field, rules, trial.weights, bound.radii)
            narrow = patch_shapes.are_narrow(patches, conflicts)
            split = bound.sizing.split(patches, narrow, trial, splits.q, reserve, effort.factor)

        record, affordable = own.record, effort.factor * bound.max_work / (10 * splits.cost)
        if (rounds := int(np.clip(affordable, 1, bound.rounds))) == 1:
            # There is no time for a second basis, and extra steps are the cheapest substitute.
            ascent = attrs.evolve(ascent, steps=ascent.steps * 3 // 2)
        try:
            for done in range(1, rounds + 1):
                splits.renew_basis(split, weights.clip(0.02 * weights.mean() + 1e-300))
                weights, ascent = ascent.run(splits, attrs.evolve(own, start=weights))
                # record.value is the ceiling, which is well above what further rounds really reach.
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
        """Take two steps of the ascent with no patches, to find where the weight goes.

        The steps are repeated if they show that the basis is too small, or that single precision is
        not enough.
        """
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
            # The reserve is a difference of two Gram matrices, divided by about `trial.last`. So
            # the rounding error of that difference must be well below `trial.last`.
            rounding = np.finfo(field.precision).eps * linalg.row_squares(trial.target.T).max()
            if field.precision == np.float32 and rounding > 0.1 * trial.last:
                field = attrs.evolve(field, precision=np.float64)
            elif reserve.loss > 0.15 and rank < widest and not task.expired():
                # The spectrum is so flat that much of the target lies outside the basis.
                rank = widest
            else:
                return splits, reserve, weights


class _Splits(Pricing):
    """Gives the plane of the best split of G in the current basis, and updates Q.

    The first basis has no patches, and is too inaccurate for a proof.

    Attributes:
        latest: The split of G that gave the last plane.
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
        """Make the span of these columns the basis, in their precision, and return its columns Y.

        The directions V become an orthonormal basis of ``GᵀY``, in the order of the given columns.
        """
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
        # Drop the directions whose eigenvalue is no larger than rounding error.
        kept = values > 100 * np.finfo(precision).eps * values[0]
        unit = vectors[:, kept] / np.sqrt(values[kept])
        self._rows = linalg.dot(rows, unit)
        self._both = np.hstack([self._rows, self._target], dtype=field.precision)
        whole = field.overlap.diagonal() / field.unit
        self._outside = (whole - linalg.row_squares(self._target)).clip(0)
        return linalg.dot(columns, unit)

    def renew_basis(self, split: Split, weights: Array) -> None:
        """Solve ``K₀ Y + Ω Y Q = G`` for a new basis, as if each eigenvalue of Q were 0 or 0.2.

        This is also a step of subspace iteration on V.
        """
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
    """Orthonormalise by Cholesky QR if that is accurate, as it is once the basis has settled."""
    columns = columns / (np.sqrt(linalg.row_squares(columns.T)) + 1e-30)
    if (lower := linalg.cholesky(linalg.gram(columns))) is not None:
        found = linalg.times_upper(columns, linalg.invert_lower(lower).T)
        error = np.abs(linalg.add_diagonal(linalg.gram(found), -1.0)).max()
        if error < 500 * np.finfo(found.dtype).eps:
            return found
    return linalg.orthonormal(columns)


def _proof(trial: Trial, count: DirectionCount) -> Plane:
    """The plane that `with_patches` proves for a trial.

    Outside V, a share α of G goes into R, and is priced candidate by candidate. The rest of G must
    add no squared singular value above the threshold t, which is near the n-th of the spectrum. A
    higher t allows a smaller α, so the pair that costs least is chosen. If `with_patches` refuses
    the pair, it is chosen again with a wider safety margin.
    """
    field, weights, spectrum = trial.split.field, trial.weights, trial.spectrum
    last, witness = max(trial.last, 1e-14 * spectrum[0], 1e-100), trial.witness()
    outside = field.overlap.diagonal() / field.unit - linalg.row_squares(trial.target)
    if field.precision == np.float64:
        # With so strong a signal, the difference above is lost to rounding error.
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
