"""Rows of which some stand several times, with no copy stored."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics.rows.base import Rows
from oedsur.support.arrays import Array, Indices, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class RepeatedRows(Rows):
    """Row i is the row ``source[i]`` of `inner`."""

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
