"""The rank-aware bound (Nikolov; Li and Xie): n rows see at most n directions."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.strategies.bounds import landmarks
from oedsur.strategies.bounds.averaged import Averaged
from oedsur.strategies.bounds.base import Minorant
from oedsur.strategies.bounds.shift import Shape
from oedsur.strategies.bounds.sketch import SketchedBound, by_unknowns, sketch_rank
from oedsur.strategies.relaxers import ProjectedGradient
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array

# The shares of a candidate's strongest signal below which its others may be bounded apart.
_WEAK = (1e-3, 0.05, 0.5)
# Where steps are cheap, so many more are taken past the tolerance.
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
        ranks = np.full(model.size, 1.0 * model.per_site) if route.approximate else model.ranks()
        parts = sketch, spectral, model.by_site(tail), model.by_site(linear_gain), ranks
        function = Averaged(objective.baseline, objective, *parts, sensors)
        if model.per_site > 1:
            weights = np.full(model.size, min(sensors / model.size, 1.0))
            versions = [function, *filter(None, map(function.without_weak_rows, _WEAK))]
            function = max(versions, key=lambda each: each.evaluate(weights).value)
        return _Averaging(name, function)


@attrs.frozen
class EvenRankAware(RankAware):
    """The same with one shift for all readings; for D, where some are far stronger than others.

    A shift that differs from row to row scales the strong ones down, which blurs the choice between
    strong and weak ones."""

    name = "even rank-aware"
    shape: ClassVar[Shape] = Shape.EVEN

    def far_ahead(self, route: Route, sensors: int) -> bool:
        return False

    def promising(self, route: Route, sensors: int) -> bool:
        objective = self._served(route, sensors)
        if objective is None or objective.spectral is None or objective.spectral.shifts_evenly:
            return False
        model = objective.model
        if route.approximate or isinstance(model, FieldModel) or model.most_rank < model.n_rows:
            return False
        return bool(model.variances().max() > 10 * np.quantile(model.variances(), 0.25))


@attrs.frozen
class ScaledRankAware(EvenRankAware):
    """The same with all readings scaled alike; for D, where strong ones are dear.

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
    function: Averaged

    def objective(self, sensors: int) -> Averaged:
        return attrs.evolve(self.function, sensors=sensors)

    def minimise(self, task: Task) -> None:
        minimise(task)
        record, cheap = task.record, self.function.cost(0) * _SHARPENING < 2 * task.work.trifle
        if cheap and record.weights is not None and task.work.anneals and not task.expired():
            sharp = attrs.evolve(task, goal=-math.inf, known=-math.inf, start=record.weights)
            ProjectedGradient(_SHARPENING).solve(
                attrs.evolve(sharp, tolerance=task.tolerance / 500)
            )
