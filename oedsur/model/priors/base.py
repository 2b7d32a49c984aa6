"""The base class of priors, and the composite priors that ``+``, ``*`` and `on` make of them."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, blocks, returned
from oedsur.support.errors import InputError
from oedsur.support.hints import ForeignCovariance, Matrix
from oedsur.support.inheritance import is_built_in
from oedsur.support.scalars import as_count, as_number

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

    Priors compose. ``a + b`` has the sum of their covariances, as in a nested variogram, ``a * b``
    has the product, and ``2 * a`` has twice the covariance. `on` applies a prior to some columns of
    the points, such as those of space or of time. One of the terms may state the `mean`.

    For a covariance of your own, implement one method, ``covariance(x, y)``. It gets two arrays of
    points, of shapes (k, P) and (m, P), where P is the number of coordinates. It returns an array
    of shape (k, m) whose entry [j, i] is C(x[j], y[i]). The points are in metres if the sites have
    a coordinate system, and otherwise in your own units. oedsur calls the method many times, on
    blocks of points.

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
        The rational quadratic covariance, whose correlation falls slowly at long distances:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class RationalQuadratic(od.Prior):
        ...     def covariance(self, x, y):
        ...         h = np.linalg.norm(x[:, None, :] - y[None, :, :], axis=2)  # (k, m)
        ...         return 3.0 / (1 + (h / 200) ** 2)
        >>> od.testing.check_prior(RationalQuadratic())  # Prints nothing if the prior passes.

        Add a short-range structure, and choose 3 of 12 sites. Before any reading, the sd is
        √(3 + 1) = 2.

        >>> prior = RationalQuadratic() + od.Exponential(sd=1, length=50)
        >>> sites = od.Box((4, 3), bounds=[(0, 400), (0, 300)])
        >>> best = od.design(od.Problem.from_field(prior, sites, noise_sd=0.2), n=3)
        >>> print(f"rms sd {best.baseline_rms_sd:.2f} before, {best.rms_sd:.2f} after")
        rms sd 2.00 before, 1.27 after
    """

    #: Whether the covariance depends on where the unknowns lie.
    spatial: ClassVar[bool] = True
    #: Whether the covariance is positive semidefinite by construction, and needs no check.
    #: It is ignored on any class that is not built in.
    trusted: ClassVar[bool] = False
    # This makes numpy leave ``matrix + prior`` to the prior, and not add entry by entry.
    __array_ufunc__ = None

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

    def on(self, *columns: int | Iterable[int]) -> Prior:
        """This prior, applied to some columns of the points. It is constant along the others.

            C(x, y) = this prior's C(x[columns], y[columns])

        For a scikit-learn kernel or a GSTools model, write ``od.Prior.on(model, 0, 1)``.

        Args:
            *columns: The numbers of the coordinates, from 0. A prior with one length per axis
                takes its lengths in this order.

        Examples:
            A field in space and time, at points (x, y, day). At one place, a week apart, the
            correlation is 0.48. At 300 m from there, it is smaller by the factor 1 / e.

            >>> import numpy as np
            >>> import oedsur as od
            >>> prior = od.Exponential(1, 300).on(0, 1) * od.Matern(1, 7).on(2)
            >>> later = np.array([[0.0, 0, 7], [300, 0, 7]])
            >>> prior.covariance(np.zeros((1, 3)), later).round(2).tolist()
            [[0.48, 0.18]]
        """
        return OnColumns((CompositePrior.as_term(self),), _as_columns(columns))

    def __add__(self, other: Prior | ForeignCovariance | Matrix) -> Prior:
        return _sum(self, other)

    def __radd__(self, other: Prior | ForeignCovariance | Matrix) -> Prior:
        return _sum(other, self)

    def __mul__(self, other: float | Prior | ForeignCovariance | Matrix) -> Prior:
        return _product(self, other)

    def __rmul__(self, other: float | Prior | ForeignCovariance | Matrix) -> Prior:
        return _product(other, self)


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


@attrs.frozen(repr=False)
class CompositePrior(Prior):
    """A prior that is made of other priors, its `terms`. A *leaf* is a term, at any depth, that is
    not itself composite."""

    #: Converts a prior, a matrix or another library's model to a term. The module `foreign` sets
    #: it, since that module builds on this one.
    as_term: ClassVar[Callable[[Any], Prior]]
    terms: tuple[Prior, ...]

    def __attrs_post_init__(self) -> None:
        if sum(map(np.any, self._means)) > 1:
            raise InputError(
                "Several terms of the prior state a mean, but the field has only one. Give mean= "
                "to one term, and leave it out of the others."
            )

    @property
    def spatial(self) -> bool:  # type: ignore[override]
        return any(term.spatial for term in self.terms)

    @property
    def trusted(self) -> bool:  # type: ignore[override]
        return all(map(is_trusted, self.terms))

    @property
    def _means(self) -> list[Any]:
        return [mean for mean in map(stated_mean, self.terms) if mean is not None]

    @property
    def mean(self) -> Any:
        """The mean that a term states, or None. The operators combine only the covariances."""
        return max(self._means, key=np.any, default=None)

    def seen(self, points: Array) -> Array:
        """The points as the terms get them."""
        return points

    def with_terms(self, function: Callable[[Prior], Prior]) -> Self:
        """The same composition of ``function(term)`` for each term."""
        return attrs.evolve(self, terms=tuple(map(function, self.terms)))

    @abstractmethod
    def _combined(self, values: Iterator[Array]) -> Array:
        """The covariances, from those of each term."""

    def covariance(self, x: Array, y: Array) -> Array:
        return self._combined(covariance(term, self.seen(x), self.seen(y)) for term in self.terms)

    def variance(self, x: Array) -> Array:
        return self._combined(np.asarray(term.variance(self.seen(x))) for term in self.terms)


@attrs.frozen(repr=False)
class Sum(CompositePrior):
    """``Σ weight · term``, with positive weights. A multiple of a prior is a sum of one term."""

    weights: tuple[float, ...]

    @staticmethod
    def of(weighted: Iterable[tuple[float, Prior]]) -> Prior:
        """The sum of these pairs of a weight and a term; or the only term, if its weight is 1."""
        weights, terms = zip(*weighted, strict=True)
        return terms[0] if weights == (1,) else Sum(terms, weights)

    def _combined(self, values: Iterator[Array]) -> Array:
        return np.asarray(sum(w * each for w, each in zip(self.weights, values, strict=True)))

    def __repr__(self) -> str:
        return " + ".join(f"{w:g} * " * (w != 1) + repr(term) for w, term in summands(self))


@attrs.frozen(repr=False)
class Product(CompositePrior):
    """The product of the terms' covariances, entry by entry."""

    def _combined(self, values: Iterator[Array]) -> Array:
        return np.asarray(math.prod(values))

    def __repr__(self) -> str:
        return " * ".join(f"({x!r})" if isinstance(x, Sum) else repr(x) for x in self.terms)


@attrs.frozen(repr=False)
class OnColumns(CompositePrior):
    """One term, which gets only these `columns` of the points."""

    columns: tuple[int, ...]

    @property
    def spatial(self) -> bool:  # type: ignore[override]
        return True

    def seen(self, points: Array) -> Array:
        if max(self.columns) >= (width := points.shape[1]):
            raise InputError(
                f"The prior is on column {max(self.columns)} of the points, but they have only "
                f"{width} coordinates, counted from 0. Correct the columns in `on`, or give the "
                "sites that coordinate."
            )
        return points[:, self.columns]

    def _combined(self, values: Iterator[Array]) -> Array:
        return next(values)

    def __repr__(self) -> str:
        (term,) = self.terms
        inner = f"({term!r})" if isinstance(term, Sum | Product) else repr(term)
        return f"{inner}.on({', '.join(map(str, self.columns))})"


def _as_columns(given: tuple[Any, ...]) -> tuple[int, ...]:
    listed = given[0] if len(given) == 1 and np.ndim(given[0]) == 1 else given
    columns = tuple(as_count(column, "A column in a prior's `on`") for column in listed)
    if not columns or len(set(columns)) < len(columns):
        raise InputError(
            f"A prior's `on` got the columns {list(columns)}. Give one or more, each once, as in "
            "on(0, 1)."
        )
    return columns


def _sum(*given: Any) -> Prior:
    # Python's `sum` starts from 0.
    kept = [each for each in given if not (isinstance(each, numbers.Real) and each == 0)]
    if any(isinstance(each, numbers.Number) for each in kept):
        raise InputError(
            "A number cannot be added to a prior. For a known mean, give the prior mean=. For an "
            "unknown one, give trend='constant'. For a nugget, give its square root as noise_sd."
        )
    return Sum.of(pair for each in kept for pair in summands(CompositePrior.as_term(each)))


def _product(first: Any, second: Any) -> Prior:
    for number, prior in ((first, second), (second, first)):
        if isinstance(number, numbers.Number) or getattr(number, "shape", None) == ():
            factor = as_number(number, "The factor of a prior's covariance", above=0)
            return Sum.of((factor * w, term) for w, term in summands(CompositePrior.as_term(prior)))
    both = map(CompositePrior.as_term, (first, second))
    return Product(sum((x.terms if isinstance(x, Product) else (x,) for x in both), ()))


def summands(prior: Prior) -> list[tuple[float, Prior]]:
    """Each term of a sum with its weight. Any other prior is its own only term."""
    if isinstance(prior, Sum):
        return list(zip(prior.weights, prior.terms, strict=True))
    return [(1.0, prior)]


def leaves(prior: Prior, points: Array) -> Iterator[tuple[Prior, Array]]:
    """Each leaf, with the points as it gets them. A prior that is not composite is its own leaf."""
    if isinstance(prior, CompositePrior):
        for term in prior.terms:
            yield from leaves(term, prior.seen(points))
    else:
        yield prior, points


def with_leaves(prior: Prior, function: Callable[[Prior], Prior]) -> Prior:
    """The same composition of ``function(leaf)`` for each leaf."""
    if isinstance(prior, CompositePrior):
        return prior.with_terms(lambda term: with_leaves(term, function))
    return function(prior)


def stated_mean(prior: Prior) -> Any:
    """The prior's `mean`, or None if it states none."""
    return getattr(prior, "mean", None)


def is_trusted(prior: Prior) -> bool:
    """Whether the covariance is known to be positive semidefinite."""
    return prior.trusted and is_built_in(type(prior))


def positive_covariance(prior: Prior, x: Array) -> Array:
    """The covariance matrix of the points `x`. Raises `InputError` unless it is positive
    semidefinite, and so is that of each leaf."""
    matrix = covariance(prior, x, x)
    for leaf, points in leaves(prior, x):
        if not is_trusted(leaf):
            own = matrix if leaf is prior else covariance(leaf, points, points)
            check_covariance(own, f"The prior {type(leaf).__name__}")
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
