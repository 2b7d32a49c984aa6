"""A matrix whose rows are interpolated, as polynomials of the sensor's position on a grid.

Only `core` is stored: the rows at a few Chebyshev nodes along each axis. With P_k the matrix that
interpolates from the nodes of axis k to its cells, ``B = (P_d ⊗ ... ⊗ P_1) core``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import DenseRows, Rows, SingleRows
from oedsur.numerics.rows.composed import ScaledRows
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays


def _nodes(count: int) -> Array:
    """Chebyshev points of the first kind in (-1, 1)."""
    return np.asarray(chebyshev.chebpts1(count), dtype=np.float64)


def _interpolator(count: int, places: Array) -> Array:
    """The matrix that takes values at `count` Chebyshev points to values at `places`."""
    weights = np.full(count, 2.0 / count)
    weights[0] /= 2
    at_nodes = chebyshev.chebvander(_nodes(count), count - 1) * weights
    return linalg.dot(chebyshev.chebvander(places, count - 1), at_nodes.T)


def along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each axis of a grid. `values` has one row per grid point, first
    axis fastest, and any number of columns."""
    columns = values.shape[1]
    for matrix in reversed(matrices):
        # Each step consumes the slowest axis and appends its image as the fastest.
        values = linalg.dot(values.reshape(matrix.shape[1], -1).T, matrix.T)
    return values.reshape(columns, -1).T


def kronecker_rows(matrices: Sequence[Array], values: Array, wanted: Indices) -> Array:
    """Some rows of ``along_axes(matrices, values)``. The slowest axis's matrix is applied once for
    each layer of the grid that has a wanted row, and the other matrices within that layer."""
    *faster, slowest = matrices
    if not faster:
        return linalg.dot(slowest[wanted], values)
    layer_of, within = np.divmod(wanted, math.prod(map(len, faster)))
    order = np.argsort(layer_of, kind="stable")
    layers, starts = np.unique(layer_of[order], return_index=True)
    members, by_node = np.split(order, starts[1:]), values.reshape(slowest.shape[1], -1)
    taken = np.empty((len(wanted), values.shape[1]))
    for part in blocks(len(layers), by_node.shape[1]):
        slabs = linalg.dot(slowest[layers[part]], by_node)
        for rows, slab in zip(members[part], slabs, strict=True):
            taken[rows] = kronecker_rows(faster, slab.reshape(-1, values.shape[1]), within[rows])
    return taken


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Axis:
    """One axis of the grid: its cells' `places` in [-1, 1], and `count` Chebyshev nodes. An axis
    with no fewer nodes than cells is not interpolated: its cells are its nodes."""

    places: Array
    count: int

    @property
    def exact(self) -> bool:
        return self.count >= len(self.places)

    @property
    def size(self) -> int:
        return min(self.count, len(self.places))

    def nodes(self) -> Array:
        return self.places if self.exact else _nodes(self.count)

    def to_cells(self) -> Array:
        return np.eye(self.size) if self.exact else _interpolator(self.count, self.places)

    def weights(self) -> Array:
        """How many cells each node stands for: Fejér's rule, whose weights are positive."""
        if self.exact:
            return np.ones(self.size)
        moments = np.zeros(self.count)
        moments[::2] = 2 / (1 - np.arange(0, self.count, 2) ** 2)
        moments[0] = 1.0
        shares = linalg.dot(chebyshev.chebvander(self.nodes(), self.count - 1), moments)
        return shares * len(self.places) / self.count

    def for_products(self, *, rough: bool = False) -> tuple[Array, Array]:
        """Interpolation matrices from the nodes to a finer set of nodes, and from there to cells.

        The finer set has 2·count - 1 nodes, which represent a product of two of the polynomials
        exactly. A product of smooth functions is smooth too, so `rough` uses only 1.2·count nodes.
        """
        double = math.ceil(1.2 * self.count) if rough else 2 * self.count - 1
        if double >= len(self.places):
            return self.to_cells(), np.eye(len(self.places))
        return _interpolator(self.count, _nodes(double)), _interpolator(double, self.places)


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class TensorRows(Rows):
    """``B = (P_d ⊗ ... ⊗ P_1) core``, restricted to `cells` if the grid is a region.

    With `rough`, `gram` and `quadratic` keep only about six digits, for a warm start.
    """

    axes: tuple[Axis, ...]
    core: Array
    cells: Indices | None = None
    rough: bool = False

    @cached_property
    def _grid(self) -> tuple[int, ...]:
        return tuple(len(axis.places) for axis in self.axes)

    @cached_property
    def _to_cells(self) -> list[Array]:
        return [axis.to_cells() for axis in self.axes]

    @cached_property
    def _products(self) -> tuple[DenseRows, list[Array]]:
        up, down = zip(*(axis.for_products(rough=self.rough) for axis in self.axes), strict=True)
        at_nodes = np.ascontiguousarray(along_axes(up, self.core))
        return SingleRows.of(at_nodes) if self.rough else DenseRows(at_nodes), list(down)

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self._grid) if self.cells is None else len(self.cells), self.core.shape[1]

    def pass_cost(self, columns: int) -> float:
        doubled = math.prod(min(2 * axis.count, len(axis.places)) for axis in self.axes)
        return 2.0 * doubled * self.shape[1] * columns + 500.0 * self.shape[0]

    def _kept(self, values: Array) -> Array:
        return values if self.cells is None else values[self.cells]

    def _spread(self, values: Array) -> Array:
        if self.cells is None:
            return values
        whole = np.zeros((math.prod(self._grid), values.shape[1]))
        whole[self.cells] = values
        return whole

    def take(self, which: Indices | slice) -> Array:
        wanted = np.arange(*which.indices(self.shape[0])) if isinstance(which, slice) else which
        cells = wanted if self.cells is None else self.cells[wanted]
        return kronecker_rows(self._to_cells, self.core, cells)

    def dense(self) -> Array:
        return np.ascontiguousarray(self._kept(along_axes(self._to_cells, self.core)))

    def gram(self, weights: Array) -> Array:
        doubled, moved = self._products[0], self._to_doubled(weights)
        return doubled.gram(moved.clip(0)) - doubled.gram((-moved).clip(0))

    def gram_with(self, weights: Array, reduced: Rows) -> Array:
        assert isinstance(reduced, TensorRows)
        weighted = reduced._products[0].matrix * reduced._to_doubled(weights)[:, None]
        back = [axis.for_products()[0].T for axis in self.axes]
        return linalg.dot(self.core.T, along_axes(back, weighted))

    def _to_doubled(self, weights: Array) -> Array:
        down = [matrix.T for matrix in self._products[1]]
        return along_axes(down, self._spread(weights[:, None]))[:, 0]

    def _from_doubled(self, values: Array) -> Array:
        return np.maximum(self._kept(along_axes(self._products[1], values[:, None]))[:, 0], 0.0)

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        return self._from_doubled(self._products[0].quadratic(factor, upper=upper))

    def squares(self, columns: Array | None = None) -> Array:
        up, down = zip(*(axis.for_products() for axis in self.axes), strict=True)
        total = np.zeros(math.prod(len(matrix) for matrix in up))
        for part in blocks(self.shape[1], len(total)):
            piece = self.core[:, part] * (1.0 if columns is None else columns[part])
            total += linalg.row_squares(along_axes(up, piece))
        return np.maximum(self._kept(along_axes(down, total[:, None]))[:, 0], 0.0)

    def projected(self, right: Array) -> Rows:
        return attrs.evolve(self, core=linalg.dot(self.core, right))

    def condensed(self) -> Rows:
        # Weighted like this, the rows at the nodes give BᵀB by quadrature.
        weights = functools.reduce(np.kron, [axis.weights() for axis in reversed(self.axes)])
        return ScaledRows(DenseRows(self.core), np.sqrt(weights), np.ones(self.shape[1]))

    def coarsened(self) -> tuple[Rows, Indices] | None:
        # A smaller grid is quick enough as it is.
        if self.shape[0] < 48_000:
            return None
        step = 3 if len(self.axes) < 3 else 2
        axes, owner, stride = [], np.zeros(1, dtype=np.intp), 1
        for axis in self.axes:
            group = np.arange(len(axis.places))
            if len(group) > step * axis.count:
                group = group // step
            axes.append(Axis(np.bincount(group, axis.places) / np.bincount(group), axis.count))
            owner = np.add.outer(group * stride, owner).ravel()
            stride *= len(axes[-1].places)
        if 2 * stride > len(owner):
            return None
        if self.cells is None:
            return TensorRows(tuple(axes), self.core, rough=True), owner
        cells, owner = np.unique(owner[self.cells], return_inverse=True)
        return TensorRows(tuple(axes), self.core, cells, rough=True), owner
