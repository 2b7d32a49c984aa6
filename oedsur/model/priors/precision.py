"""A prior from its inverse covariance."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.priors.factored import FactoredPrior
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import Chained, ProductRows
from oedsur.numerics.rows.foreign import SparseRows, as_csr
from oedsur.support.arrays import EPS, Array, as_floats, check_real, shape_of
from oedsur.support.errors import InputError

_NAME = "The precision"


@attrs.frozen(eq=False, slots=False, repr=False)
class Precision(FactoredPrior):
    """A prior that is given by its precision matrix Q, the inverse of the covariance.

        Cov = Q⁻¹

    A sparse Q is factorised once and never inverted, so this suits models with very many unknowns.
    With finite elements, a common choice is the bi-Laplacian prior:

        Q = A M⁻¹ A,    where A = γ K + δ M

    K is the stiffness matrix, M is the lumped mass matrix, and the positive numbers γ and δ set the
    variance and the correlation length.

    Args:
        matrix: Q, as an array or a scipy.sparse matrix with one row and one column per unknown. It
            must be symmetric and positive definite. Its unit is 1 / (the unknowns' unit)².
        mean: The prior mean, which `estimate` uses: one number, or one per unknown. If it is left
            out, the unknowns of a matrix or kernel problem have the mean 0.

    Examples:
        The inverse of this Q is [[2, 1], [1, 2]] / 3, so the total prior variance is 4/3. A reading
        of the sum of the two unknowns removes 2/3 of variance:

        >>> import oedsur as od
        >>> prior = od.Precision([[2, -1], [-1, 2]])
        >>> best = od.design(od.Problem.from_matrix([[1, 0], [1, 1]], prior, noise_sd=1), n=1)
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [1] 1.333 0.667
    """

    def _factored(self) -> Rows:
        matrix: Any = self.matrix
        if hasattr(matrix, "rmatmat"):
            raise InputError(
                "A precision must be a dense or sparse matrix, because it is factorised. If you "
                "can apply a square root of the covariance, give that to Root."
            )
        shape = shape_of(matrix, _NAME)
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise InputError(f"{_NAME} must be a square matrix, but has shape {shape}.")
        if not hasattr(matrix, "tocsr"):
            return _dense_root(_symmetric(as_floats(matrix, _NAME)))
        check_real(matrix.dtype, _NAME)
        inverse = SparseInverse(_symmetric(as_csr(matrix, _NAME)))
        # With Q = W Wᵀ, the covariance has the root Q⁻¹ W.
        return Chained(inverse, inverse.root())

    def covariance_rows(self) -> Rows:
        return self._rows.left if isinstance(self._rows, Chained) else super().covariance_rows()


def _symmetric(matrix: Any) -> Any:
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        raise _not_positive(f"its diagonal has {diagonal.min():g} at [{diagonal.argmin()}]")
    scale = diagonal**-0.5
    skew = abs((matrix - matrix.T) * scale * scale[:, None])
    # A matrix that was saved with few digits is symmetric only to that many digits.
    if skew.max() > 1e-6:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{_NAME} is not symmetric: entry [{row}, {column}] is {matrix[row, column]:g} and "
            f"[{column}, {row}] is {matrix[column, row]:g}. Give the whole matrix, not a factor "
            "or a triangle."
        )
    return (matrix + matrix.T) / 2


def _not_positive(why: str) -> InputError:
    return InputError(
        f"{_NAME} is not positive definite: {why}. Check its signs. A Laplacian alone leaves the "
        "mean free, so add a multiple of the mass matrix or the identity."
    )


def _check_pivots(shares: Array | None) -> None:
    """Refuse a precision whose factorisation shows that it is not positive definite. `shares` holds
    each pivot divided by its diagonal entry, or is None if the factorisation broke down."""
    if shares is None or not shares.min() > 4 * EPS * len(shares):
        raise _not_positive("it has an eigenvalue that is negative, or zero within rounding")


def _dense_root(matrix: Array) -> Rows:
    lower = linalg.cholesky(matrix)
    _check_pivots(None if lower is None else lower.diagonal() ** 2 / matrix.diagonal())
    assert lower is not None
    return DenseRows(linalg.invert_lower(lower).T)


@attrs.frozen(eq=False, slots=False)
class SparseInverse(ProductRows):
    """The inverse of a sparse matrix that is symmetric and positive definite."""

    matrix: Any

    @cached_property
    def _factors(self) -> Any:
        """Without pivoting, LU is ``L D Lᵀ``, in an order that keeps it sparse."""
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        matrix = csc_matrix(self.matrix)
        # Older wrappers of SuperLU take 32-bit indices only.
        matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
        try:
            found = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        return found if np.array_equal(found.perm_r, found.perm_c) else None

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors cannot be pickled, so a copy makes its own."""
        return {"matrix": self.matrix}

    def root(self) -> Rows:
        """A sparse square root of the matrix itself, not of its inverse. Raises `InputError` if the
        matrix is not positive definite."""
        from scipy.sparse import csr_array, diags_array

        if (factors := self._factors) is None:
            _check_pivots(None)
        pivots, order = factors.U.diagonal(), factors.perm_r
        _check_pivots(pivots[order] / self.matrix.diagonal())
        return SparseRows(csr_array(csr_array(factors.U.T)[order] @ diags_array(pivots**-0.5)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[0]

    @property
    def by_solves(self) -> bool:
        return True

    def times(self, right: Array) -> Array:
        return np.asarray(self._factors.solve(right)) if right.size else np.zeros(right.shape)

    def transposed_times(self, right: Array) -> Array:
        return self.times(right)
