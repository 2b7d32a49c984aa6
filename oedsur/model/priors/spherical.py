"""The spherical covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


@attrs.frozen
class Spherical(Stationary):
    """A rough field with no correlation beyond `length`.

    ``sd² (1 - 3r/2 + r³/2)`` for ``r = h / length`` below 1. It is a covariance in up to three
    dimensions.
    """

    _ends_abruptly = True

    def covariance(self, x: Array, y: Array) -> Array:
        if x.shape[1] > 3:
            raise InputError(
                "Spherical is a covariance in up to three dimensions only. Use Exponential."
            )
        return super().covariance(x, y)

    def correlation(self, distance: Array) -> Array:
        reach = np.minimum(distance, 1.0)
        return np.asarray((1 - reach) ** 2 * (1 + 0.5 * reach))
