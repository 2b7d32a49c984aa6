"""Take a plan's places to the problem, where they need not be candidates."""

from __future__ import annotations

import logging
from typing import Any

import attrs
import numpy as np

from oedsur.arrays import Array, Indices, as_floats
from oedsur.domains import Domain, Points, columns
from oedsur.domains.align import aligned, beside
from oedsur.errors import InputError
from oedsur.problem.moved import Moved
from oedsur.problem.plan_columns import ours
from oedsur.problem.problem import Problem

log = logging.getLogger(__name__)


def can_move(problem: Problem) -> bool:
    """Whether the problem knows what a sensor would read at any place."""
    return all(part.mover is not None for part in problem.parts)


def are_places(given: Any) -> bool:
    """Whether a design is given by places, and not by positions, names or a mask."""
    if isinstance(given, Domain) or columns.is_table(given):
        return True
    if not (isinstance(given, np.ndarray | list | tuple) and np.iterable(given) and len(given)):
        return False
    # One whole number a row is a column of positions, as from `argwhere`.
    first = np.asarray(given[0])
    return first.ndim == 1 and first.dtype.kind in ("f" if len(first) == 1 else "fiu")


def located(problem: Problem, given: Any) -> tuple[Indices, Moved | None]:
    """The nearest candidate to each place; and the places, unless all are those candidates'. An
    array is in the coordinates that the candidates were given in."""
    if isinstance(given, Moved):
        return given.like, given
    if (sensors := problem.sensors) is None:
        raise InputError(
            "The candidates have no coordinates. Give the design by positions or names."
        )
    if not (isinstance(given, Domain) or columns.is_table(given)):
        given = Points(as_floats(given, "The design's places"), crs=sensors.input_crs)
    places = beside(given, sensors)
    points = aligned(places, sensors, "design's places")
    like = _of_twins(problem, nearest(problem, points), places.table)
    return like, moved_to(problem, points, like, places.table)


def _of_twins(problem: Problem, like: Indices, table: Any) -> Indices:
    """Among candidates at one place, a plan's `index` tells which is meant."""
    assert problem.sensor_points is not None
    if table is None or not (numbered := ours(table, "index")):
        return like
    positions, stated = problem.positions(np.arange(problem.size)), table.iloc[:, numbered[-1]]
    if stated.dtype.kind not in "if":
        return like
    own = np.searchsorted(positions, stated.to_numpy()).clip(0, problem.size - 1)
    same = (problem.sensor_points[own] == problem.sensor_points[like]).all(axis=1)
    return np.where(same & (positions[own] == stated.to_numpy()), own, like)


def nearest(problem: Problem, points: Array) -> Indices:
    """The nearest candidate to each point. A point on a map may leave out its height."""
    from scipy.spatial import KDTree

    candidates = problem.sensor_points
    assert candidates is not None
    if not min(candidates.shape[1], 2) <= points.shape[1] <= candidates.shape[1]:
        raise InputError(
            f"The design's places have {points.shape[1]} coordinates, and the candidates "
            f"{candidates.shape[1]}. Give one row a place, or a flat list of positions."
        )
    return np.asarray(KDTree(candidates[:, : points.shape[1]]).query(points)[1])


def moved_to(problem: Problem, points: Array, like: Indices, table: Any) -> Moved | None:
    """None if the points are the candidates that they are `like`, but for rounding."""
    sensors = problem.sensors
    assert sensors is not None and problem.sensor_points is not None
    own, extent = problem.sensor_points[like], np.ptp(problem.sensor_points, axis=0)
    points = np.hstack([points, own[:, points.shape[1] :]])
    off, size = np.linalg.norm(points - own, axis=1), float(np.linalg.norm(extent))
    if not (away := off > (1e-6 * size if sensors.crs is None else 0.02)).any():
        return None
    who = "The design" if table is None else columns.source_of(table)
    if not can_move(problem):
        raise InputError(
            f"{who} has a place {off.max():.4g} off its candidate, and only a field or a kernel "
            "says what would be read there. Give the candidates' own places, ids or positions."
        )
    if off.max() > size > 0:
        raise InputError(
            f"{who} has a place {off.max():,.6g} from {problem.label(like[off.argmax()])}, though "
            f"all candidates span only {size:,.6g}. Check its coordinates and their system."
        )
    log.warning(
        "%s: %d of its %d places lie off the candidates, by up to %.3g%s. They count where "
        "they lie.",
        *(who, away.sum(), len(off), off.max(), "" if sensors.crs is None else " m"),
    )
    return Moved(np.where(away[:, None], points, own), like, sensors.crs, sensors.input_crs, table)


def at(problem: Problem, places: Moved) -> Problem:
    """The problem whose candidates are these places, with the same target."""
    return problem.with_each(lambda part: _at(part, places))


def _at(problem: Problem, places: Moved) -> Problem:
    if problem.mover is None or problem.noise_sd is None:
        raise InputError("Only a field or a kernel can be read off its candidates. Give those.")
    return attrs.evolve(
        problem,
        formulation=problem.mover.at(problem.formulation, places),
        size=len(places),
        sensors=places,
        sensor_points=places.points,
        names=None,
        noise_sd=problem.noise_sd.reshape(problem.size, -1)[places.like].ravel(),
        mover=None,
    )
