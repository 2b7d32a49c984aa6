"""A design that determines every unknown with no prior, where none found so far does."""

from __future__ import annotations

import math

import numpy as np

from oedsur.errors import InputError
from oedsur.planning.stages.base import EssentialStage
from oedsur.planning.state import SolveState
from oedsur.problem.placement import Placement
from oedsur.search.greedy import spanning


class MendSingular(EssentialStage):
    name = "mend"

    def wanted(self, state: SolveState) -> bool:
        return not math.isfinite(state.value)

    def run(self, state: SolveState) -> None:
        best, by_weight = state.best, np.argsort(-state.weights, kind="stable")
        placement = Placement(state.constraints)
        spanning(state.route.exact, placement)
        sites = placement.fill(best.sites).fill(by_weight).sites()
        if state.constraints.broken(sites) is None:
            state.offer(f"{best.method}, repaired", sites)
        if not math.isfinite(state.value):
            raise InputError(
                "Every design found is singular: it leaves an unknown with no prior undetermined. "
                "Use more sensors, loosen the rules, or give a prior."
            )
