"""Coordinate systems, and the map in metres on which a domain's distances are measured.

That map is flat if a flat map keeps the distances among the places. Otherwise it is *the globe*: a
place at the longitude λ, the latitude φ and the height h becomes the point

    (R + h) (cos φ cos λ, cos φ sin λ, sin φ),    with R = 6,371 km

Distances are then chords. Any covariance that is valid in space is valid on the sphere as a
function of the chord, so models and solvers need not know of the globe.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oedsur.model.domains.base import Derived, Domain
from oedsur.support.arrays import Array, Mask, fixed_sample, largest
from oedsur.support.errors import InputError
from oedsur.support.inheritance import is_outdated, owner
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS

LONGITUDE_LATITUDE = "EPSG:4326"
_MAX_DISTORTION = 0.025
# Of more points than this, a map's distortion is tried on a sample.
_TRIED = 2000
# The names of the globe's system. Its points have three coordinates with or without heights, so the
# name says whether they are to be converted back with heights.
_SURFACE, _WITH_HEIGHTS = "The globe", "The globe, with heights"
# The coordinate that `onto` gives a point which a projection cannot show. No polygon reaches it.
_OFF_THE_MAP = 1e30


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


def map_for(points: Array, crs: Any, further: Array | None = None) -> Any:
    """A system in metres that keeps distances among the points: their own if it does, else an
    azimuthal equidistant map centred on them, else the globe.

    If the points are only an outline, `further` are points on it or inside it. They count only
    if the outline's own map distorts them, as that of a ring round a pole does.
    """
    import pyproj

    flat, degrees = crs.to_2d(), in_degrees(points, crs)
    in_metres = flat.is_projected and flat.axis_info[0].unit_conversion_factor == 1
    if not (in_metres and _keeps_distances(flat, _outermost(degrees))):
        ((east, north),) = _off_globe(_centre_and_angles(degrees)[0][None])[:, :2]
        flat = pyproj.CRS(f"+proj=aeqd +lon_0={east:.4f} +lat_0={north:.4f} +datum=WGS84 +units=m")
    if further is not None:
        some = further[fixed_sample(len(further), _TRIED)]
        if not _keeps_distances(flat, in_degrees(some, crs)):
            return map_for(np.vstack([points, some]), crs)
    return flat if fits(degrees, flat) else globe(points.shape[1])


def globe(coordinates: int = 2) -> Any:
    """The globe's system, for places that were given by this many coordinates."""
    import pyproj

    if coordinates > 3:
        raise InputError(
            "The sites lie too far apart for a flat map, so each can have a longitude, a latitude "
            f"and a height, but not {coordinates} coordinates. Leave out the others."
        )
    sphere = pyproj.CRS(f"+proj=geocent +R={EARTH_RADIUS} +units=m").to_json_dict()
    return pyproj.CRS(sphere | {"name": _WITH_HEIGHTS if coordinates == 3 else _SURFACE})


def is_globe(crs: Any) -> bool:
    """Whether points in this system, which may be None, lie on the globe and not on a flat map."""
    return getattr(crs, "name", None) in (_SURFACE, _WITH_HEIGHTS)


def fits(degrees: Array, flat: Any = None) -> bool:
    """Whether these longitudes and latitudes fit an azimuthal equidistant map centred on them, or
    else the projection `flat`. The former stretches by a / sin a at the angle a from its centre.
    """
    reach = float(_centre_and_angles(degrees)[1].max())
    if reach <= 1e-3 or reach <= (1 + _MAX_DISTORTION) * math.sin(reach):
        return True
    some = np.vstack([_outermost(degrees), degrees[fixed_sample(len(degrees), _TRIED)]])
    return flat is not None and _keeps_distances(flat, some)


def _outermost(degrees: Array) -> Array:
    return degrees[[*degrees.argmin(axis=0), *degrees.argmax(axis=0)]]


def _keeps_distances(projection: Any, degrees: Array) -> bool:
    """Whether a projection in metres is true to scale at these points, and not cut between them."""
    import pyproj

    project = pyproj.Proj(projection)
    factors = project.get_factors(*degrees.T)
    # Tissot's axes, since a map can be true along meridians and parallels and still shear.
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    if not np.abs(scales - 1).max() <= _MAX_DISTORTION:
        return False
    # Neighbours on the two sides of a cut lie at opposite ends of the map.
    widest = min(3 * _centre_and_angles(degrees)[1].max() + 1e-3, math.pi) * EARTH_RADIUS
    return bool(np.ptp(project(*degrees.T), axis=1).max() <= widest)


def _centre_and_angles(degrees: Array) -> tuple[Array, Array]:
    """The direction of the points' centre, and each point's angle from it in radians."""
    directions = on_globe(degrees) / EARTH_RADIUS
    centre = directions.min(axis=0) + directions.max(axis=0)
    cosines = directions @ centre / (np.linalg.norm(centre) or 1.0)
    return centre, np.arccos(cosines.clip(-1, 1))


def strays(degrees: Array) -> Mask:
    """The one or two points that alone keep the others from fitting a flat map, if they look like
    mistakes. They do if they lie ten times as far out as any other, or would lie among the others
    with a sign changed or the axes swapped."""
    directions, found = on_globe(degrees), np.zeros(len(degrees), dtype=bool)
    apart = np.linalg.norm(directions - np.median(directions, axis=0), axis=1)
    for count in range(1, min(len(degrees) // 3, 2) + 1):
        found[largest(apart, count)] = True
        if fits(others := degrees[~found]):
            far = degrees[found]
            mended = np.array([far * [-1, 1], far * [1, -1], -far, far[:, ::-1]])
            among = ((mended >= others.min(0)) & (mended <= others.max(0))).all(axis=2).any(axis=0)
            found[found] = among | (apart[found] > 10 * apart[~found].max())
            return found
    return np.zeros_like(found)


def on_globe(degrees: Array) -> Array:
    """Longitude, latitude and any height in metres, as points on the globe."""
    east, north = np.radians(degrees[:, :2].T)
    directions = np.column_stack([*np.cos(north) * [np.cos(east), np.sin(east)], np.sin(north)])
    return np.asarray(directions * (EARTH_RADIUS + degrees[:, 2:3].sum(axis=1, keepdims=True)))


def _off_globe(points: Array) -> Array:
    """The longitude, latitude and height of points on the globe."""
    x, y, z = points.T
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return np.column_stack([*angles, np.linalg.norm(points, axis=1) - EARTH_RADIUS])


def great_circles(first: Array, second: Array) -> Array:
    """The distances along the surface between two sets of points on the globe, whatever their
    heights. A chord c spans the arc 2 R arcsin(c / 2R)."""
    from scipy.spatial.distance import cdist

    halves = cdist(*(x / np.linalg.norm(x, axis=1, keepdims=True) for x in (first, second))) / 2
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(halves.clip(max=1)))


def level(points: Array, crs: Any) -> Array:
    """Points on a map, without their heights: on the globe's surface, or by two coordinates."""
    if is_globe(crs):
        return np.asarray(points * (EARTH_RADIUS / np.linalg.norm(points, axis=1, keepdims=True)))
    return points[:, :2]


def coordinate_count(points: Array, crs: Any) -> int:
    """By how many coordinates these points on a map were given."""
    return 2 if is_globe(crs) and crs.name == _SURFACE else int(points.shape[1])


def in_degrees(points: Array, crs: Any) -> Array:
    """The longitude and latitude of points in any system."""
    return transform(level(points, crs), crs, LONGITUDE_LATITUDE)[:, :2]


def to_degrees(crs: Any) -> Callable[[Array], Array]:
    """A quick function from points on this map to longitude, latitude and any others."""
    import pyproj

    if is_globe(crs):
        return partial(_from_globe, crs)
    return partial(_moved_by, pyproj.Transformer.from_crs(crs, LONGITUDE_LATITUDE, always_xy=True))


def _from_globe(crs: Any, points: Array) -> Array:
    return _off_globe(points)[:, : coordinate_count(points, crs)]


def _moved_by(mover: Any, points: Array) -> Array:
    moved = np.array(points)
    # pyproj takes an array of one element for a scalar, and warns.
    columns = points[:, :2].T.tolist() if len(points) == 1 else points[:, :2].T
    moved[:, 0], moved[:, 1] = mover.transform(*columns)
    return moved


def transform(points: Array, source: Any, goal: Any) -> Array:
    """Move coordinates from one system to another. They are east, north and maybe up, except on the
    globe. Heights change their unit, and not their datum."""
    if is_globe(source):
        if is_globe(goal):
            return points
        return transform(_from_globe(source, points), LONGITUDE_LATITUDE, goal)
    if is_globe(goal):
        return on_globe(transform(points, source, LONGITUDE_LATITUDE))
    moved = _converted(points, source, goal)
    if moved is not points and not np.isfinite(moved).all():
        raise InputError(
            f"Some coordinates cannot be converted from {as_crs(source).name} to "
            f"{as_crs(goal).name}. Check the coordinate system, and that x and y are not swapped."
        )
    return moved


def _converted(points: Array, source: Any, goal: Any) -> Array:
    """`transform` between two systems that are not the globe's, with infinity where it fails."""
    import pyproj

    source, goal = as_crs(source), as_crs(goal)
    if points.shape[1] > 2 and (factor := metres_up(source) / metres_up(goal)) != 1:
        points = np.array(points)
        points[:, 2] *= factor
    source, goal = source.to_2d(), goal.to_2d()
    if source == goal:
        return points
    return _moved_by(pyproj.Transformer.from_crs(source, goal, always_xy=True), points)


def onto(points: Array, source: Any, goal: Any, name: str) -> Array:
    """Sites in the system of the polygon or raster that is called `name`. If either system is None,
    the coordinates are taken to agree, unless they cannot be the degrees that `goal` needs.

    A local projection cannot show the whole Earth. Sites that it cannot show lie outside.
    """
    if points.shape[1] < 2:
        raise InputError(f"{name} needs points with at least two coordinates.")
    if is_globe(source):
        points, source = in_degrees(points, source), as_crs(LONGITUDE_LATITUDE)
    if source is not None and goal is not None:
        check_datum(source, goal)
        moved = _converted(points[:, :2], source, goal)
        return np.where(np.isfinite(moved), moved, _OFF_THE_MAP)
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

    systems = (LONGITUDE_LATITUDE if is_globe(each) else each for each in (source, goal))
    source, goal = (as_crs(each).to_2d() for each in systems)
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


def name_of(crs: Any) -> str | None:
    """A coordinate system's name and code, or None for None."""
    if crs is None:
        return None
    code = crs.to_2d().to_authority(min_confidence=100)
    return str(crs.to_2d().name) + ("" if code is None else f" ({':'.join(code)})")


def file_option() -> str:
    """For a message, the option that states the system of one file."""
    return option("crs", "FILE=CODE", python="crs=")


def length_text(length: float, in_metres: bool) -> str:
    """A length with its unit, to three significant digits, or as a whole number from 100 up."""
    size, unit = (length / 1e3, "km") if in_metres and length >= 1e3 else (length, "m")
    return f"{size:{',.0f' if size >= 100 else '.3g'}} {unit if in_metres else 'map units'}"
