"""The ground within some distance of lines, points or polygons, and the sites that lie on it."""

from __future__ import annotations

import os
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.support.scalars import as_length, parse_length
from oedsur.survey.files import layers, lines
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import as_area
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.plausible import check_coordinates

# In metres: how far a change of coordinate system, with its rounding, may move a line.
_REPROJECTED = 0.01


@attrs.frozen(eq=False)
class Buffer:
    """The ground within `distance` of some shapely `shapes`, which messages call `name`.

    If `crs` is None, the shapes are in the candidates' coordinates.
    """

    shapes: Any
    distance: Length
    crs: Any
    name: str

    @classmethod
    def of(cls, given: Any, distance: Length, crs: Any, name: str) -> Buffer:
        """From a shapely geometry or several, which are split into single shapes."""
        import shapely

        try:
            shapes = shapely.get_parts(shapely.get_parts(np.array(given, dtype=object).ravel()))
        except (TypeError, ValueError):
            shapes = np.empty(0, dtype=object)
        vertices = shapely.get_coordinates(shapes := shapes[~shapely.is_empty(shapes)])
        if not (len(vertices) and np.isfinite(vertices).all()):
            raise InputError(f"{name} must hold lines, points or polygons, with finite vertices.")
        if crs is not None:
            check_coordinates(vertices, crs := systems.as_crs(crs).to_2d(), name, anywhere=True)
        return cls(shapes, distance, crs, name)

    def holds(self, sites: Domain, candidates: Domain, *, edge: bool) -> Mask:
        """Which sites lie in the buffer. With `edge`, those at exactly its distance do too.

        Distances are straight and level, on the candidates' map. On the globe they are chords.
        """
        import shapely

        crs, on_map = self.crs or candidates.input_crs, candidates.crs
        given, own = systems.true_input_points(sites), sites.input_crs or on_map
        places = systems.onto(given, own, crs, self.name)
        shapes, inside = self.shapes, np.zeros(len(sites), dtype=bool)
        if (filled := shapely.get_dimensions(shapes) == 2).any():
            area = as_area(shapes[filled], crs, self.name)
            inside, whole = area.contains(given, own), area.reading_for(places[:, 0])
            # Short edges, so that none is taken to cross the antimeridian.
            whole = whole.segmentize(90) if crs is not None and crs.is_geographic else whole
            parts = shapely.get_parts(whole)
            shapes = [*shapes[~filled], *parts[shapely.get_dimensions(parts) < 2]]
            shapes += list(shapely.get_rings(parts))
        corners, line = shapely.get_coordinates(shapes, return_index=True)
        distance = as_length(self.distance)
        slack = 1e-6 * distance + _REPROJECTED * (on_map is not None and crs != on_map)
        if (reach := distance + (slack if edge else -slack)) <= 0:
            return inside
        if on_map is None:
            unit = _metres_in_unit(candidates, crs)
            return inside | _near_on_a_plane(places, _segments(corners, line), reach / unit)
        points = systems.level(sites.points, on_map)
        near = _near_on_the_globe if systems.is_globe(on_map) else _near_on_a_plane
        return inside | near(points, self._on_map(corners, line, crs, on_map), reach)

    def _on_map(self, corners: Array, line: Indices, crs: Any, on_map: Any) -> Array:
        """The segments of lines in `crs`, on the candidates' map."""
        if crs == on_map:
            return _segments(corners, line)
        corners, start, _ = lines.in_pieces(corners, line, crs)
        if systems.is_globe(on_map):
            systems.check_datum(crs, on_map)
            return _segments(systems.transform(corners, crs, on_map), line[start])
        found = _segments(systems.onto(corners, crs, on_map, self.name), line[start])
        # A local map tears on the far side of the Earth, and a piece there could span the map.
        return np.asarray(found[np.linalg.norm(found[:, 1] - found[:, 0], axis=1) < 1e5])


def _metres_in_unit(candidates: Domain, crs: Any) -> float:
    """The unit of candidates that name no system: their own, or that of the shapes' projection."""
    projected = crs is not None and crs.is_projected
    return layout_of(candidates).metres or (
        crs.axis_info[0].unit_conversion_factor if projected else 1.0
    )


def _segments(corners: Array, line: Indices) -> Array:
    """Each corner and the next one of its line. A line's last corner, or a point, comes twice."""
    following = np.arange(len(line)) + (np.diff(line, append=-1) == 0)
    return np.stack([corners, corners[following]], axis=1)


def _near_on_a_plane(points: Array, segments: Array, reach: float) -> Mask:
    import shapely

    tree, found = shapely.STRtree(shapely.linestrings(segments)), np.zeros(len(points), dtype=bool)
    found[tree.query_nearest(shapely.points(points), reach, all_matches=False)[0]] = True
    return found


def _near_on_the_globe(points: Array, segments: Array, reach: float) -> Mask:
    """Which points lie within `reach` of a short segment in space.

    The segment m ± h comes nearest to p at m + t h, with t = (p - m)·h / h·h clipped to [-1, 1].
    It can be within reach only if its middle m is within reach + |h|.
    """
    from scipy.spatial import KDTree

    middles, halves = segments.mean(axis=1), (segments[:, 1] - segments[:, 0]) / 2
    tree, widest = KDTree(middles), reach + np.linalg.norm(halves, axis=1).max()
    apart = tree.query(points, distance_upper_bound=widest)[0]
    found = np.asarray(apart <= reach)
    for site in np.flatnonzero(~found & (apart <= widest)):
        near = tree.query_ball_point(points[site], widest)
        offsets, half = points[site] - middles[near], halves[near]
        along = (offsets * half).sum(axis=1) / (half**2).sum(axis=1).clip(1e-12)
        gaps = np.linalg.norm(offsets - along.clip(-1, 1)[:, None] * half, axis=1)
        found[site] = gaps.min() <= reach
    return found


def file_and_distance(text: str, rule: str) -> tuple[str, str]:
    """The two parts of ``FILE:LENGTH``."""
    path, _, distance = text.rpartition(":")
    if not path or parse_length(distance) is None:
        raise InputError(
            f"{option(rule)} takes a map file and a distance, as in roads.geojson:100m; "
            f"got {text!r}."
        )
    return path, distance.strip()


def as_buffers(given: Any, rule: str) -> tuple[Buffer, ...]:
    """The buffers of None, of a pair of shapes and a distance, or of a list of pairs."""
    several = isinstance(given, list | tuple) and not _is_pair(given)
    listed = given if several else [] if given is None else [given]
    return tuple(_as_buffer(each, rule) for each in listed)


def _is_pair(given: Any) -> bool:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        return False
    return np.isscalar(given[1]) and ":" not in str(given[1])


def _as_buffer(given: Any, rule: str) -> Buffer:
    if isinstance(given, Buffer):
        return given
    if isinstance(given, str):
        given = file_and_distance(given, rule)
    if not _is_pair(given):
        raise InputError(
            f"{rule} takes lines, points or polygons and a distance, as in (roads, '100m'), or a "
            "list of such pairs."
        )
    shapes, distance = given
    if isinstance(shapes, str | os.PathLike):
        layer = layers.read_layer(shapes, "LineString")
        return Buffer.of(layer.geometries, distance, layer.crs, str(shapes))
    crs, name = getattr(shapes, "crs", None), f"the geometry of {rule}"
    return Buffer.of(getattr(shapes, "geometry", shapes), distance, crs, name)
