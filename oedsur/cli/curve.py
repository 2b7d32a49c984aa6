"""``oedsur curve``."""

from __future__ import annotations

import attrs

from oedsur.api.curve import curve
from oedsur.cli import problems, rules, terminal
from oedsur.cli.flags import single
from oedsur.cli.options import PLANNING, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.support.errors import InputError
from oedsur.survey.files import record, writers
from oedsur.survey.report import files, wording


@attrs.define
class _Curve(Run):
    writes = "curve"
    n: str | None = single(
        "N[,N...]", "The numbers of sensors, or the largest.", spellings=["-n"], whole=True
    )
    until_sd: float | None = single("SD", "Find the fewest sensors that reach this.")
    output: tuple[str, ...] = outputs(
        "a .csv, .tsv or .xlsx table, or a .png, .svg or .pdf picture"
    )


@as_command("curve", _Curve, *PLANNING, FIELDS.overwrite, FIELDS.json)
def command(run: _Curve) -> None:
    """Show what more sensors would buy, or how many an accuracy needs."""
    problem = problems.to_plan_for(run)
    keywords = rules.keywords(run, problem)
    formats = run.check_outputs(run.output, (*writers.TABLE_FORMATS, *files.PICTURES))
    with terminal.progress_shown() as progress:
        found = curve(problem, _counts(run.n), until_sd=run.until_sd, progress=progress, **keywords)
    contents = {}
    for path, suffix in zip(run.output, formats, strict=True):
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
            f"{found.enough.n:,} sensors reach an sd of {run.until_sd:g}. "
            f"Any design needs at least {found.at_least:,}."
        )
    content = {
        "criterion": found.designs[0].criterion,
        "designs": [
            record.summary(d) | {"rms_sd": record.or_null(d.rms_sd)} for d in found.designs
        ],
        "enough": None if found.enough is None else found.enough.n,
        "at_least": found.at_least,
    }
    run.finish(contents, lines, content)


def _counts(given: str | None) -> int | list[int] | None:
    try:
        counts = None if given is None else [int(count) for count in given.split(",")]
    except ValueError:
        raise InputError(f"-n takes a number, or several as in 10,20,40; got {given!r}.") from None
    return counts[0] if counts and len(counts) == 1 else counts
