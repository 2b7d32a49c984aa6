"""What the priors that depend on distance alone have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, TypeGuard

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import Prior
from oedsur.support.arrays import Array, shape_of
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.inheritance import is_built_in
from oedsur.support.scalars import as_length, as_number, finite, positive


def _as_lengths(value: Length | Sequence[Length] | NDArray[Any]) -> float | tuple[float, ...]:
    def one(entry: Any) -> float:
        return as_number(as_length(entry), "A prior's length", above=0)

    if isinstance(value, Iterable) and shape_of(value, "A prior's length"):
        return tuple(map(one, value))
    return one(value)


@attrs.frozen
class Stationary(Prior):
    """Base class of priors whose covariance depends only on the distance h between two points.

        C(h) = sd² · correlation(h / length)

    The arguments are described under `Exponential`.
    """

    trusted: ClassVar[bool] = True
    _ends_abruptly: ClassVar[bool] = False
    sd: float = attrs.field(validator=positive)
    length: float | tuple[float, ...] = attrs.field(converter=_as_lengths)
    mean: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(finite), kw_only=True
    )
    angle: float = attrs.field(default=0.0, validator=finite, kw_only=True)

    @abstractmethod
    def correlation(self, distance: Array) -> Array:
        """The correlation between two points, from 1 at distance 0.

        Args:
            distance: Distances divided by `length`, as an array of any shape.

        Returns:
            An array of the same shape.
        """

    def covariance(self, x: Array, y: Array) -> Array:
        if np.ndim(self.length) == 0:
            distance = np.sqrt(squared_distances(x, y))
            distance /= self.length
        else:
            origin = y[0] if len(y) else 0.0
            x, y = self._stretch(x - origin), self._stretch(y - origin)
            distance = np.sqrt(squared_distances(x, y))
        values = self.correlation(distance)
        values *= self.sd**2
        return values

    def variance(self, x: Array) -> Array:
        return np.full(len(x), float(self.sd) ** 2)

    def _stretch(self, points: Array) -> Array:
        if np.size(self.length) != points.shape[1]:
            raise InputError(
                f"The prior has {np.size(self.length)} lengths, but the points have "
                f"{points.shape[1]} coordinates. Give one length, or one for each axis."
            )
        if self.angle and points.shape[1] > 1:
            cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
            east, north = points[:, 0], points[:, 1]
            turned = [cos * east + sin * north, cos * north - sin * east]
            points = np.column_stack([*turned, points[:, 2:]])
        return np.asarray(points / np.asarray(self.length))


def isotropic(prior: Prior, points: Array) -> Array:
    """The points, rotated and scaled to undo the prior's anisotropy if it is known to have any."""
    if isinstance(prior, Stationary) and np.ndim(prior.length):
        return prior._stretch(points)
    return points


def is_stationary(prior: Prior) -> TypeGuard[Stationary]:
    """Whether `correlation` fully describes the prior. That is certain only for a built-in class,
    since a user's subclass may override `covariance`."""
    return isinstance(prior, Stationary) and is_built_in(type(prior))


def screens(prior: Prior) -> bool:
    """Whether the prior is known to have kriging's screening effect: a sensor matters less to a
    target the more sensors lie nearer to that target."""
    return is_stationary(prior) and not prior._ends_abruptly


def stretch_of(prior: Prior, dimension: int) -> Array:
    """The matrix that takes points to units of a stationary prior's length; else the identity."""
    unit = np.eye(dimension)
    if not is_stationary(prior):
        return unit
    return prior._stretch(unit) if np.ndim(prior.length) else unit / prior.length
