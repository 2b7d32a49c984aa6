"""Results as tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.arrays import Array, Indices
from oedsur.domains import Domain
from oedsur.domains import crs as systems
from oedsur.errors import InputError
from oedsur.io.cells import typed
from oedsur.planning import Design, Estimate
from oedsur.planning.result import context_of
from oedsur.problem import Problem


def _coordinates(points: Array, degrees: bool) -> dict[str, Array]:
    names = ["longitude", "latitude", "z"] if degrees else ["x", "y", "z"]
    names = names if points.shape[1] <= 3 else [f"x{k + 1}" for k in range(points.shape[1])]
    return dict(zip(names, points.T, strict=False))


def site_table(problem: Problem, sites: Indices) -> Any:
    """Some candidates with the input's own columns; else their names and coordinates."""
    import pandas as pd

    sensors = problem.sensors
    if sensors is not None and sensors.table is not None:
        return sensors.table.iloc[sites].copy()
    found: dict[str, Any] = {}
    if problem.names is not None:
        found["name"] = [problem.names[site] for site in sites]
    if sensors is not None:
        degrees = sensors.input_crs is not None and sensors.input_crs.is_geographic
        found |= _coordinates(np.asarray(sensors.input_points)[sites], degrees)
    return pd.DataFrame(found, index=problem.positions(sites))


def with_columns(table: Any, added: dict[str, Any]) -> Any:
    """Append columns. One whose name the table has already gets the prefix ``oedsur_``."""
    for name, values in added.items():
        while name in {str(column).lower() for column in table.columns}:
            name = f"oedsur_{name}"
        table[name] = values
    return table


def site_numbers(design: Design) -> dict[str, Indices]:
    """Each site's index and, with repeats, its count. That is known as ours by this order."""
    counted = context_of(design).repeats > 1
    return {"index": design.indices} | ({"count": design.counts} if counted else {})


def plan_table(design: Design, *, as_written: bool = False) -> Any:
    """One row a sensor, in the order of the input. `as_written` keeps a file's numbers as text."""
    context, ranking = context_of(design), design.ranking
    order = np.argsort(ranking.indices)
    table = site_table(context.problem, context.sites)
    added = {**site_numbers(design), "rank": ranking.ranks[order], "gain": ranking.gains[order]}
    from_file = table.index.name == "line" and not as_written
    return with_columns(typed(table) if from_file else table, added)


def in_degrees(sensors: Domain | None, sites: Indices, what: str) -> Array:
    """Some candidates' longitude and latitude on WGS84."""
    if sensors is None or sensors.input_crs is None:
        raise InputError(
            f"{what} needs longitude and latitude, but the sites' coordinate system is not known. "
            "Give it with --crs, such as --crs 28992, or write .csv."
        )
    points = np.asarray(sensors.input_points)[sites, :2]
    degrees = np.array(systems.transform(points, sensors.input_crs, systems.LONGITUDE_LATITUDE))
    degrees[degrees[:, 0] >= 180, 0] -= 360
    degrees[degrees[:, 0] < -180, 0] += 360
    return degrees


def estimate_table(estimate: Estimate, problem: Problem) -> Any:
    """One row a target."""
    import pandas as pd

    sensors, points = problem.sensors, estimate.points
    if sensors is not None and points is not None and np.array_equal(points, sensors.points):
        table = site_table(problem, np.arange(problem.size))
    elif points is not None:
        crs = None if sensors is None else sensors.input_crs
        if sensors is not None and crs is not None:
            points = systems.transform(points, sensors.crs, crs)
        table = pd.DataFrame(_coordinates(points, crs is not None and crs.is_geographic))
    else:
        table = pd.DataFrame({"name": problem.target_names or np.arange(len(estimate.mean))})
    return with_columns(table, {"mean": estimate.mean, "sd": estimate.sd})
