"""Judge any design."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur import boundary, registry
from oedsur.arrays import Indices, as_positive
from oedsur.criteria.base import CriterionLike
from oedsur.errors import InputError
from oedsur.hints import Sites
from oedsur.planning.context import Context, ScenarioValue
from oedsur.planning.design import best_design
from oedsur.planning.result import Design
from oedsur.planning.scenario_context import context_for
from oedsur.planning.settings import Options, Settings, deadline_after
from oedsur.planning.setup import Setup
from oedsur.problem import Constraints, Problem
from oedsur.problem.offers import Picks
from oedsur.problem.problem import as_problem
from oedsur.problem.resolution import check_resolved

_MOST_READINGS = 1_000_000


@attrs.frozen(eq=False, slots=False)
class Score:
    """The value of a given design. `best`, `bound` and `gap` cost a solve, on first use.

    Attributes:
        indices: The sensors' positions in the input, ascending.
        criterion: The criterion's name.
        value: The criterion of the design; infinite if it is singular.
        baseline: The value with no new sensor.
    """

    indices: Indices = attrs.field(repr=lambda indices: f"<{len(indices)} sensors>")
    criterion: str
    value: float
    baseline: float
    _context: Context = attrs.field(repr=False)
    _time_limit: float | None = attrs.field(default=None, repr=False)

    @property
    def n(self) -> int:
        """The number of sensors; with `repeats`, of readings."""
        return len(self._context.chosen)

    @property
    def value_is_exact(self) -> bool:
        """False where the design is too large to judge exactly, and the value errs high."""
        return self._context.value_is_exact

    @property
    def counts(self) -> Indices:
        """The readings at each of `indices`."""
        return self._context.counts

    @property
    @boundary.entry
    def rms_sd(self) -> float:
        """The root mean square of the targets' sd with this design, in their own units."""
        context = self._context
        return context.as_sd(self.value if context.is_trace else context.variance_after)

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
        return self._rules.broken(self._context.chosen)

    @cached_property
    def _rules(self) -> Constraints:
        return self._context.settings.rules.feasible_set(self._context.problem, self.n)

    @cached_property
    @boundary.entry
    def best(self) -> Design:
        """The best design that is found with as many sensors, under the given rules."""
        context = self._context
        setup = Setup.of(
            context.problem, context.settings, self.n, deadline_after(self._time_limit)
        )
        return best_design(setup, self._rules, time.monotonic(), context.chosen)

    @property
    def bound(self) -> float:
        """No feasible design with as many sensors has a smaller value."""
        return self.best.bound

    @property
    def gap(self) -> float:
        """The most that this design can be missing, as a share of the best possible gain."""
        return self._context.route.exact.gap(self.value, self.bound)


def sites_and_counts(
    problem: Problem, given: Sites | Design | Score, counts: ArrayLike | None
) -> tuple[Indices, Indices]:
    """The candidates of a list or a result, and the readings at each."""
    if isinstance(given, Design | Score) and counts is None:
        counts = given.counts
    listed: Any = given
    sites = problem.sites(getattr(listed, "indices", listed), "indices")
    stated = as_positive(1 if counts is None else counts, "counts", len(sites))
    if (stated != stated.round()).any() or stated.max(initial=0) > _MOST_READINGS:
        raise InputError(f"counts must be whole numbers, from 1 to {_MOST_READINGS:,}.")
    return sites, stated.astype(np.intp)


@boundary.entry
def score(
    problem: Problem,
    indices: Sites | Design,
    criterion: CriterionLike = "A",
    *,
    counts: ArrayLike | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Score:
    """Judge a design, given by positions, names or a mask. `counts` are the readings at each; with
    `repeats`, a site may be listed several times instead. The other arguments are those of
    `design`, and serve only the bound."""
    settings = Settings.of(criterion, **options)
    deadline_after(time_limit)  # A wrong one fails now, and not when the bound is first read.
    listed, stated = sites_and_counts(as_problem(problem), indices, counts)
    if options.get("repeats") is None:
        rules = attrs.evolve(settings.rules, repeats=int(stated.max(initial=1)))
        settings = attrs.evolve(settings, rules=rules)
    sites, each = np.unique(listed, return_inverse=True)
    totals, most = np.bincount(each, stated).astype(np.intp), settings.rules.repeats
    for at in np.flatnonzero(totals > most):
        times = "twice" if totals[at] == 2 else f"{totals[at]} times"
        raise InputError(
            f"The design holds {problem.label(sites[at])} {times}. To allow that many readings at "
            f"a site, give repeats={totals.max()}."
        )
    check_resolved(problem, sites, totals)
    n = int(totals.sum())
    settings = attrs.evolve(settings, rules=attrs.evolve(settings.rules, repeats=min(most, n or 1)))
    setup = Setup.of(problem, settings, n, math.inf)
    chosen = setup.offers.offers_of(Picks(sites, totals))
    with np.errstate(all="ignore"):
        objective = setup.objective
        exactly = objective.affordable(n, settings.effort)
        route = setup.direct("one design") if exactly else setup.route
        value = float(route.value(chosen))
    plain = Constraints.plain(setup.offers.size, n)
    context = context_for(setup.offers, settings, plain, route, chosen)
    name = registry.name_of(settings.criterion)
    return Score(
        problem.positions(sites), name, value, float(objective.baseline), context, time_limit
    )
