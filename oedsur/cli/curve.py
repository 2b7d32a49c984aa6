"""``oedsur curve``."""

from __future__ import annotations

from typing import Any

import click

from oedsur.api.curve import curve
from oedsur.cli import options, terminal
from oedsur.cli.help import Command
from oedsur.cli.run import running
from oedsur.support.errors import InputError


def _counts(given: str | None) -> int | list[int] | None:
    try:
        counts = None if given is None else [int(count) for count in given.split(",")]
    except ValueError:
        raise InputError(f"-n takes a number, or several as in 10,20,40; got {given!r}.") from None
    return counts[0] if counts and len(counts) == 1 else counts


@click.command("curve", cls=Command)
@click.option("-n", "n", metavar="N[,N...]", help="The numbers of sensors, or the largest.")
@click.option(
    "--until-sd", type=float, metavar="SD", help="Find the fewest sensors that reach this."
)
@options.problem
@options.threshold
@options.scenarios
@options.rules
@options.solving
@options.output("a .csv, .tsv or .xlsx table, or a .png, .svg or .pdf picture")
@options.general
def command(**given: Any) -> None:
    """Show what more sensors would buy, or how many an accuracy needs."""
    from oedsur.cli import problems, rules
    from oedsur.survey.files import record, writers
    from oedsur.survey.report import files, wording

    with running(given) as run:
        problem = problems.to_plan_for(run)
        keywords = (
            rules.rules(run, problem)
            | run.solving()
            | {k: run[k] for k in ("until_sd", "time_limit")}
        )
        formats = run.check_outputs(run["output"], (*writers.TABLE_FORMATS, *files.PICTURES))
        with terminal.progress_shown() as progress:
            found = curve(problem, _counts(run["n"]), progress=progress, **keywords)
        contents = {}
        for path, suffix in zip(run["output"], formats, strict=True):
            if suffix in files.PICTURES:
                from oedsur.survey.pictures import canvas, charts

                contents[path] = canvas.picture_bytes(
                    charts.curve(found.designs, canvas.blank()).figure, suffix
                )
            else:
                contents[path] = writers.table_bytes(found.to_frame(), suffix)
        lines = [f"{'sensors':>8} {'rms sd':>12} {'value':>13} {'bound':>13}  of the best gain"]
        lines += [
            f"{d.n:>8,} {d.rms_sd:>12.6g} {d.value:>13.8g} {d.bound:>13.8g}  at least "
            f"{wording.share(d.gap)}"
            for d in found.designs
        ]
        lines += dict.fromkeys(caveat for d in found.designs for caveat in wording.caveats(d))
        last = found.designs[-1]
        lines += [f"With {last.n:,}: {line}" for line in wording.held_out(last.assessment)]
        if found.enough is not None:
            lines.append(
                f"{found.enough.n:,} sensors reach an sd of {run['until_sd']:g}. Any "
                "design needs at "
                f"least {found.at_least:,}."
            )
        content = {
            "criterion": found.designs[0].criterion,
            "designs": [
                record.summary(d) | {"rms_sd": record.finite(d.rms_sd)} for d in found.designs
            ],
            "enough": None if found.enough is None else found.enough.n,
            "at_least": found.at_least,
        }
        run.finish(contents, lines, content)
