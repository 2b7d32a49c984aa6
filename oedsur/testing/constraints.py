"""The conformance checks for a constraint."""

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
    """The guarantees of a constraint, checked on random designs."""
    if not isinstance(constraint, Constraint):
        raise InputError(
            f"{constraint!r} is not an instance of oedsur.Constraint. Subclass that, and pass an "
            "instance."
        )
    if problem is not None:
        positions = as_problem(problem).positions(np.arange(problem.size))
    elif size is None and isinstance(constraint, Linear):
        positions = np.arange(np.shape(constraint.matrix)[-1])
    else:
        positions = np.arange(_USUAL_SIZE if size is None else as_count(size, "size", least=1))
    if n is not None and as_count(n, "n") > len(positions):
        raise InputError(
            f"n is {n}, but designs are drawn from only {len(positions)} candidates. Lower n, or "
            "give the number of candidates as size=."
        )

    def drawn(count: int, seed: int) -> Indices:
        return np.sort(np.random.default_rng(seed).permutation(positions)[:count])

    designs = st.builds(drawn, st.integers(1, len(positions)) if n is None else st.just(n), seeds)
    # As in a solve, this wrapper refuses an answer that is neither a reason nor None.
    checked = Renumbered(constraint, np.arange(positions.max() + 1))

    def answers(design: Indices) -> None:
        try:
            checked.violation(design)
        except IndexError as error:
            raise AssertionError(
                f"it raises IndexError ({error}) for {len(design)} of {len(positions)} candidates. "
                "If it needs a certain number of candidates, give the check size= or problem=. If "
                "it needs a certain number of sensors, give n=."
            ) from error
        constraint.violation(given := design.copy())
        require(np.array_equal(given, design), "it modifies indices. Work on a copy.")

    def repeats(several: list[Indices]) -> None:
        first = [checked.violation(design) is None for design in several]
        for _ in range(2):
            again = [checked.violation(design) is None for design in several[::-1]][::-1]
            require(
                first == again,
                "its verdict on one design changes from call to call. Use no random numbers, and "
                "keep no state between calls.",
            )

    series = st.lists(designs, min_size=3, max_size=6)
    return [
        Check(constraint, "answers", "it gives a reason as text, or None", designs, answers, 200),
        Check(
            constraint, "deterministic", "its verdict depends only on the design", series, repeats
        ),
    ]


def check_constraint(
    constraint: Constraint,
    *,
    size: int | None = None,
    problem: Problem | None = None,
    n: int | None = None,
) -> None:
    """Check that a constraint gives valid and repeatable answers, on random designs.

    - `violation` returns None or a text that is not empty. True, False and "" are errors.
    - It does not modify the indices that it is given.
    - The same design always gets the same verdict, whatever was asked before.

    The check cannot know whether the rule says what you meant, so also try it on a design that
    should pass and one that should fail. It prints and returns nothing if the constraint passes.
    `oedsur.Constraint` shows how to write one.

    Args:
        constraint: An instance of a `Constraint` subclass.
        size: The number of candidates, so that indices run from 0 to size - 1. The default is 8, or
            for a `Linear` rule its number of columns.
        problem: Draw the designs from this problem's candidates, in place of `size`.
        n: The number of sensors in every design. By default designs of all sizes are drawn.

    Raises:
        AssertionError: A check failed. The message says which and what to change, and shows a small
            failing design.

    Examples:
        >>> import oedsur as od
        >>> class NotBoth(od.Constraint):
        ...     def violation(self, indices):
        ...         return "it has both 3 and 17" if 3 in indices and 17 in indices else None
        >>> od.testing.check_constraint(NotBoth(), size=20)

        A common mistake is to return True or False:

        >>> class YesOrNo(od.Constraint):
        ...     def violation(self, indices):
        ...         return 3 in indices and 17 in indices
        >>> od.testing.check_constraint(YesOrNo(), size=20)
        Traceback (most recent call last):
        AssertionError: ...must return a reason as text, or None...
    """
    run_all(constraint_checks(constraint, size, problem, n))
