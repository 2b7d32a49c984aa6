"""Overlapping discs of one size that cover some places, in one to three dimensions."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The distance between centres over the radius, for each dimension that has discs.
PITCH = {1: 0.25, 2: 0.5, 3: 0.7}
_MOST_OFFSETS = 600


def lattice_steps(points: Array) -> Array | None:
    """The step along each axis, if the points are cells of a regular grid."""
    steps = np.ones(points.shape[1])
    for axis, coordinates in enumerate(points.T):
        if len(gaps := np.diff(np.unique(coordinates))):
            steps[axis] = gaps.min()
            gaps /= gaps.min()
            if gaps.mean() > 2 or np.abs(gaps - gaps.round()).max() > 1e-3:
                return None
    return steps


def cover(places: Array, stretch: Array, steps: Array | None) -> csr_array:
    """Unit discs of ``places @ stretch``, one a row, with ``1 - r²`` at each place inside. On a
    lattice of these `steps`, the centres lie on cells and halfway between them."""
    from scipy.sparse import csr_array

    places, pitch = places - places[0], PITCH[places.shape[1]]
    position, unit = linalg.dot(places, stretch) / pitch, pitch * np.eye(len(stretch))
    if steps is not None:
        lengths = np.sqrt(linalg.row_squares(steps[:, None] * stretch))
        apart = np.maximum(np.round(2 * pitch / lengths), 1) * steps / 2
        # Long discs that lie askew to the lattice would have too many centres.
        if np.prod(2 * _reach(apart[:, None] * stretch) + 1) <= _MOST_OFFSETS:
            position, unit = places / apart, apart[:, None] * stretch
    nearest, found = np.round(position), []
    for offset in itertools.product(*(range(-each, each + 1) for each in _reach(unit))):
        depth = 1 - linalg.row_squares(linalg.dot(nearest + offset - position, unit))
        inside = np.flatnonzero(depth > 0)
        found.append((nearest[inside] + offset, inside, depth[inside]))
    centre, place, depth = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort(centre.T)
    disc = np.cumsum(np.diff(centre[order], axis=0, prepend=centre[order[:1]]).any(axis=1))
    shape = (disc.max(initial=-1) + 1, len(places))
    return csr_array((depth[order], (disc, place[order])), shape)


def _reach(unit: Array) -> Array:
    """How many centres away along each axis, from the nearest, a place can still be in a disc."""
    return np.asarray(np.sqrt(linalg.row_squares(np.linalg.inv(unit).T)) + 0.5).astype(int)
