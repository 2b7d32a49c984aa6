"""Heat diffusion."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

import oedsur as od


@attrs.frozen
class Heat(od.Kernel):
    """The temperature after heat has diffused for some time, from the initial temperature.

    In an unbounded medium of P dimensions, a unit of initial temperature in a unit volume at y
    contributes this to the temperature at x:

        f(x, y) = exp(-‖x - y‖² / (4 κ t)) / (4π κ t)^(P/2)

    Args:
        time: The time t between the initial state and the readings.
        diffusivity: The thermal diffusivity κ, in coordinate units squared per unit of time.
    """

    stationary: ClassVar[bool] = True
    time: float = attrs.field(default=0.01, validator=attrs.validators.gt(0))
    diffusivity: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))

    def __call__(
        self, x: NDArray[np.floating[Any]], y: NDArray[np.floating[Any]]
    ) -> NDArray[np.floating[Any]]:
        return od.Blur(width=math.sqrt(2 * self.diffusivity * self.time))(x, y)
