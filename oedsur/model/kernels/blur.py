"""Gaussian blur."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.kernels.base import Kernel, squared_distances
from oedsur.support.arrays import Array
from oedsur.support.scalars import as_length, positive


@attrs.frozen
class Blur(Kernel):
    """Gaussian blur: a sensor reads a weighted mean of the source around it.

        f(x, y) = exp(-|x - y|² / (2 width²)) / (2π width²)^(P/2)

    Sensors x and sources y both have P coordinates. The kernel integrates to 1 over y, so readings
    have the same unit as the source. The sum over source cells approximates that integral well only
    if the cells are no wider than about `width`.

    Args:
        width: The standard deviation of the Gaussian, in the units of the coordinates. A text with
            a unit, such as "2km", is converted to metres.

    Examples:
        A sensor in the middle of a uniform source of 5 reads 5:

        >>> import numpy as np
        >>> import oedsur as od
        >>> cells = od.Box((20, 20))
        >>> values = od.Blur(width=0.1)(np.array([[0.5, 0.5]]), cells.points)
        >>> print(f"{(values * cells.volumes * 5).sum():.3f}")
        5.000
    """

    stationary: ClassVar[bool] = True
    width: float = attrs.field(default=0.1, converter=as_length, validator=positive)

    def __call__(self, x: Array, y: Array) -> Array:
        values = squared_distances(x, y)
        values *= -0.5 / self.width**2
        np.exp(values, out=values)
        values /= (2 * math.pi * self.width**2) ** (x.shape[1] / 2)
        return values
