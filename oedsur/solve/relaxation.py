"""Solve only the relaxation, with the same set-up and stages as for a design."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.posteriors import LinearModel
from oedsur.model.problem import ArrayProblem
from oedsur.model.rules import ArrayRules
from oedsur.solve.recipes import follow, start
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.stages.bounds import relax
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.plain import PlainRelaxation
from oedsur.strategies.relaxers import Relaxation, Relaxer
from oedsur.strategies.relaxers.base import TIGHT
from oedsur.strategies.task import Status


def relaxation_of(
    relaxer: Relaxer, problem: ArrayProblem, n: int | None, settings: Settings, rules: ArrayRules
) -> Relaxation:
    """The relaxer's weights for n sensors, with the bound that they prove."""
    if n is None and rules.budget is None and is_scale_free(problem):
        n = 1
    deadline, tolerance, rules = settings.deadline(), settings.tolerance, rules.for_up_to(n)
    constraints = rules.feasible_set(problem, n)
    plain = PlainRelaxation(relaxer, tolerance)
    setup = Setup.of(problem, settings, rules, constraints.most, deadline)
    # If a reduced model's error narrowly prevents convergence, a more accurate one is tried.
    for accuracy in (tolerance, tolerance / 8):
        own = attrs.evolve(setup, relaxation=plain, accuracy=accuracy)
        state = start(own, constraints, for_designs=not constraints.most)
        with np.errstate(all="ignore"):
            # Without a route, even the value at equal weights may be too expensive to compute. So
            # an interrupt during `prepare` is not caught.
            state.prepare()
            follow(lambda each: each.run("bound: relaxation", relax, plain, time_share=1.0), state)
            relaxation = _as_relaxation(state)
        narrowly_missed = relaxation.status is Status.FINISHED and relaxation.gap < 10 * tolerance
        if not (narrowly_missed and state.route.approximate):
            break
    return relaxation


def is_scale_free(problem: ArrayProblem) -> bool:
    """Whether nothing is known before the readings, so that twice the weights halve Γ."""
    models = (part.model for part in problem.parts)
    return all(isinstance(model, LinearModel) and model.flat == model.width for model in models)


def _as_relaxation(state: SolveState) -> Relaxation:
    route, objective, tolerance = state.route, state.route.exact, state.settings.tolerance
    weights = state.weights
    value = route.value_of_weights(weights, quickly=tolerance > 10 * TIGHT)
    bound, status = min(float(state.bound), value), state.status
    if objective.measure.within(value, bound, tolerance):
        status = Status.CONVERGED
    elif not math.isfinite(bound):
        # The floor is a bound for designs and not for weights, so it cannot show convergence.
        bound = min(objective.floor(state.constraints.most).value, value)
    gap = float(objective.measure.gap(value, bound))
    weights = state.setup.offers.by_site(weights)
    return Relaxation(weights, value, objective.baseline, bound, gap, route.kind, status)
