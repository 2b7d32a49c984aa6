"""All that a solve has found so far.

A stage is a function of a `SolveState`. It reports designs by `offer` and bounds by `prove`, and
changes nothing else. The state checks each design against the rules, and computes its value itself.
It also checks that no bound is above the value of the best design.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Concatenate, ParamSpec

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import any_design
from oedsur.model.criteria import Objective
from oedsur.model.criteria.objective import Witness
from oedsur.model.routes import BoundKind
from oedsur.numerics.effort import OPERATIONS_PER_SECOND
from oedsur.solve.maps.view import View
from oedsur.solve.resolution import rounding_by_stations
from oedsur.solve.setup import Setup
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.arrays import EPS, Array, Indices
from oedsur.support.errors import StrategyError

log = logging.getLogger(__name__)

#: Values this close, as a share of the gain, count as ties.
TIE = 1e-9

_Arguments = ParamSpec("_Arguments")


@attrs.frozen(eq=False)
class Found:
    """A feasible design with its true value."""

    method: str
    sites: Indices
    value: float


@attrs.frozen(eq=False)
class Proof:
    """A bound for the exact model, and the relaxed weights that came with it.

    Attributes:
        named: Whether it comes from a `Bound` that the caller wrote.
        status: Whether the work on it ended early, and why.
        witness: The arrays that a certificate needs to prove it; None if the checker cannot.
    """

    name: str
    value: float
    kind: BoundKind
    weights: Array | None = None
    named: bool = False
    status: Status = Status.FINISHED
    witness: Witness | None = None


@attrs.frozen
class StageReport:
    """The record of one stage of a solve.

    Attributes:
        name: The stage.
        seconds: How long it took.
        value: The best value once it had run; infinite before the first design.
        bound: The best bound once it had run; minus infinity before the first.
    """

    name: str
    seconds: float
    value: float
    bound: float


class SolveState:
    """Keeps the best design, the best bound, the status and the `ledger` of stages that have run.

    Attributes:
        route: How values and bounds are computed. Until `prepare` runs, it approximates nothing.
        warm: A design for another number of sensors, to start from.
    """

    def __init__(self, setup: Setup, constraints: Constraints, warm: Indices | None = None) -> None:
        self._began = time.monotonic()
        self.setup, self.settings = setup, setup.settings
        self.effort = setup.effort(constraints.most)
        self.constraints, self.warm = constraints, warm
        self.route = setup.direct("none was chosen")
        self.prepared = False
        self.ledger: list[StageReport] = []
        self.meter = self.settings.progress and _Meter(self.settings.progress, setup.deadline)
        self._rng = np.random.default_rng(self.settings.seed)
        self._even_weights = constraints.centre()
        self._offered: list[Found] = []
        self._designs: dict[str, Found] = {}
        self._values: dict[bytes, float] = {}
        self._proofs: list[Proof] = []
        self._final: Proof | None = None
        self._status = Status.FINISHED

    @property
    def designs(self) -> list[Found]:
        """The best design of each method, sorted by value. Ties keep the order of the methods."""
        return sorted(self._designs.values(), key=lambda found: found.value)

    @property
    def best(self) -> Found:
        return self.designs[0]

    @property
    def value(self) -> float:
        return self.best.value if self._designs else math.inf

    @property
    def proofs(self) -> tuple[Proof, ...]:
        """Every bound so far, in order."""
        return tuple(self._proofs)

    @property
    def bounds(self) -> dict[str, float]:
        """The best finite bound of each name, in the order in which they were first proven."""
        found: dict[str, float] = {}
        for proof in self._proofs:
            if proof.value > found.get(proof.name, -math.inf):
                found[proof.name] = float(proof.value)
        return found

    @property
    def proof(self) -> Proof:
        """The best bound. In a tie, it is the one that was proven first."""
        nothing = Proof("none", -math.inf, self.route.kind)
        return self._final or max([nothing, *self._proofs], key=lambda proof: proof.value)

    @property
    def bound(self) -> float:
        """The best bound, capped at the best value, which it can exceed by rounding error."""
        return min(self.proof.value, self.value)

    @property
    def relaxed(self) -> Proof | None:
        """The best bound that came with weights."""
        weighted = [proof for proof in self._proofs if proof.weights is not None]
        return max(weighted, key=lambda proof: proof.value, default=None)

    @property
    def weights(self) -> Array:
        """A copy of the weights of the `relaxed` bound; before there is one, even weights."""
        weights = None if self.relaxed is None else self.relaxed.weights
        return (self._even_weights if weights is None else weights).copy()

    @property
    def complete(self) -> bool:
        """Whether the best design is proven to be optimal, by ruling out every other."""
        return self._final is not None

    @property
    def settled(self) -> bool:
        """Whether the solve is `complete`, or the gap is within the tolerance."""
        return self.complete or self._within(self.settings.tolerance)

    def _within(self, tolerance: float) -> bool:
        return self.route.exact.measure.within(self.value, self.bound, tolerance)

    @property
    def status(self) -> Status:
        if self._status is Status.INTERRUPTED:
            return self._status
        if self.complete:
            tight = self._within(max(self.settings.tolerance, TIE))
            return Status.OPTIMAL if tight else Status.FINISHED
        converged = self._status is not Status.FAILED and self.settled and not self.settings.exact
        return Status.CONVERGED if converged else self._status

    @cached_property
    def any_design(self) -> Indices:
        """Some feasible design. If none is found, the error names the rule that prevents it."""
        return any_design(self.constraints)

    @cached_property
    def view(self) -> View:
        """The coarse version of the map, on which the searches for maps work."""
        return View.of(self.setup.objective, self.setup.as_maps, self.constraints)

    def room(self, value: float) -> float:
        """Estimate how much a design of this value could still improve.

        This is its distance from the bound. The bound may be far from tight, so the result is
        capped at 5% of the gain, or of the remaining variance if that is smaller.
        """
        return min(value - self.bound, self.route.exact.measure.span(value) / 20)

    def prepare(self) -> None:
        """Choose the route."""
        self.route, self.prepared = self.setup.route, True

    def has_time_for(self, operations: float = 0.0, *, overtime: bool = False) -> bool:
        """Whether this work would end in time. `overtime` doubles the limit, and adds 0.5 s."""
        deadline = self.setup.deadline
        deadline += (max(deadline - self._began, 0.0) + 0.5) if overtime else 0.0
        return time.monotonic() + operations / OPERATIONS_PER_SECOND < deadline

    def affords(self, operations: float) -> bool:
        """Whether the time limit leaves room for this work. If not, the status will say so."""
        if not (in_time := self.has_time_for(operations)):
            self.cut_short(Status.TIME_LIMIT)
        return in_time

    def run(
        self,
        name: str,
        stage: Callable[Concatenate[SolveState, _Arguments], None],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> list[Found]:
        """Run a stage, and enter it in the ledger. Returns the designs that it offered."""
        began, before = time.monotonic(), len(self._offered)
        if self.meter is not None:
            self.meter.begin(name)
        try:
            stage(self, *arguments, **keywords)
        finally:
            line = StageReport(name, time.monotonic() - began, self.value, self.bound)
            self.ledger.append(line)
            log.info("%-32s %7.2f s   value %-14.9g bound %.9g", *attrs.astuple(line))
        if not self.has_time_for():
            self.cut_short(Status.TIME_LIMIT)
        return self._offered[before:]

    def attempt(
        self,
        name: str,
        stage: Callable[Concatenate[SolveState, _Arguments], None],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> list[Found]:
        """`run` a stage, unless the gap is closed or the time is up."""
        if self.settled or not self.affords(0.0):
            return []
        return self.run(name, stage, *arguments, **keywords)

    def task(self, stage: str, objective: Objective | None) -> Task:
        """A task that starts from the relaxed weights. Changing it does not affect this state."""
        return Task(
            objective and attrs.evolve(objective),
            self.constraints,
            self.setup.offers.domain,
            self.weights,
            self.setup.deadline,
            self._rng,
            self.settings.tolerance,
            self.effort,
            stage=stage,
            progress=self.meter,
        )

    def offer(self, method: str, sites: Indices) -> Found:
        """Check a design against the rules, give it its value, and keep it."""
        if fault := self.constraints.broken(sites):
            raise StrategyError(
                f"The design from {method} passed the rules once, and now {fault}. A constraint "
                "must give the same answer each time."
            )
        if (key := sites.tobytes()) not in self._values:
            self._values[key] = self.route.value(sites)
        found = Found(method, sites, self._values[key])
        log.debug("%s: %.9g", method, found.value)
        self._offered.append(found)
        if method not in self._designs or found.value < self._designs[method].value:
            self._designs[method] = found
        self._check_bounds()
        return found

    def prove(self, proof: Proof) -> None:
        """Keep a bound, and its weights for the stages that follow."""
        log.debug("bound by %s: %.9g", proof.name, proof.value)
        self._proofs.append(attrs.evolve(proof, value=self._less_rounding(proof.value)))
        if proof.status is not Status.FINISHED:
            self.cut_short(proof.status)
        self._check_bounds()

    def conclude(self, proof: Proof) -> None:
        """Keep the bound of a search that has ruled out every other design.

        It becomes the reported bound, even if an estimated or assumed bound is higher.
        """
        self.prove(proof)
        self._final = self._proofs[-1]

    def _less_rounding(self, bound: float) -> float:
        """Lower a bound by the rounding error from conditioning on the stations.

        An error within `TIE` is ignored, and a variance is not lowered below 0. A bound that is not
        finite becomes minus infinity.
        """
        if not math.isfinite(bound):
            return -math.inf
        error, share = self._rounding_by_stations
        measure, lowered = self.route.exact.measure, bound - error - share * abs(bound)
        # Rounding moves the baseline too, so where nothing can be gained it opens no gap.
        if measure.gap(measure.baseline, bound) == 0 or measure.within(bound, lowered, TIE):
            return bound
        return max(lowered, min(bound, 0.0)) if measure.summed_variances else lowered

    @cached_property
    def _rounding_by_stations(self) -> tuple[float, float]:
        return rounding_by_stations(self.setup.objective, self.constraints.most)

    def cut_short(self, status: Status) -> None:
        """Note that some work was left out or ended early, and why."""
        if self._status is not Status.INTERRUPTED:
            self._status = status

    def rounding_of_best(self) -> float:
        """About how far rounding may have moved the best design's value; 0 if not known."""
        sites, route = self.best.sites, self.route
        # The estimate takes a gradient, which is slow beyond some 1,500 sensors.
        if route.approximate or not 0 < len(sites) <= 1500:
            return 0.0
        here = route.exact.subset(sites).evaluate(np.ones(len(sites)))
        return here.rounding(float(np.abs(here.gradient).sum())) if here.value < math.inf else 0.0

    def _check_bounds(self) -> None:
        """Raise `StrategyError` if a bound is above the best value by more than rounding error."""
        within = partial(self.route.exact.measure.within, tolerance=TIE)
        for proof in self._proofs:
            if proof.value <= self.value or within(proof.value, self.value):
                continue
            # The allowance is generous: the rounding error is only estimated, and a false bound is
            # wrong by far more.
            allowed = 100 * (self.rounding_of_best() + 1e5 * EPS * abs(self.value))
            if not within(proof.value, self.value + allowed):
                raise StrategyError(
                    f"The bound {proof.name} is false: it gives {proof.value:.9g}, but the "
                    f"feasible design from {self.best.method} has the value {self.value:.9g}. "
                    + _what_to_do(proof)
                )


def _what_to_do(false: Proof) -> str:
    if false.named:
        return "Correct it, or let it return None where it is not valid."
    if false.kind is BoundKind.ASSUMED:
        return "The criterion must be convex in the weights; check_criterion tests that."
    return "Check that any prior or kernel of your own is valid. If so, this is a fault in oedsur."


class _Meter:
    """Passes progress reports on to the caller's callback.

    Once `plan` has been called, it converts the share of a stage that is done to a share of the
    whole solve, and adds an estimate of the time left.
    """

    def __init__(self, callback: Callable[[Progress], None], deadline: float) -> None:
        self._callback, self._deadline, self._began = callback, deadline, time.monotonic()
        self._ahead: list[tuple[str, float]] | None = None
        self._start = self._end = self._done = 0.0

    def plan(self, stages: Sequence[tuple[str, float]]) -> None:
        """Set the stages to come, as pairs of a name and an estimate of the work."""
        total = sum(work for _, work in stages) or 1.0
        self._ahead = [(name, work / total) for name, work in stages]

    def begin(self, name: str) -> None:
        """Start a stage. One that was not planned does not advance the share that is done."""
        self._start = self._end
        if self._ahead and (stage := next((x for x in self._ahead if x[0] == name), None)):
            self._ahead.remove(stage)
            self._end = min(self._end + stage[1], 1.0)

    def __call__(self, progress: Progress) -> None:
        if self._ahead is None:
            self._callback(attrs.evolve(progress, done=None))
            return
        start, end, now = self._start, self._end, time.monotonic()
        done = self._done = max(self._done, start + (progress.done or 0.0) * (end - start))
        # The first 2% of the work is too little to estimate the time left.
        left = (now - self._began) * (1 - done) / done if done > 0.02 else None
        left = left and min(left, max(self._deadline - now, 0.0))
        self._callback(attrs.evolve(progress, done=done, seconds_left=left))
