"""Designs for several numbers of sensors, and the fewest that reach a given sd."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.criteria import AOptimal
from oedsur.model.problem import ArrayProblem
from oedsur.model.quadrature import points_a_side
from oedsur.model.rules import ArrayRules
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.solution import Solution, best_design, with_own_bests
from oedsur.strategies.task import Status
from oedsur.support.errors import InfeasibleError, InputError, UndeterminedError
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_number

log = logging.getLogger(__name__)

_POINTS = 8


class _Solver:
    """Solves for any n, sharing the set-up and starting from the nearest smaller design."""

    def __init__(
        self,
        problem: ArrayProblem,
        settings: Settings,
        rules: ArrayRules,
        most: int,
        deadline: float,
    ) -> None:
        problem = with_own_bests(problem, most, settings, rules, deadline)
        self.setup = Setup.of(problem, settings, rules, most, deadline)
        self.found: dict[int, Solution] = {}
        self.stopped = False
        self.refused: dict[int, InfeasibleError] = {}

    def __call__(self, n: int) -> Solution:
        if n not in self.found:
            setup = self.setup
            constraints = setup.rules.feasible_set(setup.problem, n)
            if n > setup.most:
                most = min(2 * n, setup.offers.size)
                setup = self.setup = _for_up_to(setup, most)
            smaller = [count for count in self.found if count < n]
            warm = self.found[max(smaller)].assessment.chosen if smaller else None
            self.found[n] = best_design(setup, constraints, time.monotonic(), warm)
            self.stopped |= self.found[n].status is Status.INTERRUPTED
        return self.found[n]

    def attempt(self, n: int) -> Solution | None:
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
    return Setup.of(setup.problem, setup.settings, setup.rules, most, setup.deadline)


def curve_of(
    problem: ArrayProblem,
    n: int | Sequence[int] | None,
    until_sd: float | None,
    settings: Settings,
    rules: ArrayRules,
) -> tuple[list[Solution], Solution | None, int | None]:
    """The designs by ascending size. For `until_sd`, also the smallest one that reaches it, and the
    fewest sensors that any design needs for that."""
    deadline = settings.deadline()
    if n is None and until_sd is None:
        raise InputError(
            f"Give {option('n')}, the numbers of sensors, or {option('until_sd')}, the accuracy to "
            "reach."
        )
    fewest = _fewest(problem, rules)
    counts = [] if n is None else list(n) if np.iterable(n) else [n]
    listed = sorted({as_count(count, option("n")) for count in counts})
    if n is not None and not listed:
        raise InputError(f"{option('n')} is empty. Give at least one number of sensors.")
    rules = rules.for_up_to(listed[-1] if listed else None)
    room = rules.offers(problem).size
    if until_sd is not None and rules.kinds is not None:
        raise InputError(
            f"{option('until_sd')} finds the fewest sensors, which says little where their kinds "
            "differ in cost. Try several budgets instead."
        )
    if until_sd is not None:
        solver = _Solver(problem, settings, rules, fewest, deadline)
        most = listed[-1] if listed else room
        return _until(solver, as_number(until_sd, option("until_sd"), above=0), fewest, most)
    if np.iterable(n):
        return (
            _listed(_Solver(problem, settings, rules, min(listed[-1], room), deadline), listed),
            None,
            None,
        )
    most = listed[0]
    rules.feasible_set(problem, most)
    solver = _Solver(problem, settings, rules, most, deadline)
    steps = np.linspace(0, most, _POINTS + 1)[1:].round().astype(int)
    listed = sorted({max(int(step), min(max(fewest, 1), most)) for step in steps})
    # A step that was not asked for by number is left out if a caller's rule forbids it, or if it
    # is too small to determine the target.
    sure = max(part.model.n_flat / part.model.per_site for part in problem.parts)
    optional = {count for count in listed[:-1] if rules.constraints or count < sure}
    found = (
        solver.attempt(c) if c in optional else solver(c) for c in listed if not solver.stopped
    )
    return list(filter(None, found)), None, None


def _listed(solver: _Solver, counts: list[int]) -> list[Solution]:
    """The designs for those of the counts that fit. If none does, the first refusal is raised."""
    designs = [solver.attempt(count) for count in counts if not solver.stopped]
    if not any(designs):
        raise solver.refused[counts[0]]
    for count, refusal in solver.refused.items():
        log.warning("The curve leaves out n = %d. %s", count, refusal)
    return list(filter(None, designs))


def _fewest(problem: ArrayProblem, rules: ArrayRules) -> int:
    """The fewest sensors that the rules, and the unknowns with no prior, may allow."""
    included = np.unique(rules.included)
    quotas, bundles, each = rules.quotas, rules.offers(problem).bundles, 1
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
    named = bool(solver.setup.rules.constraints)

    def excess(count: int) -> float:
        if (found := solver.attempt(count)) is None:
            too_small = named or isinstance(solver.refused[count], UndeterminedError)
            if count == fewest and not too_small:
                raise solver.refused[count]
            return math.inf if too_small else -math.inf
        return float(getattr(found, field)) - goal

    return excess


def _until(
    solver: _Solver, sd: float, fewest: int, most: int
) -> tuple[list[Solution], Solution | None, int]:
    problem, settings, rules = solver.setup.problem, solver.setup.settings, solver.setup.rules
    unit: float | None = solver.setup.objective.summed_variances
    if unit is None:
        raise InputError(f"{option('until_sd')} needs a criterion that is a variance: A, E or G.")
    unit = problem.n_summed if settings.criterion == AOptimal() else unit
    offered = solver.setup.offers.restricted(None, rules.allowed, np.arange(0), ())
    assert offered is not None
    goal, most = sd * sd * unit, min(most, offered.most)
    # On a budget, with spacing or under a caller's rule, more sensors can do worse than fewer. So
    # the proof of a least number drops those rules, and the search under them takes small steps.
    unhindered = solver
    if rules.budget is not None or rules.min_spacing or rules.constraints:
        loose = attrs.evolve(rules, cost=None, budget=None, min_spacing=0.0, constraints=())
        deadline = solver.setup.deadline
        unhindered = _Solver(problem, settings, loose, fewest, deadline)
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
    return designs, enough, proven


def _nearest(solver: _Solver, sd: float, needed: int, most: int) -> Solution:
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
