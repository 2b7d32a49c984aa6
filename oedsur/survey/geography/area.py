"""Polygons, for clipping, excluding and gridding."""

from __future__ import annotations

import logging
from typing import Any

import attrs
import numpy as np

from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.plausible import check_coordinates

log = logging.getLogger(__name__)

# In degrees: half the width of a polygon that may be meant to cross the antimeridian, and how far
# from it the sites may then lie.
_NARROW, _NEAR = 45.0, 10.0


@attrs.frozen(eq=False)
class Area:
    """A shapely polygon, holes and several parts included, and its coordinate system if known.

    An edge is straight in the polygon's own coordinates, so one from 170° to -170° runs through
    Greenwich (RFC 7946). But people draw such an edge across the antimeridian too. Where both can
    be meant, `geometry` is the narrow polygon across the antimeridian, and is used for sites near
    it. `as_written` is the other reading, used for sites elsewhere.
    """

    geometry: Any
    crs: Any = None
    name: str = "The polygon"
    as_written: Any = attrs.field(default=None, repr=False)

    def outline(self) -> Array:
        """The polygon's vertices."""
        import shapely

        return np.asarray(shapely.get_coordinates(self.geometry))

    def reading_for(self, longitudes: Array) -> Any:
        """Which of `geometry` and `as_written` applies to sites at these longitudes."""
        if self.as_written is None:
            return self.geometry
        reach = np.abs(self.outline()[:, 0] % 360 - 180).clip(max=_NARROW).max() + _NEAR
        if np.median(np.abs(longitudes % 360 - 180)) > reach:
            return self.as_written
        log.warning(
            "%s has an edge of over 180°, which is taken to cross the antimeridian. If it runs the "
            "long way round, give it a vertex near longitude 0.",
            self.name,
        )
        return self.geometry

    def contains(self, points: Array, crs: Any) -> Mask:
        """Which points, given in `crs`, lie inside or on the edge. The test runs in the polygon's
        own system, where its edges are straight."""
        import shapely

        points = systems.onto(points, crs, self.crs, self.name)
        degrees = self.crs is not None and self.crs.is_geographic
        shape = self.reading_for(points[:, 0])
        shapely.prepare(shape)
        inside = np.zeros(len(points), dtype=bool)
        for turn in (0, 360, -360) if degrees else (0,):
            inside |= shapely.intersects_xy(shape, points[:, 0] + turn, points[:, 1])
        return inside


def is_area(value: Any) -> bool:
    """Whether this describes polygons: an Area, a shapely geometry or a GeoDataFrame of them."""
    if isinstance(value, Area):
        return True
    kinds = getattr(value, "geom_type", [])
    return any("Polygon" in str(kind) for kind in ([kinds] if isinstance(kinds, str) else kinds))


def as_area(given: Any, crs: Any = None, name: str = "The polygon") -> Area:
    """An Area from polygons, a GeoDataFrame, or a box (west, south, east, north)."""
    import shapely

    if isinstance(given, Area) and given.as_written is not None:
        return given
    own = getattr(given, "crs", None)
    crs = systems.as_crs(crs if own is None else own) if (own or crs) is not None else None
    degrees = crs is not None and crs.is_geographic
    if isinstance(given, Area):
        given, name = given.geometry, given.name
    given = getattr(given, "geometry", given)
    if isinstance(given, tuple | list) and len(given) == 4 and np.isscalar(given[0]):
        given = _box(given, degrees)
    try:
        parts = shapely.get_parts(shapely.get_parts(np.array(given, dtype=object).ravel()))
    except TypeError:
        parts = []
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    if not polygons or len(polygons) < len(parts):
        raise InputError(f"{name} must hold polygons, and nothing else.")
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError(f"{name} has a vertex that is not a finite number.")
    area = _on_the_globe(polygons, crs, name) if degrees else Area(_union(polygons), crs, name)
    if area.geometry.area == 0:
        raise InputError(f"{name} encloses no area. Check its vertices.")
    if crs is not None:
        check_coordinates(area.outline(), crs, name, anywhere=True)
    return area


def _box(edges: Any, degrees: bool) -> Any:
    import shapely

    west, south, east, north = map(float, edges)
    if degrees and west > east:
        east += 360
    if not (west < east and south < north):
        raise InputError(
            f"A box is west, south, east, north, in that order; got {tuple(edges)}. "
            f"One across the antimeridian needs {option('crs', 4326)}."
        )
    return shapely.box(west, south, east, north).segmentize((east - west + north - south) / 8)


def _union(polygons: list[Any]) -> Any:
    import shapely

    return shapely.union_all(shapely.make_valid(polygons))


def _on_the_globe(polygons: list[Any], crs: Any, name: str) -> Area:
    """An area in degrees. An edge of over 180° is taken the short way round if that makes its
    polygon narrow, or valid where it was not, or makes the edge about as long as the others."""
    near, far = [], []
    for polygon in polygons:
        joined, (west, _, east, _) = _joined(polygon), polygon.bounds
        mended = (_has_seams(polygon, name) or not polygon.is_valid) and joined.is_valid
        narrow = west < 0 and joined.bounds[2] - joined.bounds[0] <= 2 * _NARROW
        near.append(joined if mended or narrow else polygon)
        far.append(joined if mended else polygon)
        if near[-1] is not joined and west < 0 and east - west < 270:
            log.warning(
                "%s has an edge of over 180°, which is taken to run through Greenwich. If it "
                "crosses the Pacific, add 360 to its negative longitudes, as in 130 to 280.",
                name,
            )
    either = any(one is not other for one, other in zip(near, far, strict=True))
    return Area(_union(near), crs, name, _union(far) if either else None)


def _steps(polygon: Any) -> tuple[Array, Mask]:
    """The steps in longitude along the outline, and which of them have a shorter way round."""
    steps = np.diff(np.array(polygon.exterior.coords)[:, 0])
    return steps, (np.abs(steps) > 180) & (np.abs(steps) < 360)


def _has_seams(polygon: Any, name: str) -> bool:
    """Whether the outline has steps such as from 170° to -170°, which the short way round are at
    most twice as long as its other steps. An odd number of them circles a pole, and is refused."""
    steps, long = _steps(polygon)
    usual = np.abs(steps[np.abs(steps) <= 180]).max(initial=0)
    if not long.any() or 360 - np.abs(steps[long]).min() > min(2 * usual, 90):
        return False
    if long.sum() % 2:
        raise InputError(
            f"{name} seems to run right round the Earth, so its inside is not clear. For a cap, "
            "let it run from -180° to 180°, and close it through (180, 90) and (-180, 90), or "
            "through latitude -90. If its long edge is meant, give that a vertex near longitude 0."
        )
    return True


def _joined(polygon: Any) -> Any:
    """The polygon, with each edge of over 180° taken the short way round, if it still closes."""
    import shapely

    steps, long = _steps(polygon)
    turns = np.append(0, np.cumsum(np.sign(steps) * long))
    if not long.any() or turns[-1]:
        return polygon
    outline, *holes = (np.array(x.coords)[:, :2] for x in (polygon.exterior, *polygon.interiors))
    outline[:, 0] -= 360 * turns
    outline[:, 0] -= 360 * np.floor((outline[:, 0].min() + 180) / 360)
    for hole in holes:
        hole[:, 0] -= 360 * np.floor((hole[:, 0] - outline[:, 0].min()) / 360)
    return shapely.Polygon(outline, holes)
