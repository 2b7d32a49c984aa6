"""The candidates that lists, polygons and rasters rule out."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.arrays import Mask
from oedsur.domains.area import as_area, is_area
from oedsur.domains.rasters import as_bands, is_raster, sampling
from oedsur.domains.shortcuts import true_input_points
from oedsur.errors import InputError
from oedsur.problem.problem import Problem

log = logging.getLogger(__name__)


def listed(given: Any, problem: Problem) -> Mask:
    """Those that an argument `exclude` gives by position or name."""
    excluded = np.zeros(problem.size, dtype=bool)
    for item in _items(given, problem):
        if not _is_map(item, problem):
            excluded[problem.sites(item, "exclude")] = True
    return excluded


def covered(given: Any, problem: Problem, at: Problem) -> Mask:
    """Those that its polygons and rasters cover: of the problem, or of one `at` other places."""
    excluded = np.zeros(at.size, dtype=bool)
    for item in _items(given, problem):
        if _is_map(item, problem):
            name, inside = _inside(item, at)
            if at is problem and not inside.any():
                log.warning("%s excludes no candidate. Check its axes and system.", name)
            excluded |= inside
    return excluded


def _items(given: Any, problem: Problem) -> Sequence[Any]:
    several = isinstance(given, list | tuple) and any(_is_map(one, problem) for one in given)
    return given if several else [] if given is None else [given]


def _is_map(item: Any, problem: Problem) -> bool:
    """Whether an exclusion is polygons or a raster, and no candidate's name."""
    return is_area(item) or (
        is_raster(item) and not (isinstance(item, str) and item in (problem.names or ()))
    )


def _inside(item: Any, problem: Problem) -> tuple[str, Mask]:
    """The name of polygons or a raster, and the candidates inside those or where that is not 0."""
    if (sensors := problem.sensors) is None:
        raise InputError("Excluding a polygon or a raster needs coordinates. Give sensors=.")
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
