"""The exponential covariance."""

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array


@attrs.frozen
class Exponential(Stationary):
    """Exponential covariance, for a rough field such as a soil property.

        C(h) = sd² exp(-h / length)

    h is the distance between two points. To convert an exponential variogram:

    - `sd` is √(sill - nugget), the square root of the partial sill.
    - `length` is the range parameter, as gstat reports it. The practical range, where the
      correlation has fallen to 5%, is 3 × `length`.
    - The nugget is not part of the prior. Give its square root to the problem as `noise_sd`.

    Args:
        sd: The standard deviation of the field, in the field's unit.
        length: The correlation length, in the units of the coordinates. A text with a unit, such as
            "2km", is converted to metres. For anisotropy, give one length per axis.
        mean: The field's mean, if it is known. Otherwise `estimate` finds it from the readings.
        angle: With one length per axis, the direction of the first axis, in degrees anticlockwise
            from the x axis (east).

    Examples:
        A variogram with a sill of 5, a nugget of 1 and a practical range of 900 m has an sd of 2
        and a length of 300 m. These are its covariances at 0, 300 and 900 m:

        >>> import numpy as np
        >>> import oedsur as od
        >>> origin, others = np.array([[0.0, 0.0]]), np.array([[0.0, 0.0], [300, 0], [900, 0]])
        >>> od.Exponential(sd=2, length=300).covariance(origin, others).round(3).tolist()
        [[4.0, 1.472, 0.199]]

        With the long axis pointing north, 900 m north is as well correlated as 300 m east:

        >>> prior = od.Exponential(sd=2, length=(900, 300), angle=90)
        >>> prior.covariance(origin, np.array([[0.0, 900], [300, 0]])).round(3).tolist()
        [[1.472, 1.472]]
    """

    def correlation(self, distance: Array) -> Array:
        return np.exp(-distance)
