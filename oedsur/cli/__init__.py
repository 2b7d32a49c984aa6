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

_SECTIONS = {
    "Commands, in the order of a survey": (demo, fit, curve, choose, score, estimate, verify),
    "Commands for research": (compare, paper, plugins),
}
_STOPS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]
#: Signals within this many seconds count as one, because `timeout` sends a signal twice: to the
#: program, and then to its process group.
_SAME_REQUEST = 0.5


@contextlib.contextmanager
def _stops_as_interrupts() -> Iterator[None]:
    """Turn each of the `_STOPS` into a KeyboardInterrupt, on which a solve returns its best design
    so far. A signal that is being ignored, as under nohup, stays ignored."""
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
    """The program's commands. Bad input, or a failure to write, ends with a message and exit
    status 2, never with a traceback."""

    def main(self, *args: Any, **options: Any) -> Any:
        try:
            return super().main(*args, **options)
        except OSError as error:
            terminal.complain(f"{error}. Check the disk, and where the output goes.")
            terminal.silence(sys.stdout)
            sys.exit(2)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands under headings, in their own order and with whole summaries."""
        for heading, modules in _SECTIONS.items():
            commands = [module.command for module in modules]
            with formatter.section(heading):
                formatter.write_dl([(f"{each.name:8}", each.short_help) for each in commands])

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
    """Choose where to sample or measure, and prove how close to the best possible that choice is.

    Start with `oedsur demo`. For any command, -h shows an example and the common options, and
    --help shows all options.
    """


for _modules in _SECTIONS.values():
    for _module in _modules:
        main.add_command(_module.command)
