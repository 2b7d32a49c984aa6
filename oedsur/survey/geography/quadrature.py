"""Points that fill a region or a coarsened raster, for the variance over all of its area."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, origin_of
from oedsur.model.formulations.field import Quadrature
from oedsur.support.arrays import Array
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.raster import Raster
from oedsur.survey.geography.region import Region, points_in
from oedsur.survey.hints import CRS


@attrs.frozen(eq=False)
class GriddedArea:
    """A field's `targets`, as cells of an `area`. `crs` is the system of the candidates' map."""

    targets: Domain
    area: Region | Raster
    crs: CRS | None

    @classmethod
    def of(cls, targets: Domain, crs: CRS | None) -> GriddedArea | None:
        """None unless the targets are cells of a region or of a coarsened raster."""
        area = origin_of(targets)
        if isinstance(area, Region) or (isinstance(area, Raster) and area.coarse):
            return cls(targets, area, crs)
        return None

    @property
    def largest_cell(self) -> float:
        return float(np.max(self.targets.volumes))

    def quadrature(self, side: int, summed: bool) -> Quadrature:
        from scipy.spatial import KDTree

        targets, area = self.targets, self.area
        points = points_in(area, side) if isinstance(area, Region) else _in_raster(area, side)
        cell = KDTree(area.points).query(points)[1]
        # A cell so narrow that it has no point keeps its centre.
        lacking = np.setdiff1d(np.arange(len(area)), cell)
        points, cell = np.vstack([points, area.points[lacking]]), np.append(cell, lacking)
        kept = np.isin(area.input_rows[cell], targets.input_rows)
        points = points[kept]
        cell = np.searchsorted(targets.input_rows, area.input_rows[cell[kept]])
        if area.crs is not None and self.crs is not None:
            points = systems.transform(points, area.crs, self.crs)
        # A raster's cell already has the area of its data as its weight, so its points share that
        # weight. A region's cells have equal weights, so each of its points counts once.
        shares = np.ones(len(cell)) if isinstance(area, Region) else 1 / np.bincount(cell)[cell]
        return Quadrature(points, cell, shares if summed else None)


def _in_raster(raster: Raster, side: int) -> Array:
    """The stored cells that hold data, or where those are too many, a grid of points on them."""
    assert raster.coarse is not None
    stored, coarse = raster.coarse.fine, raster.coarse.grid
    if raster.coarse.factors.prod() <= side**2:
        points = stored.centres(np.flatnonzero(raster.held))
    else:
        rows, columns = ((count + 1) * side for count in coarse.shape)
        grid = attrs.evolve(coarse, shape=(rows, columns), steps=coarse.steps / side)
        points = grid.centres(np.arange(grid.size))
        under = stored.cells_at(points)
        points = points[(under >= 0) & raster.held[under]]
    return points if raster.crs is None else systems.transform(points, stored.crs, raster.crs)
