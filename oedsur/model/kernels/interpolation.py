"""Interpolate a smooth kernel on Chebyshev nodes, and estimate the interpolation error.

On a fine grid of sensors, the row of a smooth kernel is nearly a polynomial in the sensor's
position. So the kernel is evaluated only at a few nodes along each axis, and stored as
`TensorRows`. A grid of sources is treated likewise. The error is measured on random rows and
columns, so a bound that allows for it is estimated, not proven.
"""

from __future__ import annotations

import logging
import math

import attrs
import numpy as np

from oedsur.model.domains.base import Lattice
from oedsur.model.kernels.base import Kernel, evaluate
from oedsur.numerics import linalg
from oedsur.numerics.rows.base import Interpolant
from oedsur.numerics.rows.tensor import Axis, TensorRows, along_axes
from oedsur.support import memory
from oedsur.support.arrays import Array, blocks
from oedsur.support.errors import StrategyError

log = logging.getLogger(__name__)

#: The number of rows, and also of columns, on which the error is measured.
_PROBES = 24


def interpolate(
    kernel: Kernel,
    grid: Lattice,
    sources: Array,
    volumes: Array,
    *,
    source_grid: Lattice | None,
    accuracy: float,
) -> Interpolant | None:
    """Interpolated rows whose error is about `accuracy` of a row's size, or None for a kernel
    that is too sharp. With a `source_grid` the sources are interpolated too, and the unknowns
    become an orthonormal basis of polynomials."""
    try:
        x_side = _fit_side(kernel, grid, sources, accuracy, sensors=True)
        sensors = grid.centres()
        y_side = source_grid and _fit_side(kernel, source_grid, sensors, accuracy, sensors=False)
        width = y_side.size if y_side else len(sources)
        if x_side is None or 2 * x_side.size > len(sensors):
            log.info("no interpolation: the kernel is too sharp for its grid")
            return None
        # The kernel's values at all nodes may take about a gigabyte.
        if x_side.size * width > 130_000_000 or not memory.fits(3.0 * x_side.size * width):
            log.info("no interpolation: it would take %d by %d nodes", x_side.size, width)
            return None
        core = _values(kernel, x_side.nodes(), y_side.nodes() if y_side else sources)
    except StrategyError:
        log.info("no interpolation: the kernel is not finite between the grid's points")
        return None

    to_sources = []
    if y_side:
        # With P = QR on each axis, the rows in the basis Q are the node values times Rᵀ.
        to_sources = [linalg.orthonormal(axis.to_cells()) for axis in y_side.axes]
        factors = [
            linalg.dot(q.T, a.to_cells()) for q, a in zip(to_sources, y_side.axes, strict=True)
        ]
        for part in blocks(len(core), width, 1 << 18):
            core[part] = along_axes(factors, core[part].T).T
    core *= volumes[0] if y_side else volumes
    rows = TensorRows(x_side.axes, core, grid.cells)

    # The first and last rows are probed too, for interpolation is often worst in a corner.
    drawn = np.random.default_rng(1).integers(len(sensors), size=_PROBES)
    probes = np.append(drawn, [0, len(sensors) - 1])
    errors, sizes = [], []
    for probe, found in zip(probes, rows.take(probes), strict=True):
        truth = evaluate(kernel, sensors[probe][None], sources)[0] * volumes
        miss = along_axes(to_sources, found[:, None])[:, 0] - truth
        errors.append(linalg.inner(miss, miss))
        sizes.append(linalg.inner(truth, truth))
    worst = max(*errors, _worst_column_error(kernel, rows, sensors, sources, volumes, to_sources))
    if worst > (10 * accuracy) ** 2 * max(sizes):
        log.info("no interpolation: its error at probe rows is too large")
        return None
    # To be safe, each row's squared error is taken to be twice the worst that was found.
    return Interpolant(rows, np.broadcast_to(2.0 * worst, len(sensors)), to_sources)


@attrs.frozen(eq=False)
class _Side:
    """The grid of the sensors or of the sources, with its interpolation nodes."""

    grid: Lattice
    axes: tuple[Axis, ...]

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    def nodes(self) -> Array:
        lines = [
            self.grid.lower[k] + (axis.nodes() + 1) / 2 * self.grid.step[k] * self.grid.shape[k]
            for k, axis in enumerate(self.axes)
        ]
        return np.stack([a.ravel(order="F") for a in np.meshgrid(*lines, indexing="ij")], axis=1)


def _values(kernel: Kernel, x: Array, y: Array) -> Array:
    values = np.empty((len(x), len(y)))
    for part in blocks(len(x), len(y), 1 << 16):
        values[part] = evaluate(kernel, x[part], y)
    return values


def _fit_side(
    kernel: Kernel, grid: Lattice, others: Array, accuracy: float, *, sensors: bool
) -> _Side | None:
    """For each axis, the fewest nodes that interpolate the kernel along lines of the grid."""
    rng = np.random.default_rng(0)
    lines = 24  # A sample is enough, as the whole interpolant is checked afterwards.
    others = others[rng.integers(len(others), size=lines)]
    cells = rng.integers(grid.shape, size=(lines, len(grid.shape)))
    through = grid.lower + (cells + 0.5) * grid.step
    if others.shape == through.shape:
        # A kernel is mostly sharpest where sensor and source meet, so lines pass close to there.
        near = others + rng.normal(size=others.shape) * grid.step * grid.shape / 16
        through = np.clip(near, grid.lower, grid.lower + grid.step * grid.shape)

    def on_lines(axis: int, places: Array) -> Array:
        found = []
        for start, other in zip(through, others, strict=True):
            line = np.tile(start, (len(places), 1))
            line[:, axis] = grid.lower[axis] + (places + 1) / 2 * grid.step[axis] * grid.shape[axis]
            pair = (line, other[None]) if sensors else (other[None], line)
            found.append(evaluate(kernel, *pair).ravel())
        return np.stack(found, axis=1)

    axes = []
    for index, size in enumerate(grid.shape):
        places = (2 * np.arange(size) + 1) / size - 1
        sample = places[:: max(1, size // 2000)]
        truth, count = on_lines(index, sample), 4
        while count < size:
            trial = Axis(sample, count)
            error = linalg.dot(trial.to_cells(), on_lines(index, trial.nodes())) - truth
            if linalg.inner(error, error) <= (accuracy / 2) ** 2 * linalg.inner(truth, truth):
                break
            count += max(1, count // 16)
            # A kernel that needs more nodes along one axis is too sharp to be worth interpolating.
            if count > 160:
                return None
        axes.append(Axis(places, count))
    return _Side(grid, tuple(axes))


def _worst_column_error(
    kernel: Kernel,
    rows: TensorRows,
    sensors: Array,
    sources: Array,
    volumes: Array,
    to_sources: list[Array],
) -> float:
    """The squared error of the worst row, estimated from a few whole columns. These pass through
    every sensor, so they find a local feature that probe rows miss."""
    picked = np.random.default_rng(2).integers(len(sources), size=_PROBES)
    units = np.empty((rows.shape[1], _PROBES))
    for probe, source in enumerate(picked):
        unit = np.zeros((len(sources), 1))
        unit[source] = 1.0
        units[:, probe] = along_axes([q.T for q in to_sources], unit)[:, 0]
    columns, total = rows.projected(units), np.zeros(len(sensors))
    for source, unit in zip(picked, np.eye(_PROBES), strict=True):
        truth = _values(kernel, sensors, sources[source][None]) * volumes[source]
        total += (columns.projected(unit[:, None]).dense() - truth)[:, 0] ** 2
    return float(total.max()) * len(sources) / _PROBES
