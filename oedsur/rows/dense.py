"""Rows held in an array, in memory or mapped from a file."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur import linalg
from oedsur.arrays import Array, Indices
from oedsur.rows.base import Rows


@attrs.frozen(eq=False)
class DenseRows(Rows):
    """An array of any real type. Blocks become floats as they are read, so it is never copied."""

    matrix: NDArray[Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def take(self, rows: Indices | slice) -> Array:
        return np.asarray(self.matrix[rows], dtype=np.float64)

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
