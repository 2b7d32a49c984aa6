"""The stages that prove a design to be the best."""

from __future__ import annotations

import math

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.solve.branching import BranchAndBound, enumeration_cost, node_cost
from oedsur.solve.state import TIE, Proof, SolveState
from oedsur.support.errors import InputError
from oedsur.support.options import option


def is_forced(rules: Constraints) -> bool:
    """Whether the rules leave no choice."""
    return not len(rules.free) or rules.slots in (0, len(rules.free))


def only_design(state: SolveState) -> None:
    """End a solve whose rules leave no choice."""
    route, only = state.route, state.offer("the only design", state.any_design)
    bound = only.value
    if not route.judges_exactly(len(only.sites)):
        bound = route.exact_bound(route.working.of_design(only.sites) * (1 - route.excess))
    state.conclude(_concluding_proof(state, "enumeration", bound))


def may_branch(state: SolveState, *, early: bool = False, max_work: float = 8e10) -> bool:
    """Whether to run branch and bound.

    It runs if the caller asked for the exact mode, or if all designs can be tried within
    `max_work`, about two seconds. It runs `early` only if that is less work than the stages that it
    saves.
    """
    settings, effort, route = state.settings, state.effort, state.route
    if state.complete or settings.exact is False:
        return False
    cost = enumeration_cost(route.exact, state.constraints)
    if early and cost >= max(
        2 * effort.negligible_work, node_cost(route.exact, state.constraints, effort)
    ):
        return False
    is_free_to = settings.rounding is None and not route.approximate
    wanted = settings.exact or (is_free_to and cost <= effort.factor * max_work)
    return bool(wanted) and state.affords(0.0)


def branch_and_bound(state: SolveState) -> None:
    """Rule out every design but the best, or as many as the time allows."""
    route, name = state.route, "branch and bound"
    if route.approximate:
        raise InputError(
            "The exact mode needs a problem that fits in memory unreduced, and this one is "
            f"too large. Use {option('effort', 'thorough')}, or fewer candidates."
        )
    if not state.designs:
        state.offer("any feasible design", state.any_design)
    sound = [p.value for p in state.proofs if p.kind is route.kind and not p.named]
    task = state.task("proving", route.exact)
    tree = BranchAndBound(task, _minorants(state), state.best.sites, max([-math.inf, *sound]))
    try:
        tree.run()
    finally:
        state.offer(name, tree.sites)
        if tree.finished:
            state.conclude(_concluding_proof(state, name, tree.bound))
        else:
            state.prove(Proof(name, tree.bound, route.kind))


def _minorants(state: SolveState) -> list[Objective]:
    """The convex objectives that can bound the nodes of branch and bound."""
    most = state.constraints.most
    bounds = [state.setup.relaxation, *state.setup.bounds]
    minorants = (state.setup.minorant(bound, most) for bound in bounds)
    found = (each.objective(most) for each in minorants if each and not each.estimated)
    return list(filter(None, found))


def _concluding_proof(state: SolveState, name: str, bound: float) -> Proof:
    """The bound from comparing designs' values, less any significant rounding error in the best."""
    value, route, rounding = state.value, state.route, state.rounding_of_best()
    is_tie = route.exact.measure.within(value, value - rounding, TIE)
    return Proof(name, min(bound, value) - (0.0 if is_tie else rounding), route.kind)
