"""Check the user's matrix and wrap it as `Rows`.

`as_rows` accepts an array, a sparse matrix, a linear operator or a Dask array.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.numerics import passes
from oedsur.numerics.effort import NORMAL
from oedsur.numerics.linalg import row_squares
from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.composed import ProductRows
from oedsur.support import memory
from oedsur.support.arrays import (
    Array,
    Indices,
    as_real,
    blocks,
    check_finite,
    check_real,
    returned,
)
from oedsur.support.errors import InputError, OedsurError
from oedsur.support.no_data import check_matrix


def as_rows(matrix: Any, name: str = "The matrix") -> tuple[Rows, int]:
    """Checked rows from an array, a sparse matrix, an operator or a Dask array, and the number of
    rows that each candidate owns."""
    if not (lazy := is_sparse_or_operator(matrix) or hasattr(matrix, "to_delayed")):
        if callable(matrix):
            raise InputError(f"{name} is a function. Wrap it and its adjoint in a LinearOperator.")
        matrix = as_real(matrix, name)
    check_real(getattr(matrix, "dtype", None), name)
    shape = tuple(matrix.shape)
    if len(shape) not in (2, 3) or not all(size > 0 for size in shape):
        raise InputError(
            f"{name} has shape {shape}. It needs one row per candidate and one column per "
            "unknown, or the shape (candidates, measurements at each, unknowns)."
        )
    memory.require(8.0 * shape[0] + 4.0 * shape[-1], max(shape), "rows or columns")
    if not lazy:
        check_finite(matrix, name)
        if matrix.dtype.kind != "b" and matrix.size <= NORMAL.copied_entries:
            check_matrix(matrix, lambda at: f"{name}, row {at // (matrix.size // shape[0])}")
    per_site = 1
    if len(shape) == 3:
        matrix, per_site = matrix.reshape(-1, shape[2]), shape[1]
    if hasattr(matrix, "tocsr"):
        return SparseRows(as_csr(matrix, name)), per_site
    if hasattr(matrix, "rmatmat"):
        return OperatorRows(matrix, name.replace("The matrix", "The operator")), per_site
    if lazy:
        return DaskRows.checked(matrix), per_site
    copied = matrix.size <= NORMAL.copied_entries
    return DenseRows(np.array(matrix, np.float64) if copied else matrix), per_site


def is_sparse_or_operator(matrix: Any) -> bool:
    """Whether a matrix is one of scipy.sparse, or a linear operator."""
    return hasattr(matrix, "tocsr") or hasattr(matrix, "rmatmat")


@attrs.frozen(eq=False)
class SparseRows(Rows):
    """Rows held in a CSR array of floats."""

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


def as_csr(matrix: Any, name: str) -> Any:
    """A copy of a sparse matrix, of finite floats."""
    from scipy.sparse import csr_array

    csr = csr_array(matrix, dtype=np.float64, copy=True)
    csr.sum_duplicates()
    bad = np.flatnonzero(~np.isfinite(csr.data))
    if bad.size:
        row = int(np.searchsorted(csr.indptr, bad[0], side="right")) - 1
        raise InputError(
            f"{name} has NaN or infinity at [{row}, {csr.indices[bad[0]]}]. Every entry must be "
            "a finite number."
        )
    return csr


def selection(chosen: Indices, width: int) -> SparseRows:
    """These rows of the identity matrix."""
    from scipy.sparse import csr_array

    ones, starts = np.ones(len(chosen)), np.arange(len(chosen) + 1)
    return SparseRows(csr_array((ones, chosen, starts), shape=(len(chosen), width)))


@attrs.define(eq=False)
class OperatorRows(ProductRows):
    """A linear operator of scipy or PyLops: an object with ``shape``, ``matmat`` and ``rmatmat``.

    The constructor checks the adjoint by the dot test, ``<y, Fx> = <Fᵀy, x>`` for random x and y.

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
        if self.accuracy > loose * 1e-6:
            raise InputError(
                f"{self.name} fails the dot test: <y, Fx> and <Fᵀy, x> differ by "
                f"{self.accuracy:.2g} of their size. Its rmatvec must be the adjoint of matvec, "
                "and any iterative solver must converge to a relative error below 1e-6."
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
        # Copy both ways: a simulator may overwrite its argument, and reuse its output array.
        found = getattr(self.operator, method)(np.array(right))
        if not hasattr(self, "accuracy") and np.ndim(found) == 2 and len(found) != length:
            # Not every version of scipy notices this in a first product.
            raise ValueError(f"it gave {len(found)} numbers")
        return np.array(returned(found, (length, right.shape[1]), who))


@attrs.frozen(eq=False)
class DaskRows(Rows):
    """A Dask array whose blocks hold whole rows. Each pass runs on the workers: the client receives
    only the rows that it asks for, small matrices, and results for each row."""

    array: Any

    @classmethod
    def checked(cls, array: Any) -> DaskRows:
        """Wrap a two-dimensional Dask array, after one pass that refuses NaN and infinity."""
        if array.numblocks[1] > 1:
            array = array.rechunk({0: "auto", 1: -1}, block_size_limit=1 << 25)
        rows = cls(array)
        for fault in rows._on_blocks(_fault, lambda span: (span.start,)):
            if fault:
                raise InputError(fault)
        return rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[0], self.array.shape[1]

    @property
    def local(self) -> bool:
        return False

    def _on_blocks(
        self, function: Callable[..., Any], arguments: Callable[[slice], tuple[Any, ...] | None]
    ) -> list[Any]:
        """Run ``function(block, *arguments(span))`` on each block for which that is not None."""
        import dask

        passes.require_workers()
        edges = np.cumsum([0, *self.array.chunks[0]]).tolist()
        delayed, tasks = self.array.to_delayed()[:, 0], []
        for block, start, stop in zip(delayed, edges, edges[1:], strict=False):
            if stop > start and (given := arguments(slice(start, stop))) is not None:
                tasks.append(dask.delayed(function)(block, *given))
        return list(dask.compute(*tasks))

    def _each(self, method: str, matrix: Array | None) -> Array:
        import dask

        shared = dask.delayed(matrix, traverse=False)
        return np.concatenate(self._on_blocks(_block_method, lambda span: (method, shared)))

    def take(self, which: Indices | slice) -> Array:
        wanted, back = np.unique(np.arange(self.shape[0])[which], return_inverse=True)

        def within(span: slice) -> tuple[Any, ...] | None:
            local = wanted[slice(*np.searchsorted(wanted, [span.start, span.stop]))] - span.start
            return ("take", local) if local.size else None

        parts = self._on_blocks(_block_method, within)
        return np.vstack([np.zeros((0, self.shape[1])), *parts])[back]

    def dense(self) -> Array:
        passes.require_workers()
        return np.asarray(self.array.compute(), dtype=np.float64)

    def gram(self, weights: Array) -> Array:
        equal = np.ptp(weights) == 0

        def within(span: slice) -> tuple[Any, ...] | None:
            if equal:
                return "gram", np.broadcast_to(weights[0], span.stop - span.start)
            return ("gram", weights[span]) if weights[span].any() else None

        return sum(self._on_blocks(_block_method, within), np.zeros((self.shape[1], self.shape[1])))

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        return self._each("quadratic", factor)

    def squares(self, columns: Array | None = None) -> Array:
        return self._each("squares", columns)

    def times(self, right: Array) -> Array:
        return self._each("times", right)

    def transposed_times(self, right: Array) -> Array:
        parts = self._on_blocks(_block_method, lambda span: ("transposed_times", right[span]))
        return sum(parts, np.zeros((self.shape[1], right.shape[1])))

    def projected(self, right: Array) -> Rows:
        return DaskRows(self.array @ right)


def _block_method(block: Any, method: str, *arguments: Any) -> Any:
    """Call a method of `DenseRows` on one block of a Dask array."""
    return getattr(DenseRows(block), method)(*arguments)


def _fault(block: Any, first_row: int) -> str:
    """The error message for a block with NaN or infinity; "" if the block is finite."""
    try:
        check_finite(block, "The matrix", first_row)
    except InputError as error:
        return str(error)
    return ""
