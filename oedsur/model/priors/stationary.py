"""Priors that depend on distance alone, and what the methods for maps may assume about a prior.

A prior *is stationary* if it is a sum of built-in `Stationary` priors, its *structures*. Each has
its own lengths and angle, and a `White` term counts as one more:

    C(x, y) = Σ_k sd_k² · correlation_k(|(x - y) @ stretch_k|)

Covariances and bounds always use every structure's own stretch. The stretch of the whole prior only
says which points are near each other, and so guides the searches and the choice of neighbours.
"""

import math
import numbers
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import (
    CompositePrior,
    OnColumns,
    Prior,
    Sum,
    is_trusted,
    leaves,
    summands,
)
from oedsur.model.priors.white import White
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


@attrs.frozen
class Nugget(Stationary):
    """A `White` term of a sum, as a structure. Its length has no effect."""

    def correlation(self, distance: Array) -> Array:
        return np.asarray(distance == 0, dtype=float)


def structures(prior: Prior) -> list[Stationary]:
    """The structures that add up to the prior; none if it is not known to be stationary. That is
    certain only for built-in classes, since a user's subclass may override `covariance`."""
    found: list[Stationary] = []
    for weight, term in summands(prior):
        if type(term) is White and isinstance(term.sd, float) and prior.spatial:
            term = Nugget(term.sd, 1.0)
        if not (isinstance(term, Stationary) and is_built_in(type(term))):
            return []
        found.append(term if weight == 1 else attrs.evolve(term, sd=term.sd * weight**0.5))
    return found


def is_stationary(prior: Prior) -> bool:
    """Whether the prior is fully described by its `structures`."""
    return bool(structures(prior))


def total_sd(prior: Prior) -> float:
    """The standard deviation of a stationary prior."""
    return math.hypot(*(each.sd for each in structures(prior)))


def screens(prior: Prior) -> bool:
    """Whether the prior is known to have kriging's screening effect: a sensor matters less to a
    target the more sensors lie nearer to that target."""
    return is_stationary(prior) and not any(each._ends_abruptly for each in structures(prior))


def isotropic(prior: Prior, points: Array) -> Array:
    """The points, rotated and scaled to undo the prior's anisotropy if it is known to have any."""
    if isinstance(prior, CompositePrior):
        return points @ stretch_of(prior, points.shape[1])
    if isinstance(prior, Stationary) and np.ndim(prior.length):
        return prior._stretch(points)
    return points


def stretch_of(prior: Prior, dimension: int) -> Array:
    """The matrix that takes points to units of the length of a stationary or composite prior. It
    is the identity for any other prior, and if the length along some axis is not known."""
    if isinstance(prior, CompositePrior) or is_stationary(prior):
        found = _inverse_lengths(prior, dimension)
        if found.any(axis=1).all():
            # The square factor of a QR decomposition gives the same distances.
            return found if found.shape[1] == dimension else np.linalg.qr(found.T).R.T
    return np.eye(dimension)


def splits_columns(prior: Prior, dimension: int) -> bool:
    """Whether a term is on only some of the columns, such as those of space or of time.

    The readings that matter most to a point are then not the nearest ones. Readings at distant
    places may tell how the field changed from one day to the next, and an effect of the place may
    last through all time. So such a prior is never kriged or drawn from neighbours alone.
    """
    return any(seen.shape[1] < dimension for _, seen in leaves(prior, np.zeros((0, dimension))))


def _inverse_lengths(prior: Prior, dimension: int) -> Array:
    """A matrix S with one row per axis, such that the correlation at the lag h falls with |h @ S|.
    A row is 0 if the correlation is not known to fall along that axis."""
    unit = np.eye(dimension)
    if isinstance(prior, OnColumns):
        return prior.seen(unit) @ _inverse_lengths(prior.terms[0], len(prior.columns))
    if isinstance(prior, Sum):
        return _of_sum(prior, dimension)
    if isinstance(prior, CompositePrior):
        return np.hstack([_inverse_lengths(term, dimension) for term in prior.terms])
    if isinstance(prior, Stationary):
        return prior._stretch(unit) if np.ndim(prior.length) else unit / prior.length
    length = getattr(prior, "length", None)
    stated = length if isinstance(length, tuple) else (length,)
    known = len(stated) in (1, dimension) and all(isinstance(x, numbers.Real) for x in stated)
    return unit / stated if known and min(stated) > 0 else 0 * unit


def _of_sum(prior: Sum, dimension: int) -> Array:
    """The `_inverse_lengths` of a sum. Its anisotropy is the mean of its terms', weighted by their
    variances, and its scale is that of the term with the largest variance. Terms count only if
    their lengths are known along every axis."""
    origin, each, variances = np.zeros((1, dimension)), [], []
    for weight, term in summands(prior):
        if (own := _inverse_lengths(term, dimension)).any(axis=1).all():
            each.append(own)
            # A user's prior need not be defined at the origin.
            variances.append(weight * (term.variance(origin)[0] if is_trusted(term) else 1.0))
    if not each:
        return origin.T
    scales = np.exp([np.log(np.linalg.svd(own, compute_uv=False)).mean() for own in each])
    factors = np.sqrt(variances / np.sum(variances)) * scales[np.argmax(variances)] / scales
    return np.hstack([own * factor for own, factor in zip(each, factors, strict=True)])


def lifted(prior: Prior, dimension: int) -> list[tuple[Stationary, Array]]:
    """Each structure of a stationary prior, with its stretch for points that have one coordinate
    more: a height off the map, in units of the whole prior's length."""
    found, whole = [], np.linalg.det(stretch_of(prior, dimension))
    for each in structures(prior):
        stretch: Array = np.zeros((dimension + 1,) * 2)
        stretch[:-1, :-1] = own = stretch_of(each, dimension)
        stretch[-1, -1] = abs(np.linalg.det(own) / whole) ** (1 / dimension)
        found.append((each, stretch))
    return found


def typical_correlation(prior: Prior, dimension: int, distance: Array) -> Array:
    """A stationary prior's correlation at distances in units of its length. If its structures
    differ in anisotropy, this is for a typical direction, so it must not enter a proof."""
    whole, pairs = total_sd(prior), lifted(prior, dimension)
    parts = (
        (x.sd / whole) ** 2 * x.correlation(distance * stretch[-1, -1]) for x, stretch in pairs
    )
    return np.asarray(sum(parts))
