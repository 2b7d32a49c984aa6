"""A design made by adding one sensor at a time."""

from __future__ import annotations

import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.solve.stages.searching import SearchStage, pooled_task, probe
from oedsur.solve.state import SolveState
from oedsur.strategies.searches.greedy import greedy_steps
from oedsur.strategies.searches.payoff import greedy_pays


class Greedy(SearchStage):
    """From nothing, and from the warm start if there is one. It runs even where a rounding is
    close enough, since users compare with it; but not where the strongest sites are."""

    name = "greedy"

    def wanted(self, state: SolveState) -> bool:
        if state.designs and state.settled and state.relaxed is None:
            return False
        automatic = not state.complete and state.settings.rounding is None
        return automatic and greedy_pays(probe(state), state.value)

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        task.report()
        runs = [("greedy", sites[:0], True)]
        if task.n is None and task.constraints.cost is not None and np.ptp(task.constraints.cost):
            runs.append(("greedy by gain alone", sites[:0], False))
        if state.warm is not None:
            runs.append(("warm start", state.warm, True))
        for method, seed, per_cost in runs:
            placement = Placement(task.constraints)
            placement.fill(np.searchsorted(sites, seed[np.isin(seed, sites)]))
            greedy_steps(task.objective, placement, task, per_cost=per_cost)
            if task.constraints.broken(placement.sites()) is None:
                state.offer(method, sites[placement.sites()])
