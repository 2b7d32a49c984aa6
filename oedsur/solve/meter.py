"""The share of a solve that is done, and the time that is left."""

from __future__ import annotations

import time
from collections.abc import Callable

import attrs

from oedsur.strategies.task import Progress

#: The time left is not told from less of the work than this.
_TELLING = 0.02


class Meter:
    """A progress callback that passes reports on. Once the work is planned, it turns the share of
    a stage that is done into that of the whole."""

    def __init__(self, callback: Callable[[Progress], None], deadline: float) -> None:
        self._callback, self._deadline, self._began = callback, deadline, time.monotonic()
        self._span: tuple[float, float] | None = None
        self._done = 0.0

    def plan(self, share: float) -> None:
        """The next stage is this share of the work that is left."""
        start = 0.0 if self._span is None else self._span[1]
        self._span = start, start + share * (1 - start)

    def __call__(self, progress: Progress) -> None:
        if self._span is None:
            self._callback(attrs.evolve(progress, done=None))
            return
        (start, end), now = self._span, time.monotonic()
        done = self._done = max(self._done, start + (progress.done or 0.0) * (end - start))
        left = (now - self._began) * (1 - done) / done if done > _TELLING else None
        left = left and min(left, max(self._deadline - now, 0.0))
        self._callback(attrs.evolve(progress, done=done, seconds_left=left))
