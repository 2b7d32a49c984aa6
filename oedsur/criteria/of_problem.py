"""From a problem and a criterion to the objective."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from oedsur.bundles import Bundles
from oedsur.criteria.base import Criterion
from oedsur.criteria.bundled import Bundled
from oedsur.criteria.custom import CustomObjective, checked_value
from oedsur.criteria.objective import Objective
from oedsur.criteria.scenarios import Combined
from oedsur.inheritance import owner
from oedsur.model import Model
from oedsur.problem import Problem, Scenarios

log = logging.getLogger(__name__)

_FAR_APART = 1000


def objective_for(
    problem: Problem,
    criterion: Criterion,
    form: Callable[[Model], Model] = lambda model: model,
    bundles: Bundles | None = None,
) -> Objective:
    """On the problem's model or those of its scenarios, or on this `form` of each."""
    parts = [objective_of(criterion, form(part.model)) for part in problem.parts]
    if bundles is not None:
        parts = [Bundled.of(part, bundles) for part in parts]
    if not isinstance(problem, Scenarios):
        return parts[0]
    # A criterion that is blind to the target's scale has no units to take out.
    scales = problem.scales([part.baseline if part.sees_scale else 1.0 for part in parts])
    _doubt_units(problem, [part.baseline for part in parts])
    return Combined.of(parts, scales, problem.combine == "worst")


def _doubt_units(problem: Scenarios, baselines: list[float]) -> None:
    named = list(zip(baselines, problem.problems, strict=True))
    (low, small), (high, large) = min(named), max(named)
    if not problem.relative and 0 < _FAR_APART * low < high < float("inf"):
        log.warning(
            "The scenario %r has %.3g times the baseline of %r, which then hardly counts. If their "
            "units differ, give relative=True (--relative).",
            *(large, high / low, small),
        )


def _is_unchanged(criterion: Criterion) -> bool:
    """A subclass of a built-in that changes its formula must not inherit its shortcuts."""
    return type(criterion).value is getattr(owner(type(criterion), "_objective"), "value", None)


def form_for(criterion: Criterion, model: Model) -> Model:
    """The cheapest form of the model that has all that the criterion needs."""
    return criterion._form(model) if _is_unchanged(criterion) else model.folded


def objective_of(criterion: Criterion, model: Model) -> Objective:
    """The criterion as a function of the model's weights."""
    if _is_unchanged(criterion) and (fast := criterion._objective(model)) is not None:
        return fast
    baseline = math.inf if model.unbounded else checked_value(criterion, model.target_covariance())
    return CustomObjective(baseline, model, criterion)
