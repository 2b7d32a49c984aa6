"""The patches' shapes: single places, and discs of several radii that cover the candidates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.numerics import linalg
from oedsur.strategies.bounds.patches.discs import PITCH, cover, lattice_steps
from oedsur.strategies.bounds.patches.field import Field
from oedsur.support.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The widest discs hold this weight, and the others have these shares of their radius.
_MOST_WEIGHT = 1.2
_RADII = (1.0, 0.77, 0.58, 0.4, 0.245, 0.126)
# A disc's profile is this power of ``1 - r²/R²``.
_PROFILE = 0.3
_MOST_MEMBERS = 400
_PROBES = 64


def shapes_for(field: Field, rules: Constraints, weights: Array) -> csr_array:
    """The patches, one a row, each at about the strength of the field itself."""
    from scipy import sparse

    place = np.unique(field.points, axis=0, return_inverse=True)[1].ravel()
    found = [sparse.csr_array((field.amplitude, (place, np.arange(field.size))))]
    if field.points.shape[1] in PITCH:
        steps = lattice_steps(field.points)
        found += [_discs(field, radius, steps) for radius in _radii(field, rules, weights, steps)]
    return sparse.vstack(found, format="csr")


def _radii(field: Field, rules: Constraints, weights: Array, steps: Array | None) -> list[float]:
    widest = _radius_holding(field, weights)
    radii = [share * widest for share in _RADII]
    if spacing := rules.rule(Spacing):
        narrow = too_near(spacing.distance) / 2 / np.linalg.norm(np.linalg.inv(field.stretch), 2)
        radii += [float(narrow) * share for share in (1.0, 0.85) if narrow < 2 * widest]
    if steps is None:
        return [radius for radius in radii if radius > 0]
    # Smaller discs than this hold the same few shapes: pairs and squares.
    cell = float(np.sqrt(linalg.row_squares(steps[:, None] * field.stretch)).min())
    return [radius for radius in radii if radius > 1.15 * cell] + [0.99 * cell]


def _radius_holding(field: Field, weights: Array) -> float:
    """The usual radius at which a disc around a sensor's likely place holds `_MOST_WEIGHT`."""
    points, running = linalg.dot(field.points - field.points[0], field.stretch), np.cumsum(weights)
    probes = np.searchsorted(running, (np.arange(_PROBES) + 0.5) / _PROBES * running[-1])
    distances = np.linalg.norm(points[probes, None] - points, axis=2)
    order = np.argsort(distances, axis=1)[:, :_MOST_MEMBERS]
    inside = (np.cumsum(weights[order], axis=1)[:, :-1] < _MOST_WEIGHT).sum(axis=1)
    each = np.arange(_PROBES)
    return float(np.median(distances[each, order[each, inside]]))


def _discs(field: Field, radius: float, steps: Array | None) -> csr_array:
    """Those that hold a station are left out: the stations leave the others as much room as the
    prior had."""
    from scipy.sparse import csr_array

    discs = cover(np.vstack([field.points, field.stations]), field.stretch / radius, steps)
    patches = discs[:, : field.size]
    sizes = np.diff(patches.indptr)
    kept = patches[np.flatnonzero((sizes > 1) & (sizes == np.diff(discs.indptr)))]
    return csr_array(kept.power(_PROFILE).multiply(field.amplitude))
