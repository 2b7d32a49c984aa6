"""Rows that a matrix of low rank has changed, with no copy stored."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics.rows.base import Rows
from oedsur.numerics.rows.composed import LowRankRows, ProductRows
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class UpdatedRows(ProductRows):
    """``inner + change``. The change may have further columns, in which `inner` counts as 0."""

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
