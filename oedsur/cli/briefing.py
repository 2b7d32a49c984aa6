"""The options that say how a result is to be told and carried out."""

from __future__ import annotations

from typing import Any

import attrs

from oedsur.cli import given
from oedsur.cli.run import Run
from oedsur.errors import InputError
from oedsur.planning import Design
from oedsur.planning.thinning import Thinning
from oedsur.planning.tour import check_distances, start_on_map
from oedsur.problem import Problem
from oedsur.report.brief import Brief


def labelled(run: Run, problem: Problem) -> Brief:
    """The title and the units. Only what the sensors read is taken the logarithm of."""
    units, logarithmic = run["units"], bool(run["log"]) and problem.quantity is None
    if logarithmic:
        units = f"ln({' in '.join(filter(None, [run['value'], units])) or 'reading'})"
    return Brief(title=run["title"], units=units, logarithmic=logarithmic, threshold=run.threshold)


def tour_options(run: Run, problem: Problem) -> dict[str, Any]:
    """The keywords of a tour that was asked for, checked before the long work."""
    found: dict[str, Any] = {}
    if run["start"] is not None:
        try:
            found["start"] = [float(number) for number in run["start"].split(",")]
        except ValueError:
            raise InputError(f"--start takes X,Y, two numbers; got {run['start']!r}.") from None
        start_on_map(problem, found["start"])
    if run["distances"]:
        found["distances"] = check_distances(
            problem, given.matrix(run, run["distances"]), None, "start" in found
        )
    return found


def completed(run: Run, brief: Brief, best: Design, tour: dict[str, Any], for_gps: bool) -> Brief:
    """With any tour and thinning."""
    return attrs.evolve(
        brief,
        tour=best.tour(**tour) if tour or for_gps else None,
        tour_was_asked=bool(tour),
        thinning=Thinning.of(best) if run["thin"] else None,
    )
