"""The checks of the strategies that receive a task: relaxers, roundings, searches and bounds.

Relaxers, searches and bounds get problems under each kind of rule, small enough to enumerate every
design. Each strategy is called as a solve would call it, so a malformed result raises an error.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraints
from oedsur.model.domains.base import Domain
from oedsur.numerics.effort import QUICK
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import proof_of
from oedsur.strategies.relaxers import InteriorPoint, Relaxation, Relaxer
from oedsur.strategies.roundings import Rounding
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.searches import Search
from oedsur.strategies.searches.base import improved
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import StrategyError
from oedsur.support.scalars import as_list
from oedsur.survey.sites.rules import Rules
from oedsur.testing import strategies
from oedsur.testing.check import (
    OTHER_DOMAINS,
    Check,
    Domains,
    Unsuited,
    as_code,
    as_dimensions,
    drawn_from,
    labelled,
    may_decline,
    require,
    run_all,
)

_RULES = ("count", "fixed", "budget", "count and budget", "groups", "spacing")
_CRITERIA = ("A", "D", "E", "G")
# Designs are enumerated among so many candidates. A generated problem has no more.
_ENUMERATED = 9


@attrs.frozen(eq=False, slots=False, repr=False)
class _Job:
    """A problem that is small enough to enumerate, and has at least one feasible design."""

    problem: Problem
    n: int | None
    criterion: str
    rules: dict[str, Any]
    call: strategies.ProblemCall | None = None

    def __repr__(self) -> str:
        """Shown when a check fails, so it is code that rebuilds the job."""
        if self.call is None:
            return repr(self.problem)
        given = "".join(f"    {k}={as_code(v)},\n" for k, v in self.call.arguments.items())
        rules = ", ".join(f"{k}={as_code(v)}" for k, v in self.rules.items())
        return (
            f"\nproblem = od.Problem.{self.call.constructor.__name__}(\n{given})\n"
            f"n, criterion, rules = {self.n}, {self.criterion!r}, dict({rules})"
        )

    @functools.cached_property
    def constraints(self) -> Constraints:
        return Rules(**self.rules).in_arrays(self.problem).feasible_set(self.problem.arrays, self.n)

    def task(self) -> Task:
        """A fresh task, the same each time."""
        objective = self.problem.arrays.objective(registry.resolve("criterion", self.criterion))
        return Task(objective, self.constraints, self.problem.sensors, self.constraints.centre())

    def designs(self) -> list[Indices]:
        """Every feasible design among the first `_ENUMERATED` candidates."""
        size = min(self.problem.size, _ENUMERATED)
        counts = range(size + 1) if self.n is None else [self.n]
        every = (
            np.array(d, np.intp) for k in counts for d in itertools.combinations(range(size), k)
        )
        return [design for design in every if self.constraints.broken(design) is None]


@st.composite
def _jobs(
    draw: st.DrawFn,
    kinds: Sequence[str],
    criteria: Sequence[str] = "AD",
    domains: st.SearchStrategy[Domain] | None = None,
) -> _Job:
    """A job under one of these `kinds` of rule, which are among `_RULES`."""
    domain = None if domains is None else draw(domains.filter(lambda each: len(each) > 1))
    call, kind = draw(strategies.problem_calls(_ENUMERATED, domain)), draw(st.sampled_from(kinds))
    problem = call()
    few, sites = min(problem.size, _ENUMERATED), cast("Domain", problem.sensors)
    n, rng = draw(st.integers(1, few - 1)), np.random.default_rng(draw(strategies.seeds))
    cost = rng.lognormal(0, 1, problem.size).round(2) + 0.1
    # Draw a design first, and then the tightest rules that it satisfies.
    kept, others = np.split(np.argsort(cost[:few] * rng.lognormal(0, 0.5, few)), [n])
    member, rows = np.arange(problem.size) % 2, sites.input_rows
    apart = sites.distances_from(kept, math.inf)[:, kept][np.triu_indices(n, 1)]
    budget: dict[str, Any] = {"cost": cost, "budget": round(float(cost[kept].sum()) + 0.05, 2)}
    stated: dict[str, dict[str, Any]] = {
        "count": {},
        "fixed": {"include": rows[kept[:1]], "exclude": rows[others[:1]]},
        "budget": budget,
        "count and budget": budget,
        "groups": {"groups": member, "at_most": int(np.bincount(member[kept]).max())},
        "spacing": {"min_spacing": min(apart[np.isfinite(apart)], default=0.0)},
    }
    criterion = draw(st.sampled_from(criteria))
    return _Job(problem, None if kind == "budget" else n, criterion, stated[kind], call)


def _on(domains: Domains | None) -> tuple[Callable[..., Any], Callable[..., Check]]:
    """`_jobs` on the domains that a user gave, if any, and `Check` with the advice to give some."""
    if domains is None:
        return _jobs, functools.partial(Check, unsuited=OTHER_DOMAINS)
    return functools.partial(_jobs, domains=drawn_from(domains)), Check


def _relaxed(relaxer: Relaxer, job: _Job) -> Relaxation:
    """Run the relaxer. `relax` raises an error if its weights are not feasible."""
    try:
        with may_decline():
            return relaxer.relax(job.problem, job.n, job.criterion, seed=1, **job.rules)
    except StrategyError as error:
        raise AssertionError(
            f"{error} Return one weight per candidate. task.constraints.project(w) gives the "
            "nearest feasible weights to w, which clipping alone does not."
        ) from error


def relaxer_checks(relaxer: Relaxer, gap: float, domains: Domains | None = None) -> list[Check]:
    """The guarantees, on small problems. A relaxer may decline costs and groups."""

    def feasible(job: _Job) -> None:
        _relaxed(relaxer, job)

    def repeats(job: _Job) -> None:
        first, second = (_relaxed(relaxer, job).weights for _ in range(2))
        require(
            np.allclose(first, second, atol=1e-9), "the same seed gives other weights; use task.rng"
        )

    def optimal(job: _Job) -> None:
        found, best = _relaxed(relaxer, job), _relaxed(InteriorPoint(), job)
        task, gain = job.task(), best.baseline - best.value
        missed, start = (found.value - best.value) / gain, task.objective.value(task.start)
        remedy = (
            f"That is worse than task.start, whose value is {start:.6g}. Smaller is better, so "
            "step against the gradient, and shorten any step that raises the value."
            if found.value > start + 1e-6 * gain
            else "Take more steps, or stop at a tighter tolerance."
        )
        require(
            missed <= gap,
            f"its weights miss {missed:.2%} of the relaxation's gain: their value is "
            f"{found.value:.6g}, and the best is {best.value:.6g}. {remedy}",
        )

    jobs, check = _on(domains)
    plain, costly = jobs(["count"]), jobs(["budget", "count and budget"])
    keeps, near = "its weights are feasible", f"it is within {100 * gap:g}% of the optimum"
    return [
        check(relaxer, "feasible", keeps, plain, feasible, 20),
        check(relaxer, "fixed", f"{keeps} with include and exclude", jobs(["fixed"]), feasible, 15),
        check(relaxer, "deterministic", "it is deterministic", plain, repeats, 8),
        check(relaxer, "optimal", near, plain, optimal, 20),
        check(relaxer, "costs", f"{near} under costs and a budget", costly, optimal, 16, True),
        check(
            relaxer, "groups", f"{near} under limits on groups", jobs(["groups"]), optimal, 8, True
        ),
    ]


def check_relaxer(
    relaxer: Relaxer | type[Relaxer] | str, *, gap: float = 0.01, domains: Domains | None = None
) -> None:
    """Check that a relaxer's weights are feasible, repeatable and nearly optimal.

    It runs on random problems of 3 to 9 candidates, under criteria A and D. The weights must be
    feasible, also with `include` and `exclude`, and the same seed must give the same weights.
    Against the best weights, which `InteriorPoint` finds, they must satisfy

        (value - best value) / (baseline - best value) ≤ gap

    That is checked with a count alone, with a budget, with both, and with limits on groups. The
    relaxer may decline budgets and groups by raising `InputError`.

    Args:
        relaxer: A `Relaxer`, its class, or its registered name.
        gap: The share of the best gain that the weights may miss.
        domains: The candidates to use instead, as for `check_decomposition`.

    Raises:
        AssertionError: A guarantee is broken. The message ends with code that sets `problem`, `n`,
            `criterion` and `rules`. To repeat the failing run, paste that code and call
            ``relaxer.relax(problem, n, criterion, seed=1, **rules)``.

    Examples:
        `help(oedsur.Relaxer)` shows a class that passes. This one's weights do not sum to n.

        >>> import oedsur as od
        >>> class Halves(od.Relaxer):
        ...     def solve(self, task):
        ...         return task.start / 2
        >>> od.testing.check_relaxer(Halves())
        Traceback (most recent call last):
        AssertionError: Halves-feasible breaks the guarantee that its weights are feasible:
        ... the weights sum to 0.5, not to 1...
    """
    run_all(relaxer_checks(registry.resolve("relaxer", relaxer), gap, domains))


def rounding_checks(
    rounding: Rounding, dimensions: Sequence[int], domains: Domains | None = None
) -> list[Check]:
    """The guarantees, on these domains, or else on boxes and scattered points."""
    usual = st.one_of(strategies.boxes(dimensions, 200), strategies.point_sets(dimensions, 60))
    cases = strategies.with_weights(usual if domains is None else drawn_from(domains))

    def rounded(
        domain: Domain, weights: Array, rules: dict[str, Any], first: int | None = None
    ) -> Mask:
        """Run the rounding. `selected` raises an error for a malformed mask or a wrong count."""
        rows = np.random.default_rng(0).standard_normal((domain.input_size, 3))
        n = None if rules else round(float(weights.sum()))
        task = _Job(Problem.from_matrix(rows, sensors=domain), n, "A", rules).task()
        with may_decline():
            return selected(rounding, weights, attrs.evolve(task, first=first))

    def counted(case: tuple[Domain, Array]) -> None:
        domain, weights = case
        # A relaxer's weights sum to n only up to rounding error, which may have either sign.
        for error in (0.0, -1e-9, 1e-9):
            rounded(domain, (weights * (1 + error)).clip(0, 1), {})

    def repeats(case: tuple[Domain, Array]) -> None:
        first, *later = (rounded(*case, {}) for _ in range(3))
        same = all(np.array_equal(first, mask) for mask in later)
        require(same, "the same seed gives another design; use task.rng")

    def keeps_designs(case: tuple[Domain, Array]) -> None:
        design = np.random.default_rng(0).random(len(case[1])) < case[1]
        for first in (None, len(design) // 3):
            changed = np.flatnonzero(rounded(case[0], 1.0 * design, {}, first) != design)
            require(
                not changed.size,
                f"it changes the entries {changed} of {1 * design}, where task.first is {first}",
            )

    def on_a_budget(case: tuple[Domain, Array]) -> None:
        domain, weights = case
        total, even = float(weights.sum()), np.full(len(weights), 2.0)
        for cost in (np.random.default_rng(0).uniform(0.5, 2, len(weights)), even):
            mask = rounded(domain, weights, {"cost": cost, "budget": float(cost @ weights + 2)})
        # Five standard deviations: enough even for an independent random draw at each cell.
        require(
            abs(mask.sum() - total) <= 1.5 + 5 * float(weights @ (1 - weights)) ** 0.5,
            f"at equal costs it takes {mask.sum()} sensors for weights that sum to {total:g}",
        )

    advice = OTHER_DOMAINS if domains is None else ""
    check = functools.partial(Check, rounding, shown=labelled("domain", "weights"), unsuited=advice)
    return [
        check("count", "it gives a mask with n sensors", cases, counted, 80),
        check("deterministic", "it is deterministic", cases, repeats, 50, True),
        check("designs", "0/1 weights are unchanged", cases, keeps_designs, 50, True),
        check("budget", "it works where task.n is None", cases, on_a_budget, 15, True),
    ]


def check_rounding(
    rounding: Rounding | type[Rounding] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
    domains: Domains | None = None,
) -> None:
    """Check that a rounding chooses the right number of sensors, repeatably.

    By default it runs on boxes of up to 200 cells and on up to 60 scattered points. A domain on
    which the rounding raises `InputError` is skipped. On every other domain:

    - the result is a boolean mask with exactly `task.n` True entries, even if the weights' sum is
      off by a rounding error;
    - the same seed gives the same mask;
    - weights that are all 0 or 1 come back unchanged, whatever `task.first` is;
    - with a budget and no count (`task.n` is None) it still returns a mask. At equal costs, its
      number of sensors is near the sum of the weights.

    It does not test how good the designs are; `oedsur.compare` does that.

    Args:
        rounding: A `Rounding`, its class, or its registered name.
        dimensions: The numbers of dimensions of the default domains.
        domains: The domains to try instead, as for `check_decomposition`.

    Raises:
        AssertionError: A guarantee is broken, or every domain was declined.

    Examples:
        `help(oedsur.Rounding)` shows a class that passes. This one does not keep the count.

        >>> import oedsur as od
        >>> class AboveHalf(od.Rounding):
        ...     def select(self, weights, task):
        ...         return weights > 0.5
        >>> od.testing.check_rounding(AboveHalf(), dimensions=[1])
        Traceback (most recent call last):
        AssertionError: AboveHalf-count breaks the guarantee that it gives a mask with n sensors:
        ... The rounding AboveHalf chose ...
    """
    run_all(
        rounding_checks(registry.resolve("rounding", rounding), as_dimensions(dimensions), domains)
    )


def search_checks(search: Search, domains: Domains | None = None) -> list[Check]:
    """The guarantees, from any feasible design of small problems. A search may decline rules."""

    def searched(job: _Job, start: Indices) -> Indices:
        """Run the search. `improved` raises an error if its design breaks a rule."""
        with may_decline():
            return improved(search, start, attrs.evolve(job.task(), work=QUICK))

    def starts(job: _Job, seed: int) -> list[Indices]:
        """An arbitrary feasible design, and the best one."""
        designs = job.designs()
        return [designs[seed % len(designs)], min(designs, key=job.task().objective.of_design)]

    def shown(case: tuple[_Job, int]) -> str:
        return f"{case[0]!r}\nstarts = {[start.tolist() for start in starts(*case)]}"

    def no_worse(case: tuple[_Job, int]) -> None:
        job, objective = case[0], case[0].task().objective
        for start in starts(*case):
            before, after = objective.of_design(start), objective.of_design(searched(job, start))
            require(
                after <= before + 1e-9 * abs(before),
                f"from {start} it raises the value from {before:.9g} to {after:.9g}",
            )

    def repeats(case: tuple[_Job, int]) -> None:
        start = starts(*case)[0]
        first, *later = (searched(case[0], start) for _ in range(3))
        same = all(np.array_equal(first, found) for found in later)
        require(same, "the same seed gives another design; use task.rng")

    jobs, check = _on(domains)
    plain, ruled = (st.tuples(jobs(kinds), strategies.seeds) for kinds in (["count"], _RULES))
    keeps = "its design is feasible and no worse"
    return [
        check(search, "feasible", keeps, plain, no_worse, 25, shown=shown),
        check(
            search, "rules", f"{keeps} under each kind of rule", ruled, no_worse, 80, shown=shown
        ),
        check(search, "deterministic", "it is deterministic", plain, repeats, 25, shown=shown),
    ]


def check_search(search: Search | type[Search] | str, *, domains: Domains | None = None) -> None:
    """Check that a search returns a feasible design that is no worse, repeatably.

    It runs on random problems of 3 to 9 candidates, under criteria A and D. The search starts from
    an arbitrary feasible design, and from the best one. The rules tried are a count, `include` and
    `exclude`, a budget with or without a count, limits on groups, and a minimum spacing. A task on
    which the search raises `InputError` is skipped. The same seed must give the same design.

    Args:
        search: A `Search`, its class, or its registered name.
        domains: The candidates to use instead, as for `check_decomposition`. The search then starts
            from designs among the first nine.

    Raises:
        AssertionError: A guarantee is broken, or every task was declined. The message ends with
            code that rebuilds the failing problem, and lists the designs to start from.

    Examples:
        `help(oedsur.Search)` shows a class that passes. This one loses a sensor.

        >>> import oedsur as od
        >>> class DropsOne(od.Search):
        ...     def improve(self, indices, task):
        ...         return indices[1:]
        >>> od.testing.check_search(DropsOne())
        Traceback (most recent call last):
        AssertionError: DropsOne-feasible breaks the guarantee that its design is feasible and no
        worse: ... it has 0 sensors, not 1...
    """
    run_all(search_checks(registry.resolve("search", search), domains))


def bound_checks(
    bound: Bound, criteria: Sequence[str] = _CRITERIA, domains: Domains | None = None
) -> list[Check]:
    """The guarantees, against enumeration."""

    def proven(job: _Job) -> float:
        with may_decline():
            found = proof_of(bound, job.task())
        if found is None or found == -math.inf:
            raise Unsuited
        return found

    def valid(job: _Job) -> None:
        found, objective = proven(job), job.task().objective
        best = min(job.designs(), key=objective.of_design)
        value = objective.of_design(best)
        require(
            found <= value or objective.measure.within(found, value, 1e-8),
            f"it gives {found:.9g}, but the design {best} has the value {value:.9g}",
        )

    def repeats(job: _Job) -> None:
        first, second = proven(job), proven(job)
        require(math.isclose(first, second), "the same seed gives another bound; use task.rng")

    jobs, check = _on(domains)
    cases = jobs(_RULES, criteria)
    return [
        check(bound, "valid", "no feasible design gets below it", cases, valid, 150),
        check(bound, "deterministic", "it is deterministic", cases, repeats, 20, True),
    ]


def check_bound(
    bound: Bound | type[Bound] | str,
    *,
    criteria: Sequence[str] = _CRITERIA,
    domains: Domains | None = None,
) -> None:
    """Check that a bound is never above the best design's value, found by enumeration.

    It runs on random problems of 3 to 9 candidates. The rules tried are a count, `include` and
    `exclude`, a budget with or without a count, limits on groups, and a minimum spacing. A problem
    is skipped if the bound returns None or -infinity, or raises `InputError`. The same seed must
    give the same bound.

    Args:
        bound: A `Bound`, its class, or its registered name.
        criteria: The names of the criteria to try. Narrow this if the bound holds only for some.
        domains: The candidates to use instead, as for `check_decomposition`. Only the designs among
            the first nine are enumerated, so draw small ones, as with ``meshes(max_cells=6)``.

    Raises:
        AssertionError: The bound is false or not repeatable, or every problem was skipped. The
            message ends with code that rebuilds the failing problem.

    Examples:
        `help(oedsur.Bound)` shows a class that passes. The baseline is an upper bound,
        not a lower one, so this class fails.

        >>> import oedsur as od
        >>> class Baseline(od.Bound):
        ...     def prove(self, task):
        ...         return task.objective.baseline
        >>> od.testing.check_bound(Baseline(), criteria=["A"])
        Traceback (most recent call last):
        AssertionError: Baseline-valid breaks the guarantee that no feasible design gets below it:
        it gives ..., but the design ... has the value ...
    """
    names = as_list(criteria)
    for name in names:
        registry.resolve("criterion", name)
    run_all(bound_checks(registry.resolve("bound", bound), names, domains))
