"""``oedsur choose``."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.api import certificate
from oedsur.api.certificate import Certificate
from oedsur.api.design import Design, design
from oedsur.api.problem import Problem
from oedsur.cli import places, problems, rules, terminal, verify
from oedsur.cli.flags import single
from oedsur.cli.options import PLANNING, Results
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.solve.settings import Settings
from oedsur.strategies.task import Progress
from oedsur.support.errors import InputError
from oedsur.survey.files import plan, record, writers
from oedsur.survey.files.matrices import read_distances
from oedsur.survey.files.outputs import Content
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.rasters.placing import lattice_through
from oedsur.survey.plan import Thinning
from oedsur.survey.problem import Survey
from oedsur.survey.report import files, wording
from oedsur.survey.report.brief import Brief
from oedsur.survey.travel.tour import as_distances, rows_for, start_on_map

#: The most sites that are listed on the terminal.
_NAMED = 12


@attrs.define
class Choose(Run):
    """A run of ``oedsur choose``."""

    n: int | None = single(
        "N",
        "The number of sites to choose. With --repeats it counts readings, and with --together it "
        "counts whole sets of sites.",
        spellings=["-n"],
    )


@as_command(
    "choose",
    Choose,
    *PLANNING,
    Results,
    common="-n --prior --noise-sd --existing --crs --region --cell --target --min-spacing "
    "--effort -o --report --config",
)
def command(run: Choose) -> None:
    """Choose the best sites to sample or measure.

    CANDIDATES is an outline, or a table, map file or raster of the sites to choose from. A first
    survey needs no prior. Examples:

    \b
    oedsur choose farm.geojson -n 60 -o plan.csv
    oedsur choose sites.csv -n 100 --existing wells.csv --crs 28992 -o plan.csv \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2
    """
    choose(run)


def choose(run: Choose) -> None:
    """Solve, write and print."""
    problem = problems.to_plan_for(run)
    keywords = rules.keywords(run, problem)
    places.check_thinning(run, problem)
    if run.thin:
        keywords.setdefault("partners", 0)
    tour, brief = _tour_options(run, problem), run.brief(problem)
    paths = [*run.output, *filter(None, [run.report])]
    formats = _formats(run, problem, paths)
    if run.certificate:
        if problem.guessed:
            raise InputError(
                "A certificate states one model, and a field with no prior has several. Give "
                "--prior and --noise-sd, or leave out --certificate."
            )
        criterion = Settings(criterion=keywords.get("criterion", "A")).criterion
        certificate.check_covered(problem.arrays, criterion)
    if {".json", ".html"}.intersection(formats):
        brief = attrs.evolve(brief, provenance=run.provenance())
    with terminal.progress_shown() as progress:
        best = design(problem, run.n, progress=progress, **keywords)
        if progress is not None:
            progress(Progress("ranking the sites and comparing the plan"))
        for_gps = not set(formats).isdisjoint(files.WITH_ROUTE)
        brief = attrs.evolve(
            brief,
            tour=best.tour(**tour) if tour or for_gps else None,
            tour_was_asked=bool(tour),
            thinning=Thinning.of(best.assessment) if run.thin else None,
        )
        contents = {
            path: files.content(best, suffix, brief)
            for path, suffix in zip(paths, formats, strict=True)
        }
        lines = [] if run.json else _lines(best, brief, written=bool(paths)) + _next(run, problem)
        plain = best.references
        proof = _certified(best, progress) if run.certificate else None
        if isinstance(proof, Certificate):
            lines.append(_certificate_line(best.criterion, proof))
    if run.closed and brief.thinning is not None:
        closed = brief.thinning.closed
        table = plan.with_columns(
            plan.site_table(problem, closed), {"index": problem.positions(closed)}
        )
        contents[run.closed] = writers.table_bytes(
            table, files.format_of(run.closed, writers.TABLE_FORMATS)
        )
    extra = {
        "names": record.names_of(best),
        "rms_sd": record.or_null(best.rms_sd),
        "references": {
            "random": record.or_null(plain.random),
            "even": record.or_null(plain.even),
        },
    } | record.target_figures(problem, best.assessment)
    if run.json:
        extra["losses"] = list(map(record.or_null, best.losses))
    _finish(run, contents, lines, record.summary(best) | extra | files.figures(best, brief), proof)


def _certified(best: Design, progress: Callable[[Progress], None] | None) -> Certificate | str:
    """The plan's certificate, or why it has none."""
    if progress is not None:
        progress(Progress("making and checking the certificate"))
    try:
        return certificate.certificate_of(best)
    except InputError as error:
        return str(error)


def _certificate_line(criterion: str, proof: Certificate) -> str:
    claim = wording.claim(criterion, proof.baseline, proof.value, proof.bound, proof.gap)
    weaker = "less than is stated above: only " * proof.is_weaker
    return f"The certificate proves {weaker}that {claim}."


def _finish(
    run: Run,
    contents: dict[str, Content],
    lines: list[str],
    figures: dict[str, Any],
    proof: Certificate | str | None,
) -> None:
    """Write the files and print the result. If the certificate could not be made, the error is
    raised only afterwards, so that the plan is not lost."""
    if proof is None or not run.certificate:
        run.finish(contents, lines, figures)
    elif isinstance(proof, Certificate):
        run.finish(
            contents | {run.certificate: certificate.npz_bytes(proof)},
            lines,
            figures | {"certificate": verify.figures(proof)},
        )
    else:
        run.finish(contents, lines, figures | {"certificate": None})
        stale = " The file of that name is an earlier one." * os.path.exists(run.certificate)
        raise InputError(
            f"{run.certificate} was not written, though the plan is complete.{stale} {proof}"
        )


def _tour_options(run: Run, problem: Problem) -> dict[str, Any]:
    """The arguments of `Design.tour`, checked before the solve. Empty if no tour was asked for."""
    found: dict[str, Any] = {}
    if run.start is not None:
        try:
            found["start"] = [float(number) for number in run.start.split(",")]
        except ValueError:
            raise InputError(f"--start takes X,Y, two numbers; got {run.start!r}.") from None
        start_on_map(problem, found["start"])
    if run.distances:
        found["distances"] = matrix = read_distances(run.reads(run.distances))
        rows_for(problem, matrix, np.arange(problem.size), "start" in found, by_site=False)
        as_distances(matrix)
    return found


def _formats(run: Run, problem: Problem, paths: list[str]) -> list[str]:
    """Each path's format. An output that could not be written is refused here, before the solve."""
    if not run.thin:
        run.refuse("a run without --thin", FIELDS.closed)
    plans = [*paths, *filter(None, [run.closed])]
    formats = run.check_outputs(plans, files.PLAN_FORMATS)
    if run.certificate:
        certificate.check_name(run.certificate)
        run.check_outputs([*plans, run.certificate], [*files.PLAN_FORMATS, ".npz"])
    if run.report:
        files.format_of(run.report, [".html"])
    if run.closed:
        files.format_of(run.closed, writers.TABLE_FORMATS)
    for suffix in formats:
        files.check_format(problem, suffix)
    return formats[: len(paths)]


def _lines(best: Design, brief: Brief, *, written: bool) -> list[str]:
    problem = best.problem
    lines = [f"{wording.headline(best, brief)}. The search took {best.seconds:.1f} s."]
    lines += [*wording.summary(best, brief), *wording.lines(best, brief)]
    if len(best.indices) <= _NAMED:
        lines.append(_sites_line(best))
        if best.counts.max(initial=1) > 1:
            lines.append(f"Readings at each: {', '.join(map(str, best.counts))}.")
        if best.kinds is not None:
            lines.append(f"Kind of sensor at each: {', '.join(best.kinds)}.")
    elif not written:
        lines.append("To save the list of sites, add -o plan.csv.")
    if brief.thinning is not None:
        lines.append(wording.to_close(best, brief.thinning))
    elif math.isinf(best.baseline) and best.kinds is None and _may_be_stations(problem):
        lines.append(
            "If the candidates are today's stations, add --thin to compare the plan with them."
        )
    return lines


def _next(run: Run, problem: Problem) -> list[str]:
    """After the plan of a first survey, how to make use of readings."""
    if not problem.is_first_survey:
        return []
    if run.existing or run.thin:
        return ["If the stations have readings, add --value COLUMN to plan from those instead."]
    plan = next((path for path in run.output if path.lower().endswith(".csv")), "plan.csv")
    return [
        "Next, add the readings to the plan as a column. For the map, run `oedsur estimate` on the "
        f"same candidates, with --measured {plan} --value COLUMN."
    ]


def _sites_line(best: Design) -> str:
    """The chosen sites by id; or if they have none, by their position in the input."""
    problem, word = best.problem, wording.index_word(best.problem)
    if problem.names:
        return f"Chosen sites: {', '.join(best.labels) or 'none'}."
    if problem.sensors is None:
        return f"Chosen rows, numbered from 0: {', '.join(map(str, best.indices)) or 'none'}."
    each = (f"{label} ({index})" for label, index in zip(best.labels, best.indices, strict=True))
    return f"Chosen sites, with their {word} numbers from 0: {', '.join(each) or 'none'}."


def _may_be_stations(problem: Survey) -> bool:
    """Whether the candidates are scattered sites of a field that has no other stations."""
    scattered = (
        isinstance(problem.sensors, Points) and lattice_through(problem.sensors.points) is None
    )
    is_plain = problem.quantity is None and not problem.is_first_survey
    return scattered and problem.existing is None and is_plain
