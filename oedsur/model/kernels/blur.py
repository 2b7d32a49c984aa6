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
    """A sensor reads a Gaussian-weighted mean of the source around it.

    ``f(x, y) = exp(-|x - y|² / (2 width²)) / (2π width²)^(P/2)`` in P dimensions. It integrates
    to 1, so readings have the source's units. `width` is in the units of the coordinates.
    """

    stationary: ClassVar[bool] = True
    width: float = attrs.field(default=0.1, converter=as_length, validator=positive)

    def __call__(self, x: Array, y: Array) -> Array:
        values = squared_distances(x, y)
        values *= -0.5 / self.width**2
        np.exp(values, out=values)
        values /= (2 * math.pi * self.width**2) ** (x.shape[1] / 2)
        return values
