"""Small problems under rules, for the strategies that are handed a task."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraints
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.survey.sites.rules import Rules
from oedsur.testing import strategies

#: The kinds of rule that weights must keep too.
LINEAR = ("count", "fixed", "budget", "count and budget", "groups")


@attrs.frozen(eq=False, slots=False)
class Job:
    """A problem that is small enough to enumerate. Some design keeps its rules."""

    problem: Problem
    n: int | None
    criterion: str
    rules: dict[str, Any]

    @cached_property
    def constraints(self) -> Constraints:
        return Rules(**self.rules).in_arrays(self.problem).feasible_set(self.problem.arrays, self.n)

    def task(self) -> Task:
        """A fresh task, the same each time."""
        objective = self.problem.arrays.objective(registry.resolve("criterion", self.criterion))
        return Task(objective, self.constraints, self.problem.sensors, self.constraints.centre())

    def designs(self) -> list[Indices]:
        """Every feasible design."""
        size = self.problem.size
        counts = range(size + 1) if self.n is None else [self.n]
        every = (
            np.array(d, np.intp) for k in counts for d in itertools.combinations(range(size), k)
        )
        return [design for design in every if self.constraints.broken(design) is None]


@st.composite
def jobs(draw: st.DrawFn, kinds: Sequence[str], criteria: Sequence[str] = "AD") -> Job:
    """A job under one of these kinds of rule: those in `LINEAR`, and "spacing"."""
    problem, kind = draw(strategies.problems()), draw(st.sampled_from(kinds))
    n, rng = draw(st.integers(1, problem.size - 1)), np.random.default_rng(draw(strategies.seeds))
    cost = rng.lognormal(0, 1, problem.size).round(2) + 0.1
    # The rules are drawn around a design that keeps them, and are as tight as that allows.
    kept, others = np.split(np.argsort(cost * rng.lognormal(0, 0.5, problem.size)), [n])
    member, points = np.arange(problem.size) % 2, np.asarray(problem.sensor_points)
    apart = [math.dist(*pair) for pair in itertools.combinations(points[kept], 2)]
    budget: dict[str, Any] = {"cost": cost, "budget": round(float(cost[kept].sum()) + 0.05, 2)}
    stated: dict[str, dict[str, Any]] = {
        "count": {},
        "fixed": {"include": kept[:1], "exclude": others[:1]},
        "budget": budget,
        "count and budget": budget,
        "groups": {"groups": member, "at_most": int(np.bincount(member[kept]).max())},
        "spacing": {"min_spacing": min(apart, default=0.0)},
    }
    criterion = draw(st.sampled_from(criteria))
    return Job(problem, None if kind == "budget" else n, criterion, stated[kind])
