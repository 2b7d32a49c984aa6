"""From a problem and a criterion to the objective."""

from __future__ import annotations

from collections.abc import Callable

from oedsur.criteria import Criterion, Objective
from oedsur.criteria.base import objective_of
from oedsur.criteria.scenarios import Combined
from oedsur.model import Model
from oedsur.problem import Problem, Scenarios


def objective_for(
    problem: Problem, criterion: Criterion, form: Callable[[Model], Model] = lambda model: model
) -> Objective:
    """On the problem's model or those of its scenarios, or on this `form` of each."""
    parts = [objective_of(criterion, form(part.model)) for part in problem.parts]
    if not isinstance(problem, Scenarios):
        return parts[0]
    # A criterion that is blind to the target's scale has no units to take out.
    scales = problem.scales([part.baseline if part.sees_scale else 1.0 for part in parts])
    return Combined.of(parts, scales, problem.combine == "worst")
