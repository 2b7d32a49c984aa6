"""The variance of a field over an area, and not only at the centres of its cells.

Sensors stand at the cells' centres, where they leave next to no variance. A sum over the centres
would credit each with its whole cell: n sensors on N cells of a rough field would seem to leave a
share of about 0.8 (n / N)^1.5 less variance than they do. So the targets of a region, or of a
coarsened raster, are k × k points in each cell, as far as they lie in the area. The weights and
covariates of a cell hold for all of its points, and maps stay on the cells.
"""

from __future__ import annotations

import itertools

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.domains.base import Domain
from oedsur.model.formulations.field import FieldFormulation, Quadrature
from oedsur.numerics.effort import NORMAL
from oedsur.support.arrays import Array
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.part import Part
from oedsur.survey.geography.rasters.raster import Raster
from oedsur.survey.geography.region import Region

# Up to so many cells are always divided, into at most so many points, and k is at most this.
_FEW_CELLS, _MOST_POINTS, _FINEST = 2000, 8000, 8
# With so many cells for each sensor, the centres understate the rms sd by under 0.5%.
_CELLS_A_SENSOR = 20


def over_area(problem: Problem, sensors: int, *, summed: bool = True) -> Problem:
    """The problem with targets that stand for its area, for designs of up to so many sensors. It is
    the problem itself if its targets are points, or if their centres will do.

    The weights of the new targets add up to those of the cells, so that a total variance keeps its
    scale. If they are not to be `summed`, each point has the whole weight of its cell.
    """

    def divided(part: Problem) -> Problem:
        if (side := points_a_side(part, sensors)) == 1:
            return part
        assert isinstance(part.formulation, FieldFormulation)
        field = attrs.evolve(part.formulation, quadrature=_quadrature(part, side, summed))
        return attrs.evolve(part, formulation=field)

    if all(points_a_side(part, sensors) == 1 for part in problem.parts):
        return problem
    return problem.with_each(divided)


def points_a_side(problem: Problem, sensors: int) -> int:
    """The k for a problem's cells.

    An even k puts no point at a sensor, and k = 2 is as accurate as k = 3. But only an odd k keeps
    candidates and targets on one lattice, as the proven bounds for large maps need.
    """
    field = problem.formulation
    is_map = isinstance(field, FieldFormulation) and field.unmeasured.is_map
    if not is_map or _area(problem.targets) is None:
        return 1
    if (cells := problem.n_targets) <= _FEW_CELLS:
        return min(int((_MOST_POINTS / cells) ** 0.5) // 2 * 2, _FINEST)
    if _CELLS_A_SENSOR * (sensors + _stations_at_centres(problem)) <= cells:
        return 1
    return 2 if problem.size <= NORMAL.mapped_from else 3


def _area(targets: Domain | None) -> Region | Raster | None:
    """The area that the targets are cells of. A raster's own cells are its points of data."""
    if isinstance(targets, Part):
        return _area(targets.whole)
    if isinstance(targets, Region) or (isinstance(targets, Raster) and targets.coarse):
        return targets
    return None


def _stations_at_centres(problem: Problem) -> int:
    """As those of an earlier plan on the same cells are."""
    from scipy.spatial import KDTree

    assert problem.targets is not None and problem.target_points is not None
    if problem.existing is None:
        return 0
    near = 0.1 * float(np.max(problem.targets.volumes)) ** 0.5
    distances = KDTree(problem.existing).query(problem.target_points, distance_upper_bound=near)[0]
    return int(np.isfinite(distances).sum())


def _quadrature(problem: Problem, side: int, summed: bool) -> Quadrature:
    from scipy.spatial import KDTree

    targets, sensors, area = problem.targets, problem.sensors, _area(problem.targets)
    assert targets is not None and sensors is not None and area is not None
    points = _in_region(area, side) if isinstance(area, Region) else _in_raster(area, side)
    cell = KDTree(area.points).query(points)[1]
    # A cell so narrow that it has no point keeps its centre.
    lacking = np.setdiff1d(np.arange(len(area)), cell)
    points, cell = np.vstack([points, area.points[lacking]]), np.append(cell, lacking)
    kept = np.isin(area.input_rows[cell], targets.input_rows)
    points, cell = points[kept], np.searchsorted(targets.input_rows, area.input_rows[cell[kept]])
    if area.crs is not None and sensors.crs is not None:
        points = systems.transform(points, area.crs, sensors.crs)
    # A raster's cell is weighted by the area that it holds. A region's cells all weigh the same.
    shares = np.ones(len(cell)) if isinstance(area, Region) else 1 / np.bincount(cell)[cell]
    return Quadrature(points, cell, shares if summed else None)


def _in_region(region: Region, side: int) -> Array:
    """The polygon may reach half a cell beyond its grid."""
    grid = region.lattice
    shape = tuple(count + 2 for count in grid.shape)
    centres = attrs.evolve(grid, shape=shape, lower=grid.lower - grid.step, cells=None).centres()
    offsets = itertools.product((np.arange(side) + 0.5) / side - 0.5, repeat=2)
    shifted = (centres + grid.step * offset for offset in offsets)
    return np.vstack([points[region._contains(points)] for points in shifted])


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
