"""Choose a length within a family of priors, and a family among several.

Each length is judged by its restricted likelihood, and by its *overshoot*: the peak of the
variogram that it predicts, divided by the peak of the empirical variogram.

Stations in a small area often show how fast a field changes with distance, but not where the
variogram levels off. All long lengths are then about equally likely, and the likeliest may have a
variogram that climbs far above the empirical one. So among lengths that the likelihood cannot tell
apart, one that agrees with the empirical variogram is taken.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors import GraphMatern, Prior
from oedsur.model.priors.base import covariance
from oedsur.numerics import linalg
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError

# The first family is taken unless another is clearly better.
_FAMILIES = ("exponential", "spherical", "matern:nu=1.5", "matern:nu=2.5", "squared-exponential")
#: The least and the most of the variance that may be noise.
NOISE_SHARES = (1e-4, 0.99)
#: A fit is clearly better if its log likelihood is this much higher: twenty times as likely.
CLEAR = 3.0
# The fall in log likelihood at the ends of a 95% interval.
_INTERVAL = 1.92
# Limits on the overshoot, the fitted variogram's peak divided by the empirical one's. Up to the
# first the two agree, and beyond the second they clearly do not.
_NEAR, _FAR = 1.15, 1.75
# The classes of distance in a variogram.
_LAGS = 14


@attrs.frozen(eq=False)
class _Likelihood:
    """The restricted likelihood of a field at one length, whose correlation matrix is C.

    The values have the covariance ``variance ((1 - share) C + share I)``, about an unknown trend.
    In the eigenvectors of C that matrix is diagonal, so each trial of `share` is cheap.

    Attributes:
        spreads: The eigenvalues of the matrix in brackets.
        turned: The trend's columns and then the values, in the basis of the eigenvectors `vectors`.
        factor: The lower Cholesky factor of the Gram matrix of those columns, after whitening.
    """

    vectors: Array
    spreads: Array
    turned: Array
    share: float
    factor: Array

    @classmethod
    def best(cls, correlation: Array, trend: Array, values: Array) -> _Likelihood:
        """At the most likely share of noise."""
        from scipy.optimize import minimize_scalar

        sizes, vectors = linalg.eigen(correlation)
        if sizes[-1] < -NOISE_SHARES[0] / 2:
            raise InputError(
                "The prior's covariance is not positive definite at these stations. Fit another "
                "family."
            )
        turned = linalg.dot(vectors.T, np.column_stack([trend, values]))

        def at(logarithm: float) -> _Likelihood:
            share = math.exp(logarithm)
            spreads = (1 - share) * sizes + share
            factor = linalg.stacked_factor(turned / np.sqrt(spreads)[:, None])
            return cls(vectors, spreads, turned, share, factor)

        ends = np.log(NOISE_SHARES)
        inner = minimize_scalar(lambda x: -at(x).value, bounds=ends, options={"xatol": 1e-3}).x
        return max(map(at, [*ends, inner]), key=lambda trial: trial.value)

    @property
    def _freedom(self) -> int:
        return len(self.turned) - len(self.factor) + 1

    @property
    def variance(self) -> float:
        return max(float(self.factor[-1, -1]) ** 2 / self._freedom, 1e-300)

    @property
    def value(self) -> float:
        """The log likelihood, with the variance profiled out."""
        log_dets = np.log(self.spreads).sum() / 2 + np.log(self.factor.diagonal()[:-1]).sum()
        return -self._freedom / 2 * (math.log(2 * math.pi * self.variance) + 1) - float(log_dets)

    def coefficients(self) -> tuple[Array, Array]:
        """The trend's coefficients, and a square root of their covariance."""
        root = linalg.invert_lower(self.factor[:-1, :-1].copy()).T
        return linalg.dot(root, self.factor[-1, :-1]), root * self.variance**0.5

    def left_out(self) -> tuple[Array, Array]:
        """Every leave-one-out error and its sd, from the one factorisation (Dubrule's formula).
        They are NaN where the others cannot predict a station, as the only one of a class."""
        roots = np.sqrt(self.spreads)
        orthonormal = linalg.solve_rows(self.factor, self.turned / roots[:, None])
        inverse = self.vectors / roots
        parts, whole = linalg.dot(inverse, orthonormal), linalg.row_squares(inverse)
        precision = whole - linalg.row_squares(parts[:, :-1])
        precision = np.where(precision > 1e-9 * whole, precision, np.nan)
        return parts[:, -1] * self.factor[-1, -1] / precision, np.sqrt(self.variance / precision)


@attrs.frozen(eq=False)
class Variogram:
    """An empirical variogram: half the mean squared difference between stations, by distance.

    Attributes:
        distances: The mean distance between the stations of a pair, in each class of distance.
        semivariances: Half the mean squared difference of the pairs' residuals, in each class.
        pairs: The number of pairs in each class.
        expected: The `semivariances` that the fit predicts. Removing a trend also removes some of
            the field's variation, so these lie below the fitted variogram unless the trend is a
            constant.
    """

    distances: Array
    semivariances: Array
    pairs: Array
    expected: Array | None = None


class Lags:
    """The pairs of stations, in classes of distance up to half of the largest distance.

    `seen` is the empirical variogram of the residuals, and `expected` gives what a covariance
    predicts for that variogram.
    """

    def __init__(self, distances: Array, trend: Array, values: Array) -> None:
        first, second = np.triu_indices(len(values), 1)
        lag = (distances[first, second] / (distances.max() / 2) * _LAGS).astype(int)
        self._first, self._second = first[lag < _LAGS], second[lag < _LAGS]
        _, self._lag, pairs = np.unique(lag[lag < _LAGS], return_inverse=True, return_counts=True)
        self._pairs, self._trend = 1.0 * pairs, linalg.orthonormal(trend)
        self.residuals = self._less_trend(values)
        halves = (self.residuals[self._first] - self.residuals[self._second]) ** 2 / 2
        apart = distances[self._first, self._second]
        self.seen = Variogram(self._means(apart), self._means(halves), self._pairs)

    def _means(self, of_pairs: Array) -> Array:
        return np.bincount(self._lag, of_pairs, len(self._pairs)) / self._pairs

    def _less_trend(self, values: Array) -> Array:
        return values - linalg.dot(self._trend, linalg.dot(self._trend.T, values))

    def expected(self, covariance: Array) -> Array:
        """The expected semivariances of the residuals, if the values have this covariance."""
        left = self._less_trend(self._less_trend(covariance).T)
        own = left.diagonal()
        between = left[self._first, self._second]
        return self._means((own[self._first] + own[self._second]) / 2 - between)


def prior_of(family: str, **options: float) -> Prior:
    """The family's prior with these options."""
    text = ",".join(f"{key}={float(value)!r}" for key, value in options.items())
    found: Prior = registry.resolve("prior", f"{family}{',' if ':' in family else ':'}{text}")
    if isinstance(found, GraphMatern):
        raise InputError(
            "A fit measures in straight lines, so it cannot fit GraphMatern. Fit the prior "
            "'exponential', and use its sd and length. Along winding lines, the true length is "
            "longer than that."
        )
    return found


class Stations:
    """The `values` at some `points`, with the columns of their `trend`."""

    def __init__(self, points: Array, trend: Array, values: Array) -> None:
        self.points, self.trend, self.values = points, trend, values
        distances = np.sqrt(squared_distances(points, points))
        self.lags = Lags(distances, trend, values)
        nearest = float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))
        #: The shortest and the longest length that these stations can show.
        self.reach = nearest / 4, max(float(distances.max()) / 2, nearest)

    def at(self, family: str, length: float) -> tuple[_Likelihood, Array]:
        """The likelihood at this length, and the variogram that it expects."""
        matrix = covariance(prior_of(family, sd=1, length=length), self.points, self.points)
        found = _Likelihood.best(matrix.copy(), self.trend, self.values - self.values.mean())
        matrix = linalg.add_diagonal((1 - found.share) * matrix, found.share)
        return found, found.variance * self.lags.expected(matrix)


@attrs.frozen
class Choice:
    """The fit of one family.

    Attributes:
        value: Its log likelihood.
        lengths: The 95% interval of lengths. An end that the readings do not limit is 0 or
            infinite.
        overshoot: The peak of its variogram divided by the peak of the empirical variogram.
        likeliest: Whether `length` is the likeliest, and was not changed to reduce the overshoot.
    """

    family: str
    length: float
    value: float
    lengths: tuple[float, float]
    overshoot: float
    likeliest: bool

    @property
    def merit(self) -> float:
        """The score by which families are compared: the log likelihood, with two adjustments.

        The exponential gets a head start of `CLEAR`, unless its length was changed to reduce the
        overshoot. Overshoot beyond `_NEAR` costs `CLEAR` when it reaches `_FAR`, and at most twice
        that.
        """
        usual = self.family == _FAMILIES[0] and self.likeliest
        off = math.log(max(self.overshoot / _NEAR, 1.0), _FAR / _NEAR)
        return self.value + CLEAR * (int(usual) - min(off, 2.0))


class _Profile:
    """The log likelihood and the overshoot of each length tried, keyed by its logarithm."""

    def __init__(self, stations: Stations, family: str) -> None:
        self._stations, self._family = stations, family
        self.values: dict[float, float] = {}
        self.overshoots: dict[float, float] = {}

    def at(self, logarithm: float) -> float:
        if logarithm not in self.values:
            found, expected = self._stations.at(self._family, math.exp(logarithm))
            highest = self._stations.lags.seen.semivariances.max(initial=0.0)
            self.values[logarithm] = found.value
            self.overshoots[logarithm] = float(expected.max() / highest) if highest else 1.0
        return self.values[logarithm]

    def around(self, logarithm: float) -> tuple[float, float]:
        tried = sorted(self.values)
        place = tried.index(logarithm)
        return tried[max(place - 1, 0)], tried[min(place + 1, len(tried) - 1)]

    def likeliest(self) -> float:
        return max(self.values, key=self.at)

    def nearest_to_variogram(self) -> float:
        """Within the 95% interval: the likeliest length with little overshoot, else the least."""
        within = [x for x in self.values if self.at(x) >= self.at(self.likeliest()) - _INTERVAL]
        near = [x for x in within if self.overshoots[x] <= _NEAR]
        return max(near, key=self.at) if near else min(within, key=self.overshoots.__getitem__)

    def interval(self) -> tuple[float, float]:
        tried = np.array(sorted(self.values))
        excess = np.array(list(map(self.at, tried))) - self.at(self.likeliest()) + _INTERVAL
        first, last = np.flatnonzero(excess >= 0)[[0, -1]]

        def crossing(outer: int, inner: int) -> float:
            return math.exp(np.interp(0, excess[[outer, inner]], tried[[outer, inner]]))

        return (
            crossing(first - 1, first) if first else 0.0,
            crossing(last + 1, last) if last + 1 < len(tried) else math.inf,
        )


def fitted(stations: Stations, family: str, trials: int = 14) -> Choice:
    """Fit one family, by refining the best of this many evenly spaced log-lengths.

    The likeliest length is taken, unless its overshoot is above `_FAR`, or above `_NEAR` while the
    95% interval has no upper end. It is then replaced by `_Profile.nearest_to_variogram`.
    """
    from scipy.optimize import minimize_scalar

    profile = _Profile(stations, family)
    best = max(np.log(np.geomspace(*stations.reach, trials)).tolist(), key=profile.at)
    low, high = profile.around(best)
    # If the best trial is the shortest or longest, refine it only if a small step inward is better.
    if low < best < high or profile.at(0.9 * best + 0.05 * (low + high)) > profile.at(best):
        minimize_scalar(lambda x: -profile.at(x), bounds=(low, high), options={"xatol": 5e-3})
    chosen = best = profile.likeliest()
    if profile.overshoots[best] > (_NEAR if math.isinf(profile.interval()[1]) else _FAR):
        for logarithm in np.linspace(*profile.around(profile.nearest_to_variogram()), 8):
            profile.at(logarithm)
        chosen = profile.nearest_to_variogram()
    value, overshoot = profile.at(chosen), profile.overshoots[chosen]
    return Choice(family, math.exp(chosen), value, profile.interval(), overshoot, chosen == best)


def weighed(stations: Stations, named: Iterable[str]) -> dict[str, Choice]:
    """Fit each `named` family, and each of the usual families that is valid at these stations."""
    found = {family: fitted(stations, family) for family in named}
    for family in _FAMILIES:
        with contextlib.suppress(InputError):
            found[family] = found.get(family) or fitted(stations, family)
    return found
