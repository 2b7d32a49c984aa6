"""Integrate the variance of a field over an area, and not only at the centres of its cells.

Sensors stand at cell centres, where they leave almost no variance. A sum over the centres would
count that for the sensor's whole cell. With n sensors on N cells of a rough field, it would
understate the variance by a share of about 0.8 (n / N)^1.5. So each target cell is replaced by
those of k × k points in it that lie in the area. A cell's weight and covariates apply to all of its
points. Output maps still have one value per cell.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation, TargetArea
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.effort import NORMAL


def over_area(problem: ArrayProblem, sensors: int, *, summed: bool = True) -> ArrayProblem:
    """The problem with quadrature points as its targets, for designs of up to `sensors` sensors.

    The targets stay as they are if they are points, or if the centres are good enough. If their
    variances are `summed`, each counts for the area that it stands for, and the points' weights add
    up to their cell's. The largest variance does not depend on areas. So otherwise they are left
    out, and each point has the whole of any other weight of its cell.
    """

    def divided(part: ArrayProblem) -> ArrayProblem:
        field = part.formulation.counting_volumes(summed)
        if (side := points_a_side(part, sensors)) > 1:
            assert isinstance(field, FieldFormulation) and field.area is not None
            field = attrs.evolve(field, quadrature=field.area.quadrature(side, summed))
        return part if field is part.formulation else attrs.evolve(part, formulation=field)

    changed = problem.with_each(divided)
    same = all(new is old for new, old in zip(changed.parts, problem.parts, strict=True))
    return problem if same else changed


def points_a_side(problem: ArrayProblem, sensors: int) -> int:
    """The number k of quadrature points along each side of a cell; 1 for the centre alone.

    An even k puts no point at a sensor, and k = 2 is as accurate as k = 3. But only an odd k keeps
    candidates and targets on one lattice, which the proven bounds for large maps need.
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
