"""Rows behind a linear operator, scipy's or PyLops's."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.numerics.rows.composed import ProductRows
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import InputError, OedsurError

_DOT_TEST_TOLERANCE = 1e-6


@attrs.define(eq=False)
class OperatorRows(ProductRows):
    """An object with ``shape``, ``matmat`` and ``rmatmat``. It must pass a dot test.

    Attributes:
        name: What it is called in messages.
        solves: How many vectors it or its adjoint has been applied to.
        accuracy: Its relative error in the dot test.
    """

    operator: Any
    name: str = "The operator"
    solves: int = attrs.field(default=0, init=False)
    accuracy: float = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        rng = np.random.default_rng(0)
        left, right = (rng.standard_normal((size, 2)) for size in self.shape)
        try:
            forward, backward = self.times(right), self._first_adjoint(left)
        except ValueError as error:
            if isinstance(error, OedsurError):
                raise
            raise InputError(
                f"{self.name} failed on a first product ({error}). For the shape {self.shape}, "
                f"matvec must give {self.shape[0]} numbers, and rmatvec {self.shape[1]}."
            ) from error
        # Against random vectors, each product's typical size is the norm of the other factor.
        scale = np.linalg.norm(forward) + np.linalg.norm(backward)
        loose = 100 if getattr(self.operator, "dtype", None) == np.float32 else 1
        self.accuracy = float(np.abs(left.T @ forward - backward.T @ right).max() / (scale or 1))
        if self.accuracy > loose * _DOT_TEST_TOLERANCE:
            raise InputError(
                f"{self.name} fails the dot test: <y, Fx> and <Fᵀy, x> differ by "
                f"{self.accuracy:.2g} of their size. Its rmatvec must be the adjoint of matvec, "
                "and any iterative solver must converge to a millionth."
            )

    def _first_adjoint(self, left: Array) -> Array:
        try:
            return self.transposed_times(left)
        except (NotImplementedError, TypeError, AttributeError):
            raise InputError(f"{self.name} has no adjoint. Define its rmatvec.") from None

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.operator.shape[0]), int(self.operator.shape[1])

    @property
    def by_solves(self) -> bool:
        return True

    def times(self, right: Array) -> Array:
        return self._applied("matmat", right, self.shape[0], self.name)

    def transposed_times(self, right: Array) -> Array:
        return self._applied("rmatmat", right, self.shape[1], f"{self.name}'s adjoint")

    def _applied(self, method: str, right: Array, length: int, who: str) -> Array:
        if not right.size:
            return np.zeros((length, 0))
        self.solves += right.shape[1]
        # A simulator may step its argument in place, and write each result into the same array.
        found = getattr(self.operator, method)(np.array(right))
        if not hasattr(self, "accuracy") and np.ndim(found) == 2 and len(found) != length:
            # Not every version of scipy notices this in a first product.
            raise ValueError(f"it gave {len(found)} numbers")
        return np.array(returned(found, (length, right.shape[1]), who))
