"""The main entry point."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Unpack

import attrs

from oedsur.api.problem import Problem
from oedsur.api.result import Design
from oedsur.api.rules import RuleKeywords
from oedsur.api.scenarios import Scenarios
from oedsur.model.constraints import Constraints
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.criteria.of_problem import needs_own_bests
from oedsur.solve.figures.scenario_context import context_for
from oedsur.solve.recipes import CLOSING, design_stages, solve, start
from oedsur.solve.resolution import check_resolved
from oedsur.solve.settings import Settings, deadline_after
from oedsur.solve.setup import Setup
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds import Bound
from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.roundings import Rounding
from oedsur.strategies.searches import Search
from oedsur.strategies.task import Progress
from oedsur.support import boundary, registry
from oedsur.support.arrays import Indices, read_only
from oedsur.support.errors import InputError

log = logging.getLogger(__name__)


@boundary.entry
def design(
    problem: Problem,
    n: int | None = None,
    criterion: CriterionLike = "A",
    *,
    relaxer: Relaxer | type[Relaxer] | str | None = None,
    rounding: Rounding | type[Rounding] | str | None = None,
    decomposition: Decomposition | type[Decomposition] | str | None = None,
    search: Search | type[Search] | str | None = "auto",
    bounds: Sequence[Bound | type[Bound] | str] = (),
    effort: str = "normal",
    exact: bool | None = None,
    tolerance: float = 1e-4,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    **rules: Unpack[RuleKeywords],
) -> Design:
    """Choose n sensors, and prove how close to the best possible that choice is.

    Wherever a strategy is taken, its registered name is taken too. On Ctrl-C or at the time limit,
    the best design so far is returned with a valid bound.

    Args:
        problem: The candidates, and what is to be learnt.
        n: The number of sensors, those in `include` counted; with `repeats`, of readings, and
            with `together`, of groups. A `budget` can take its place.
        criterion: "A", "D", "E", "G" or any other `Criterion`.
        relaxer: Solves the relaxation. By default one is chosen from the problem's shape.
        rounding: Makes the only start, in place of several roundings and the greedy design.
        decomposition: Short for ``rounding=SumUp(decomposition)``.
        search: Polishes the starts. None turns polishing off.
        bounds: `Bound`s to run beside the built-in ones.
        effort: "quick", "normal" or "thorough". It caps the work by counts, not by the clock.
        exact: True proves the best design by branch and bound, however long that takes; False
            never tries. By default small problems are solved exactly.
        tolerance: Stop once ``value - bound`` is within this share of the gain and, for A, E and G,
            of the bound.
        time_limit: Seconds. The step that is under way then is finished first.
        seed: The same input and seed give the same design.
        progress: Called with a `Progress` as the work goes on.
        **rules: Rules on the ground: the attributes of `Rules`, such as ``min_spacing=180``
            or ``constraints=[...]``.
    """
    began, deadline = time.monotonic(), deadline_after(time_limit)
    settings = Settings.of(
        criterion,
        relaxer=relaxer,
        rounding=rounding,
        decomposition=decomposition,
        search=search,
        bounds=bounds,
        effort=effort,
        exact=exact,
        tolerance=tolerance,
        seed=seed,
        progress=progress,
        **rules,
    ).for_up_to(problem, n)
    constraints = settings.rules.feasible_set(problem, n)
    problem = with_own_bests(problem, settings, n, deadline)
    return best_design(Setup.of(problem, settings, constraints.most, deadline), constraints, began)


def with_own_bests(problem: Problem, settings: Settings, n: int | None, deadline: float) -> Problem:
    """The problem; for relative scenarios under D with no prior, after a quick design of n sensors
    for each scenario alone, under the same rules."""
    if not (isinstance(problem, Scenarios) and needs_own_bests(problem, settings.criterion)):
        return problem
    for name, part in problem.problems.items():
        if not part.model.unbounded:
            raise InputError(
                f"The scenario {name!r} has a prior and another has none, so their values under D "
                "cannot be compared. Give all a prior, or none."
            )
    quick = attrs.evolve(Settings.of(settings.criterion, effort="quick"), rules=settings.rules)
    rules = settings.rules.feasible_set(problem, n)
    setups = (Setup.of(part, quick, rules.most, deadline) for part in problem.parts)
    return problem.against([best_design(each, rules, time.monotonic()).value for each in setups])


def best_design(
    setup: Setup, constraints: Constraints, began: float, warm: Indices | None = None
) -> Design:
    """Run the stages of a design. `warm` is one for another number of sensors, to start from."""
    state = start(setup, constraints, warm)
    if not constraints.all_linear:
        # Weights cannot show that such rules are impossible, and it is better to know now.
        _ = state.any_design
    if decomposition := getattr(setup.settings.rounding, "decomposition", None):
        checked_partition(decomposition, setup.offers.domain)
    solve(state, design_stages(state), CLOSING)
    if len(state.best.sites) and state.route.exact.baseline - state.value <= 1e-10 * abs(
        state.value
    ):
        log.warning(
            "These sensors gain next to nothing, so their places mean little. Check the target, "
            "the noise and the prior's length; under criterion E or G, try A."
        )
    return _described(state, began)


def _described(state: SolveState, began: float) -> Design:
    setup, objective, bound = state.setup, state.route.exact, float(state.bound)
    best, *others = state.designs
    route = state.route.for_one_design(setup.objective, len(best.sites))
    settings = attrs.evolve(setup.settings, progress=None)
    weights = state.relaxed.weights if state.relaxed else None
    rules = state.constraints
    context = context_for(setup.offers, settings, rules, route, best.sites)
    check_resolved(setup.offers, context.picks)
    return Design(
        indices=read_only(setup.problem.positions(context.sites)),
        counts=context.counts,
        kinds=context.picks.kinds,
        together=context.picks.together,
        cost=context.cost,
        criterion=registry.name_of(settings.criterion),
        value=float(best.value),
        value_is_exact=context.value_is_exact,
        baseline=float(objective.baseline),
        bound=bound,
        gap=float(objective.gap(best.value, bound)),
        bound_method=state.proof.name,
        bound_kind=state.proof.kind,
        method=best.method,
        status=state.status,
        seconds=time.monotonic() - began,
        alternatives={found.method: float(found.value) for found in others},
        bounds={p.name: float(p.value) for p in state.proofs if p.value > -math.inf},
        stages=tuple(state.ledger),
        weights=None if weights is None else read_only(setup.offers.by_site(weights)),
        solves=setup.problem.solves,
        scenarios=context.scenario_values(),
        context=context,
    )
