"""Judge any design."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Unpack

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.design import best_design, with_own_bests
from oedsur.api.given import Given
from oedsur.api.problem import Problem, as_problem
from oedsur.api.result import Design
from oedsur.api.rules import Rules
from oedsur.model.constraints import Constraints
from oedsur.model.constraints.count import Count
from oedsur.model.constraints.one_each import OneEach
from oedsur.model.constraints.spacing import SpacedBundles, Spacing
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.criteria.of_problem import needs_own_bests
from oedsur.model.domains.base import DomainLike
from oedsur.model.offers import Offers
from oedsur.numerics.bundles import Bundles
from oedsur.solve.figures.context import Context, ScenarioValue
from oedsur.solve.figures.scenario_context import context_for
from oedsur.solve.resolution import check_resolved
from oedsur.solve.settings import Options, Settings, deadline_after
from oedsur.solve.setup import Setup
from oedsur.support import boundary, registry
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.survey.hints import Sites
from oedsur.survey.sites import costs
from oedsur.survey.sites.moved import Moved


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
    _context: Context = attrs.field(repr=False)
    _given: Given = attrs.field(repr=False)
    _settings: Settings = attrs.field(repr=False)
    _time_limit: float | None = attrs.field(default=None, repr=False)

    @cached_property
    def _offers(self) -> Offers:
        return self._settings.rules.offers(self._given.problem)

    @cached_property
    def _chosen(self) -> Indices:
        return self._offers.offers_of(self._given.picks)

    @property
    def n(self) -> int:
        """The number of sensors; with `repeats`, of readings; with `together`, of groups."""
        return len(self._context.chosen if self._offers.bundles is None else self._chosen)

    @property
    def value_is_exact(self) -> bool:
        """False where the design is too large to judge exactly, and the value errs high."""
        return self._context.value_is_exact

    @property
    def counts(self) -> Indices:
        """The readings at each of `indices`."""
        return self._context.counts

    @property
    def kinds(self) -> Sequence[str] | None:
        """With `sensor_kinds`, the kind at each of `indices`; else None."""
        return self._context.picks.kinds

    @property
    @boundary.entry
    def rms_sd(self) -> float:
        """The root mean square of the targets' sd with this design, in their own units."""
        return self._context.rms_sd(self.value)

    @property
    def baseline_rms_sd(self) -> float:
        """The same with no new sensor."""
        return self._context.as_sd(self._context.variance_before)

    @property
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For a problem from samples, the rms error that cross-validation finds; else None."""
        found = self._context.held_out
        return None if found is None else found.error

    @cached_property
    @boundary.entry
    def scenarios(self) -> Sequence[ScenarioValue]:
        """For `Scenarios`, each one's `name`, `weight`, `baseline` and `value`."""
        with np.errstate(all="ignore"):
            return self._context.scenario_values()

    @property
    def broken_rule(self) -> str | None:
        """The first of the given rules that the design breaks, in words, or None."""
        if fault := self._offers.fault(self._given.picks):
            return fault
        if (moved := self._given.moved) is None:
            return self._rules.broken(self._chosen)
        return next(filter(None, self._faults_at(moved)), None)

    def _faults_at(self, moved: Moved) -> Iterator[str | None]:
        """Exclusion and spacing rest on a sensor's very place, and all else on its candidate."""
        rules, problem, bundles = self._rules, self._given.problem, self._offers.bundles
        allowed = self._settings.rules.allowed_at(problem, self._given.own_problem, moved.like)
        for site in moved.like[~allowed]:
            yield f"its site at or near {problem.label(site)} lies where no sensor may"
        anywhere = attrs.evolve(rules, n=None, allowed=np.ones(rules.size, dtype=bool))
        yield Count(anywhere).violation(np.unique(self._chosen))
        placed = Spacing, SpacedBundles, OneEach
        yield from (r.violation(self._chosen) for r in rules.rules if not isinstance(r, placed))
        if (spacing := self._settings.rules.spacing(self._given.own_problem)) is not None:
            groups = Bundles.of(moved.points if bundles is None else bundles.owner[moved.like])
            yield spacing.bundled(groups).violation(np.arange(len(groups)))

    @cached_property
    def _asked(self) -> Settings:
        """Kinds of sensor with no budget are held against others for the same money."""
        rules = self._settings.rules
        if rules.sensor_kinds is None or rules.budget is not None:
            return self._settings
        rich = attrs.evolve(rules, budget=sys.float_info.max / 2)
        cost = rich.feasible_set(self._given.problem, None).cost
        assert cost is not None
        rules = attrs.evolve(rules, budget=float(cost[self._chosen].sum()))
        return attrs.evolve(self._settings, rules=rules)

    @cached_property
    def _rules(self) -> Constraints:
        rules = self._asked.rules
        counted = self._offers.are_alike or rules.budget is None
        return rules.feasible_set(self._given.problem, self.n if counted else None)

    @cached_property
    @boundary.entry
    def best(self) -> Design:
        """The best design on the candidates that is found with as many sensors, under the given
        rules. With `together` or `sensor_kinds`, a budget takes the place of that count."""
        deadline = deadline_after(self._time_limit)
        setup = Setup.of(self._given.problem, self._asked, self._rules.most, deadline)
        return best_design(setup, self._rules, time.monotonic(), np.unique(self._chosen))

    @property
    def bound(self) -> float:
        """No feasible design with as many sensors has a smaller value."""
        return self.best.bound

    @property
    def gap(self) -> float:
        """The most that this design can be missing, as a share of the best possible gain."""
        return self._context.route.exact.gap(self.value, self.bound)


@boundary.entry
def score(
    problem: Problem,
    indices: Sites | Design | DomainLike,
    criterion: CriterionLike = "A",
    *,
    counts: ArrayLike | None = None,
    kinds: Sequence[str] | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Score:
    """Judge a design, given by positions, names or a mask; or by places, in a table or one a row,
    which for a field or a kernel may lie off the candidates.

    `counts` are the readings at each; with `repeats`, a site may be listed several times instead.
    `kinds` names the one of the `sensor_kinds` at each. The other arguments are those of `design`,
    and serve only the bound.
    """
    settings = Settings.of(criterion, **options)
    deadline_after(time_limit)  # A wrong one fails now, and not when the bound is first read.
    given = Given.of(as_problem(problem), indices, counts, kinds)
    settings = attrs.evolve(settings, rules=_for(given, settings.rules, options.get("repeats")))
    if needs_own_bests(problem, settings.criterion):
        count = len(settings.rules.offers(problem).offers_of(given.picks))
        sensors = count if settings.rules.budget is None else None
        given = attrs.evolve(given, problem=with_own_bests(problem, settings, sensors, math.inf))
    rules = attrs.evolve(settings.rules, together=None)
    if given.moved is not None:
        rules = Rules(repeats=rules.repeats, sensor_kinds=rules.sensor_kinds)
    elif rules.cost is not None:
        cost = costs.of_sites(rules.cost, given.problem, settings.rules.together)
        rules = attrs.evolve(rules, cost=cost)
    picks, own = given.own_picks, attrs.evolve(settings, rules=rules)
    setup = Setup.of(given.own_problem, own, n := int(picks.counts.sum()), math.inf)
    chosen = setup.offers.offers_of(picks)
    check_resolved(setup.offers, picks)
    with np.errstate(all="ignore"):
        objective = setup.objective
        exactly = objective.affordable(n, settings.effort)
        route = setup.direct("one design") if exactly else setup.route
        value = float(route.value(chosen))
    context = context_for(setup.offers, own, Constraints.plain(setup.offers.size, n), route, chosen)
    indices = problem.positions(picks.sites if given.moved is None else given.moved.like)
    name, baseline = registry.name_of(settings.criterion), float(objective.baseline)
    return Score(indices, name, value, baseline, context, given, settings, time_limit)


def _for(given: Given, rules: Rules, repeats: int | None) -> Rules:
    """The rules, with the repeats and the kinds of sensor that the design needs."""
    picks = given.own_picks
    most = int(given.counts.max(initial=1)) if repeats is None else rules.repeats
    for at in np.flatnonzero(picks.counts > most):
        times = "twice" if picks.counts[at] == 2 else f"{picks.counts[at]} times"
        raise InputError(
            f"The design holds {given.own_problem.label(picks.sites[at])} {times}. To allow that "
            f"many readings at a site, give repeats={picks.counts.max()}."
        )
    kinds = given.sensor_kinds if rules.sensor_kinds is None else rules.sensor_kinds
    if kinds is None and given.kinds is not None:
        raise InputError(
            "The design has kinds of sensor. Say what each is, with sensor_kinds= (--sensor)."
        )
    return attrs.evolve(rules, repeats=min(most, int(picks.counts.sum()) or 1), sensor_kinds=kinds)
