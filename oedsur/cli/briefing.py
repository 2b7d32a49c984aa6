"""The options that say how a result is to be told and carried out."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.api.design import Design
from oedsur.api.problem import Problem
from oedsur.cli.config import scenarios_in_use
from oedsur.cli.run import Run
from oedsur.support.errors import InputError
from oedsur.survey.files.matrices import read_distances
from oedsur.survey.report.brief import Brief, Thinning
from oedsur.survey.sites.labels import site_names
from oedsur.survey.travel.tour import as_distances, rows_for, start_on_map

_LABELS = ("value", "units", "log")


def labelled(run: Run, problem: Problem) -> Brief:
    """The title, and the units that all scenarios share. Only what the sensors read is taken the
    logarithm of."""
    each = [attrs.evolve(run, options=run.options | own.options) for own in scenarios_in_use()]
    value, units, logs = ({own[name] or None for own in each or [run]} for name in _LABELS)
    if len(logs) > 1:
        return Brief(title=run["title"], threshold=run.threshold)
    words = [found.pop() if len(found) == 1 else None for found in (value, units)]
    logarithmic = bool(logs.pop()) and problem.quantity is None
    unit = f"ln({' in '.join(filter(None, words)) or 'reading'})" if logarithmic else words[1]
    return Brief(title=run["title"], units=unit, logarithmic=logarithmic, threshold=run.threshold)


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
        found["distances"] = matrix = read_distances(run.reads(run["distances"]))
        rows_for(problem, matrix, np.arange(problem.size), "start" in found, by_site=False)
        as_distances(matrix)
    return found


def check_thinning(run: Run, problem: Problem) -> None:
    """Stations that are also given as existing would go on measuring once they are closed."""
    from scipy.spatial import KDTree

    if not run["thin"] or problem.existing is None or (points := problem.sensor_points) is None:
        return
    distances, nearest = KDTree(problem.existing).query(points)
    twice = distances <= 1e-6 * np.ptp(points, axis=0).max()
    if twice.mean() <= 0.5 and problem.names and (stations := site_names(problem.stations)):
        # A few with other ids are other stations at the same place, such as nested wells.
        twice &= np.array(stations)[nearest] == np.array(problem.names)
    if twice.any():
        raise InputError(
            f"{twice.sum():,} of the stations to thin are in --existing too, so closing them would "
            "change nothing. Leave them out there; to keep one in any case, give --include."
        )


def completed(run: Run, brief: Brief, best: Design, tour: dict[str, Any], for_gps: bool) -> Brief:
    """With any tour and thinning."""
    return attrs.evolve(
        brief,
        tour=best.tour(**tour) if tour or for_gps else None,
        tour_was_asked=bool(tour),
        thinning=Thinning.of(best.assessment) if run["thin"] else None,
    )
