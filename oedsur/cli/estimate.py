"""``oedsur estimate``."""

from __future__ import annotations

import logging
from typing import Any, cast

import attrs
import click
import numpy as np

from oedsur.api.estimate import Estimate, estimate
from oedsur.api.problem import Problem
from oedsur.cli import inputs, places, problems, readings, rules
from oedsur.cli.flags import single
from oedsur.cli.options import PROBLEM, Readings, Running, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.files.writers import TABLE_FORMATS, table_bytes
from oedsur.survey.geography import coordinates
from oedsur.survey.geography.plausible import check_one_level
from oedsur.survey.report import wording
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.estimates import ESTIMATE_FORMATS
from oedsur.survey.report.files import check_format, format_of
from oedsur.survey.sites import plans
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.readings import refuse_copies
from oedsur.survey.sites.rules import as_kinds, kinds_named
from oedsur.survey.sites.times import check_one_time
from oedsur.survey.zones import Zones

log = logging.getLogger(__name__)

#: The most forecasts that are listed on the terminal.
_NAMED = 12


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
        "FILE", "Write one row for each of the --zones, as .csv, .tsv or .xlsx."
    )
    level: float = single(
        "SHARE", "The probability that each interval of --zones holds the truth.", default=0.9
    )
    repeats: int | None = single(
        "N",
        "Confirm that the column 'count', in a plan that oedsur did not write, is the number of "
        "readings at each site.",
        type=click.IntRange(1),
    )
    output: tuple[str, ...] = outputs(
        "the estimates as a table, a raster or a map. Use .csv, .tsv, .xlsx, .tif, .png, .svg or "
        ".pdf"
    )


@as_command(
    "estimate",
    _Estimate,
    *(*PROBLEM, Readings, FIELDS.sensor),
    *(FIELDS.overwrite, FIELDS.title, FIELDS.units, FIELDS.json, Running),
    common="--measured --existing --value --log --prior --noise-sd --crs --zones --threshold "
    "--units -o --config",
)
def command(run: _Estimate) -> None:
    """Map the result of a survey, with its uncertainty.

    It estimates the targets from the readings in --measured and --existing; for a field, this is
    kriging. Give the CANDIDATES and any model as for `oedsur choose`. With no --prior, it averages
    over the variograms that the readings allow. Example:

    \b
    oedsur estimate farm.geojson --measured readings.csv --value zinc --log \\
           --zones parcels.geojson --threshold 200 -o map.png
    """
    readings.check_field_only(run)
    problem = _problem(run)
    if not run.measured and problem.stations is None:
        raise InputError("Give the readings: --measured FILE, --existing FILE, or both.")
    plan, new = _measured(run, problem)
    old = _existing(run, problem)
    zones = Zones.of(inputs.polygons(run, run.zones, numbered=True), problem) if run.zones else None
    formats = _formats(run, problem)
    found = estimate(
        problem,
        plan.given(problem),
        cast(Any, new),
        existing_values=cast(Any, old),
        counts=plan.counts,
        noise_sd=_noise(run, plan),
        mean=run.mean,
        **readings.keywords(run),
    )
    rms, brief, noise = found.rms_sd, run.brief(problem), not run.field_only
    targets = wording.counted(int(np.isfinite(found.sd).sum()), "targets")
    sites = wording.counted(_distinct(plan) + (0 if old is None else len(old.numbers)), "sites")
    described = _described(problem, found, brief, run.units_before_log)
    lines = [f"Estimated {targets} from {sites}.", *described]
    content = {"mean": _listed(found.mean), "sd": _listed(found.sd), "rms_sd": rms}
    if run.threshold is not None:
        told = readings.described(run, problem, found)
        lines.append(told[0].upper() + told[1:])
        content["exceedance"] = found.exceedance(run.threshold, noise=noise).tolist()
        content["area_above"] = found.area_above(run.threshold, noise=noise)
    samples = found.samples(run.draws, seed=run.seed) if run.draws else None
    layers = attrs.evolve(found.layers(run.threshold, noise), samples=samples, brief=brief)
    if run.json:
        content |= {name: _listed(values) for name, values in layers.undone.items()}
        content |= {} if samples is None else {"samples": _listed(samples)}
    files = dict(zip(run.output, map(layers.content, formats), strict=True))
    if zones is not None:
        table = found.zones(cast(Any, zones), threshold=run.threshold, level=run.level, noise=noise)
        lines.append(table.to_string(index=False))
        content["zones"] = table.astype(object).where(table.notna(), None).to_dict("records")
        if run.zone_table:
            files[run.zone_table] = table_bytes(table, format_of(run.zone_table, TABLE_FORMATS))
    if not files:
        lines.append("To save the estimates, add -o estimate.csv or -o map.png.")
    run.finish(files, lines, content)


def _formats(run: _Estimate, problem: Problem) -> list[str]:
    """The format of each -o. An output that could not be written is refused before the work."""
    if run.zone_table:
        if not run.zones:
            raise InputError("--zone-table needs the polygons. Give them with --zones FILE.")
        format_of(run.zone_table, TABLE_FORMATS)
    paths = [*run.output, *filter(None, [run.zone_table])]
    formats = run.check_outputs(paths, ESTIMATE_FORMATS)[: len(run.output)]
    for suffix in formats:
        check_format(problem, suffix)
    return formats


def _described(problem: Problem, found: Estimate, brief: Brief, units: str | None) -> list[str]:
    """The range of the estimates and their typical error; or each of a few named forecasts.
    `units` are those of the readings before any logarithm."""
    unit = brief.suffix
    if problem.has_forecasts and problem.target_names and len(found.sd) <= _NAMED:
        each = zip(problem.target_names, found.mean, found.sd, strict=True)
        return [f"{name}: {mean:.4g}{unit}, with an sd of {sd:.4g}." for name, mean, sd in each]
    low, high, rms = np.nanmin(found.mean), np.nanmax(found.mean), found.rms_sd
    lines = [
        f"The estimate of {brief.units if brief.logarithmic else brief.quantity} ranges from "
        f"{low:.4g} to {high:.4g}{unit}, with a typical error (rms sd) of {rms:.4g}{unit}"
        f"{wording.units_ending(problem, brief)}."
    ]
    if brief.logarithmic:
        low, high = np.exp([low, high])
        lines.append(
            f"So the estimate (median) of {brief.quantity} itself ranges from {low:,.4g} to "
            f"{high:,.4g}{f' {units}' if units else ''}, and "
            f"is typically off by a factor of {wording.factor(rms)}."
        )
    return lines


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


def _measured(run: Run, problem: Problem) -> tuple[plans.Matched, Censored]:
    """The sites of --measured, and what they read."""
    if not run.measured:
        return plans.Matched(np.zeros(0, dtype=np.intp)), Censored(np.zeros(0))
    table = places.table(run, run.measured)
    if run.record and run.value:
        table = run.record.like_record(table, run.value)
    new = readings.in_table(run, table, allow_missing=run.skip_missing)
    readings.check_units(run, table, problem.stations)
    read = coordinates.complete_rows(table, new.numbers) if len(table) else slice(None)
    plan = plans.matched(table.iloc[read], problem, may_move=problem.can_move, repeats=True)
    others = table.iloc[read].drop(columns=readings.columns_of(run, table))
    if run.samples:
        check_one_time(others, plan.sites)
    check_one_level(others, _places(plan, problem), problem.sensors and problem.sensors.crs)
    counts = plans.counts_in(others, problem, repeats=run.repeats is not None, as_written=True)
    if counts is not None and counts.max() > 1:
        counts = _counts(run, counts, plan)
    elif not (run.trust_readings or run.repeats):
        refuse_copies(_places(plan, problem), new.numbers[read], "new")
    named = plans.kinds_in(others, problem, wanted=bool(run.sensor))
    return attrs.evolve(plan, counts=counts, kinds=named), new.each(lambda values: values[read])


def _places(plan: plans.Matched, problem: Problem) -> Array:
    """Where each row of a plan lies; for candidates that have no places, its number."""
    if plan.moved is not None:
        return plan.moved.points
    points = problem.sensor_points
    return 1.0 * plan.sites[:, None] if points is None else points[plan.sites]


def _distinct(plan: plans.Matched) -> int:
    """How many places a plan has."""
    return len(np.unique(plan.sites if plan.moved is None else plan.moved.points, axis=0))


def _noise(run: Run, plan: plans.Matched) -> Array | None:
    """The noise sd of each site's kind of sensor; None without kinds."""
    if (known := rules.sensor_kinds(run)) is None and plan.kinds is not None:
        raise InputError(
            f"{run.measured} has kinds of sensor. Say what each is, with --sensor; or if its "
            "column 'kind' means something else, rename it."
        )
    if known is None or not len(plan.sites):
        return None
    return np.array([kind.noise_sd for kind in kinds_named(plan.kinds, as_kinds(known))])


def _counts(run: Run, counts: Array, plan: plans.Matched) -> Array | None:
    """How many readings each value is the mean of, in a plan with repeats."""
    if _distinct(plan) < len(plan.sites):
        run.notes.append("Some sites have several rows, so each row is taken as one reading.")
        return None
    run.notes.append(
        "Each value is taken as the mean of as many readings as its column count says."
    )
    return counts
