"""Where the patch bound applies, and the order of its work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.posteriors import CovarianceModel, FieldModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.patches.ascent import Ascent, Trial
from oedsur.strategies.bounds.patches.field import (
    Field,
    Split,
    energies,
    field_objective,
    less,
    likeness,
    members,
    occupancy,
    source_of,
)
from oedsur.strategies.bounds.patches.shapes import (
    PITCH,
    are_narrow,
    conflict_graph,
    shapes_for,
    with_cliques,
)
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, Mask, blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# How strong each patch is.
#
# A patch gains what it adds to the noise of a trial's response, and loses what it took from the
# signal. All patches together must fit into the room that K leaves them. So their strengths
# maximise ``Σ (gain - loss) + b log det(room - patches)``. The last term's slope for a patch is its
# variance under ``(room - patches)⁻¹``. Random vectors with about that covariance take one product
# a step to keep up, and they grow at once wherever the room is overfilled.


# This share of K stays in K₀ along every vector.
_KEPT = 0.02
_MOST_RESERVED = 0.5
_SHRINKS = (0.97, 0.93, 0.87, 0.78, 0.6, 0.3)


@attrs.frozen
class _Sizing:
    """How finely the strengths are sought.

    Attributes:
        vectors: How many random ones are kept up.
        parts: b is the patches' whole gain over so many parts for each sensor.
        rate: The power of the ratio of a patch's gain and loss by which a step multiplies it.
        fill: A patch shrinks where more than this share of the room is taken.
    """

    steps: int
    vectors: int
    parts: float
    rate: float = 0.4
    fill: float = 0.96

    @classmethod
    def at(cls, effort: float) -> _Sizing:
        return cls(math.ceil(30 * effort**0.7), math.ceil(32 * effort**0.25), 1000 * effort**0.25)

    def split(self, field: Field, patches: csr_array, narrow: Mask, trial: Trial) -> Split:
        """The split that does best on the response of a trial without patches."""
        gain, loss = _gain_and_loss(field, patches, narrow, trial)
        useful = np.flatnonzero(gain > 1.05 * loss)
        if not len(useful) or (found := _room(field, trial)) is None:
            return trial.basis.split
        (room, lower), gain = found, gain[useful]
        count = max(trial.count.at(trial.weights), 1.0)
        strengths = self._balanced(patches[useful], gain, loss[useful], lower, count)
        strong = strengths * gain > 0.01 * np.mean(strengths * gain)
        kept = useful[strong]
        patches = patches[kept].multiply(np.sqrt(strengths[strong, None])).tocsr()
        taken = patches.T @ patches
        room += _KEPT / 2 * field.signal
        # Where K is nearly singular, rounding can make the room larger than K itself.
        whole = linalg.add_diagonal(field.signal.astype(field.precision), field.jitter / 2)
        for shrink in _SHRINKS:
            fits = (less(each, shrink * taken) for each in (room, whole))
            if all(linalg.cholesky(each, overwrite=True) is not None for each in fits):
                return Split.of(field, shrink**0.5 * patches, narrow[kept])
        return trial.basis.split

    def _balanced(
        self, patches: csr_array, gain: Array, loss: Array, lower: Array, count: float
    ) -> Array:
        rng, inverse = np.random.default_rng(0), linalg.invert_factored(lower)
        normal = rng.standard_normal((len(lower), 6 * self.vectors)).astype(lower.dtype)
        stock = linalg.dot(inverse, linalg.dot(lower, normal)) / self.vectors**0.5

        def fresh() -> Array:
            drawn = rng.permutation(stock.shape[1])[: self.vectors]
            return np.asarray(stock[:, drawn] * rng.choice(np.array([-1, 1], "i1"), self.vectors))

        held, patches = members(patches), patches.astype(lower.dtype)
        variances = energies(patches, stock) / 6
        # At the start, the patches over any one place share the room there.
        strengths = np.sqrt(gain / variances) / variances
        strengths *= 0.7 * held.sum(axis=1) / (held @ (held.T @ (strengths * variances)))
        loads, back = patches @ fresh(), patches.T.tocsr()
        before = linalg.row_squares(loads).astype(float)
        for step in range(self.steps):
            echo = linalg.dot(inverse, back @ (loads * strengths[:, None].astype(loads.dtype)))
            filled = np.sqrt(energies(patches, echo) / before)
            loads = patches @ (echo + fresh())
            now = linalg.row_squares(loads).astype(float)
            barrier = linalg.inner(strengths, gain) / (self.parts * count)
            rate = self.rate * min(1, 2.5 * (1 - step / self.steps))
            strengths *= (gain / (loss + barrier * now)).clip(0.05, 7) ** rate
            # Growth of the vectors is met at once, before it swings too far.
            growth = now / before if step > 3 else 1.0
            strengths /= (growth * (filled / self.fill).clip(1)) ** 0.25
            before = now
        return np.nan_to_num(strengths, posinf=0.0)


def _gain_and_loss(
    field: Field, patches: csr_array, narrow: Mask, trial: Trial
) -> tuple[Array, Array]:
    active = trial.q.shares > 1e-3
    response = linalg.dot(trial.response, trial.q.turn[:, active].astype(trial.response.dtype))
    held = occupancy(members(patches) @ field.resolving(trial.weights))[0]
    alone = patches.power(2) @ (linalg.row_squares(response) / trial.weights)
    gain = np.where(narrow, alone, energies(patches, response) / held)
    response /= np.sqrt(trial.q.shares[active])
    return gain, energies(patches, response)


def _room(field: Field, trial: Trial) -> tuple[Array, Array] | None:
    """What the patches may take from K, and its factor. Taking signal along a direction raises its
    singular value, and outside the basis that must stay below the n-th."""
    limit = max(trial.last, 1e-9 * trial.spectrum[0], 1e-30) / (1 - trial.priced_share) ** 2
    reserved = field.overlap - linalg.gram(trial.basis.target.T)
    reserved *= 0.0 if trial.basis.complete else 1 / limit
    whole = field.signal.astype(field.precision)
    whole *= 1 - _KEPT
    linalg.add_diagonal(whole, field.jitter / 2)
    for _ in range(12):
        # A narrow basis would reserve all the room. The proof then prices more of the target.
        if linalg.cholesky(whole - reserved / _MOST_RESERVED, overwrite=True) is not None:
            whole -= reserved
            lower = linalg.cholesky(whole)
            return None if lower is None else (whole, lower)
        reserved /= 2
    return None


# What a trial of the patch bound proves, however inexact it is.
#
# With B the basis's rows, write ``K₀ = BBᵀ + K₁`` and ``GGᵀ = GVVᵀGᵀ + E``. A share α of the target
# outside V is priced candidate by candidate. One Cholesky factor shows ``(1 - α)² E ⪯ νK₁``, for
# the n-th squared singular value ν of the coefficients. Then K₁ is positive, and the rest of that
# target adds no singular value to the n largest.


def _most_gain(field: Field, trial: Trial, rules: Constraints) -> float:
    """No feasible design gains more."""
    basis, split = trial.basis, trial.basis.split
    spectrum = linalg.eigenvalues(linalg.gram(trial.coefficients))
    last = max(trial.last, 1e-14 * spectrum[0], 1e-100)
    outside = linalg.gram((field.cross - linalg.dot(basis.target, basis.directions.T)).T)
    rest = linalg.add_diagonal(split.rest - linalg.gram(basis.rows.T), field.jitter)
    for share in _shares(trial):
        matrix = outside * (-((1 - share) ** 2) / last)
        matrix += rest
        if linalg.cholesky(matrix, overwrite=True) is not None:
            break
    else:
        return math.inf
    in_patches, left = _taken_by_patches(trial)
    # The factor's jitter, and as much again for its rounding, come out of the noise.
    alone = (left + share**2 * outside.diagonal()) / (split.noise - 2 * field.jitter)
    prices, constant = split.prices(trial.weights, in_patches, alone)
    unseen, for_directions = trial.count.largest(spectrum, last, trial.weights)
    gain = unseen + constant - rules.cheapest(-prices - for_directions).total
    return float(gain * (1 + 64 * EPS * field.size))


def _shares(trial: Trial) -> list[float]:
    """The values of α to try, in order. Patches leave no room for less than was planned."""
    larger = [each for each in (0.2, 0.45, 0.55, 0.7, 1.0) if each > trial.priced_share]
    full = trial.basis.split.patches.nnz and not trial.basis.complete
    return [*[0.0] * (not full), trial.priced_share, *larger]


def _taken_by_patches(trial: Trial) -> tuple[Array, Array]:
    """``|x_c|²`` for each patch, and ``|R_i|²`` for what they leave at each candidate."""
    basis, split = trial.basis, trial.basis.split
    left = basis.target - linalg.dot(basis.rows, trial.coefficients)
    held, response = occupancy(split.members @ trial.weights)[0], trial.response.astype(float)
    in_patches = np.zeros(len(held))
    for part in blocks(left.shape[1], len(held), 1 << 21):
        taken = split.patches @ response[:, part] / held[:, None]
        in_patches += linalg.row_squares(taken)
        left[:, part] -= split.patches.T @ taken
    return in_patches, linalg.row_squares(left)


_STEPS_A_ROUND = 5
_ROUNDS = 3
_MANY_RULES = 100
_ALIKE = 0.6


@attrs.frozen
class Patches(ConvexBound):
    """Charge thinly spread sensors for the variation that real ones put up with; for A on a
    field."""

    name = "patches"

    def promising(self, route: Route, sensors: int) -> bool:
        if (source := _served(route, sensors)) is None:
            return False
        # Where many noisy sensors are affordable, a design may still hold few precise ones.
        return bool(4 * sensors < source.size or source.noise_sd.max() > 4 * source.noise_sd.min())

    def alone_sees(self, route: Route, rules: Constraints) -> bool:
        return rules.rule(Spacing) is not None and _served(route, rules.most) is not None

    def far_ahead(self, route: Route, sensors: int) -> bool:
        """It is, of the bounds that it contains too, where a disc holds many candidates that are
        alike. Elsewhere it is little more than they are, and they converge sooner."""
        objective = field_objective(route)
        if objective is None or not self.promising(route, sensors) or 8 * sensors > objective.size:
            return False
        return likeness(objective.model) > _ALIKE

    def cost(self, route: Route, sensors: int) -> float:
        return 8.0 * route.working.size**3 + 2e9

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if not sensors or (objective := field_objective(route)) is None:
            return None
        model = objective.model
        return _Climb(
            self.name, model if isinstance(model, CovarianceModel) else objective.stored()
        )


def _served(route: Route, sensors: int) -> FieldModel | None:
    """The field, if it has discs, and the basis can be wider than the design."""
    objective, wanted = field_objective(route), min(1.25 * sensors, route.working.size)
    if objective is None or not 0 < wanted <= route.effort.most_directions:
        return None
    source = source_of(objective.model)
    return source if source is not None and source.sites.points.shape[1] in PITCH else None


@attrs.frozen(eq=False)
class _Climb(Minorant):
    model: CovarianceModel

    def objective(self, sensors: int) -> None:
        return None

    def minimise(self, task: Task) -> None:
        sites = np.flatnonzero(task.constraints.allowed)
        field, rules = Field.of(self.model, sites, task.work), task.constraints.subset(sites)
        conflicts = conflict_graph(rules)
        rules = with_cliques(rules, conflicts)
        ascent = Ascent(field, rules, _rank(task.work, rules.most), task.start[sites])
        # Two steps show where the weight goes, and the patches are cut to that.
        _, trial = ascent.step(), ascent.step()
        split = trial.basis.split
        if not task.expired():
            patches = shapes_for(field, rules, field.resolving(trial.weights))
            narrow = are_narrow(patches, conflicts)
            split = _Sizing.at(task.work.factor).split(field, patches, narrow, trial)
        best: tuple[float, Trial] | None = None
        try:
            for found in _climb(ascent, split, task):
                best = found if best is None or found[0] > best[0] else best
        finally:
            if best is not None:
                bound = field.bound(_most_gain(field, best[1], rules))
                task.record.bound = max(task.record.bound, bound)
                task.record.weights = np.zeros(task.constraints.size)
                task.record.weights[sites] = ascent.weights


def _rank(effort: Effort, sensors: int) -> int:
    """The columns of the basis: fewer than a sketch's, since patches take the fine variation."""
    wanted = min(effort.directions_per_reading - 1, 8) * sensors
    return max(min(max(wanted, effort.fewest_directions // 2), effort.most_directions), 1)


def _climb(ascent: Ascent, split: Split, task: Task) -> Iterator[tuple[float, Trial]]:
    """Trials with the bounds that they promise."""
    field, rules = ascent.field, ascent.rules
    steps = math.ceil(_STEPS_A_ROUND * max(task.work.factor, 1) ** 0.25)
    affordable = task.work.factor * task.work.relaxation / 4 / ascent.cost(steps)
    # With many linear rules, the linear program costs more than a step.
    slow = rules.inequalities is not None and len(rules.inequalities.limits) > _MANY_RULES
    for _ in range(int(np.clip(affordable, 2, _ROUNDS * max(task.work.factor, 0.5) ** 0.25))):
        ascent.renew_basis(split)
        for step in range(1, steps + 1):
            task.report()
            trial, expired = ascent.step(), task.expired()
            if slow and step < steps and not expired:
                continue
            yield (bound := field.bound(trial.gain(rules))), trial
            span = min(task.objective.baseline - bound, bound)
            close = field.bound(trial.saddle) - bound <= task.tolerance * span
            if expired or bound >= task.cutoff or (close and step == 1):
                return
            if close:
                break
