"""Value and bound against the number of sensors."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Unpack

import attrs
import numpy as np

from oedsur.api.design import best_design, with_own_bests
from oedsur.api.problem import Problem, as_problem
from oedsur.api.result import Design, context_of
from oedsur.api.rules import Rules
from oedsur.model.criteria import AOptimal
from oedsur.model.criteria.base import CriterionLike
from oedsur.solve.settings import Options, Settings, deadline_after
from oedsur.solve.setup import Setup
from oedsur.strategies.task import Status
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InfeasibleError, InputError, UndeterminedError
from oedsur.support.scalars import as_count, as_number
from oedsur.survey.geography.quadrature import points_a_side
from oedsur.survey.hints import DataFrame

log = logging.getLogger(__name__)

_POINTS = 8


@attrs.frozen(eq=False)
class Curve:
    """Designs for several numbers of sensors, ascending.

    Attributes:
        enough: With `until_sd`, the design with the fewest sensors that was found to reach it.
        at_least: With `until_sd`, no design with fewer sensors than this reaches it.
    """

    designs: Sequence[Design] = attrs.field(repr=lambda designs: f"<{len(designs)} designs>")
    enough: Design | None = None
    at_least: int | None = None

    @property
    def n(self) -> Indices:
        """The numbers of sensors."""
        return np.array([design.n for design in self.designs])

    @property
    def values(self) -> Array:
        """Each design's value."""
        return np.array([design.value for design in self.designs])

    @property
    def bounds(self) -> Array:
        """Each design's bound."""
        return np.array([design.bound for design in self.designs])

    def to_frame(self) -> DataFrame:
        """A DataFrame with one row a design."""
        import pandas as pd

        fields = ("n", "value", "bound", "gap", "rms_sd", "bound_rms_sd")
        return pd.DataFrame({name: [getattr(d, name) for d in self.designs] for name in fields})


class _Solver:
    """Solves for any n, sharing the set-up and starting from the nearest smaller design."""

    def __init__(self, problem: Problem, settings: Settings, most: int, deadline: float) -> None:
        problem = with_own_bests(problem, settings, most, deadline)
        self.setup = Setup.of(problem, settings, most, deadline)
        self.found: dict[int, Design] = {}
        self.stopped = False
        self.refused: dict[int, InfeasibleError] = {}

    def __call__(self, n: int) -> Design:
        if n not in self.found:
            setup = self.setup
            constraints = setup.settings.rules.feasible_set(setup.problem, n)
            if n > setup.most:
                most = min(2 * n, setup.offers.size)
                setup = self.setup = _for_up_to(setup, most)
            smaller = [count for count in self.found if count < n]
            warm = context_of(self.found[max(smaller)]).chosen if smaller else None
            self.found[n] = best_design(setup, constraints, time.monotonic(), warm)
            self.stopped |= self.found[n].status is Status.INTERRUPTED
        return self.found[n]

    def attempt(self, n: int) -> Design | None:
        """The design, or None if the rules allow none of this size."""
        if n not in self.refused:
            try:
                return self(n)
            except InfeasibleError as error:
                self.refused[n] = error
        return None


def _for_up_to(setup: Setup, most: int) -> Setup:
    """A set-up for more sensors, which may need an area's cells to be divided."""
    parts = setup.problem.parts
    if all(points_a_side(part, most) == points_a_side(part, setup.most) for part in parts):
        return attrs.evolve(setup, most=most)
    return Setup.of(setup.problem, setup.settings, most, setup.deadline)


@boundary.entry
def curve(
    problem: Problem,
    n: int | Sequence[int] | None = None,
    criterion: CriterionLike = "A",
    *,
    until_sd: float | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Curve:
    """Design for several numbers of sensors, each with a warm start.

    Args:
        problem: The candidates, and what is to be learnt.
        n: The numbers of sensors; or the largest, for eight steps up to it. Of a list, those that
            the rules cannot fit are left out, with a warning.
        criterion: As for `design`. `until_sd` needs "A", "E" or "G".
        until_sd: Find the fewest sensors that bring the targets' root mean square sd (for "E" and
            "G", the sd of the worst direction or target) down to this. Targets count with their
            weights, if they have any. `n` is then the most to try.
        time_limit: Seconds for the whole curve.
        **options: The other arguments of `design`.
    """
    as_problem(problem)
    settings, deadline = Settings.of(criterion, **options), deadline_after(time_limit)
    if n is None and until_sd is None:
        raise InputError("Give n, the numbers of sensors, or until_sd, the accuracy to reach.")
    fewest = _fewest(problem, settings.rules)
    counts = [] if n is None else list(n) if np.iterable(n) else [n]
    listed = sorted({as_count(count, "n") for count in counts})
    if n is not None and not listed:
        raise InputError("n is empty. Give at least one number of sensors.")
    settings = settings.for_up_to(problem, listed[-1] if listed else None)
    room = settings.rules.offers(problem).size
    if until_sd is not None and settings.rules.sensor_kinds is not None:
        raise InputError(
            "until_sd finds the fewest sensors, which says little where their kinds differ in "
            "cost. Try several budgets instead."
        )
    if until_sd is not None:
        solver = _Solver(problem, settings, fewest, deadline)
        most = listed[-1] if listed else room
        return _until(solver, as_number(until_sd, "until_sd", above=0), fewest, most)
    if np.iterable(n):
        return _listed(_Solver(problem, settings, min(listed[-1], room), deadline), listed)
    most = listed[0]
    settings.rules.feasible_set(problem, most)
    solver = _Solver(problem, settings, most, deadline)
    steps = np.linspace(0, most, _POINTS + 1)[1:].round().astype(int)
    listed = sorted({max(int(step), min(max(fewest, 1), most)) for step in steps})
    # A step that was not asked for by number is left out if a caller's rule forbids it, or if it
    # is too small to determine the target.
    sure = max(part.model.n_flat / part.model.per_site for part in problem.parts)
    optional = {count for count in listed[:-1] if settings.rules.constraints or count < sure}
    found = (
        solver.attempt(c) if c in optional else solver(c) for c in listed if not solver.stopped
    )
    return Curve(list(filter(None, found)))


def _listed(solver: _Solver, counts: list[int]) -> Curve:
    """The designs for those of the counts that fit. If none does, the first refusal is raised."""
    designs = [solver.attempt(count) for count in counts if not solver.stopped]
    if not any(designs):
        raise solver.refused[counts[0]]
    for count, refusal in solver.refused.items():
        log.warning("The curve leaves out n = %d. %s", count, refusal)
    return Curve(list(filter(None, designs)))


def _fewest(problem: Problem, rules: Rules) -> int:
    """The fewest sensors that the rules, and the unknowns with no prior, may allow."""
    included = np.unique(problem.sites([] if rules.include is None else rules.include, "include"))
    quotas, bundles, each = rules.quotas(problem), rules.offers(problem).bundles, 1
    if bundles is not None:
        included, each = np.unique(bundles.owner[included]), bundles.most(1)
        quotas = quotas and quotas.bundled(bundles)
    lacking = (
        0 if quotas is None else int((quotas.at_least - quotas.counts(included)).clip(0).sum())
    )
    models = [part.model for part in problem.parts]
    return max(len(included) + lacking, *(-(-m.n_needed // (m.per_site * each)) for m in models))


def _excess(solver: _Solver, field: str, goal: float, fewest: int) -> Callable[[int], float]:
    """How far the value or bound for a count lies above the goal. A count that the built-in rules
    refuse is too large; one that a caller's rule refuses may as well be too small."""
    named = bool(solver.setup.settings.rules.constraints)

    def excess(count: int) -> float:
        if (found := solver.attempt(count)) is None:
            too_small = named or isinstance(solver.refused[count], UndeterminedError)
            if count == fewest and not too_small:
                raise solver.refused[count]
            return math.inf if too_small else -math.inf
        return float(getattr(found, field)) - goal

    return excess


def _until(solver: _Solver, sd: float, fewest: int, most: int) -> Curve:
    problem, settings = solver.setup.problem, solver.setup.settings
    unit: float | None = solver.setup.objective.summed_variances
    if unit is None:
        raise InputError("until_sd needs a criterion that is a variance: A, E or G.")
    unit, rules = problem.n_summed if settings.criterion == AOptimal() else unit, settings.rules
    offered = solver.setup.offers.restricted(None, rules.allowed(problem), np.arange(0), ())
    assert offered is not None
    goal, most = sd * sd * unit, min(most, offered.most)
    # On a budget, with spacing or under a caller's rule, more sensors can do worse than fewer. So
    # the proof of a least number drops those rules, and the search under them takes small steps.
    unhindered = solver
    if rules.budget is not None or rules.min_spacing or rules.constraints:
        loose = attrs.evolve(rules, cost=None, budget=None, min_spacing=None, constraints=None)
        deadline = solver.setup.deadline
        unhindered = _Solver(problem, attrs.evolve(settings, rules=loose), fewest, deadline)
    high = _reach(unhindered, goal, fewest, most, 3.0)
    short = [n for n, found in unhindered.found.items() if found.bound > goal and n <= high]
    bound_excess = _excess(unhindered, "bound", goal, fewest)
    _first(bound_excess, max([fewest - 1, *short]), high, unhindered)
    proven = max([fewest, *(n + 1 for n, d in unhindered.found.items() if d.bound > goal)])
    if unhindered is not solver:
        solver.stopped = unhindered.stopped
        _reach(solver, goal, min(proven, most), most, 1.1)
    designs = [found for _, found in sorted(solver.found.items())]
    enough = next((found for found in designs if found.value <= goal), None)
    if enough is None and not solver.stopped:
        best = min(designs or [_nearest(solver, sd, proven, most)], key=lambda found: found.value)
        raise InfeasibleError(
            f"An sd of {sd:g} was not reached: the best design found, with {best.n} sensors, "
            f"leaves {math.sqrt(best.value / unit):.4g}. Ask for less, or allow more sensors."
        )
    return Curve(designs, enough, proven)


def _nearest(solver: _Solver, sd: float, needed: int, most: int) -> Design:
    """The design of the size that is needed, or of the largest on offer."""
    if (found := solver.attempt(count := min(needed, most))) is None:
        cause = str(solver.refused[count]).split(". ")[0].rstrip(".")
        raise InfeasibleError(
            f"An sd of {sd:g} takes at least {needed} sensors. {cause}. Ask for a larger sd, or "
            "loosen a rule."
        )
    return found


def _reach(solver: _Solver, goal: float, fewest: int, most: int, growth: float) -> int:
    """Raise the count by this factor until the goal is met or no more fit, then narrow it down."""
    excess, low, high = _excess(solver, "value", goal, fewest), fewest - 1, fewest
    while excess(high) > 0 and high < most and not solver.stopped:
        low, high = high, min(int(growth * high) + 1, most)
    return _first(excess, low, high, solver)


def _first(excess: Callable[[int], float], low: int, high: int, solver: _Solver) -> int:
    """The first count above `low` with no excess, by interpolation in the logarithm of the
    count."""
    while high - low > 1 and not solver.stopped and excess(high) <= 0:
        middle = (low + high) // 2
        if low in solver.found and high in solver.found and math.isfinite(excess(low)):
            share = excess(low) / (excess(low) - excess(high))
            guess = (low + 1) * ((high + 1) / (low + 1)) ** share - 1
            middle = min(max(round(guess), low + 1), high - 1)
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    return high
