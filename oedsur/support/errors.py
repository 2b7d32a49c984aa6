"""The errors that oedsur raises, and suggestions for a misspelt name.

Each message gives the cause and the next step.
"""

from __future__ import annotations

import difflib


class OedsurError(Exception):
    """Base class of every error that oedsur raises because of its input.

    Catch it to handle them all. Its subclasses are:

    - `InputError`: an argument or a file cannot be used. `InfeasibleError` and `LimitError` are
      special cases of it.
    - `StrategyError`: a class of your own, or a plugin, broke its contract.

    The message gives the cause and what to do next, and can be shown to a user as it is.

    Examples:
        >>> import oedsur as od
        >>> try:
        ...     od.sum_up([0.5, 1.5])
        ... except od.OedsurError as error:
        ...     print(type(error).__name__, error)
        InputError Weights must lie between 0 and 1, but weight 1 is 1.5.
    """


class InputError(OedsurError, ValueError):
    """An argument, an array or a file cannot be used as it is. It is also a `ValueError`.

    Raise it in a class of your own to decline input that you do not support, such as a domain of
    the wrong dimension. The checks in `oedsur.testing` then skip that example, and `compare` skips
    that problem.

    Examples:
        >>> import oedsur as od
        >>> try:
        ...     od.RowWise(remainder="first")
        ... except od.InputError as error:
        ...     print(error)
        remainder must be 'last' or 'in-line', not 'first'.
    """


class InfeasibleError(InputError):
    """No design was found that satisfies all the rules. It is a kind of `InputError`.

    Typical causes are more sensors than candidates, a spacing that is too wide, a budget that is
    too small, or too few sensors to determine unknowns that have no prior. The message says what to
    loosen. For rules such as spacing, it can mean that the search found no design, and not that
    none exists.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> try:
        ...     od.design(problem, 10)
        ... except od.InfeasibleError as error:
        ...     print(error)
        n is 10, but there are only 9 candidates. ...
    """


class UndeterminedError(InfeasibleError):
    """No design was found that determines the target. More sensors would help."""


class LimitError(InputError):
    """The job is too large for this machine, or passes a limit. It is a kind of `InputError`.

    The limit may be the available memory, a stated cap on the size of a file or a problem, or the
    precision of floating-point numbers. The message says which, and what to reduce.

    Examples:
        >>> import oedsur as od
        >>> try:
        ...     od.Box((1_000_000, 1_000_000))
        ... except od.LimitError as error:
        ...     print(error)
        1,000,000,000,000 grid cells need about ... GB of memory, ...
    """


class StrategyError(OedsurError, ValueError):
    """A kernel, criterion, relaxer or other strategy broke its contract.

    For example, it returned an array of the wrong shape, infeasible weights or a false bound, or it
    is a plugin that cannot be imported. The message names the class and the fault. The checks in
    `oedsur.testing` find most such faults before a solve does. It is also a `ValueError`.

    Examples:
        >>> import oedsur as od
        >>> class AboveHalf(od.Rounding):
        ...     def select(self, weights, task):
        ...         return weights > 0.5
        >>> try:
        ...     AboveHalf().round([0.4, 0.4, 0.4, 0.4, 0.4])
        ... except od.StrategyError as error:
        ...     print(error)
        The rounding AboveHalf chose 0 sensors, where 2 are needed.
    """


def folded_name(name: str) -> str:
    """The form in which names are compared: case, and `_` for `-`, make no difference."""
    return name.strip().lower().replace("_", "-")


def nearest(name: str, known: list[str]) -> str:
    """A sentence that offers the closest of the `known` names, and lists them if they are few."""
    by_key = {folded_name(option): option for option in known}
    close = [by_key[match] for match in difflib.get_close_matches(folded_name(name), by_key, 3)]
    guess = f"Did you mean {' or '.join(map(repr, close))}? " if close else ""
    more = ", ..." if len(by_key) > 25 else "."
    return f"{guess}Choose from: {', '.join(list(by_key.values())[:25])}{more}"
