"""Choose the patches: first their shapes, and then their strengths.

The shapes are single places, and discs of several radii that cover the candidates, in one to three
dimensions. Under a minimum spacing, a narrow disc holds at most one sensor of any design. Its patch
is then plain noise, and the weights in it add up to at most 1.

A patch gains what it adds to the noise of a trial's response, and loses what it took from the
signal. All patches together must fit into the room that K leaves them. So their strengths maximise

    Σ (gain - loss) + b log det(room - patches)

The last term's slope for a patch is its variance under ``(room - patches)⁻¹``. Random vectors with
about that covariance take one product a step to keep up, and they grow at once wherever the room is
overfilled.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint, Inequalities
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.numerics import linalg
from oedsur.strategies.bounds.patch_ascent import Trial
from oedsur.strategies.bounds.patch_split import Field, Split, energies, less, members, occupancy
from oedsur.support.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The distance between centres over the radius, for each dimension that has discs.
PITCH = {1: 0.25, 2: 0.5, 3: 0.7}
_MOST_OFFSETS = 600
#: The widest discs hold this weight, and the others have these shares of their radius.
_MOST_WEIGHT = 1.2
_RADII = (1.0, 0.77, 0.58, 0.4, 0.245, 0.126)
#: A disc's profile is this power of ``1 - r²/R²``.
_PROFILE = 0.3
_MOST_MEMBERS = 400
_PROBES = 64
#: This share of K stays in K₀ along every vector.
_KEPT = 0.02
_MOST_RESERVED = 0.5
_SHRINKS = (0.97, 0.93, 0.87, 0.78, 0.6, 0.3)


def best_patches(
    field: Field, rules: Constraints, conflicts: csr_array, trial: Trial, effort: float
) -> Split:
    """The split of K that does best on the response of a trial without patches."""
    patches = _shapes(field, rules, field.resolving(trial.weights))
    return _Sizing.at(effort).split(field, patches, _are_narrow(patches, conflicts), trial)


def _shapes(field: Field, rules: Constraints, weights: Array) -> csr_array:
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
    """The patches of one radius. Discs that hold a station are left out: the stations leave the
    others as much room as the prior had."""
    from scipy.sparse import csr_array

    discs = cover(np.vstack([field.points, field.stations]), field.stretch / radius, steps)
    patches = discs[:, : field.size]
    sizes = np.diff(patches.indptr)
    kept = patches[np.flatnonzero((sizes > 1) & (sizes == np.diff(discs.indptr)))]
    return csr_array(kept.power(_PROFILE).multiply(field.amplitude))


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


def conflict_graph(rules: Constraints) -> csr_array:
    """1 for each pair of candidates that no design holds together."""
    from scipy.sparse import csr_array

    near = [] if rules.all_linear else [rules.conflicts(site) for site in range(rules.size)]
    first = np.repeat(np.arange(len(near)), [len(each) for each in near])
    second = np.concatenate([first[:0], *near])
    return members(csr_array((np.ones(len(first)), (first, second)), (rules.size,) * 2))


def _are_narrow(patches: csr_array, conflicts: csr_array) -> Mask:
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
    discs = discs[np.flatnonzero(_are_narrow(discs, conflicts) & (np.diff(discs.indptr) > 1))]
    return attrs.evolve(rules, rules=(*rules.rules, _AtMostOne(discs))) if discs.nnz else rules


@attrs.frozen(eq=False)
class _AtMostOne(Constraint):
    """At most one sensor in each of the `discs`, which a spacing implies."""

    discs: csr_array

    def violation(self, indices: Indices) -> str | None:
        return "two sensors share a disc" if self.discs[:, indices].sum(axis=1).max() > 1 else None

    def inequalities(self, size: int) -> Inequalities:
        return Inequalities(self.discs, np.ones(self.discs.shape[0]))


@attrs.frozen
class _Sizing:
    """How finely the strengths are sought.

    Attributes:
        vectors: How many random ones are kept up.
        parts: b is the patches' whole gain over so many parts for each sensor.
        rate: The power of the ratio of a patch's gain and loss by which a step multiplies it.
        fill: A patch shrinks where more than this share of the room is taken.
    """

    steps: int
    vectors: int
    parts: float
    rate: float = 0.4
    fill: float = 0.96

    @classmethod
    def at(cls, effort: float) -> _Sizing:
        return cls(math.ceil(30 * effort**0.7), math.ceil(32 * effort**0.25), 1000 * effort**0.25)

    def split(self, field: Field, patches: csr_array, narrow: Mask, trial: Trial) -> Split:
        """Give the patches their strengths, and take out of K as much of them as fits."""
        gain, loss = _gain_and_loss(field, patches, narrow, trial)
        useful = np.flatnonzero(gain > 1.05 * loss)
        if not len(useful) or (found := _room(field, trial)) is None:
            return trial.basis.split
        (room, lower), gain = found, gain[useful]
        count = max(trial.count.at(trial.weights), 1.0)
        strengths = self._balanced(patches[useful], gain, loss[useful], lower, count)
        strong = strengths * gain > 0.01 * np.mean(strengths * gain)
        kept = useful[strong]
        patches = patches[kept].multiply(np.sqrt(strengths[strong, None])).tocsr()
        taken = patches.T @ patches
        room += _KEPT / 2 * field.signal
        # Where K is nearly singular, rounding can make the room larger than K itself.
        whole = linalg.add_diagonal(field.signal.astype(field.precision), field.jitter / 2)
        for shrink in _SHRINKS:
            fits = (less(each, shrink * taken) for each in (room, whole))
            if all(linalg.cholesky(each, overwrite=True) is not None for each in fits):
                return Split.of(field, shrink**0.5 * patches, narrow[kept])
        return trial.basis.split

    def _balanced(
        self, patches: csr_array, gain: Array, loss: Array, lower: Array, count: float
    ) -> Array:
        """The strengths at which gain and loss balance. `lower` is the factor of the room."""
        rng, inverse = np.random.default_rng(0), linalg.invert_factored(lower)
        normal = rng.standard_normal((len(lower), 6 * self.vectors)).astype(lower.dtype)
        stock = linalg.dot(inverse, linalg.dot(lower, normal)) / self.vectors**0.5

        def fresh() -> Array:
            drawn = rng.permutation(stock.shape[1])[: self.vectors]
            return np.asarray(stock[:, drawn] * rng.choice(np.array([-1, 1], "i1"), self.vectors))

        held, patches = members(patches), patches.astype(lower.dtype)
        variances = energies(patches, stock) / 6
        # At the start, the patches over any one place share the room there.
        strengths = np.sqrt(gain / variances) / variances
        strengths *= 0.7 * held.sum(axis=1) / (held @ (held.T @ (strengths * variances)))
        loads, back = patches @ fresh(), patches.T.tocsr()
        before = linalg.row_squares(loads).astype(float)
        for step in range(self.steps):
            echo = linalg.dot(inverse, back @ (loads * strengths[:, None].astype(loads.dtype)))
            filled = np.sqrt(energies(patches, echo) / before)
            loads = patches @ (echo + fresh())
            now = linalg.row_squares(loads).astype(float)
            barrier = linalg.inner(strengths, gain) / (self.parts * count)
            rate = self.rate * min(1, 2.5 * (1 - step / self.steps))
            strengths *= (gain / (loss + barrier * now)).clip(0.05, 7) ** rate
            # Growth of the vectors is met at once, before it swings too far.
            growth = now / before if step > 3 else 1.0
            strengths /= (growth * (filled / self.fill).clip(1)) ** 0.25
            before = now
        return np.nan_to_num(strengths, posinf=0.0)


def _gain_and_loss(
    field: Field, patches: csr_array, narrow: Mask, trial: Trial
) -> tuple[Array, Array]:
    active = trial.q.shares > 1e-3
    response = linalg.dot(trial.response, trial.q.turn[:, active].astype(trial.response.dtype))
    held = occupancy(members(patches) @ field.resolving(trial.weights))[0]
    alone = patches.power(2) @ (linalg.row_squares(response) / trial.weights)
    gain = np.where(narrow, alone, energies(patches, response) / held)
    response /= np.sqrt(trial.q.shares[active])
    return gain, energies(patches, response)


def _room(field: Field, trial: Trial) -> tuple[Array, Array] | None:
    """What the patches may take from K, and its factor. Taking signal along a direction raises its
    singular value, and outside the basis that must stay below the n-th."""
    limit = max(trial.last, 1e-9 * trial.spectrum[0], 1e-30) / (1 - trial.priced_share) ** 2
    reserved = field.overlap - linalg.gram(trial.basis.target.T)
    reserved *= 0.0 if trial.basis.complete else 1 / limit
    whole = field.signal.astype(field.precision)
    whole *= 1 - _KEPT
    linalg.add_diagonal(whole, field.jitter / 2)
    for _ in range(12):
        # A narrow basis would reserve all the room. The proof then prices more of the target.
        if linalg.cholesky(whole - reserved / _MOST_RESERVED, overwrite=True) is not None:
            whole -= reserved
            lower = linalg.cholesky(whole)
            return None if lower is None else (whole, lower)
        reserved /= 2
    return None
