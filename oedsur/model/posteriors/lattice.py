"""A stationary field on a lattice, whose covariance is applied by FFT.

A `Layout` is the regular grid on which the targets lie. An `Embedding` extends it to a torus, where
the prior covariance C is circulant, and so diagonal in Fourier space. Let c be the cells'
covariance with the stations, and H the inverse covariance of the stations' readings. The covariance
given the stations is

    K = C - cHcᵀ

`Conditioned` gives C, c and H. Here a *map* is a row vector with one number per cell, and *the
length* is the prior's correlation length.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import TypeVar

import attrs
import numpy as np

from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.maps.kriging import corners
from oedsur.model.priors import Exponential, Matern, Prior
from oedsur.model.priors.base import covariance, with_leaves
from oedsur.model.priors.stationary import Nugget, Stationary, stretch_of, structures
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, blocks

_Result = TypeVar("_Result")

#: A place counts as a cell's centre within this share of a step.
ON_CELL = 1e-7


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


@attrs.frozen(eq=False)
class Layout:
    """A lattice with `cells` cells along each axis, `step` apart, whose first cell is at `low`.

    Attributes:
        weights: The sum of the targets' weights in each cell.
        exact: Whether the targets, candidates and stations all lie at cell centres. If not, they
            are treated as if they did, and the bound is an estimate.
        coordinates: Under a prior with a nugget, the distinct coordinates of those points along
            each axis. Only points that are equal to the last bit share a nugget, so a cell is then
            exact only if all its points are equal, and it takes their very coordinates.
    """

    cells: tuple[int, ...]
    low: Array
    step: Array
    weights: Array
    exact: bool
    coordinates: tuple[Array, ...] = ()

    @classmethod
    def of(cls, field: FieldModel, stations: Array) -> Layout | None:
        """None unless the targets lie on a lattice, of which they fill at least a thirtieth."""
        points = field.targets.points
        weights = np.ones(len(points)) if field.targets.weights is None else field.targets.weights
        low, high = corners(points)
        step = lattice_steps(points)
        if step is None or np.prod((high - low) / step + 1) > 30 * len(points):
            return None
        # Take the step from the whole extent, so that the smallest gap's error does not add up.
        step = np.where(high > low, (high - low) / np.round((high - low) / step).clip(1), step)
        others = [stations] if field.sites.points is points else [stations, field.sites.points]
        exact = all(_off_cells(each, low, step) <= ON_CELL for each in [points, *others])
        coordinates: tuple[Array, ...] = ()
        if exact and any(isinstance(each, Nugget) for each in structures(field.prior)):
            coordinates = tuple(map(np.unique, np.vstack([points, *others]).T))
            exact = all((np.diff(x) > h / 2).all() for x, h in zip(coordinates, step, strict=True))
        if exact:
            low, high = corners(np.vstack([low, high, *(corners(x) for x in others if len(x))]))
        cells = tuple((np.round((high - low) / step).astype(int) + 1).tolist())
        if math.prod(cells) > 30 * max(len(points), field.size):
            return None
        empty = cls(cells, low, step, weights[:0], exact, coordinates)
        totals = np.bincount(empty.cell_of(points), weights, math.prod(cells))
        return attrs.evolve(empty, weights=totals * field.target_scale**2)

    def cell_of(self, points: Array) -> Indices:
        along = np.round((points - self.low) / self.step).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(along.T), self.cells))

    def centres(self, along: Indices) -> Array:
        """The centres of cells, on the lattice or beyond it, by their numbers along each axis."""
        found: Array = self.low + along * self.step
        for ideal, given, step in zip(found.T, self.coordinates, self.step, strict=False):
            nearest = given[np.searchsorted(given, ideal - step / 2).clip(max=len(given) - 1)]
            np.copyto(ideal, nearest, where=np.abs(nearest - ideal) < step / 2)
        return found


def _off_cells(points: Array, low: Array, step: Array) -> float:
    places = (points - low) / step
    return float(np.abs(places - places.round()).max(initial=0.0))


@attrs.frozen(eq=False, slots=False)
class Embedding:
    """A torus of this `shape`. Row k of `steps` is a step along axis k, in units of the length.

    Attributes:
        spectrum: The covariance's eigenvalues, in the layout of `scipy.fft.rfftn`.
    """

    prior: Prior
    shape: tuple[int, ...]
    steps: Array
    spectrum: Array

    @classmethod
    def of(
        cls, prior: Prior, cells: tuple[int, ...], step: Array, deficit: float, most: float
    ) -> Embedding | None:
        """The smallest torus, of up to `most` cells, on which no eigenvalue is below ``-deficit``.

        Between the lattice's own cells, its covariance is that of the prior. If no such torus is
        found, the smaller covariances of `_lesser` are tried in turn.
        """
        from scipy import fft

        for each in _lesser(prior):
            steps = step[:, None] * stretch_of(each, len(cells))
            # These are multiples of the least size that holds every difference of cells.
            for padding in (1.0, 1.5, 2.5, 4.0, 8.0, 16.0, 32.0):
                sides = (math.ceil(padding * (2 * m - 1)) if m > 1 else 1 for m in cells)
                shape = tuple(fft.next_fast_len(side, real=True) for side in sides)
                if math.prod(shape) > most:
                    break
                # Tapering helps a long, rough covariance but spoils a very smooth one, so try both.
                for kept in (cells, shape):
                    entries = sum(_covariances(x, kept, shape, step) for x in structures(each))
                    spectrum = fft.rfftn(entries).real.copy()
                    if (found := cls(each, shape, steps, spectrum)).deficit <= deficit:
                        return found
        return None

    @cached_property
    def deficit(self) -> float:
        """What must be added to every eigenvalue for none to be negative, rounding included."""
        return float(max(-self.spectrum.min(), 0.0) + 64 * EPS * self.spectrum.max())

    @cached_property
    def shares(self) -> Array:
        """Each frequency's weight in a mean over all of them."""
        counts = np.full(self.spectrum.shape[-1], 2.0)
        counts[0], counts[-1] = 1.0, 1.0 + (self.shape[-1] % 2 and len(counts) > 1)
        return np.broadcast_to(counts / math.prod(self.shape), self.spectrum.shape)

    def power(self, profile: Array) -> Array:
        """The eigenvalues of ``Σ φφᵀ`` over all shifts of a profile φ."""
        from scipy import fft

        found = fft.rfftn(profile, self.shape)
        return np.asarray(found.real**2 + found.imag**2)


def _lesser(prior: Prior) -> Iterator[Prior]:
    """The prior, and then priors whose Matérn structures have ever shorter lengths and smaller sds.

    A Matérn spectrum is proportional to ``sd² κ^(2 nu) / (κ² + ω²)^(nu + d/2)``, for κ = 1 /
    length. The numerator is held fixed, so each spectrum lies below the prior's, and leaves less
    variance for any design. The longest structures are shortened first.
    """

    def shortened(longest: float, leaf: Prior) -> Prior:
        if not isinstance(leaf, Exponential | Matern):
            return leaf
        factor = min(longest / np.max(leaf.length), 1.0)
        sd = leaf.sd * factor ** getattr(leaf, "nu", 0.5)
        return attrs.evolve(leaf, sd=sd, length=np.multiply(leaf.length, factor).tolist())

    yield prior
    if own := [np.max(x.length) for x in structures(prior) if isinstance(x, Exponential | Matern)]:
        for longest in max(own) / 3.0 ** np.arange(1, 9):
            yield with_leaves(prior, partial(shortened, longest))


def lengths(offsets: list[Array], steps: Array) -> Array:
    """The length of each combination of offsets along the axes."""
    grids = np.meshgrid(*offsets, indexing="ij", sparse=True)
    parts = (sum(grid * entry for grid, entry in zip(grids, axis, strict=True)) for axis in steps.T)
    return np.asarray(np.sqrt(sum(part**2 for part in parts)))


def _covariances(
    prior: Stationary, kept: tuple[int, ...], shape: tuple[int, ...], step: Array
) -> Array:
    """Each torus cell's covariance with the first cell, under one structure. Beyond the offsets in
    `kept`, it tapers to a constant, since a kink where the torus wraps round would make eigenvalues
    negative."""
    steps = step[:, None] * stretch_of(prior, len(step))
    offsets = [np.fft.fftfreq(side, 1 / side) for side in shape]
    fading = [
        np.cos(np.pi / 2 * (np.abs(along) - m + 1).clip(0) / max(side / 2 - m + 1, 1)) ** 2
        for along, side, m in zip(offsets, shape, kept, strict=True)
    ]
    far = prior.correlation(lengths([np.array([side // 2]) for side in shape], steps)).item()
    found = np.empty(shape)
    for part in blocks(shape[0], math.prod(shape[1:]), 1 << 17):
        block = prior.correlation(lengths([offsets[0][part], *offsets[1:]], steps)) - far
        for factor in np.meshgrid(fading[0][part], *fading[1:], indexing="ij", sparse=True):
            block *= factor
        found[part] = prior.sd**2 * (block + far)
    return found


@attrs.frozen(eq=False)
class _Convolution:
    """A stationary matrix on a grid of `cells`, given by its eigenvalues on a larger torus."""

    cells: tuple[int, ...]
    shape: tuple[int, ...]
    spectrum: Array

    def times(self, maps: Array) -> Array:
        return stacked(lambda part: self._times(maps[part]), *maps.shape)

    def _times(self, maps: Array) -> Array:
        """Transform one axis at a time, to skip the rows that hold only zero padding."""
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
    """The field on a lattice, given `stations` at any points, whose noise variances are `noise`."""

    prior: Prior
    layout: Layout
    stations: Array
    noise: Array

    @property
    def size(self) -> int:
        return len(self.layout.weights)

    @cached_property
    def points(self) -> Array:
        return self.layout.centres(np.indices(self.layout.cells).reshape(-1, self.size).T)

    @cached_property
    def pitch(self) -> Array:
        """A step along each axis, in units of the length."""
        steps = self.layout.step[:, None] * stretch_of(self.prior, len(self.layout.cells))
        return np.sqrt(linalg.row_squares(steps))

    def side_of(self, cells: float) -> float:
        """The side of a square or cube that holds `cells` cells, in units of the length."""
        long = self.pitch[np.array(self.layout.cells) > 1]
        return float((cells * long.prod()) ** (1 / max(len(long), 1)))

    def density(self, sensors: int) -> float:
        """The number of sensors and stations per cell that holds a target."""
        return (sensors + len(self.stations)) / int(np.count_nonzero(self.layout.weights))

    @cached_property
    def before(self) -> _Convolution:
        """C. It is used only in products, so the embedding need not be positive definite."""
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
        """``coefficients @ cᵀ``: one map for each row of coefficients."""
        found = np.empty((len(coefficients), self.size))
        for part, rows in self.by_cells():
            found[:, part] = linalg.dot(coefficients, rows.T)
        return found


def in_threads(function: Callable[[slice], _Result], maps: int, cells: int) -> Iterator[_Result]:
    """Call the function on cache-sized slices of ``range(maps)``, and yield the results in order.

    It runs on as many threads as BLAS does, so the function should do no dense matrix product.
    """
    with ThreadPoolExecutor(linalg.threads()) as pool:
        yield from pool.map(function, blocks(maps, cells, 1 << 17))


def stacked(function: Callable[[slice], Array], maps: int, cells: int) -> Array:
    """The results of `in_threads` as one array, for a function that gives maps."""
    found = np.empty((maps, cells))
    for _ in in_threads(lambda part: np.copyto(found[part], function(part)), maps, cells):
        pass
    return found
