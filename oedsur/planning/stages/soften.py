"""Swaps on a criterion with kinks, while those are rounded off."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.planning.stages.base import Stage
from oedsur.planning.stages.searching import pooled_task, searchable, unpolished
from oedsur.planning.state import SolveState
from oedsur.search import Swap
from oedsur.search.base import improved

# As shares of the value.
_WIDTHS = (0.1, 0.03, 0.01)


class Soften(Stage):
    """Under a maximum, most moves gain nothing, as they leave the worst term alone. Under a soft
    one they all count."""

    name = "smoothed swap"

    def wanted(self, state: SolveState) -> bool:
        if state.settled or not math.isfinite(state.value) or state.best not in unpolished(state):
            return False
        return state.route.searching.smoothed(1.0) is not None and searchable(state)

    def run(self, state: SolveState) -> None:
        (task, sites), start = pooled_task(state), state.best
        found, size = np.searchsorted(sites, start.sites), abs(start.value) or 1.0
        for width in _WIDTHS:
            work = attrs.evolve(state.effort, swaps=state.effort.swaps / 2)
            smooth = task.afresh(task.objective.smoothed(width * size))
            found = improved(Swap(), found, attrs.evolve(smooth, work=work))
            reached = state.offer(f"{start.method} + {self.name}", sites[found])
            size = abs(reached.value) or size
