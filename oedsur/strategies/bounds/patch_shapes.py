"""Choose the patches of the patch bound: first their shapes, and then their strengths.

The shapes are single places, and discs of several radii that cover the candidates, in one to three
dimensions. Under a minimum spacing, a *narrow* disc contains at most one sensor of any design. Its
patch then counts as independent noise, and the weights in it sum to at most 1.

A patch raises the bound by adding to the noise Ω, and lowers it by taking signal from K₀ (see
`patch_split`). Its `gain` and `loss` are these two effects per unit of strength, at a trial with no
patches. The covariance P of all patches must also satisfy ``P ⪯ room``, where the room is K less a
`Reserve`. So the strengths maximise, with a log barrier of weight b,

    Σ strength (gain - loss) + b log det(room - P)

The barrier's derivative for a patch φ is ``-φᵀ (room - P)⁻¹ φ``. It is estimated from random
vectors z whose covariance is about ``(room - P)⁻¹``. A Langevin iteration with momentum updates
them as P changes, with one solve per step:

    z ← z + momentum (z - previous z) + stride (room⁻¹ P z - z) + fresh noise

Wherever P exceeds the room, the vectors grow quickly, and so the patches there are weakened.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import attrs
import numpy as np
from scipy.linalg import blas, lapack

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint, Inequalities
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.model.kernels.base import squared_distances
from oedsur.model.posteriors.lattice import lattice_steps
from oedsur.numerics import linalg
from oedsur.strategies.bounds.directions import Directions
from oedsur.strategies.bounds.patch_split import (
    Field,
    Split,
    Trial,
    add_gram,
    energies,
    members,
    occupancy,
    subtract,
)
from oedsur.support.arrays import Array, Indices, Mask, blocks
from oedsur.support.scalars import counting, positive

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The distance between the discs' centres, as a share of the radius, in 1, 2 and 3 dimensions.
PITCH = {1: 0.25, 2: 0.5, 3: 0.7}


def shapes(
    field: Field, rules: Constraints, weights: Array, shares: tuple[float, ...]
) -> csr_array:
    """The patches, one per row, each with about the amplitude of the field itself.

    The discs' radii are these `shares` of the radius that contains one sensor's weight.
    """
    from scipy import sparse

    place = np.unique(field.points, axis=0, return_inverse=True)[1].ravel()
    places = sparse.csr_array((field.amplitude, (place, np.arange(field.size))))
    if field.points.shape[1] not in PITCH:
        return places
    widest = _radius_of_a_sensor(field, field.resolving(weights))
    radii = [share * widest for share in shares]
    if spacing := rules.rule(Spacing):
        narrow = too_near(spacing.distance) / 2 / np.linalg.norm(np.linalg.inv(field.stretch), 2)
        radii += [float(narrow) * share for share in (1.0, 0.85) if narrow < 2 * widest]
    if (steps := lattice_steps(field.points)) is not None:
        # On a lattice, all radii up to about one cell give the same shapes: pairs and squares.
        cell = float(np.sqrt(linalg.row_squares(steps[:, None] * field.stretch)).min())
        radii = [radius for radius in radii if radius > 1.15 * cell] + [0.99 * cell]
    discs = [_discs(field, radius, steps) for radius in radii if radius > 0]
    return sparse.vstack([places, *discs], format="csr")


def _radius_of_a_sensor(field: Field, weights: Array) -> float:
    """The typical radius of a disc that contains a total weight of 1.2, or at most 400 candidates.

    It is the median over 64 centres, which are chosen in proportion to the weights.
    """
    points, running = linalg.dot(field.points - field.points[0], field.stretch), np.cumsum(weights)
    each = np.arange(64)
    probes = np.searchsorted(running, (each + 0.5) / len(each) * running[-1])
    distances = np.linalg.norm(points[probes, None] - points, axis=2)
    order = np.argsort(distances, axis=1)[:, :400]
    inside = (np.cumsum(weights[order], axis=1)[:, :-1] < 1.2).sum(axis=1)
    return float(np.median(distances[each, order[each, inside]]))


def _discs(field: Field, radius: float, steps: Array | None) -> csr_array:
    """The patches of one radius R, with the nearly flat profile ``(1 - r²/R²)^0.3``.

    Discs that contain a station are left out. The other discs fit under the covariance given the
    stations as well as they fit under the prior.
    """
    discs = cover(np.vstack([field.points, field.stations]), field.stretch / radius, steps)
    patches = discs[:, : field.size]
    sizes = np.diff(patches.indptr)
    kept = patches[np.flatnonzero((sizes > 1) & (sizes == np.diff(discs.indptr)))]
    kept.data = kept.data**0.3 * field.amplitude[kept.indices]
    return kept


def cover(places: Array, stretch: Array, steps: Array | None) -> csr_array:
    """Cover ``places @ stretch`` with discs of radius 1, as a sparse matrix with one row per disc.

    A place at the distance r < 1 from the centre has the entry ``1 - r²``. On a lattice with these
    `steps`, the centres lie on cells and halfway between them.
    """
    from scipy.sparse import csr_array

    places, pitch = places - places[0], PITCH[places.shape[1]]
    position, unit = linalg.dot(places, stretch) / pitch, pitch * np.eye(len(stretch))
    if steps is not None:
        lengths = np.sqrt(linalg.row_squares(steps[:, None] * stretch))
        apart = np.maximum(np.round(2 * pitch / lengths), 1) * steps / 2
        # Elongated discs at an angle to the lattice would need too many centres.
        if np.prod(2 * _reach(apart[:, None] * stretch) + 1) <= 600:
            position, unit = places / apart, apart[:, None] * stretch
    offsets = np.array(list(itertools.product(*(range(-r, r + 1) for r in _reach(unit)))))
    nearest = np.round(position)
    depths = 1 - squared_distances(linalg.dot(position - nearest, unit), linalg.dot(offsets, unit))
    place, offset = np.nonzero(depths > 0)
    centre, depth = nearest[place] + offsets[offset], depths[place, offset]
    order = np.lexsort(centre.T)
    disc = np.cumsum(np.diff(centre[order], axis=0, prepend=centre[order[:1]]).any(axis=1))
    shape = (disc.max(initial=-1) + 1, len(places))
    return csr_array((depth[order], (disc, place[order])), shape)


def _reach(unit: Array) -> Array:
    """How many centres from a place's nearest, along each axis, a disc can still contain it."""
    return np.asarray(np.sqrt(linalg.row_squares(np.linalg.inv(unit).T)) + 0.5).astype(int)


def conflict_graph(rules: Constraints) -> csr_array:
    """A sparse matrix with 1 for each pair of candidates that no design may contain together."""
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
    """Add to the rules that the weights sum to at most 1 in each disc as wide as the spacing."""
    spacing = rules.rule(Spacing)
    if spacing is None or (dimension := spacing.points.shape[1]) not in PITCH:
        return rules
    stretch = np.eye(dimension) * 2 / too_near(spacing.distance)
    discs = members(cover(spacing.points, stretch, lattice_steps(spacing.points)))
    discs = discs[np.flatnonzero(are_narrow(discs, conflicts) & (np.diff(discs.indptr) > 1))]
    return attrs.evolve(rules, rules=(*rules.rules, _AtMostOne(discs))) if discs.nnz else rules


def cliques_of(rules: Constraints, sites: Indices) -> Indices:
    """The pairs (disc, site) for each disc that `with_cliques` added and each site in it."""
    found = rules.rule(_AtMostOne)
    discs, places = (sites[:0], sites[:0]) if found is None else found.discs.nonzero()
    return np.column_stack([discs, sites[places]])


@attrs.frozen(eq=False)
class _AtMostOne(Constraint):
    """At most one sensor in each of the `discs`, which a spacing implies."""

    discs: csr_array

    def violation(self, indices: Indices) -> str | None:
        return "two sensors share a disc" if self.discs[:, indices].sum(axis=1).max() > 1 else None

    def inequalities(self, size: int) -> Inequalities:
        return Inequalities(self.discs, np.ones(self.discs.shape[0]))


@attrs.frozen(kw_only=True)
class Sizing:
    """Optimises the patches' strengths, by the iteration in the module's docstring.

    Attributes:
        steps: The number of steps at normal effort. With two thirds as many, the bound is weaker by
            about 0.2% of the gain.
        vectors: The number of random vectors z at normal effort.
        barrier: b, as a share of the patches' total gain per sensor.
        rate: The first steps multiply a strength by ``(gain / loss)^rate``, where the loss includes
            the barrier. The exponent then falls to 0.
        momentum: It more than halves the steps that the vectors need to find where P is too large.
        stride: The step length. It must be below ``2 (1 + momentum)``.
        fill: A patch is weakened where P takes more than this share of the room.
    """

    steps: int = attrs.field(default=24, validator=counting)
    vectors: int = attrs.field(default=24, validator=counting)
    barrier: float = attrs.field(default=7e-4, validator=positive)
    rate: float = 0.5
    momentum: float = 0.6
    stride: float = 1.6
    fill: float = 0.96

    def split(
        self,
        patches: csr_array,
        narrow: Mask,
        trial: Trial,
        q: Directions,
        reserve: Reserve,
        effort: float,
    ) -> Split:
        """Optimise the strengths at a `trial` that has no patches, and split K accordingly.

        If no patch is useful, or the patches do not fit, it returns the trial's own split.
        """
        field = trial.split.field
        gain, loss = _gain_and_loss(patches, narrow, trial, q)
        useful = np.flatnonzero(gain > 1.05 * loss)
        if not len(useful) or (found := _room(trial, reserve.limit)) is None:
            return trial.split
        (room, lower), gain = found, gain[useful]
        barrier = self.barrier / max(effort, 1) ** 0.25 / max(q.shares.sum(), 1.0)
        strengths = self._balanced(patches[useful], gain, loss[useful], lower, barrier, effort)
        # Drop the many discs that gain almost nothing, since they would slow each step. Keep the
        # single places: without its own patch, a precise sensor would get a high price from any
        # error in the split.
        strong = strengths * gain > 0.1 / max(effort, 1) * np.mean(strengths * gain)
        strong |= (np.diff(patches.indptr)[useful] == 1) & (strengths > 0)
        kept = useful[strong]
        patches = patches[kept].multiply(np.sqrt(strengths[strong, None])).tocsr()
        # `_room` holds back 2% of K. Half of that is released as a margin for the test below.
        room += 0.01 * field.rounded_signal
        for shrink in (0.98, 0.93, 0.85, 0.6, 0.3):
            split = Split.of(
                field, shrink**0.5 * patches, narrow[kept], 0.85 * reserve.priced_share
            )
            fits = linalg.cholesky(subtract(room.copy(), split.taken), overwrite=True) is not None
            # Where K is nearly singular, rounding can make the room larger than K itself.
            if fits and split.rest_factor is not None:
                return split
        return trial.split

    def _balanced(
        self,
        patches: csr_array,
        gain: Array,
        loss: Array,
        lower: Array,
        barrier: float,
        effort: float,
    ) -> Array:
        """The strengths at which gain and loss balance. `lower` is the room's Cholesky factor."""
        steps = math.ceil(self.steps * max(effort, 0.4) ** 0.7)
        vectors, rng = math.ceil(self.vectors * max(effort, 0.4) ** 0.25), np.random.default_rng(0)
        trsm = blas.get_blas_funcs("trsm", dtype=lower.dtype)
        potrs = lapack.get_lapack_funcs("potrs", dtype=lower.dtype)
        normal = rng.standard_normal((len(lower), 6 * vectors), lower.dtype)
        stock = trsm(vectors**-0.5, lower.T, normal.T, side=1, trans_a=True).T

        def fresh() -> Array:
            """Vectors with the covariance ``room⁻¹``, drawn from the stock with random signs."""
            drawn = rng.permutation(stock.shape[1])[:vectors]
            return np.asarray(stock[:, drawn] * rng.choice(np.array([-1, 1], "i1"), vectors))

        held, patches = members(patches), patches.astype(lower.dtype)
        variances = energies(patches, stock) / 6
        # Scale the first strengths so that the patches that overlap at a place share its room.
        strengths = np.sqrt(gain / variances) / variances
        strengths *= 0.7 * held.sum(axis=1) / (held @ (held.T @ (strengths * variances)))
        z = previous = fresh()
        loads, back = patches @ z, patches.T.tocsr()
        before, spread = linalg.row_squares(loads), ((1 - self.momentum) * self.stride) ** 0.5
        for step in range(steps):
            loads *= strengths[:, None].astype(loads.dtype)
            echo = potrs(lower.T, back @ loads)[0]
            filled = np.sqrt(energies(patches, echo) / before)
            move = self.momentum * (z - previous) + self.stride * (echo - z) + spread * fresh()
            z, previous = z + move, z
            now = linalg.row_squares(loads := patches @ z).astype(float)
            price = loss + barrier * linalg.inner(strengths, gain) * now
            rate = self.rate * min(1, 1.5 * (1 - step / steps))
            strengths *= (gain / price).clip(0.05, 7) ** rate
            # Weaken a patch as soon as the vectors grow there, to prevent large oscillations.
            growth = now / before if step > 3 else 1.0
            strengths /= growth**0.33 * (filled / self.fill).clip(1) ** 0.8
            before = now
        return np.nan_to_num(strengths, posinf=0.0)


def _gain_and_loss(
    patches: csr_array, narrow: Mask, trial: Trial, q: Directions
) -> tuple[Array, Array]:
    active = q.shares > 1e-3
    response = linalg.dot(trial.response, q.turn[:, active].astype(trial.response.dtype))
    held = occupancy(members(patches) @ trial.split.field.resolving(trial.weights))[0]
    alone = patches.power(2) @ (linalg.row_squares(response) / trial.weights)
    gain = np.where(narrow, alone, energies(patches, response) / held)
    response /= np.sqrt(q.shares[active])
    return gain, energies(patches, response)


@attrs.frozen
class Reserve:
    """The part ``E / limit`` of K that the patches may not take.

    E is the part of ``GGᵀ`` outside a trial's directions V. Taking signal from K₀ raises the
    singular values of X, and outside V their squares must stay below the n-th largest. Moving a
    share α of G outside V into R multiplies the reserve by ``(1 - α)²``. In exchange, it adds
    ``α² E_ii`` to the price of each candidate i.

    Attributes:
        priced_share: α.
        loss: About how much those prices and the reserve weaken the bound, as a share of `span`.
            That is the gain or the remaining variance, whichever is smaller.
    """

    limit: float
    priced_share: float
    loss: float

    @classmethod
    def of(cls, trial: Trial, span: float) -> Reserve:
        """Choose the α that weakens the bound least."""
        field, shares = trial.split.field, np.linspace(0, 0.9, 46)
        outside = field.overlap.diagonal() / field.unit - linalg.row_squares(trial.target)
        pricing = shares**2 * linalg.inner(outside.clip(0), trial.weights) / max(span, 1e-30)
        # `trial.last` falls by about 40% as the ascent converges.
        limits = 0.6 * max(trial.last, 1e-9 * trial.spectrum[0], 1e-30) / (1 - shares) ** 2
        reserved = (1.3 * trial.largest_outside(roughly=True) / limits).clip(max=0.999)
        # A small reserve costs the patches little, but one that fills K leaves no room for them.
        losses = pricing + 0.1 * reserved / (1 - reserved)
        best = np.argmin(losses)
        limit = math.inf if trial.complete else float(limits[best])
        return cls(limit, float(shares[best]), float(losses[best]))


def _room(trial: Trial, limit: float) -> tuple[Array, Array] | None:
    """The room for the patches, ``0.98 K - E / limit``, and its Cholesky factor.

    If that is not positive definite, up to three smaller reserves are tried. None if all fail.
    """
    field = trial.split.field
    for reserve in 0.6 ** np.arange(4) / limit:
        room = 0.98 * field.rounded_signal
        for part in blocks(field.size, field.size, 1 << 17):
            room[part] -= field.overlap[part] * (reserve / field.unit)
        room = linalg.add_diagonal(add_gram(room, reserve, trial.target), field.jitter / 2)
        if (lower := linalg.cholesky(room)) is not None:
            return room, lower
    return None
