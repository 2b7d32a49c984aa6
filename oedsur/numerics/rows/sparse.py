"""Rows held in a scipy.sparse matrix."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.numerics.linalg import row_squares
from oedsur.numerics.rows.base import Rows
from oedsur.support.arrays import Array, Indices, blocks


@attrs.frozen(eq=False)
class SparseRows(Rows):
    """A CSR array of floats."""

    matrix: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def take(self, which: Indices | slice) -> Array:
        return np.asarray(self.matrix[which].toarray())

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        factor = np.ascontiguousarray(factor)
        parts = blocks(self.shape[0], factor.shape[1])
        return np.concatenate([row_squares(self.matrix[part] @ factor) for part in parts])

    def squares(self, columns: Array | None = None) -> Array:
        scales = np.ones(self.shape[1]) if columns is None else columns**2
        return np.asarray(self.matrix.power(2) @ scales)

    def times(self, right: Array) -> Array:
        return np.asarray(self.matrix @ right)

    def transposed_times(self, right: Array) -> Array:
        return np.asarray(self.matrix.T @ right)


def selection(chosen: Indices, width: int) -> SparseRows:
    """These rows of the identity matrix."""
    from scipy.sparse import csr_array

    ones, starts = np.ones(len(chosen)), np.arange(len(chosen) + 1)
    return SparseRows(csr_array((ones, chosen, starts), shape=(len(chosen), width)))
