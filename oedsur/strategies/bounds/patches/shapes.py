"""The patches' shapes: single places, and discs of several radii that cover the candidates."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint, Inequalities
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.numerics import linalg
from oedsur.strategies.bounds.patches.field import Field, members
from oedsur.support.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# Overlapping discs of one size that cover some places, in one to three dimensions.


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


# What a minimum spacing means for patches and for weights.


def conflict_graph(rules: Constraints) -> csr_array:
    """1 for each pair of candidates that no design holds together."""
    from scipy.sparse import csr_array

    near = [] if rules.all_linear else [rules.conflicts(site) for site in range(rules.size)]
    first = np.repeat(np.arange(len(near)), [len(each) for each in near])
    second = np.concatenate([first[:0], *near])
    return members(csr_array((np.ones(len(first)), (first, second)), (rules.size,) * 2))


def are_narrow(patches: csr_array, conflicts: csr_array) -> Mask:
    """Which patches hold at most one sensor of any design."""
    held, sizes = members(patches), np.diff(patches.indptr)
    return np.asarray((held @ conflicts).multiply(held).sum(axis=1) == sizes * (sizes - 1))


def with_cliques(rules: Constraints, conflicts: csr_array) -> Constraints:
    """The same rules, and at most one unit of weight in each disc as wide as the spacing."""
    spacing = rules.rule(Spacing)
    if spacing is None or (dimension := spacing.points.shape[1]) not in PITCH:
        return rules
    stretch = np.eye(dimension) * 2 / too_near(spacing.distance)
    discs = members(cover(spacing.points, stretch, lattice_steps(spacing.points)))
    discs = discs[np.flatnonzero(are_narrow(discs, conflicts) & (np.diff(discs.indptr) > 1))]
    return attrs.evolve(rules, rules=(*rules.rules, _AtMostOne(discs))) if discs.nnz else rules


@attrs.frozen(eq=False)
class _AtMostOne(Constraint):
    """At most one sensor in each of the `discs`, which a spacing implies."""

    discs: csr_array

    def violation(self, indices: Indices) -> str | None:
        return "two sensors share a disc" if self.discs[:, indices].sum(axis=1).max() > 1 else None

    def inequalities(self, size: int) -> Inequalities:
        return Inequalities(self.discs, np.ones(self.discs.shape[0]))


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
