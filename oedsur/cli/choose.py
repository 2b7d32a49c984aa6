"""``oedsur choose``."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs
import click

from oedsur.api.design import Design, design
from oedsur.api.problem import Problem
from oedsur.cli import options, terminal
from oedsur.cli.help import Command
from oedsur.cli.run import Run, running
from oedsur.strategies.task import Progress
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.rasters.placing import lattice_through
from oedsur.survey.problem import Survey

if TYPE_CHECKING:
    from oedsur.survey.report.brief import Brief

_NAMED = 12


@click.command("choose", cls=Command)
@click.option("-n", "n", type=int, metavar="N", help="The number of sensors.")
@options.problem
@options.threshold
@options.scenarios
@options.rules
@options.solving
@options.output(
    ".csv, .tsv, .xlsx, .geojson, .gpx, .kml, .gpkg[:LAYER], .shp, a .json record, a .png, .svg or "
    ".pdf map, or a .tif of the sd before and after"
)
@click.option("--report", metavar="FILE", help="Write an .html page that explains the plan.")
@click.option("--start", metavar="X,Y", help="Order the visits into a tour from here and back.")
@click.option(
    "--distances",
    metavar="FILE",
    help="For the tour: a matrix with a row for each candidate, after one for any --start.",
)
@options.thin
@click.option("--closed", metavar="FILE", help="With --thin: write a table of those to close.")
@options.labels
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
    from oedsur.cli import briefing, problems, rules
    from oedsur.survey.files import plan, record, writers
    from oedsur.survey.report import files

    problem = problems.to_plan_for(run)
    keywords = rules.rules(run, problem) | run.solving()
    briefing.check_thinning(run, problem)
    tour, brief = briefing.tour_options(run, problem), briefing.labelled(run, problem)
    paths = [*run["output"], *filter(None, [run["report"]])]
    formats = _formats(run, problem, paths)
    if {".json", ".html"}.intersection(formats):
        brief = attrs.evolve(brief, provenance=run.provenance())
    with terminal.progress_shown() as progress:
        best = design(
            problem, run["n"], time_limit=run["time_limit"], progress=progress, **keywords
        )
        if progress is not None:
            progress(Progress("ranking the sensors and comparing the plan"))
        for_gps = not set(formats).isdisjoint(files.WITH_ROUTE)
        brief = briefing.completed(run, brief, best, tour, for_gps)
        contents = {
            path: files.content(best, suffix, brief)
            for path, suffix in zip(paths, formats, strict=True)
        }
        lines = [] if run["json"] else _lines(best, brief, written=bool(paths))
        plain = best.references
    if run["closed"] and brief.thinning is not None:
        closed = brief.thinning.closed
        table = plan.with_columns(
            plan.site_table(problem, closed), {"index": problem.positions(closed)}
        )
        contents[run["closed"]] = writers.table_bytes(
            table, files.format_of(run["closed"], writers.TABLE_FORMATS)
        )
    extra = {
        "names": record.names_of(best),
        "rms_sd": record.finite(best.rms_sd),
        "references": {
            "random": record.finite(plain.random),
            "even": record.finite(plain.even),
        },
    } | record.target_figures(problem, best.assessment)
    extra |= {"losses": list(map(record.finite, best.losses))} if run["json"] else {}
    run.finish(contents, lines, record.summary(best) | extra | files.figures(best, brief))


def _formats(run: Run, problem: Problem, paths: list[str]) -> list[str]:
    """Each path's format. What could not be written is refused before the solve."""
    from oedsur.survey.files.writers import TABLE_FORMATS
    from oedsur.survey.report import files

    if not run["thin"]:
        run.refuse("a run without --thin", "closed")
    formats = run.check_outputs([*paths, *filter(None, [run["closed"]])], files.PLAN_FORMATS)
    for name, known in (("report", [".html"]), ("closed", TABLE_FORMATS)):
        if run[name]:
            files.format_of(run[name], known)
    for suffix in formats:
        files.check_format(problem, suffix)
    return formats[: len(paths)]


def _lines(best: Design, brief: Brief, *, written: bool) -> list[str]:
    from oedsur.survey.report import wording

    problem = best.problem
    lines = [f"{wording.headline(best, brief)}, in {best.seconds:.1f} s."]
    lines += [*wording.summary(best, brief), *wording.lines(best, brief)]
    if len(best.indices) <= _NAMED:
        counted = f"{wording.index_word(problem).title()}s, from 0: {best.indices.tolist()}"
        lines.append(f"Sites: {', '.join(best.labels)}" if problem.names else counted)
        lines += [f"Readings at each: {best.counts.tolist()}"] * bool(
            best.counts.max(initial=1) > 1
        )
        lines += [] if best.kinds is None else [f"Kind at each: {', '.join(best.kinds)}"]
    elif not written:
        lines.append("To get the sites, add -o plan.csv.")
    if brief.thinning is not None:
        lines.append(wording.to_close(best, brief.thinning))
    elif math.isinf(best.baseline) and best.kinds is None and _may_be_stations(problem):
        lines.append("If the candidates are today's stations, add --thin to start from those.")
    return lines


def _may_be_stations(problem: Survey) -> bool:
    """Whether the candidates are scattered sites of a field that has no other stations."""
    scattered = (
        isinstance(problem.sensors, Points) and lattice_through(problem.sensors.points) is None
    )
    return scattered and problem.existing is None and problem.quantity is None
