"""A kernel as a matrix, with one row per sensor and one column per source cell.

`KernelRows` evaluates the kernel whenever rows are requested, and stores none. If the kernel is
stationary, and sensors and sources lie on grids with the same step, a product with the matrix is a
convolution. `by_convolution` then returns rows whose products are computed by FFT.
"""

from __future__ import annotations

import logging

import attrs
import numpy as np

from oedsur.model.domains.base import Lattice
from oedsur.model.kernels.base import Kernel, evaluate
from oedsur.model.kernels.interpolation import interpolate
from oedsur.numerics import linalg
from oedsur.numerics.effort import NORMAL, Effort
from oedsur.numerics.rows.base import Interpolant, Rows, Table
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays
from oedsur.support.errors import StrategyError
from oedsur.support.inheritance import is_outdated

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class KernelRows(Rows):
    """``F[j, i] = f(x_j, y_i) Δy_i``. With several kernels, each sensor has one row per kernel."""

    kernels: tuple[Kernel, ...]
    sensors: Array
    sources: Array
    volumes: Array
    sensor_grid: Lattice | None = None
    source_grid: Lattice | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sensors) * len(self.kernels), len(self.sources)

    def take(self, which: Indices | slice) -> Array:
        wanted = np.arange(*which.indices(self.shape[0])) if isinstance(which, slice) else which
        sites, channels = np.divmod(wanted, len(self.kernels))
        taken = np.empty((len(wanted), self.shape[1]))
        for channel, kernel in enumerate(self.kernels):
            own = np.flatnonzero(channels == channel)
            # Blocks of this size stay in the cache.
            for part in blocks(len(own), self.shape[1], 1 << 16):
                values = evaluate(kernel, self.sensors[sites[own[part]]], self.sources)
                taken[own[part]] = values * self.volumes
        return taken

    def interpolated(self, accuracy: float, *, rotate: bool) -> Interpolant | None:
        if len(self.kernels) > 1 or self.sensor_grid is None:
            return None
        grid = self.source_grid
        whole = rotate and grid is not None and grid.cells is None
        return interpolate(
            self.kernels[0],
            self.sensor_grid,
            self.sources,
            self.volumes,
            source_grid=grid if whole else None,
            accuracy=accuracy,
        )


def by_convolution(rows: KernelRows, effort: Effort = NORMAL) -> Rows:
    """Return `rows` with products by FFT if the kernel and grids allow that, or else unchanged."""
    sensors, sources, kernel = rows.sensor_grid, rows.source_grid, rows.kernels[0]
    if (
        sensors is None
        or sources is None
        or len(rows.kernels) > 1
        or not kernel.stationary
        or is_outdated(type(kernel), "stationary", "__call__")
        or rows.shape[0] * rows.shape[1] < effort.fft_from
        or sensors.step.shape != sources.step.shape
        or not np.allclose(sensors.step, sources.step, rtol=1e-14, atol=0)
    ):
        return rows
    span = np.array(sources.shape) - 1
    lower = sensors.lower - span * sensors.step
    offsets = Lattice(tuple(sensors.shape + span), lower, sensors.step)
    try:
        values = evaluate(kernel, offsets.centres(), (sources.lower + sources.step / 2)[None])
    except StrategyError:
        # The stencil covers the whole grids. If the domains are only parts of those grids, the
        # kernel may be infinite at an offset that no real pair of cells has.
        return rows
    stencil = values.reshape(offsets.shape[::-1]) * rows.volumes[0]
    fast = _ConvolutionRows(rows, sensors, sources, stencil)
    rng = np.random.default_rng(0)
    # The convolution is checked against the kernel itself, on a few rows.
    probes, vector = rng.integers(rows.shape[0], size=6), rng.normal(size=(rows.shape[1], 1))
    taken = rows.take(probes)
    mismatch = np.abs(fast.times(vector)[probes] - linalg.dot(taken, vector)).max()
    if mismatch > 1e-11 * np.linalg.norm(taken):
        log.info("%s is not stationary to working accuracy: no FFT", type(kernel).__name__)
        return rows
    return fast


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class _ConvolutionRows(Rows):
    """Products are convolutions with `stencil`, the entry of F at every offset between the grids.

    Grids are held with their axes reversed, so that the first axis runs fastest in C order.
    """

    exact: KernelRows
    sensors: Lattice
    sources: Lattice
    stencil: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.exact.shape

    def take(self, which: Indices | slice) -> Array:
        return self.exact.take(which)

    @property
    def by_fft(self) -> bool:
        return True

    def pass_cost(self, columns: int) -> float:
        return 500.0 * self.stencil.size * columns

    def interpolated(self, accuracy: float, *, rotate: bool) -> Interpolant | None:
        return self.exact.interpolated(accuracy, rotate=rotate)

    def times(self, right: Array) -> Array:
        return _convolve(self.stencil, right, self.sources, self.sensors)

    def tabulated(self) -> Table:
        def places(grid: Lattice) -> Indices:
            """Each cell's index in the flattened stencil, if the grid starts at its corner."""
            every = np.arange(self.stencil.size).reshape(self.stencil.shape)
            found = every[tuple(map(slice, grid.shape[::-1]))].ravel()
            return found if grid.cells is None else found[grid.cells]

        last = np.ravel_multi_index(
            tuple(np.array(self.sources.shape[::-1]) - 1), self.stencil.shape
        )
        columns = last - places(self.sources)
        return Table(self.stencil.ravel(), places(self.sensors), columns, np.ones(self.shape[0]))

    def transposed_times(self, right: Array) -> Array:
        return _convolve(np.flip(self.stencil), right, self.sensors, self.sources)

    def squares(self, columns: Array | None = None) -> Array:
        scales = np.ones(self.shape[1]) if columns is None else columns**2
        squares = _convolve(self.stencil**2, scales[:, None], self.sources, self.sensors)[:, 0]
        return np.maximum(squares, 0.0)

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        total = np.zeros(self.shape[0])
        for part in blocks(factor.shape[1], self.shape[0]):
            total += linalg.row_squares(self.times(factor[:, part]))
        return total


def _convolve(stencil: Array, columns: Array, source: Lattice, goal: Lattice) -> Array:
    """Convolve each column, which holds values on the `source` grid, onto the `goal` grid."""
    from scipy import fft

    shape = source.shape[::-1]
    padded = [fft.next_fast_len(size, real=True) for size in stencil.shape]
    spectrum = fft.rfftn(stencil, padded)
    offsets = [
        slice(size - 1, size - 1 + out) for size, out in zip(shape, goal.shape[::-1], strict=True)
    ]
    kept = slice(None) if goal.cells is None else goal.cells
    result = np.empty((columns.shape[1], goal.n_cells))
    for part in blocks(columns.shape[1], int(np.prod(padded)), 1 << 18):
        grids = np.zeros((part.stop - part.start, int(np.prod(shape))))
        grids[:, slice(None) if source.cells is None else source.cells] = columns[:, part].T
        # One axis at a time, so that the zero padding and the unused output are never transformed.
        waves = fft.rfft(grids.reshape(-1, *shape), padded[-1])
        for axis in range(len(shape) - 1, 0, -1):
            waves = fft.fft(waves, padded[axis - 1], axis=axis)
        waves *= spectrum
        for axis in range(1, len(shape)):
            waves = fft.ifft(waves, axis=axis, overwrite_x=True)
            waves = waves[(slice(None),) * axis + (offsets[axis - 1],)]
        convolved = fft.irfft(waves, padded[-1])[..., offsets[-1]]
        result[part] = convolved.reshape(len(grids), -1)[:, kept]
    return result.T
