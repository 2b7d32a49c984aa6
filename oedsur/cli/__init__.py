"""The command line: parse, call the library, print."""

from __future__ import annotations

import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import click

from oedsur.cli import (
    choose,
    compare,
    curve,
    demo,
    estimate,
    fit,
    paper,
    plugins,
    score,
    terminal,
    verify,
)
from oedsur.cli.flags import as_flag
from oedsur.support import boundary
from oedsur.support.errors import OedsurError
from oedsur.support.options import spelt_by
from oedsur.support.version import __version__

_STOPS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]
#: Signals within so many seconds are one request: `timeout` signals a program, and then its group.
_SAME_REQUEST = 0.5


@contextlib.contextmanager
def _stops_as_interrupts() -> Iterator[None]:
    """Each of the `_STOPS` raises KeyboardInterrupt, on which a solve returns its best design so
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


class _Commands(click.Group):
    """Bad input, or a failure to write, ends with its message and status 2, never with a
    traceback."""

    def main(self, *args: Any, **options: Any) -> Any:
        try:
            return super().main(*args, **options)
        except OSError as error:
            terminal.complain(f"{error}. Check the disk, and where the output goes.")
            terminal.silence(sys.stdout)
            sys.exit(2)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        spelling = functools.partial(as_flag, ctx)
        try:
            with _stops_as_interrupts(), boundary.translated(), spelt_by(spelling):
                return super().invoke(ctx)
        except OedsurError as error:
            terminal.complain(str(error))
        raise click.exceptions.Exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="oedsur")
def main() -> None:
    """Choose where to put sensors, and prove how close to the best possible that choice is.

    Start with `oedsur demo`.
    """


for _module in (choose, score, verify, curve, fit, estimate, demo, compare, paper, plugins):
    main.add_command(_module.command)
