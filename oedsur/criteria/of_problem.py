"""From a problem and a criterion to the objective."""

from __future__ import annotations

from oedsur.criteria import Criterion, Objective
from oedsur.criteria.base import form_for, objective_of
from oedsur.criteria.scenarios import Combined
from oedsur.effort import NORMAL, Effort
from oedsur.model.compress import compressed
from oedsur.problem import Problem, Scenarios


def objective_for(problem: Problem, criterion: Criterion, effort: Effort = NORMAL) -> Objective:
    """On the cheapest form of each model that gives every design its true value."""
    models = (form_for(criterion, part.model) for part in problem.parts)
    parts = [objective_of(criterion, compressed(model, effort.copied_entries)) for model in models]
    if not isinstance(problem, Scenarios):
        return parts[0]
    # A criterion that is blind to the target's scale has no units to take out.
    scales = problem.scales([part.baseline if part.sees_scale else 1.0 for part in parts])
    return Combined.of(parts, scales, problem.combine == "worst")
