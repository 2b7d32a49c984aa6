"""Choose the route."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.base import ConvexBound


@attrs.frozen
class Prepare(EssentialStage):
    """`bounds` are due later. One that will not fit refuses the job now, before the long work."""

    name = "prepare"
    bounds: Sequence[ConvexBound] = ()

    def wanted(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        state.task("preparing", None).report()
        for bound in self.bounds:
            bound.check_room(state.route, state.constraints.most)
        state.prepare()
