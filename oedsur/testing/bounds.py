"""What a bound must keep."""

from __future__ import annotations

import math
from collections.abc import Sequence

from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import proof_of
from oedsur.support import registry
from oedsur.support.scalars import as_list
from oedsur.testing.check import Check, Unsuited, may_decline, require, run_all
from oedsur.testing.jobs import LINEAR, Job, jobs

CRITERIA = ("A", "D", "E", "G")


def bound_checks(bound: Bound, criteria: Sequence[str] = CRITERIA) -> list[Check]:
    """The guarantees, against enumeration."""

    def proven(job: Job) -> float:
        with may_decline():
            found = proof_of(bound, job.task())
        if found is None or found == -math.inf:
            raise Unsuited
        return found

    def valid(job: Job) -> None:
        found, objective = proven(job), job.task().objective
        best = min(job.designs(), key=objective.of_design)
        value = objective.of_design(best)
        require(
            found <= value or objective.within(found, value, 1e-8),
            f"it gives {found:.9g}, but the design {best} has the value {value:.9g}",
        )

    def repeats(job: Job) -> None:
        first, second = proven(job), proven(job)
        require(math.isclose(first, second), "the same seed gives another bound; use task.rng")

    cases = jobs([*LINEAR, "spacing"], criteria)
    return [
        Check(bound, "valid", "no feasible design gets below it", cases, valid, 150),
        Check(bound, "deterministic", "it is deterministic", cases, repeats, 20, True),
    ]


def check_bound(bound: Bound | type[Bound] | str, *, criteria: Sequence[str] = CRITERIA) -> None:
    """Hold a bound against the enumerated optimum of small problems, under each of these criteria
    and each kind of rule. It must give a number for some of them."""
    names = as_list(criteria)
    for name in names:
        registry.resolve("criterion", name)
    run_all(bound_checks(registry.resolve("bound", bound), names))
