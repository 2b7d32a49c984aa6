"""The patch bound: a thinly spread sensor averages away variation that a real one puts up with.

Split the readings' covariance as ``K = F₀F₀ᵀ + Σ φ_c φ_cᵀ``, where each φ_c is zero outside a small
patch c. Split their covariance with the target as ``G = F₀X₀ + Σ φ_c x_cᵀ + R``, in any way. Then
for a design S of n sensors

    gain ≤ the n largest squared singular values of X₀ + Σ |x_c|² min(1, |S ∩ c|) + Σ_S |R_i|²

and any tangent of the minimum makes that linear in the weights. docs/method.md derives it.

The patches are chosen once, and then trials climb toward the best split of G. None of that needs to
be accurate: `_most_gain` alone is the proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.posteriors import CovarianceModel, FieldModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.base import ConvexBound, Minorant, map_of, may_fold
from oedsur.strategies.bounds.patch_ascent import Ascent, Trial
from oedsur.strategies.bounds.patch_shapes import PITCH, best_patches, conflict_graph, with_cliques
from oedsur.strategies.bounds.patch_split import Field, Split, field_objective, occupancy, source_of
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, blocks

_STEPS_A_ROUND = 5
_ROUNDS = 3
_MANY_RULES = 100


@attrs.frozen
class Patches(ConvexBound):
    """Charge thinly spread sensors for the variation that real ones put up with; for A on a
    field."""

    name = "patches"

    def suits(self, route: Route, rules: Constraints) -> bool:
        if (mapped := map_of(route)) and not may_fold(mapped, self.cost(route, rules.most)):
            return False
        if (source := _served(route, rules.most)) is None:
            return False
        # Where many noisy sensors are affordable, a design may still hold few precise ones.
        uneven = source.noise_sd.max() > 4 * source.noise_sd.min()
        return bool(4 * rules.most <= source.size or uneven or rules.rule(Spacing))

    def cost(self, route: Route, sensors: int) -> float:
        size, mapped = route.working.size, map_of(route)
        to_store = size * mapped.n_targets * (size / 2 + mapped.entry_cost) if mapped else 0.0
        return 8.0 * size**3 + 2e9 + to_store

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if not sensors or (objective := field_objective(route)) is None:
            return None
        model = objective.model
        stored = model if isinstance(model, CovarianceModel) else objective.stored()
        return _Climb(self.name, stored)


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
            split = best_patches(field, rules, conflicts, trial, task.work.factor)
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


def _most_gain(field: Field, trial: Trial, rules: Constraints) -> float:
    """What a trial proves, however inexact it is: no feasible design gains more.

    With B the basis's rows, write ``K₀ = BBᵀ + K₁`` and ``GGᵀ = GVVᵀGᵀ + E``. A share α of the
    target outside V is priced candidate by candidate. One Cholesky factor shows
    ``(1 - α)² E ⪯ νK₁``, for the n-th squared singular value ν of the coefficients. Then K₁ is
    positive, and the rest of that target adds no singular value to the n largest.
    """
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
    unseen, for_directions = trial.count.largest(spectrum, trial.weights, last)
    gain = unseen + constant - rules.cheapest(-prices - for_directions).total
    return float(gain * (1 + 64 * EPS * field.size))


def _shares(trial: Trial) -> list[float]:
    """The values of α to try, in order. Patches leave no room for less than was planned."""
    larger = [each for each in (0.2, 0.45, 0.55, 0.7, 1.0) if each > trial.priced_share]
    full = trial.basis.split.patches.nnz and not trial.basis.complete
    return [trial.priced_share, *larger] if full else [0.0, trial.priced_share, *larger]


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
