"""The base class of priors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, blocks, returned
from oedsur.support.errors import InputError
from oedsur.support.inheritance import is_built_in

#: How far a correlation may be from symmetric, or from positive, as in a file of few digits.
_ROUNDING = 1e-6


class Prior(ABC):
    """A Gaussian belief about a field. A subclass writes `covariance`, and may have a `mean`.

    `covariance` is the definition, and `variance` and `root` only save time. A problem checks those
    that a subclass writes against it, and ignores those that were written for a parent's
    covariance.
    """

    #: Whether the covariance depends on where the unknowns lie.
    spatial: ClassVar[bool] = True
    #: Whether the covariance is positive semidefinite by construction, and needs no check.
    #: Only the built-in classes are taken at their word.
    trusted: ClassVar[bool] = False

    @abstractmethod
    def covariance(self, x: Array, y: Array) -> Array:
        """The covariance of the field at `x`, of shape (k, P), and at `y`, (m, P), as (k, m)."""

    def variance(self, x: Array) -> Array:
        """The variance at each point."""
        parts = [x[part] for part in blocks(len(x), 1, 64)]
        found = [covariance(self, part, part).diagonal() for part in parts]
        return np.concatenate([np.zeros(0), *found])

    def root(self, x: Array) -> Array | None:
        """A square root of the covariance at `x`: a matrix, a vector for a diagonal one, or None
        where there is no prior at all."""
        memory.require(4.0 * len(x) ** 2, len(x), "unknowns with a correlated prior", power=2)
        return linalg.square_root(positive_covariance(self, x))


class NumberedPrior(Prior):
    """A prior that knows no places. Its "points" are the numbers of the unknowns, in one column."""

    spatial: ClassVar[bool] = False
    trusted: ClassVar[bool] = True

    @property
    @abstractmethod
    def _whole(self) -> Array:
        """The covariance of all unknowns."""

    @abstractmethod
    def check_size(self, count: int) -> None:
        """Refuse another number of unknowns than its own."""

    def covariance(self, x: Array, y: Array) -> Array:
        return np.asarray(self._whole[np.ix_(x[:, 0].astype(int), y[:, 0].astype(int))])


def stated_mean(prior: Prior) -> Any:
    """The prior's `mean`, or None if it states none."""
    return getattr(prior, "mean", None)


def is_trusted(prior: Prior) -> bool:
    """Whether the covariance is known to be positive semidefinite."""
    return prior.trusted and is_built_in(type(prior))


def positive_covariance(prior: Prior, x: Array) -> Array:
    """The covariance among the points `x`, refused unless it is positive semidefinite."""
    matrix = covariance(prior, x, x)
    if not is_trusted(prior):
        check_covariance(matrix, f"The prior {type(prior).__name__}")
    return matrix


def covariance(prior: Prior, x: Array, y: Array) -> Array:
    """The prior's covariance, checked, and computed in pieces that stay in the cache."""
    matrix = np.empty((len(x), len(y)))
    who = f"The prior {type(prior).__name__}"
    # Blocks of this size stay in the cache.
    for part in blocks(len(x) if len(y) else 0, len(y), 1 << 16):
        matrix[part] = returned(prior.covariance(x[part], y), matrix[part].shape, who)
    return matrix


def check_covariance(matrix: Array, who: str) -> None:
    """Refuse a matrix that is not symmetric and positive semidefinite, beyond rounding."""
    variances = matrix.diagonal()
    if variances.min() < 0:
        raise InputError(
            f"{who} is not positive: the variance at [{variances.argmin()}] is "
            f"{variances.min():g}. A covariance has no negative variance."
        )
    spread = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
    correlation = matrix / spread / spread[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUNDING:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{who} is not symmetric: entry [{row}, {column}] is {matrix[row, column]:g} and "
            f"[{column}, {row}] is {matrix[column, row]:g}. Give the covariance, not a factor."
        )
    if linalg.cholesky(linalg.add_diagonal(correlation, _ROUNDING * len(matrix) ** 0.5)) is None:
        raise InputError(
            f"{who} is not positive semidefinite: its smallest eigenvalue is "
            f"{linalg.eigenvalues(matrix)[-1]:.3g}. Check its correlations."
        )
