"""A bound from the design itself."""

from __future__ import annotations

import math

import attrs

from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds.plain import Tangent
from oedsur.support.arrays import indicator

_NAME = "tangent at the design"


class TangentBound(Stage):
    """The last resort, where nothing has beaten the simple bound."""

    name = f"bound: {_NAME}"

    def wanted(self, state: SolveState) -> bool:
        first, *later = state.proofs
        beaten = any(p.value > first.value and not p.named for p in later)
        if state.complete or beaten or not state.designs or _NAME in {p.name for p in later}:
            return False
        cost = state.route.working.cost(state.constraints.most)
        return not math.isfinite(first.value) or cost <= state.effort.optional_step

    def in_time(self, state: SolveState) -> bool:
        cost = state.route.working.pass_cost(state.constraints.most)
        return not math.isfinite(state.bound) or state.has_time_for(cost, overtime=True)

    def run(self, state: SolveState) -> None:
        route, design = state.route, indicator(state.best.sites, state.constraints.size)
        bound = Tangent().prove(attrs.evolve(state.task("", route.working), start=design))
        state.prove(Proof(_NAME, route.exact_bound(bound), route.kind))
