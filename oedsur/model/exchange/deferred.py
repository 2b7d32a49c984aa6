"""A matrix that takes its rank-one updates in batches."""

from __future__ import annotations

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array

_BATCH = 12
# A smaller matrix stays in the cache, where one update costs less than keeping it for later.
_DEFERRED_FROM = 150_000


class DeferredMatrix:
    """``stored + left.T @ right``. One update is bound by the speed of memory, and a batch of them
    is a matrix product that takes little longer. It owns `stored`, which is C-ordered."""

    def __init__(self, stored: Array) -> None:
        batch = _BATCH if stored.size >= _DEFERRED_FROM else 0
        self._stored, self._count = stored, 0
        self._left, self._right = (np.empty((batch, length)) for length in stored.shape)

    def row(self, index: int) -> Array:
        return self._with_pending(self._stored[index], self._right, self._left[:, index])

    def column(self, index: int) -> Array:
        return self._with_pending(self._stored[:, index], self._left, self._right[:, index])

    def transposed_times(self, vector: Array) -> Array:
        """``vector @ matrix``."""
        product = linalg.dot(self._stored.T, vector)
        if count := self._count:
            product += linalg.dot(self._right[:count].T, linalg.dot(self._left[:count], vector))
        return product

    def _with_pending(self, stored: Array, vectors: Array, amounts: Array) -> Array:
        if count := self._count:
            return stored + linalg.dot(vectors[:count].T, amounts[:count])
        return stored.copy()

    def clear_row(self, index: int) -> None:
        self._stored[index] = self._left[:, index] = 0.0

    def add_outer(self, scale: float, left: Array, right: Array) -> None:
        """``matrix += scale * outer(left, right)``."""
        if not len(self._left):
            linalg.add_outer(self._stored, scale, left, right)
            return
        self._left[self._count], self._right[self._count] = scale * left, right
        self._count = (self._count + 1) % len(self._left)
        if not self._count:
            linalg.add_outers(self._stored, self._left, self._right)
