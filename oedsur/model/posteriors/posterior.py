"""What criteria may ask about the posterior at some weights, and when there is one.

Measurements may determine a target though they leave unknowns with no prior open. Its covariance is
then ``L M⁻ Lᵀ`` for any generalised inverse of M. One is the inverse of M with a prior added on the
directions that nothing measures, which `completed` factorises.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask

#: A target is determined if no more than this share of it lies in the open directions.
NEGLIGIBLE = 1e-12
#: A direction is open if it is measured this weakly, beside the strongest.
UNMEASURED = 1e-11
ALL = slice(None)


class Posterior(ABC):
    """With ``M = P₀ + BᵀWB``: ``K(w) = B M⁻¹ Bᵀ``, ``Y = B M⁻¹ Lᵀ`` and ``Γ = L M⁻¹ Lᵀ``.

    Attributes:
        singular: Whether the target needs an unknown with no prior that is left undetermined.
            Nothing else may be asked then. Where it needs none, M⁻¹ is a generalised inverse.
        rounding: The relative error to allow in gradients, from the conditioning of M.
        cancelled: The size of the numbers that were subtracted to give Γ; 0 if none were.
    """

    singular: bool
    rounding: float
    cancelled: float

    @abstractmethod
    def information(self) -> float:
        """``log det M``."""

    @abstractmethod
    def covariance(self) -> Array:
        """Γ."""

    @abstractmethod
    def covariance_factor(self) -> Array:
        """The lower Cholesky factor of Γ, which must not be degenerate."""

    @abstractmethod
    def explained(self) -> Array:
        """A matrix E with ``Γ = LLᵀ - EEᵀ``, where every unknown has a prior. It keeps its
        accuracy when the sensors tell very little."""

    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of Γ."""

    def sds(self) -> Array:
        """Each target's sd. A field gives infinity where its trend is left open."""
        return np.sqrt(self.variances())

    @abstractmethod
    def variance(self) -> float:
        """The trace of Γ."""

    @abstractmethod
    def leverages(self) -> Array:
        """The diagonal of K(w), for every row."""

    @abstractmethod
    def coupling(self, readings: Indices, precision: type = np.float64) -> Array:
        """The block of K(w) among these rows, as a new array of the given type."""

    @abstractmethod
    def site_couplings(self) -> Array:
        """The block of K(w) among each candidate's own rows, stacked."""

    @abstractmethod
    def response(self, readings: Indices | slice, targets: Indices | slice = ALL) -> Array:
        """Rows of Y, in the columns of these targets."""

    @abstractmethod
    def slack(self, readings: Indices) -> Array:
        """The block of ``I - K(w)`` among each row of these readings, which have the weight 1."""

    def least_slack(self, readings: Indices) -> Array | float:
        """Below this, an eigenvalue of such a block may be rounding."""
        return 1e-8

    def own_response(self, readings: Indices) -> Array:
        """The `response` of readings that have the weight 1."""
        return self.response(readings)

    @abstractmethod
    def own_coupling(self, readings: Indices) -> Array:
        """Whole rows of K(w), for readings that have the weight 1."""

    def mean(self, data: Array) -> Array:
        """The target's mean for each column of data: each row's reading over its noise, times its
        weight."""
        return linalg.dot(self.response(np.arange(len(data))).T, data)

    @abstractmethod
    def sensitivities(self, factor: Array | None = None) -> Array:
        """``|y_i F|²`` for every row; F is the identity by default."""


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
    factors = np.asarray(np.linalg.qr(stack, mode="r")).swapaxes(1, 2)
    return factors, is_determined(flat_target, free)
