"""The target on a lattice, split into smooth modes and a tail.

Let C be the cells' prior covariance, c their covariance with the stations, and H the inverse
covariance of the stations' readings. Given the stations, the cells have the covariance
``K = C - cHcᵀ``. D is the diagonal matrix of the targets' weights.

`Modes` holds the target's smoothest directions Y: cosines, made orthonormal on the target's cells.
`ModalTarget` holds ``YᵀKY``, and each cell's squared covariance with the rest of the target:

    tail = the diagonal of K (D - YYᵀ) K

In this file, a *map* is a row with one number per cell. Only a few maps are in memory at a time.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from oedsur.model.posteriors.lattice import Conditioned, Layout, lengths
from oedsur.model.priors.stationary import total_sd
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, blocks

#: A progress callback. Its argument is the number of maps processed since the last call.
Tick = Callable[[int], None]

#: The most floats in one slice of maps, for `_batches` and for `handfuls`.
_BATCH, _HANDFUL = 1 << 26, 1 << 23


@attrs.frozen(eq=False)
class Modes:
    """The maps ``Y = DΨM``, for the targets' `weights` D and cosines Ψ.

    The matrix `mix` is Mᵀ, and is chosen so that the directions ``D^½ΨM`` are orthonormal.

    Attributes:
        waves: For each axis, its one-dimensional cosines as columns.
        picked: The flat indices of the cosines Ψ among all products of one wave per axis.
    """

    weights: Array
    waves: list[Array]
    picked: Indices
    mix: Array

    @classmethod
    def of(cls, layout: Layout, pitch: Array, count: int) -> Modes:
        """Up to `count` modes. `pitch` is each axis's step, in units of the prior's length."""
        weights, cells = layout.weights, layout.cells
        frequencies = lengths([np.arange(side) / side for side in cells], np.diag(1 / pitch))
        # If targets fill only part of the lattice, many cosines are nearly dependent on them. So
        # the modes are picked from up to 2.5 times as many cosines.
        wanted = int(count * min(len(weights) / np.count_nonzero(weights), 2.5))
        lowest = np.unravel_index(np.argsort(frequencies, None, "stable")[:wanted], cells)
        counts = [int(along.max()) + 1 for along in lowest]
        # This scaling makes the pivoting take the smoothest cosines first. A cosine is dropped if
        # its residual pivot is below a millionth of the largest.
        sizes = np.arange(1.0, len(lowest[0]) + 1) ** -0.5
        gram = _gram(weights.reshape(cells), lowest) * np.outer(sizes, sizes)
        root, kept = linalg.pivoted_root(gram, 1e-6 * gram.diagonal().max(), count)
        waves, picked = list(map(_waves, cells, counts)), np.ravel_multi_index(lowest, counts)
        return cls(weights, waves, picked[kept], linalg.invert_lower(root[kept]) * sizes[kept])

    def __len__(self) -> int:
        return len(self.mix)

    def combined(self, rows: Array) -> Modes:
        """Linear combinations of the modes, with the coefficients in each of `rows`."""
        return attrs.evolve(self, mix=linalg.dot(rows, self.mix))

    def maps(self, which: slice) -> Array:
        return self._cosines(self.mix[which])

    def inner(self, maps: Array) -> Array:
        """The inner product of each map with each mode."""
        return linalg.dot(self._on_cosines(maps), self.mix.T)

    def _cosines(self, coefficients: Array) -> Array:
        found: Array = np.zeros((len(coefficients), *(wave.shape[1] for wave in self.waves)))
        found.reshape(len(found), -1)[:, self.picked] = coefficients
        for axis, wave in enumerate(self.waves, 1):
            found = _along(found, axis, wave.T)
        maps = found.reshape(len(found), -1)
        return np.multiply(maps, self.weights, out=maps)

    def _on_cosines(self, maps: Array) -> Array:
        found: Array = (maps * self.weights).reshape(-1, *map(len, self.waves))
        for axis in range(len(self.waves), 0, -1):
            found = _along(found, axis, self.waves[axis - 1])
        return np.asarray(found.reshape(len(found), -1)[:, self.picked])


def _waves(side: int, count: int) -> Array:
    return np.cos(np.pi / side * np.outer(np.arange(side) + 0.5, np.arange(count)))


def _gram(weights: Array, numbers: tuple[Indices, ...]) -> Array:
    """``ΨᵀDΨ``, by the identity ``cos a cos b = (cos(a + b) + cos(a - b)) / 2``."""
    moments = weights
    for axis, along in enumerate(numbers):
        moments = _along(moments, axis, _waves(weights.shape[axis], 2 * along.max() + 1) / 2)
    gram = np.zeros((len(numbers[0]),) * 2)
    for part in blocks(len(gram), len(gram), 1 << 18):
        pairs = [(each[part, None] + each, abs(each[part, None] - each)) for each in numbers]
        gram[part] = sum(moments[at] for at in itertools.product(*pairs))
    return gram


def _along(boxes: Array, axis: int, matrix: Array) -> Array:
    """Multiply by a matrix along one axis. Unless that is the last axis, this makes a copy."""
    boxes = np.moveaxis(boxes, axis, -1)
    found = linalg.dot(boxes.reshape(-1, len(matrix)), matrix)
    return np.moveaxis(found.reshape(*boxes.shape[:-1], -1), -1, axis)


@attrs.frozen(eq=False)
class ModalTarget:
    """Modes Y for which ``YᵀKY`` is diagonal, with the descending diagonal `variances`.

    Attributes:
        total: The target's total variance with no new sensor, rounded down.
        tail: Each cell's squared covariance with the target outside the modes, rounded up.
        weights: ``YᵀcH``, the stations' kriging weights for each mode.
        sampled: ``KY`` at a sample of the cells, with one row per mode.
    """

    field: Conditioned
    modes: Modes
    variances: Array
    total: float
    tail: Array
    weights: Array
    sampled: Array

    @classmethod
    def of(cls, field: Conditioned, modes: Modes, sample: Indices, tick: Tick) -> ModalTarget:
        each, count = field.layout.weights, len(field.stations)
        whole = field.before.squared().times(each[None])[0]
        tail, gram = whole.copy(), np.empty((len(modes),) * 2)
        sampled = np.empty((len(modes), len(sample)))
        for part in handfuls(len(modes), field.size):
            maps = field.before.times(modes.maps(part))
            gram[part], sampled[part] = modes.inner(maps), maps[:, sample]
            tail -= linalg.row_squares(maps.T)
            tick(len(maps))
        seen, overlap = np.empty((count, len(modes))), np.zeros((count, count))
        for part, rows in field.by_cells():
            overlap += linalg.gram(rows * np.sqrt(each[part, None]))
        for batch in _batches(count, field.size):
            seen[batch], crossed = _crossed(field, modes, batch, tick)
            tail -= 2 * crossed
        precision = field.precision
        outside = linalg.dot(linalg.dot(precision, overlap - linalg.gram(seen.T)), precision)
        for part, rows in field.by_cells():
            tail[part] += np.einsum("ij,ij->i", linalg.dot(rows, outside), rows)
        weights = linalg.dot(seen.T, precision)
        sampled -= linalg.dot(weights, field.between(field.stations, field.points[sample]))
        variances, turn = linalg.eigen(gram - linalg.dot(weights, seen))
        sd = total_sd(field.prior)
        slack = rounding(sd, field.noise)
        total = sd**2 * each.sum() * (1 - slack) - linalg.inner(precision, overlap)
        turned = (linalg.dot(turn.T, rows) for rows in (weights, sampled))
        tail = tail.clip(0) + slack * whole.max()
        return cls(field, modes.combined(turn.T), variances, total, tail, *turned)

    def covariances(self, rows: Array) -> Iterator[Array]:
        """Yield K times a combination of the modes, for the coefficients in each of `rows`."""
        field = self.field
        for batch in _batches(len(rows), field.size):
            modes = self.modes.combined(rows[batch])
            explained = field.mixed(linalg.dot(rows[batch], self.weights))
            for part in handfuls(len(modes), field.size):
                yield from field.before.times(modes.maps(part)) - explained[part]


def rounding(sd: float, noise: Array) -> float:
    """Estimate the rounding error, relative to the prior, of conditioning on the stations."""
    return 1e-8 + 64 * EPS * float(np.sum(sd**2 / noise))


def _crossed(field: Conditioned, modes: Modes, batch: slice, tick: Tick) -> tuple[Array, Array]:
    """``cᵀY`` for some stations, and their part in the diagonal of ``cHcᵀ(D - YYᵀ)C``."""
    stations, kriging = field.stations[batch], field.mixed(field.precision[batch])
    seen, crossed = np.empty((len(stations), len(modes))), np.zeros(field.size)
    for part in handfuls(len(stations), field.size):
        outside = field.between(stations[part], field.points)
        seen[part] = modes.inner(outside)
        outside *= modes.weights
        outside -= modes.combined(seen[part]).maps(slice(None))
        crossed += np.einsum("ij,ij->j", kriging[part], field.before.times(outside))
        tick(len(outside))
    return seen, crossed


def _batches(maps: int, cells: int) -> Iterator[slice]:
    """Split the maps into large slices. The stations' covariances are computed once per slice."""
    return blocks(maps, cells, _BATCH)


def handfuls(maps: int, cells: int) -> Iterator[slice]:
    """Split the maps into the slices that are processed together.

    BLAS threads keep spinning for a while after a dense product. The slices are large enough that
    this delays the next step only a little.
    """
    return blocks(maps, cells, _HANDFUL)


def floats_held(maps: int, cells: int) -> float:
    """Estimate the peak number of floats in memory while this many maps are processed."""
    return min(maps * cells, _BATCH) + 8 * min(maps * cells, _HANDFUL) + 40.0 * cells
