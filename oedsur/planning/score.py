"""Judge any design."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import Any, Unpack

import attrs
import numpy as np

from oedsur import boundary, registry
from oedsur.arrays import Indices
from oedsur.criteria.base import CriterionLike
from oedsur.errors import InputError
from oedsur.hints import Sites
from oedsur.planning.context import Context
from oedsur.planning.design import best_design
from oedsur.planning.result import Design
from oedsur.planning.settings import Options, Settings, deadline_after
from oedsur.planning.setup import Setup
from oedsur.problem import Constraints, Problem
from oedsur.problem.problem import as_problem
from oedsur.routes import Route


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
        """The number of sensors."""
        return len(self.indices)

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
    def broken_rule(self) -> str | None:
        """The first of the given rules that the design breaks, in words, or None."""
        return self._rules.broken(self._context.sites)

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
        return best_design(setup, self._rules, time.monotonic(), context.sites)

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
    indices: Sites | Design,
    criterion: CriterionLike = "A",
    *,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Score:
    """Judge a design, given by positions, names or a mask. The other arguments are those of
    `design`, and serve only the bound."""
    settings = Settings.of(criterion, **options)
    deadline_after(time_limit)  # A wrong one fails now, and not when the bound is first read.
    given: Any = indices
    sites = np.sort(as_problem(problem).sites(getattr(given, "indices", given), "indices"))
    twice = sites[1:][sites[1:] == sites[:-1]]
    if twice.size:
        raise InputError(
            f"The design holds {problem.label(twice[0])} twice. To measure a place "
            "twice, list it twice among the candidates."
        )
    setup = Setup.of(problem, settings, len(sites), math.inf)
    with np.errstate(all="ignore"):
        objective = setup.objective
        exactly = objective.affordable(len(sites), settings.effort)
        route = (
            Route.direct("direct", "one design", objective, settings.effort)
            if exactly
            else setup.route
        )
        value = float(route.value(sites))
    context = Context(problem, settings, Constraints.plain(problem.size, len(sites)), route, sites)
    name = registry.name_of(settings.criterion)
    return Score(
        problem.positions(sites), name, value, float(objective.baseline), context, time_limit
    )
