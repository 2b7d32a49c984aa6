"""Fresh designs, under rules that let no single sensor move."""

from __future__ import annotations

import math

from oedsur.model.constraints.placement import Placement, design_near
from oedsur.solve.stages.base import Stage
from oedsur.solve.stages.searching import probe
from oedsur.solve.state import SolveState
from oedsur.strategies.searches import pool
from oedsur.strategies.searches.payoff import swaps_pay

_DRAWS = 30


class Redraw(Stage):
    """Where sites go together swaps are stuck, so it draws designs by the relaxed weights."""

    name = "redraw"

    def wanted(self, state: SolveState) -> bool:
        settings = state.settings
        if (
            state.settled
            or not (state.setup.rules.constraints and state.designs)
            or settings.rounding
        ):
            return False
        task = probe(state)
        if not (pool.whole(task) and swaps_pay(task, state.value)):
            return False
        placement = Placement(state.constraints, state.best.sites)
        return not any(placement.swaps(int(site)).any() for site in state.best.sites)

    def run(self, state: SolveState) -> None:
        task = state.task("drawing", state.route.searching)
        for _ in range(math.ceil(_DRAWS * task.effort**0.5)):
            task.report()
            # Candidates come first with odds in proportion to their weights.
            keys = task.start / task.rng.exponential(size=len(task.start))
            if task.expired() or (sites := design_near(task.constraints, keys)) is None:
                return
            state.offer("random draw", sites)
