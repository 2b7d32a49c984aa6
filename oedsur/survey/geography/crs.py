"""Coordinate systems. All distances are measured on a flat map in metres."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from oedsur.model.domains.base import Derived, Domain
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.inheritance import is_outdated, owner
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS

LONGITUDE_LATITUDE = "EPSG:4326"
_MAX_DISTORTION = 0.025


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
    # The subclasses that pyproj builds from CF attributes cannot be made two-dimensional.
    crs = crs if type(crs) is pyproj.CRS else pyproj.CRS(crs.to_wkt())
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{crs.name} is neither geographic nor projected. Give a system that is, or "
            f"{option('crs', 'none')} to take the coordinates as they are."
        )
    if crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre / EARTH_RADIUS - 1) > 0.01:
        raise InputError(
            f"{crs.name} is not a coordinate system of the Earth, so it is not supported. Project "
            f"the coordinates to metres, and give {option('crs', 'none')}."
        )
    return crs if crs.is_compound else crs.to_2d()


def system_and_unit(given: Any) -> tuple[Any, float | None]:
    """A file's coordinate system and None; or for a local grid, None and the metres in its unit."""
    import pyproj

    if given and (crs := pyproj.CRS(given)).is_engineering:
        return None, crs.axis_info[0].unit_conversion_factor
    return as_crs(given).to_2d() if given else None, None


def flat_map(points: Array, crs: Any, name: str) -> Any:
    """A system in metres that keeps distances among the points: their own if it does, else an
    azimuthal equidistant map centred on them."""
    import pyproj

    crs = crs.to_2d()
    degrees = transform(points[:, :2], crs, LONGITUDE_LATITUDE)
    if crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1:
        edges = degrees[[*degrees.argmin(axis=0), *degrees.argmax(axis=0)]]
        factors = pyproj.Proj(crs).get_factors(*edges.T)
        # Tissot's axes, since a map can be true along meridians and parallels and still shear.
        scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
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
            f"{name}: the points reach {reach * EARTH_RADIUS / 1e3:,.0f} km from their centre, "
            f"too large a region for a flat map: distances would be off by more than "
            f"{_MAX_DISTORTION:.1%}. Plan it in parts of up to 4,800 km across "
            f"({option('bbox', python='within= of Points')}), and check for a stray point."
        )
    east = math.degrees(math.atan2(centre[1], centre[0]))
    north = math.degrees(math.atan2(centre[2], math.hypot(*centre[:2])))
    return pyproj.CRS(f"+proj=aeqd +lon_0={east:.4f} +lat_0={north:.4f} +datum=WGS84 +units=m")


def transform(points: Array, source: Any, goal: Any) -> Array:
    """Move coordinates, always east, north and maybe up, from one system to another. Heights
    change their unit, and not their datum."""
    import pyproj

    source, goal = as_crs(source), as_crs(goal)
    if points.shape[1] > 2 and (factor := metres_up(source) / metres_up(goal)) != 1:
        points = np.array(points)
        points[:, 2] *= factor
    source, goal = source.to_2d(), goal.to_2d()
    if source == goal:
        return points
    mover = pyproj.Transformer.from_crs(source, goal, always_xy=True)
    moved = np.array(points)
    # pyproj takes an array of one element for a scalar, and warns.
    columns = points[:, :2].T.tolist() if len(points) == 1 else points[:, :2].T
    moved[:, 0], moved[:, 1] = mover.transform(*columns)
    if not np.isfinite(moved).all():
        raise InputError(
            f"Some coordinates cannot be converted from {source.name} to {goal.name}. Check the "
            "coordinate system, and that x and y are not swapped."
        )
    return moved


def onto(points: Array, source: Any, goal: Any, name: str) -> Array:
    """Sites in the system of the polygon or raster that is called `name`. If either system is None,
    the coordinates are taken to agree, unless they cannot be the degrees that `goal` needs."""
    if points.shape[1] < 2:
        raise InputError(f"{name} needs points with at least two coordinates.")
    if source is not None and goal is not None:
        check_datum(source, goal)
        return transform(points[:, :2], source, goal)
    if goal is not None and goal.is_geographic and not could_be_degrees(points):
        raise InputError(
            f"{name} is in longitude and latitude, but the sites' coordinate system is not known. "
            f"Give it with {option('crs', ..., of='Points')}."
        )
    return points[:, :2]


def check_datum(source: Any, goal: Any) -> None:
    """Refuse two systems between whose datums PROJ knows no shift.

    PROJ would treat the datums as equal, and could be about 100 m off. Modern datums are exempt,
    since they agree to 2 m. So is a sphere, which numerical models use in place of any of them.
    """
    import pyproj

    source, goal = as_crs(source).to_2d(), as_crs(goal).to_2d()
    shapes = source.ellipsoid, goal.ellipsoid
    modern = (abs(e.semi_major_metre - 6378137) < 1 or not e.inverse_flattening for e in shapes)
    if source.datum == goal.datum or all(modern):
        return
    try:
        pyproj.Transformer.from_crs(source, goal, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"No shift is known between the datums {source.datum.name!r} and {goal.datum.name!r}, "
            f"so sites could be about 100 m off. Give the EPSG code with {option('crs', ...)}, or "
            "add +towgs84=... to a PROJ string (+towgs84=0,0,0 if no shift is meant)."
        ) from None


def metres_up(crs: Any) -> float:
    """The metres upwards in one unit of the third coordinate; 1 if there is no vertical axis."""
    if len(crs.axis_info) < 3:
        return 1.0
    axis = crs.axis_info[2]
    return float(axis.unit_conversion_factor) * (-1 if axis.direction == "down" else 1)


def could_be_degrees(points: Array) -> bool:
    """Whether every point is a possible longitude and latitude."""
    return points.shape[1] > 1 and bool((np.abs(points[:, :2]) <= (360, 90)).all())


def true_input_points(domain: Domain) -> Array:
    """The domain's `points` in the coordinates of its input.

    Unlike `input_points`, this is also right for a subclass that overrides only `points`.
    """
    if isinstance(domain, Derived):
        return true_input_points(domain._source)[domain._rows]
    kind = type(domain)
    stated = owner(kind, "input_points") is not Domain
    if stated and not is_outdated(kind, "input_points", "points"):
        return domain.input_points
    if domain.crs is None:
        return domain.points
    return transform(domain.points, domain.crs, domain.input_crs)


def file_option() -> str:
    """For a message, the option that states the system of one file."""
    return option("crs", "FILE=CODE", python="crs=")


def length_text(length: float, in_metres: bool) -> str:
    """A length with its unit, to three significant digits, or as a whole number from 100 up."""
    size, unit = (length / 1e3, "km") if in_metres and length >= 1e3 else (length, "m")
    return f"{size:{',.0f' if size >= 100 else '.3g'}} {unit if in_metres else 'map units'}"
