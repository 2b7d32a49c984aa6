"""Cholesky solves with a sparse positive definite matrix that can be reordered into a band.

After the reordering, the matrix is block tridiagonal, and its Cholesky factor L is block
bidiagonal. A solve with hundreds of right-hand sides then needs only dense block operations.
scipy's `cho_solve_banded` takes them one at a time, and is half as fast; `splu` is slower.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def narrow_order(matrix: csr_array) -> Indices:
    """An order of a symmetric matrix's rows that brings its entries close to the diagonal."""
    from scipy.sparse import csgraph, csr_matrix

    return np.asarray(csgraph.reverse_cuthill_mckee(csr_matrix(matrix), True), dtype=np.intp)


class BandedFactor:
    """The Cholesky factor L of ``matrix + diag(diagonal)``, with rows and columns put in `order`.

    `precision` is the floating-point type. The sparse matrix must have no duplicate entries.
    """

    def __init__(self, matrix: csr_array, diagonal: Array, order: Indices, precision: type) -> None:
        size, place = len(order), np.argsort(order)
        rows, columns = np.repeat(place, np.diff(matrix.indptr)), place[matrix.indices]
        # Narrow or very few blocks would cost more in calls than they save in operations.
        width = max(64, int((rows - columns).max(initial=0)))
        width = size if 3 * width > size else width
        # Each row holds its entries in the blocks before, on and after the diagonal.
        band: Array = np.zeros((size, 3 * width), precision)
        band[rows, columns + width - rows // width * width] = matrix.data
        band[place, width + place % width] += diagonal
        self._order, self._trsm = order, blas.get_blas_funcs("trsm", dtype=precision)
        self._blocks: list[tuple[slice, Array | None, Array]] = []
        for start in range(0, size, width):
            part, link = slice(start, start + width), None
            block = band[part, width : width + min(width, size - start)].copy()
            if start:
                link = _flushed(self._solved(self._blocks[-1][2], band[part, :width].T).T)
                block -= linalg.gram(link.T)
            if (lower := linalg.cholesky(block, overwrite=True)) is None:
                raise np.linalg.LinAlgError("a banded matrix is not positive definite")
            self._blocks.append((part, link, _flushed(lower)))

    def _solved(self, lower: Array, right: Array, *, transposed: bool = False) -> Array:
        return np.asarray(self._trsm(1.0, lower.T, right.T, side=1, trans_a=transposed).T)

    def forward(self, right: Array) -> Array:
        """Reorder the rows of `right`, and multiply by ``L⁻¹``."""
        found = solved = right[self._order]
        for part, link, lower in self._blocks:
            if link is not None:
                found[part] -= linalg.dot(link, solved)
            found[part] = solved = self._solved(lower, found[part])
        return found

    def backward(self, right: Array) -> Array:
        """``L⁻ᵀ right``, with its rows put back in their original order."""
        found = np.empty_like(right)
        carried: Array | float = 0.0
        for part, link, lower in reversed(self._blocks):
            solved = self._solved(lower, right[part] - carried, transposed=True)
            found[self._order[part]] = solved
            carried = 0.0 if link is None else linalg.dot(link.T, solved)
        return found


def _flushed(matrix: Array) -> Array:
    """Zero the negligible entries in place, since their products would be subnormal and slow."""
    sizes = np.abs(matrix)
    matrix[sizes < np.finfo(matrix.dtype).eps ** 1.5 * sizes.max(initial=0.0)] = 0.0
    return matrix
