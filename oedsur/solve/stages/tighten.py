"""A further bound, while there is a gap and it could narrow that."""

from __future__ import annotations

import logging

import attrs

from oedsur.model.criteria import Objective
from oedsur.solve.stages.relax import Relax
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.base import Minorant

log = logging.getLogger(__name__)


@attrs.frozen
class Tighten(Relax):
    def wanted(self, state: SolveState) -> bool:
        if state.settled or (state.settings.as_in_the_paper and state.designs):
            return False
        route, rules = state.route, state.constraints
        return self.bound.promising(route, rules.most) or self.bound.alone_sees(route, rules)

    def in_time(self, state: SolveState) -> bool:
        return state.has_time_for(state.setup.cost(self.bound, state.constraints.most))

    def _may_pay(self, state: SolveState, minorant: Minorant) -> bool:
        """A minorant proves no more than its value at any feasible weights, and it is solved no
        more finely than the tolerance."""
        objective, relaxed = minorant.objective(state.constraints.most), state.relaxed
        if objective is None or relaxed is None or relaxed.weights is None:
            return True
        ceiling = state.route.exact_bound(objective.evaluate(relaxed.weights).value)
        slack = state.settings.tolerance * (minorant.tolerance_share or 1.0)
        if ceiling - state.bound > slack * state.route.exact.span(state.bound):
            return True
        log.info("%s is not started: it could prove no more than %.9g", minorant.name, ceiling)
        return False

    def _known(self, state: SolveState, objective: Objective) -> float:
        return state.bound if state.relaxed else super()._known(state, objective)
