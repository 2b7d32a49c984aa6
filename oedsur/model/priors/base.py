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

#: How far a correlation matrix may be from symmetric or positive semidefinite. This allows for a
#: matrix that was saved with few digits.
_ROUNDING = 1e-6


class Prior(ABC):
    """Base class of priors: the covariance of a Gaussian field before any reading is taken.

        C(x, y) = Cov(s(x), s(y))

    s(x) is the unknown at the point x. In `Problem.from_field` it is the field that the sensors
    read. In `Problem.from_kernel` and `Problem.from_matrix` it is the value of the source at x. C
    is in the unit of s, squared. It should leave out measurement noise, which is the problem's
    `noise_sd`. A variogram γ with a sill converts as C(x, y) = sill - γ(|x - y|), both without the
    nugget.

    Implement one method, ``covariance(x, y)``. It gets two arrays of points, of shapes (k, P) and
    (m, P), where P is the number of coordinates. It returns an array of shape (k, m) whose entry
    [j, i] is C(x[j], y[i]). The points are in metres if the sites have a coordinate system, and
    otherwise in your own units. oedsur calls the method many times, on blocks of points.

    `oedsur.testing.check_prior` checks the contract:

    - The result has the shape (k, m), and is real and finite.
    - The same points always give the same values, and `x` and `y` are not modified.
    - Each value depends only on its own pair of points. For example, add a nugget where two points
      coincide, and not with ``np.eye``.
    - ``covariance(x, x)`` is symmetric and positive semidefinite. Sums, products and positive
      multiples of valid covariances are always valid.
    - If you override `variance` or `root`, they agree with `covariance` to five digits.

    The check uses points in 1, 2 and 3 dimensions, with coordinates from 0 to a million. If your
    prior is valid for less than that, give the check `dimensions` or `extent`, or raise
    `oedsur.InputError` for the points that the prior does not support.

    These parts are optional:

    - An attribute `mean` states the field's known mean, as one number. `oedsur.estimate` uses it.
    - `variance` and `root` have defaults that follow from `covariance`. Override them only to save
      time. If you override a parent's `covariance`, its `variance` and `root` are not used.
    - An attribute named `length`, `width` or `depth` is taken for a distance. It is compared with
      the spacing and extent of the sites, to catch a mistake in units.

    The class attributes `spatial` and `trusted` are for oedsur's own use. To give a prior a name,
    use `oedsur.register`, or the entry-point group ``oedsur.priors`` in a plugin.

    Examples:
        A nested model, the sum of a short-range and a long-range structure:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Nested(od.Prior):
        ...     def covariance(self, x, y):
        ...         h = np.linalg.norm(x[:, None, :] - y[None, :, :], axis=2)  # (k, m)
        ...         return 1.0 * np.exp(-h / 50) + 3.0 * np.exp(-h / 800)
        >>> od.testing.check_prior(Nested())  # Prints nothing if the prior passes.

        Choose 3 of 12 sites. Before any reading, the sd is √(1 + 3) = 2.

        >>> sites = od.Box((4, 3), bounds=[(0, 400), (0, 300)])
        >>> best = od.design(od.Problem.from_field(Nested(), sites, noise_sd=0.2), n=3)
        >>> print(f"rms sd {best.baseline_rms_sd:.2f} before, {best.rms_sd:.2f} after")
        rms sd 2.00 before, 1.15 after
    """

    #: Whether the covariance depends on where the unknowns lie.
    spatial: ClassVar[bool] = True
    #: Whether the covariance is positive semidefinite by construction, and needs no check.
    #: It is ignored on any class that is not built in.
    trusted: ClassVar[bool] = False

    @abstractmethod
    def covariance(self, x: Array, y: Array) -> Array:
        """The covariance between the field at each point of `x` and at each point of `y`.

        Args:
            x: Points, of shape (k, P).
            y: Points, of shape (m, P).

        Returns:
            An array of shape (k, m), in the field's unit squared.
        """

    def variance(self, x: Array) -> Array:
        """The variance of the field at each point: the diagonal of ``covariance(x, x)``.

        Args:
            x: Points, of shape (k, P).

        Returns:
            An array of shape (k,).
        """
        parts = [x[part] for part in blocks(len(x), 1, 64)]
        found = [covariance(self, part, part).diagonal() for part in parts]
        return np.concatenate([np.zeros(0), *found])

    def root(self, x: Array) -> Array | None:
        """A square root R of the covariance matrix, so that R Rᵀ equals ``covariance(x, x)``.

        Args:
            x: Points, of shape (k, P).

        Returns:
            A matrix with k rows and any number of columns. For independent unknowns it may instead
            be the vector of their k standard deviations. None means no prior at all, as for `Flat`.
        """
        memory.require(4.0 * len(x) ** 2, len(x), "unknowns with a correlated prior", power=2)
        return linalg.square_root(positive_covariance(self, x))


class NumberedPrior(Prior):
    """A prior that is given by a matrix, and has no coordinates. The "points" that its methods take
    are the indices of the unknowns, in one column."""

    spatial: ClassVar[bool] = False
    trusted: ClassVar[bool] = True

    @property
    @abstractmethod
    def _whole(self) -> Array:
        """The covariance of all unknowns."""

    @abstractmethod
    def check_size(self, count: int) -> None:
        """For oedsur's own use. Raise `InputError` unless the prior has `count` unknowns."""

    def covariance(self, x: Array, y: Array) -> Array:
        """A block of the covariance matrix, of shape (k, m).

        Args:
            x: The indices of k unknowns, as one column of shape (k, 1).
            y: The indices of m unknowns, as one column of shape (m, 1).
        """
        return np.asarray(self._whole[np.ix_(x[:, 0].astype(int), y[:, 0].astype(int))])


def stated_mean(prior: Prior) -> Any:
    """The prior's `mean`, or None if it states none."""
    return getattr(prior, "mean", None)


def is_trusted(prior: Prior) -> bool:
    """Whether the covariance is known to be positive semidefinite."""
    return prior.trusted and is_built_in(type(prior))


def positive_covariance(prior: Prior, x: Array) -> Array:
    """The covariance matrix of the points `x`. Raises `InputError` unless it is positive
    semidefinite."""
    matrix = covariance(prior, x, x)
    if not is_trusted(prior):
        check_covariance(matrix, f"The prior {type(prior).__name__}")
    return matrix


def covariance(prior: Prior, x: Array, y: Array) -> Array:
    """Call the prior's `covariance` block by block, and check that each result is finite and of the
    right shape."""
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
