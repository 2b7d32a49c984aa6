"""Rows behind a linear operator, scipy's or PyLops's."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.arrays import Array, Indices, blocks, returned
from oedsur.errors import InputError
from oedsur.linalg import row_squares
from oedsur.rows.base import Rows

_DOT_TEST_TOLERANCE = 1e-6


@attrs.frozen(eq=False)
class OperatorRows(Rows):
    """An object with ``shape``, ``matmat`` and ``rmatmat``. It must pass a dot test."""

    operator: Any

    def __attrs_post_init__(self) -> None:
        rng = np.random.default_rng(0)
        left, right = (rng.standard_normal((size, 2)) for size in self.shape)
        forward = self.times(right)
        try:
            backward = self.transposed_times(left)
        except (NotImplementedError, TypeError, AttributeError):
            raise InputError("The operator has no adjoint. Define its rmatvec.") from None
        # Against random vectors, each product's typical size is the norm of the other factor.
        scale = np.linalg.norm(forward) + np.linalg.norm(backward)
        loose = 100 if getattr(self.operator, "dtype", None) == np.float32 else 1
        mismatch = np.abs(left.T @ forward - backward.T @ right).max()
        if mismatch > loose * _DOT_TEST_TOLERANCE * scale:
            raise InputError(
                f"The operator fails the dot test: <y, Fx> and <Fᵀy, x> differ by "
                f"{mismatch / scale:.2g} of their size. Its rmatvec must be the adjoint of matvec."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.operator.shape[0]), int(self.operator.shape[1])

    def take(self, which: Indices | slice) -> Array:
        wanted = np.arange(self.shape[0])[which]
        taken = np.empty((len(wanted), self.shape[1]))
        for part in blocks(len(wanted), max(self.shape)):
            taken[part] = self.transposed_times(_unit_columns(self.shape[0], wanted[part])).T
        return taken

    def dense(self) -> Array:
        count, width = self.shape
        if count <= width:
            return self.take(slice(None))
        columns = np.arange(width)
        return np.hstack(
            [self.times(_unit_columns(width, columns[part])) for part in blocks(width, count)]
        )

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        total = np.zeros(self.shape[0])
        for part in blocks(factor.shape[1], self.shape[0]):
            total += row_squares(self.times(factor[:, part]))
        return total

    def squares(self, columns: Array | None = None) -> Array:
        count, width = self.shape
        if count <= width:
            return super().squares(columns)
        scales, total = np.ones(width) if columns is None else columns, np.zeros(count)
        for part in blocks(width, count):
            total += row_squares(
                self.times(_unit_columns(width, np.arange(width)[part]) * scales[part])
            )
        return total

    def times(self, right: Array) -> Array:
        shape = (self.shape[0], right.shape[1])
        return returned(self.operator.matmat(right), shape, "The operator")

    def transposed_times(self, right: Array) -> Array:
        shape = (self.shape[1], right.shape[1])
        return returned(self.operator.rmatmat(right), shape, "The operator's adjoint")


def _unit_columns(size: int, positions: Indices) -> Array:
    columns = np.zeros((size, len(positions)))
    columns[positions, np.arange(len(positions))] = 1.0
    return columns
