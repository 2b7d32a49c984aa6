"""Kernels: the reading that a unit source at y causes in a sensor at x.

A subclass of `Kernel` implements `__call__`. The built-in kernels are `Gravity`, `UnitGravity` and
`Blur`. The module `rows` turns a kernel into the rows of a matrix, and `interpolation` approximates
those rows.
"""

from oedsur.model.kernels.base import Kernel, KernelLike, as_kernel
from oedsur.model.kernels.blur import Blur
from oedsur.model.kernels.gravity import Gravity
from oedsur.model.kernels.unit_gravity import UnitGravity

__all__ = ["Blur", "Gravity", "Kernel", "KernelLike", "UnitGravity", "as_kernel"]
