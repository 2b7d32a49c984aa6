"""Check that coordinates suit their coordinate system, and that lengths suit the sites.

A probable mistake is refused, and the message names the option that confirms the input is right.
"""

from __future__ import annotations

import itertools
import logging
import math
import numbers
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain, for_csgraph, in_whole
from oedsur.model.domains.graph import has_places, straight_lengths
from oedsur.model.priors.base import Prior, leaves
from oedsur.model.priors.graph_matern import GraphMatern
from oedsur.support import no_data
from oedsur.support.arrays import Array, Mask, largest
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.geography import crs as systems

log = logging.getLogger(__name__)

# Kilometres outside a system's area of use: always accepted, and refused. The margin is wide
# because whole countries are mapped in one UTM zone.
_JUST_OUTSIDE, _FAR_OUTSIDE = 55.0, 600.0
# A length is doubtful if it is `_SHORT` times below the sites' spacing, or `_LONG` times their
# extent. At `_TOO_LONG` times the extent, it may be refused.
_SHORT, _LONG, _TOO_LONG = 10.0, 30.0, 100.0
# Up to this latitude, degrees on a flat map are true to 2.5%.
_FLAT_LATITUDE = 13.0
# Coordinates beyond this are those of a projection, and not of a local grid.
PROJECTED = 1e4
# At most this many nearly coincident points, such as nested wells, count as one in a spacing.
_NEST = 8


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
            "with x and y swapped. If they are in another system, such as a national grid, state "
            f"it with {systems.file_option()}. Otherwise give east as x and north as y."
        )
    if outside > _FAR_OUTSIDE and not anywhere:
        far = f"{outside:,.0f} km" if math.isfinite(outside) else "far"
        hint = "They would lie inside it with x and y swapped. " if swapped else ""
        overrule = option("crs", "FILE=CODE", python="table.attrs['crs'], or a layer's set_crs")
        raise InputError(
            f"{name}: the coordinates lie {far} outside the area of {crs.name}. {hint}Check the "
            f"system and the units. To overrule the system that a file names, use {overrule}. To "
            "skip this check, give the system as a PROJ string."
        )


def _check_degrees(points: Array, name: str) -> None:
    if not systems.could_be_degrees(points):
        x, y = points[(np.abs(points[:, :2]) > (360, 90)).any(axis=1)][0, :2]
        advice = (
            "The axes look swapped: longitude is x, and latitude is y. For a local grid, give "
            f"{option('crs', 'none')}."
            if systems.could_be_degrees(points[:, 1::-1])
            else f"If the coordinates are projected, give their system with {option('crs', ...)}."
        )
        raise InputError(f"{name}: ({x:g}, {y:g}) is not a valid longitude and latitude. {advice}")


def _kilometres_outside(point: Array, crs: Any) -> float:
    """How far one point lies from the system's area of use; 0 if that is not known."""
    import pyproj

    plane = crs.to_2d()
    area = plane.area_of_use
    named = area is None and plane.is_projected and plane.name != "unknown"
    if named and (code := plane.to_authority()):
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


def unplaced(points: Array, crs: Any, code: float | str | None) -> Mask:
    """The rows whose zeros mark a missing position.

    Those are (0, 0) far from the other points, or a single 0 among projected coordinates. If the
    `code` for no data is 0, they are all rows at (0, 0).
    """
    zeros = points[:, :2] == 0
    origin, others = zeros.all(axis=1), points[~zeros.any(axis=1), :2]
    if code == 0:
        return np.asarray(origin)
    others = others[np.isfinite(others).all(axis=1)]
    if code == "none" or len(others) < 2 or points.shape[1] < 2:
        return np.zeros(len(points), dtype=bool)
    size, nearest = np.ptp(others, axis=0).max(), np.abs(others).min(axis=0)
    apart = size * (1000 if len(others) < 3 else 10 if crs is None else 1)
    lone = (zeros & (nearest > max(10 * size, PROJECTED))).any(axis=1)
    return np.asarray(lone | (origin & bool(np.abs(others).max(axis=1).min() > apart > 0)))


def check_strays(table: Any, points: Array) -> None:
    """Refuse a few rows that lie 100 times as far out as most, as totals and slipped digits do."""
    distances = np.abs(points[:, :2] - np.median(points[:, :2], axis=0)).max(axis=1)
    usual = np.quantile(distances, 0.8, method="lower")
    far = distances > 100 * usual
    if len(points) >= 4 and usual > 0 and 0 < far.sum() <= np.clip(len(points) // 8, 1, 10):
        raise InputError(
            f"{columns.rows_of(table, far, 'lie far from the other sites')}. If that is a row of "
            f"totals or a typing mistake, correct it or leave it out. {no_data.if_meant('Points')}"
        )


def check_worldwide(degrees: Array, name: str, if_meant: str) -> None:
    """Refuse places that would fit a flat map but for one or two that look like mistakes."""
    if (far := systems.strays(degrees)).any():
        listed = " and ".join(f"({east:.6g}, {north:.6g})" for east, north in degrees[far])
        raise InputError(
            f"{name}: all places lie in one region, except for the longitude and latitude "
            f"{listed}. Check for a lost minus sign, or swapped axes. {if_meant}"
        )


def check_outline(vertices: Array, crs: Any, name: str) -> None:
    """Refuse a polygon or a line that only a stray vertex keeps from fitting a flat map."""
    degrees = systems.in_degrees(np.unique(vertices, axis=0), crs)
    if not systems.fits(degrees):
        check_worldwide(degrees, name, "If it is right, add two more vertices on the way there.")


def check_table(sites: Domain, readings: Any = None) -> None:
    """Refuse a table of sites whose distances would be wrong, because its coordinates seem to be
    degrees, or its sites differ only in a depth that is not used."""
    if (layout := coordinates.layout_of(sites)).columns:
        if not (layout.plain or layout.metres):
            check_not_degrees(sites)
        check_one_level(sites.table, sites.points, sites.crs, readings)


def check_one_level(table: Any, points: Array, crs: Any, readings: Any = None) -> None:
    """Refuse rows that share their place on the map `crs`, and differ in a column of heights or
    depths that is not used. The column of `readings` is no coordinate."""
    if systems.coordinate_count(points, crs) != 2 or coordinates.is_none(table.attrs.get("height")):
        return
    named = readings and columns.has_column(table, readings)
    read = columns.column_named(table, readings) if named else None
    for name in (*columns.columns_for(table, "height"), *columns.columns_for(table, "depth")):
        if name == read:
            continue
        if table[name].replace("", None).groupby(list(points.T)).nunique().max() > 1:
            raise InputError(
                f"{columns.source_of(table)}: some sites share their x and y, and differ in "
                f"{name!r}. If that is a third coordinate, give {option('z', name, of='Points')}. "
                f"If they are meant to coincide, give {option('z', 'none', of='Points')}."
            )


def check_not_degrees(sites: Domain) -> None:
    """Refuse coordinates that have no system but look like degrees, away from the equator.

    Whole numbers are accepted, and so is a local grid that lies near its origin.
    """
    points = sites.points[:, :2]
    if sites.crs is None and looks_like_degrees(points) and (points % 1).any():
        remote = points[:, 0].max() < 0 or np.abs(points).max() > 3 * np.ptp(points, axis=0).max()
        if remote and np.abs(points[:, 1]).max() > _FLAT_LATITUDE:
            who = "The sites" if sites.table is None else columns.source_of(sites.table)
            raise InputError(
                f"{who}: the coordinates look like degrees. If they are, give "
                f"{option('crs', 4326, of='Points')} and lengths such as 30km. If not, give "
                f"{option('crs', 'none', of='Points')}."
            )


def looks_like_degrees(points: Array) -> bool:
    """Whether coordinates could be longitude and latitude, and lie away from the origin."""
    if not (len(points) and systems.could_be_degrees(points)):
        return False
    return bool(np.abs(points[:, :2]).max() > 2 * np.ptp(points[:, :2], axis=0).max())


def check_lengths(strategy: object, kind: str, sites: Domain, *others: Array) -> None:
    """Check that any `length`, `width` or `depth` of a prior or kernel is plausible for the sites.

    Each term of a prior is held against the columns that it is on. `others` are further points on
    the sites' map.
    """
    check_table(sites)
    every = np.arange(max(points.shape[1] for points in (sites.points, *others)))[None]
    terms = leaves(strategy, every) if isinstance(strategy, Prior) else [(strategy, every)]
    for (term, seen), name in itertools.product(terms, ("length", "width", "depth")):
        lengths = _lengths_by_column(getattr(term, name, None), seen[0].tolist())
        # A third length is vertical, and may well be far shorter than the others.
        what, level = f"The {kind}'s {name}", [x for column, x in lengths.items() if column < 2]
        if isinstance(term, GraphMatern) and not _edges_match_points(sites):
            for length in level[:1]:
                _check_along_edges(length, what, sites)
        elif not has_places(sites):
            continue
        elif level and seen.size == every.size:
            _check_length(min(level), what, sites, *others)
        elif len(level) == 2:
            # Sites that differ only in other columns, such as a time, count as one place.
            _check_length(min(level), what, sites, *(x[:, :2] for x in (sites.points, *others)))
        elif seen.size < every.size:
            for column, length in lengths.items():
                _check_along(column, length, what, [sites.points, *others])


def _lengths_by_column(value: Any, seen: list[int]) -> dict[int, float]:
    """The positive lengths in an attribute that has one for all the columns `seen`, or one each."""
    given = value if isinstance(value, tuple) else (value,)
    pairs = zip(seen, given * len(seen) if len(given) == 1 else given, strict=False)
    return {column: float(x) for column, x in pairs if isinstance(x, numbers.Real) and float(x) > 0}


def _edges_match_points(sites: Domain) -> bool:
    """False if the points are only a drawing of a network, on another scale than its lengths."""
    whole = in_whole(sites)[0]
    if (neighbours := whole.neighbour_distances()) is None:
        return True
    drawn = straight_lengths(whole, np.column_stack(neighbours.nonzero())).sum()
    return has_places(whole) and bool(drawn / 3 <= neighbours.sum() <= 3 * drawn)


def _check_along_edges(length: float, what: str, sites: Domain) -> None:
    """Warn of a length that is implausible beside the lengths of a network's edges."""
    edges = for_csgraph(in_whole(sites)[0].neighbour_distances()).data
    step, total = np.median(edges) if len(edges) else 0.0, edges.sum() / 2
    if step and (_SHORT * length < step or length > _LONG * total):
        log.warning(
            "%s is %.4g, but a typical edge is %.4g long, and all together %.4g. Check the units "
            "of both.",
            *(what, length, step, total),
        )


def _check_along(column: int, length: float, what: str, places: list[Array]) -> None:
    """Warn of a length that is implausible along one column, whose unit is not known."""
    values = np.unique(np.concatenate([x[:, column : column + 1].ravel() for x in places]))
    if len(values) < 2:
        return
    step, span = np.median(np.diff(values)), np.ptp(values)
    if _SHORT * length < step or length > _LONG * span:
        log.warning(
            "%s on column %d is %.4g, but the sites span %.4g there, in steps of about %.4g. Check "
            "the units of both.",
            *(what, column, length, span, step),
        )


def _check_length(length: float, what: str, sites: Domain, *others: Array) -> None:
    """Compare a length with the spacing and the extent of the sites and any `others` on their map.

    An implausible length is refused if a wrong unit would explain it, and otherwise gets a warning.
    """
    places = [sites.points, *(points for points in others if len(points))]
    levels = [systems.level(points, sites.crs) for points in places]
    corners = [end(points, axis=0) for points in levels for end in (np.min, np.max)]
    extent, layout = float(np.ptp(corners, axis=0).max()), coordinates.layout_of(sites)
    unit = " m" if sites.crs or layout.metres else ""
    if extent and length > _LONG * extent:
        cause = f"{what} is {length:.4g}{unit}, far more than the sites span ({extent:.4g}{unit})."
        mapped = sites.table is not None or looks_like_degrees(sites.points)
        if mapped and not (unit or layout.plain) and length > _TOO_LONG * extent:
            raise InputError(
                f"{cause} If their coordinates are degrees, give "
                f"{option('crs', 4326, of='Points')}. If they are kilometres, name the columns "
                f"x_km and y_km. If the length is right, give {option('crs', 'none', of='Points')}."
            )
        log.warning("%s Check the units of both.", cause)
    # A cheap test first: the spacing is at most a few times that of evenly spread points.
    elif _SHORT * length < 4 * extent / len(sites) ** (1 / sites.points.shape[1]):
        spacing, own = _spacing(places), _own_unit(sites)
        about = f"{float(f'{spacing:.2g}'):,.10g}{unit}"
        cause = f"{what} is {length:.4g}{unit}, far below the sites' spacing of about {about}."
        # The number may be meant in the coordinates' own unit, or in kilometres.
        in_own_unit = own >= 1000 and _SHORT * length < spacing and length * own < 3 * extent
        if in_own_unit or (unit and length < _SHORT and _SHORT**2 * length < spacing):
            raise InputError(
                f"{cause} All lengths are in metres, whatever the coordinates are in. Write it "
                "with its unit, as in 30km. If the sites really are uncorrelated, use the prior "
                "'white'."
            )
        if _SHORT * length < spacing:
            log.warning("%s Check the units of both.", cause)


def check_distance(distance: float, what: str, sites: Domain) -> None:
    """Refuse a minimum spacing without a unit, if it was probably meant in degrees or km."""
    own, extent = _own_unit(sites), np.ptp(systems.level(sites.points, sites.crs), axis=0).max()
    if own >= 1000 and 0 < distance * own < extent and _SHORT * distance < _spacing([sites.points]):
        raise InputError(
            f"{what} is {distance:g} m, far below the sites' spacing, as all lengths are in "
            f"metres. Write it with its unit, as in 30km or {distance:g}m."
        )


def check_metres(length: float, text: str, sites: Domain) -> None:
    """Refuse a `length` that is known to be metres, beside coordinates that must be degrees."""
    if sites.crs is None and systems.could_be_degrees(sites.points):
        extent = float(np.ptp(sites.points[:, :2], axis=0).max())
        if length > 10 * extent and (extent or sites.lattice):
            raise InputError(
                f"{text} is far more than the sites span ({extent:g}), and their coordinates look "
                f"like degrees. If they are, give {option('crs', 4326, of='Points')}; if not, give "
                f"{option('crs', 'none', of='Points')}."
            )


def _own_unit(sites: Domain) -> float:
    """The metres in one unit of the input coordinates. A degree counts as 111 km."""
    degrees = sites.input_crs is not None and sites.input_crs.is_geographic
    return 111_000.0 if degrees else coordinates.layout_of(sites).metres or 1.0


def _spacing(places: list[Array]) -> float:
    """The median distance to the nearest neighbour, over up to 15 points of the first set.

    Neighbours come from all sets. Points that nearly coincide, as nested wells do, count as one.
    """
    width, nearest = min(points.shape[1] for points in places), []
    for point in places[0][:: 1 + len(places[0]) // 15, :width]:
        squares = np.concatenate([np.square(p[:, :width] - point).sum(axis=1) for p in places])
        apart = squares[squares > 0]
        near = np.sqrt(np.sort(apart[largest(-apart, _NEST)]))
        beyond = np.flatnonzero(near[1:] > _SHORT**2 * near[:-1])
        nearest.append(near[beyond[0] + 1 if beyond.size else 0] if near.size else 0.0)
    return float(np.median(nearest))
