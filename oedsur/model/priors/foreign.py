"""Covariance matrices, scikit-learn kernels and GSTools models as priors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import NumberedPrior, Prior, check_covariance
from oedsur.numerics import linalg
from oedsur.support import memory, registry
from oedsur.support.arrays import Array, as_dense, shape_of
from oedsur.support.errors import InputError
from oedsur.support.hints import ForeignCovariance, Matrix
from oedsur.support.scalars import EARTH_RADIUS

#: A prior, its class, its registered name, a covariance matrix or another library's model.
PriorLike: TypeAlias = Prior | type[Prior] | str | Matrix | ForeignCovariance


@attrs.frozen(eq=False)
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


@attrs.frozen
class ScikitLearnPrior(Prior):
    """A scikit-learn kernel. Its WhiteKernel terms add variance wherever two points coincide. With
    `as_noise` they are left out, because the problem counts them as noise."""

    kernel: Any
    as_noise: bool = False

    @property
    def length(self) -> tuple[float, ...]:
        """The longest length scale of any term, for the check on units. A periodic term's length
        scale has no unit, so its period is used."""
        told = self.kernel.get_params() if hasattr(self.kernel, "get_params") else {}
        scales = [
            np.ravel(told.get(key.replace("length_scale", "periodicity"), value)).tolist()
            for key, value in told.items()
            if key.endswith("length_scale")
        ]
        return tuple(max(scales, key=max, default=()))

    def covariance(self, x: Array, y: Array) -> Array:
        # Between two sets of points, scikit-learn leaves the white terms out.
        try:
            between = np.asarray(self.kernel(x, y))
        except ValueError as error:
            message = f"The scikit-learn kernel does not suit the points: {error}"
            raise InputError(message) from error
        if self.as_noise:
            return between
        return np.where(squared_distances(x, y) == 0, self.kernel.diag(x)[:, None], between)

    def white_variance(self, x: Array) -> Array:
        """What the WhiteKernel terms add at each point."""
        if not len(x):
            return np.zeros(0)
        whole = self.kernel.diag(x)
        white = whole - attrs.evolve(self, as_noise=True).variance(x)
        return np.where(white > 1e-13 * whole, white, 0.0)


@attrs.frozen
class GSToolsPrior(Prior):
    """A GSTools covariance model, with its anisotropy, rotation and nugget. A model with
    ``latlon=True`` needs `to_degrees`, which converts map coordinates to longitude and latitude."""

    model: Any
    to_degrees: Callable[..., Any] | None = None

    @property
    def length(self) -> tuple[float, ...]:
        if self.model.latlon:
            return (self.model.len_scale / self.model.geo_scale * EARTH_RADIUS,)
        return tuple(self.model.len_scale_vec.tolist())

    def covariance(self, x: Array, y: Array) -> Array:
        if self.model.field_dim != x.shape[1]:
            raise InputError(f"The GSTools model must have dim={x.shape[1]}, like the points.")
        ends = [self._isotropic(points, y[0]) for points in (x, y)]
        values = self.model.covariance(np.sqrt(squared_distances(*ends)))
        return cast(Array, values + self.model.nugget * (squared_distances(x, y) == 0))

    def _isotropic(self, points: Array, centre: Array) -> Array:
        if not self.model.latlon:
            return np.asarray(self.model.isometrize((points - centre).T).T)
        if self.to_degrees is None:
            raise InputError(
                "A GSTools model with latlon=True needs sites whose longitude and latitude are "
                "known. Give such sites, or a model with latlon=False."
            )
        longitude, latitude = self.to_degrees(*points[:, :2].T.tolist())
        return np.asarray(self.model.isometrize([latitude, longitude, *points[:, 2:].T]).T)


def without_noise(prior: Prior, x: Array) -> tuple[Prior, Callable[[Array], Array]]:
    """Split a scikit-learn kernel into a field and measurement noise.

    Returns the prior without its WhiteKernel terms, and a function that gives those terms' variance
    at any points. Any other prior is returned unchanged, with no noise. So is a kernel that is
    nothing but a WhiteKernel, as tried at the points `x`.
    """
    if isinstance(prior, ScikitLearnPrior):
        smooth = attrs.evolve(prior, as_noise=True)
        if smooth.covariance(x[:64], x[:64]).any():
            return smooth, prior.white_variance
    return prior, lambda points: np.zeros(len(points))


def as_prior(given: Any) -> Prior:
    """A prior from an instance, a name, a covariance matrix or another library's model."""
    if isinstance(given, Prior | str | type):
        return cast(Prior, registry.resolve("prior", given))
    if hasattr(given, "isometrize") and hasattr(given, "covariance"):
        return GSToolsPrior(given)
    if callable(given) and hasattr(given, "diag"):
        return ScikitLearnPrior(given)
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
