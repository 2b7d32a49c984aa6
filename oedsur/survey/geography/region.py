"""A polygon, gridded into equal cells."""

from __future__ import annotations

import itertools
import math
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice
from oedsur.support import boundary, memory
from oedsur.support.arrays import Array, Mask, read_only
from oedsur.support.errors import InputError, LimitError
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS, as_length, as_number
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.geography.plausible import check_coordinates, check_outline
from oedsur.survey.hints import CRS, AreaOrBox, CRSLike

MAX_CELLS = 25_000_000
_DEFAULT_CELLS = 1500
_EDGE_PIECES = 256


class Region(Domain):
    """The square cells of a grid whose centres lie inside a polygon.

    Use it for candidates, sources or targets that fill a field, a catchment or any other outline.
    The grid is centred on the polygon's bounding box. The points are the cells' centres, and every
    cell has the volume cell², even where it sticks out of the polygon.

    A polygon that is too large for a flat map lies on the globe, as `Points` describes. Its grid is
    that of the sinusoidal projection: rows `cell` apart along parallels, and cells of equal area.

    Args:
        polygon: A shapely polygon or multipolygon, a GeoDataFrame of them, or a box (west, south,
            east, north). Holes in a polygon get no cells.
        cell: The side of a cell, as a number or a text such as "10km". A number is in metres if the
            polygon has a coordinate system, and otherwise in the polygon's units. The default gives
            about 1,500 cells.
        crs: The polygon's coordinate system, such as the EPSG code 28992, if it states none itself.
            Longitude and latitude are projected to metres.

    Raises:
        InputError: No cell's centre lies inside the polygon.
        LimitError: The grid over the bounding box would have more than 25 million cells.

    Examples:
        An L-shaped field of three hectares:

        >>> import oedsur as od
        >>> import shapely
        >>> field = shapely.box(0, 0, 200, 200) - shapely.box(100, 100, 200, 200)
        >>> region = od.Region(field, cell=100)
        >>> region.points.tolist()
        [[50.0, 50.0], [150.0, 50.0], [50.0, 150.0]]
        >>> print(region.volumes.sum())
        30000.0
    """

    @boundary.entry
    def __init__(
        self, polygon: AreaOrBox, cell: float | str | None = None, *, crs: CRSLike | None = None
    ) -> None:
        import shapely

        area = as_area(polygon, crs)
        self._input_crs: CRS | None = area.crs
        self._crs, self._grid_crs, shape = _on_a_plane(area)
        cell = math.sqrt(shape.area / _DEFAULT_CELLS) if cell is None else cell
        step = as_side(cell)
        low, high = np.reshape(shape.bounds, (2, 2))
        counts = np.maximum(np.round((high - low) / step), 1)
        total = math.prod(counts.tolist())
        if total > MAX_CELLS:
            raise LimitError(
                f"{area.name}: cells of {step:g} make a grid of {total:.3g} cells, and the limit "
                f"is {MAX_CELLS:,}. Use a cell of at least "
                f"{1.1 * math.sqrt((high - low).prod() / MAX_CELLS):.2g}."
            )
        memory.require(10 * total, int(total), "grid cells")
        corner = (low + high - counts * step) / 2
        grid = Lattice(tuple(map(int, counts)), corner, np.full(2, step))
        shapely.prepare(shape)
        cells = np.flatnonzero(shapely.contains_xy(shape, *grid.centres().T))
        if not cells.size:
            raise InputError(f"{area.name}: no cell of {step:g} lies inside. Use a smaller cell.")
        self._shape, self._lattice = shape, attrs.evolve(grid, cells=cells)
        self._points = self._lattice.centres()
        if systems.is_globe(self._crs):
            self._lattice = attrs.evolve(self._lattice, warped=True)
            self._points = read_only(systems.transform(self._points, self._grid_crs, self._crs))

    @property
    def points(self) -> Array:
        return self._points

    @property
    def volumes(self) -> Array:
        return np.broadcast_to(self._lattice.step.prod(), (len(self),))

    @property
    def lattice(self) -> Lattice:
        return self._lattice

    @property
    def crs(self) -> CRS | None:
        return self._crs

    @property
    def input_crs(self) -> CRS | None:
        return self._input_crs

    @property
    def input_points(self) -> Array:
        if self._crs is None:
            return self._points
        return systems.transform(self._points, self._crs, self._input_crs)

    @property
    def uncovered(self) -> float:
        import shapely

        centres, half = self._lattice.centres(), self._lattice.step / 2
        squares = shapely.box(*(centres - half).T, *(centres + half).T)
        shapely.prepare(self._shape)
        whole = shapely.covers(self._shape, squares)
        cut = shapely.area(shapely.intersection(self._shape, squares[~whole])).sum()
        return max(float(self._shape.area - cut - whole.sum() * self._lattice.step.prod()), 0.0)

    def __repr__(self) -> str:
        return f"Region({len(self)} cells of {self._lattice.step[0]:g})"


def _on_a_plane(area: Area) -> tuple[CRS | None, CRS | None, Any]:
    """The system in which an area's distances are measured, the flat one in which it is gridded,
    and its polygon in the latter. The two systems differ only on the globe."""
    import shapely

    if area.crs is None:
        return None, None, area.geometry
    vertices = area.outline()
    check_coordinates(vertices, area.crs, area.name)
    check_outline(vertices, area.crs, area.name)
    edges = shapely.get_coordinates(in_pieces(area.geometry))
    plane = crs = systems.map_for(vertices, area.crs, edges)
    if systems.is_globe(crs):
        # Only a polygon that fits a flat map is taken to cross the antimeridian unannounced.
        plane, shape = _sinusoidal(in_pieces(area.as_written or area.geometry), area.crs)
    else:
        shape = in_pieces(area.reading_for(np.array([180.0])))
        shape = shapely.transform(shape, lambda xy: systems.transform(xy, area.crs, crs))
    return crs, plane, shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))


def in_pieces(shape: Any) -> Any:
    """The polygon with short edges, since one that is straight in degrees is a curve on a map."""
    west, south, east, north = shape.bounds
    return shape.segmentize(math.hypot(east - west, north - south) / _EDGE_PIECES)


def _sinusoidal(shape: Any, crs: CRS) -> tuple[CRS, Any]:
    """The sinusoidal projection that is centred on a polygon with short edges, and the polygon on
    it. The projection keeps areas: x = R (λ - λ₀) cos φ, and y = R φ."""
    import pyproj
    import shapely
    from shapely.affinity import translate

    middle = systems.in_degrees(np.reshape(shape.bounds, (2, 2)).mean(0, keepdims=True), crs)[0, 0]
    middle = round(float(middle), 4)

    def inside(ring: Any) -> Any:
        """What a ring encloses, in degrees east of the middle and north."""
        east, north = systems.in_degrees(shapely.get_coordinates(ring), crs).T
        corners = np.column_stack([np.unwrap(east - middle, period=360), north])
        if abs(corners[-1, 0] - corners[0, 0]) > 180:  # The ring goes round a pole.
            pole = math.copysign(90, north.mean())
            corners = np.vstack([corners, [[corners[-1, 0], pole], [corners[0, 0], pole]]])
        filled = shapely.make_valid(shapely.Polygon(corners)).buffer(0)
        turns = shapely.union_all([translate(filled, turn) for turn in range(-720, 721, 360)])
        return turns & shapely.box(-180, -90, 180, 90)

    def projected(degrees: Array) -> Array:
        east, north = np.radians(degrees.T)
        return np.asarray(EARTH_RADIUS * np.column_stack([east * np.cos(north), north]))

    parts = [
        inside(part.exterior) - shapely.union_all([shapely.Polygon(), *map(inside, part.interiors)])
        for part in shapely.get_parts(shape)
        if part.geom_type == "Polygon"
    ]
    plane = pyproj.CRS(f"+proj=sinu +lon_0={middle} +R={EARTH_RADIUS} +units=m")
    return plane, shapely.transform(shapely.union_all(parts).segmentize(1.0), projected)


def as_side(cell: float | str) -> float:
    """The side of a cell, from a number or a text such as ``"10km"``."""
    return as_number(as_length(cell, option("cell")), option("cell"), above=0)


def points_in(region: Region, side: int) -> Array:
    """Divide each cell into `side` by `side` smaller ones, and return the centres that lie inside
    the region's polygon. A border of cells is added first, because the polygon may reach half a
    cell beyond the region's own grid."""
    import shapely

    grid = region.lattice
    shape = tuple(count + 2 for count in grid.shape)
    centres = attrs.evolve(grid, shape=shape, lower=grid.lower - grid.step, cells=None).centres()
    offsets = itertools.product((np.arange(side) + 0.5) / side - 0.5, repeat=2)
    shifted = (centres + grid.step * offset for offset in offsets)
    found = np.vstack([each[shapely.contains_xy(region._shape, *each.T)] for each in shifted])
    return found if region.crs is None else systems.transform(found, region._grid_crs, region.crs)


def contains(region: Region, points: Array) -> Mask:
    """Which points of a region's flat map lie in its polygon."""
    import shapely

    return np.asarray(shapely.intersects_xy(region._shape, *points.T))
