"""``oedsur compare``."""

from __future__ import annotations

from typing import Any

import attrs

from oedsur.api.problem import Problem
from oedsur.cli import problems, terminal
from oedsur.cli.flags import flags_of, several, single
from oedsur.cli.options import PROBLEM, Combining, Running, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.model.domains.base import has_neighbours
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
        "A decomposition or rounding to compare; repeat it for each. `oedsur plugins` lists them. "
        "By default the usual built-in ones are compared. A single one is compared with hilbert, "
        "and bisection if the candidates have neighbours, or sum-up if they have no coordinates.",
        spellings=["-s", "--strategy"],
        keyword="strategies",
    )
    suite: tuple[str, ...] = several(
        "NAME", "Run only this problem of the built-in suite, such as gravity-box."
    )
    n: int | None = single(
        "N", "The number of sites to choose; by default a tenth of them.", spellings=["-n"]
    )
    criterion: str = single("NAME", "The criterion, as for `oedsur choose`.", default="D")
    repeats: int = single(
        "N",
        "The number of variations of each problem. A variation mirrors, turns or renumbers the "
        "problem, and starts the rounding from another cell.",
        default=20,
    )
    seed: int = single("N", "The seed for the variations.", default=0)
    output: tuple[str, ...] = outputs(
        "all runs as a table or a picture. Use .csv, .tsv, .xlsx, .png, .svg or .pdf"
    )


@as_command(
    "compare",
    _Compare,
    *PROBLEM,
    Combining,
    FIELDS.overwrite,
    FIELDS.json,
    Running,
    common="-s --suite -n --criterion --repeats --seed --grid --kernel --prior --noise-sd -o",
)
def command(run: _Compare) -> None:
    """Compare decompositions and roundings on the same problems.

    Each strategy rounds the same relaxed weights many times, and the command says which differences
    are larger than chance. It uses a built-in suite of problems, or one that you give as for
    `oedsur choose`. Examples:

    \b
    oedsur compare -s hilbert -s block-grid -o runs.csv -o runs.png
    oedsur compare --grid 27x27 --kernel unit-gravity:depth=0.1 -n 72
    """
    strategies, subject = list(run.strategy) or None, _subject(run)
    if len(run.strategy) == 1:
        unplaced = isinstance(subject, Problem) and subject.sensors is None
        linked = isinstance(subject, Problem) and has_neighbours(subject.sensors)
        rivals = ["sum-up"] if unplaced else ["hilbert", "bisection"] if linked else ["hilbert"]
        strategies = list(dict.fromkeys([*run.strategy, *rivals]))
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
