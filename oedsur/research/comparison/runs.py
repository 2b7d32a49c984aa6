"""Relax each problem once, and round it with every strategy in each variation."""

from __future__ import annotations

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.domains.base import has_neighbours
from oedsur.model.rules import ArrayRules
from oedsur.research.comparison import suite
from oedsur.research.comparison.variations import varied
from oedsur.solve.recipes import start
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.stages.bounds import relax
from oedsur.solve.state import SolveState
from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.roundings import Rounding, SumUp
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.task import Progress
from oedsur.support import boundary, registry
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_list
from oedsur.survey.hints import DataFrame

log = logging.getLogger(__name__)

#: A decomposition or a rounding, its class or its registered name.
Strategy: TypeAlias = Decomposition | Rounding | type[Decomposition] | type[Rounding] | str

_COLUMNS = ("problem", "strategy", "repeat", "value", "bound", "gap", "seconds")
_Run = tuple[str, int, float, float, float, float]


@boundary.entry
def compare(
    problems: Problem | Mapping[str, Problem] | Sequence[str] | None = None,
    strategies: Sequence[Strategy] | Mapping[str, Strategy] | None = None,
    n: int | Mapping[str, int] | None = None,
    criterion: CriterionLike = "D",
    repeats: int = 20,
    *,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> DataFrame:
    """Measure the gap that each rounding or decomposition leaves, over many repeats.

    One run says little, because moving the starting cell changes the gap by more than most orders
    differ. So each problem is relaxed once, and every strategy rounds the same weights `repeats`
    times. Each repeat mirrors and exchanges the axes at random, numbers the nodes of a `Mesh` or a
    `Graph` afresh, and moves the starting cell, in the same way for all strategies. In a domain of
    your own class, only the starting cell moves. No search follows. For each run,

        gap = (value - bound) / (baseline - bound)

    where the value is that of the rounded design, the bound is that of the relaxation, and the
    baseline is the value with no new sensor. Pass the result to `summarise` or `plot.compare` to
    see which differences are significant.

    Args:
        problems: A `Problem`, a dict of them by name, or a list of names from the built-in suite.
            The default is the whole suite: "gravity-box", "gravity-region", "gravity-points",
            "blur-line", "blur-box", "blur-cube", "field-box", "field-region", "field-points",
            "field-cloud", "field-mesh" and "field-network".
        strategies: A list of decompositions, roundings or their registered names, or a dict of them
            by labels of your own. A decomposition stands for `SumUp` in its order. The default is
            "hilbert", "block-grid", "row-wise" and "threshold"; also "bisection" if a problem's
            domain has neighbours, and "sum-up" if a problem has no coordinates. A strategy that
            raises `InputError` on a problem has no rows for it.
        n: The number of sensors, or a dict of numbers by the problem's name. By default it is a
            tenth of the candidates.
        criterion: "A", "D", "E", "G", "I", or any other `Criterion`.
        repeats: The number of times that each strategy rounds each problem.
        seed: The same seed gives the same repeats.
        progress: A function to call with a `Progress` as the work goes on.

    Returns:
        A DataFrame with one row per run. Its columns are `problem`, `strategy`, `repeat`, `value`,
        `bound`, `gap` (a share, so 0.01 is 1%), and the `seconds` that the rounding took.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Matern(sd=1, length=0.3), od.Box((12, 12)), 1)
        >>> runs = od.compare(problem, ["hilbert", "threshold"], n=14, repeats=10)
        >>> runs.shape
        (20, 7)
        >>> runs.groupby("strategy")["gap"].median().idxmin()
        'hilbert'
    """
    import pandas as pd

    named, repeats = _problems(problems), as_count(repeats, option("repeats"), least=1)
    roundings = _roundings(_usual(named) if strategies is None else strategies)
    settings = Settings(
        criterion=criterion, rounding=SumUp(), search=None, seed=seed, progress=progress
    )
    jobs = {
        name: ArrayRules.none(problem.size).feasible_set(problem.arrays, _count(n, name, problem))
        for name, problem in named.items()
    }
    rows = []
    declined: dict[tuple[str, str], list[str]] = {}
    for name, rules in jobs.items():
        problem, none = named[name].arrays, ArrayRules.none(named[name].size)
        state = start(Setup.of(problem, settings, none, rules.most, math.inf), rules)
        with np.errstate(all="ignore"):
            state.prepare()
            state.run("bound: relaxation", relax, state.setup.relaxation)
            bench = _Bench(name, state, roundings)
            rows += [(name, *run) for run in bench.runs(repeats)]
        for strategy, error in bench.declined.items():
            declined.setdefault((strategy, str(error)), []).append(name)
    notes = [f"{who} is left out of {', '.join(at)}: {why}" for (who, why), at in declined.items()]
    if not rows:
        raise InputError(f"No strategy is left to compare. {notes[0]}")
    for note in notes:
        log.log(logging.INFO if strategies is None else logging.WARNING, "%s", note)
    return pd.DataFrame(rows, columns=_COLUMNS)


@attrs.frozen(eq=False)
class _Bench:
    """The runs on one relaxed problem. `declined` holds the error of each strategy that quit."""

    name: str
    state: SolveState
    roundings: Mapping[str, Rounding]
    declined: dict[str, InputError] = attrs.field(factory=dict)

    def runs(self, repeats: int) -> list[_Run]:
        found = [run for repeat in range(repeats) for run in self._variation(repeat)]
        return [run for run in found if run[0] not in self.declined]

    def _variation(self, repeat: int) -> Iterator[_Run]:
        state, route = self.state, self.state.route
        seeds = np.random.SeedSequence([state.settings.seed, repeat]).spawn(2)
        plain = state.task(f"{self.name}, repeat {repeat + 1}", route.searching)
        task, order = varied(plain, np.random.default_rng(seeds[0]))
        task.report()
        for strategy, rounding in self.roundings.items():
            if strategy in self.declined:
                continue
            own = attrs.evolve(task, rng=np.random.default_rng(seeds[1]))
            began = time.perf_counter()
            try:
                mask = selected(rounding, task.start, own)
            except InputError as error:
                self.declined[strategy] = error
                continue
            seconds, value = time.perf_counter() - began, route.value(np.sort(order[mask]))
            gap = route.exact.measure.gap(value, state.bound)
            yield strategy, repeat, float(value), float(state.bound), float(gap), seconds


def _usual(problems: Mapping[str, Problem]) -> list[str]:
    unplaced = any(problem.sensors is None for problem in problems.values())
    plain = ["sum-up"] if unplaced else []
    linked = ["bisection"] if any(has_neighbours(p.sensors) for p in problems.values()) else []
    return [*linked, "hilbert", "block-grid", "row-wise", *plain, "threshold"]


def _problems(given: object) -> dict[str, Problem]:
    if given is None:
        return suite.problems()
    if isinstance(given, Problem):
        return {"problem": given}
    if isinstance(given, Mapping):
        found = {str(name): problem for name, problem in given.items()}
    elif all(isinstance(name, str) for name in as_list(given)):
        found = suite.problems(as_list(given))
    else:
        found = {f"problem {k}": problem for k, problem in enumerate(as_list(given), 1)}
    if not found or not all(isinstance(problem, Problem) for problem in found.values()):
        raise InputError("problems must be a Problem, a dict of them, or names from the suite.")
    return found


def _count(n: int | Mapping[str, int] | None, name: str, problem: Problem) -> int:
    if isinstance(n, Mapping) and name not in n:
        raise InputError(f"n gives no number of sensors for the problem {name!r}. Add it.")
    given = n[name] if isinstance(n, Mapping) else n
    count = max(problem.size // 10, 1) if given is None else as_count(given, option("n"), least=1)
    if count > problem.size:
        raise InfeasibleError(
            f"n is {count:,}, but there are only {problem.size:,} candidates. Lower {option('n')}."
        )
    return count


def _roundings(given: Sequence[Strategy] | Mapping[str, Strategy]) -> dict[str, Rounding]:
    pairs = given.items() if isinstance(given, Mapping) else [(s, s) for s in as_list(given)]
    found: dict[str, Rounding] = {}
    for label, each in pairs:
        strategy = registry.resolve_among(("decomposition", "rounding"), each)
        name = first = (
            str(label) if isinstance(label, str) or label is not each else _name(strategy)
        )
        numbers = itertools.count(2)
        while name in found:
            name = f"{first} ({next(numbers)})"
        found[name] = strategy if isinstance(strategy, Rounding) else SumUp(strategy)
    if not found:
        raise InputError("strategies is empty. Name some, such as 'hilbert' and 'threshold'.")
    return found


def _name(strategy: Decomposition | Rounding) -> str:
    """Its registered name, with the options that differ from their defaults."""
    fields = getattr(strategy, "__attrs_attrs__", ())
    options = [(field, getattr(strategy, field.name)) for field in fields]
    shown = [
        f"{field.name}={registry.name_of(value) if isinstance(value, Decomposition) else value}"
        for field, value in options
        if isinstance(value, int | float | str | Decomposition) and value != field.default
    ]
    return registry.name_of(strategy) + (f":{','.join(shown)}" if shown else "")
