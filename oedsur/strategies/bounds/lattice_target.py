"""A lattice's covariance after the stations, and its target split into smooth modes and a tail.

With C the prior covariance of the cells, c theirs with the stations, and H the inverse covariance
of the stations' readings, the covariance after the stations is ``K = C - cHcᵀ``. `Conditioned`
applies it by FFT. `Modes` are the target's smoothest directions: cosines, made orthonormal on its
cells. `ModalTarget` is the target's part in those, and the tail that they leave.

A map is a row with one number for each cell. Only a few maps are held at once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import attrs
import numpy as np

from oedsur.model.priors.base import covariance
from oedsur.model.priors.stationary import Stationary, stretch_of
from oedsur.numerics import linalg
from oedsur.strategies.bounds.torus import Embedding, Layout, lengths
from oedsur.support.arrays import EPS, Array, Indices, blocks

_Result = TypeVar("_Result")
#: A callback that is told how many more maps have been through a product.
Tick = Callable[[int], None]

#: The most numbers in a batch of maps, and in a handful.
_BATCH, _HANDFUL = 1 << 26, 1 << 23


@attrs.frozen(eq=False)
class _Convolution:
    """A stationary matrix on so many `cells`, by its eigenvalues on a torus of this `shape`."""

    cells: tuple[int, ...]
    shape: tuple[int, ...]
    spectrum: Array

    def times(self, maps: Array) -> Array:
        return stacked(lambda part: self._times(maps[part]), *maps.shape)

    def _times(self, maps: Array) -> Array:
        """Axis by axis, so that no row of the padding alone is transformed."""
        from scipy import fft

        found = fft.rfft(maps.reshape(-1, *self.cells), self.shape[-1])
        for axis, side in enumerate(self.shape[:-1], 1):
            found = fft.fft(found, side, axis, overwrite_x=True)
        found *= self.spectrum
        for axis, side in enumerate(self.cells[:-1], 1):
            found = fft.ifft(found, axis=axis, overwrite_x=True)
            found = found[(slice(None),) * axis + (slice(side),)]
        found = fft.irfft(found, self.shape[-1])[..., : self.cells[-1]]
        return np.asarray(found.reshape(maps.shape))

    def squared(self) -> _Convolution:
        """The matrix of its entries' squares."""
        from scipy import fft

        entries = fft.irfftn(self.spectrum, self.shape)
        return attrs.evolve(self, spectrum=fft.rfftn(entries**2).real)


@attrs.frozen(eq=False, slots=False)
class Conditioned:
    """The field on a lattice, and `stations` anywhere, with these variances of their `noise`."""

    prior: Stationary
    layout: Layout
    stations: Array
    noise: Array

    @property
    def size(self) -> int:
        return len(self.layout.weights)

    @cached_property
    def points(self) -> Array:
        along = np.indices(self.layout.cells).reshape(-1, self.size).T
        return np.asarray(self.layout.low + along * self.layout.step)

    @cached_property
    def pitch(self) -> Array:
        """A step along each axis, in units of the length."""
        steps = self.layout.step[:, None] * stretch_of(self.prior, len(self.layout.cells))
        return np.sqrt(linalg.row_squares(steps))

    def side_of(self, cells: float) -> float:
        """The side of a square or cube of so many cells, in units of the length."""
        long = self.pitch[np.array(self.layout.cells) > 1]
        return float((cells * long.prod()) ** (1 / max(len(long), 1)))

    def density(self, sensors: int) -> float:
        """The sensors and stations for each cell that holds a target."""
        return (sensors + len(self.stations)) / int(np.count_nonzero(self.layout.weights))

    @cached_property
    def before(self) -> _Convolution:
        """C. For products, the torus need not be positive."""
        torus = Embedding.of(self.prior, self.layout.cells, self.layout.step, math.inf, math.inf)
        assert torus is not None
        return _Convolution(self.layout.cells, torus.shape, torus.spectrum)

    @cached_property
    def precision(self) -> Array:
        """H, the inverse covariance of the stations' readings."""
        among = self.between(self.stations, self.stations)
        lower = linalg.cholesky(linalg.add_diagonal(among, self.noise), overwrite=True)
        assert lower is not None
        return linalg.invert_factored(lower) if len(lower) else lower

    def between(self, first: Array, second: Array) -> Array:
        """The prior's covariances."""
        size = len(first), len(second)
        return stacked(lambda part: covariance(self.prior, first[part], second), *size)

    def by_cells(self) -> Iterator[tuple[slice, Array]]:
        """The rows of c, block by block."""
        for part in blocks(self.size, len(self.stations), 1 << 21):
            yield part, self.between(self.points[part], self.stations)

    def mixed(self, coefficients: Array) -> Array:
        """A combination of the maps of c for each row."""
        found = np.empty((len(coefficients), self.size))
        for part, rows in self.by_cells():
            found[:, part] = linalg.dot(coefficients, rows.T)
        return found


@attrs.frozen(eq=False)
class Modes:
    """The maps ``Y = DΨM``, for the targets' `weights` D, cosines Ψ and a `mix` M, such that the
    directions ``D^½ΨM`` are orthonormal.

    Attributes:
        waves: The cosines along each axis, one a column.
        picked: The numbers of Ψ among all products of those.
    """

    weights: Array
    waves: list[Array]
    picked: Indices
    mix: Array

    @classmethod
    def of(cls, layout: Layout, pitch: Array, count: int) -> Modes:
        """Up to `count`. A step along each axis is a `pitch` long, in units of the length."""
        weights, cells = layout.weights, layout.cells
        frequencies = lengths([np.arange(side) / side for side in cells], np.diag(1 / pitch))
        # Under a mask many cosines are alike, so they are picked from up to 2.5 times their number.
        wanted = int(count * min(len(weights) / np.count_nonzero(weights), 2.5))
        lowest = np.unravel_index(np.argsort(frequencies, None, "stable")[:wanted], cells)
        counts = [int(along.max()) + 1 for along in lowest]
        # With these sizes, the pivots take the smoothest first. They leave out a cosine of which
        # the others leave under a millionth.
        sizes = np.arange(1.0, len(lowest[0]) + 1) ** -0.5
        gram = _gram(weights.reshape(cells), lowest) * np.outer(sizes, sizes)
        root, kept = linalg.pivoted_root(gram, 1e-6 * gram.diagonal().max(), count)
        waves, picked = list(map(_waves, cells, counts)), np.ravel_multi_index(lowest, counts)
        return cls(weights, waves, picked[kept], linalg.invert_lower(root[kept]) * sizes[kept])

    def __len__(self) -> int:
        return len(self.mix)

    def combined(self, rows: Array) -> Modes:
        """A combination of them for each row."""
        return attrs.evolve(self, mix=linalg.dot(rows, self.mix))

    def maps(self, which: slice) -> Array:
        return self._cosines(self.mix[which])

    def inner(self, maps: Array) -> Array:
        """Each map's products with them."""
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
    """``ΨᵀDΨ``. Two cosines multiply to the mean of those of their sum and their difference."""
    moments = weights
    for axis, along in enumerate(numbers):
        moments = _along(moments, axis, _waves(weights.shape[axis], 2 * along.max() + 1) / 2)
    gram = np.zeros((len(numbers[0]),) * 2)
    for part in blocks(len(gram), len(gram), 1 << 18):
        pairs = [(each[part, None] + each, abs(each[part, None] - each)) for each in numbers]
        gram[part] = sum(moments[at] for at in itertools.product(*pairs))
    return gram


def _along(boxes: Array, axis: int, matrix: Array) -> Array:
    """A product along one axis. Along any but the last, it takes a copy."""
    boxes = np.moveaxis(boxes, axis, -1)
    found = linalg.dot(boxes.reshape(-1, len(matrix)), matrix)
    return np.moveaxis(found.reshape(*boxes.shape[:-1], -1), -1, axis)


@attrs.frozen(eq=False)
class ModalTarget:
    """Modes Y that make ``YᵀKY`` diagonal, with these `variances`, descending.

    Attributes:
        total: No more than the target's variance with no new sensor.
        tail: At each cell, no less than its squared covariance with what the modes leave.
        weights: ``YᵀcH``.
        sampled: ``KY`` at some cells, one row a mode.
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
        slack = rounding(field.prior.sd, field.noise)
        total = field.prior.sd**2 * each.sum() * (1 - slack) - linalg.inner(precision, overlap)
        turned = (linalg.dot(turn.T, rows) for rows in (weights, sampled))
        tail = tail.clip(0) + slack * whole.max()
        return cls(field, modes.combined(turn.T), variances, total, tail, *turned)

    def covariances(self, rows: Array) -> Iterator[Array]:
        """K times a combination of the modes for each row, one map after another."""
        field = self.field
        for batch in _batches(len(rows), field.size):
            modes = self.modes.combined(rows[batch])
            explained = field.mixed(linalg.dot(rows[batch], self.weights))
            for part in handfuls(len(modes), field.size):
                yield from field.before.times(modes.maps(part)) - explained[part]


def rounding(sd: float, noise: Array) -> float:
    """The share of the prior's terms that rounding may leave in a difference of them."""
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
    """Slices of the maps that each share one computation of the stations' covariances."""
    return blocks(maps, cells, _BATCH)


def handfuls(maps: int, cells: int) -> Iterator[slice]:
    """Slices of so many maps that the threads of a dense product, which spin on after it, hinder
    the next step little."""
    return blocks(maps, cells, _HANDFUL)


def floats_held(maps: int, cells: int) -> float:
    """About the most numbers in memory at any time, while so many maps go through."""
    return min(maps * cells, _BATCH) + 8 * min(maps * cells, _HANDFUL) + 40.0 * cells


def in_threads(function: Callable[[slice], _Result], maps: int, cells: int) -> Iterator[_Result]:
    """The function's results, in order, for slices of as many maps as stay in the cache. It takes
    the threads that dense products may take, so the function should do no such product."""
    with ThreadPoolExecutor(linalg.threads()) as pool:
        yield from pool.map(function, blocks(maps, cells, 1 << 17))


def stacked(function: Callable[[slice], Array], maps: int, cells: int) -> Array:
    """The results of `in_threads` as one array, for a function that gives maps."""
    found = np.empty((maps, cells))
    for _ in in_threads(lambda part: np.copyto(found[part], function(part)), maps, cells):
        pass
    return found
