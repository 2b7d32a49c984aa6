"""A lattice as a part of a torus, on which a stationary covariance is diagonal in Fourier space."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.priors import Exponential, Matern
from oedsur.model.priors.stationary import Stationary, stretch_of
from oedsur.support.arrays import EPS, Array, blocks

#: The torus is tried at these multiples of the least size that holds every difference of cells.
_PADDINGS = (1.0, 1.5, 2.5, 4.0, 8.0, 16.0, 32.0)


@attrs.frozen(eq=False, slots=False)
class Embedding:
    """A torus of this `shape`. Row k of `steps` is a step along axis k, in units of the length.

    Attributes:
        spectrum: The covariance's eigenvalues, in the layout of `scipy.fft.rfftn`.
    """

    prior: Stationary
    shape: tuple[int, ...]
    steps: Array
    spectrum: Array

    @classmethod
    def of(
        cls, prior: Stationary, cells: tuple[int, ...], step: Array, deficit: float, most: float
    ) -> Embedding | None:
        """The smallest torus, of up to `most` cells, on which no eigenvalue is below ``-deficit``.
        Between the lattice's own cells, its covariance is that of the prior or of a lesser one."""
        from scipy import fft

        for each in _lesser(prior):
            steps = step[:, None] * stretch_of(each, len(cells))
            for padding in _PADDINGS:
                sides = (math.ceil(padding * (2 * m - 1)) if m > 1 else 1 for m in cells)
                shape = tuple(fft.next_fast_len(side, real=True) for side in sides)
                if math.prod(shape) > most:
                    break
                # Fading suits a long and rough covariance, and spoils a very smooth one.
                for kept in (cells, shape):
                    spectrum = fft.rfftn(_covariances(each, kept, shape, steps)).real.copy()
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


def _lesser(prior: Stationary) -> Iterator[Stationary]:
    """The prior, and then ones that are ever shorter but as rough. A Matérn spectrum is
    ``sd² κ^(2 nu) / (κ² + ω²)^(nu + d/2)`` for κ = 1 / length, so theirs lie below it, and they
    leave less variance at any design."""
    yield prior
    if isinstance(prior, Exponential | Matern):
        for factor in 3.0 ** -np.arange(1, 9):
            sd = prior.sd * factor ** getattr(prior, "nu", 0.5)
            yield attrs.evolve(prior, sd=sd, length=np.multiply(prior.length, factor).tolist())


def lengths(offsets: list[Array], steps: Array) -> Array:
    """The length of each combination of offsets along the axes."""
    grids = np.meshgrid(*offsets, indexing="ij", sparse=True)
    parts = (sum(grid * entry for grid, entry in zip(grids, axis, strict=True)) for axis in steps.T)
    return np.asarray(np.sqrt(sum(part**2 for part in parts)))


def _covariances(
    prior: Stationary, kept: tuple[int, ...], shape: tuple[int, ...], steps: Array
) -> Array:
    """With the first cell. Beyond the cells that are `kept` they fade to a constant, since a kink
    where the torus closes would make eigenvalues negative."""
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
