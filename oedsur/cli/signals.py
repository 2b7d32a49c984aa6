"""Ctrl-C, and the other ways to ask a run to stop."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

_STOPS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]
#: Signals within so many seconds are one request: `timeout` signals a program, and then its group.
_SAME_REQUEST = 0.5


@contextlib.contextmanager
def as_interrupts() -> Iterator[None]:
    """Each of these signals raises KeyboardInterrupt, on which a solve returns its best design so
    far. A signal that is ignored, as under nohup, stays so."""
    received: list[float] = []

    def interrupt(number: int, frame: object) -> None:
        if not received or time.monotonic() - received[-1] > _SAME_REQUEST:
            received.append(time.monotonic())
            raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        for number in _STOPS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield
        except (ImportError, RuntimeError, SystemError):
            # A library that is interrupted while it is imported may raise one of these.
            if received:
                raise KeyboardInterrupt from None
            raise
