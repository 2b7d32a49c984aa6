"""Where a raster's cells lie."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.arrays import Array, Indices
from oedsur.domains import crs as systems
from oedsur.hints import CRS

# A point this close to a cell's edge, in cells, lies on it. Round trips of coordinates leave less.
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

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def is_upright(self) -> bool:
        """Whether its rows run along the x axis, and its columns along y."""
        return not (self.steps[0, 1] or self.steps[1, 0])

    def centres(self, cells: Indices) -> Array:
        rows, columns = np.divmod(cells, self.shape[1])
        along, down = self.steps
        return np.asarray(self.corner + np.outer(columns + 0.5, along) + np.outer(rows + 0.5, down))

    def cells_at(self, points: Array) -> Indices:
        """The cell that holds each point, or -1. A point on an edge belongs to the later cell."""
        cells = self._cells_at(points[:, :2])
        for turn in (360, -360) if self.crs is not None and self.crs.is_geographic else ():
            outside = np.flatnonzero(cells < 0)
            cells[outside] = self._cells_at(points[outside, :2] + np.array([turn, 0]))
        return cells

    def _cells_at(self, points: Array) -> Indices:
        counts = np.array(self.shape[::-1])
        places = (points - self.corner) @ np.linalg.inv(self.steps) + _ON_EDGE
        inside = ((places >= 0) & (places <= counts + 2 * _ON_EDGE)).all(axis=1)
        columns, rows = np.floor(places).clip(0, counts - 1).astype(np.intp).T
        return np.where(inside, rows * self.shape[1] + columns, -1)

    def edges(self, centres: Array, crs: CRS | None) -> Array:
        """The two `steps` at each of some cells, on the flat map `crs`."""
        if crs == self.crs:
            return np.broadcast_to(self.steps, (len(centres), 2, 2))

        def moved(step: Array) -> Array:
            return systems.transform(centres + step, self.crs, crs)

        # A quarter of a step each way stays on the globe, even in a cell at the pole.
        return np.stack([2 * (moved(step / 4) - moved(-step / 4)) for step in self.steps], axis=1)

    def areas(self, cells: Indices, crs: CRS | None) -> Array:
        """Those cells' areas on the same."""
        centres = self.centres(cells[: 1 if crs == self.crs else None])
        along, down = self.edges(centres, crs).transpose(1, 2, 0)
        return np.broadcast_to(np.abs(along[0] * down[1] - along[1] * down[0]), cells.shape)

    def coarsened(self, factors: Array) -> Grid:
        """The grid from the same corner whose steps are so many times as long."""
        columns, rows = np.floor(np.array(self.shape[::-1]) / factors + 0.5).clip(1)
        return attrs.evolve(
            self, shape=(int(rows), int(columns)), steps=self.steps * factors[:, None]
        )
