"""The volume of a target's prior uncertainty, against which criterion D measures its gains.

A log-determinant counts every direction equally, however small its variance. So directions with no
variance are left out. A problem is refused if rounding hides a direction that would change the
value.
"""

from __future__ import annotations

import attrs
import numpy as np
import scipy.linalg

from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.field import Places
from oedsur.model.priors.stationary import is_stationary
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks
from oedsur.support.errors import InputError, LimitError

# With more targets, eigenvalues take seconds, so a pivoted Cholesky factor is used instead. The two
# methods may drop different directions when rounding hides some. So this limit is not a field of
# Effort: a design's value must not depend on the effort.
_FEW_TARGETS = 1500
#: The share of the best reading's gain that may be lost by dropping directions of the target.
_NEGLIGIBLE = 1e-6


@attrs.frozen(eq=False)
class _Whitening:
    """New coordinates for a target, in which its covariance is the identity.

    Attributes:
        matrix: One row for each direction that has variance.
        log_det: The logarithm of the product of those directions' variances.
        doubtful: The directions whose variance is inaccurate or lost through rounding, one per row.
            Each is whitened, then scaled by the square root of its variance's relative error.
    """

    matrix: Array
    log_det: float
    doubtful: Array


def whitening_of(model: Model, flat: Array, degenerate: float) -> _Whitening:
    """Find coordinates in which the target's covariance is the identity.

    Directions with less than `degenerate` times the largest variance are dropped. The targets are
    first scaled to equal variance, so their units do not matter. `flat` holds the columns that the
    unknowns with no prior add to a square root of the covariance.
    """
    if not (isinstance(model, FieldModel) and model.targets.lift.size):
        return _whitening(model, flat, degenerate)
    # A trend that stations hardly determine has so much variance that the field's own directions
    # would be lost beside it. So it is whitened at the field's size, and then stretched to its own.
    field, trend = model.without_lift(), np.hstack([flat, model.target_lift()])
    size = (field.target_variance() / field.n_targets) ** 0.5
    axes, lengths, _ = scipy.linalg.svd(trend, full_matrices=False)
    found = _whitening(field, axes * np.minimum(lengths, size or np.inf), degenerate)
    beyond = axes * np.sqrt((lengths**2 - (size or np.inf) ** 2).clip(0))
    turn, lengths, _ = scipy.linalg.svd(linalg.dot(found.matrix, beyond))
    matrix = linalg.dot(turn.T, found.matrix)
    matrix[: len(lengths)] /= np.hypot(1, lengths)[:, None]
    return _Whitening(matrix, found.log_det + float(np.log1p(lengths**2).sum()), found.doubtful)


def _whitening(model: Model, flat: Array, degenerate: float) -> _Whitening:
    spread = np.sqrt(_sizes(model) + linalg.row_squares(flat))
    if not spread.any():
        raise InputError("The target has no uncertainty to remove. Check the target and prior.")
    safe, doubtful = np.where(spread > 0, spread, 1.0), np.zeros((0, len(spread)))
    if isinstance(model, LinearModel):
        root = np.hstack([model.target_matrix()[:, : model.width - model.n_flat], flat])
        values, vectors, _ = linalg.split_directions(root.T / safe)
        if model.from_covariance:
            wrong = (4 * EPS * (values[0] / values) ** 2).clip(max=1)
            doubtful = (vectors * np.sqrt(wrong) / values)[:, wrong > _NEGLIGIBLE].T / safe
    else:
        memory.require(7.0 * len(spread) ** 2, len(spread), "targets", power=2)
        covariance = _scaled_covariance(model, flat, safe)
        if (lower := _clear_factor(covariance, degenerate)) is not None:
            log_det = 2 * float(np.log(lower.diagonal() * safe).sum())
            return _Whitening(linalg.invert_lower(lower) / safe, log_det, doubtful)
        squares, vectors = linalg.eigen(covariance)
        top = max(squares[0], 1.0)
        kept, sds = squares > degenerate * top, np.sqrt(squares.clip(4 * EPS * top))
        doubtful = (vectors / sds)[:, ~kept].T / safe
        values, vectors = sds[kept], vectors[:, kept]
    pivots = linalg.stacked_factor(spread[:, None] * vectors * values).diagonal()
    return _Whitening((vectors / values).T / safe, float(2 * np.log(pivots).sum()), doubtful)


def amplification(model: Model, whitening: Array) -> Array:
    """For each whitened direction, the factor by which it magnifies the rounding error in the
    targets' covariance. It is 0 for a `LinearModel`, which never forms that covariance."""
    if isinstance(model, LinearModel):
        return np.zeros(len(whitening))
    return linalg.dot(whitening**2, _sizes(model))


def _sizes(model: Model) -> Array:
    """The targets' variances before any station is read. Rounding errors scale with these."""
    if isinstance(model, FieldModel):
        places = model.targets
        bare = attrs.evolve(Places.unmeasured(places.points, places.flat), scale=places.scale)
        model = attrs.evolve(model, targets=bare)
    return model.target_variances()


def check_gain_is_resolved(model: Model, doubtful: Array) -> None:
    """Refuse a target if the candidates would give information on its `doubtful` directions.

    A reading of variance s, of which the target explains e, gains ``log(s / (s - e))``. Under D a
    direction counts however small its variance. So the doubtful directions must add only a
    negligible amount to e.
    """
    if not len(doubtful):
        return
    unseen, parts = model.with_target(doubtful), blocks(model.n_rows, model.n_targets, 1 << 22)
    explained = max(linalg.row_squares(unseen.cross(part)).max() for part in parts)
    if explained > _NEGLIGIBLE * np.log1p(model.variances().max()):
        raise _beyond_precision(
            len(doubtful), model.n_targets, "and the readings would tell about them"
        )


def check_volume_is_resolved(model: Model, rank: int) -> None:
    """Refuse ``log det Γ`` of a field if rounding hides some of its eigenvalues. Under a built-in
    prior, the true rank is the number of distinct target places."""
    if rank == model.n_targets:
        return
    if isinstance(model, FieldModel) and model.combine is None and is_stationary(model.prior):
        places = len(np.unique(model.targets.points, axis=0))
        if rank < places:
            raise _beyond_precision(places - rank, places, "and with an unknown trend all count")


def _beyond_precision(lost: int, directions: int, why: str) -> LimitError:
    return LimitError(
        f"Criterion D cannot be computed in double precision. The prior is so smooth, or the "
        f"targets so close, that {lost:,} of their {directions:,} directions are lost in rounding, "
        f"{why}. Use criterion A, a rougher prior, or fewer targets."
    )


def _scaled_covariance(model: Model, flat: Array, spread: Array) -> Array:
    matrix = model.target_covariance()
    linalg.add_outers(matrix, flat.T, flat.T)
    matrix /= spread
    matrix /= spread[:, None]
    return matrix


def _clear_factor(correlations: Array, degenerate: float) -> Array | None:
    """The Cholesky factor, or None if an eigenvalue may be below `degenerate` times the largest.
    The test is a shifted factorisation, which is far quicker than computing eigenvalues."""
    least = degenerate * max(float(np.linalg.norm(correlations)), 1.0)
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
    # T plus any covariance with X's span. That covariance is given T's size, so that neither term
    # is lost in rounding.
    alike = linalg.orthonormal(flat) * (variance / model.n_targets) ** 0.5
    if not isinstance(model, LinearModel) and model.n_targets > _FEW_TARGETS:
        return _by_pivots(model, alike)
    # An eigenvalue that is 1e-13 of the largest is known to about three digits.
    found = whitening_of(model, alike, degenerate=1e-13)
    trend = linalg.stacked_factor(linalg.dot(found.matrix, flat)).diagonal()
    return found.log_det + float(2 * np.log(trend).sum()), len(found.matrix)


def _by_pivots(model: Model, alike: Array) -> tuple[float, int]:
    """`with_unit_information` from one Cholesky factor. Pivoting picks a set of targets that
    determines all the others."""
    memory.require(4.0 * model.n_targets**2, model.n_targets, "targets", power=2)
    spread = np.sqrt(model.target_variances().clip(0) + linalg.row_squares(alike))
    matrix = _scaled_covariance(model, alike, np.where(spread > 0, spread, 1.0))
    # Pivoting takes several times as long, so it is skipped if no pivot is small.
    root, pivots = linalg.cholesky(matrix), np.arange(len(matrix))
    if pivoted := root is None or root.diagonal().min() < 1e-3:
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
