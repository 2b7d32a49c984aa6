"""Leave the best design's single-swap optimum."""

from __future__ import annotations

from oedsur.planning.stages.base import Stage
from oedsur.planning.stages.searching import search_from, searchable, whole_task
from oedsur.planning.state import SolveState
from oedsur.search import Anneal, Swap


class Refine(Stage):
    """Annealing from the best design; at quick effort, more swaps."""

    name = "refine"

    def wanted(self, state: SolveState) -> bool:
        return not state.settled and searchable(state) and bool(state.designs)

    def run(self, state: SolveState) -> None:
        search = Anneal() if state.effort.anneals else Swap()
        search_from(state, state.best, search, *whole_task(state))
