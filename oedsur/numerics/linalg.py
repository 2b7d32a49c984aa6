"""Dense linear algebra, all on scipy's BLAS.

The wheels of numpy and scipy each bring a BLAS with its own threads, and a loop that alternates
between the two runs several times slower. So hot loops use these functions and never ``@``.
"""

from __future__ import annotations

import functools
from typing import Any, cast

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from oedsur.support.arrays import EPS, Array, Indices


def threads() -> int:
    """The number of threads that BLAS uses. Other parallel work is limited to the same number."""
    return max((int(library["num_threads"]) for library in _blas().info()), default=1)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _fortran(matrix: Array) -> tuple[Array, bool]:
    """The matrix in a layout that BLAS reads without a copy, and whether that transposed it."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)


def dot(left: Array, right: Array) -> Array:
    """``left @ right`` for a matrix and a matrix or vector."""
    if left.size == 0 or right.size == 0:
        return np.zeros(left.shape[:1] + right.shape[1:])
    if right.ndim == 1:
        matrix, flipped = _fortran(left)
        gemv = blas.sgemv if left.dtype == right.dtype == np.float32 else blas.dgemv
        return cast(Array, gemv(1.0, matrix, right, trans=flipped))
    if right.shape[1] == 1 and left.dtype == right.dtype == np.float64:
        # A general product would first copy the whole matrix into blocks.
        return dot(left, right[:, 0])[:, None]
    first, first_flipped = _fortran(right.T)
    second, second_flipped = _fortran(left.T)
    gemm = blas.sgemm if left.dtype == right.dtype == np.float32 else blas.dgemm
    product = gemm(1.0, first, second, trans_a=first_flipped, trans_b=second_flipped)
    return cast(Array, product.T)


def inner(left: Array, right: Array) -> float:
    """The sum of the entrywise product."""
    return float(blas.ddot(left.ravel(), right.ravel())) if left.size else 0.0


def gram(matrix: Array) -> Array:
    """``matrix.T @ matrix``, at half the cost of a general product and in the same precision."""
    size = matrix.shape[1]
    if matrix.size == 0:
        return np.zeros((size, size))
    operand, flipped = _fortran(matrix)
    syrk = blas.ssyrk if matrix.dtype == np.float32 else blas.dsyrk
    return _mirrored(syrk(1.0, operand, trans=not flipped).T)


def _mirrored(lower: Array) -> Array:
    """Fill the zero upper triangle from the lower, in place and tile by tile for the cache."""
    for start in range(0, len(lower), 128):
        stop = start + 128
        tile = lower[start:stop, start:stop]
        tile += tile.T
        np.einsum("ii->i", tile)[...] /= 2
        lower[start:stop, stop:] = lower[stop:, start:stop].T
    return lower


def row_squares(matrix: Array) -> Array:
    """The squared norm of each row."""
    return cast(Array, np.einsum("ij,ij->i", matrix, matrix))


def off_diagonal_squares(matrix: Array) -> Array:
    """The squared norm of each row of a square matrix, without its diagonal entry."""
    matrix = matrix.copy(order="K")
    np.fill_diagonal(matrix, 0.0)
    return row_squares(matrix)


def add_outer(matrix: Array, scale: float, left: Array, right: Array) -> None:
    """``matrix += scale * outer(left, right)`` in place, for a C-ordered matrix."""
    assert matrix.flags.c_contiguous
    if matrix.size:
        blas.dger(scale, right, left, a=matrix.T, overwrite_a=True)


def add_outers(matrix: Array, left: Array, right: Array) -> None:
    """``matrix += left.T @ right`` in place, for a C-ordered matrix."""
    assert matrix.flags.c_contiguous
    blas.dgemm(1.0, right.T, left.T, beta=1.0, c=matrix.T, trans_b=True, overwrite_c=True)


def add_diagonal(matrix: Array, values: Array | float) -> Array:
    """Add to the diagonal in place, and return the matrix."""
    np.einsum("ii->i", matrix)[...] += values
    return matrix


def cholesky(matrix: Array, *, overwrite: bool = False) -> Array | None:
    """The lower factor of a symmetric matrix, or None if it is not positive definite."""
    if matrix.size == 0:
        return matrix
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    upper, failed = potrf(matrix.T, lower=False, clean=True, overwrite_a=overwrite)
    return None if failed or not np.isfinite(upper.diagonal()).all() else cast(Array, upper.T)


def pivoted_root(matrix: Array, least: float, most: int | None = None) -> tuple[Array, Indices]:
    """A Cholesky factor with diagonal pivoting, and the row numbers of its pivots.

    The factor's rows are in the original order. It has at most `most` columns, and ends when no
    pivot above `least` is left. The matrix is overwritten.
    """
    upper, order, rank, _ = lapack.dpstrf(matrix.T, tol=least, overwrite_a=True)
    rank = min(rank, most or rank)
    root = np.empty((len(matrix), rank))
    root[order - 1] = np.tril(upper[:rank].T)
    return root, order[:rank].astype(np.intp) - 1


def stacked_factor(*parts: Array) -> Array:
    """The lower Cholesky factor of ``sum(part.T @ part)``, by QR to avoid squaring the parts."""
    stack = np.vstack(parts)
    size = stack.shape[1]
    upper = np.zeros((size, size))
    if stack.size:
        # Householder QR keeps small rows accurate when the large ones come first.
        stack = stack[np.argsort(-row_squares(stack), kind="stable")]
        found = scipy.linalg.qr(stack, mode="r", overwrite_a=True, check_finite=False)[0][:size]
        upper[: len(found)] = found
    return cast(Array, upper.T * np.where(upper.diagonal() < 0, -1.0, 1.0))


def solve_rows(lower: Array, rows: Array) -> Array:
    """``rows @ inverse(lower).T``: each row solved against a lower triangular matrix."""
    if rows.size == 0:
        return np.zeros(rows.shape)
    matrix, flipped = _fortran(lower)
    return cast(Array, blas.dtrsm(1.0, matrix, rows.T, lower=not flipped, trans_a=flipped).T)


def times_upper(rows: Array, upper: Array, *, transposed: bool = False) -> Array:
    """``rows @ upper``, or ``rows @ upper.T``, for an upper triangular matrix, at half the cost of
    a general product."""
    if rows.size == 0:
        return np.zeros(rows.shape)
    matrix, flipped = _fortran(upper.T)
    trmm = blas.strmm if rows.dtype == upper.dtype == np.float32 else blas.dtrmm
    product = trmm(1.0, matrix, rows.T, lower=not flipped, trans_a=flipped != transposed)
    return cast(Array, product.T)


def solve_factored(lower: Array, right: Array) -> Array:
    """Solve ``lower @ lower.T @ x = right``."""
    if right.size == 0:
        return np.zeros(right.shape)
    single = lower.dtype == np.float32
    if right.size > len(right):
        return np.asarray((lapack.spotrs if single else lapack.dpotrs)(lower.T, right)[0], float)
    # For one vector, two triangular solves are several times faster than LAPACK's routine.
    trsv = blas.strsv if single else blas.dtrsv
    solved = trsv(lower.T, trsv(lower.T, right.ravel(), trans=True))
    return np.asarray(solved, dtype=np.float64).reshape(right.shape)


def invert_lower(lower: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    trtri = lapack.strtri if lower.dtype == np.float32 else lapack.dtrtri
    return cast(Array, trtri(lower.T, lower=False)[0].T) if lower.size else lower


def invert_factored(lower: Array) -> Array:
    """The inverse of ``lower @ lower.T``."""
    potri = lapack.spotri if lower.dtype == np.float32 else lapack.dpotri
    return _mirrored(potri(lower.T, lower=False)[0].T) if lower.size else lower


def log_det_above_identity(lower: Array, excess: Array) -> float:
    """``log det(I + A)``, accurate for tiny A, from its Cholesky factor and ``excess = diag A``."""
    diagonal = lower.diagonal()
    if excess.max(initial=0.0) > 1e-2:
        return float(2 * np.log(diagonal).sum())
    return float(np.log1p(excess - off_diagonal_squares(lower)).sum())


def eigen(matrix: Array, count: int | None = None) -> tuple[Array, Array]:
    """The `count` largest eigenvalues of a symmetric matrix, descending, and their vectors."""
    size = len(matrix)
    if size <= 1:
        # scipy 1.13 sizes its workspace wrongly for a 1 × 1 matrix.
        return matrix.diagonal().copy(), np.eye(size)
    values = np.zeros(0)
    if count is not None and 0 < count < size // 4:
        subset = (size - count, size - 1)
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=subset, check_finite=False)
    # LAPACK can return fewer than asked for when the subset's edge cuts a cluster.
    if len(values) != count:
        values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    return values[::-1][:count], np.ascontiguousarray(vectors[:, ::-1][:, :count])


def eigenvalues(matrix: Array) -> Array:
    """All eigenvalues of a symmetric matrix, descending."""
    if matrix.size == 0:
        return np.zeros(0)
    return cast(Array, scipy.linalg.eigvalsh(matrix, check_finite=False)[::-1])


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis whose span holds the columns."""
    return cast(Array, scipy.linalg.qr(columns, mode="economic", check_finite=False)[0])


def split_directions(matrix: Array, scale: float | None = None) -> tuple[Array, Array, Array]:
    """Nonzero singular values, their right vectors, and a basis of the null space (as columns).

    A value counts as zero at rounding level relative to `scale`, by default the largest value.
    """
    width = matrix.shape[1]
    if matrix.size == 0:
        return np.zeros(0), np.zeros((width, 0)), np.eye(width)
    _, values, vectors = scipy.linalg.svd(
        matrix, full_matrices=len(matrix) < width, check_finite=False
    )
    rank = int((values > 16 * max(matrix.shape) * EPS * (scale or values[0])).sum())
    return values[:rank], vectors[:rank].T, vectors[rank:].T


def square_root(covariance: Array) -> Array:
    """A matrix R with ``R @ R.T = covariance``, which may be singular in floating point."""
    lower = cholesky(covariance)
    # A pivot at rounding level, as a duplicated point gives, means that the matrix is singular.
    if lower is not None and (lower.diagonal() ** 2 > 64 * EPS * covariance.diagonal()).all():
        return lower
    # Scale to a correlation matrix, so that variables in small units are not lost to rounding.
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    safe = np.where(spread > 0, spread, 1.0)
    values, vectors = eigen(covariance / safe / safe[:, None])
    keep = max(1, int((values > 8 * EPS * values[0]).sum()))
    return cast(Array, spread[:, None] * vectors[:, :keep] * np.sqrt(values[:keep].clip(0)))
