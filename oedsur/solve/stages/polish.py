"""Search from each design that no search has seen."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.solve.stages.searching import (
    SearchStage,
    goal,
    pooled_task,
    search_from,
    searchable,
    unpolished,
)
from oedsur.solve.state import SolveState
from oedsur.strategies.searches import Swap
from oedsur.strategies.searches.payoff import Payoff


class Polish(SearchStage):
    """Swaps, with ever less effort for each worse start, while further starts still pay."""

    name = "swap"

    def wanted(self, state: SolveState) -> bool:
        return not state.settled and searchable(state) and bool(unpolished(state))

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        if len(sites) < state.constraints.size:
            # A later pass gains more from other candidates than from these again.
            state.pool = None
        starts = [found for found in unpolished(state) if np.isin(found.sites, sites).all()]
        payoff, spent = Payoff(attrs.evolve(task, goal=goal(state)), state.value, 0.0), 0.0
        for rank, start in enumerate(starts[: state.effort.polished_starts]):
            if spent > payoff.limit:
                state.polished.update(found.sites.tobytes() for found in starts)
                return
            if state.settled or task.expired():
                return
            if start.sites.tobytes() not in state.polished:
                work = attrs.evolve(state.effort, swaps=state.effort.swaps / (1 + 2 * rank))
                spent += search_from(state, start, Swap(), attrs.evolve(task, work=work), sites)
                payoff.note(state.value, spent)
