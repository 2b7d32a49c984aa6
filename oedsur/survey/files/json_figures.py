"""A result's figures as strict JSON, for the record and for --json."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs

from oedsur.solve.assessment import Assessment, ScenarioValue
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey


def finite(number: float | None) -> float | None:
    """A number for strict JSON, which has null in place of infinity."""
    return float(number) if number is not None and math.isfinite(number) else None


def summary(design: Plan) -> dict[str, Any]:
    """The design's fields as strict JSON."""
    optional = {"cost": design.cost, "kinds": design.kinds, "together": design.together}
    return (
        {
            "criterion": design.criterion,
            "n": design.n,
            "indices": design.indices.tolist(),
            "counts": design.counts.tolist(),
            "value": finite(design.value),
            "value_is_exact": design.value_is_exact,
            "baseline": finite(design.baseline),
            "bound": finite(design.bound),
            "gap": finite(design.gap),
            "bound_method": design.bound_method,
            "bound_kind": design.bound_kind.value,
            "method": design.method,
            "status": design.status.value,
            "seconds": design.seconds,
            "alternatives": {name: finite(value) for name, value in design.alternatives.items()},
        }
        | {key: found for key, found in optional.items() if found is not None}
        | scenario_figures(design.scenarios)
    )


def scenario_figures(scenarios: Sequence[ScenarioValue]) -> dict[str, Any]:
    """Each scenario's figures as strict JSON, under a key that only a run with scenarios has."""
    listed = [
        attrs.asdict(each) | {"baseline": finite(each.baseline), "value": finite(each.value)}
        for each in scenarios
    ]
    return {"scenarios": listed} if listed else {}


def target_figures(problem: Survey, design: Assessment) -> dict[str, Any]:
    """Each forecast's sd, and the held-out error of a run on samples, as strict JSON."""
    forecasts = [
        {"name": name, "sd_before": finite(before), "sd_after": finite(after)}
        for name, (before, after) in problem.forecasts(design).items()
    ]
    found: dict[str, Any] = {"forecasts": forecasts} if forecasts else {}
    return found | ({"held_out_sd": design.held_out.error} if design.held_out else {})


def names_of(design: Plan) -> list[str] | None:
    """The chosen sensors' names. Rows of a matrix that have neither names nor places get none."""
    problem = design.problem
    return None if problem.names is None and problem.sensors is None else list(design.labels)
