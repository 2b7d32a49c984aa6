"""``oedsur choose``."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from oedsur.cli import options, terminal
from oedsur.cli.run import Run, running
from oedsur.planning import design
from oedsur.task import Progress

_NAMED = 12


@click.command("choose")
@click.option("-n", "n", type=int, metavar="N", help="The number of sensors.")
@options.problem
@options.threshold
@options.scenarios
@options.rules
@options.solving
@options.output(
    ".csv, .tsv, .xlsx, .geojson, .gpx, a .json record, a .png, .svg or .pdf map, or a .tif of the "
    "sd before and after"
)
@click.option("--report", metavar="FILE", help="Write an .html page that explains the plan.")
@options.general
def command(**given: Any) -> None:
    """Choose the best sites for n sensors among the CANDIDATES.

    \b
    oedsur choose sites.csv -n 100 --existing wells.csv \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2 -o plan.csv
    oedsur choose --grid 60x60 --kernel unit-gravity:depth=0.1 --noise-sd 1 -n 360
    oedsur choose --matrix F.npy --noise-sd 0.1 -n 20
    """
    with running(given) as run:
        choose(run)


def choose(run: Run) -> None:
    """Solve, write and print."""
    from oedsur.cli import problems, rules
    from oedsur.io import geotiff, plan, record
    from oedsur.planning.result import context_of
    from oedsur.report import files, wording

    problem = problems.to_plan_for(run)
    keywords = rules.rules(run, problem) | run.solving()
    paths = [*run["output"], *filter(None, [run["report"]])]
    formats = run.check_outputs(paths, files.PLAN_FORMATS)
    if run["report"]:
        files.format_of(run["report"], [".html"])
    for suffix in set(formats).intersection(files.ON_EARTH):
        plan.in_degrees(problem.sensors, np.arange(1), f"A {suffix} file")
    if set(formats).intersection(geotiff.RASTER_FORMATS):
        geotiff.placing_of(problem)
    recorded = {".json", ".html"}.intersection(formats)
    provenance = run.provenance() if recorded else record.Provenance()
    with terminal.progress_shown() as progress:
        best = design(
            problem, run["n"], time_limit=run["time_limit"], progress=progress, **keywords
        )
        if progress is not None:
            progress(Progress("ranking the sensors and comparing the plan"))
        contents = [files.content(best, suffix, provenance) for suffix in formats]
        names, plain = record.names_of(best), best.references
    lines = (
        []
        if run["json"]
        else [f"{wording.headline(best)}, in {best.seconds:.1f} s.", *wording.summary(best)]
    )
    if len(best.indices) <= _NAMED:
        counted = f"{wording.index_word(problem).title()}s, from 0: {best.indices.tolist()}"
        lines.append(f"Sites: {', '.join(names)}" if names else counted)
        lines += [f"Readings at each: {best.counts.tolist()}"] * (best.n > len(best.indices))
    elif not paths:
        lines.append("To get the sites, add -o plan.csv.")
    extra = {
        "names": names,
        "rms_sd": record.finite(best.rms_sd),
        "references": {"random": record.finite(plain.random), "even": record.finite(plain.even)},
    } | record.target_figures(context_of(best))
    run.finish(dict(zip(paths, contents, strict=True)), lines, record.summary(best) | extra)
