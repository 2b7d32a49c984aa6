"""The squared-exponential covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array


@attrs.frozen
class SquaredExponential(Stationary):
    """Squared-exponential (Gaussian, RBF) covariance, for a very smooth field.

        C(h) = sd² exp(-h² / (2 length²))

    h is the distance between two points. If the real field is rougher than this, the predicted
    uncertainty will be too small. To convert a Gaussian variogram:

    - `sd` is √(sill - nugget), the square root of the partial sill.
    - `length` is gstat's range parameter divided by √2. The practical range, where the correlation
      has fallen to 5%, is √6 × `length`.
    - The nugget is not part of the prior. Give its square root to the problem as `noise_sd`.

    Args:
        sd: The standard deviation of the field, in the field's unit.
        length: The correlation length, in the units of the coordinates. A text with a unit, such as
            "2km", is converted to metres. For anisotropy, give one length per axis.
        mean: The field's mean, if it is known. Otherwise `estimate` finds it from the readings.
        angle: With one length per axis, the direction of the first axis, in degrees anticlockwise
            from the x axis (east).

    Examples:
        The covariances at 0, at one length, and at the practical range:

        >>> import numpy as np
        >>> import oedsur as od
        >>> origin, others = np.array([[0.0, 0.0]]), np.array([[0.0, 0.0], [100, 0], [245, 0]])
        >>> od.SquaredExponential(sd=1, length=100).covariance(origin, others).round(3).tolist()
        [[1.0, 0.607, 0.05]]
    """

    def correlation(self, distance: Array) -> Array:
        return np.asarray(np.exp(-0.5 * distance**2))
