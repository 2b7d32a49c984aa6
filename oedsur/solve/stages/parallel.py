"""Starts from evenly spaced lines, which no chain of swaps may reach."""

from __future__ import annotations

import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.solve.parallel_lines import parallel_lines
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import SolveState


class Parallel(Stage):
    name = "parallel lines"

    def wanted(self, state: SolveState) -> bool:
        automatic = state.settings.rounding is None and not state.settled
        return automatic and state.setup.offers.bundles is not None

    def run(self, state: SolveState) -> None:
        rules, by_weight = state.constraints, np.argsort(-state.weights, kind="stable")
        for number, lines in enumerate(parallel_lines(state.setup.offers, rules), 1):
            sites = Placement(rules).fill(lines).supply(by_weight).fill(by_weight).sites()
            if rules.broken(sites) is None:
                state.offer(f"{self.name} {number}", sites)
