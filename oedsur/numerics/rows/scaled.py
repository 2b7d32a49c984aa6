"""Rows that are scaled and transformed as they are read, so that no copy is stored."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import Interpolant, Rows
from oedsur.support.arrays import Array, Indices, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class ScaledRows(Rows):
    """``diag(scale) F R``, where R is a matrix, or a vector for a diagonal one."""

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
