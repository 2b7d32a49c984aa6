"""Find the grid whose cells a domain's sites are, so that values can be written as an image."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice, origin_of, true_lattice
from oedsur.support.arrays import Array, Indices
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.geography.rasters.raster import raster_of
from oedsur.survey.geography.region import Region
from oedsur.survey.hints import CRS


@attrs.frozen(eq=False)
class Placing:
    """A `grid`, and the number of each site's cell in it."""

    grid: Grid
    cells: Indices

    @classmethod
    def of(cls, sites: Domain, crs: CRS | None) -> Placing | None:
        """The grid of a raster, of a lattice, or of points that are regularly spaced; else None.

        `crs` is used if the sites have no coordinate system.
        """
        if (raster := raster_of(sites)) is not None and isinstance(raster.grid, Grid):
            return cls(attrs.evolve(raster.grid, crs=raster.grid.crs or crs), sites.input_rows)
        if isinstance(region := origin_of(sites), Region) and sites.lattice is not None:
            return cls._north_up(sites.lattice, region._grid_crs or crs)
        if (lattice := true_lattice(sites)) is not None:
            return cls._north_up(lattice, sites.crs or crs) if len(lattice.shape) == 2 else None
        lattice = lattice_through(np.asarray(true_input_points(sites)))
        if lattice is None or lattice.cells is None:
            return None
        # Scattered sites at round coordinates lie on a grid too, but few have a neighbour there.
        if np.isin(lattice.cells + 1, lattice.cells).mean() < 0.4:
            return None
        return cls._north_up(lattice, sites.input_crs or crs)

    @classmethod
    def _north_up(cls, lattice: Lattice, crs: CRS | None) -> Placing:
        (across, up), (columns, rows) = lattice.shape, lattice.positions().T
        corner = lattice.lower + lattice.step * [0, up]
        grid = Grid((up, across), corner, np.diag(lattice.step * [1, -1]), crs)
        return cls(grid, (up - 1 - rows) * across + columns)

    def image(self, values: Array) -> Array:
        """Arrange one value per site as an image, with NaN in all other cells."""
        found = np.full(self.grid.size, np.nan)
        found[self.cells] = values
        return found.reshape(self.grid.shape)


def lattice_through(points: Array) -> Lattice | None:
    """The grid whose cell centres these 2-D points are, if they fill at least 1/12 of it."""
    if points.shape[1] != 2 or len(points) < 9:
        return None
    shape, lower, steps, positions = [], [], [], []
    for column in points.T:
        levels = np.unique(column)
        gaps, extent = np.diff(levels), levels[-1] - levels[0]
        # A change of the coordinate system and back leaves a trace of rounding.
        step = gaps[gaps > 1e-9 * extent].min(initial=np.inf)
        if np.isinf(step) or extent > 3e4 * step:
            return None
        places = (levels - levels[0]) / step
        if np.abs(places - places.round()).max() > 1e-3:
            return None
        shape.append(round(places[-1]) + 1)
        lower.append(levels[0] - step / 2)
        steps.append(step)
        positions.append(((column - levels[0]) / step).round().astype(np.intp))
    (across, up), (columns, rows) = shape, positions
    if across * up > 12 * len(points):
        return None
    return Lattice((across, up), np.array(lower), np.array(steps), columns + across * rows)
