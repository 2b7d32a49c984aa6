"""Evaluate a given design, and compare it with the best of its size."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.design import Design
from oedsur.api.options import settings_and_rules
from oedsur.api.problem import Problem, as_problem
from oedsur.model.constraints import Constraints
from oedsur.model.constraints.feasible_set import Count
from oedsur.model.constraints.one_each import OneEach
from oedsur.model.constraints.spacing import SpacedBundles, Spacing
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.domains.base import DomainLike
from oedsur.model.offers import Offers
from oedsur.model.problem import ArrayProblem
from oedsur.model.rules import ArrayRules
from oedsur.model.scenarios import ArrayScenarios, needs_own_bests
from oedsur.numerics.bundles import Bundles
from oedsur.solve.assessment import Assessment, ScenarioValue, assess
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.solution import best_design, with_own_bests
from oedsur.support import boundary, registry
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option, spelt_by, takes_options
from oedsur.support.scalars import as_list
from oedsur.survey import partners
from oedsur.survey.hints import Sites
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.rules import Rules, kinds_named

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False)
class Score:
    """The result of `score`: the value of a given design, and how far it may be from the best.

    `value` and `rms_sd` need no optimisation. The first use of `best`, `bound` or `gap` runs a
    solve, which takes about as long as `design`. The attributes `assessment`, `given` and `rules`
    are for internal use.

    Attributes:
        indices: The positions of the design's sites in the input, in ascending order. A site that
            lies off the candidates is listed as the candidate with its id, or else as the nearest
            candidate.
        criterion: The name of the criterion, such as "A".
        value: The criterion for this design; smaller is better. It is infinite if the design leaves
            the targets undetermined, which can happen when some unknowns have no prior.
        baseline: The value with no new site, only the prior and any existing stations.

    Examples:
        Three sites bunched at one end of a transect achieve only part of the possible gain:

        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> bunched = od.score(problem, [0, 1, 2])
        >>> round(bunched.value, 2), round(bunched.bound, 2), round(bunched.baseline, 2)
        (4.7, 2.3, 9.0)
        >>> round(bunched.gap, 2), bunched.best.indices.tolist()
        (0.36, [1, 4, 7])
    """

    indices: Indices = attrs.field(repr=lambda indices: f"<{len(indices)} sensors>")
    criterion: str
    value: float
    baseline: float
    assessment: Assessment = attrs.field(repr=False)
    given: Given = attrs.field(repr=False)
    rules: Rules = attrs.field(repr=False)
    _settings: Settings = attrs.field(repr=False)
    _problem: ArrayProblem = attrs.field(repr=False)
    _in_arrays: ArrayRules = attrs.field(repr=False)

    @cached_property
    def _offers(self) -> Offers:
        return self._in_arrays.offers(self._problem)

    @cached_property
    def _chosen(self) -> Indices:
        return self._offers.offers_of(self.given.picks)

    @property
    def n(self) -> int:
        """The number of sites; with `repeats`, of readings; with `together`, of whole sets."""
        return len(self.assessment.chosen if self._offers.bundles is None else self._chosen)

    @property
    def value_is_exact(self) -> bool:
        """False if `value` is approximate, for the reasons given under `Design`."""
        return self.assessment.value_is_exact

    @property
    def counts(self) -> Indices:
        """The number of readings at each site in `indices`."""
        return self.assessment.counts

    @property
    def kinds(self) -> Sequence[str] | None:
        """With `sensor_kinds`, the name of the kind at each site in `indices`; otherwise None."""
        return self.assessment.picks.kinds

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
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For `Problem.from_samples`, the rms error found by cross-validation; otherwise None."""
        found = self.assessment.held_out
        return None if found is None else found.error

    @cached_property
    @boundary.entry
    def scenarios(self) -> Sequence[ScenarioValue]:
        """For `Scenarios`, the `name`, `weight`, `baseline` and `value` of each scenario."""
        with np.errstate(all="ignore"):
            return self.assessment.scenario_values()

    @property
    def broken_rule(self) -> str | None:
        """The first of the given rules that the design breaks, in words; None if it keeps all."""
        if (moved := self.given.moved) is None:
            return (
                self._offers.fault(self.given.picks)
                or self.rules.distance_broken(self.given.problem, np.unique(self.given.sites))
                or self._constraints.broken(self._chosen)
            )
        return next(filter(None, self._faults_at(moved)), None)

    def _faults_at(self, moved: Moved) -> Iterator[str | None]:
        """Check the rules for sites that lie off the candidates.

        Exclusion and spacing are checked at each site's actual coordinates. All other rules are
        checked on the candidate that the site stands for.
        """
        rules, problem, bundles = self._constraints, self.given.problem, self._offers.bundles
        if problem.runs and isinstance(plot := self.rules.groups, str):
            hard = as_list(self.rules.hard_to_change)
            yield problem.runs.fault_of(moved.table, moved.like, plot, hard)
        yield self._offers.fault(self.given.picks)
        yield self.rules.distance_broken(problem, moved)
        for site in moved.like[~self.rules.allowed_at(problem, moved)]:
            yield f"its site at or near {problem.label(site)} lies where no site is allowed"
        anywhere = attrs.evolve(rules, n=None, allowed=np.ones(rules.size, dtype=bool))
        yield Count(anywhere).violation(np.unique(self._chosen))
        placed = Spacing, SpacedBundles, OneEach
        yield from (r.violation(self._chosen) for r in rules.rules if not isinstance(r, placed))
        if (spacing := self._in_arrays.spacing(moved.measured_in(problem.sensors))) is not None:
            groups = Bundles.of(moved.points if bundles is None else bundles.owner[moved.like])
            yield spacing.bundled(groups).violation(np.arange(len(groups)))

    @cached_property
    def _for_rivals(self) -> ArrayRules:
        """The rules for the designs that this one is compared with.

        If there are kinds of sensor but no budget, their budget is what this design costs.
        """
        rules = self._in_arrays
        if rules.kinds is None or rules.budget is not None:
            return rules
        rich = attrs.evolve(rules, budget=sys.float_info.max / 2)
        cost = rich.feasible_set(self._problem, None).cost
        assert cost is not None
        return attrs.evolve(rules, budget=float(cost[self._chosen].sum()))

    @cached_property
    def _constraints(self) -> Constraints:
        counted = self._offers.are_alike or self._for_rivals.budget is None
        with spelt_by(lambda name, value: "the plan's size" if name == "n" else None):
            return self._for_rivals.feasible_set(self._problem, self.n if counted else None)

    @cached_property
    @boundary.entry
    def best(self) -> Design:
        """The best `Design` found among the candidates that has the same size and keeps the rules.

        With `together` or `sensor_kinds`, a budget replaces the limit on the size. With
        `sensor_kinds` and no budget, the budget is what the scored design costs.
        """
        settings, constraints = self._settings, self._constraints
        setup = Setup.of(
            self._problem, settings, self._for_rivals, constraints.most, settings.deadline()
        )
        found = best_design(setup, constraints, time.monotonic(), np.unique(self._chosen))
        return Design.of(found, self.given.problem, self.rules)

    @property
    def bound(self) -> float:
        """The bound of `best`: no design of this size that keeps the rules has a smaller value."""
        return self.best.bound

    @property
    def gap(self) -> float:
        """The largest share of the best possible gain that this design may be missing.

            gap = (value − bound) / (baseline − bound)

        `Design` gives the formula for an infinite baseline.
        """
        return self.assessment.gap(self.bound)


@takes_options(Settings, Rules)
@boundary.entry
def score(
    problem: Problem,
    indices: Sites | Design | DomainLike,
    criterion: CriterionLike = "A",
    *,
    counts: ArrayLike | None = None,
    kinds: Sequence[str] | None = None,
    **options: Any,
) -> Score:
    """Compute the uncertainty that a given design would leave. No readings are needed.

    Use it to evaluate a regular grid, a plan that changed in the field, or a plan under another
    prior. A warning says if a first survey has too few close pairs. The designs that it is compared
    with need have none.

    Args:
        problem: The candidates, what each would measure, and the targets.
        indices: The design. Give candidates by position, by id or as a boolean mask; or a `Design`;
            or coordinates, as a table or an array with one row per site. For a field or a kernel,
            the coordinates need not be those of candidates. For a formula, give a table of any
            settings, with one row per run.
        criterion: What to compute as the value, as in `design`.
        counts: The number of readings at each site; 1 by default. With `repeats`, you may instead
            list a site once for each reading.
        kinds: For each site, the name of one of the `sensor_kinds`.
        **options: The rules and all other keywords of `design`, which ``help(od.design)``
            describes. They apply to the designs that this one is compared with, in `Score.best`,
            `Score.bound` and `Score.gap`. A design that breaks a rule is still scored, and
            `Score.broken_rule` says so.

    Returns:
        A `Score`.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> round(od.score(problem, [0, 4, 8]).rms_sd, 3)
        0.534

        Sites may lie between the candidates:

        >>> round(od.score(problem, [(60, 0), (200, 0), (340, 0)]).rms_sd, 3)
        0.526

        Check a design against a rule:

        >>> od.score(problem, [0, 4, 8], min_spacing=250).broken_rule is None
        False
    """
    settings, rules = settings_and_rules(criterion=criterion, **options)
    given = Given.of(as_problem(problem), indices, counts, kinds)
    rules = _rules_for(given, rules, options.get("repeats"))
    whole, in_arrays = problem.arrays, rules.in_arrays(problem)
    if in_arrays.kinds is not None:
        named = kinds_named(given.kinds, in_arrays.kinds)
        given = attrs.evolve(given, kinds=[kind.name for kind in named])
    own, own_rules = given.own_problem.arrays, in_arrays
    if given.moved is not None:
        anywhere = ArrayRules.none(own.size)
        own_rules = attrs.evolve(anywhere, repeats=in_arrays.repeats, kinds=in_arrays.kinds)
    if needs_own_bests(whole, settings.criterion):
        count = len(in_arrays.offers(whole).offers_of(given.picks))
        n = count if rules.budget is None else None
        whole = with_own_bests(whole, n, settings, in_arrays, math.inf)
        assert isinstance(own, ArrayScenarios) and isinstance(whole, ArrayScenarios)
        own = attrs.evolve(own, own_bests=whole.own_bests)
    found = assess(own, settings, own_rules, given.own_picks)
    if partners.wants_pairs(problem, rules.partners):
        assert own.sensor_points is not None
        if few := partners.too_few(problem, own.sensor_points[found.sites], rules.partners):
            log.warning("%s", few)
    return Score(
        problem.positions(given.picks.sites),
        registry.name_of(settings.criterion),
        found.value,
        found.baseline,
        found,
        given,
        rules,
        settings,
        whole,
        in_arrays,
    )


def _rules_for(given: Given, rules: Rules, repeats: int | None) -> Rules:
    """The rules, with the repeats and the kinds of sensor that the design needs."""
    picks = given.own_picks
    # In an experiment's table, a row that is listed twice is a replicate, and no mistake.
    counts = np.bincount(given.sites, given.counts) if given.problem.runs else given.counts
    most = int(counts.max(initial=1)) if repeats is None else rules.repeats
    for at in np.flatnonzero(picks.counts > most):
        times = "twice" if picks.counts[at] == 2 else f"{picks.counts[at]} times"
        raise InputError(
            f"The design holds {given.own_problem.label(picks.sites[at])} {times}. To allow that "
            f"many readings at a site, give {option('repeats', int(picks.counts.max()))}."
        )
    kinds = given.sensor_kinds if rules.sensor_kinds is None else rules.sensor_kinds
    if kinds is None and given.kinds is not None:
        raise InputError(
            f"The design has kinds of sensor. Say what each is, with {option('sensor_kinds', ...)}."
        )
    return attrs.evolve(rules, repeats=min(most, int(picks.counts.sum()) or 1), sensor_kinds=kinds)
