"""Hold what a domain derives from its cells to their definition, `points` and `volumes`."""

from __future__ import annotations

import numpy as np

from oedsur.model.domains.base import Domain, Lattice
from oedsur.support.arrays import EPS, Array
from oedsur.support.inheritance import is_built_in, is_outdated
from oedsur.survey.geography.crs import transform


def true_lattice(
    domain: Domain, *, equal_volumes: bool = False, warped: bool = False
) -> Lattice | None:
    """A copy of the domain's lattice, unless its points are not the lattice's centres, or its
    volumes differ where `equal_volumes` are needed. An order may do with a `warped` one."""
    if (lattice := domain.lattice) is None or (lattice.warped and not warped):
        return None
    if not (is_built_in(type(domain)) or lattice.warped):
        centres, points, volumes = lattice.centres(), domain.points, domain.volumes
        slack = 1e-9 * np.abs(lattice.step) + 4 * EPS * np.abs(centres)
        if centres.shape != points.shape or (np.abs(centres - points) > slack).any():
            return None
        if equal_volumes and np.ptp(volumes) > 1e-12 * np.max(volumes):
            return None
    return lattice.copy()


def true_input_points(domain: Domain) -> Array:
    """The domain's `points` in the coordinates of its input, also where a subclass moved them."""
    if not is_outdated(type(domain), "input_points", "points"):
        return domain.input_points
    if domain.crs is None:
        return domain.points
    return transform(domain.points, domain.crs, domain.input_crs)
