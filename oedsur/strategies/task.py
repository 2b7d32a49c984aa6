"""What a strategy is handed, and the record of what has been proven so far.

A `Task` keeps the best weights and the best bound that it has seen in an `Incumbent`. The bound
comes from `certify`: a convex objective lies above its tangent plane at any weights, so the plane's
least value over the feasible weights is a bound. That needs no convergence.
"""

from __future__ import annotations

import enum
import math
import time
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.domains.base import Cells, Domain
from oedsur.numerics.effort import NORMAL, Effort
from oedsur.numerics.linalg import inner
from oedsur.support.arrays import EPS, Array, Indices
from oedsur.support.errors import InputError


class Status(enum.StrEnum):
    """How a solve ended. The bound holds in every case."""

    #: The design is proven to be the best.
    OPTIMAL = "optimal"
    #: The value is within the tolerance of the bound.
    CONVERGED = "converged"
    #: The planned effort is spent, and the gap is above the tolerance.
    FINISHED = "finished"
    TIME_LIMIT = "time-limit"
    INTERRUPTED = "interrupted"
    #: A relaxer broke down numerically, and the best that it had reached was used.
    FAILED = "failed"


@attrs.frozen
class Progress:
    """A report for a progress callback: the stage of the work, and the gap if one is known. On a
    large map it also has the share of the work that is `done`, and about the `seconds_left`."""

    stage: str
    gap: float | None = None
    done: float | None = attrs.field(default=None, kw_only=True)
    seconds_left: float | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(eq=False)
class Plane:
    """No feasible design has a value below `constant` less the sum of its `prices`.

    Attributes:
        slack: About how much higher another plane may lie, at the weights that this one is for.
        response: About how far a price falls when its weight grows by a factor e; None if by its
            own size.
        witness: The free parameters that give this plane, as its search holds them.
    """

    constant: float
    prices: Array
    slack: float = 0.0
    response: float | None = None
    witness: Any = None

    def bound(self, rules: Constraints) -> float:
        """Its least value over the feasible weights."""
        least = rules.cheapest(-self.prices).total
        return self.constant + least - 16 * EPS * (abs(self.constant) + abs(least))


@attrs.define
class Incumbent:
    """The best that one task has seen. It outlives an interrupt.

    Attributes:
        bound_at: The weights whose tangent plane gave the bound.
        plane: The plane that gave the bound, if one did.
        work: The operations that a search has spent.
    """

    bound: float = -math.inf
    bound_at: Array | None = None
    value: float = math.inf
    weights: Array | None = None
    sites: Indices | None = None
    work: float = 0.0
    failed: bool = False
    plane: Plane | None = None

    def raise_to(self, bound: float, plane: Plane | None) -> None:
        """Keep a bound if it is the best."""
        if bound > self.bound:
            self.bound, self.plane = bound, plane


@attrs.frozen(eq=False)
class Task:
    """All that a relaxer, rounding, search or bound needs. Later versions may add to it.

    Attributes:
        constraints: The rules: `n`, `lower`, `upper`, `cost`, `project(weights)`,
            `linear_minimiser(prices)` and `broken(indices)`.
        domain: The candidates' places, or None.
        start: Feasible weights: even ones for a relaxer, relaxed ones for a rounding or search.
        deadline: The `time.monotonic()` at which to return the best so far; may be infinite.
        rng: The only source of random numbers.
        tolerance: The share of the gain that is close enough.
        work: The caps on work. Its `factor` scales what is worth spending; 1 is normal.
        goal: A search may stop once its value is this low.
        known: A bound that is proven already. A relaxer may stop once it cannot beat that.
        first: The candidate at which a rounding that sweeps should begin, and go round; None for
            its own first. `compare` moves it, to tell a better order from a lucky start.
        leeway: A relaxer may stop once its bound could rise by no more than this share of the
            distance from its value up to the `goal`.
    """

    _objective: Objective | None
    constraints: Constraints
    domain: Domain | None
    start: Array
    deadline: float = math.inf
    rng: np.random.Generator = attrs.field(factory=lambda: np.random.default_rng(0))
    tolerance: float = 1e-7
    work: Effort = NORMAL
    goal: float = -math.inf
    known: float = -math.inf
    stage: str = "relaxing"
    progress: Callable[[Progress], None] | None = None
    record: Incumbent = attrs.field(factory=Incumbent)
    first: int | None = None
    leeway: float = attrs.field(default=0.0, kw_only=True)

    @property
    def objective(self) -> Objective:
        """The function of the weights to minimise."""
        if self._objective is None:
            raise InputError("This rounding needs the objective. Give round() the problem.")
        return self._objective

    @property
    def n(self) -> int | None:
        """The number of sensors, or None if only a budget limits it."""
        return self.constraints.n

    def expired(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() >= self.deadline

    def report(self, gap: float | None = None, *, done: float | None = None) -> None:
        """Tell the progress callback that work goes on, and maybe what share of it is `done`."""
        if self.progress is not None:
            self.progress(Progress(self.stage, gap, done=done))

    def done(self, evaluation: Evaluation) -> bool:
        """Certify an iterate, keep it if it is the best, and say whether a relaxer should stop."""
        if not math.isfinite(evaluation.value):
            return self.expired()
        objective, record = self.objective, self.record
        certificate = certify(evaluation, self.constraints)
        if certificate.bound > record.bound:
            record.raise_to(certificate.bound, tangent_of(evaluation))
            record.bound_at = evaluation.weights
        if evaluation.value <= record.value and self.constraints.excess(evaluation.weights) is None:
            record.value, record.weights = evaluation.value, evaluation.weights
        self.report(objective.measure.gap(record.value, record.bound))
        negligible = max(certificate.rounding, objective.measure.smoothing / 4)
        settled = record.weights is evaluation.weights and certificate.residual <= negligible
        return settled or self.reached or self.expired()

    @property
    def reached(self) -> bool:
        """Whether the record's bound is close to its value, high enough, or out of the running."""
        record, measure = self.record, self.objective.measure
        bound = max(record.bound, self.known)
        close = measure.within(record.value, bound, self.tolerance)
        negligible = record.value - bound < self.leeway * max(self.goal - record.value, 0.0)
        return close or negligible or record.bound >= self.cutoff

    @property
    def cutoff(self) -> float:
        """A relaxer may stop once its bound is this high."""
        return self.goal if math.isfinite(self.goal) else math.inf

    def afresh(self, objective: Objective | None = None, start: Array | None = None) -> Task:
        """This task with an empty record and its own start, and maybe another objective."""
        return attrs.evolve(
            self,
            objective=objective or self._objective,
            start=np.array(self.start if start is None else start),
            record=Incumbent(),
        )

    def subset(self, sites: Indices) -> Task:
        """The task on only these candidates, which must hold all that are included."""
        domain = self.domain
        return attrs.evolve(
            self,
            objective=self.objective.subset(sites),
            constraints=self.constraints.subset(sites),
            domain=None if domain is None else Cells(domain.points[sites], np.ones(len(sites))),
            start=self.start[sites],
            record=Incumbent(),
        )


@attrs.frozen(eq=False)
class _Certificate:
    """No feasible weights have a value below `bound`.

    Attributes:
        residual: How much lower the tangent plane gets over the feasible weights; 0 at the optimum.
        rounding: What `bound` allows for rounding.
        reduced: For each free candidate, what forcing it in (if positive) or out (if negative)
            adds to the bound.
    """

    bound: float
    residual: float
    rounding: float
    reduced: Array


def tangent_of(evaluation: Evaluation) -> Plane:
    """The tangent plane, with an allowance for rounding at any weights."""
    prices = -evaluation.gradient
    constant = evaluation.intercept() - evaluation.rounding(np.abs(prices).sum())
    return Plane(constant, prices, witness=evaluation.witness())


def certify(evaluation: Evaluation, constraints: Constraints) -> _Certificate:
    """Minimise the tangent plane over the feasible weights."""
    gradient = evaluation.gradient
    here = inner(gradient, evaluation.weights)
    if not math.isfinite(here):
        return _Certificate(-math.inf, math.inf, 0.0, 0 * constraints.on_free(evaluation.weights))
    cheapest = constraints.cheapest(gradient)
    if cheapest.total == math.inf:
        return _Certificate(math.inf, 0.0, 0.0, cheapest.reduced)
    rounding = evaluation.rounding(abs(here) + abs(cheapest.total))
    bound = evaluation.intercept() + cheapest.total - rounding
    bound = -math.inf if math.isnan(bound) else bound
    return _Certificate(bound, here - cheapest.total, rounding, cheapest.reduced)
