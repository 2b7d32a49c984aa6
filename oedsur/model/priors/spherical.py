"""The spherical covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


@attrs.frozen
class Spherical(Stationary):
    """Spherical covariance, for a rough field with no correlation beyond a definite range.

        C(h) = sd² (1 - 3r/2 + r³/2) for r = h / length below 1, and 0 beyond

    h is the distance between two points. This is a valid covariance in up to three dimensions, and
    points with more coordinates are refused. To convert a spherical variogram:

    - `sd` is √(sill - nugget), the square root of the partial sill.
    - `length` is the range: the distance at which the variogram reaches its sill.
    - The nugget is not part of the prior. Give its square root to the problem as `noise_sd`.

    Args:
        sd: The standard deviation of the field, in the field's unit.
        length: The range, in the units of the coordinates. A text with a unit, such as "2km", is
            converted to metres. For anisotropy, give one length per axis.
        mean: The field's mean, if it is known. Otherwise `estimate` finds it from the readings.
        angle: With one length per axis, the direction of the first axis, in degrees anticlockwise
            from the x axis (east).

    Examples:
        The covariances at 0, at half the range, and at the range:

        >>> import numpy as np
        >>> import oedsur as od
        >>> origin, others = np.array([[0.0, 0.0]]), np.array([[0.0, 0.0], [500, 0], [1000, 0]])
        >>> od.Spherical(sd=2, length="1km").covariance(origin, others).round(3).tolist()
        [[4.0, 1.25, 0.0]]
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
