"""No prior at all."""

from typing import ClassVar

import attrs

from oedsur.model.priors.base import Prior
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


@attrs.frozen
class Flat(Prior):
    """No prior knowledge, as in classical regression: the sensors must determine the target."""

    spatial: ClassVar[bool] = False

    def covariance(self, x: Array, y: Array) -> Array:
        raise InputError(
            "A Flat prior has no covariance, so it cannot describe a field. For an unknown mean, "
            "give a covariance and a trend."
        )

    def root(self, x: Array) -> None:
        return None
