"""The errors that oedsur raises, and advice on a misspelt name.

Each message gives the cause and the next step.
"""

from __future__ import annotations

import difflib


class OedsurError(Exception):
    """Base of every error that input can cause."""


class InputError(OedsurError, ValueError):
    """A value, an array or a file cannot be used as it is."""


class InfeasibleError(InputError):
    """No design that keeps all the rules was found."""


class UndeterminedError(InfeasibleError):
    """No design was found that determines the target. More sensors would help."""


class LimitError(InputError):
    """The job is beyond this machine, or past a stated limit."""


class StrategyError(OedsurError, ValueError):
    """A kernel, criterion, relaxer or other strategy broke its contract."""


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
