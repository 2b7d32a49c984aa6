"""What criteria may ask about the posterior at some weights."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices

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

    def mean(self, data: Array) -> Array:
        """The target's mean for each column of data: each row's reading over its noise, times its
        weight."""
        return linalg.dot(self.response(np.arange(len(data))).T, data)

    @abstractmethod
    def sensitivities(self, factor: Array | None = None) -> Array:
        """``|y_i F|²`` for every row; F is the identity by default."""
