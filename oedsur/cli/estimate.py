"""``oedsur estimate``."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from oedsur.arrays import Array, Indices
from oedsur.cli import options, values
from oedsur.cli.run import Run, running
from oedsur.domains import coordinates
from oedsur.errors import InputError
from oedsur.planning import Estimate, estimate
from oedsur.problem import Problem


@click.command("estimate")
@click.option("--measured", metavar="FILE", help="The plan, with a column of readings added.")
@values.value_option
@values.log_option
@click.option(
    "--repeats",
    type=click.IntRange(1),
    metavar="N",
    help="Read the column count of a plan of your own.",
)
@options.problem
@options.output("a .csv, .tsv or .xlsx table, or a .png, .svg or .pdf map")
@options.general
def command(**given: Any) -> None:
    """Estimate the target, with its uncertainty, from the readings of --measured and --existing.

    \b
    oedsur estimate sites.csv --existing wells.csv --measured plan.csv --value zinc \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2 --trend constant -o map.png
    """
    from oedsur.cli import places, problems
    from oedsur.io import match, plan, writers
    from oedsur.report.files import PICTURES

    with running(given) as run:
        problem = problems.build(run)
        if not run["measured"] and problem.stations is None:
            raise InputError("Give the readings: --measured FILE, --existing FILE, or both.")
        sites = np.zeros(0, dtype=np.intp)
        new: Array = np.zeros(0)
        counts = None
        if run["measured"]:
            table = places.table(run, run["measured"])
            new = values.readings(run, table, allow_missing=run["skip_missing"])
            read = coordinates.complete_rows(table, new) if len(table) else slice(None)
            sites, new = match.table_sites(table.iloc[read], problem, repeats=True), new[read]
            counts = _counts(
                run, problem, table.iloc[read].drop(columns=run["value"], errors="ignore"), sites
            )
        old = None if problem.stations is None else values.readings(run, problem.stations.table)
        formats = run.check_outputs(run["output"], (*writers.TABLE_FORMATS, *PICTURES))
        found = estimate(problem, problem.positions(sites), new, existing_values=old, counts=counts)
        frame = found.to_frame()
        if run["log"] and problem.quantity is None:
            plan.with_columns(frame, {"median": np.exp(found.mean)})
        contents = {
            path: _map(found, suffix) if suffix in PICTURES else writers.table_bytes(frame, suffix)
            for path, suffix in zip(run["output"], formats, strict=True)
        }
        rms = float(np.sqrt(np.mean(found.sd**2)))
        read_quantity = "the logarithm of " * run["log"] + run["value"]
        lines = [
            f"{len(found.mean):,} targets estimated from "
            f"{len(set(sites.tolist())) + (0 if old is None else len(old)):,} sites.",
            f"The estimate of {problem.quantity or read_quantity} ranges from "
            f"{found.mean.min():.4g} to {found.mean.max():.4g}, with an uncertainty (rms sd) of "
            f"{rms:.4g}.",
            *([] if contents else ["To get the estimates, add -o estimate.csv or -o map.png."]),
        ]
        run.finish(
            contents, lines, {"mean": found.mean.tolist(), "sd": found.sd.tolist(), "rms_sd": rms}
        )


def _counts(run: Run, problem: Problem, table: Any, sites: Indices) -> Array | None:
    """How many readings each value is the mean of, in a plan with repeats."""
    from oedsur.io import match

    counts = match.counts_in(table, problem, repeats=run["repeats"] is not None)
    if counts is None or counts.max() == 1:
        return None
    if len(np.unique(sites)) < len(sites):
        run.notes.append("Some sites have several rows, so each row is taken as one reading.")
        return None
    run.notes.append("Each value is taken as the mean of its site's count of readings.")
    return counts


def _map(found: Estimate, suffix: str) -> bytes:
    from matplotlib.figure import Figure

    from oedsur.plot import canvas, maps

    dimension = 1 if found.points is None else found.points.shape[1]
    panels = 2 if dimension > 1 else 1
    figure = Figure(figsize=(5.2 * panels, 4.6), layout="constrained")
    for panel in range(panels):
        ax = figure.add_subplot(1, panels, panel + 1, projection="3d" if dimension > 2 else None)
        maps.estimate(found, ax, sd=bool(panel))
    return canvas.picture_bytes(figure, suffix)
