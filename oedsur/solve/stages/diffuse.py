"""A start by error diffusion, on grids in a plane."""

from __future__ import annotations

import attrs

from oedsur.solve.stages.base import Stage
from oedsur.solve.stages.round import offer_rounded
from oedsur.solve.state import SolveState
from oedsur.strategies.roundings.error_diffusion import ErrorDiffusion, plane_grid

# From a larger multiple of the best design's gap, swaps seldom catch up with it.
_WITHIN_REACH = 1.5


class Diffuse(Stage):
    """It follows the other starts' searches, so it never turns their random paths aside, and can
    only improve on what they have found."""

    name = "round by error diffusion"

    def wanted(self, state: SolveState) -> bool:
        if state.settled or state.settings.rounding is not None or state.relaxed is None:
            return False
        small = state.constraints.size <= state.effort.diffused_cells
        return small and plane_grid(state.setup.offers.domain) is not None

    def run(self, state: SolveState) -> None:
        assert state.relaxed is not None and state.relaxed.weights is not None
        task = state.task("rounding", state.route.searching)
        task = attrs.evolve(task, start=state.relaxed.weights)
        found = offer_rounded(state, ErrorDiffusion(), task)
        if found.value - state.bound > _WITHIN_REACH * (state.value - state.bound):
            state.polished.add(found.sites.tobytes())
