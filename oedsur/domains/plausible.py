"""Whether coordinates suit their system, and lengths their sites.

What is certainly nonsense is refused. What is only doubtful gets a warning that names the cause.
"""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np

from oedsur.arrays import Array, largest
from oedsur.domains import crs as systems
from oedsur.domains.base import Domain
from oedsur.errors import InputError

log = logging.getLogger(__name__)

# Kilometres outside a system's area of use. Whole countries are mapped in one UTM zone.
_JUST_OUTSIDE, _DOUBTFUL, _CERTAIN = 55.0, 600.0, 2500.0
# A length is doubtful this many times below the sites' spacing, or above their extent.
_SHORT, _LONG, _LONG_FOR_DEGREES = 10.0, 30.0, 10.0
# The most places that may all but coincide, and count as one.
_NEST = 8


def looks_like_degrees(points: Array) -> bool:
    """Whether coordinates could be longitude and latitude, and lie away from the origin."""
    if not (len(points) and systems.could_be_degrees(points)):
        return False
    return bool(np.abs(points[:, :2]).max() > 2 * np.ptp(points[:, :2], axis=0).max())


def check_coordinates(points: Array, crs: Any, name: str, *, anywhere: bool = False) -> None:
    """Refuse coordinates that cannot be in this system: swapped axes, degrees for metres, or a
    place far from where the system is used. A polygon that only clips may reach `anywhere`."""
    if points.shape[1] < 2:
        raise InputError(f"{name}: a coordinate system needs two coordinates, x and y.")
    if crs.is_geographic:
        _check_degrees(points, name)
    middle = np.median(points[:, :2], axis=0, keepdims=True)
    if (outside := _kilometres_outside(middle, crs)) <= _JUST_OUTSIDE:
        return
    swapped = _kilometres_outside(middle[:, ::-1], crs) <= _JUST_OUTSIDE
    if crs.is_projected and systems.could_be_degrees(points):
        raise InputError(
            f"{name}: the coordinates look like degrees, but {crs.name} is projected. For "
            "longitude and latitude, give the system 4326."
        )
    if crs.is_projected and swapped:
        raise InputError(
            f"{name}: the points lie outside the area of {crs.name}, and would lie inside it "
            "with x and y swapped. Give east as x and north as y."
        )
    if not anywhere:
        _check_distance_outside(outside, swapped, crs, name)


def _check_distance_outside(outside: float, swapped: bool, crs: Any, name: str) -> None:
    far = f"{outside:,.0f} km" if math.isfinite(outside) else "far"
    message = f"{name}: the coordinates lie {far} outside the area of {crs.name}. " + (
        "They would lie inside it with x and y swapped."
        if swapped
        else "Check the system and the units; --crs FILE=CODE overrules the one that a file names."
    )
    if crs.is_projected and outside > _CERTAIN:
        raise InputError(f"{message} A system that is given as a PROJ string is taken on trust.")
    if outside > _DOUBTFUL:
        log.warning("%s", message)


def _check_degrees(points: Array, name: str) -> None:
    if not systems.could_be_degrees(points):
        x, y = points[(np.abs(points[:, :2]) > (360, 90)).any(axis=1)][0, :2]
        advice = (
            "The axes look swapped: longitude is x, and latitude is y. For a local grid, give "
            "--crs none."
            if systems.could_be_degrees(points[:, 1::-1])
            else "If the coordinates are projected, give their system (--crs)."
        )
        raise InputError(f"{name}: ({x:g}, {y:g}) is no longitude and latitude. {advice}")


def _kilometres_outside(point: Array, crs: Any) -> float:
    """How far one point lies from the system's area of use; 0 if that is not known."""
    import pyproj

    plane = crs.to_2d()
    area = plane.area_of_use
    if (
        area is None
        and plane.is_projected
        and plane.name != "unknown"
        and (code := plane.to_authority())
    ):
        area = pyproj.CRS(":".join(code)).area_of_use
    if area is None:
        return 0.0
    try:
        east, north = systems.transform(point, plane, systems.LONGITUDE_LATITUDE)[0]
    except InputError:
        return math.inf
    # Satellite products carry a UTM zone across the equator, with negative northings.
    south, top = (-80.0, 84.0) if plane.utm_zone else (area.south, area.north)
    inside = (east - area.west) % 360 <= ((area.east - area.west) % 360 or 360)
    sphere = pyproj.Geod(a=6371.0, f=0.0)
    edges = [east] if inside else [area.west, area.east]
    found = min(sphere.inv(east, north, edge, min(max(north, south), top))[2] for edge in edges)
    return float(found) if math.isfinite(found) else math.inf


def check_length(length: float, what: str, sites: Domain, *others: Array) -> None:
    """Warn of a length that is far below the spacing or far above the extent of the sites and any
    `others` on their map. Nearly always its unit is wrong."""
    places = [sites.points, *(points for points in others if len(points))]
    corners = np.array(
        [end(points[:, :2], axis=0) for points in places for end in (np.min, np.max)]
    )
    extent, unit = float(np.ptp(corners, axis=0).max()), "" if sites.crs is None else " m"
    in_degrees = sites.crs is None and looks_like_degrees(sites.points)
    if extent and length > (_LONG_FOR_DEGREES if in_degrees else _LONG) * extent:
        advice = "If their coordinates are degrees, give --crs 4326." * in_degrees
        log.warning(
            "%s is %.4g%s, far more than the sites span (%.4g%s). %s",
            *(what, length, unit, extent, unit, advice or "Check the units of both."),
        )
    # No spacing is more than a few times that of as many points spread evenly.
    elif _SHORT * length < 4 * extent / len(sites) ** (1 / sites.points.shape[1]):
        spacing = _spacing(places)
        if _SHORT * length < spacing:
            _warn_short(length, what, sites, spacing)


def check_distance(distance: float, what: str, sites: Domain) -> None:
    """Warn of a least distance that is so small that it may be meant in degrees."""
    if sites.input_crs is not None and sites.input_crs.is_geographic and 0 < distance < _SHORT:
        spacing = _spacing([sites.points])
        if _SHORT**2 * distance < spacing:
            _warn_short(distance, what, sites, spacing)


def _warn_short(length: float, what: str, sites: Domain, spacing: float) -> None:
    unit, advice = "" if sites.crs is None else " m", "Check the units of both."
    axis = sites.input_crs and sites.input_crs.axis_info[0]
    if axis and axis.unit_conversion_factor != 1:
        advice = (
            f"All lengths are in metres. If it was meant in the coordinates' unit, the "
            f"{axis.unit_name}, convert it and write it as in 150km."
        )
    about = f"{float(f'{spacing:.2g}'):,.10g}{unit}"
    log.warning(
        "%s is %.4g%s, far below the sites' spacing of about %s. %s",
        what,
        length,
        unit,
        about,
        advice,
    )


def _spacing(places: list[Array]) -> float:
    """The median distance from a few of the first places to the nearest other place. A few that
    all but coincide, as nested wells do, count as one."""
    width, nearest = min(points.shape[1] for points in places), []
    for point in places[0][:: 1 + len(places[0]) // 15, :width]:
        squares = np.concatenate([np.square(p[:, :width] - point).sum(axis=1) for p in places])
        apart = squares[squares > 0]
        near = np.sqrt(np.sort(apart[largest(-apart, _NEST)]))
        beyond = np.flatnonzero(near[1:] > _SHORT**2 * near[:-1])
        nearest.append(near[beyond[0] + 1 if beyond.size else 0] if near.size else 0.0)
    return float(np.median(nearest))


def check_metres(length: float, text: str, sites: Domain) -> None:
    """Refuse a `length` that is known to be metres, beside coordinates that must be degrees."""
    if sites.crs is None and systems.could_be_degrees(sites.points):
        extent = float(np.ptp(sites.points[:, :2], axis=0).max())
        if length > _LONG_FOR_DEGREES * extent and (extent or sites.lattice):
            raise InputError(
                f"{text} is far more than the sites span ({extent:g}), and their coordinates look "
                "like degrees. If they are, give --crs 4326; if not, give --crs none."
            )
