"""Rows whose products run in single precision: twice as fast, and good enough for a warm start."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import DenseRows
from oedsur.support.arrays import Array, blocks


@attrs.frozen(eq=False)
class SingleRows(DenseRows):
    """A `matrix` of float32. No bound may rest on its products."""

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
