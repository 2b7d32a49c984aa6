"""Where a raster's cells lie: on a regular grid, on a coarser one over it, or at listed nodes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey.geography import crs as systems
from oedsur.survey.hints import CRS

# A point within this fraction of a cell from an edge lies on it. This exceeds the error of
# projecting coordinates and back.
_ON_EDGE = 1e-6


@attrs.frozen(eq=False)
class Grid:
    """Cells that are numbered row by row.

    Attributes:
        shape: The rows and the columns.
        corner: The outer corner of the first cell.
        steps: The move in x and y to the next column, and below that the move to the next row.
    """

    shape: tuple[int, int]
    corner: Array
    steps: Array
    crs: CRS | None = None

    @classmethod
    def of_transform(cls, shape: tuple[int, int], move: Any, name: str) -> Grid:
        """From the affine transform of rasterio."""
        if move.is_identity or move.is_degenerate or not np.isfinite(move[:6]).all():
            raise InputError(
                f"{name} does not say where its cells lie. Export it with its georeferencing."
            )
        return cls(shape, np.array(move.column_vectors[2]), np.array(move.column_vectors[:2]))

    @property
    def transform(self) -> Any:
        from rasterio import Affine

        return Affine(*np.column_stack([*self.steps, self.corner]).ravel())

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def scaled(self, factor: float) -> Grid:
        return attrs.evolve(self, corner=self.corner * factor, steps=self.steps * factor)

    def flipped(self) -> Grid:
        """The same cells, with the last row first."""
        corner = self.corner + self.shape[0] * self.steps[1]
        return attrs.evolve(self, corner=corner, steps=self.steps * [[1], [-1]])

    def centres(self, cells: Indices) -> Array:
        rows, columns = np.divmod(cells, self.shape[1])
        along, down = self.steps
        return np.asarray(self.corner + np.outer(columns + 0.5, along) + np.outer(rows + 0.5, down))

    def cells_at(self, points: Array) -> Indices:
        """The cell that holds each point, or -1. A point on an edge belongs to the later cell."""
        cells = self._cells_at(points)
        for turn in (360, -360) if self.crs is not None and self.crs.is_geographic else ():
            outside = np.flatnonzero(cells < 0)
            cells[outside] = self._cells_at(points[outside] + np.array([turn, 0]))
        return cells

    def _cells_at(self, points: Array) -> Indices:
        counts = np.array(self.shape[::-1])
        places = (points - self.corner) @ np.linalg.inv(self.steps) + _ON_EDGE
        inside = ((places >= 0) & (places <= counts + 2 * _ON_EDGE)).all(axis=1)
        columns, rows = np.floor(places).clip(0, counts - 1).astype(np.intp).T
        return np.where(inside, rows * self.shape[1] + columns, -1)

    def edges(self, centres: Array, crs: CRS | None) -> Array:
        """The two `steps` at each of some cells, on the map `crs`."""
        if crs == self.crs:
            return np.broadcast_to(self.steps, (len(centres), 2, 2))

        def moved(step: Array) -> Array:
            return systems.transform(centres + step, self.crs, crs)

        # A quarter of a step each way stays on the globe, even in a cell at the pole.
        return np.stack([2 * (moved(step / 4) - moved(-step / 4)) for step in self.steps], axis=1)

    def areas(self, cells: Indices, crs: CRS | None) -> Array:
        """The areas of some cells, on the map `crs`."""
        if systems.is_globe(crs):
            return self._true_areas(self.centres(cells))
        centres = self.centres(cells[: 1 if crs == self.crs else None])
        along, down = self.edges(centres, crs).transpose(1, 2, 0)
        return np.broadcast_to(np.abs(along[0] * down[1] - along[1] * down[0]), cells.shape)

    def _true_areas(self, centres: Array) -> Array:
        """The areas on the Earth of the cells with these centres."""
        import pyproj

        assert self.crs is not None
        size = abs(np.linalg.det(self.steps)) * self.crs.axis_info[0].unit_conversion_factor ** 2
        if self.crs.is_projected:
            scales = pyproj.Proj(self.crs).get_factors(*systems.in_degrees(centres, self.crs).T)
            return np.asarray(size / np.abs(scales.areal_scale))
        # R² Δλ (sin φ₂ - sin φ₁). A cell that is centred on the pole ends there.
        height = np.radians(np.abs(self.steps[:, 1]).sum())
        ends = np.radians(centres[:, 1:]) + np.array([-0.5, 0.5]) * height
        south, north = np.sin(ends.clip(-np.pi / 2, np.pi / 2)).T
        return np.asarray(EARTH_RADIUS**2 * size / height * (north - south))


@attrs.frozen(eq=False, slots=False)
class Coarse:
    """A coarsened grid, whose cells are `factors` (down, across) times as large as the `fine` ones.

    `held` marks the fine cells with data, and each coarse cell stands for those inside it. The last
    row and column absorb any narrow remainder.
    """

    fine: Grid
    factors: Array
    held: Mask

    @cached_property
    def grid(self) -> Grid:
        rows, columns = np.floor(self.fine.shape / self.factors + 0.5).clip(1).astype(int).tolist()
        steps = self.fine.steps * self.factors[::-1, None]
        return attrs.evolve(self.fine, shape=(rows, columns), steps=steps)

    def _overlaps(self, axis: int) -> Any:
        """The share of each fine row, or column, that lies in each coarse one."""
        from scipy.sparse import csr_array

        starts = np.arange(self.grid.shape[axis]) * self.factors[axis]
        cuts = np.union1d(starts, np.arange(self.fine.shape[axis] + 1))
        pairs = np.searchsorted(starts, cuts[:-1], "right") - 1, cuts[:-1].astype(int)
        return csr_array((np.diff(cuts), pairs))

    @cached_property
    def sites(self) -> tuple[Indices, Array]:
        """The coarse cells with data, and a point in each.

        The point is the cell's centre, or if there is no data there, the nearest fine cell with
        data.
        """
        points = self.grid.centres(np.arange(self.grid.size))
        under = self.fine.cells_at(points)
        kept = self.held[under] & (under >= 0)
        rows, columns = (self._overlaps(axis).argmax(axis=0).ravel() for axis in (0, 1))
        served = kept.reshape(self.grid.shape)[rows][:, columns]
        others = np.nonzero(self.held.reshape(self.fine.shape) & ~served)
        owners = np.ravel_multi_index((rows[others[0]], columns[others[1]]), self.grid.shape)
        places = self.fine.centres(np.ravel_multi_index(others, self.fine.shape))
        order = np.argsort(np.linalg.norm(places - points[owners], axis=1), kind="stable")
        cells, nearest = np.unique(owners[order], return_index=True)
        points[cells], kept[cells] = places[order[nearest]], True
        return np.flatnonzero(kept), points[kept]

    def totals(self, values: Any) -> Array:
        """Sum the values of the fine cells with data over each coarse cell that has a site.

        The sums are R V Cᵀ, for the image V and the `_overlaps` R and C of rows and columns. A fine
        cell that straddles several coarse cells with sites is split among them.
        """
        rows, columns = self._overlaps(0), self._overlaps(1)
        kept = np.bincount(self.sites[0], minlength=self.grid.size).reshape(self.grid.shape)
        shares = (rows.T @ kept @ columns).clip(1e-9)
        image = np.where(self.held, values, 0).reshape(self.fine.shape) / shares
        return np.asarray(rows @ image @ columns.T).ravel()[self.sites[0]]


@attrs.frozen(eq=False)
class Nodes:
    """Points that a file lists one by one: the cells of a curvilinear grid, or stations.

    `points` has the x and y of each, row by row. Stations form a single row.
    """

    shape: tuple[int, int]
    points: Array
    crs: CRS | None = None
    names: list[str] | None = None

    @property
    def size(self) -> int:
        return len(self.points)

    def scaled(self, factor: float) -> Nodes:
        return attrs.evolve(self, points=self.points * factor)

    def centres(self, cells: Indices) -> Array:
        return self.points[cells]

    def cells_at(self, points: Array) -> Indices:
        """The nearest node to each point, or -1 if it is too far away.

        A grid's node must lie within half its cell's diagonal. A station must lie within 1/50 of
        the distance to the next nearest, which allows only for rounded coordinates.
        """
        from scipy.spatial import KDTree

        nodes = self._in_space(self.points)
        placed = np.flatnonzero(np.isfinite(nodes).all(axis=1))
        distances, nearest = KDTree(nodes[placed]).query(self._in_space(points), k=2)
        cells, reach = placed[nearest[:, 0]], distances[:, 1] / 50
        if min(self.shape) > 1:
            reach = np.fmax(reach, np.linalg.norm(self._sides(cells), axis=(0, 2)) / 2)
        return np.where(distances[:, 0] <= reach, cells, -1)

    def areas(self, cells: Indices) -> Array:
        """The areas of some cells of a grid in degrees, from the distances between its nodes."""
        found = np.linalg.norm(np.cross(*self._sides(cells)), axis=1)
        usual = np.median(found[found > 0]) if (found > 0).any() else 1.0
        # A node may lack a neighbour, or coincide with its neighbours at the pole.
        return np.asarray(np.nan_to_num(found, nan=usual).clip(1e-3 * usual))

    def _sides(self, cells: Indices) -> Array:
        """For each of the grid's two axes, the step across each of some cells."""
        sides = np.gradient(self._in_space(self.points).reshape(*self.shape, -1), axis=(0, 1))
        return np.reshape(sides, (2, self.size, -1))[:, cells]

    def _in_space(self, points: Array) -> Array:
        """Longitude and latitude as points on the globe, where they have no seam."""
        return systems.on_globe(points) if self.crs and self.crs.is_geographic else points
