"""The candidates that are ruled out: by lists, polygons, rasters, buffers or nearby stations."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.model.constraints.spacing import too_near
from oedsur.model.domains.base import has_own_distance, in_whole
from oedsur.model.domains.edges import as_nodes
from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option
from oedsur.survey.geography.area import as_area, is_area
from oedsur.survey.geography.buffers import Buffer
from oedsur.survey.geography.crs import file_option, onto, true_input_points
from oedsur.survey.geography.rasters import as_bands, is_raster, sampling
from oedsur.survey.problem import Survey
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.plans import sites_of

log = logging.getLogger(__name__)

_CHECK_PLACE = "Check its coordinate system, and that x and y are not swapped."


def excluded(given: Any, from_stations: float, problem: Survey, off: Moved | None = None) -> Mask:
    """Mark the candidates that `exclude` lists or covers, or that are too near a station.

    `from_stations` is the smallest distance allowed from an existing station. If `off` is given,
    the mask is for those places instead. Polygons, rasters and stations are then tested at their
    true coordinates, while a list excludes a place if it excludes the place's candidate.
    """
    at = problem if off is None else problem.at(off)
    listed, covered = np.zeros(problem.size, dtype=bool), np.zeros(at.size, dtype=bool)
    several = isinstance(given, list | tuple) and any(_is_map(one, problem) for one in given)
    for item in given if several else [] if given is None else [given]:
        if not _is_map(item, problem):
            listed[sites_of(problem, item, "exclude")] = True
            continue
        name, inside = _inside(item, at)
        if off is None and not inside.any():
            _check_placed(item, problem.sensors, name)
            log.warning("%s excludes no candidate. %s", name, _CHECK_PLACE)
        covered |= inside
    if from_stations:
        covered |= _near_stations(problem, from_stations, off)
    return covered | (listed if off is None else listed[off.like])


def by_distance(
    within: Sequence[Buffer], beyond: Sequence[Buffer], problem: Survey, off: Moved | None = None
) -> Mask:
    """Mark the candidates, or the places `off` them, that lie outside any buffer of `within` or
    inside any of `beyond`."""
    found = np.zeros(problem.size if off is None else len(off), dtype=bool)
    if (sensors := problem.sensors) is None:
        return found
    for rule, buffers in (("within", within), ("beyond", beyond)):
        for buffer in buffers:
            near = buffer.holds(off or sensors, sensors, edge=rule == "within")
            found |= ~near if rule == "within" else near
            if off is not None or near.any():
                continue
            none = f"No candidate lies within {buffer.distance} of {buffer.name}"
            if rule == "within":
                raise InfeasibleError(f"{none}. {_CHECK_PLACE} Or raise that distance.")
            _check_placed(buffer, sensors, buffer.name)
            log.warning("%s, so %s excludes none. %s", none, option(rule), _CHECK_PLACE)
    return found


def _is_map(item: Any, problem: Survey) -> bool:
    """Whether an exclusion is polygons or a raster, and not a candidate's id."""
    return is_area(item) or (
        is_raster(item) and not (isinstance(item, str) and item in (problem.names or ()))
    )


def _inside(item: Any, problem: Survey) -> tuple[str, Mask]:
    """The name of the polygons or raster, and the candidates inside them or on nonzero cells."""
    if (sensors := problem.sensors) is None:
        raise InputError(
            "Excluding a polygon or a raster needs the sites' coordinates. "
            f"Give {option('sensors', ...)}."
        )
    if is_area(item):
        area = as_area(item, sensors.input_crs, "The excluded polygon")
        return area.name, area.contains(true_input_points(sensors), sensors.input_crs)
    bands = as_bands(item)
    values = sampling.sample(bands, sensors, sensors)
    if (lacking := np.isnan(values)).any():
        cause = sampling.without_data(bands.name, sensors, lacking)
        log.warning("%s. They are not excluded.", cause)
    return bands.name, np.nan_to_num(values) != 0


def _check_placed(item: Any, sensors: Any, name: str) -> None:
    """Refuse a polygon, buffer or raster that excludes nothing because it is probably misplaced.

    That is so if it lies far from the candidates, and either states no coordinate system or would
    reach them with its axes swapped.
    """
    import shapely

    if isinstance(item, Buffer):
        own, crs, outline = item.crs, item.crs, shapely.get_coordinates(item.shapes)
    elif is_area(item):
        area = as_area(item, sensors.input_crs)
        own, crs, outline = getattr(item, "crs", None), area.crs, area.outline()
    else:
        grid = as_bands(item).grid
        own, crs, outline = grid.crs, grid.crs, grid.centres(np.array([0, grid.size - 1]))
    points = true_input_points(sensors)[:, :2]
    if crs is not None and sensors.input_crs is not None:
        points = onto(points, sensors.input_crs, crs, name)

    def apart(shape: Array) -> float:
        return float(np.maximum(shape.min(0) - points.max(0), points.min(0) - shape.max(0)).max())

    if apart(outline) <= 10 * max(np.ptp(points, axis=0).max(), np.ptp(outline, axis=0).max()):
        return
    if (swapped := apart(outline[:, ::-1]) <= 0) or own is None:
        advice = "Its x and y look swapped" if swapped else f"Give its system with {file_option()}"
        raise InputError(
            f"{name} excludes no candidate, and lies far from them all. {advice}. If it does lie "
            "elsewhere, leave it out."
        )


def _near_stations(problem: Survey, spacing: float, off: Moved | None) -> Mask:
    from scipy.spatial import KDTree

    places = problem.arrays.places if off is None else off.measured_in(problem.sensors)
    if problem.existing is None or places is None:
        raise InputError(
            f"{option('existing_spacing')} needs the coordinates of existing stations. Give them, "
            "or leave it out."
        )
    if not has_own_distance(places):
        return np.asarray(KDTree(problem.existing).query(places.points)[0] <= too_near(spacing))
    whole, kept = in_whole(places)
    apart = np.full(len(kept), np.inf)
    # The way from a station leads straight to the domain, and on through it.
    whole, (located,) = as_nodes(whole, [(problem.stations, problem.existing)])
    for cell, offset in zip(*located, strict=True):
        apart = np.minimum(apart, offset + whole.distances_from(np.array([cell]), spacing)[0, kept])
    return apart <= too_near(spacing)
