"""Judge any design."""

from __future__ import annotations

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
from oedsur.survey.hints import Sites
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.rules import Rules, kinds_named


@attrs.frozen(eq=False, slots=False)
class Score:
    """The value of a given design. `best`, `bound` and `gap` cost a solve, on first use.

    Attributes:
        indices: The sensors' positions in the input, ascending. For a place off the candidates, the
            one that it stands for.
        criterion: The criterion's name.
        value: The criterion of the design; infinite if it is singular.
        baseline: The value with no new sensor.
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
        """The number of sensors; with `repeats`, of readings; with `together`, of groups."""
        return len(self.assessment.chosen if self._offers.bundles is None else self._chosen)

    @property
    def value_is_exact(self) -> bool:
        """False where the design is too large to judge exactly, and the value errs high."""
        return self.assessment.value_is_exact

    @property
    def counts(self) -> Indices:
        """The readings at each of `indices`."""
        return self.assessment.counts

    @property
    def kinds(self) -> Sequence[str] | None:
        """With `sensor_kinds`, the kind at each of `indices`; else None."""
        return self.assessment.picks.kinds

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
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For a problem from samples, the rms error that cross-validation finds; else None."""
        found = self.assessment.held_out
        return None if found is None else found.error

    @cached_property
    @boundary.entry
    def scenarios(self) -> Sequence[ScenarioValue]:
        """For `Scenarios`, each one's `name`, `weight`, `baseline` and `value`."""
        with np.errstate(all="ignore"):
            return self.assessment.scenario_values()

    @property
    def broken_rule(self) -> str | None:
        """The first of the given rules that the design breaks, in words, or None."""
        if fault := self._offers.fault(self.given.picks):
            return fault
        if (moved := self.given.moved) is None:
            return self._constraints.broken(self._chosen)
        return next(filter(None, self._faults_at(moved)), None)

    def _faults_at(self, moved: Moved) -> Iterator[str | None]:
        """Exclusion and spacing rest on a sensor's very place, and all else on its candidate."""
        rules, problem, bundles = self._constraints, self.given.problem, self._offers.bundles
        for site in moved.like[~self.rules.allowed_at(problem, moved)]:
            yield f"its site at or near {problem.label(site)} lies where no sensor may"
        anywhere = attrs.evolve(rules, n=None, allowed=np.ones(rules.size, dtype=bool))
        yield Count(anywhere).violation(np.unique(self._chosen))
        placed = Spacing, SpacedBundles, OneEach
        yield from (r.violation(self._chosen) for r in rules.rules if not isinstance(r, placed))
        if (spacing := self._in_arrays.spacing(moved.points)) is not None:
            groups = Bundles.of(moved.points if bundles is None else bundles.owner[moved.like])
            yield spacing.bundled(groups).violation(np.arange(len(groups)))

    @cached_property
    def _for_rivals(self) -> ArrayRules:
        """Kinds of sensor with no budget are held against others for the same money."""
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
        """The best design on the candidates that is found with as many sensors, under the given
        rules. With `together` or `sensor_kinds`, a budget takes the place of that count."""
        settings, constraints = self._settings, self._constraints
        setup = Setup.of(
            self._problem, settings, self._for_rivals, constraints.most, settings.deadline()
        )
        found = best_design(setup, constraints, time.monotonic(), np.unique(self._chosen))
        return Design.of(found, self.given.problem, self.rules)

    @property
    def bound(self) -> float:
        """No feasible design with as many sensors has a smaller value."""
        return self.best.bound

    @property
    def gap(self) -> float:
        """The most that this design can be missing, as a share of the best possible gain."""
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
    """Judge any design. The further keywords are those of `design`, and serve only the bound.

    Args:
        problem: The candidates, and what is to be learnt.
        indices: The design: positions, names or a mask; or places, in a table or one a row, which
            for a field or a kernel may lie off the candidates.
        criterion: As for `design`.
        counts: The readings at each site. With `repeats`, a site may be listed several times
            instead.
        kinds: The name of one of the `sensor_kinds` for each site.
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
    most = int(given.counts.max(initial=1)) if repeats is None else rules.repeats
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
