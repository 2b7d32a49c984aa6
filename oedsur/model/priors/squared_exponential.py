"""The squared-exponential covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array


@attrs.frozen
class SquaredExponential(Stationary):
    """A very smooth field: ``sd² exp(-h² / (2 length²))`` at distance h."""

    def correlation(self, distance: Array) -> Array:
        return np.asarray(np.exp(-0.5 * distance**2))
