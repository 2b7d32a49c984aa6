"""``oedsur compare``."""

from __future__ import annotations

from typing import Any

import attrs

from oedsur.api.problem import Problem
from oedsur.cli import problems, terminal
from oedsur.cli.flags import flags_of, several, single
from oedsur.cli.options import PROBLEM, Combining, Running, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.research.comparison import compare, summarise
from oedsur.research.comparison import summary as verdicts
from oedsur.support.errors import InputError
from oedsur.survey.files import record, writers
from oedsur.survey.report import files


@attrs.define
class _Compare(Run):
    writes = "comparison"
    strategy: tuple[str, ...] = several(
        "NAME",
        "A decomposition or rounding; see `oedsur plugins`. By default the built-in four. One "
        "alone is held against hilbert.",
        spellings=["-s", "--strategy"],
        keyword="strategies",
    )
    suite: tuple[str, ...] = several(
        "NAME", "Only this problem of the built-in suite, such as gravity-box."
    )
    n: int | None = single("N", "Sensors; by default on a tenth of the sites.", spellings=["-n"])
    criterion: str = single("NAME", "As for choose.", default="D")
    repeats: int = single("N", "How many variations.", default=20)
    seed: int = single("N", "The same seed gives the same variations.", default=0)
    output: tuple[str, ...] = outputs(
        "the runs as .csv, .tsv or .xlsx, or a .png, .svg or .pdf picture"
    )


@as_command("compare", _Compare, *PROBLEM, Combining, FIELDS.overwrite, FIELDS.json, Running)
def command(run: _Compare) -> None:
    """Round the same weights with several strategies, and say which differences are real.

    It runs on a built-in suite, or on the problem that `choose` would be given.

    \b
    oedsur compare -s hilbert -s block-grid -s morton -o runs.csv -o runs.png
    oedsur compare --grid 27x27 --kernel unit-gravity -n 72
    """
    strategies, subject = list(run.strategy) or None, _subject(run)
    if len(run.strategy) == 1:
        unplaced = isinstance(subject, Problem) and subject.sensors is None
        strategies = list(dict.fromkeys([*run.strategy, "sum-up" if unplaced else "hilbert"]))
    formats = run.check_outputs(run.output, (*writers.TABLE_FORMATS, *files.PICTURES))
    with terminal.progress_shown() as progress:
        table = compare(
            subject,
            strategies,
            run.n,
            run.criterion,
            run.repeats,
            seed=run.seed,
            progress=progress,
        )
    summary = summarise(table)
    contents = {
        path: (_picture if suffix in files.PICTURES else writers.table_bytes)(table, suffix)
        for path, suffix in zip(run.output, formats, strict=True)
    }
    lines = [
        f"Gaps to the relaxation under criterion {run.criterion}, in % of the gain, over "
        f"{run.repeats} variations.",
        "The excess is a 95% interval for the mean difference, repeat by repeat.",
        "",
        *verdicts.lines(summary),
    ]
    content = {
        name: [
            {key: record.or_null(x) if isinstance(x, float) else x for key, x in row.items()}
            for row in frame.to_dict("records")
        ]
        for name, frame in (("summary", summary), ("runs", table))
    }
    run.finish(contents, lines, content)


def _subject(run: _Compare) -> Problem | tuple[str, ...] | None:
    """The user's own problem, if any option describes one; else the suite."""
    flags = [flag for group in PROBLEM for flag in flags_of(group).values()]
    flags.append(run.flag(FIELDS.scheduler))
    described = [str(flag) for flag in flags if getattr(run, flag.name) not in (None, (), False)]
    if run.scenarios:
        described.append("[[scenario]]")
    if described and run.suite:
        raise InputError(f"Give either --suite or a problem of your own, with {described[0]}.")
    return problems.to_plan_for(run) if described else run.suite or None


def _picture(table: Any, suffix: str) -> bytes:
    from oedsur.research.comparison import picture
    from oedsur.survey.pictures import canvas

    ax = picture.compare(table, canvas.blank(*picture.size_for(table)))
    return canvas.picture_bytes(ax.figure, suffix)
