"""The base class of kernels, and plain functions as kernels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur.support import registry
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import InputError


class Kernel(ABC):
    """The kernel f of the measurement ``u(x) = ∫ f(x, y) source(y) dy``.

    Set `stationary` to True in a subclass whose value depends on ``x - y`` alone. On matching
    grids it is then applied by FFT, after a check against its own rows. A subclass that replaces
    `__call__` must state it again to keep that.
    """

    stationary: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """The values for sensors `x` of shape (k, P) and sources `y` of shape (m, Q), as (k, m)."""


#: A kernel, its class, its registered name, or a plain function ``f(x, y)``.
KernelLike: TypeAlias = Kernel | type[Kernel] | str | Callable[[NDArray[Any], NDArray[Any]], Array]


@attrs.frozen
class _FunctionKernel(Kernel):
    """A plain function ``f(x, y)`` in a kernel's place."""

    function: Callable[[Array, Array], Array]

    def __call__(self, x: Array, y: Array) -> Array:
        return self.function(x, y)


def as_kernel(given: KernelLike) -> Kernel:
    """A kernel from an instance, a registered name or a plain function."""
    if callable(given) and not isinstance(given, Kernel | type):
        return _FunctionKernel(given)
    return cast(Kernel, registry.resolve("kernel", given))


def evaluate(kernel: Kernel, x: Array, y: Array) -> Array:
    """The kernel's values, checked. An error names the kernel."""
    named = getattr(kernel, "function", kernel)
    who = f"The kernel {getattr(named, '__name__', type(named).__name__)}"
    with np.errstate(all="ignore"):
        return returned(kernel(x, y), (len(x), len(y)), who)


def squared_distances(x: Array, y: Array) -> Array:
    """All ``|x_i - y_j|²``, from differences, so that large coordinates lose nothing."""
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"Distances need points of one dimension, but some have {x.shape[1]} coordinates "
            f"and others {y.shape[1]}. Give them the same coordinates."
        )
    total = np.subtract.outer(x[:, 0], y[:, 0])
    total *= total
    for axis in range(1, x.shape[1]):
        difference = np.subtract.outer(x[:, axis], y[:, axis])
        difference *= difference
        total += difference
    return cast(Array, total)
