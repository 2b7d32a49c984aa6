"""The bound that costs next to nothing."""

from __future__ import annotations

from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds.plain import Simple


class SimpleBound(EssentialStage):
    name = "bound: simple"

    def wanted(self, state: SolveState) -> bool:
        return not state.proofs

    def run(self, state: SolveState) -> None:
        bound = Simple().prove(state.task("bounding (simple)", state.route.exact))
        state.prove(Proof("simple", bound, state.route.kind))
