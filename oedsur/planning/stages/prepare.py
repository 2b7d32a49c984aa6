"""Choose the route."""

from __future__ import annotations

from oedsur.planning.stages.base import EssentialStage
from oedsur.planning.state import SolveState


class Prepare(EssentialStage):
    name = "prepare"

    def wanted(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        state.task("preparing", None).report()
        state.prepare()
