"""A design made by adding one sensor at a time."""

from __future__ import annotations

import numpy as np

from oedsur.planning.stages.base import Stage
from oedsur.planning.stages.searching import pooled_task, searchable
from oedsur.planning.state import SolveState
from oedsur.problem.placement import Placement
from oedsur.search.greedy import greedy_is_affordable, greedy_steps


class Greedy(Stage):
    """From nothing, and from the warm start if there is one. It runs even where a rounding is
    close enough, since users compare with it."""

    name = "greedy"

    def wanted(self, state: SolveState) -> bool:
        return not state.complete and state.settings.rounding is None and searchable(state)

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        if not greedy_is_affordable(task):
            return
        task.report()
        seeds = {"greedy": sites[:0]} | ({} if state.warm is None else {"warm start": state.warm})
        for method, seed in seeds.items():
            placement = Placement(task.constraints)
            placement.fill(np.searchsorted(sites, seed[np.isin(seed, sites)]))
            greedy_steps(task.objective, placement, task)
            if task.constraints.broken(placement.sites()) is None:
                state.offer(method, sites[placement.sites()])
