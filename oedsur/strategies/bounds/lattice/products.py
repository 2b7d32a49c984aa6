"""Products with ``K = C - cHcᵀ``, the covariance of a lattice's cells after the stations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.priors.base import covariance
from oedsur.model.priors.stationary import Stationary, stretch_of
from oedsur.numerics import linalg
from oedsur.strategies.bounds.lattice.portions import stacked
from oedsur.strategies.bounds.torus.embedding import Embedding
from oedsur.strategies.bounds.torus.layout import Layout
from oedsur.support.arrays import Array, blocks


@attrs.frozen(eq=False)
class Convolution:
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

    def squared(self) -> Convolution:
        """The matrix of its entries' squares."""
        from scipy import fft

        return attrs.evolve(
            self, spectrum=fft.rfftn(fft.irfftn(self.spectrum, self.shape) ** 2).real
        )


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
        """That of a square or cube of so many cells, in units of the length."""
        long = self.pitch[np.array(self.layout.cells) > 1]
        return float((cells * long.prod()) ** (1 / max(len(long), 1)))

    def density(self, sensors: int) -> float:
        """The sensors and stations for each cell that holds a target."""
        return (sensors + len(self.stations)) / int(np.count_nonzero(self.layout.weights))

    @cached_property
    def before(self) -> Convolution:
        """C. For products, the torus need not be positive."""
        torus = Embedding.of(self.prior, self.layout.cells, self.layout.step, math.inf, math.inf)
        assert torus is not None
        return Convolution(self.layout.cells, torus.shape, torus.spectrum)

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
