"""`Rows`, the interface through which solvers use a matrix, and its form for a plain array."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays


@attrs.frozen(eq=False)
class Interpolant:
    """An interpolated approximation of a matrix, possibly in a rotated basis of the unknowns.

    Attributes:
        rows: The approximation.
        error: An estimate of each row's squared error.
        axes: If the unknowns lie on a grid and were rotated: the polynomial basis for each axis.
    """

    rows: Rows
    error: Array
    axes: Sequence[Array] = ()


@attrs.frozen(eq=False)
class Table:
    """Rows with few distinct entries: ``B[i, j] = scale[i] · values[rows[i] + columns[j]]``."""

    values: Array
    rows: Indices
    columns: Indices
    scale: Array


class Rows(ABC):
    """A matrix B with one row b_i per reading, and one column per unknown.

    A subclass must define `shape` and `take`. By default, the products stream over blocks of rows.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of rows and of unknowns."""

    @abstractmethod
    def take(self, which: Indices | slice) -> Array:
        """Some rows, as floats. The caller must not change them."""

    @property
    def local(self) -> bool:
        """False if the rows live on other machines, so that only a few may be taken."""
        return True

    @property
    def by_fft(self) -> bool:
        """Whether products are done by FFT, and so cost far less than forming the rows."""
        return False

    @property
    def by_solves(self) -> bool:
        """Whether each product runs the user's operator, and is too expensive to repeat."""
        return False

    def spanning(self) -> tuple[Array | None, Rows]:
        """``(C, R)`` with ``B = C R``, where R has few rows. C is None if R is B itself."""
        return None, self

    def pass_cost(self, columns: int) -> float:
        """Roughly the operations in a product of all rows with this many columns."""
        return 2.0 * self.shape[0] * self.shape[1] * columns

    def _blocks(self) -> Iterator[slice]:
        return blocks(*self.shape)

    def dense(self) -> Array:
        """All the rows."""
        matrix = np.empty(self.shape)
        for part in self._blocks():
            matrix[part] = self.take(part)
        return matrix

    def gram(self, weights: Array) -> Array:
        """``Bᵀ W B`` for weights that are not negative."""
        used, width = np.flatnonzero(weights), self.shape[1]
        total: Array | None = None
        for part in blocks(len(used), width, max(1 << 21, width**2)):
            rows = self.take(part if len(used) == len(weights) else used[part])
            gram = linalg.gram(rows * np.sqrt(weights[used[part], None]))
            total = gram if total is None else np.add(total, gram, out=total)
        return np.zeros((width, width)) if total is None else total

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        """``|b_i C|²`` for every row. `upper` promises that the factor C is upper triangular."""
        times = linalg.times_upper if upper else linalg.dot
        parts = blocks(self.shape[0], max(factor.shape))
        return np.concatenate([linalg.row_squares(times(self.take(p), factor)) for p in parts])

    def squares(self, columns: Array | None = None) -> Array:
        """``|b_i|²`` for every row, after scaling each column if `columns` is given."""
        scaled = (self.take(p) if columns is None else self.take(p) * columns
                  for p in self._blocks())  # fmt: skip
        return np.concatenate([linalg.row_squares(block) for block in scaled])

    def times(self, right: Array) -> Array:
        """``B @ right``."""
        product = np.empty((self.shape[0], right.shape[1]))
        for part in self._blocks():
            product[part] = linalg.dot(self.take(part), right)
        return product

    def transposed_times(self, right: Array) -> Array:
        """``Bᵀ @ right``."""
        total = np.zeros((self.shape[1], right.shape[1]))
        for part in self._blocks():
            total += linalg.dot(self.take(part).T, right[part])
        return total

    def gram_with(self, weights: Array, reduced: Rows) -> Array:
        """``Bᵀ W C``, where C is `reduced`, a result of this matrix's `projected`."""
        image, product = reduced.dense(), np.empty((self.shape[1], reduced.shape[1]))
        for part in blocks(image.shape[1], len(image), 1 << 24):
            product[:, part] = self.transposed_times(weights[:, None] * image[:, part])
        return product

    def projected(self, right: Array) -> Rows:
        """``B @ right``, as rows."""
        return DenseRows(self.times(right))

    def interpolated(self, accuracy: float, *, rotate: bool) -> Interpolant | None:
        """A cheap approximation with this relative error, or None if the rows are not smooth
        enough. `rotate` allows it to use another orthonormal basis of the unknowns."""
        return None

    def tabulated(self) -> Table | None:
        """The matrix as a `Table`, or None. A stationary kernel between two grids may have one."""
        return None

    def condensed(self) -> Rows:
        """A matrix with about the same ``BᵀB``, and fewer rows if those are cheap to find."""
        return self

    def coarsened(self) -> tuple[Rows, Indices] | None:
        """The rows on a coarser grid, and each row's index there; None if that saves little."""
        return None


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class DenseRows(Rows):
    """An array of any real type. Blocks become floats as they are read, so it is never copied."""

    matrix: NDArray[Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def take(self, which: Indices | slice) -> Array:
        return np.asarray(self.matrix[which], dtype=np.float64)

    def dense(self) -> Array:
        return self.take(slice(None))

    def _in_place(self) -> bool:
        return self.matrix.dtype == np.float64 and bool(self.matrix.flags.forc)

    def times(self, right: Array) -> Array:
        return linalg.dot(self.matrix, right) if self._in_place() else super().times(right)

    def transposed_times(self, right: Array) -> Array:
        if self._in_place():
            return linalg.dot(self.matrix.T, right)
        return super().transposed_times(right)


@attrs.frozen(eq=False)
class SingleRows(DenseRows):
    """A float32 `matrix`, whose products are twice as fast. It is accurate enough for a warm start,
    but must not be used for a bound."""

    @classmethod
    def of(cls, matrix: Array) -> DenseRows:
        """These rows in single precision, unless their squares would leave its range."""
        if not 1e-12 < np.abs(matrix).max() < 1e12:
            return DenseRows(matrix)
        return cls(np.ascontiguousarray(matrix, dtype=np.float32))

    def gram(self, weights: Array) -> Array:
        used, unit = np.flatnonzero(weights), weights.max() or 1.0
        roots, total = np.sqrt(weights / unit).astype(np.float32), np.zeros((self.shape[1],) * 2)
        for part in blocks(len(used), self.shape[1], 1 << 20):
            total += linalg.gram(self.matrix[used[part]] * roots[used[part], None])
        return np.asarray(total * unit)

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        unit, times = np.abs(factor).max() or 1.0, linalg.times_upper if upper else linalg.dot
        right = (factor / unit).astype(np.float32)
        parts = blocks(self.shape[0], max(factor.shape), 1 << 20)
        squares = [linalg.row_squares(times(self.matrix[part], right)) for part in parts]
        return np.asarray(np.concatenate(squares, dtype=np.float64) * unit**2)
