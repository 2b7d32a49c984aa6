"""Minimise a built-in bound's minorant, for the bound and for weights to round."""

from __future__ import annotations

import logging
import math
import time

import attrs

from oedsur.model.criteria import Objective
from oedsur.model.routes import BoundKind
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.task import Status, Task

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

    def work(self, state: SolveState) -> float:
        return self.bound.cost(state.route, state.constraints.most)

    def run(self, state: SolveState) -> None:
        state.task(f"preparing a bound ({self.bound.name})", None).report()
        minorant = state.setup.minorant(self.bound, state.constraints.most)
        if minorant is None:
            named = self.bound.as_named in state.settings.bounds
            level = logging.WARNING if named else logging.INFO
            log.log(level, "The bound %s does not apply to this problem.", self.bound.name)
        elif self._may_pay(state, minorant):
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
            known=self._known(state, objective),
        )

    def _known(self, state: SolveState, objective: Objective) -> float:
        """The bound below which it may give up. Its weights are wanted too, so it does that only
        for a criterion with kinks, whose sharpening is slow."""
        return state.bound if objective.smoothed(1.0) else -math.inf
