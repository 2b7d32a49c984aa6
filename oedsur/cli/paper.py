"""``oedsur paper``."""

from __future__ import annotations

from pathlib import Path

import attrs

from oedsur.cli import terminal
from oedsur.cli.flags import several, single
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.support.errors import InputError


@attrs.define
class _Paper(Run):
    writes = "figure or table"
    out: str = single("DIR", "The folder for the figures and numbers.", required=True)
    sizes: str | None = single(
        "N,N,...",
        "The numbers of cells along the grid's side. By default they are the paper's: from 4 to "
        "60 for criterion D, and to 50 for A.",
    )
    decomposition: tuple[str, ...] = several(
        "NAME", "Also round along this decomposition, in addition to the built-in ones."
    )


@as_command("paper", _Paper, FIELDS.overwrite, FIELDS.json)
def command(run: _Paper) -> None:
    """Reproduce the figures of Yu and Anitescu (2019).

    It draws the paper's nine figures, and writes their numbers as CSV. Example of a quick run:

    \b
    oedsur paper --out figures --sizes 10,20
    """
    from oedsur.research import paper

    jobs, roundings = paper.jobs(_sides(run.sizes)), paper.roundings(run.decomposition)
    folder = Path(run.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another.") from None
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


def _sides(given: str | None) -> list[int] | None:
    try:
        sides = None if given is None else sorted({int(side) for side in given.split(",")})
    except ValueError:
        sides = []
    if sides is not None and not (sides and sides[0] >= 4):
        raise InputError(f"--sizes takes grid sides from 4 up, as in 10,20,30; got {given!r}.")
    return sides
