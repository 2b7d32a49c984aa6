"""Several problems that share one design, and the objective that combines their values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.d_optimal import DOptimal, LogarithmicObjective
from oedsur.model.criteria.objective import Objective
from oedsur.model.criteria.of_model import is_unchanged, objective_of
from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.posteriors import Model
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option

_ONE_MODEL = "This works on a single problem, and not on scenarios. Give one of their problems."


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class ArrayScenarios(ArrayProblem):
    """`oedsur.Scenarios` in arrays: problems that share their candidates.

    Attributes:
        problems: Each scenario's problem, by its name.
        weights: Each scenario's weight. They are positive, and sum to 1.
        combine: "mean" or "worst".
        relative: Whether each value is first divided by its baseline.
        weights_are_meant: Whether the caller gave weights. If so, variances of very different sizes
            are accepted.
        alike_targets: Whether the targets have the same places and names in every scenario.
        own_bests: The value of each problem's own best design, where `needs_own_bests`.
    """

    problems: Mapping[str, ArrayProblem]
    weights: Array
    combine: str
    relative: bool
    weights_are_meant: bool
    alike_targets: bool
    own_bests: Sequence[float] | None = None
    formulation: Formulation = attrs.field(init=False)

    @formulation.default
    def _has_no_model(self) -> Formulation:
        return _NoSingleModel(self.parts, _mean_roots(self.parts) if self.alike_targets else None)

    @cached_property
    def shares_targets(self) -> bool:
        """Whether all problems have the same targets. If not, each problem counts as one target.

        This is computed on first use, because counting forecasts builds the models.
        """
        return self.alike_targets and len({part.n_targets for part in self.parts}) == 1

    @property
    def parts(self) -> Sequence[ArrayProblem]:
        return list(self.problems.values())

    def with_each(self, change: Callable[[ArrayProblem], ArrayProblem]) -> ArrayScenarios:
        changed = {name: change(problem) for name, problem in self.problems.items()}
        pairs = zip(self.parts, changed.values(), strict=True)
        located = next(new for old, new in pairs if old.sensors is self.sensors)
        return attrs.evolve(
            self,
            problems=changed,
            size=located.size,
            sensors=located.sensors,
            sensor_points=located.sensor_points,
        )

    def under(self, criterion: Criterion) -> ArrayScenarios:
        changed = self.with_each(lambda part: part.under(criterion))
        if all(new is old for new, old in zip(changed.parts, self.parts, strict=True)):
            return self
        points = [part.target_points for part in changed.parts]
        shared = None if any(each is None for each in points) else points[0]
        return attrs.evolve(changed, alike_targets=True, target_points=shared)

    @property
    def solves(self) -> int:
        return sum(problem.solves for problem in {id(p): p for p in self.parts}.values())

    @property
    def n_targets(self) -> int:
        return self.parts[0].n_targets if self.shares_targets else len(self.problems)

    @property
    def is_relative(self) -> bool:
        return self.relative

    @property
    def is_additive(self) -> bool:
        return self.combine == "mean" and not self.relative

    @property
    def n_summed(self) -> float:
        return 1.0 if self.relative else float(self.weights @ [p.n_summed for p in self.parts])

    def scales(self, baselines: Sequence[float]) -> Array:
        """What each problem's value is multiplied by, before the sum or the largest is taken."""
        scales = self.weights if self.combine == "mean" else np.ones(len(baselines))
        if not self.relative:
            return scales
        for name, baseline in zip(self.problems, baselines, strict=True):
            if not 0 < abs(baseline) < np.inf:
                raise InputError(
                    f"The scenario {name!r} has the value {baseline:g} with no new sites, so its "
                    f"values cannot be divided by that. Leave out {option('relative')}, or give "
                    "it a prior, and existing stations that determine any trend or covariate."
                )
        return scales / np.abs(baselines)

    def objective(
        self,
        criterion: Criterion,
        models: Sequence[Model] | None = None,
        bundles: Bundles | None = None,
    ) -> Objective:
        models = models or [part.model for part in self.parts]
        parts = [objective_of(criterion, model) for model in models]
        if parts[0].measure.sees_scale:
            _check_units(self, parts)
            scales = self.scales([part.baseline for part in parts])
        else:
            # An information gain has no units, so it needs no scaling. With no prior the value is
            # log det Γ, which does depend on the units.
            scales = self.scales([1.0] * len(parts))
            if needs_own_bests(self, criterion):
                parts, scales = _against_own_bests(self, parts, scales)
        return Composite.of(parts, scales, self.combine == "worst", bundles)


def needs_own_bests(problem: ArrayProblem, criterion: Criterion) -> bool:
    """Whether these are relative scenarios under D whose baseline is infinite.

    Their values are then taken relative to each scenario's own best design.
    """
    is_d = isinstance(criterion, DOptimal) and is_unchanged(criterion)
    return is_d and problem.is_relative and any(part.model.unbounded for part in problem.parts)


def _against_own_bests(
    problem: ArrayScenarios, parts: list[Objective], scales: Array
) -> tuple[list[Objective], Array]:
    """Shift and scale each scenario's objective, so that it measures D-efficiency.

    For a scenario with p targets, ``(log det Γ - its own best value) / p`` is minus the logarithm
    of the efficiency. Every term is then multiplied by the first scenario's p, to keep the scale of
    D.
    """
    if problem.own_bests is None:
        raise InputError(
            "With no prior, relative values under criterion D need each scenario's own best "
            "design. Only od.design, od.score and od.curve find those; use one of them."
        )
    logs = [part for part in parts if isinstance(part, LogarithmicObjective)]
    each = zip(logs, problem.own_bests, strict=True)
    shifted: list[Objective] = [attrs.evolve(x, constant=x.constant - best) for x, best in each]
    return shifted, scales * [logs[0].dimension / part.dimension for part in logs]


def _check_units(problem: ArrayScenarios, parts: list[Objective]) -> None:
    """Refuse scenarios whose variances differ so much that only the largest would count."""
    if problem.relative or problem.weights_are_meant:
        return
    # An unknown trend makes the baseline infinite, so the priors' variances are compared instead.
    unlimited = any(math.isinf(part.baseline) for part in parts)
    sizes = [p.model.target_variance() for p in problem.parts] if unlimited else None
    named = list(zip(sizes or [part.baseline for part in parts], problem.problems, strict=True))
    (low, small), (high, large) = min(named), max(named)
    # Variances that differ a hundredfold are likely in different units.
    if 0 < 100 * low < high:
        relative = "" if unlimited else f"If their units differ, give {option('relative', True)}. "
        raise InputError(
            f"The scenario {large!r} outweighs {small!r} {high / low:,.0f} times, so the plan "
            f"would suit only {large!r}. {relative}To say how much each matters, give every "
            "scenario a weight. Equal weights accept the imbalance."
        )


@attrs.frozen(eq=False)
class _NoSingleModel(Formulation):
    """The formulation of scenarios as a whole. It refuses whatever needs a single model."""

    parts: Sequence[ArrayProblem]
    root_weights: Array | None

    @property
    def variance_is_estimated(self) -> bool:
        return any(part.formulation.variance_is_estimated for part in self.parts)

    @property
    def rows_are_estimated(self) -> bool:
        return any(part.formulation.rows_are_estimated for part in self.parts)

    def model(self) -> Model:
        raise InputError(_ONE_MODEL)

    def measured(self, readings: Indices) -> Measured:
        raise InputError(_ONE_MODEL)


def _mean_roots(parts: Sequence[ArrayProblem]) -> Array | None:
    """The square root of each target's mean weight over the scenarios, for plotting."""
    roots = [part.formulation.root_weights for part in parts]
    if all(each is None for each in roots) or len({part.n_targets for part in parts}) > 1:
        return None
    return np.asarray(np.sqrt(sum(1.0 if each is None else each**2 for each in roots) / len(roots)))
