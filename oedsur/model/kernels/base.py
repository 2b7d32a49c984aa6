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
    """Base class of kernels: f(x, y) is the reading at x that a unit source at y causes.

    `Problem.from_kernel` adds up the effects of all source cells to make the reading at site j:

        reading_j = Σ_i f(x_j, y_i) · v_i · s_i + noise

    Here x_j is the site, y_i and v_i are the point and the volume of source cell i, and s_i is the
    unknown source density in that cell, which the prior describes. The sum approximates the
    integral ∫ f(x, y) s(y) dy. oedsur multiplies by the volumes, so a kernel must not. Its unit is
    that of a reading, per unit of s and per unit of volume. Sources given as a plain array have the
    volume 1, so s_i is then the strength of a point source.

    Implement one method, ``__call__(x, y)``. It gets k sensor points as an array of shape (k, P),
    and m source points as an array of shape (m, Q). P and Q are the numbers of coordinates, and may
    differ. It returns an array of shape (k, m) whose entry [j, i] is f(x[j], y[i]). The points are
    in metres if the sites have a coordinate system, and otherwise in your own units. oedsur calls
    the method many times, on blocks of points, and sometimes at points between the sites.

    `oedsur.testing.check_kernel` tries P = Q = 2 by default. For sensors in a plane over sources in
    space, give it ``dimensions=[(2, 3)]``. It checks the contract:

    - The result has the shape (k, m), and is real and finite.
    - The same points always give the same values, and `x` and `y` are not modified.
    - Each value depends only on its own pair of points. For example, do not normalise by a sum
      over `y`.
    - If `stationary` is True, moving sensors and sources by the same offset changes nothing.
    - The values stay bounded where a sensor meets a source. So soften 1/r to 1/√(r² + a²). If
      your sensors never stand on a source, you may instead raise `oedsur.InputError` at r = 0.

    These parts are optional:

    - Set the class attribute ``stationary = True`` if f depends only on x - y. When sensors and
      sources lie on large grids with the same cell size, oedsur then uses FFTs, after comparing
      them with the kernel's own values. A subclass that overrides `__call__` must set it again.
    - An attribute named `length`, `width` or `depth` is taken for a distance. It is compared with
      the spacing and extent of the sites, to catch a mistake in units.
    - The class attribute `source_quantity` says what s is, for reports. Put its unit in brackets,
      as in "the sources' density (kg/m³)".

    A plain function ``f(x, y)`` can be used in place of a kernel. To give a kernel a name, use
    `oedsur.register`, or the entry-point group ``oedsur.kernels`` in a plugin.

    Examples:
        A tracer whose concentration falls off exponentially with the distance from its source:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Tracer(od.Kernel):
        ...     stationary = True
        ...     def __init__(self, length):
        ...         self.length = length
        ...     def __call__(self, x, y):
        ...         distance = np.linalg.norm(x[:, None, :] - y[None, :, :], axis=2)  # (k, m)
        ...         return np.exp(-distance / self.length)
        >>> od.testing.check_kernel(Tracer(0.5))  # Prints nothing if the kernel passes.

        Choose 3 of 12 sites, to learn the source density in 25 cells:

        >>> problem = od.Problem.from_kernel(
        ...     Tracer(0.5),
        ...     sensors=od.Box((4, 3)),
        ...     sources=od.Box((5, 5)),
        ...     prior=od.Exponential(sd=1, length=0.4),
        ...     noise_sd=0.01,
        ... )
        >>> best = od.design(problem, n=3)
        >>> print(f"rms sd {best.baseline_rms_sd:.2f} before, {best.rms_sd:.2f} after")
        rms sd 1.00 before, 0.66 after
    """

    stationary: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """Evaluate the kernel for every pair of a sensor and a source.

        Args:
            x: The sensors' points, of shape (k, P).
            y: The sources' points, of shape (m, Q).

        Returns:
            An array of shape (k, m), whose entry [j, i] is f(x[j], y[i]).
        """


#: A kernel, its class, its registered name, or a plain function ``f(x, y)``.
KernelLike: TypeAlias = Kernel | type[Kernel] | str | Callable[[NDArray[Any], NDArray[Any]], Array]


@attrs.frozen
class _FunctionKernel(Kernel):
    """Wraps a plain function ``f(x, y)`` as a kernel."""

    function: Callable[[Array, Array], Array]

    def __call__(self, x: Array, y: Array) -> Array:
        return self.function(x, y)


def as_kernel(given: KernelLike) -> Kernel:
    """A kernel from an instance, a registered name or a plain function."""
    if callable(given) and not isinstance(given, Kernel | type):
        return _FunctionKernel(given)
    return cast(Kernel, registry.resolve("kernel", given))


def evaluate(kernel: Kernel, x: Array, y: Array) -> Array:
    """Call the kernel. Raise a `StrategyError` that names it if the result is not a finite (k, m)
    array."""
    named = getattr(kernel, "function", kernel)
    who = f"The kernel {getattr(named, '__name__', type(named).__name__)}"
    with np.errstate(all="ignore"):
        return returned(kernel(x, y), (len(x), len(y)), who)


def squared_distances(x: Array, y: Array) -> Array:
    """All ``|x_i - y_j|²``. They are computed from differences, so large coordinates lose no
    digits."""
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
