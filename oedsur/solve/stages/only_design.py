"""The end of a solve whose rules leave no choice."""

from __future__ import annotations

from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.stages.exact import concluding_proof
from oedsur.solve.state import SolveState


class OnlyDesign(EssentialStage):
    name = "the only design"

    def wanted(self, state: SolveState) -> bool:
        rules = state.constraints
        return not len(rules.free) or rules.slots in (0, len(rules.free))

    def run(self, state: SolveState) -> None:
        route, only = state.route, state.offer(self.name, state.any_design)
        bound = only.value
        if not route.judges_exactly(len(only.sites)):
            bound = route.exact_bound(route.working.of_design(only.sites) * (1 - route.excess))
        state.conclude(concluding_proof(state, "enumeration", bound))
