"""The interface to a posterior at given weights, and tests of whether the target is determined.

Readings may determine a target although some unknowns with no prior remain *open* (undetermined).
The information matrix M is then singular, and the target ``Lθ`` has the covariance ``L M⁻ Lᵀ`` for
any generalised inverse M⁻. One such is the inverse of M plus a prior on the open directions, which
`completed` factorises. The package's docstring defines the symbols.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask

#: A target is determined if no more than this share of it lies in the open directions.
NEGLIGIBLE = 1e-12
#: A direction is open if its singular value is at most this share of the largest.
UNMEASURED = 1e-11
ALL = slice(None)


class Posterior(ABC):
    """With ``M = P₀ + BᵀWB``: ``K(w) = B M⁻¹ Bᵀ``, ``Y = B M⁻¹ Lᵀ`` and ``Γ = L M⁻¹ Lᵀ``.

    Attributes:
        singular: Whether the target depends on an open direction. If so, the other members are not
            valid. If the open directions do not affect the target, M⁻¹ means a generalised inverse.
        rounding: The relative error to allow in gradients, from the conditioning of M.
        cancelled: The size of the numbers that were subtracted to give Γ; 0 if none were.
    """

    singular: bool
    rounding: float
    cancelled: float

    @property
    def variance_rounding(self) -> float:
        """The rounding error of a variance φ, as a share of ``Σ w_i |∂φ/∂w_i|``. Unless a subclass
        has a better estimate, this is the gradient's relative error."""
        return self.rounding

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
        """Blocks of ``I - K(w)``, one for each row of `readings`. All must have the weight 1."""

    def least_slack(self, readings: Indices) -> Array | float:
        """The size below which an eigenvalue of a `slack` block may be only rounding error."""
        return 1e-8

    def own_response(self, readings: Indices) -> Array:
        """The `response` of readings that have the weight 1."""
        return self.response(readings)

    @abstractmethod
    def own_coupling(self, readings: Indices) -> Array:
        """Whole rows of K(w), for readings that have the weight 1."""

    def mean(self, data: Array) -> Array:
        """The target's posterior mean for each column of `data`, whose entries are
        ``weight × reading / noise sd``."""
        return linalg.dot(self.response(np.arange(len(data))).T, data)

    @abstractmethod
    def sensitivities(self, factor: Array | None = None) -> Array:
        """``|y_i F|²`` for every row y_i of Y. F is `factor`, or the identity by default."""


def unit_rows(matrix: Array) -> Array:
    """Scale each nonzero row to length 1, so that a test does not depend on the targets' units."""
    lengths = np.sqrt(linalg.row_squares(matrix))
    return matrix / np.where(lengths > 0, lengths, 1.0)[:, None]


def is_determined(target: Array, free: Array) -> Mask:
    """Whether the target's rows are orthogonal to the orthonormal columns `free` (or a stack)."""
    return np.asarray(np.abs(unit_rows(target) @ free).max(axis=(-2, -1), initial=0) <= NEGLIGIBLE)


def left_open(before: Array, after: Array) -> Mask:
    """A boolean column: which rows of `after` are more than rounding, relative to `before`."""
    return (linalg.row_squares(after) > NEGLIGIBLE**2 * linalg.row_squares(before))[:, None]


def open_part(trend: Array, free: Array) -> Array:
    """``trend @ free``, with the rows that are only rounding error set to exactly 0.

    Those rows are determined, and any remainder would give them an infinite variance.
    """
    found = linalg.dot(trend, free)
    return np.asarray(found * left_open(trend, found))


def completed(lower: Array, flat_target: Array) -> tuple[Array, Mask]:
    """Add a prior on the open directions to each of a stack of Cholesky factors of singular M.

    It returns the new factors, and whether each M determines the target. The unknowns with no prior
    come last.
    """
    flat = flat_target.shape[1]
    axes, values, _ = np.linalg.svd(lower[:, -flat:], full_matrices=False)
    free = axes * (values <= UNMEASURED * values[:, :1])[:, None]
    prior = np.zeros((*lower.shape[:2], flat))
    prior[:, -flat:] = free * np.where(values[:, :1] > 0, values[:, :1], 1.0)[:, None]
    stack = np.concatenate([lower, prior], axis=2).swapaxes(1, 2)
    factors = np.asarray(np.linalg.qr(stack, mode="r")).swapaxes(1, 2)
    return factors, is_determined(flat_target, free)
