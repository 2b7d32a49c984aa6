"""What a constraint must keep."""

from __future__ import annotations

import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem, as_problem
from oedsur.model.constraints import Constraint, Linear
from oedsur.model.constraints.base import Renumbered
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count
from oedsur.testing.check import Check, require, run_all
from oedsur.testing.strategies import seeds

_USUAL_SIZE = 8


def constraint_checks(
    constraint: Constraint,
    size: int | None = None,
    problem: Problem | None = None,
    n: int | None = None,
) -> list[Check]:
    """The guarantees, on random designs."""
    if not isinstance(constraint, Constraint):
        raise InputError(f"{constraint!r} is not an instance of oedsur.Constraint.")
    if problem is not None:
        positions = as_problem(problem).positions(np.arange(problem.size))
    elif size is None and isinstance(constraint, Linear):
        positions = np.arange(np.shape(constraint.matrix)[-1])
    else:
        positions = np.arange(_USUAL_SIZE if size is None else as_count(size, "size", least=1))
    if n is not None and as_count(n, "n") > len(positions):
        raise InputError(f"n is {n}, but there are {len(positions)} candidates. Give a size.")

    def drawn(count: int, seed: int) -> Indices:
        return np.sort(np.random.default_rng(seed).permutation(positions)[:count])

    designs = st.builds(drawn, st.integers(1, len(positions)) if n is None else st.just(n), seeds)
    # The framework refuses an answer that is neither a reason nor None.
    checked = Renumbered(constraint, np.arange(positions.max() + 1))

    def answers(design: Indices) -> None:
        checked.violation(design)
        constraint.violation(given := design.copy())
        require(np.array_equal(given, design), "it modifies its input")

    def repeats(several: list[Indices]) -> None:
        first = [checked.violation(design) is None for design in several]
        for _ in range(2):
            again = [checked.violation(design) is None for design in several[::-1]][::-1]
            require(first == again, "its verdict on one design changes from call to call")

    series = st.lists(designs, min_size=3, max_size=6)
    return [
        Check(constraint, "answers", "it gives a reason as text, or None", designs, answers, 200),
        Check(constraint, "deterministic", "its verdict rests on the design", series, repeats),
    ]


def check_constraint(
    constraint: Constraint,
    *,
    size: int | None = None,
    problem: Problem | None = None,
    n: int | None = None,
) -> None:
    """Check that a constraint answers with a reason or None, and always alike for one design.

    Designs are drawn from the candidates of `problem`, or from the first `size` positions, 8 by
    default. They have n sensors, or else any number.
    """
    run_all(constraint_checks(constraint, size, problem, n))
