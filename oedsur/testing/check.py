"""A single guarantee, and the code that tests it with hypothesis."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count, as_list
from oedsur.survey.geography.points import Points

_Dimension = TypeVar("_Dimension")


class Unsuited(Exception):
    """The strategy declines this example, as a decomposition for boxes declines points."""


@contextlib.contextmanager
def may_decline() -> Iterator[None]:
    """An `InputError` is how a strategy declines an example."""
    try:
        yield
    except InputError:
        raise Unsuited from None


def as_dimensions(given: Sequence[_Dimension] | _Dimension) -> list[_Dimension]:
    """The dimensions to check in: at least one."""
    found: list[Any] = as_list(given)
    for count in np.concatenate([np.ravel(each) for each in found or [0]]).tolist():
        as_count(count, "Each of dimensions", least=1)
    return found


def require(condition: Any, detail: str) -> None:
    """Fail a check. Unlike ``assert``, this survives ``python -O``."""
    if not condition:
        raise AssertionError(detail)


def _shown(example: Any) -> str:
    if isinstance(example, tuple):
        return ", ".join(map(_shown, example))
    if isinstance(example, Points):
        return f"Points({_shown(example.points)})"
    if isinstance(example, np.ndarray):
        return np.array2string(example, precision=9, separator=", ", threshold=40)
    return repr(example)


def labelled(*names: str) -> Callable[[Any], str]:
    """A way to show an example that is a tuple: one line for each part, with its name."""
    return lambda parts: "".join(
        f"\n{name} = {_shown(part)}" for name, part in zip(names, parts, strict=True)
    )


@attrs.frozen
class Check:
    """One guarantee of one strategy. Calling it runs `test` on generated examples.

    Unless the check is `optional`, it fails if the strategy declines every example. `shown` puts a
    failing example into words. It is None if the test's own message says all there is to say.
    """

    subject: Any
    name: str
    guarantee: str
    examples: st.SearchStrategy[Any]
    test: Callable[[Any], None]
    max_examples: int = 50
    optional: bool = False
    shown: Callable[[Any], str] | None = attrs.field(default=_shown, kw_only=True)

    def __repr__(self) -> str:
        return f"{getattr(self.subject, '__name__', type(self.subject).__name__)}-{self.name}"

    def __call__(self) -> None:
        failures: list[tuple[Any, Exception]] = []
        suited = []

        def fails(example: Any) -> bool:
            try:
                self.test(example)
            except Unsuited:
                return False
            except Exception as error:
                failures.append((example, error))
                return True
            suited.append(True)
            return False

        settings = hypothesis.settings(
            max_examples=self.max_examples,
            deadline=None,
            database=None,
            derandomize=True,
            suppress_health_check=list(hypothesis.HealthCheck),
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        )
        try:
            hypothesis.find(self.examples, fails, settings=settings)
        except (hypothesis.errors.NoSuchExample, hypothesis.errors.Flaky):
            # A failure that does not repeat is still a failure.
            require(
                failures or suited or self.optional,
                f"{self!r}: every example was declined, so nothing was checked.",
            )
        if failures:
            example, error = failures[-1]
            detail = (
                error if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
            )
            message = f"{self!r} breaks the guarantee that {self.guarantee}: {detail}"
            if self.shown is not None:
                message += f"\nFalsifying example, shrunk: {self.shown(example)}"
            raise AssertionError(message) from error


def run_all(checks: Iterable[Check]) -> None:
    """Run checks in turn, up to the first that fails."""
    for check in checks:
        check()
