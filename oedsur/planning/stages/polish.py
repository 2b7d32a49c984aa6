"""Search from each design that no search has seen."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.planning.stages.base import Stage
from oedsur.planning.stages.searching import (
    pooled_task,
    search_from,
    searchable,
    unpolished,
    whole_task,
)
from oedsur.planning.state import SolveState
from oedsur.search import Search, Swap


class Polish(Stage):
    """Swaps, with ever less effort for each worse start."""

    name = "swap"

    def wanted(self, state: SolveState) -> bool:
        return not state.settled and searchable(state) and bool(unpolished(state))

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        starts = [found for found in unpolished(state) if np.isin(found.sites, sites).all()]
        for rank, start in enumerate(starts[: state.effort.polished_starts]):
            if state.settled or task.expired():
                return
            if start.sites.tobytes() not in state.polished:
                work = state.effort.with_factor(task.effort / (1 + 2 * rank))
                search_from(state, start, Swap(), attrs.evolve(task, work=work), sites)


@attrs.frozen
class NamedSearch(Stage):
    """The caller's search, on all candidates. It runs at least once."""

    name = "search"
    search: Search

    def wanted(self, state: SolveState) -> bool:
        needed = not state.settled or not (state.polished or state.complete)
        return needed and bool(unpolished(state))

    def run(self, state: SolveState) -> None:
        for start in unpolished(state)[: state.effort.polished_starts]:
            if start.sites.tobytes() not in state.polished:
                search_from(state, start, self.search, *whole_task(state))
            if state.settled or not state.has_time_for():
                return
