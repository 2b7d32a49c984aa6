"""A design, however early the other stages ended."""

from __future__ import annotations

import attrs

from oedsur.planning.stages.base import EssentialStage
from oedsur.planning.stages.round import offer_rounded
from oedsur.planning.state import SolveState
from oedsur.rounding import SumUp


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
