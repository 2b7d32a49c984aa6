"""A relaxation alone, through the stages that a design uses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.api.rules import RuleKeywords, Rules
from oedsur.model.criteria.base import CriterionLike
from oedsur.solve.recipes import solve, start
from oedsur.solve.settings import Settings, deadline_after
from oedsur.solve.setup import Setup
from oedsur.solve.stages.relax import Relax
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.relaxation import PlainRelaxation
from oedsur.strategies.relaxers import Relaxation, Relaxer
from oedsur.strategies.relaxers.base import TIGHT
from oedsur.strategies.task import Status
from oedsur.support import boundary


@boundary.entry
def relax(
    relaxer: Relaxer,
    problem: Problem,
    n: int | None,
    criterion: CriterionLike,
    time_limit: float | None,
    options: Mapping[str, Any],
    rules: RuleKeywords,
) -> Relaxation:
    """What `Relaxer.relax` does."""
    deadline, own = deadline_after(time_limit), ("n", "criterion", "time_limit", *options)
    settings = attrs.evolve(Settings.of(criterion, **options), rules=Rules.of(rules, beside=own))
    settings = settings.for_up_to(problem, n)
    constraints, tolerance = settings.rules.feasible_set(problem, n), settings.tolerance
    bound = PlainRelaxation(relaxer, tolerance)
    setup = Setup.of(problem, settings, constraints.most, deadline)
    # Where a reduced model loses more than was expected of it, a finer one is tried.
    for accuracy in (tolerance, tolerance / 8):
        state = start(attrs.evolve(setup, relaxation=bound, accuracy=accuracy), constraints)
        with np.errstate(all="ignore"):
            # Even weights may be out of reach on any other route, so an interrupt here ends all.
            state.prepare()
            solve(state, [Relax(bound, time_share=1.0)])
            found = _described(state)
        near = found.status is Status.FINISHED and found.gap < 10 * tolerance
        if not (near and state.route.approximate):
            break
    return found


def _described(state: SolveState) -> Relaxation:
    route, objective, tolerance = state.route, state.route.exact, state.settings.tolerance
    weights = state.weights
    value = route.value_of_weights(weights, quickly=tolerance > 10 * TIGHT)
    bound, status = min(float(state.bound), value), state.status
    if objective.within(value, bound, tolerance):
        status = Status.CONVERGED
    elif not math.isfinite(bound):
        # This holds for designs and not for weights, so it is no sign of convergence.
        bound = min(objective.floor(state.constraints.most), value)
    gap = float(objective.gap(value, bound))
    weights = state.setup.offers.by_site(weights)
    return Relaxation(weights, value, objective.baseline, bound, gap, route.kind, status)
