"""The stages that prove a design to be the best."""

from __future__ import annotations

import math

import attrs

from oedsur.model.criteria import Objective
from oedsur.solve.branching import BranchAndBound, enumeration_cost, node_cost
from oedsur.solve.stages.base import EssentialStage, Stage
from oedsur.solve.state import TIE, Proof, SolveState
from oedsur.strategies.task import Status
from oedsur.support.errors import InputError
from oedsur.support.options import option


@attrs.frozen
class Exact(Stage):
    """Branch and bound, if it is asked for or the designs are few. With `if_trifling` it runs only
    where that is less work than the stages that it would save."""

    name = "branch and bound"
    if_trifling: bool = False

    def wanted(self, state: SolveState) -> bool:
        settings, effort = state.settings, state.effort
        if state.complete or settings.exact is False:
            return False
        cost = enumeration_cost(state.route.exact, state.constraints)
        saved = max(2 * effort.trifle, node_cost(state.route.exact, state.constraints, effort))
        if self.if_trifling and cost >= saved:
            return False
        unasked = settings.rounding is None and not state.route.approximate
        return bool(settings.exact) or (unasked and cost <= effort.factor * effort.enumeration)

    def run(self, state: SolveState) -> None:
        route = state.route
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
            state.offer(self.name, tree.sites)
            if tree.finished:
                state.conclude(_concluding_proof(state, self.name, tree.bound))
            else:
                state.prove(Proof(self.name, tree.bound, route.kind))
                state.cut_short(Status.TIME_LIMIT)


def _minorants(state: SolveState) -> list[Objective]:
    """The objectives to branch on."""
    most = state.constraints.most
    bounds = [state.setup.relaxation, *state.setup.bounds]
    minorants = (state.setup.minorant(bound, most) for bound in bounds)
    found = (each.objective(most) for each in minorants if each and not each.estimated)
    return list(filter(None, found))


def _concluding_proof(state: SolveState, name: str, bound: float) -> Proof:
    """A proof by comparing values, which is only as good as those values."""
    value, route, rounding = state.value, state.route, state.rounding_of_best()
    is_tie = route.exact.measure.within(value, value - rounding, TIE)
    return Proof(name, min(bound, value) - (0.0 if is_tie else rounding), route.kind)


class OnlyDesign(EssentialStage):
    """The end of a solve whose rules leave no choice."""

    name = "the only design"

    def wanted(self, state: SolveState) -> bool:
        rules = state.constraints
        return not len(rules.free) or rules.slots in (0, len(rules.free))

    def run(self, state: SolveState) -> None:
        route, only = state.route, state.offer(self.name, state.any_design)
        bound = only.value
        if not route.judges_exactly(len(only.sites)):
            bound = route.exact_bound(route.working.of_design(only.sites) * (1 - route.excess))
        state.conclude(_concluding_proof(state, "enumeration", bound))
