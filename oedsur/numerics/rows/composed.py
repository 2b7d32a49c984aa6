"""Rows that are made of other rows: products, transposes, stacks, scalings and updates.

Each applies its parts in turn as it is read, so nothing is multiplied out and no copy is stored.
"""

from __future__ import annotations

from functools import reduce

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import DenseRows, Interpolant, Rows, Table
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays, unit_columns

#: The entries in one block of a product: enough columns for BLAS, but little memory.
BLOCK = 1 << 23


class ProductRows(Rows):
    """A matrix defined by its products `times` and `transposed_times`, which give all the rest."""

    def take(self, which: Indices | slice) -> Array:
        wanted = np.arange(self.shape[0])[which]
        taken = np.empty((len(wanted), self.shape[1]))
        for part in blocks(len(wanted), max(self.shape), BLOCK):
            taken[part] = self.transposed_times(unit_columns(self.shape[0], wanted[part])).T
        return taken

    def dense(self) -> Array:
        count, width = self.shape
        return self.take(slice(None)) if count <= width else Transposed(self).dense().T

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        total = np.zeros(self.shape[0])
        for part in blocks(factor.shape[1], max(self.shape), BLOCK):
            total += linalg.row_squares(self.times(factor[:, part]))
        return total

    def squares(self, columns: Array | None = None) -> Array:
        count, width = self.shape
        if count <= width:
            return super().squares(columns)
        scales, total = np.ones(width) if columns is None else columns, np.zeros(count)
        for part in blocks(width, count, BLOCK):
            units = unit_columns(width, np.arange(width)[part])
            total += linalg.row_squares(self.times(units * scales[part]))
        return total


@attrs.frozen(eq=False)
class Transposed(ProductRows):
    """``innerᵀ``."""

    inner: Rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape[1], self.inner.shape[0]

    @property
    def by_solves(self) -> bool:
        return self.inner.by_solves

    def times(self, right: Array) -> Array:
        return self.inner.transposed_times(right)

    def transposed_times(self, right: Array) -> Array:
        return self.inner.times(right)


@attrs.frozen(eq=False)
class Chained(ProductRows):
    """``left @ right``."""

    left: Rows
    right: Rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[0], self.right.shape[1]

    @property
    def by_solves(self) -> bool:
        return self.left.by_solves or self.right.by_solves

    def take(self, which: Indices | slice) -> Array:
        return self.right.transposed_times(self.left.take(which).T).T

    def times(self, right: Array) -> Array:
        return self.left.times(self.right.times(right))

    def transposed_times(self, right: Array) -> Array:
        return self.right.transposed_times(self.left.transposed_times(right))


@attrs.frozen(eq=False)
class Stacked(Rows):
    """The rows of some `parts`, one after the other."""

    parts: tuple[Rows, ...]

    @property
    def _starts(self) -> Indices:
        return np.cumsum([0, *(part.shape[0] for part in self.parts)])

    @property
    def shape(self) -> tuple[int, int]:
        return int(self._starts[-1]), self.parts[0].shape[1]

    def take(self, which: Indices | slice) -> Array:
        wanted, starts = np.arange(self.shape[0])[which], self._starts
        taken, owner = np.empty((len(wanted), self.shape[1])), starts.searchsorted(wanted, "right")
        for number in np.unique(owner):
            own = owner == number
            taken[own] = self.parts[number - 1].take(wanted[own] - starts[number - 1])
        return taken

    def times(self, right: Array) -> Array:
        return np.vstack([part.times(right) for part in self.parts])

    def transposed_times(self, right: Array) -> Array:
        pieces = zip(self.parts, np.split(right, self._starts[1:-1]), strict=True)
        return reduce(np.add, (part.transposed_times(own) for part, own in pieces if len(own)))


@attrs.frozen(eq=False)
class Beside(Rows):
    """The columns of some `parts`, side by side."""

    parts: tuple[Rows, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(part.shape[1] for part in self.parts)

    def take(self, which: Indices | slice) -> Array:
        return np.hstack([part.take(which) for part in self.parts])


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Diagonal(ProductRows):
    """``diag(entries)``."""

    entries: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.entries), len(self.entries)

    def squares(self, columns: Array | None = None) -> Array:
        return np.square(self.entries if columns is None else self.entries * columns)

    def times(self, right: Array) -> Array:
        return self.entries[:, None] * right

    def transposed_times(self, right: Array) -> Array:
        return self.times(right)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class LowRankRows(Rows):
    """``left @ right``, where `left` has few columns and `right` has few rows."""

    left: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    def spanning(self) -> tuple[Array, Rows]:
        return self.left, DenseRows(self.right)

    def pass_cost(self, columns: int) -> float:
        return 2.0 * sum(self.shape) * len(self.right) * columns

    def take(self, which: Indices | slice) -> Array:
        return linalg.dot(self.left[which], self.right)

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        return self._squares(linalg.dot(self.right, factor))

    def squares(self, columns: Array | None = None) -> Array:
        return self._squares(self.right if columns is None else self.right * columns)

    def _squares(self, right: Array) -> Array:
        return linalg.row_squares(linalg.dot(self.left, linalg.stacked_factor(right.T)))

    def times(self, right: Array) -> Array:
        return linalg.dot(self.left, linalg.dot(self.right, right))

    def transposed_times(self, right: Array) -> Array:
        return linalg.dot(self.right.T, linalg.dot(self.left.T, right))


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class ScaledRows(Rows):
    """``diag(scale) @ inner @ R``, where `right` is the matrix R, or its diagonal."""

    inner: Rows
    scale: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape[0], self.right.shape[-1]

    @property
    def local(self) -> bool:
        return self.inner.local

    @property
    def by_fft(self) -> bool:
        return self.inner.by_fft

    def pass_cost(self, columns: int) -> float:
        return self.inner.pass_cost(columns)

    def _after(self, matrix: Array) -> Array:
        """``matrix @ R``."""
        return matrix * self.right if self.right.ndim == 1 else linalg.dot(matrix, self.right)

    def _before(self, matrix: Array) -> Array:
        """``R @ matrix``."""
        if self.right.ndim == 1:
            return self.right[:, None] * matrix
        return linalg.dot(self.right, matrix)

    def take(self, which: Indices | slice) -> Array:
        taken = self._after(self.inner.take(which))
        taken *= self.scale[which, None]
        return taken

    def dense(self) -> Array:
        matrix = self._after(self.inner.dense())
        matrix *= self.scale[:, None]
        return matrix

    def gram(self, weights: Array) -> Array:
        if self.right.ndim == 2 and self.local:
            return super().gram(weights)
        return self._after(self._after(self.inner.gram(weights * self.scale**2)).T)

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        upper = upper and self.right.ndim == 1
        return self.inner.quadratic(self._before(factor), upper=upper) * self.scale**2

    def squares(self, columns: Array | None = None) -> Array:
        right = self.right if columns is None else self.right * columns
        found = self.inner.squares(right) if right.ndim == 1 else self.inner.quadratic(right)
        return found * self.scale**2

    def times(self, right: Array) -> Array:
        return self.inner.times(self._before(right)) * self.scale[:, None]

    def transposed_times(self, right: Array) -> Array:
        return self._after(self.inner.transposed_times(right * self.scale[:, None]).T).T

    def gram_with(self, weights: Array, reduced: Rows) -> Array:
        if not isinstance(reduced, ScaledRows):
            return super().gram_with(weights, reduced)
        return self._after(self.inner.gram_with(weights * self.scale**2, reduced.inner).T).T

    def projected(self, right: Array) -> Rows:
        inner = self.inner.projected(self._before(right))
        return ScaledRows(inner, self.scale, np.ones(right.shape[1]))

    def interpolated(self, accuracy: float, *, rotate: bool) -> Interpolant | None:
        uniform = self.right.ndim == 1 and np.ptp(self.right) == 0
        found = self.inner.interpolated(accuracy, rotate=rotate and uniform)
        if found is None:
            return None
        if self.right.ndim == 1:
            right = np.full(found.rows.shape[1], self.right[0]) if uniform else self.right
            stretch = float(np.abs(right).max()) ** 2
        else:
            right, stretch = self.right, linalg.eigenvalues(linalg.gram(self.right))[0]
        rows = ScaledRows(found.rows, self.scale, right)
        return Interpolant(rows, found.error * self.scale**2 * stretch, found.axes)

    def tabulated(self) -> Table | None:
        table = self.inner.tabulated()
        if table is None or self.right.ndim == 2 or np.ptp(self.right):
            return None
        return attrs.evolve(table, scale=table.scale * self.scale * self.right[0])

    def condensed(self) -> Rows:
        inner = self.inner.condensed()
        typical = np.full(inner.shape[0], np.sqrt(np.mean(self.scale**2)))
        return self if inner is self.inner else ScaledRows(inner, typical, self.right)

    def coarsened(self) -> tuple[Rows, Indices] | None:
        found = self.inner.coarsened()
        if found is None:
            return None
        coarse, owner = found
        scale = np.sqrt(np.bincount(owner, self.scale**2) / np.bincount(owner))
        return ScaledRows(coarse, scale, self.right), owner


def mixed(mixers: Array, values: Array) -> Array:
    """Multiply each site's rows of `values` by its matrix in `mixers`, or by one shared matrix."""
    sites = len(values) // mixers.shape[-1]
    stack = values.reshape(sites, mixers.shape[-1], *values.shape[1:] or (1,))
    return np.asarray(mixers @ stack).reshape(values.shape)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class MixedRows(Rows):
    """``block_diag(mixers) @ inner``, with one block per site to decorrelate its errors."""

    inner: Rows
    mixers: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    def take(self, which: Indices | slice) -> Array:
        each = self.mixers.shape[-1]
        site, turn = np.divmod(np.arange(self.shape[0])[which], each)
        sites, place = np.unique(site, return_inverse=True)
        whole = self.inner.take((sites[:, None] * each + np.arange(each)).ravel())
        return np.asarray(mixed(self.mixers[sites], whole)[place * each + turn])

    def times(self, right: Array) -> Array:
        return mixed(self.mixers, self.inner.times(right))

    def transposed_times(self, right: Array) -> Array:
        return self.inner.transposed_times(mixed(self.mixers.swapaxes(1, 2), right))


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class RepeatedRows(Rows):
    """A matrix with repeated rows: row i is row ``source[i]`` of `inner`."""

    inner: Rows
    source: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.source), self.inner.shape[1]

    @property
    def local(self) -> bool:
        return self.inner.local

    @property
    def by_fft(self) -> bool:
        return self.inner.by_fft

    def pass_cost(self, columns: int) -> float:
        return self.inner.pass_cost(columns)

    def _summed(self, each: Array) -> Array:
        total = np.zeros((self.inner.shape[0], *each.shape[1:]))
        np.add.at(total, self.source, each)
        return total

    def take(self, which: Indices | slice) -> Array:
        distinct, places = np.unique(self.source[which], return_inverse=True)
        return self.inner.take(distinct)[places]

    def gram(self, weights: Array) -> Array:
        return self.inner.gram(self._summed(weights))

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        return self.inner.quadratic(factor, upper=upper)[self.source]

    def squares(self, columns: Array | None = None) -> Array:
        return self.inner.squares(columns)[self.source]

    def times(self, right: Array) -> Array:
        return self.inner.times(right)[self.source]

    def transposed_times(self, right: Array) -> Array:
        return self.inner.transposed_times(self._summed(right))


@attrs.frozen(eq=False)
class UpdatedRows(ProductRows):
    """``inner + change``, for a low-rank `change`. If that is wider, `inner` is padded with 0."""

    inner: Rows
    change: LowRankRows

    @property
    def shape(self) -> tuple[int, int]:
        return self.change.shape

    @property
    def by_fft(self) -> bool:
        return self.inner.by_fft

    def pass_cost(self, columns: int) -> float:
        return self.inner.pass_cost(columns) + self.change.pass_cost(columns)

    @property
    def _own(self) -> slice:
        return slice(self.inner.shape[1])

    def take(self, which: Indices | slice) -> Array:
        taken = self.change.take(which)
        taken[:, self._own] += self.inner.take(which)
        return taken

    def squares(self, columns: Array | None = None) -> Array:
        scales, change = np.ones(self.shape[1]) if columns is None else columns, self.change
        both = self.inner.times((change.right * scales**2)[:, self._own].T)
        found = self.inner.squares(scales[self._own]) + change.squares(scales)
        return np.asarray(found + 2 * np.einsum("ij,ij->i", both, change.left)).clip(0)

    def times(self, right: Array) -> Array:
        return self.inner.times(right[self._own]) + self.change.times(right)

    def transposed_times(self, right: Array) -> Array:
        found = self.change.transposed_times(right)
        found[self._own] += self.inner.transposed_times(right)
        return found
