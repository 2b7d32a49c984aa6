"""Rows computed from a kernel when they are asked for."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.domains.base import Lattice
from oedsur.model.kernels import Kernel
from oedsur.model.kernels.base import evaluate
from oedsur.model.kernels.interpolation import interpolate
from oedsur.numerics.rows.base import Interpolant, Rows
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays

_CACHE_SIZED = 1 << 16


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class KernelRows(Rows):
    """``F[j, i] = f(x_j, y_i) Δy_i``. With several kernels, a sensor owns one row of each."""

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
            for part in blocks(len(own), self.shape[1], _CACHE_SIZED):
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
