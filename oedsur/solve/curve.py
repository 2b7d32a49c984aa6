"""Designs for several numbers of sensors, and the fewest sensors that reach a given sd.

All sizes share one set-up, and each design starts from the nearest smaller one. The search for an
sd gives two sizes. The designs' values show a size that is enough, and their bounds prove that no
design below some size can reach the sd.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.posteriors.base import readings_needed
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

#: The number of equal steps in a curve for which only the largest size is given.
_STEPS = 8


def curve_of(
    problem: ArrayProblem,
    n: int | Sequence[int] | None,
    until_sd: float | None,
    settings: Settings,
    rules: ArrayRules,
) -> tuple[list[Solution], Solution | None, int | None]:
    """The designs in ascending size, and two further results that are None without `until_sd`.

    These are the smallest design found that reaches the sd, and a proven lower limit on the size of
    any design that reaches it.
    """
    deadline = settings.deadline()
    if n is None and until_sd is None:
        raise InputError(
            f"Give {option('n')}, the numbers of sensors, or {option('until_sd')}, the accuracy to "
            "reach."
        )
    fewest = _fewest_allowed(problem, rules)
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
        return _until_sd(solver, as_number(until_sd, option("until_sd"), above=0), fewest, most)
    if np.iterable(n):
        solver = _Solver(problem, settings, rules, min(listed[-1], room), deadline)
        return _for_listed_counts(solver, listed), None, None
    # This refuses a number that the rules do not allow, before any work.
    rules.feasible_set(problem, most := listed[0])
    solver = _Solver(problem, settings, rules, most, deadline)
    return _in_even_steps(solver, fewest, most), None, None


class _Solver:
    """Solves for any n, sharing the set-up and starting from the nearest smaller design.

    Attributes:
        found: The solution for each n so far.
        refused: For each n at which no feasible design was found, the error that says why.
        stopped: Whether a solve was interrupted.
    """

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

    def solve(self, n: int) -> Solution:
        if n not in self.found:
            setup = self.setup
            constraints = setup.rules.feasible_set(setup.problem, n)
            if n > setup.most:
                setup = self.setup = _for_up_to(setup, min(2 * n, setup.offers.size))
            smaller = [count for count in self.found if count < n]
            warm = self.found[max(smaller)].assessment.chosen if smaller else None
            self.found[n] = best_design(setup, constraints, time.monotonic(), warm)
            self.stopped |= self.found[n].status is Status.INTERRUPTED
        return self.found[n]

    def attempt(self, n: int) -> Solution | None:
        """The design, or None if the rules allow none of this size."""
        if n not in self.refused:
            try:
                return self.solve(n)
            except InfeasibleError as error:
                self.refused[n] = error
        return None


def _for_up_to(setup: Setup, most: int) -> Setup:
    """A set-up for up to `most` sensors. It is rebuilt if an area's quadrature must be finer."""
    parts = setup.problem.parts
    if all(points_a_side(part, most) == points_a_side(part, setup.most) for part in parts):
        return attrs.evolve(setup, most=most)
    return Setup.of(setup.problem, setup.settings, setup.rules, most, setup.deadline)


def _in_even_steps(solver: _Solver, fewest: int, most: int) -> list[Solution]:
    """The designs at equal steps up to `most` sensors.

    A smaller size is skipped if a caller's rule forbids it, or if it cannot determine the target.
    """
    steps = np.linspace(0, most, _STEPS + 1)[1:].round().astype(int)
    counts = sorted({max(int(step), min(max(fewest, 1), most)) for step in steps})
    determining = max(p.model.n_flat / p.model.per_site for p in solver.setup.problem.parts)
    optional = {n for n in counts[:-1] if solver.setup.rules.constraints or n < determining}
    designs = (
        solver.attempt(n) if n in optional else solver.solve(n)
        for n in counts
        if not solver.stopped
    )
    return list(filter(None, designs))


def _for_listed_counts(solver: _Solver, counts: list[int]) -> list[Solution]:
    """The designs for the feasible counts. If no count is feasible, the first error is raised."""
    designs = [solver.attempt(count) for count in counts if not solver.stopped]
    if not any(designs):
        raise solver.refused[counts[0]]
    for count, refusal in solver.refused.items():
        log.warning("The curve leaves out n = %d. %s", count, refusal)
    return list(filter(None, designs))


def _fewest_allowed(problem: ArrayProblem, rules: ArrayRules) -> int:
    """A lower limit on the number of sensors, from the rules and the unknowns with no prior."""
    included = np.unique(rules.included)
    quotas, bundles, each = rules.quotas, rules.offers(problem).bundles, 1
    if bundles is not None:
        included, each = np.unique(bundles.owner[included]), bundles.most(1)
        quotas = quotas and quotas.bundled(bundles)
    lacking = 0
    if quotas is not None:
        lacking = int((quotas.at_least - quotas.counts(included)).clip(0).sum())
    models = (part.model for part in problem.parts)
    needed = (math.ceil(readings_needed(model) / (model.per_site * each)) for model in models)
    return max(len(included) + lacking, *needed)


def _until_sd(
    solver: _Solver, sd: float, fewest: int, most: int
) -> tuple[list[Solution], Solution | None, int]:
    """Search for the fewest sensors that reach this sd.

    Returns the designs that were tried, the smallest that reaches the sd, and a proven lower limit
    on the size of any design that does.
    """
    problem, settings, rules = solver.setup.problem, solver.setup.settings, solver.setup.rules
    variances: float | None = solver.setup.objective.measure.summed_variances
    if variances is None:
        raise InputError(
            f"{option('until_sd')} needs a criterion that is a variance: A, E, G or I."
        )
    variances = problem.n_summed if solver.setup.objective.measure.is_trace else variances
    offered = solver.setup.offers.restricted(None, rules.allowed, np.arange(0), ())
    assert offered is not None
    goal, most = sd * sd * variances, min(most, offered.most)
    # With a budget, a spacing or a caller's rule, more sensors can do worse than fewer. So the
    # lower limit is proven without those rules, and the search with them takes small steps.
    unhindered = solver
    if rules.budget is not None or rules.min_spacing or rules.constraints:
        loose = attrs.evolve(rules, cost=None, budget=None, min_spacing=0.0, constraints=())
        unhindered = _Solver(problem, settings, loose, fewest, solver.setup.deadline)
    high = _grow_until(unhindered, goal, fewest, most, 3.0)
    short = [n for n, found in unhindered.found.items() if found.bound > goal and n <= high]
    bound_excess = _excess(unhindered, "bound", goal, fewest)
    _narrow_down(bound_excess, max([fewest - 1, *short]), high, unhindered)
    proven = max([fewest, *(n + 1 for n, d in unhindered.found.items() if d.bound > goal)])
    if unhindered is not solver:
        solver.stopped = unhindered.stopped
        _grow_until(solver, goal, min(proven, most), most, 1.1)
    designs = [found for _, found in sorted(solver.found.items())]
    enough = next((found for found in designs if found.value <= goal), None)
    if enough is None and not solver.stopped:
        tried = designs or [_closest_attempt(solver, sd, proven, most)]
        best = min(tried, key=lambda found: found.value)
        raise InfeasibleError(
            f"An sd of {sd:g} was not reached: the best design found, with {best.n} sensors, "
            f"leaves {math.sqrt(best.value / variances):.4g}. Ask for less, or allow more sensors."
        )
    return designs, enough, proven


def _excess(solver: _Solver, figure: str, goal: float, fewest: int) -> Callable[[int], float]:
    """A function that says how far a count's `figure`, "value" or "bound", lies above the goal.

    An infeasible count is taken to be too large, and has an excess of minus infinity. If it leaves
    the target undetermined, or if the caller has rules of their own, it may instead be too small,
    and its excess is plus infinity.
    """
    own_rules = bool(solver.setup.rules.constraints)

    def excess(count: int) -> float:
        if (found := solver.attempt(count)) is None:
            too_small = own_rules or isinstance(solver.refused[count], UndeterminedError)
            if count == fewest and not too_small:
                raise solver.refused[count]
            return math.inf if too_small else -math.inf
        return float(getattr(found, figure)) - goal

    return excess


def _closest_attempt(solver: _Solver, sd: float, needed: int, most: int) -> Solution:
    """The design of the `needed` size, or of `most` sensors if that is fewer."""
    if (found := solver.attempt(count := min(needed, most))) is None:
        cause = str(solver.refused[count]).split(". ")[0].rstrip(".")
        raise InfeasibleError(
            f"An sd of {sd:g} takes at least {needed} sites. {cause}. Ask for a larger sd, or "
            "loosen a rule."
        )
    return found


def _grow_until(solver: _Solver, goal: float, fewest: int, most: int, growth: float) -> int:
    """Multiply the count by `growth` until the goal is met or no more fit; then narrow it down."""
    excess, low, high = _excess(solver, "value", goal, fewest), fewest - 1, fewest
    while excess(high) > 0 and high < most and not solver.stopped:
        low, high = high, min(int(growth * high) + 1, most)
    return _narrow_down(excess, low, high, solver)


def _narrow_down(excess: Callable[[int], float], low: int, high: int, solver: _Solver) -> int:
    """Find the smallest count with ``low < count ≤ high`` whose excess is not positive.

    It interpolates in the logarithm of the count where it can, and otherwise bisects.
    """
    while high - low > 1 and not solver.stopped and excess(high) <= 0:
        middle = (low + high) // 2
        if low in solver.found and high in solver.found and math.isfinite(excess(low)):
            share = excess(low) / (excess(low) - excess(high))
            guess = (low + 1) * ((high + 1) / (low + 1)) ** share - 1
            middle = min(max(round(guess), low + 1), high - 1)
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    return high
