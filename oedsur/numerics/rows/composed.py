"""Products and transposes of rows. None of them is multiplied out."""

from __future__ import annotations

from functools import reduce

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays, unit_columns

#: Products take so many numbers at a time: enough columns for BLAS, and little memory.
BLOCK = 1 << 23


class ProductRows(Rows):
    """Rows that are known by `times` and `transposed_times`. All else follows from those."""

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


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Diagonal(ProductRows):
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
    """``left @ right``, for arrays with few columns and few rows."""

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
