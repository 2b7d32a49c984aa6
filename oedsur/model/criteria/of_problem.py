"""From a problem and a criterion to the objective."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs

from oedsur.api.problem import Problem
from oedsur.api.scenarios import Scenarios
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.bundled import Bundled
from oedsur.model.criteria.custom import CustomObjective, checked_value
from oedsur.model.criteria.d_optimal import DOptimal, LogarithmicObjective
from oedsur.model.criteria.objective import Objective
from oedsur.model.criteria.scenarios import Combined
from oedsur.model.posteriors import Model
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import THOROUGH, Effort
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError, LimitError
from oedsur.support.inheritance import owner

#: Variances that differ by more than this factor are likely in different units.
_FAR_APART = 100


def objective_for(
    problem: Problem,
    criterion: Criterion,
    form: Callable[[Model], Model] = lambda model: model,
    bundles: Bundles | None = None,
) -> Objective:
    """On the problem's model or those of its scenarios, or on this `form` of each."""
    parts = [objective_of(criterion, form(part.model)) for part in problem.parts]
    if not isinstance(problem, Scenarios):
        return parts[0] if bundles is None else Bundled.of(parts[0], bundles)
    if parts[0].sees_scale:
        _check_units(problem, parts)
        scales = problem.scales([part.baseline for part in parts])
    else:
        # An information gain has no units to take out, but log det Γ has.
        scales = problem.scales([1.0] * len(parts))
        if needs_own_bests(problem, criterion):
            parts, scales = _against_own_bests(problem, parts, scales)
    if bundles is not None:
        parts = [Bundled.of(part, bundles) for part in parts]
    return Combined.of(parts, scales, problem.combine == "worst")


def needs_own_bests(problem: Problem, criterion: Criterion) -> bool:
    """Whether these are relative scenarios under D that have no baseline to be relative to."""
    is_d = isinstance(criterion, DOptimal) and _is_unchanged(criterion)
    return is_d and problem.is_relative and any(part.model.unbounded for part in problem.parts)


def _against_own_bests(
    problem: Scenarios, parts: list[Objective], scales: Array
) -> tuple[list[Objective], Array]:
    """Each scenario's term becomes ``(log det Γ - its own best) / p`` for its p targets, which is
    minus the logarithm of its efficiency; times the first one's p, to read as a value of D."""
    if problem.own_bests is None:
        raise InputError(
            "With no prior, relative scenarios under D are held against each one's best design. "
            "Only design, score and curve find those; use one of them."
        )
    logs = [part for part in parts if isinstance(part, LogarithmicObjective)]
    each = zip(logs, problem.own_bests, strict=True)
    shifted: list[Objective] = [attrs.evolve(x, constant=x.constant - best) for x, best in each]
    return shifted, scales * [logs[0].dimension / part.dimension for part in logs]


def _check_units(problem: Scenarios, parts: list[Objective]) -> None:
    """Refuse scenarios that are so unlike in size that only one would count."""
    if problem.relative or problem.weights_are_meant:
        return
    # Beside an unknown trend, the prior's own variance shows the units.
    unlimited = any(math.isinf(part.baseline) for part in parts)
    sizes = [p.model.target_variance() for p in problem.parts] if unlimited else None
    named = list(zip(sizes or [part.baseline for part in parts], problem.problems, strict=True))
    (low, small), (high, large) = min(named), max(named)
    if 0 < _FAR_APART * low < high:
        relative = "If their units differ, give relative=True (--relative). " * (not unlimited)
        raise InputError(
            f"The scenario {large!r} outweighs {small!r} {high / low:,.0f} times, so the plan "
            f"would serve only {large!r}. {relative}To say what each counts for, give every "
            "scenario a weight; equal ones keep the values as they are."
        )


def _is_unchanged(criterion: Criterion) -> bool:
    """A subclass of a built-in that changes its formula must not inherit its shortcuts."""
    return type(criterion).value is getattr(owner(type(criterion), "_objective"), "value", None)


def check_target_size(criterion: Criterion, model: Model, effort: Effort) -> None:
    """Refuse a solve in which a single gradient would take more work than a relaxation may."""
    dense_cost = type(criterion)._dense_cost if _is_unchanged(criterion) else Criterion._dense_cost
    excess = dense_cost(criterion, model) / (max(effort.factor, 1) * effort.relaxation)
    if excess > 1:
        most = int(model.n_targets / excess ** (1 / 3)) // 100 * 100
        longer = ", or give effort='thorough' and wait" * (
            effort.factor * excess <= THOROUGH.factor
        )
        raise LimitError(
            f"Criterion {registry.name_of(criterion)} works on the whole covariance of the "
            f"{model.n_targets:,} targets, which would take hours. About {most:,} is the most. "
            f"Use criterion A or G, or a target with fewer places{longer}."
        )


def form_for(criterion: Criterion, model: Model) -> Model:
    """The cheapest form of the model that has all that the criterion needs."""
    return criterion._form(model) if _is_unchanged(criterion) else model.folded


def objective_of(criterion: Criterion, model: Model) -> Objective:
    """The criterion as a function of the model's weights."""
    if _is_unchanged(criterion) and (fast := criterion._objective(model)) is not None:
        return fast
    baseline = math.inf if model.unbounded else checked_value(criterion, model.target_covariance())
    return CustomObjective(baseline, model, criterion)
