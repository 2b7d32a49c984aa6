"""Recognise points that are cells of a grid."""

from __future__ import annotations

import numpy as np

from oedsur.model.domains.base import Lattice
from oedsur.support.arrays import Array


def lattice_through(points: Array) -> Lattice | None:
    """The grid whose centres these points in a plane are, if they fill a twelfth of it."""
    if points.shape[1] != 2 or len(points) < 9:
        return None
    gaps = [np.diff(np.unique(column)) for column in points.T]
    # A change of the coordinate system and back leaves a trace of rounding.
    steps = np.array([each[each > 1e-9 * each.sum()].min(initial=np.inf) for each in gaps])
    if np.isinf(steps).any() or (np.ptp(points, axis=0) > 3e4 * steps).any():
        return None
    places = (points - points.min(axis=0)) / steps
    across, up = map(int, places.max(axis=0).round() + 1)
    if np.abs(places - places.round()).max() > 1e-3 or across * up > 12 * len(points):
        return None
    columns, rows = places.round().astype(np.intp).T
    return Lattice((across, up), points.min(axis=0) - steps / 2, steps, columns + across * rows)
