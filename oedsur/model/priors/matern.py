"""The Matérn covariance."""

import math

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.scalars import positive

_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}
_SMOOTHEST = 30


@attrs.frozen
class Matern(Stationary):
    """Matérn covariance, for a field of adjustable smoothness such as groundwater head.

        C(h) = sd² · 2^(1-ν) / Γ(ν) · r^ν K_ν(r),    where r = √(2ν) h / length

    h is the distance between two points, ν is `nu`, Γ is the gamma function, and K_ν is the
    modified Bessel function of the second kind. With ``nu=0.5`` this is `Exponential`, and for
    large `nu` it approaches `SquaredExponential`. To convert a Matérn variogram:

    - `sd` is √(sill - nugget), the square root of the partial sill.
    - `length` is √(2ν) times the range parameter of gstat's "Mat" model, whose kappa is ν. It
      equals scikit-learn's `length_scale`. The practical range, where the correlation has fallen
      to 5%, is about 2.7 × `length` for ν = 1.5.
    - The nugget is not part of the prior. Give its square root to the problem as `noise_sd`.

    Args:
        sd: The standard deviation of the field, in the field's unit.
        length: The correlation length, in the units of the coordinates. A text with a unit, such as
            "2km", is converted to metres. For anisotropy, give one length per axis.
        nu: The smoothness ν, above 0 and at most 30. The values 0.5, 1.5 and 2.5 are the quickest
            to compute.
        mean: The field's mean, if it is known. Otherwise `estimate` finds it from the readings.
        angle: With one length per axis, the direction of the first axis, in degrees anticlockwise
            from the x axis (east).

    Examples:
        For ν = 1.5 the covariance is sd² (1 + r) exp(-r). Here it is at 0, 100 and 274 m:

        >>> import numpy as np
        >>> import oedsur as od
        >>> origin, others = np.array([[0.0, 0.0]]), np.array([[0.0, 0.0], [100, 0], [274, 0]])
        >>> od.Matern(sd=1, length=100, nu=1.5).covariance(origin, others).round(3).tolist()
        [[1.0, 0.483, 0.05]]
    """

    nu: float = attrs.field(default=1.5, validator=positive)

    def __attrs_post_init__(self) -> None:
        if self.nu > _SMOOTHEST:
            raise InputError(
                f"Matern's nu is {self.nu:g}. Above {_SMOOTHEST}, use SquaredExponential."
            )

    def correlation(self, distance: Array) -> Array:
        reach = math.sqrt(2 * self.nu) * distance
        if self.nu in _POLYNOMIALS:
            return np.asarray(np.polyval(_POLYNOMIALS[self.nu], reach) * np.exp(-reach))
        from scipy.special import kv

        with np.errstate(all="ignore"):
            values = 2 ** (1 - self.nu) / math.gamma(self.nu) * reach**self.nu * kv(self.nu, reach)
        return np.where(np.isfinite(values), values, (reach < 1).astype(float))
