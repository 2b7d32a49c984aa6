"""Covariance matrices, scikit-learn kernels and GSTools models as priors."""

from __future__ import annotations

import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import (
    CompositePrior,
    NumberedPrior,
    Prior,
    Sum,
    check_covariance,
    summands,
)
from oedsur.model.priors.flat import Flat
from oedsur.numerics import linalg
from oedsur.support import memory, registry
from oedsur.support.arrays import Array, as_dense, shape_of
from oedsur.support.errors import InputError
from oedsur.support.hints import ForeignCovariance, Matrix
from oedsur.support.inheritance import owner
from oedsur.support.scalars import EARTH_RADIUS

#: A prior, its class, its registered name, a covariance matrix or another library's model.
PriorLike: TypeAlias = Prior | type[Prior] | str | Matrix | ForeignCovariance


@attrs.frozen(eq=False, repr=False)
class MatrixPrior(NumberedPrior):
    """A covariance matrix."""

    matrix: Array

    @property
    def _whole(self) -> Array:
        return self.matrix

    def check_size(self, count: int) -> None:
        if len(self.matrix) != count:
            raise InputError(
                f"The prior covariance has shape {self.matrix.shape}, but there are {count} "
                f"unknowns. It must be {count} × {count}."
            )

    def root(self, x: Array) -> Array:
        self.check_size(len(x))
        variances = self.matrix.diagonal()
        if np.count_nonzero(self.matrix) == np.count_nonzero(variances):
            return np.sqrt(variances)
        return linalg.square_root(self.matrix)

    def __repr__(self) -> str:
        return f"<covariance matrix of {len(self.matrix):,} unknowns>"


@attrs.frozen(repr=False)
class ForeignPrior(Prior):
    """Another library's `model`, whose nugget adds variance wherever two points coincide. With
    `as_noise` the nugget is left out, because the problem counts it as noise."""

    model: Any
    as_noise: bool = attrs.field(default=False, kw_only=True)

    @abstractmethod
    def nugget(self, x: Array) -> Array:
        """The variance that the nugget adds at each point."""

    def __repr__(self) -> str:
        return f"<{type(self.model).__module__.partition('.')[0]} {self.model!r}>"


@attrs.frozen(repr=False)
class ScikitLearnPrior(ForeignPrior):
    """A scikit-learn kernel. Its nugget is what its WhiteKernel terms add."""

    @property
    def length(self) -> tuple[float, ...]:
        """The longest length scale of any term, for the check on units. A periodic term's length
        scale has no unit, so its period is used."""
        told = _parameters(self.model)
        scales = [
            np.ravel(told.get(key.replace("length_scale", "periodicity"), value)).tolist()
            for key, value in told.items()
            if key.endswith("length_scale")
        ]
        return tuple(max(scales, key=max, default=()))

    def covariance(self, x: Array, y: Array) -> Array:
        # Between two sets of points, scikit-learn leaves the white terms out.
        try:
            between = np.asarray(self.model(x, y))
        except ValueError as error:
            message = f"The scikit-learn kernel does not suit the points: {error}"
            raise InputError(message) from error
        if self.as_noise:
            return between
        return np.where(squared_distances(x, y) == 0, self.model.diag(x)[:, None], between)

    def nugget(self, x: Array) -> Array:
        if not len(x):
            return np.zeros(0)
        whole = self.model.diag(x)
        white = whole - attrs.evolve(self, as_noise=True).variance(x)
        return np.where(white > 1e-13 * whole, white, 0.0)


@attrs.frozen(repr=False)
class GSToolsPrior(ForeignPrior):
    """A GSTools covariance model, with its anisotropy, rotation and nugget. A model with
    ``latlon=True`` needs `to_degrees`, which converts map coordinates to longitude and latitude."""

    to_degrees: Callable[..., Any] | None = None

    @property
    def length(self) -> tuple[float, ...]:
        if self.model.latlon:
            return (self.model.len_scale / self.model.geo_scale * EARTH_RADIUS,)
        return tuple(self.model.len_scale_vec.tolist())

    def covariance(self, x: Array, y: Array) -> Array:
        width = (x if self.to_degrees is None else self.to_degrees(x[:1])).shape[1]
        if self.model.field_dim != width:
            raise InputError(f"The GSTools model must have dim={width}, like the points.")
        ends = [self._isotropic(points, y[0]) for points in (x, y)]
        values = self.model.covariance(np.sqrt(squared_distances(*ends)))
        if self.as_noise:
            return cast(Array, values)
        return cast(Array, values + self.model.nugget * (squared_distances(x, y) == 0))

    def nugget(self, x: Array) -> Array:
        return np.full(len(x), float(self.model.nugget))

    def _isotropic(self, points: Array, centre: Array) -> Array:
        if not self.model.latlon:
            return np.asarray(self.model.isometrize((points - centre).T).T)
        if self.to_degrees is None:
            raise InputError(
                "A GSTools model with latlon=True needs sites whose longitude and latitude are "
                "known. Give such sites, or a model with latlon=False."
            )
        longitude, latitude, *further = self.to_degrees(points).T
        return np.asarray(self.model.isometrize([latitude, longitude, *further]).T)


def without_noise(prior: Prior, x: Array) -> tuple[Prior, Callable[[Array], Array]]:
    """Split a prior into a field and measurement noise.

    The noise is the nugget of another library's model, alone or as a term of a sum. Under `on` or
    in a product, a nugget stays part of the field, since different points may share it. So does a
    nugget that is the whole prior, as tried at the points `x`.

    Returns the field's prior, and a function that gives the noise's variance at any points.
    """
    field: list[tuple[float, Prior]] = []
    noise, some = [], x[:64]
    for weight, term in summands(prior):
        if isinstance(term, ForeignPrior):
            noise.append((weight, term))
            smooth = attrs.evolve(term, as_noise=True)
            if smooth.covariance(some, some).any() or not term.nugget(some).any():
                field.append((weight, smooth))
        else:
            field.append((weight, term))
    if not field:
        field, noise = summands(prior), []

    def variance(points: Array) -> Array:
        return sum((weight * term.nugget(points) for weight, term in noise), np.zeros(len(points)))

    return Sum.of(field), variance


def as_prior(given: Any) -> Prior:
    """A prior from an instance, a name, a covariance matrix or another library's model."""
    if isinstance(given, Prior | str | type):
        return cast(Prior, registry.resolve("prior", given))
    if hasattr(given, "isometrize") and hasattr(given, "covariance"):
        return GSToolsPrior(given)
    if callable(given) and hasattr(given, "diag"):
        return _from_scikit_learn(given)
    if hasattr(given, "rmatmat"):
        raise InputError("The prior is an operator. Give a square root of the covariance to Root.")
    shape = shape_of(given, "The prior")
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        found = f"has shape {shape}" if shape else f"is {given!r}"
        raise InputError(
            f"The prior must be a Prior or a square covariance matrix, but {found}. For "
            "independent unknowns, use White(sd=...)."
        )
    memory.require(5.0 * shape[0] ** 2, shape[0], "unknowns with a covariance matrix", power=2)
    matrix = as_dense(given, "The prior covariance")
    check_covariance(matrix, "The prior covariance")
    return MatrixPrior((matrix + matrix.T) / 2)


def _from_scikit_learn(kernel: Any) -> Prior:
    """A kernel as a prior. In ``kernel + prior`` and ``kernel * prior``, scikit-learn takes the
    prior for a constant, so such a sum or product is composed again from its two sides."""
    if not any(isinstance(value, Prior) for value in _parameters(kernel).values()):
        return ScikitLearnPrior(kernel)
    if hasattr(kernel, "constant_value"):
        return cast(Prior, kernel.constant_value)
    if (
        combine := {"Sum": operator.add, "Product": operator.mul}.get(type(kernel).__name__)
    ) is None:
        raise InputError("A scikit-learn kernel and an oedsur prior combine only by + and *.")
    return cast(Prior, combine(as_prior(kernel.k1), as_prior(kernel.k2)))


def _parameters(kernel: Any) -> dict[str, Any]:
    return dict(kernel.get_params()) if hasattr(kernel, "get_params") else {}


def _as_term(given: Any) -> Prior:
    table = getattr(given, "matrix", given)
    # A pandas table has labels, unless its axes only count 0, 1, 2, ...
    if hasattr(table, "iloc") and any(list(x) != list(range(len(x))) for x in table.axes):
        raise InputError(
            "A matrix with labels cannot be a term of a prior, since they would not be matched to "
            "the unknowns. Give it without labels, in the order of the unknowns."
        )
    prior = as_prior(given)
    if owner(type(prior), "covariance") is Flat:
        raise InputError(
            "A Flat prior has no covariance, so it cannot be part of another prior. For an unknown "
            "mean, give a trend."
        )
    return prior


CompositePrior.as_term = staticmethod(_as_term)
