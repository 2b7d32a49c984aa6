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
    """A field of adjustable smoothness `nu`, with `length` as in scikit-learn.

    ``sd² 2^(1-nu) / Γ(nu) r^nu K_nu(r)`` for ``r = √(2 nu) h / length``. ``nu=0.5`` is
    `Exponential`, and large `nu` approaches `SquaredExponential`.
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
