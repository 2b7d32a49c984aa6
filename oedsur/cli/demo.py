"""``oedsur demo``."""

from __future__ import annotations

from typing import Any

import click

from oedsur.cli import choose, options
from oedsur.cli.run import running

_JOB = (
    "--grid 60x60 --kernel unit-gravity:depth=0.1 --prior white:sd=1 --noise-sd 1 "
    "-n 360 --criterion D"
)


@click.command("demo")
@click.option(
    "--report",
    metavar="FILE",
    default="oedsur-demo.html",
    show_default=True,
    help="Where to write the page that explains the plan.",
)
@click.option(
    "-o", "--output", metavar="FILE", multiple=True, help="Write the plan, as `choose` does."
)
@options.overwrite
@click.option("--json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(**given: Any) -> None:
    """Solve the paper's largest problem. It needs no input."""
    job = choose.command.make_context("choose", _JOB.split()).params
    with running(job | given) as run:
        run.notes += [
            "A gravity survey: 360 sensors on a 60 × 60 grid, over an unknown sheet of mass.",
            f"The same as: oedsur choose {_JOB}",
        ]
        choose.choose(run)
