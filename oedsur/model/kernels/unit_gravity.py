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
    """Dimensionless gravity of a thin sheet of mass, as in Yu and Anitescu (2019).

        f(x, y) = depth / (depth² + |x - y|²)^(3/2)

    This is the downward attraction at the horizontal position x of a unit mass at the horizontal
    position y, with the gravitational constant set to 1. For a survey in physical units, use
    `Gravity`.

    Args:
        depth: How far the sheet lies below the sensors, in the units of the coordinates. A text
            with a unit, such as "2km", is converted to metres.

    Examples:
        Directly above the source the value is 1 / depth². At an offset of 4 it is 3 / 5³.

        >>> import numpy as np
        >>> import oedsur as od
        >>> sensors, source = np.array([[0.0, 0.0], [4.0, 0.0]]), np.array([[0.0, 0.0]])
        >>> od.UnitGravity(depth=3)(sensors, source).round(4).tolist()
        [[0.1111], [0.024]]
    """

    stationary: ClassVar[bool] = True
    depth: float = attrs.field(default=0.1, converter=as_length, validator=positive)

    def __call__(self, x: Array, y: Array) -> Array:
        cubed = squared_distances(x, y)
        cubed += self.depth**2
        cubed *= np.sqrt(cubed)
        return np.divide(self.depth, cubed, out=cubed)
