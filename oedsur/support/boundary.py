"""The one place where other libraries' errors become ours."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

from oedsur.support.errors import InputError, LimitError, OedsurError

_P = ParamSpec("_P")
_R = TypeVar("_R")

_EXTREME = (
    "The numbers are too extreme to compute with ({}). Check the units of the prior and the noise, "
    "and keep the noise above a millionth of the signal."
)
_GEOGRAPHY = "The coordinates or polygons cannot be used ({}). Check them, and their system."
# By the names of the classes, so that no library is imported for the sake of its errors.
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


def _detail(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__


@contextlib.contextmanager
def translated() -> Iterator[None]:
    """Turn the errors that input can cause in a library into ours. Any other is a fault in the
    code, a user's strategy perhaps, and passes as it is."""
    try:
        yield
    except Exception as error:
        for kind in type(error).__mro__:
            if kind.__name__ in _TRANSLATIONS:
                ours, message = _TRANSLATIONS[kind.__name__]
                raise ours(message.format(_detail(error))) from error
        raise


def entry(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function through which users' input comes in: it runs `translated`."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with translated():
            return function(*args, **kwargs)

    return guarded


@contextlib.contextmanager
def reading(path: object, what: str) -> Iterator[None]:
    """Whatever a library raises while it reads a file is that file's fault, and names it."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise LimitError(f"{path}: it is too large for this machine's memory.") from None
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read as {what} ({_detail(error)}). If it is damaged or cut off, "
            "export it again."
        ) from None


def library(module: str, needed_by: object) -> Any:
    """An optional library. If it is missing, one line says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"{needed_by} needs {package}. Install it: pip install {package}"
        ) from None
