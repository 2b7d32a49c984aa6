"""The main entry point."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

import attrs

from oedsur import registry
from oedsur.arrays import Indices, read_only
from oedsur.planning.context import Context
from oedsur.planning.planner import Planner
from oedsur.planning.result import Design
from oedsur.planning.settings import Settings
from oedsur.planning.workspace import Workspace
from oedsur.problem import Constraints, Problem
from oedsur.relaxers.base import deadline_after
from oedsur.routes import BoundKind
from oedsur.task import Progress

log = logging.getLogger(__name__)


def design(
    problem: Problem,
    n: int | None = None,
    criterion: Any = "A",
    *,
    relaxer: Any = None,
    rounding: Any = None,
    decomposition: Any = None,
    search: Any = "auto",
    effort: str = "normal",
    exact: bool | None = None,
    tolerance: float = 1e-4,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    **rules: Any,
) -> Design:
    """Choose n sensors, and prove how close to the best possible that choice is.

    Wherever a strategy is taken, its registered name is taken too. On Ctrl-C or at the time limit,
    the best design so far is returned with a valid bound.

    Args:
        problem: The candidates, and what is to be learnt.
        n: The number of sensors, those in `include` counted. A `budget` can take its place.
        criterion: "A", "D", "E" or any other `Criterion`.
        relaxer: Solves the relaxation. By default one is chosen from the problem's shape.
        rounding: Makes the only start, in place of several roundings and the greedy design.
        decomposition: Short for ``rounding=SumUp(decomposition)``.
        search: Polishes the starts. None turns polishing off.
        effort: "quick", "normal" or "thorough". It caps the work by counts, not by the clock.
        exact: True proves the best design by branch and bound, however long that takes; False
            never tries. By default small problems are solved exactly.
        tolerance: Stop once ``value - bound`` is within this share of the gain and, for A and E,
            of the bound.
        time_limit: Seconds. The step that is under way then is finished first.
        seed: The same input and seed give the same design.
        progress: Called with a `Progress` as the work goes on.
        **rules: Rules on the ground: the attributes of `Rules`, such as ``min_spacing=180``.
    """
    began, deadline = time.monotonic(), deadline_after(time_limit)
    settings = Settings.of(
        criterion,
        relaxer=relaxer,
        rounding=rounding,
        decomposition=decomposition,
        search=search,
        effort=effort,
        exact=exact,
        tolerance=tolerance,
        seed=seed,
        progress=progress,
        **rules,
    )
    constraints = settings.rules.feasible_set(problem, n)
    return solve(Workspace(problem, settings, constraints.most, deadline), constraints, began)


def solve(
    workspace: Workspace, constraints: Constraints, began: float, warm: Indices | None = None
) -> Design:
    """Run a planner, and describe what it found."""
    planner = Planner(workspace, constraints)
    status = planner.solve(warm)
    standings, settings = planner.standings, workspace.settings
    best, route = standings.best, standings.route
    if len(best.sites) and route.exact.baseline - best.value <= 1e-10 * abs(best.value):
        log.warning(
            "These sensors gain next to nothing, so their places mean little. Check "
            "the target, the "
            "noise and the prior's length; under criterion E, try A."
        )
    indices = read_only(workspace.problem.positions(best.sites))
    others = sorted(standings.entries.values(), key=lambda entry: entry.value)
    kept = attrs.evolve(settings, progress=None)
    return Design(
        indices=indices,
        criterion=registry.name_of(settings.criterion),
        value=float(best.value),
        baseline=float(route.exact.baseline),
        bound=float(standings.bound),
        gap=float(route.exact.gap(best.value, standings.bound)),
        bound_method=standings.bound_method,
        bound_kind=BoundKind.ESTIMATED if standings.estimated else route.kind,
        method=best.method,
        status=status,
        seconds=time.monotonic() - began,
        alternatives={entry.method: float(entry.value) for entry in others if entry is not best},
        context=Context(workspace.problem, kept, constraints, route, best.sites),
    )
