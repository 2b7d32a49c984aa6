"""Keep the warnings that the library logs, so that a report can repeat them."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator

_LIBRARY = logging.getLogger("oedsur")


class _Keeper(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())
        # Python prints a warning only if it has no handler, so the first keeper does that instead.
        handlers = [*_LIBRARY.handlers, *logging.root.handlers * _LIBRARY.propagate]
        is_unheard = all(isinstance(handler, _Keeper) for handler in handlers)
        if is_unheard and handlers[:1] == [self] and logging.lastResort is not None:
            logging.lastResort.handle(record)


@contextlib.contextmanager
def warnings_kept() -> Iterator[list[str]]:
    """A list that receives each warning which this thread logs. They are still shown as usual."""
    _LIBRARY.addHandler(keeper := _Keeper())
    try:
        yield keeper.messages
    finally:
        _LIBRARY.removeHandler(keeper)
