"""Swaps on a criterion with kinks, while those are rounded off."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.solve.stages.searching import SearchStage, pooled_task, searchable, unpolished
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.searches import Swap
from oedsur.strategies.searches.base import improved

# As shares of the value.
_WIDTHS = (0.1, 0.03, 0.01)


@attrs.frozen
class Soften(SearchStage):
    """Under a maximum, most moves gain nothing, as they leave the worst term alone. Under a soft
    one they all count. It starts from the design of this `method`, or else from the best."""

    name = "smoothed swap"
    method: str | None = None

    def _start(self, state: SolveState) -> Found | None:
        named = [found for found in state.designs if self.method in (None, found.method)]
        fresh = named and math.isfinite(named[0].value) and named[0] in unpolished(state)
        return named[0] if fresh else None

    def wanted(self, state: SolveState) -> bool:
        if state.settled or self._start(state) is None:
            return False
        return state.route.searching.smoothed(1.0) is not None and searchable(state)

    def run(self, state: SolveState) -> None:
        (task, sites), start = pooled_task(state), self._start(state)
        if start is None or not np.isin(start.sites, sites).all():
            return
        found, size = np.searchsorted(sites, start.sites), abs(start.value) or 1.0
        for width in _WIDTHS:
            work = attrs.evolve(state.effort, swaps=state.effort.swaps / 2)
            smooth = task.afresh(task.objective.smoothed(width * size))
            found = improved(Swap(), found, attrs.evolve(smooth, work=work))
            reached = state.offer(f"{start.method} + {self.name}", sites[found])
            size = abs(reached.value) or size
