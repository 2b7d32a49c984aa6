"""Solve a problem in arrays, and what comes back.

`solution_of` is the whole of it. `best_design` is the part after the set-up, for callers that share
one set-up among several solves.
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
    """The sites, value, bound and ledger of a solve, as plain data. `oedsur.Design` documents each
    field. The further figures are worked out on first use, from the `assessment`."""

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
        """The number of sensors; with `repeats`, of readings; with `together`, of groups."""
        if self.together is None:
            return int(self.counts.sum())
        return len({label or site for site, label in enumerate(self.together)})

    @property
    def is_loaded(self) -> bool:
        """Whether it comes from a record, which does not hold the problem."""
        return self._assessment is None

    @property
    def assessment(self) -> Assessment:
        if self._assessment is None:
            raise InputError(WITHOUT_PROBLEM)
        return self._assessment

    @property
    @boundary.entry
    def rms_sd(self) -> float:
        """The root mean square of the targets' sd with this design, in their own units."""
        return self.assessment.rms_sd

    @property
    def baseline_rms_sd(self) -> float:
        """The root mean square of the targets' sd with no new sensor."""
        return self.assessment.baseline_rms_sd

    @property
    def bound_rms_sd(self) -> float | None:
        """For criterion A, the `rms_sd` that no design gets below; else None."""
        return self.assessment.as_sd(self.bound) if self.assessment.is_trace else None

    @property
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For a problem from samples, the rms error that cross-validation finds, where `rms_sd` is
        what the model promises; else None."""
        found = self.assessment.held_out
        return None if found is None else found.error

    @cached_property
    @boundary.entry
    def ranking(self) -> Ranking:
        """The sensors in the order in which to place them, each with what it adds."""
        return rank(self.assessment)

    @cached_property
    @boundary.entry
    def losses(self) -> Array:
        """For each of `indices`, how far the value rises if that sensor fails: infinite if the
        target is then undetermined. They are exact wherever the value is."""
        return read_only(losses(self.assessment))

    @cached_property
    @boundary.entry
    def references(self) -> References:
        """What a random and an evenly spread design would give."""
        return references(self.assessment)

    def _certified(self) -> tuple[Arrays, Verdict]:
        """The arrays of its certificate, and what they prove; or an `InputError` that says why it
        has none."""
        evidence, found = self._evidence, self.assessment
        if evidence is not None and self.bound_method == "branch and bound":
            # Branching has no check, and on a small problem it comes before the tighter bounds.
            settings = Settings(criterion=found.settings.criterion, exact=False, search=None)
            setup = Setup.of(found.problem, settings, found.rules, found.constraints.most, math.inf)
            (state := start(setup, found.constraints)).offer(self.method, found.chosen)
            follow(find_design, state)
            evidence = max(evidence, Evidence.of(state) or evidence, key=lambda each: each.bound)
        return best_certificate(evidence, found, self.bound, self.bound_method)


def solution_of(
    problem: ArrayProblem, n: int | None, settings: Settings, rules: ArrayRules
) -> Solution:
    """The best design of n sensors that is found, with a bound on all others."""
    began, deadline, rules = time.monotonic(), settings.deadline(), rules.for_up_to(n)
    constraints = rules.feasible_set(problem, n)
    problem = with_own_bests(problem, n, settings, rules, deadline)
    setup = Setup.of(problem, settings, rules, constraints.most, deadline)
    return best_design(setup, constraints, began, is_last=True)


def with_own_bests(
    problem: ArrayProblem, n: int | None, settings: Settings, rules: ArrayRules, deadline: float
) -> ArrayProblem:
    """The problem, with each scenario's own best value where its values are relative to that.

    That is so for relative scenarios under D with no prior, whose baseline is infinite. Each gets a
    quick design of n sensors for itself, under the same rules. Any other problem is left as it is.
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
    """Run the stages of a design. `began` is the `time.monotonic()` from which its seconds count,
    and `warm` a known design to start from, maybe of another size. If it `is_last` under its
    time limit, it may use all of that."""
    state = start(setup, constraints, warm)
    if not constraints.all_linear:
        # Weights cannot show that such rules are impossible, and it is better to know now.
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
