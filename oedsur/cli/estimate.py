"""``oedsur estimate``."""

from __future__ import annotations

import logging
from typing import Any

import attrs
import click
import numpy as np

from oedsur.api.estimate import estimate
from oedsur.api.problem import Problem
from oedsur.cli import kinds, options, values
from oedsur.cli.config import scenarios_in_use
from oedsur.cli.help import Command
from oedsur.cli.run import Run, running
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.geography import coordinates
from oedsur.survey.geography.plausible import check_one_level
from oedsur.survey.sites import plans
from oedsur.survey.sites.readings import refuse_copies
from oedsur.survey.sites.rules import as_kinds, kinds_named

log = logging.getLogger(__name__)

_NAMED = 12


@click.command("estimate", cls=Command)
@click.option("--measured", metavar="FILE", help="The plan, with a column of readings added.")
@values.value_option
@values.log_option
@click.option(
    "--repeats",
    type=click.IntRange(1),
    metavar="N",
    help="Read the column count of a plan of your own.",
)
@click.option(
    "--threshold", type=float, metavar="NUMBER", help="Map the chance that a reading exceeds this."
)
@options.field_only
@options.trust_readings
@click.option(
    "--mean",
    type=float,
    metavar="NUMBER",
    help="The known mean, for a --prior file. A named prior takes mean=.",
)
@click.option(
    "--draws",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Add so many samples of the posterior, as columns or bands.",
)
@click.option("--seed", default=0, metavar="N", help="The same seed gives the same samples.")
@options.problem
@options.sensor
@options.labels
@options.output("a .csv, .tsv or .xlsx table, a .tif, or a .png, .svg or .pdf map")
@options.general
def command(**given: Any) -> None:
    """Estimate the target, with its uncertainty, from the readings of --measured and --existing.

    \b
    oedsur estimate sites.csv --existing wells.csv --measured plan.csv --value zinc \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2 -o map.png
    """
    from oedsur.cli import briefing, thresholds
    from oedsur.survey.report.estimates import ESTIMATE_FORMATS, Layers
    from oedsur.survey.report.files import check_format

    with running(given) as run:
        thresholds.check_field_only(run)
        problem = _problem(run)
        if not run["measured"] and problem.stations is None:
            raise InputError("Give the readings: --measured FILE, --existing FILE, or both.")
        plan, new = _measured(run, problem)
        old = _existing(run, problem)
        formats = run.check_outputs(run["output"], ESTIMATE_FORMATS)
        for suffix in formats:
            check_format(problem, suffix)
        found = estimate(
            problem,
            plan.given(problem),
            new,
            existing_values=old,
            counts=plan.counts,
            noise_sd=_noise(run, plan),
            mean=run["mean"],
            **values.keywords(run),
        )
        known, rms = np.isfinite(found.sd), found._rms_sd
        read_quantity = "the logarithm of " * run["log"] + run["value"]
        units = f" (in {run['units']})" * bool(run["units"])
        lines = [
            f"{known.sum():,} targets estimated from "
            f"{_distinct(plan) + (0 if old is None else len(old)):,} sites.",
            f"The estimate of {problem.quantity or read_quantity}{units} ranges from "
            f"{np.nanmin(found.mean):.4g} to {np.nanmax(found.mean):.4g}, with an "
            f"uncertainty (rms sd) of {rms:.4g}.",
        ]
        if problem.has_forecasts and problem.target_names and len(found.sd) <= _NAMED:
            each = zip(problem.target_names, found.mean, found.sd, strict=True)
            lines[1:] = [f"{name}: {mean:.4g}, with an sd of {sd:.4g}." for name, mean, sd in each]
        content = {"mean": _listed(found.mean), "sd": _listed(found.sd), "rms_sd": rms}
        threshold, noise = None, not run["field_only"]
        if run["threshold"] is not None:
            threshold = thresholds.in_model_units(run, problem)
            told = thresholds.described(run, problem, found)
            lines.append(told[0].upper() + told[1:])
            content["exceedance"] = found.exceedance(threshold, noise=noise).tolist()
            content["area_above"] = found.area_above(threshold, noise=noise)
        layers = Layers(
            problem,
            found.mean,
            found.sd,
            None if threshold is None else found.exceedance(threshold, noise=noise),
            run["threshold"],
            noise,
            {"median": np.exp(found.mean)} if run["log"] and problem.quantity is None else {},
            found.samples(run["draws"], seed=run["seed"]) if run["draws"] else None,
            briefing.labelled(run, problem),
        )
        if layers.samples is not None and run["json"]:
            content["samples"] = _listed(layers.samples)
        lines += [] if formats else ["To get the estimates, add -o estimate.csv or -o map.png."]
        files = dict(zip(run["output"], map(layers.content, formats), strict=True))
        run.finish(files, lines, content)


def _problem(run: Run) -> Problem:
    from oedsur.cli import cluster, problems

    if scenarios_in_use():
        log.warning("An estimate needs one model, so the options of [[scenario]] are left out.")
    cluster.connect(run)
    return problems.build(run)


def _existing(run: Run, problem: Problem) -> Array | None:
    """What the existing stations read."""
    if not (run["pst"] and run["matrix"]):
        return None if problem.stations is None else values.of_stations(run, problem.stations)
    run.notes.append(
        "A Jacobian relates changes. So --value must be residuals, measured less simulated, and "
        "each estimate is the change from the simulated value."
    )
    # A calibrated model has taken in its weighted observations already.
    return 0 * problem.arrays.formulation.measured(np.zeros(0, dtype=np.intp)).means


def _listed(numbers: Array) -> Any:
    """For JSON, which has null where there is no estimate."""
    return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()


def _measured(run: Run, problem: Problem) -> tuple[plans.Matched, Array]:
    """The sites of --measured, and what they read."""
    from oedsur.cli import places

    if not run["measured"]:
        return plans.Matched(np.zeros(0, dtype=np.intp)), np.zeros(0)
    table = places.table(run, run["measured"])
    new = values.readings(run, table, allow_missing=run["skip_missing"])
    values.check_units(run, table, problem.stations)
    read = coordinates.complete_rows(table, new) if len(table) else slice(None)
    plan = plans.matched(table.iloc[read], problem, may_move=problem.can_move, repeats=True)
    others = table.iloc[read].drop(columns=values.columns_of(run, table))
    check_one_level(others, _places(plan, problem))
    counts = plans.counts_in(others, problem, repeats=run["repeats"] is not None)
    if counts is not None and counts.max() > 1:
        counts = _counts(run, counts, plan)
    elif not (run["trust_readings"] or run["repeats"]):
        refuse_copies(_places(plan, problem), new[read], "new")
    named = plans.kinds_in(others, problem, wanted=bool(run["sensor"]))
    return attrs.evolve(plan, counts=counts, kinds=named), new[read]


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
    """That of each site's kind of sensor."""
    if (known := kinds.sensor_kinds(run)) is None and plan.kinds is not None:
        raise InputError(
            f"{run['measured']} has kinds of sensor. Say what each is, with --sensor; or if its "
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
    run.notes.append("Each value is taken as the mean of its site's count of readings.")
    return counts
