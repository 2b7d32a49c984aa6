"""Where the patch bound applies, and the order of its work."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.posteriors import CovarianceModel, FieldModel
from oedsur.model.routes import Route
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.fields import source_of
from oedsur.strategies.bounds.patches.ascent import Ascent, Trial
from oedsur.strategies.bounds.patches.cliques import are_narrow, conflict_graph, with_cliques
from oedsur.strategies.bounds.patches.discs import PITCH
from oedsur.strategies.bounds.patches.field import Field, field_objective, likeness
from oedsur.strategies.bounds.patches.proof import most_gain
from oedsur.strategies.bounds.patches.shapes import shapes_for
from oedsur.strategies.bounds.patches.sizes import Sizing
from oedsur.strategies.bounds.patches.split import Split
from oedsur.strategies.task import Task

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
            split = Sizing.at(task.effort).split(field, patches, narrow, trial)
        best: tuple[float, Trial] | None = None
        try:
            for found in _climb(ascent, split, task):
                best = found if best is None or found[0] > best[0] else best
        finally:
            if best is not None:
                bound = field.bound(most_gain(field, best[1], rules))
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
    steps = math.ceil(_STEPS_A_ROUND * max(task.effort, 1) ** 0.25)
    affordable = task.effort * task.work.relaxation / 4 / ascent.cost(steps)
    # With many linear rules, the linear program costs more than a step.
    slow = rules.inequalities is not None and len(rules.inequalities.limits) > _MANY_RULES
    for _ in range(int(np.clip(affordable, 2, _ROUNDS * max(task.effort, 0.5) ** 0.25))):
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
