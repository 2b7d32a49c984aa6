"""A design, however early the other stages ended."""

from __future__ import annotations

import attrs

from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.stages.round import offer_rounded
from oedsur.solve.state import SolveState
from oedsur.strategies.roundings import SumUp


class LastResort(EssentialStage):
    """Make sure of a design, however early the other stages ended."""

    name = "last resort"

    def wanted(self, state: SolveState) -> bool:
        return not state.designs

    def run(self, state: SolveState) -> None:
        task = attrs.evolve(
            state.task("rounding", state.route.searching), progress=None, deadline=0
        )
        offer_rounded(state, state.settings.rounding or SumUp(), task)
