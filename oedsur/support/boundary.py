"""Translate other libraries' exceptions into oedsur's errors, at the public entry points."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

from oedsur.support.errors import InputError, LimitError, OedsurError

_P = ParamSpec("_P")
_R = TypeVar("_R")

_EXTREME = (
    "The numbers are too extreme to compute with ({}). Check the units of the prior and the noise, "
    "and keep the noise above a millionth of the signal."
)
_GEOGRAPHY = (
    "The coordinates or polygons cannot be used ({}). Check them and their coordinate system."
)
# Keyed by class name, so that no library is imported just for its exceptions.
_TRANSLATIONS: dict[str, tuple[type[OedsurError], str]] = {
    "MemoryError": (
        LimitError,
        "The job ran out of memory ({}). Use fewer candidates or targets, or larger cells.",
    ),
    "LinAlgError": (LimitError, _EXTREME),
    "OverflowError": (LimitError, _EXTREME),
    "ProjError": (InputError, _GEOGRAPHY),
    "ShapelyError": (InputError, _GEOGRAPHY),
}


def first_line(error: Exception) -> str:
    """What a library's error says, briefly."""
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__


@contextlib.contextmanager
def translated() -> Iterator[None]:
    """Convert the exceptions that bad input can cause in a library into an `OedsurError`.

    Any other exception is a bug, perhaps in a user's strategy, and propagates unchanged.
    """
    try:
        yield
    except Exception as error:
        for kind in type(error).__mro__:
            if kind.__name__ in _TRANSLATIONS:
                ours, message = _TRANSLATIONS[kind.__name__]
                raise ours(message.format(first_line(error))) from error
        raise


def entry(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a function that receives the user's input, so that it runs inside `translated`."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with translated():
            return function(*args, **kwargs)

    return guarded
