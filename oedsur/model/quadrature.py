"""The variance of a field over an area, and not only at the centres of its cells.

Sensors stand at the cells' centres, where they leave next to no variance. A sum over the centres
would credit each with its whole cell: n sensors on N cells of a rough field would seem to leave a
share of about 0.8 (n / N)^1.5 less variance than they do. So targets that are the cells of
an area become k × k points in each cell, as far as they lie in the area. The weights and covariates
of a cell hold for all of its points, and maps stay on the cells.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation, TargetArea
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.effort import NORMAL


def over_area(problem: ArrayProblem, sensors: int, *, summed: bool = True) -> ArrayProblem:
    """The problem with targets that stand for its area, for designs of up to so many sensors. It is
    the problem itself if its targets are points, or if their centres will do.

    The weights of the new targets add up to those of the cells, so that a total variance keeps its
    scale. If they are not to be `summed`, each point has the whole weight of its cell.
    """

    def divided(part: ArrayProblem) -> ArrayProblem:
        if (side := points_a_side(part, sensors)) == 1:
            return part
        field = part.formulation
        assert isinstance(field, FieldFormulation) and field.area is not None
        field = attrs.evolve(field, quadrature=field.area.quadrature(side, summed))
        return attrs.evolve(part, formulation=field)

    if all(points_a_side(part, sensors) == 1 for part in problem.parts):
        return problem
    return problem.with_each(divided)


def points_a_side(problem: ArrayProblem, sensors: int) -> int:
    """The k for a problem's cells.

    An even k puts no point at a sensor, and k = 2 is as accurate as k = 3. But only an odd k keeps
    candidates and targets on one lattice, as the proven bounds for large maps need.
    """
    field = problem.formulation
    if not (isinstance(field, FieldFormulation) and field.unmeasured.is_map and field.area):
        return 1
    # Few cells are cheap to divide: into up to 8 × 8 points each, and 8,000 points in all.
    if (cells := problem.n_targets) <= 2000:
        return min(int((8000 / cells) ** 0.5) // 2 * 2, 8)
    # With twenty cells for each sensor, the centres understate the rms sd by under 0.5%.
    if 20 * (sensors + _stations_at_centres(problem, field.area)) <= cells:
        return 1
    return 2 if problem.size <= NORMAL.mapped_from else 3


def _stations_at_centres(problem: ArrayProblem, area: TargetArea) -> int:
    """How many stations stand at the centres of cells, as those of an earlier plan do."""
    from scipy.spatial import KDTree

    if problem.existing is None:
        return 0
    near = 0.1 * area.largest_cell**0.5
    distances = KDTree(problem.existing).query(problem.target_points, distance_upper_bound=near)[0]
    return int(np.isfinite(distances).sum())
