"""Coordinate systems. All distances are measured on a flat map in metres."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from oedsur.arrays import Array
from oedsur.errors import InputError

LONGITUDE_LATITUDE = "EPSG:4326"
_EARTH_RADIUS = 6_371_000.0
_MAX_DISTORTION = 0.025
_AREA_MARGIN_DEGREES = 0.5


def as_crs(given: Any) -> Any:
    """A pyproj CRS from anything that pyproj takes, such as 28992 or "EPSG:4326"."""
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(int(given) if str(given).isdigit() else given)
    except (pyproj.exceptions.CRSError, TypeError, ValueError):
        raise InputError(
            f"{given!r} is not a known coordinate system. Give an EPSG code, such as 4326 for "
            "longitude and latitude."
        ) from None
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{crs.name} is neither geographic nor projected. Give one that is.")
    return crs.to_2d()


def transform(points: Array, source: Any, goal: Any) -> Array:
    """Move the first two coordinates, always east then north, from one system to another."""
    import pyproj

    source, goal = as_crs(source), as_crs(goal)
    if source == goal:
        return points
    mover = pyproj.Transformer.from_crs(source, goal, always_xy=True)
    moved = np.array(points)
    # pyproj takes an array of one element for a scalar, and warns.
    columns = points[:, :2].T.tolist() if len(points) == 1 else points[:, :2].T
    moved[:, 0], moved[:, 1] = mover.transform(*columns)
    if not np.isfinite(moved).all():
        raise InputError(
            f"Some coordinates cannot be taken from {source.name} to {goal.name}. Check the "
            "coordinate system, and that x and y are not swapped."
        )
    return moved


def could_be_degrees(points: Array) -> bool:
    """Whether every point is a possible longitude and latitude."""
    return points.shape[1] > 1 and bool((np.abs(points[:, :2]) <= (360, 90)).all())


def check_coordinates(points: Array, crs: Any, name: str) -> None:
    """Refuse coordinates that cannot be in this system: swapped axes, or degrees for metres."""
    if points.shape[1] < 2:
        raise InputError(f"{name}: a coordinate system needs two coordinates, x and y.")
    swapped = points[:, 1::-1]
    if crs.is_geographic:
        if not could_be_degrees(points):
            x, y = points[(np.abs(points[:, :2]) > (360, 90)).any(axis=1)][0, :2]
            advice = (
                "The axes look swapped: longitude is x, and latitude is y."
                if could_be_degrees(swapped)
                else "If the coordinates are projected, give their system (--crs)."
            )
            raise InputError(f"{name}: ({x:g}, {y:g}) is no longitude and latitude. {advice}")
    elif not _in_area_of_use(points, crs):
        if could_be_degrees(points):
            raise InputError(
                f"{name}: the coordinates look like degrees, but {crs.name} is projected. For "
                "longitude and latitude, give the system 4326."
            )
        if _in_area_of_use(swapped, crs):
            raise InputError(
                f"{name}: the points lie outside the area of {crs.name}, and would lie inside it "
                "with x and y swapped. Give east as x and north as y."
            )


def _in_area_of_use(points: Array, crs: Any) -> bool:
    area = crs.area_of_use
    if area is None:
        return True
    try:
        middle = np.median(points[:, :2], axis=0, keepdims=True)
        longitude, latitude = transform(middle, crs, LONGITUDE_LATITUDE)[0]
    except InputError:
        return False
    margin = _AREA_MARGIN_DEGREES
    width = (area.east - area.west) % 360 or 360
    return bool(
        area.south - margin <= latitude <= area.north + margin
        and (longitude - area.west + margin) % 360 <= width + 2 * margin
    )


def flat_map(points: Array, crs: Any, name: str) -> Any:
    """A system in metres that keeps distances among the points: their own if it does, else an
    azimuthal equidistant map centred on them."""
    import pyproj

    degrees = transform(points[:, :2], crs, LONGITUDE_LATITUDE)
    if crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1:
        edges = degrees[[*degrees.argmin(axis=0), *degrees.argmax(axis=0)]]
        factors = pyproj.Proj(crs).get_factors(*edges.T)
        scales = np.array([factors.meridional_scale, factors.parallel_scale])
        if np.abs(scales - 1).max() <= _MAX_DISTORTION:
            return crs
    longitude, latitude = np.radians(degrees.T)
    ring = np.cos(latitude)
    directions = np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    centre = directions.min(axis=1) + directions.max(axis=1)
    cosines = centre @ directions / (np.linalg.norm(centre) or 1.0)
    reach = math.acos(min(max(cosines.min(), -1.0), 1.0))
    if reach > (1 + _MAX_DISTORTION) * math.sin(reach) and reach > 1e-3:
        raise InputError(
            f"{name}: the points reach {reach * _EARTH_RADIUS / 1e3:,.0f} km from their centre, "
            f"too large a region for a flat map: distances would be off by more than "
            f"{_MAX_DISTORTION:.1%}. Plan it in parts of up to 4,800 km across (--bbox), and "
            "check for a stray point."
        )
    east = math.degrees(math.atan2(centre[1], centre[0]))
    north = math.degrees(math.atan2(centre[2], math.hypot(*centre[:2])))
    return pyproj.CRS(f"+proj=aeqd +lon_0={east:.4f} +lat_0={north:.4f} +datum=WGS84 +units=m")
