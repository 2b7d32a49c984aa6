"""``oedsur estimate``."""

from __future__ import annotations

import logging
from typing import Any, cast

import attrs
import click
import numpy as np

from oedsur.api.estimate import Estimate, estimate, findings_of
from oedsur.api.problem import Problem
from oedsur.cli import inputs, noise, places, problems, readings
from oedsur.cli.config import as_typed
from oedsur.cli.flags import single
from oedsur.cli.options import PROBLEM, Readings, Running, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.model.domains.base import table_of
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.logs import warnings_kept
from oedsur.survey import columns
from oedsur.survey.filenames import part_of
from oedsur.survey.files.outputs import suffix_of
from oedsur.survey.files.record import Provenance, or_null
from oedsur.survey.files.writers import cells_by_row
from oedsur.survey.geography import coordinates
from oedsur.survey.geography.plausible import check_one_level
from oedsur.survey.geography.points import Points
from oedsur.survey.report import assumptions, estimates, findings, wording
from oedsur.survey.report.breakdown import aligned
from oedsur.survey.report.files import format_of
from oedsur.survey.report.findings import Findings
from oedsur.survey.sites import plans
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.long_tables import check_one_quantity
from oedsur.survey.sites.readings import refuse_copies
from oedsur.survey.sites.times import check_one_time
from oedsur.survey.zones import Zones

log = logging.getLogger(__name__)

#: The most zones that are listed on the terminal, and the most characters in a line of them.
_LISTED, _WIDTH = 12, 100


@attrs.define
class _Estimate(Run):
    writes = "estimate"
    measured: str | None = single(
        "FILE",
        "The new readings: the plan's table, with a column of readings added.",
        named_columns=1,
    )
    mean: float | None = single(
        "NUMBER",
        "The known mean of the field, if --prior is a file. A named prior takes mean= instead, as "
        "in exponential:sd=1,length=300,mean=5.",
    )
    draws: int | None = single(
        "N",
        "Add this many random draws from the posterior (conditional simulations), as columns or "
        "bands.",
        type=click.IntRange(1, 10_000),
    )
    seed: int = single("N", "The seed for --draws. The same seed gives the same draws.", default=0)
    value: str = single(
        "COLUMN",
        "The column of readings. If each site gives several readings, list their columns, as in "
        "gx,gy,gz.",
        required=True,
    )
    threshold: float | None = single(
        "NUMBER",
        "Also map the chance that a reading exceeds this. Give it in the readings' units, even "
        "with --log.",
    )
    zones: str | None = single(
        "FILE[:NAME]",
        "Polygons, such as parcels. Each gets its mean, its total and any area above --threshold, "
        "with intervals. NAME is the attribute that names them, if that is not evident.",
    )
    zone_table: str | None = single(
        "FILE", "Write one row for each of the --zones, as .csv, .tsv, .xlsx, .geojson or .gpkg."
    )
    level: float | None = single(
        "SHARE",
        "The probability that each interval of --zones holds the truth. The default is 0.9.",
    )
    repeats: int | None = single(
        "N",
        "Confirm that the column 'count', in a plan that oedsur did not write, is the number of "
        "readings at each site.",
        type=click.IntRange(1),
    )
    output: tuple[str, ...] = outputs(
        "the estimates as a table, a raster, GIS layers, a report or a map. Use .csv, .tsv, .xlsx, "
        ".tif, .gpkg, .html, .png, .svg or .pdf"
    )
    report: str | None = single(
        "FILE", "Write an .html page that explains the results to a client.", needs_table=True
    )


@as_command(
    "estimate",
    _Estimate,
    *(*PROBLEM, Readings, FIELDS.sensor),
    *(FIELDS.overwrite, FIELDS.report, FIELDS.title, FIELDS.units, FIELDS.json, Running),
    common="--measured --existing --value --log --prior --noise-sd --crs --zones --threshold "
    "--units -o --report --config",
)
def command(run: _Estimate) -> None:
    """Map the result of a survey, with its uncertainty.

    It estimates the targets from the readings in --measured and --existing; for a field, this is
    kriging. Give the CANDIDATES and any model as for `oedsur choose`. With no --prior, it averages
    over the variograms that the readings allow. Example:

    \b
    oedsur estimate farm.geojson --measured readings.csv --value zinc --log \\
           --zones parcels.geojson --threshold 200 --report results.html
    """
    readings.check_field_only(run)
    if not run.zones and (run.zone_table or run.level is not None):
        flag = "--zone-table" if run.zone_table else "--level"
        raise InputError(f"{flag} needs the polygons. Give them with --zones FILE.")
    with warnings_kept() as warnings:
        noise_column = run.noise_sd  # Building the problem may replace it by its median.
        problem = _problem(run)
        if not run.measured and problem.stations is None:
            raise InputError("Give the readings: --measured FILE, --existing FILE, or both.")
        plan, new, table = _measured(run, problem)
        old = _existing(run, problem)
        zones = None
        if run.zones:
            zones = Zones.of(inputs.polygons(run, run.zones, numbered=True), problem)
        formats = _formats(run, problem)
        result = estimate(
            problem,
            plan.given(problem),
            cast(Any, new),
            existing_values=cast(Any, old),
            counts=plan.counts,
            noise_sd=_noise(run, plan, table, noise_column),
            mean=run.mean,
            **readings.keywords(run),
        )
        run.units = run.units or _written_unit(run, problem)
        brief, level = run.brief(problem), 0.9 if run.level is None else run.level
        found = findings_of(result, brief, run.threshold, not run.field_only, zones, level)
        samples = result.samples(run.draws, seed=run.seed) if run.draws else None
    found = attrs.evolve(found, samples=samples, evidence=attrs.evolve(found.evidence, table=table))
    if {".html", ".gpkg"}.intersection(formats.values()):
        found = _with_provenance(run, found, warnings)
    files = {path: estimates.content(found, suffix) for path, suffix in formats.items()}
    if found.zoned and (path := _zone_path(run)):
        files[path] = estimates.zone_content(found.zoned, suffix_of(path))
    lines = _lines(found, _distinct(plan) + (0 if old is None else len(old.numbers)))
    if not files:
        lines.append("To save the estimates, add -o estimate.csv, -o map.png or -o report.html.")
    run.finish(files, lines, _content(result, found) if run.json else None)


def _written_unit(run: _Estimate, problem: Problem) -> str | None:
    """The unit that the table of readings states, if the targets are what was read."""
    if problem.quantity is not None or problem.has_forecasts:
        return None
    table = places.table(run, run.measured) if run.measured else table_of(problem.stations)
    return columns.written_unit(table, run.value) if columns.has_column(table, run.value) else None


def _zone_path(run: _Estimate) -> str | None:
    """The --zone-table. In a GeoPackage it is the layer "zones", unless another is named."""
    path = run.zone_table
    return f"{path}:zones" if path and suffix_of(path) == ".gpkg" and not part_of(path) else path


def _formats(run: _Estimate, problem: Problem) -> dict[str, str]:
    """The format of each -o and of --report. An output that could not be written is refused before
    the work."""
    if run.report:
        format_of(run.report, [".html"])
    paths = [*run.output, *filter(None, [run.report])]
    tables = list(filter(None, [_zone_path(run)]))
    formats = [format_of(path, estimates.ESTIMATE_FORMATS) for path in paths]
    formats += [format_of(path, estimates.ZONE_FORMATS) for path in tables]
    for suffix in run.check_outputs([*paths, *tables], formats):
        estimates.check_format(problem, suffix)
    return dict(zip(paths, formats, strict=False))


def _with_provenance(run: Run, found: Findings, warnings: list[str]) -> Findings:
    """The findings, with the command, its inputs, and what was said about those."""

    def typed(text: str) -> str:
        return as_typed(text.encode(errors="replace")).decode()

    given = run.provenance()
    hashes = {typed(path): digest for path, digest in given.inputs.items()}
    brief = attrs.evolve(found.brief, provenance=Provenance(typed(given.command or ""), hashes))
    warnings, notes = (list(map(typed, lines)) for lines in (warnings, run.notes))
    return attrs.evolve(found, brief=brief, warnings=warnings, notes=notes)


def _lines(found: Findings, sites: int) -> list[str]:
    """The summary for the terminal."""
    targets = wording.counted(int(np.isfinite(found.sd).sum()), "targets")
    return [
        f"Estimated {targets} from {wording.counted(sites, 'sites')}.",
        *findings.extent(found),
        *(findings.whole_map(found) if found.undone else []),
        *findings.above(found),
        *assumptions.beyond_limits(found),
        *assumptions.averaging(found),
        *_zone_lines(found),
    ]


def _zone_lines(found: Findings) -> list[str]:
    """The first zones as a table, whose headings take two lines."""
    if found.zoned is None:
        return []
    table = findings.zone_table(found, _LISTED)
    heads = list(zip(*(name.partition("\n")[::2] for name in table.names), strict=True))
    rows = [
        [name if len(name) <= 14 else f"{name[:11]}...", *(x.replace("\n", " ") for x in cells)]
        for name, *cells in table.rows
    ]
    lines = aligned([*heads, *rows])
    if max(map(len, lines)) > _WIDTH:  # The total can be worked out from the mean and the area.
        lines = aligned([[*row[:4], *row[5:]] for row in [*heads, *rows]])
    more = f"  and {table.unlisted:,} more; --zone-table zones.csv writes them all."
    title = f"The zones, with {found.zoned.percent} intervals:"
    return ["", title, *map(str.rstrip, lines), *[more] * bool(table.unlisted), ""]


def _content(result: Estimate, found: Findings) -> dict[str, Any]:
    """What --json prints."""
    arrays = {"mean": found.mean, "sd": found.sd, **found.undone}
    arrays |= {} if found.samples is None else {"samples": found.samples}
    content = {name: _listed(values) for name, values in arrays.items()}
    content["rms_sd"] = result.rms_sd
    if found.threshold is not None and found.exceedance is not None:
        content["exceedance"] = found.exceedance.tolist()
        content["area_above"] = result.area_above(found.threshold, noise=found.noise)
    if (mean := found.map_mean) is not None:
        content["map_mean"] = or_null(mean)
    if (sides := found.evidence.sides).any():
        content["censored"] = {"below": int(sum(sides < 0)), "above": int(sum(sides > 0))}
    if ranges := found.evidence.ranges:
        content["variogram"] = {
            name: dict(zip(["low", "median", "high"], ends.tolist(), strict=True))
            for name, ends in ranges.items()
        }
    if found.zoned is not None:
        table = found.zoned.table
        content["zones"] = [dict(zip(table, row, strict=True)) for row in cells_by_row(table)]
    return content


def _problem(run: Run) -> Problem:
    if run.scenarios:
        log.warning("An estimate needs one model, so the options of [[scenario]] are left out.")
    problems.connect(run)
    # The scenarios of a field with no prior differ only in what the readings will decide.
    return cast(Problem, problems.build(run).parts[0])


def _existing(run: Run, problem: Problem) -> Censored | None:
    """What the existing stations read."""
    if not (run.pst and run.matrix):
        return None if problem.stations is None else readings.of_stations(run, problem.stations)
    run.notes.append(
        "A Jacobian describes changes from the simulated values. So --value must be residuals "
        "(measured minus simulated), and each estimate is a change from the simulated value."
    )
    # A calibrated model already accounts for its weighted observations, so their residuals are 0.
    zeros = 0 * problem.arrays.formulation.measured(np.zeros(0, dtype=np.intp)).means
    return Censored(np.exp(zeros) if run.log else zeros)


def _listed(numbers: Array) -> Any:
    """The numbers as lists for JSON, with null where there is no estimate."""
    return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()


def _measured(run: Run, problem: Problem) -> tuple[plans.Matched, Censored, Any]:
    """The sites of --measured, what they read, and their rows of its table."""
    if not run.measured:
        return plans.Matched(np.zeros(0, dtype=np.intp)), Censored(np.zeros(0)), None
    table = places.table(run, run.measured)
    if run.record and run.value:
        table = run.record.like_record(table, run.value)
    new = readings.in_table(run, table, allow_missing=run.skip_missing)
    readings.check_units(run, table, problem.stations)
    read = coordinates.complete_rows(table, new.numbers) if len(table) else slice(None)
    plan = plans.matched(table.iloc[read], problem, may_move=problem.can_move, repeats=True)
    if isinstance(plan.listed, Points):
        run.notes.append(places.described(run, run.measured, plan.listed))
    others = table.iloc[read].drop(columns=readings.columns_of(run, table))
    if run.samples:
        check_one_time(others, plan.sites)
    check_one_level(others, _places(plan, problem), problem.sensors and problem.sensors.crs)
    check_one_quantity(others, _places(plan, problem))
    counts = plans.counts_in(
        others, problem.listed, repeats=run.repeats is not None, as_written=True
    )
    if counts is not None and counts.max() > 1:
        counts = noise.counts_of(
            run, run.measured, counts, _places(plan, problem) if plan.moved else 1.0 * plan.sites
        )
    elif not (run.trust_readings or run.repeats):
        is_limit = np.zeros(len(table), bool) if new.sides is None else new.sides.any(axis=1)
        refuse_copies(_places(plan, problem), new.numbers[read], is_limit[read], "new")
    named = plans.kinds_in(others, problem.listed, wanted=bool(run.sensor))
    plan = attrs.evolve(plan, counts=counts, kinds=named)
    return plan, new.each(lambda values: values[read]), others


def _places(plan: plans.Matched, problem: Problem) -> Array:
    """Where each row of a plan lies; for candidates that have no places, its number."""
    if plan.moved is not None:
        return plan.moved.points
    points = problem.sensor_points
    return 1.0 * plan.sites[:, None] if points is None else points[plan.sites]


def _distinct(plan: plans.Matched) -> int:
    """How many places a plan has."""
    return len(np.unique(plan.sites if plan.moved is None else plan.moved.points, axis=0))


def _noise(run: Run, plan: plans.Matched, table: Any, column: str | None) -> Array | None:
    """Each new reading's noise sd, by its kind of sensor or its own `column`; else None."""
    if not (run.measured and len(plan.sites)):
        return None
    by_kind = noise.of_kinds(run, run.measured, plan.kinds)
    return noise.in_column(table, column) if by_kind is None else by_kind
