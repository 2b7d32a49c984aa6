"""``oedsur compare``."""

from __future__ import annotations

from typing import Any

import click

from oedsur.api.problem import Problem
from oedsur.cli import options, terminal
from oedsur.cli.config import scenarios_in_use
from oedsur.cli.run import Run, running
from oedsur.support.errors import InputError


@click.command("compare")
@click.option(
    "-s",
    "--strategy",
    metavar="NAME",
    multiple=True,
    help="A decomposition or rounding; see `oedsur plugins`. Repeatable. By default the built-in "
    "four. One alone is held against hilbert.",
)
@click.option(
    "--suite",
    metavar="NAME",
    multiple=True,
    help="Only this problem of the built-in suite, such as gravity-box. Repeatable.",
)
@click.option("-n", "n", type=int, metavar="N", help="Sensors; by default on a tenth of the sites.")
@click.option("--criterion", metavar="NAME", default="D", show_default=True, help="As for choose.")
@click.option("--repeats", metavar="N", default=20, show_default=True, help="How many variations.")
@click.option("--seed", metavar="N", default=0, help="The same seed gives the same variations.")
@options.problem
@options.scenarios
@options.output("the runs as .csv, .tsv or .xlsx, or a .png, .svg or .pdf picture")
@options.general
def command(**given: Any) -> None:
    """Round the same weights with several strategies, and say which differences are real.

    It runs on a built-in suite, or on the problem that `choose` would be given.

    \b
    oedsur compare -s hilbert -s block-grid -s morton -o runs.csv -o runs.png
    oedsur compare --grid 27x27 --kernel unit-gravity -n 72
    """
    from oedsur.research.comparison import compare, summarise
    from oedsur.research.comparison import summary as verdicts
    from oedsur.survey.files import record, writers
    from oedsur.survey.report import files

    with running(given) as run:
        strategies, problems = run["strategy"] or None, _problems(run)
        if len(run["strategy"]) == 1:
            unplaced = isinstance(problems, Problem) and problems.sensors is None
            strategies = list(
                dict.fromkeys([*run["strategy"], "sum-up" if unplaced else "hilbert"])
            )
        formats = run.check_outputs(run["output"], (*writers.TABLE_FORMATS, *files.PICTURES))
        with terminal.progress_shown() as progress:
            table = compare(
                problems,
                strategies,
                *(run[name] for name in ("n", "criterion", "repeats")),
                seed=run["seed"],
                progress=progress,
            )
        summary = summarise(table)
        contents = {
            path: (_picture if suffix in files.PICTURES else writers.table_bytes)(table, suffix)
            for path, suffix in zip(run["output"], formats, strict=True)
        }
        lines = [
            f"Gaps to the relaxation under criterion {run['criterion']}, in % of the gain, over "
            f"{run['repeats']} variations.",
            "The excess is a 95% interval for the mean difference, repeat by repeat.",
            "",
            *verdicts.lines(summary),
        ]
        content = {
            name: [
                {key: record.finite(x) if isinstance(x, float) else x for key, x in row.items()}
                for row in frame.to_dict("records")
            ]
            for name, frame in (("summary", summary), ("runs", table))
        }
        run.finish(contents, lines, content)


def _problems(run: Run) -> Problem | tuple[str, ...] | None:
    """The user's own problem, if any option describes one; else the suite."""
    from oedsur.cli import problems

    own = click.command()(options.problem(lambda: None)).params
    described = [
        option.opts[0] for option in own if run[option.name or ""] not in (None, (), False)
    ]
    described += ["[[scenario]]"] * bool(scenarios_in_use())
    if described and run["suite"]:
        raise InputError(f"Give either --suite or a problem of your own, with {described[0]}.")
    return problems.to_plan_for(run) if described else run["suite"] or None


def _picture(table: Any, suffix: str) -> bytes:
    from oedsur.research.comparison import picture
    from oedsur.survey.pictures import canvas

    ax = picture.compare(table, canvas.blank(*picture.size_for(table)))
    return canvas.picture_bytes(ax.figure, suffix)
