"""The restricted likelihood of a field at one length."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError

#: The least and the most of the variance that may be noise.
NOISE_SHARES = (1e-4, 0.99)


@attrs.frozen(eq=False)
class Likelihood:
    """Values whose covariance is ``variance ((1 - share) C + share I)``, about an unknown trend.
    In the eigenvectors of C, any share costs next to nothing.

    Attributes:
        spreads: The eigenvalues of the matrix in brackets.
        turned: The trend's columns and then the values, in the `vectors`.
        factor: The lower factor of those columns' products, once they are whitened.
    """

    vectors: Array
    spreads: Array
    turned: Array
    share: float
    factor: Array

    @classmethod
    def best(cls, correlation: Array, trend: Array, values: Array) -> Likelihood:
        """At the most likely share of noise."""
        from scipy.optimize import minimize_scalar

        sizes, vectors = linalg.eigen(correlation)
        if sizes[-1] < -NOISE_SHARES[0] / 2:
            raise InputError("The prior is not positive at these stations. Fit another kind.")
        turned = linalg.dot(vectors.T, np.column_stack([trend, values]))

        def at(logarithm: float) -> Likelihood:
            share = math.exp(logarithm)
            spreads = (1 - share) * sizes + share
            factor = linalg.stacked_factor(turned / np.sqrt(spreads)[:, None])
            return cls(vectors, spreads, turned, share, factor)

        ends = np.log(NOISE_SHARES)
        inner = minimize_scalar(lambda x: -at(x).value, bounds=ends, options={"xatol": 1e-3}).x
        return max(map(at, [*ends, inner]), key=lambda trial: trial.value)

    @property
    def _freedom(self) -> int:
        return len(self.turned) - len(self.factor) + 1

    @property
    def variance(self) -> float:
        return max(float(self.factor[-1, -1]) ** 2 / self._freedom, 1e-300)

    @property
    def value(self) -> float:
        """The log likelihood, with the variance profiled out."""
        log_dets = np.log(self.spreads).sum() / 2 + np.log(self.factor.diagonal()[:-1]).sum()
        return -self._freedom / 2 * (math.log(2 * math.pi * self.variance) + 1) - float(log_dets)

    def coefficients(self) -> tuple[Array, Array]:
        """The trend's coefficients, and a square root of their covariance."""
        root = linalg.invert_lower(self.factor[:-1, :-1].copy()).T
        return linalg.dot(root, self.factor[-1, :-1]), root * self.variance**0.5

    def left_out(self) -> tuple[Array, Array]:
        """Every leave-one-out error and its sd, from the one factorisation (Dubrule's formula).
        They are NaN where the others cannot predict a station, as the only one of a class."""
        roots = np.sqrt(self.spreads)
        orthonormal = linalg.solve_rows(self.factor, self.turned / roots[:, None])
        inverse = self.vectors / roots
        parts, whole = linalg.dot(inverse, orthonormal), linalg.row_squares(inverse)
        precision = whole - linalg.row_squares(parts[:, :-1])
        precision = np.where(precision > 1e-9 * whole, precision, np.nan)
        return parts[:, -1] * self.factor[-1, -1] / precision, np.sqrt(self.variance / precision)
