"""Run a search that the caller has named."""

from __future__ import annotations

import math

import attrs

from oedsur.solve.stages.base import Stage
from oedsur.solve.stages.searching import search_from, unpolished, whole_task
from oedsur.solve.state import SolveState
from oedsur.strategies.searches import Search


@attrs.frozen
class NamedSearch(Stage):
    """The caller's search, on all candidates. It runs at least once, and to its own end."""

    name = "search"
    search: Search

    def wanted(self, state: SolveState) -> bool:
        needed = not state.settled or not (state.polished or state.complete)
        return needed and bool(unpolished(state))

    def run(self, state: SolveState) -> None:
        for start in unpolished(state)[: state.effort.polished_starts]:
            if start.sites.tobytes() not in state.polished:
                task, sites = whole_task(state)
                patient = attrs.evolve(state.effort, patience=math.inf)
                search_from(state, start, self.search, attrs.evolve(task, work=patient), sites)
            if state.settled or not state.has_time_for():
                return
