"""``oedsur paper``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from oedsur.cli import options, terminal
from oedsur.cli.run import running
from oedsur.support.errors import InputError


def _sides(given: str | None) -> list[int] | None:
    try:
        sides = None if given is None else sorted({int(side) for side in given.split(",")})
    except ValueError:
        sides = []
    if sides is not None and not (sides and sides[0] >= 4):
        raise InputError(f"--sizes takes grid sides from 4 up, as in 10,20,30; got {given!r}.")
    return sides


@click.command("paper")
@click.option("--out", metavar="DIR", required=True, help="The folder for the figures and numbers.")
@click.option(
    "--sizes",
    metavar="N,N,...",
    help="Grid sides, for a quick run. By default the paper's: 4 to 60 for D, and to 50 for A.",
)
@click.option(
    "--decomposition",
    metavar="NAME",
    multiple=True,
    help="Also round along this one, beside the built-in ones. Repeatable.",
)
@options.overwrite
@click.option("--json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(**given: Any) -> None:
    """Redraw the nine figures of Yu and Anitescu (2019), and write their numbers as CSV."""
    from oedsur.research import paper

    with running(given) as run:
        jobs, roundings = (
            paper.jobs(_sides(run["sizes"])),
            paper.roundings(run["decomposition"]),
        )
        folder = Path(run["out"])
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made ({error.strerror}). Choose another."
            ) from None
        run.check_outputs([str(folder / name) for name in paper.NAMES], [".csv", ".png"])
        trials = []
        with terminal.bar_shown(sum(side**2 for _, side in jobs)) as advance:
            for criterion, side in jobs:
                trials.append(paper.run(criterion, side, roundings))
                advance(f"{criterion}, {side} × {side}", side**2)
        files = {str(folder / name): content for name, content in paper.files(trials).items()}
        lines = ["Gap to the relaxed value, as a share of the gain, on the largest grid:"]
        for trial in {trial.criterion: trial for trial in trials}.values():
            gaps = ", ".join(f"{name} {trial.relative_gap(name):.3%}" for name in roundings)
            lines.append(f"  {trial.criterion}, {trial.side} × {trial.side}: {gaps}")
        run.finish(files, lines, {"files": list(files)})
