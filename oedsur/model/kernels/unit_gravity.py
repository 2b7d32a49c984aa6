"""The dimensionless gravity kernel of Yu and Anitescu."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.kernels.base import Kernel, squared_distances
from oedsur.support.arrays import Array
from oedsur.support.scalars import as_length, positive


@attrs.frozen
class UnitGravity(Kernel):
    """The paper's dimensionless gravity of a sheet of mass below the sensors.

    ``f(x, y) = depth / (depth² + |x - y|²)^(3/2)``, positive downward, with `depth` in the
    units of the coordinates.
    """

    stationary: ClassVar[bool] = True
    depth: float = attrs.field(default=0.1, converter=as_length, validator=positive)

    def __call__(self, x: Array, y: Array) -> Array:
        cubed = squared_distances(x, y)
        cubed += self.depth**2
        cubed *= np.sqrt(cubed)
        return np.divide(self.depth, cubed, out=cubed)
