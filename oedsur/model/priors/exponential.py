"""The exponential covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array


@attrs.frozen
class Exponential(Stationary):
    """A rough field: ``sd² exp(-h / length)`` at distance h."""

    def correlation(self, distance: Array) -> Array:
        return np.exp(-distance)
