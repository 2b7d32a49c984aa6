"""The candidates that lists, polygons and rasters rule out."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.survey.geography.area import as_area, is_area
from oedsur.survey.geography.crs import file_option, transform, true_input_points
from oedsur.survey.geography.rasters import as_bands, is_raster, sampling
from oedsur.survey.problem import Survey

log = logging.getLogger(__name__)


def listed(given: Any, problem: Survey) -> Mask:
    """Those that an argument `exclude` gives by position or name."""
    excluded = np.zeros(problem.size, dtype=bool)
    for item in _items(given, problem):
        if not _is_map(item, problem):
            excluded[problem.sites(item, "exclude")] = True
    return excluded


def covered(given: Any, problem: Survey, at: Survey) -> Mask:
    """Those that its polygons and rasters cover: of the problem, or of one `at` other places."""
    excluded = np.zeros(at.size, dtype=bool)
    for item in _items(given, problem):
        if _is_map(item, problem):
            name, inside = _inside(item, at)
            if at is problem and not inside.any():
                _check_placed(item, problem.sensors, name)
                log.warning("%s excludes no candidate. Check its axes and system.", name)
            excluded |= inside
    return excluded


def _check_placed(item: Any, sensors: Any, name: str) -> None:
    """A map that excludes nothing may just lie elsewhere. But if it lies far from the candidates,
    and would cover them with its axes swapped or names no system, it is misplaced."""
    if is_area(item):
        area = as_area(item, sensors.input_crs)
        own, crs, outline = getattr(item, "crs", None), area.crs, area.outline()
    else:
        grid = as_bands(item).grid
        own, crs, outline = grid.crs, grid.crs, grid.centres(np.array([0, grid.size - 1]))
    points = true_input_points(sensors)[:, :2]
    if crs is not None and sensors.input_crs is not None:
        points = transform(points, sensors.input_crs, crs)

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


def _items(given: Any, problem: Survey) -> Sequence[Any]:
    several = isinstance(given, list | tuple) and any(_is_map(one, problem) for one in given)
    return given if several else [] if given is None else [given]


def _is_map(item: Any, problem: Survey) -> bool:
    """Whether an exclusion is polygons or a raster, and no candidate's name."""
    return is_area(item) or (
        is_raster(item) and not (isinstance(item, str) and item in (problem.names or ()))
    )


def _inside(item: Any, problem: Survey) -> tuple[str, Mask]:
    """The name of polygons or a raster, and the candidates inside those or where that is not 0."""
    if (sensors := problem.sensors) is None:
        raise InputError("Excluding a polygon or a raster needs the sites' coordinates. Give them.")
    if is_area(item):
        area = as_area(item, sensors.input_crs, "The excluded polygon")
        name, inside = area.name, area.contains(true_input_points(sensors), sensors.input_crs)
    else:
        bands = as_bands(item)
        values = sampling.sample(bands, sensors, sensors)
        name, inside = bands.name, np.nan_to_num(values) != 0
        if (lacking := np.isnan(values)).any():
            log.warning(
                "%s. They are not excluded.", sampling.without_data(bands.name, sensors, lacking)
            )
    return name, inside
