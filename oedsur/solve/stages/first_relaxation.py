"""The paper's relaxation, which gives the first weights."""

from __future__ import annotations

import logging
import math

import attrs

from oedsur.model.criteria import Objective
from oedsur.solve.stages.relax import Relax
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.base import ConvexBound

log = logging.getLogger(__name__)


@attrs.frozen
class FirstRelaxation(Relax):
    """It is left out where it is costly and another bound is far ahead."""

    def wanted(self, state: SolveState) -> bool:
        if state.complete or (state.designs and state.settled and not self._named(state)):
            return False
        if self._named(state) or self.work(state) <= state.effort.trifle:
            return True
        return not any(_far_ahead(bound, state) for bound in state.setup.bounds)

    def in_time(self, state: SolveState) -> bool:
        # Beyond what can be stored, it runs on small working sets.
        in_parts = state.route.is_on_demand
        return self._named(state) or in_parts or state.has_time_for(self.work(state))

    def _known(self, state: SolveState, objective: Objective) -> float:
        # A named strategy needs the weights, whatever another bound has proven.
        return -math.inf if self._named(state) else Relax._known(self, state, objective)

    def _named(self, state: SolveState) -> bool:
        settings = state.settings
        rounded = settings.rounding is not None and not state.route.is_on_demand
        return settings.relaxer is not None or rounded


def _far_ahead(bound: ConvexBound, state: SolveState) -> bool:
    route, most = state.route, state.constraints.most
    if not bound.far_ahead(route, most):
        return False
    if not route.approximate or not state.has_time_for(state.setup.cost(bound, most)):
        return True
    # On a reduced model it is cheap to look.
    minorant, even = state.setup.minorant(bound, most), state.constraints.centre()
    if minorant is None or (objective := minorant.objective(most)) is None:
        return minorant is not None
    plain = route.working.evaluate(even).value
    lead = (objective.evaluate(even).value - plain) / route.exact.span(plain)
    log.debug("lead of %s at even weights: %.3g", bound.name, lead)
    return bool(lead > 10 * state.settings.tolerance)
