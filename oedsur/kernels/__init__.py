"""Kernels: what a sensor at x sees of a unit source at y."""

from oedsur.kernels.base import Kernel, KernelLike, as_kernel
from oedsur.kernels.blur import Blur
from oedsur.kernels.gravity import Gravity
from oedsur.kernels.unit_gravity import UnitGravity

__all__ = ["Blur", "Gravity", "Kernel", "KernelLike", "UnitGravity", "as_kernel"]
