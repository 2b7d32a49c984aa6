"""Bring a second set of points onto the candidates' map."""

from __future__ import annotations

import numpy as np

from oedsur.arrays import Array, as_floats
from oedsur.domains import columns
from oedsur.domains import crs as systems
from oedsur.domains.base import Domain
from oedsur.domains.points import DomainLike, as_domain
from oedsur.domains.rasters import is_raster
from oedsur.domains.shortcuts import true_input_points
from oedsur.errors import InputError

_FAR_APART = 10.0


def beside(given: DomainLike, reference: Domain) -> Domain:
    """A Domain from `given`. A table or a raster that names no system takes the reference's."""
    takes = columns.is_table(given) or is_raster(given)
    return as_domain(given, reference.input_crs if takes else None)


def aligned(other: Domain, reference: Domain, name: str) -> Array:
    """A read-only copy of the points of `other`, in the map coordinates of `reference`.

    Points from tables or maps are refused if they lie far from the reference, since that is
    nearly always a wrong coordinate system or swapped axes.
    """
    if other.table is not None:
        name = f"{name} ({columns.source_of(other.table)})"
    points: Array = np.asarray(other.points, dtype=np.float64)
    if other.crs is not None and reference.crs is not None:
        points = systems.transform(true_input_points(other), other.input_crs, reference.crs)
    elif other.crs is not None and other.input_crs and other.crs != other.input_crs.to_2d():
        raise InputError(
            f"The {name} are in {other.input_crs.name}, but the candidates' coordinate system is "
            "not known. Give it with --crs (crs= in Python)."
        )
    if other.table is not None or other.crs is not None:
        _check_near(points, other, reference, name)
    return as_floats(points, name)


def _separation(first: Array, second: Array) -> float:
    """The distance between the bounding boxes of two sets, in their first two coordinates."""
    width = min(first.shape[1], second.shape[1], 2)
    first, second = first[:, :width], second[:, :width]
    apart = np.maximum(first.min(0) - second.max(0), second.min(0) - first.max(0))
    return float(np.linalg.norm(apart.clip(0)))


def _check_near(points: Array, other: Domain, reference: Domain, name: str) -> None:
    size = max(float(np.linalg.norm(np.ptp(p[:, :2], axis=0))) for p in (points, reference.points))
    apart = _separation(points, reference.points)
    if size == 0 or apart <= size:
        return
    swapped = points.shape[1] > 1 and not _separation(
        other.input_points[:, 1::-1], reference.input_points
    )
    if swapped or apart > _FAR_APART * size:
        unit = "" if reference.crs is None else " m"
        advice = (
            "They would overlap with x and y swapped: check the order of the axes."
            if swapped
            else "Check the coordinate system and units of each, and that no axes are swapped."
        )
        raise InputError(
            f"The {name} and the candidates lie far apart: {apart:,.0f}{unit}, though neither "
            f"spans more than {size:,.0f}{unit}. {advice}"
        )
