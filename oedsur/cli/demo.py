"""``oedsur demo``."""

from __future__ import annotations

import attrs
import click

from oedsur.cli import choose
from oedsur.cli.flags import single
from oedsur.cli.options import outputs
from oedsur.cli.run import FIELDS, Run, as_command

_JOB = (
    "--grid 60x60 --kernel unit-gravity:depth=0.1 --prior white:sd=1 --noise-sd 1 "
    "-n 360 --criterion D"
)


@attrs.define
class _Demo(Run):
    report: str = single(
        "FILE", "Where to write the page that explains the plan.", default="oedsur-demo.html"
    )
    output: tuple[str, ...] = outputs("the plan, as `choose` does")


@as_command("demo", _Demo, FIELDS.overwrite, FIELDS.json)
def command(run: _Demo) -> None:
    """Solve the paper's largest problem. It needs no input."""
    given = choose.command.make_context("choose", _JOB.split()).params
    job = choose.Choose.of(given | click.get_current_context().params)
    job.notes += [
        "A gravity survey: 360 sensors on a 60 × 60 grid, over an unknown sheet of mass.",
        f"The same as: oedsur choose {_JOB}",
    ]
    choose.choose(job)
