"""The leading eigenvalues of a covariance that is too large to take them all in a moment."""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np
from scipy.linalg import blas

from oedsur.numerics import linalg
from oedsur.support.arrays import Array

_LARGE = 1500
_LANCZOS_VECTORS = 30
_BLOCKS = 6


def largest_eigenvalues(matrix: Array) -> Array:
    """Descending: all of a small matrix, and at least the first of a large one."""
    if (size := len(matrix)) > _LARGE:
        from scipy.sparse import linalg as sparse

        product = partial(blas.dsymv, 1.0, np.asfortranarray(matrix.T))
        start = np.random.default_rng(0).standard_normal(size)
        # It gives up once it has taken about as long as all eigenvalues would.
        limits = {"ncv": _LANCZOS_VECTORS, "maxiter": size // (3 * _LANCZOS_VECTORS), "tol": 1e-12}
        with contextlib.suppress(sparse.ArpackError):
            operator = sparse.LinearOperator(matrix.shape, product, dtype=float)
            return np.asarray(sparse.eigsh(operator, 1, which="LA", v0=start, **limits)[0])
    return linalg.eigenvalues(matrix)


def eigenvalues_from_below(matrix: Array, count: int) -> Array:
    """Descending, and no larger than the first `count` eigenvalues or more. They are those on a
    block Krylov space, so they are close unless the spectrum is flat."""
    size, width = len(matrix), count + 8
    if 2 * _BLOCKS * width > size:
        return linalg.eigenvalues(matrix)
    block = linalg.orthonormal(np.random.default_rng(0).standard_normal((size, width)))
    basis, image = block, linalg.dot(matrix, block)
    for _ in range(_BLOCKS - 1):
        # Once the space holds the matrix's whole range, only QR of all keeps the rest orthogonal.
        block = linalg.orthonormal(np.hstack([basis, image[:, -width:]]))[:, -width:]
        basis, image = np.hstack([basis, block]), np.hstack([image, linalg.dot(matrix, block)])
    return linalg.eigenvalues(linalg.dot(basis.T, image))
