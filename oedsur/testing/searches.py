"""What a search must keep."""

from __future__ import annotations

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.numerics.effort import QUICK
from oedsur.strategies.searches import Search
from oedsur.strategies.searches.base import improved
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.testing.check import Check, may_decline, require, run_all
from oedsur.testing.jobs import LINEAR, Job, jobs
from oedsur.testing.strategies import seeds


def search_checks(search: Search) -> list[Check]:
    """The guarantees, from any feasible design of small problems. A search may decline rules."""

    def searched(job: Job, start: Indices) -> Indices:
        """The framework refuses a design that breaks a rule."""
        with may_decline():
            return improved(search, start, attrs.evolve(job.task(), work=QUICK))

    def no_worse(case: tuple[Job, int]) -> None:
        job, designs = case[0], case[0].designs()
        objective = job.task().objective
        for start in (designs[case[1] % len(designs)], min(designs, key=objective.of_design)):
            before, after = objective.of_design(start), objective.of_design(searched(job, start))
            require(
                after <= before + 1e-9 * abs(before),
                f"from {start} it raises the value from {before:.9g} to {after:.9g}",
            )

    def repeats(case: tuple[Job, int]) -> None:
        job, designs = case[0], case[0].designs()
        first, *later = (searched(job, designs[case[1] % len(designs)]) for _ in range(3))
        same = all(np.array_equal(first, found) for found in later)
        require(same, "the same seed gives another design; use task.rng")

    plain, ruled = (st.tuples(jobs(kinds), seeds) for kinds in (LINEAR[:1], [*LINEAR, "spacing"]))
    keeps = "its design is feasible and no worse"
    return [
        Check(search, "feasible", keeps, plain, no_worse, 25),
        Check(search, "rules", f"{keeps} under each kind of rule", ruled, no_worse, 80),
        Check(search, "deterministic", "it is deterministic", plain, repeats, 25),
    ]


def check_search(search: Search | type[Search] | str) -> None:
    """Check that a search keeps every kind of rule, never makes a design worse, and is
    repeatable."""
    run_all(search_checks(registry.resolve("search", search)))
