"""Minimise a built-in bound's minorant, for the bound and for weights to round."""

from __future__ import annotations

import logging
import math
import time

import attrs

from oedsur import registry
from oedsur.bounds.base import ConvexBound, Minorant
from oedsur.planning.stages.base import Stage
from oedsur.planning.state import Proof, SolveState
from oedsur.routes import BoundKind
from oedsur.task import Status, Task

log = logging.getLogger(__name__)


@attrs.frozen
class Relax(Stage):
    """Run a bound, whatever has been found before.

    Attributes:
        time_share: The share of the time that is left which it may take.
    """

    bound: ConvexBound
    time_share: float = 0.6

    @property
    def name(self) -> str:
        return f"bound: {self.bound.name}"

    def wanted(self, state: SolveState) -> bool:
        return True

    def in_time(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        state.task(f"preparing a bound ({self.bound.name})", None).report()
        minorant = state.setup.minorant(self.bound, state.constraints.most)
        if minorant is not None and self._may_pay(state, minorant):
            self._minimise(state, minorant)

    def _may_pay(self, state: SolveState, minorant: Minorant) -> bool:
        return True

    def _minimise(self, state: SolveState, minorant: Minorant) -> None:
        task, route = self._task(state, minorant), state.route
        kind = BoundKind.ESTIMATED if minorant.estimated else route.kind
        try:
            minorant.minimise(task)
        finally:
            # Whatever it has proven counts, even if it is interrupted.
            record = task.record
            state.prove(Proof(minorant.name, route.exact_bound(record.bound), kind, record.weights))
            if record.failed or task.expired():
                state.cut_short(Status.FAILED if record.failed else Status.TIME_LIMIT)

    def _task(self, state: SolveState, minorant: Minorant) -> Task:
        rules, tolerance, now = state.constraints, state.settings.tolerance, time.monotonic()
        objective = minorant.objective(rules.most) or state.route.working
        task = state.task(f"bounding ({minorant.name})", objective)
        # Among few candidates, the design needs most of the tolerance.
        share = 0.1 if rules.size <= state.effort.pooled_readings else 0.6
        goal = -math.inf
        if math.isfinite(state.value):
            goal = state.value - 0.9 * tolerance * state.route.exact.span(state.value)
        return attrs.evolve(
            task,
            start=rules.centre(),
            deadline=now + self.time_share * (task.deadline - now),
            tolerance=tolerance * (minorant.tolerance_share or share),
            goal=goal,
            # Sharpening a criterion with kinks is slow, and useless below what is known already.
            known=state.proofs[0].value if state.proofs and objective.smoothed(1.0) else -math.inf,
        )


@attrs.frozen
class FirstRelaxation(Relax):
    """The paper's relaxation. It is left out where it is costly and another bound is far ahead."""

    def wanted(self, state: SolveState) -> bool:
        if state.complete:
            return False
        if self._named(state) or self.bound.cost(state.route) <= state.effort.trifle:
            return True
        return not any(_far_ahead(bound, state) for bound in registry.built_in("bound"))

    def in_time(self, state: SolveState) -> bool:
        # Beyond what can be stored, it runs on small working sets.
        in_parts = _on_demand(state)
        return self._named(state) or in_parts or state.has_time_for(self.bound.cost(state.route))

    def _named(self, state: SolveState) -> bool:
        settings = state.settings
        rounded = settings.rounding is not None and not _on_demand(state)
        return settings.relaxer is not None or rounded


def _on_demand(state: SolveState) -> bool:
    working = state.route.working
    return (
        working.cubic_in_support and working.readings(working.size) > state.effort.stored_readings
    )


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


@attrs.frozen
class Tighten(Relax):
    """A further bound, while there is a gap and it could narrow that."""

    def wanted(self, state: SolveState) -> bool:
        finished = state.settled or (state.settings.as_in_the_paper and state.designs)
        return not finished and self.bound.promising(state.route, state.constraints.most)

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
