"""The stages that prove bounds.

Most are a `Relax`, which minimises a built-in bound's minorant, for the bound and for weights to
round. Its subclasses differ in when that is worth the work.
"""

from __future__ import annotations

import itertools
import logging
import math
import time

import attrs

from oedsur.model.criteria import Objective
from oedsur.model.routes import BoundKind
from oedsur.solve.stages.base import EssentialStage, Stage
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import ConvexBound, Minorant, proof_of
from oedsur.strategies.bounds.plain import Simple, Tangent
from oedsur.strategies.task import Status, Task
from oedsur.support import registry
from oedsur.support.arrays import indicator

log = logging.getLogger(__name__)

_TANGENT = "tangent at the design"
#: On a map, a gap of up to this size calls for no further bound. A proof that is close enough is
#: worth more than a closer estimate.
_CLOSE = {BoundKind.PROVEN: 0.2, BoundKind.ESTIMATED: 0.08}


class SimpleBound(EssentialStage):
    """The bound that costs next to nothing."""

    name = "bound: simple"

    def wanted(self, state: SolveState) -> bool:
        return not state.proofs

    def run(self, state: SolveState) -> None:
        bound = Simple().prove(state.task("bounding (simple)", state.route.exact))
        state.prove(Proof("simple", bound, state.route.kind))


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
            goal = state.value - 0.9 * tolerance * state.route.exact.measure.span(state.value)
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


@attrs.frozen
class FirstRelaxation(Relax):
    """The paper's relaxation, which gives the first weights. It is left out where it is costly and
    another bound is far ahead."""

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
    lead = (objective.evaluate(even).value - plain) / route.exact.measure.span(plain)
    log.debug("lead of %s at even weights: %.3g", bound.name, lead)
    return bool(lead > 10 * state.settings.tolerance)


@attrs.frozen
class Tighten(Relax):
    """A further bound, while there is a gap and the bound could narrow it."""

    def wanted(self, state: SolveState) -> bool:
        if state.settled or (state.settings.as_in_the_paper and state.designs):
            return False
        bound, route, rules = self.bound, state.route, state.constraints
        return bound.promising(route, rules.most) or bound.only_bound_with_spacing(route, rules)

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
        if ceiling - state.bound > slack * state.route.exact.measure.span(state.bound):
            return True
        log.info("%s is not started: it could prove no more than %.9g", minorant.name, ceiling)
        return False

    def _known(self, state: SolveState, objective: Objective) -> float:
        return state.bound if state.relaxed else super()._known(state, objective)


@attrs.frozen
class FirstBound(Tighten):
    """On a map, a quick bound before any design. An estimate would hide the proof of a `later`
    stage, so it waits until after that stage, where that is sure to run."""

    later: tuple[LaterBound, ...] = ()

    def _may_pay(self, state: SolveState, minorant: Minorant) -> bool:
        proving = (each.applies(state) for each in self.later)
        return not (minorant.estimated and state.setup.deadline == math.inf and any(proving))


@attrs.frozen
class LaterBound(Tighten):
    """On a map, a bound for a gap that the others have left. It may need all its time to prove
    anything."""

    time_share: float = 1.0

    def applies(self, state: SolveState) -> bool:
        untried = all(proof.name != self.bound.name for proof in state.proofs)
        return untried and self.bound.promising(state.route, state.constraints.most)

    def wanted(self, state: SolveState) -> bool:
        return _is_loose(state) and self.applies(state)

    def work(self, state: SolveState) -> float:
        runs = not _first_bound_will_do(state) and self.applies(state)
        return super().work(state) if runs else 0.0


def _is_loose(state: SolveState) -> bool:
    """Whether there is a design, and its gap calls for a further bound."""
    if state.settled or not math.isfinite(state.value):
        return False
    gap = state.route.exact.measure.gap(state.value, state.bound)
    trivial = state.bound <= 0 or state.proof is state.proofs[0]
    return trivial or gap > _CLOSE.get(state.proof.kind, 0.0)


def _first_bound_will_do(state: SolveState) -> bool:
    """A guess, before any design, that a map will need no later bound."""
    coarse = state.coarse
    return coarse.is_uniform and not len(coarse.model.stations) and coarse.new > 100


class TangentBound(Stage):
    """A bound from the design itself: the last resort, where nothing has beaten the simple one."""

    name = f"bound: {_TANGENT}"

    def wanted(self, state: SolveState) -> bool:
        first, *later = state.proofs
        beaten = any(p.value > first.value and not p.named for p in later)
        if state.complete or beaten or not state.designs or _TANGENT in {p.name for p in later}:
            return False
        cost = state.route.working.costs(state.constraints.most).gradient
        return not math.isfinite(first.value) or cost <= state.effort.optional_step

    def in_time(self, state: SolveState) -> bool:
        costs = state.route.working.costs(state.constraints.most)
        cost = costs.gradient + costs.covariances
        return not math.isfinite(state.bound) or state.has_time_for(cost, overtime=True)

    def run(self, state: SolveState) -> None:
        route, design = state.route, indicator(state.best.sites, state.constraints.size)
        bound = Tangent().prove(attrs.evolve(state.task("", route.working), start=design))
        state.prove(Proof(_TANGENT, route.exact_bound(bound), route.kind))


@attrs.frozen
class NamedBound(Stage):
    """A bound of the caller's own. It is asked nothing but `prove`, on the exact objective, however
    small the gap is."""

    bound: Bound

    @property
    def name(self) -> str:
        return f"bound: {registry.name_of(self.bound)}"

    def wanted(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        name = registry.name_of(self.bound)
        found = proof_of(self.bound, state.task(f"bounding ({name})", state.route.exact))
        if found is None:
            return
        taken = {proof.name for proof in state.proofs}
        names = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
        unused = next(each for each in names if each not in taken)
        state.prove(Proof(unused, found, BoundKind.ASSUMED, named=True))
