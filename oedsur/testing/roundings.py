"""What a rounding must keep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem
from oedsur.model.domains.base import Domain
from oedsur.strategies.roundings import Rounding
from oedsur.strategies.roundings.base import selected
from oedsur.support import registry
from oedsur.support.arrays import Array, Mask
from oedsur.testing import strategies
from oedsur.testing.check import Check, as_dimensions, may_decline, require, run_all
from oedsur.testing.jobs import Job


def rounding_checks(rounding: Rounding, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees, on boxes and scattered points."""
    domains = st.one_of(strategies.boxes(dimensions, 200), strategies.point_sets(dimensions, 60))
    cases = domains.flatmap(lambda d: st.tuples(st.just(d), strategies.feasible_weights(len(d))))

    def rounded(
        domain: Domain, weights: Array, rules: dict[str, Any], first: int | None = None
    ) -> Mask:
        """The framework refuses a mask that is malformed or has the wrong count."""
        rows = np.random.default_rng(0).standard_normal((len(domain), 3))
        n = None if rules else round(float(weights.sum()))
        task = Job(Problem.from_matrix(rows, sensors=domain), n, "A", rules).task()
        with may_decline():
            return selected(rounding, weights, attrs.evolve(task, first=first))

    def counted(case: tuple[Domain, Array]) -> None:
        domain, weights = case
        # A relaxer's weights have their sum only up to rounding, on either side of it.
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
        # This allows even for a draw at each cell.
        require(
            abs(mask.sum() - total) <= 1.5 + 5 * float(weights @ (1 - weights)) ** 0.5,
            f"at equal costs it takes {mask.sum()} sensors for weights that sum to {total:g}",
        )

    return [
        Check(rounding, "count", "it gives a mask with n sensors", cases, counted, 80),
        Check(rounding, "deterministic", "it is deterministic", cases, repeats, 50, True),
        Check(
            rounding, "designs", "weights that are a design stay", cases, keeps_designs, 50, True
        ),
        Check(rounding, "budget", "it works where task.n is None", cases, on_a_budget, 15, True),
    ]


def check_rounding(
    rounding: Rounding | type[Rounding] | str, *, dimensions: Sequence[int] = (1, 2, 3)
) -> None:
    """Check that a rounding keeps the count, is repeatable, leaves a design as it is, and works on
    a budget. What it declines with an `InputError` is passed over."""
    run_all(rounding_checks(registry.resolve("rounding", rounding), as_dimensions(dimensions)))
