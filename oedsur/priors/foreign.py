"""Covariance matrices, scikit-learn kernels and GSTools models as priors."""

from __future__ import annotations

from typing import Any, ClassVar, TypeAlias, cast

import attrs
import numpy as np

from oedsur import linalg, memory, registry
from oedsur.arrays import Array, as_dense, shape_of
from oedsur.errors import InputError
from oedsur.hints import (
    ForeignCovariance,
    Matrix,
)
from oedsur.kernels.base import squared_distances
from oedsur.priors.base import Prior, check_covariance

#: A prior, its class, its registered name, a covariance matrix or another library's model.
PriorLike: TypeAlias = Prior | type[Prior] | str | Matrix | ForeignCovariance


@attrs.frozen(eq=False)
class MatrixPrior(Prior):
    """A covariance matrix. Its "points" are the numbers of the unknowns, in one column."""

    spatial: ClassVar[bool] = False
    trusted: ClassVar[bool] = True
    matrix: Array

    def covariance(self, x: Array, y: Array) -> Array:
        return np.asarray(self.matrix[np.ix_(x[:, 0].astype(int), y[:, 0].astype(int))])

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
    """A scikit-learn kernel. A WhiteKernel term adds variance wherever two points coincide."""

    kernel: Any

    def covariance(self, x: Array, y: Array) -> Array:
        between = self.kernel(x, y)
        return np.asarray(
            np.where(squared_distances(x, y) == 0, self.kernel.diag(x)[:, None], between)
        )


@attrs.frozen
class GSToolsPrior(Prior):
    """A GSTools covariance model, with its anisotropy, rotation and nugget."""

    model: Any

    def covariance(self, x: Array, y: Array) -> Array:
        if self.model.latlon or self.model.dim != x.shape[1]:
            raise InputError(
                f"The GSTools model must be planar, with dim={x.shape[1]} like the points."
            )
        ends = [self.model.isometrize((points - y[0]).T).T for points in (x, y)]
        values = self.model.covariance(np.sqrt(squared_distances(*ends)))
        return cast(Array, values + self.model.nugget * (squared_distances(x, y) == 0))


def as_prior(given: Any) -> Prior:
    """A prior from an instance, a name, a covariance matrix or another library's model."""
    if isinstance(given, Prior | str | type):
        return cast(Prior, registry.resolve("prior", given))
    if hasattr(given, "isometrize") and hasattr(given, "covariance"):
        return GSToolsPrior(given)
    if callable(given) and hasattr(given, "diag"):
        return ScikitLearnPrior(given)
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
