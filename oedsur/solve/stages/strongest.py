"""A start from the candidates that gain most on their own."""

from __future__ import annotations

from oedsur.model.constraints.placement import design_near
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import SolveState


class Strongest(Stage):
    """Where rows hardly overlap, no low rank comes close to them, and all other stages are dear.
    But then this design may well meet the simple bound."""

    name = "strongest sites"

    def wanted(self, state: SolveState) -> bool:
        route, automatic = state.route, state.settings.rounding is None
        far = route.directions is not None and route.searching is route.exact
        return automatic and far and not state.settled

    def run(self, state: SolveState) -> None:
        gains = state.route.exact.lone_gains()
        if gains is not None and (sites := design_near(state.constraints, gains)) is not None:
            state.offer(self.name, sites)
