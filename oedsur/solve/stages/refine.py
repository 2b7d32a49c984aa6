"""Leave the best design's single-swap optimum."""

from __future__ import annotations

import attrs

from oedsur.numerics.effort import CALL
from oedsur.solve.stages.searching import SearchStage, probe, search_from, whole_task
from oedsur.solve.state import SolveState
from oedsur.strategies.searches import Anneal, Swap
from oedsur.strategies.searches.payoff import patience, search_costs, swaps_pay


class Refine(SearchStage):
    """Annealing from the best design; at quick effort, more swaps."""

    name = "refine"

    def wanted(self, state: SolveState) -> bool:
        if state.settled or not state.designs:
            return False
        task, effort = probe(state), state.effort
        dear = search_costs(task)[0] > effort.annealing * max(effort.factor, 1)
        if dear or not swaps_pay(task, state.value):
            return False
        # An excursion of under 20 sweeps ends no better than it began.
        least = 20 * len(state.best.sites) * 8 * CALL if effort.anneals else 0.0
        return patience(task, state.value) >= min(least, effort.factor * effort.annealing)

    def run(self, state: SolveState) -> None:
        search = Anneal() if state.effort.anneals else Swap()
        task, sites = whole_task(state)
        # Rounding errors change how much the losing starts drew, which must not steer this search.
        search_from(state, state.best, search, attrs.evolve(task, rng=task.rng.spawn(1)[0]), sites)
