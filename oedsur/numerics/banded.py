"""Solves with a sparse positive matrix whose entries join near neighbours.

The patch bound solves for hundreds of right sides at once. scipy's `cho_solve_banded` takes them
one by one, and is half as fast as these dense products of blocks; `splu` is slower still.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NARROWEST = 64


def narrow_order(matrix: csr_array) -> Indices:
    """An order of a symmetric matrix's rows that brings its entries close to the diagonal."""
    from scipy.sparse import csgraph, csr_matrix

    return np.asarray(csgraph.reverse_cuthill_mckee(csr_matrix(matrix), True), dtype=np.intp)


class BandedFactor:
    """Cholesky by blocks as wide as the band, so that many right sides take only dense products.
    The work is in the given `precision`."""

    def __init__(self, matrix: csr_array, order: Indices, precision: type) -> None:
        ordered = matrix.astype(precision)[order][:, order]
        entries = ordered.tocoo()
        width = max(_NARROWEST, int(np.abs(entries.row - entries.col).max()))
        self._order = order
        self._parts = [slice(start, start + width) for start in range(0, len(order), width)]
        self._inverses: list[Array] = []
        self._links: list[Array] = []
        inverse: Array = np.zeros((0, 0))
        for before, part in zip([slice(0, 0), *self._parts], self._parts, strict=False):
            rows = ordered[part, before.start : part.stop].toarray()
            link = _flushed(linalg.dot(rows[:, : len(inverse)], inverse.T))
            block = (rows[:, len(inverse) :] - linalg.gram(link.T)).astype(precision, copy=False)
            lower = linalg.cholesky(block, overwrite=True)
            if lower is None:
                raise np.linalg.LinAlgError("a banded matrix is not positive definite")
            self._inverses.append(inverse := _flushed(linalg.invert_lower(lower)))
            self._links.append(link)

    def solve(self, right: Array) -> Array:
        """The inverse times a matrix."""
        blocks = list(zip(self._parts, self._inverses, self._links, strict=True))
        found = right[self._order]
        solved = found[:0]
        for part, inverse, link in blocks:
            found[part] = solved = linalg.dot(inverse, found[part] - _times(link, solved))
        carried: Array | float = 0.0
        for part, inverse, link in reversed(blocks):
            found[part] = solved = linalg.dot(inverse.T, found[part] - carried)
            carried = linalg.dot(link.T, solved)
        unordered = np.empty_like(found)
        unordered[self._order] = found
        return unordered


def _flushed(matrix: Array) -> Array:
    """Without its negligible entries, whose products would be subnormal and slow."""
    sizes = np.abs(matrix)
    matrix[sizes < np.finfo(matrix.dtype).eps ** 1.5 * sizes.max(initial=0.0)] = 0.0
    return matrix


def _times(link: Array, solved: Array) -> Array | float:
    return linalg.dot(link, solved) if link.size else 0.0
