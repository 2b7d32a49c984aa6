"""Kernels: what a sensor at x sees of a unit source at y.

A subclass of `Kernel` writes `__call__`. The built-in ones are `Gravity`, `UnitGravity` and `Blur`.
`rows` turns any kernel into the rows of a matrix, and `interpolation` approximates those.
"""

from oedsur.model.kernels.base import Kernel, KernelLike, as_kernel
from oedsur.model.kernels.blur import Blur
from oedsur.model.kernels.gravity import Gravity
from oedsur.model.kernels.unit_gravity import UnitGravity

__all__ = ["Blur", "Gravity", "Kernel", "KernelLike", "UnitGravity", "as_kernel"]
