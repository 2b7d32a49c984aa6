"""Solve a problem that is stated in arrays, and hold the result.

`solution_of` does the whole solve. `best_design` is the part after the set-up, for callers that
share one set-up among several solves.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.problem import ArrayProblem
from oedsur.model.routes import BoundKind
from oedsur.model.rules import ArrayRules
from oedsur.model.scenarios import ArrayScenarios, needs_own_bests
from oedsur.proofs.verdict import Verdict
from oedsur.solve.assessment import Assessment, ScenarioValue
from oedsur.solve.certificates import Arrays, Evidence, best_certificate
from oedsur.solve.ranking import Ranking, losses, rank
from oedsur.solve.recipes import close, find_design, follow, start, use_spare_time
from oedsur.solve.references import References, references
from oedsur.solve.resolution import check_resolved
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.state import SolveState, StageReport
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.strategies.task import Status
from oedsur.support import boundary, registry
from oedsur.support.arrays import Array, Indices, read_only
from oedsur.support.errors import InputError

log = logging.getLogger(__name__)

WITHOUT_PROBLEM = (
    "This design was loaded from a record, without its problem. Judge it on the problem with "
    "score(problem, design)."
)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Solution:
    """The result of a solve, as plain data. `oedsur.Design` documents each field.

    Further figures, such as `rms_sd` and `losses`, are computed from the `assessment` on first use.
    """

    indices: Indices = attrs.field(repr=lambda indices: f"<{len(indices)} sensors>")
    counts: Indices = attrs.field(repr=False)
    kinds: Sequence[str] | None = attrs.field(default=None, repr=False)
    together: Sequence[str] | None = attrs.field(default=None, repr=False)
    cost: float | None = attrs.field(default=None, repr=False)
    criterion: str
    value: float
    value_is_exact: bool = attrs.field(default=True, repr=False)
    baseline: float
    bound: float
    gap: float
    bound_method: str
    bound_kind: BoundKind = attrs.field(repr=str)
    method: str
    status: Status = attrs.field(repr=str)
    seconds: float = attrs.field(repr=False)
    alternatives: Mapping[str, float] = attrs.field(repr=False)
    bounds: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    stages: Sequence[StageReport] = attrs.field(default=(), repr=False)
    weights: Array | None = attrs.field(default=None, repr=False)
    solves: int = attrs.field(default=0, repr=False)
    scenarios: Sequence[ScenarioValue] = attrs.field(default=(), repr=False)
    _assessment: Assessment | None = attrs.field(default=None, repr=False)
    _evidence: Evidence | None = attrs.field(default=None, repr=False)

    @counts.default
    def _one_each(self) -> Indices:
        return np.ones(len(self.indices), dtype=np.intp)

    @property
    def n(self) -> int:
        """The number of sites; with `repeats`, of readings; with `together`, of whole sets."""
        if self.together is None:
            return int(self.counts.sum())
        return len({label or site for site, label in enumerate(self.together)})

    @property
    def is_loaded(self) -> bool:
        """For internal use: whether the design came from a record, and so lacks its problem."""
        return self._assessment is None

    @property
    def assessment(self) -> Assessment:
        """For internal use: the design on its problem, from which further figures are computed."""
        if self._assessment is None:
            raise InputError(WITHOUT_PROBLEM)
        return self._assessment

    @property
    @boundary.entry
    def rms_sd(self) -> float:
        """The uncertainty that the design leaves, in the targets' units, under any criterion.

            rms sd = √(mean over the targets of the posterior variance)

        If the targets have weights, the mean is weighted.
        """
        return self.assessment.rms_sd

    @property
    def baseline_rms_sd(self) -> float:
        """The `rms_sd` with no new site, only the prior and any existing stations."""
        return self.assessment.baseline_rms_sd

    @property
    def bound_rms_sd(self) -> float | None:
        """Under criterion A, the `rms_sd` that no design can get below; otherwise None."""
        return self.assessment.as_sd(self.bound) if self.assessment.is_trace else None

    @property
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For `Problem.from_samples`, the rms error found by cross-validation; otherwise None.

        `rms_sd` is the error that the learnt covariance predicts. This is the error actually made
        on samples that were left out of the learning.
        """
        found = self.assessment.held_out
        return None if found is None else found.error

    @cached_property
    @boundary.entry
    def ranking(self) -> Ranking:
        """The chosen sites, most useful first: the order to follow if the survey may be cut short.

        The result has four arrays, all in that order: `indices`, the sites' positions in the input;
        `ranks`, counted from 1; `gains`, how much each site lowers the value, given the sites
        before it; and `values`, the value once that site and those before it are measured.
        """
        return rank(self.assessment, self._ranked_first)

    @property
    def _ranked_first(self) -> Indices:
        """Sites that lead the ranking in this order, whatever they gain."""
        return self.indices[:0]

    @cached_property
    @boundary.entry
    def losses(self) -> Array:
        """For each site in `indices`, how much the value rises if that site alone fails.

        A loss is infinite if the targets cannot be determined without the site. The losses are
        exact whenever `value_is_exact`.
        """
        return read_only(losses(self.assessment))

    @cached_property
    @boundary.entry
    def references(self) -> References:
        """The values of two unoptimised designs under the same rules, for comparison with `value`.

        ``references.random`` is the median value of five random designs (of one, for very large
        designs). ``references.even`` is the value of an evenly spread design: the better of k-means
        and farthest-point infill. With over 2,000 sites only k-means is tried, and with over 50,000
        targets as well, only even steps along a Hilbert curve. Either value is None if no such
        design that keeps the rules was found.
        """
        return references(self.assessment)

    def _certified(self) -> tuple[Arrays, Verdict]:
        """The arrays of the certificate, and the checker's verdict on them.

        Raises:
            InputError: The design can have no certificate. The message says why.
        """
        evidence, found = self._evidence, self.assessment
        if evidence is not None and self.bound_method == "branch and bound":
            # The checker cannot check branch and bound. On a small problem that ran before the
            # tighter bounds, which it can check, so those are computed here.
            settings = Settings(criterion=found.settings.criterion, exact=False, search=None)
            setup = Setup.of(found.problem, settings, found.rules, found.constraints.most, math.inf)
            (state := start(setup, found.constraints)).offer(self.method, found.chosen)
            follow(find_design, state)
            evidence = max(evidence, Evidence.of(state) or evidence, key=lambda each: each.bound)
        return best_certificate(evidence, found, self.bound, self.bound_method)


def solution_of(
    problem: ArrayProblem,
    n: int | None,
    settings: Settings,
    rules: ArrayRules,
    clock: tuple[float, float] | None = None,
) -> Solution:
    """Find a design of n sites, with a bound on the value of all such designs.

    Solves that share one time limit give its beginning and its end as their `clock`.
    """
    began, deadline = clock or (time.monotonic(), settings.deadline())
    rules = rules.for_up_to(n)
    constraints = rules.feasible_set(problem, n)
    problem = with_own_bests(problem, n, settings, rules, deadline)
    setup = Setup.of(problem, settings, rules, constraints.most, deadline)
    return best_design(setup, constraints, began, is_last=True)


def with_own_bests(
    problem: ArrayProblem, n: int | None, settings: Settings, rules: ArrayRules, deadline: float
) -> ArrayProblem:
    """Attach each scenario's own best value to the problem, if its values are relative to those.

    This is needed for relative scenarios under D with no prior, whose baseline is infinite. Each
    scenario's best value comes from a quick design of n sites for that scenario alone, under the
    same rules. Any other problem is returned unchanged.
    """
    if not (isinstance(problem, ArrayScenarios) and needs_own_bests(problem, settings.criterion)):
        return problem
    for name, part in problem.problems.items():
        if not part.model.unbounded:
            raise InputError(
                f"The scenario {name!r} has a prior and another has none, so their values under D "
                "cannot be compared. Give all a prior, or none."
            )
    quick = Settings(criterion=settings.criterion, effort="quick")
    constraints = rules.feasible_set(problem, n)
    setups = (Setup.of(part, quick, rules, constraints.most, deadline) for part in problem.parts)
    bests = [best_design(each, constraints, time.monotonic()).value for each in setups]
    return attrs.evolve(problem, own_bests=bests)


def best_design(
    setup: Setup,
    constraints: Constraints,
    began: float,
    warm: Indices | None = None,
    *,
    is_last: bool = False,
) -> Solution:
    """Run the stages of a solve.

    Args:
        setup: The problem, settings and rules, prepared for solving.
        constraints: The designs that are allowed.
        began: The `time.monotonic()` from which the result's `seconds` are counted.
        warm: A known design to start from, which may be of another size.
        is_last: Whether no other solve shares the time limit after this one, so that the search may
            use up the time that is left.
    """
    state = start(setup, constraints, warm)
    if not constraints.all_linear:
        # The relaxation cannot detect that nonlinear rules are infeasible. So find some design
        # that keeps them first, and fail before the long work if there is none.
        _ = state.any_design
    if decomposition := getattr(setup.settings.rounding, "decomposition", None):
        checked_partition(decomposition, setup.offers.domain)
    follow(find_design, state)
    if is_last:
        follow(use_spare_time, state)
    with np.errstate(all="ignore"):
        close(state)
    gain = state.route.exact.baseline - state.value
    if len(state.best.sites) and gain <= 1e-10 * abs(state.value):
        log.warning(
            "These sensors gain next to nothing, so their places mean little. Check the target, "
            "the noise and the prior's length; under criterion E or G, try A."
        )
    return _as_solution(state, began)


def _as_solution(state: SolveState, began: float) -> Solution:
    setup, objective, bound = state.setup, state.route.exact, float(state.bound)
    best, *others = state.designs
    route = state.route.for_one_design(setup.direct("one design"), len(best.sites))
    weights = state.relaxed.weights if state.relaxed else None
    assessment = Assessment.of(setup, state.constraints, route, best.sites, float(best.value))
    check_resolved(setup.offers, assessment.picks)
    return Solution(
        indices=read_only(setup.problem.positions(assessment.sites)),
        counts=assessment.counts,
        kinds=assessment.picks.kinds,
        together=assessment.picks.together,
        cost=assessment.cost,
        criterion=registry.name_of(setup.settings.criterion),
        value=float(best.value),
        value_is_exact=assessment.value_is_exact,
        baseline=float(objective.baseline),
        bound=bound,
        gap=float(objective.measure.gap(best.value, bound)),
        bound_method=state.proof.name,
        bound_kind=state.proof.kind,
        method=best.method,
        status=state.status,
        seconds=time.monotonic() - began,
        alternatives={found.method: float(found.value) for found in others},
        bounds=state.bounds,
        stages=tuple(state.ledger),
        weights=None if weights is None else read_only(setup.offers.by_site(weights)),
        solves=setup.problem.solves,
        scenarios=assessment.scenario_values(),
        assessment=assessment,
        evidence=Evidence.of(state),
    )
