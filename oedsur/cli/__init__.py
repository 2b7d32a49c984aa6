"""The command line: parse, call the library, print."""

from __future__ import annotations

import sys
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
    signals,
    terminal,
)
from oedsur.support import boundary
from oedsur.support.errors import OedsurError
from oedsur.support.options import spelt_by
from oedsur.support.version import __version__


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
        try:
            with signals.as_interrupts(), boundary.translated(), spelt_by(terminal.as_flag):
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


for _module in (choose, score, curve, fit, estimate, demo, compare, paper, plugins):
    main.add_command(_module.command)
