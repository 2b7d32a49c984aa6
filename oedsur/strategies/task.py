"""The `Task` that a strategy receives, and the record of the best result so far.

A task keeps the best weights and the best bound that it has seen in an `Incumbent`. The bound comes
from `certify`. A convex objective lies above its tangent plane at any weights, so the plane's
minimum over the feasible weights is a lower bound, whether or not the relaxer has converged.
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
from oedsur.model.domains.base import Domain, Part
from oedsur.numerics.effort import NORMAL, Effort
from oedsur.numerics.linalg import inner
from oedsur.support.arrays import EPS, Array, Indices
from oedsur.support.errors import InputError


class Status(enum.StrEnum):
    """How a solve ended. The design is feasible and the bound holds in every case.

    Each member is also a string, so ``best.status == "optimal"`` works.

    - "optimal": the design is proven to be the best.
    - "converged": the value is within the `tolerance` of the bound.
    - "finished": all the planned work was done, and the gap is still above the tolerance. This is a
      normal result, and `gap` says how good the design is proven to be.
    - "time-limit": some work was skipped or cut short to meet `time_limit`.
    - "interrupted": the solve was stopped by Ctrl-C, and returned its best design so far.
    - "failed": a relaxer broke down numerically, and its best weights so far were used.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> print(od.design(problem, 3).status)
        optimal
        >>> od.design(problem, 3, time_limit=0).status is od.Status.TIME_LIMIT
        True
    """

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    FINISHED = "finished"
    TIME_LIMIT = "time-limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@attrs.frozen
class Progress:
    """One report on a running solve, as passed to the `progress` function of `design`.

    Attributes:
        stage: What is being done, in a few words for display, such as "rounding" or "searching".
        gap: The gap of the work in hand, as a share of the gain, or None. While a bound is being
            computed, it says how far that relaxation is from converging. Only during branch and
            bound is it the gap of the best design.
        done: The share of the whole solve that is done, from 0 to 1. It is known only for large
            maps, and is otherwise None.
        seconds_left: An estimate of the time that remains. It too is None except for large maps.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> reports = []
        >>> best = od.design(problem, 3, progress=reports.append)
        >>> reports[0]
        Progress(stage='preparing', gap=None, done=None, seconds_left=None)
    """

    stage: str
    gap: float | None = None
    done: float | None = attrs.field(default=None, kw_only=True)
    seconds_left: float | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(eq=False)
class Plane:
    """A linear lower bound: no feasible design w has a value below ``constant - prices @ w``.

    Attributes:
        slack: An estimate of how much higher another plane could be, at the weights for which this
            one was made.
        response: An estimate of how far a candidate's price falls when its weight is multiplied by
            e = 2.718. None means that the fall is about the price itself.
        witness: The free parameters that define this plane, in the form that its optimiser uses.
    """

    constant: float
    prices: Array
    slack: float = 0.0
    response: float | None = None
    witness: Any = None

    def bound(self, rules: Constraints) -> float:
        """The plane's minimum over the feasible weights, less an allowance for rounding."""
        least = rules.cheapest(-self.prices).total
        return self.constant + least - 16 * EPS * (abs(self.constant) + abs(least))


@attrs.define
class Incumbent:
    """The best results of one task so far. They remain available after an interrupt.

    Attributes:
        bound_at: The weights whose tangent plane gave the bound.
        plane: The plane that gave the bound, if one did.
        work: The number of floating-point operations that a search has spent.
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
        """Keep this bound and its plane, if it is higher than the best so far."""
        if bound > self.bound:
            self.bound, self.plane = bound, plane


@attrs.frozen(eq=False)
class Task:
    """The optimisation problem that a `Relaxer`, `Rounding`, `Search` or `Bound` receives.

    oedsur builds the task; you only read it. With one weight wᵢ for each of the N candidates, the
    problem is

        minimise    φ(w)
        subject to  lower ≤ w ≤ upper,   Σᵢ wᵢ = n,   A w ≤ b

    φ is the criterion, such as the trace or the log-determinant, of the target's posterior
    covariance. It is convex in w. A design has wᵢ = 1 for the chosen candidates and 0 for the
    others, and is passed around as an integer array of the chosen indices. The relaxation allows
    fractions. The rows of A w ≤ b hold any budget, limits on groups, and `Linear` rules. A design
    may have further rules that weights need not satisfy, such as a minimum spacing.

    `task.objective` is φ. For weights w and a vector v, both of shape (N,), it has:

    - `value(w)`: φ(w). It is infinite if w leaves the target undetermined, which can happen only
      when some unknowns have no prior.
    - `gradient(w)`: the derivatives of φ, of shape (N,). After `value` at the same weights, the
      shared work is not repeated.
    - `hessian(w)`: the second derivatives, of shape (N, N). For a criterion of your own this is
      only a positive semidefinite approximation.
    - `hessian_product(w, v)`: the Hessian times v, of shape (N,).
    - `of_design(indices)`: the value of a design.
    - `baseline`: the value with no new sensor, which is infinite if the target is then
      undetermined. The gain of w is ``baseline - value(w)``.
    - `size`: N.

    `task.constraints` describes what is feasible. Its arrays are read-only. It has:

    - `lower`, `upper`: each weight's limits, of shape (N,). They are 0 and 1, except that `lower`
      is 1 for a candidate in `include`, and `upper` is 0 for one that is excluded.
    - `n`: the same as `task.n`. If it is None, there is no constraint on Σᵢ wᵢ.
    - `cost`: each candidate's cost, of shape (N,), or None if there is no budget.
    - `inequalities`: None if there are no rows A w ≤ b. Otherwise `inequalities.matrix` is A, as a
      scipy sparse array, and `inequalities.limits` is b.
    - `project(w)`: the feasible weights that are nearest to w, in the Euclidean norm.
    - `linear_minimiser(g)`: the feasible weights s that minimise ``g @ s``.
    - `broken(indices)`: None if the design satisfies every rule, or else a text that names the
      first rule that it breaks.

    On a large problem, the objective may be that of a reduced model, whose error oedsur allows for.
    A `Bound` always gets the exact objective.

    With `repeats`, the task has that many copies of each candidate, next to each other. Members
    that are not listed here are for oedsur's own use, and later versions may add members.

    Attributes:
        constraints: The feasible set, as described above.
        domain: The candidates as a `Domain`, whose `points` have shape (N, P); None if the problem
            has no coordinates. If they are some cells of a domain, or copies of them, then
            `domain.whole` is that domain and `domain.kept` has each candidate's index in it.
        start: Feasible weights, of shape (N,). A relaxer gets a starting point, usually as even as
            the rules allow. A rounding or a search gets the relaxed weights.
        deadline: The `time.monotonic()` at which to return the best result so far. It is infinite
            if there is no time limit. `expired()` tests it.
        rng: A numpy `Generator`, seeded from `seed`. Use no other source of random numbers.
        tolerance: The accuracy that is asked for, as a share of the gain.
        work: The caps on work. Multiply your own cap, such as a number of steps, by `work.factor`.
            The factor is 0.15 at quick effort, 1 at normal effort and 12 at thorough effort. oedsur
            scales it when it divides the work among several calls.
        goal: A value that is good enough, or minus infinity if there is none. A search may stop
            once its design's value is this low. If the goal is finite, a relaxer may stop once its
            bound is this high.
        known: A bound that is already proven, or minus infinity. A relaxer may stop once it cannot
            beat that bound, as when its own value has fallen to `known`.
        leeway: A relaxer may stop once its value exceeds the best bound by less than
            leeway × (goal - value), since more work would hardly narrow the design's gap. It is 0
            unless oedsur chose the relaxer itself.
        first: None, or the index of the candidate at which a rounding that sweeps should start,
            wrapping round at the end. `compare` varies it, to tell a better order from a lucky
            start.

    Examples:
        This relaxer only inspects its task. There are two unknowns of variance 1, each measured by
        one candidate with noise of variance 1. So under criterion A, φ(w) = Σᵢ 1 / (1 + wᵢ).

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Inspect(od.Relaxer):
        ...     def solve(self, task):
        ...         objective, w = task.objective, task.start
        ...         print(task.n, w.round(3), round(objective.baseline, 3))
        ...         print(round(objective.value(w), 3), objective.gradient(w).round(3))
        ...         print(round(objective.of_design([0]), 3), task.constraints.broken([0, 1]))
        ...         print(task.constraints.project(np.array([0.9, 0.5])).round(3))
        ...         return w
        >>> problem = od.Problem.from_matrix(np.eye(2), od.White(sd=1), noise_sd=1)
        >>> relaxed = Inspect().relax(problem, 1)
        1 [0.5 0.5] 2.0
        1.333 [-0.444 -0.444]
        1.5 it has 2 sensors, not 1
        [0.7 0.3]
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
        """The convex function φ of the weights that is to be minimised, as an `Objective`."""
        if self._objective is None:
            raise InputError("This rounding needs the objective. Give round() the problem.")
        return self._objective

    @property
    def n(self) -> int | None:
        """The number of sensors, counting those in `include`; None if only a budget limits it."""
        return self.constraints.n

    def expired(self) -> bool:
        """Whether the time limit has passed. If it has, return your best result so far."""
        return time.monotonic() >= self.deadline

    def report(self, gap: float | None = None, *, done: float | None = None) -> None:
        """Call the progress function, with the current gap and the share `done` if known."""
        if self.progress is not None:
            self.progress(Progress(self.stage, gap, done=done))

    def done(self, evaluation: Evaluation) -> bool:
        """Record an iterate and its tangent-plane bound, and say whether a relaxer should stop."""
        if not math.isfinite(evaluation.value):
            return self.expired()
        objective, record = self.objective, self.record
        tangent = certify(evaluation, self.constraints)
        if tangent.bound > record.bound:
            record.raise_to(tangent.bound, tangent_of(evaluation))
            record.bound_at = evaluation.weights
        if evaluation.value <= record.value and self.constraints.excess(evaluation.weights) is None:
            record.value, record.weights = evaluation.value, evaluation.weights
        self.report(objective.measure.gap(record.value, record.bound))
        negligible = max(tangent.rounding, objective.measure.smoothing / 4)
        settled = record.weights is evaluation.weights and tangent.residual <= negligible
        return settled or self.reached or self.expired()

    @property
    def reached(self) -> bool:
        """Whether more work on the recorded bound is pointless.

        It is if a known bound is within the tolerance or the leeway of the recorded value, or if
        the recorded bound has reached the goal.
        """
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
        """A copy with an empty record, and optionally another objective or start."""
        return attrs.evolve(
            self,
            objective=objective or self._objective,
            start=np.array(self.start if start is None else start),
            record=Incumbent(),
        )

    def subset(self, sites: Indices) -> Task:
        """The task restricted to these candidates, which must contain all the included ones."""
        domain = self.domain
        return attrs.evolve(
            self,
            objective=self.objective.subset(sites),
            constraints=self.constraints.subset(sites),
            domain=None if domain is None else Part.of(domain, sites),
            start=self.start[sites],
            record=Incumbent(),
        )


@attrs.frozen(eq=False)
class _TangentBound:
    """A tangent-plane bound: no feasible weights have a value below `bound`.

    Attributes:
        residual: How far the plane's minimum lies below the current value. It is 0 at the optimum.
        rounding: The allowance for rounding error that has been subtracted from `bound`.
        reduced: Each free candidate's reduced cost. Its absolute value is how much the bound rises
            if the candidate is forced in (where positive) or out (where negative).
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


def certify(evaluation: Evaluation, constraints: Constraints) -> _TangentBound:
    """Compute a lower bound by minimising the tangent plane over the feasible weights."""
    gradient = evaluation.gradient
    here = inner(gradient, evaluation.weights)
    if not math.isfinite(here):
        return _TangentBound(-math.inf, math.inf, 0.0, 0 * constraints.on_free(evaluation.weights))
    cheapest = constraints.cheapest(gradient)
    if cheapest.total == math.inf:
        return _TangentBound(math.inf, 0.0, 0.0, cheapest.reduced)
    rounding = evaluation.rounding(abs(here) + abs(cheapest.total))
    bound = evaluation.intercept() + cheapest.total - rounding
    bound = -math.inf if math.isnan(bound) else bound
    return _TangentBound(bound, here - cheapest.total, rounding, cheapest.reduced)
