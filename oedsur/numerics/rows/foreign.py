"""Turn the matrices that users bring into rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.numerics.effort import NORMAL
from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.distributed import DaskRows
from oedsur.numerics.rows.operator import OperatorRows
from oedsur.numerics.rows.sparse import SparseRows
from oedsur.support import memory
from oedsur.support.arrays import as_real, check_finite, check_real
from oedsur.support.errors import InputError
from oedsur.support.no_data import check_matrix


def is_sparse_or_operator(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr") or hasattr(matrix, "rmatmat")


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
            f"{name} has shape {shape}. It needs one row a candidate and one column an unknown, "
            "or the shape (candidates, measurements at each, unknowns)."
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
    return DenseRows(
        np.array(matrix, np.float64) if matrix.size <= NORMAL.copied_entries else matrix
    ), per_site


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
