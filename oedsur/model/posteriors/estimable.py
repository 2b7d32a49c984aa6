"""Targets that some measurements determine, though they leave unknowns with no prior open.

Such a target's covariance is ``L M⁻ Lᵀ`` for any generalised inverse of M. One is the inverse of M
with a prior added on the directions that nothing measures.
"""

from __future__ import annotations

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Mask

#: A target is determined if no more than this share of it lies in the open directions.
NEGLIGIBLE = 1e-12
#: A direction is open if it is measured this weakly, beside the strongest.
UNMEASURED = 1e-11


def unit_rows(matrix: Array) -> Array:
    """Each row at length 1, or else 0, so that no target's unit decides anything."""
    lengths = np.sqrt(linalg.row_squares(matrix))
    return matrix / np.where(lengths > 0, lengths, 1.0)[:, None]


def is_determined(target: Array, free: Array) -> Mask:
    """Whether a target has no part in the orthonormal columns `free`, or in each of a stack."""
    return np.asarray(np.abs(unit_rows(target) @ free).max(axis=(-2, -1), initial=0) <= NEGLIGIBLE)


def left_open(before: Array, after: Array) -> Mask:
    """As a column: which targets still have a part with no prior, beside the part that they had."""
    return (linalg.row_squares(after) > NEGLIGIBLE**2 * linalg.row_squares(before))[:, None]


def open_part(trend: Array, free: Array) -> Array:
    """Each row in the basis `free`. One that is determined keeps no trace of rounding there, for
    that would have no prior."""
    found = linalg.dot(trend, free)
    return np.asarray(found * left_open(trend, found))


def completed(lower: Array, flat_target: Array) -> tuple[Array, Mask]:
    """For a stack of factors of singular M, those with a prior on the open directions, and
    whether each determines the target. The unknowns with no prior come last."""
    flat = flat_target.shape[1]
    axes, values, _ = np.linalg.svd(lower[:, -flat:], full_matrices=False)
    free = axes * (values <= UNMEASURED * values[:, :1])[:, None]
    prior = np.zeros((*lower.shape[:2], flat))
    prior[:, -flat:] = free * np.where(values[:, :1] > 0, values[:, :1], 1.0)[:, None]
    stack = np.concatenate([lower, prior], axis=2).swapaxes(1, 2)
    return np.asarray(np.linalg.qr(stack, mode="r")).swapaxes(1, 2), is_determined(
        flat_target, free
    )
