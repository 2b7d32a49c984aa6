"""The volume of a target's prior uncertainty, on its part that is not degenerate."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from oedsur import linalg, memory
from oedsur.arrays import EPS, Array
from oedsur.errors import InputError
from oedsur.model import LinearModel, Model

# For more, eigenvalues take seconds. Where rounding hides some of them, the two ways cut apart, so
# this is no field of Effort: a design's value must not depend on that.
_FEW_TARGETS = 1500
_CLEAR_PIVOT = 1e-3


def whitening_of(model: Model, flat: Array, degenerate: float) -> tuple[Array, float]:
    """A matrix that makes the target's non-degenerate part orthonormal, and the log of the
    product of that part's variances. Targets are scaled alike first, so units decide nothing.
    `flat` stands for what the unknowns with no prior add to a square root of the covariance."""
    spread = np.sqrt(model.target_variances() + linalg.row_squares(flat))
    if not spread.any():
        raise InputError("The target has no uncertainty to remove. Check the target and prior.")
    safe = np.where(spread > 0, spread, 1.0)
    if isinstance(model, LinearModel):
        root = np.hstack([model.target_matrix()[:, : model.width - model.n_flat], flat])
        values, vectors, _ = linalg.split_directions(root.T / safe)
    else:
        memory.require(7.0 * len(spread) ** 2, len(spread), "targets", power=2)
        covariance = _scaled_covariance(model, flat, safe)
        if (lower := _clear_factor(covariance, degenerate)) is not None:
            log_det = 2 * float(np.log(lower.diagonal() * safe).sum())
            return linalg.invert_lower(lower) / safe, log_det
        squares, vectors = linalg.eigen(covariance)
        values = np.sqrt(squares[squares > degenerate * squares[0]])
        vectors = vectors[:, : len(values)]
    pivots = linalg.stacked_factor(spread[:, None] * vectors * values).diagonal()
    return (vectors / values).T / safe, float(2 * np.log(pivots).sum())


def _scaled_covariance(model: Model, flat: Array, spread: Array) -> Array:
    matrix = model.target_covariance()
    linalg.add_outers(matrix, flat.T, flat.T)
    matrix /= spread
    matrix /= spread[:, None]
    return matrix


def _clear_factor(correlations: Array, degenerate: float) -> Array | None:
    """The Cholesky factor if no eigenvalue is below this share of the largest, as far as a far
    quicker test than the eigenvalues can tell."""
    least = degenerate * float(np.linalg.norm(correlations))
    if linalg.cholesky(linalg.add_diagonal(correlations.copy(), -least), overwrite=True) is None:
        return None
    return linalg.cholesky(correlations)


def with_unit_information(model: Model) -> tuple[float, int]:
    """``log det Γ + log det M``, which does not depend on the design, and the rank of Γ. Null
    directions, as of a site that is listed twice, are left out."""
    flat, variance = model.flat_target(), model.target_variance()
    if not variance:
        return float(2 * np.log(linalg.stacked_factor(flat).diagonal()).sum()), model.n_flat
    # As the trend's variance c grows, det(T + c XXᵀ) tends to c^q det G det(Xᵀ G⁻¹ X), where G is
    # T plus any covariance with X's span. At T's own size, neither hides the other.
    alike = linalg.orthonormal(flat) * (variance / model.n_targets) ** 0.5
    if not isinstance(model, LinearModel) and model.n_targets > _FEW_TARGETS:
        return _by_pivots(model, alike)
    whitening, log_det = whitening_of(model, alike, 16 * EPS)
    trend = linalg.stacked_factor(linalg.dot(whitening, flat)).diagonal()
    return log_det + float(2 * np.log(trend).sum()), len(whitening)


def _by_pivots(model: Model, alike: Array) -> tuple[float, int]:
    """The same from one Cholesky factor, on the targets that the others do not fix."""
    memory.require(4.0 * model.n_targets**2, model.n_targets, "targets", power=2)
    spread = np.sqrt(model.target_variances().clip(0) + linalg.row_squares(alike))
    matrix = _scaled_covariance(model, alike, np.where(spread > 0, spread, 1.0))
    # Pivoting takes several times as long, so it is spared where no pivot is small.
    root, pivots = linalg.cholesky(matrix), np.arange(len(matrix))
    if pivoted := root is None or root.diagonal().min() < _CLEAR_PIVOT:
        root, pivots = linalg.pivoted_root(matrix, 16 * EPS * float(np.linalg.norm(matrix)))
    assert root is not None
    root *= spread[:, None]
    lower, others = (root[pivots], np.delete(root, pivots, axis=0)) if pivoted else (root, root[:0])
    if len(others):
        others = scipy.linalg.solve_triangular(lower, others.T, "T", True, check_finite=False).T
    others = others.T if len(others) < len(lower) else others
    beyond = linalg.cholesky(linalg.add_diagonal(linalg.gram(others), 1.0))
    beyond = linalg.stacked_factor(others, np.eye(others.shape[1])) if beyond is None else beyond
    trend = linalg.stacked_factor(linalg.solve_rows(lower, model.flat_target()[pivots].T).T)
    logs = (np.log(factor.diagonal()).sum() for factor in (lower, beyond, trend))
    return 2 * float(sum(logs)), len(pivots)
