"""The variogram of the stations' residuals, and what a covariance expects of it."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array

_LAGS = 14


@attrs.frozen(eq=False)
class Variogram:
    """Half the mean squared difference between pairs of stations, by their distance.

    Attributes:
        expected: What the fit expects of the `semivariances`. Taking off a trend takes some of the
            field with it, so this lies below the fitted variogram unless the trend is a constant.
    """

    distances: Array
    semivariances: Array
    pairs: Array
    expected: Array | None = None


class Lags:
    """The pairs of stations, in classes of distance up to half of the largest."""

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
        """The semivariances of the residuals, on average, of values with this covariance."""
        left = self._less_trend(self._less_trend(covariance).T)
        own = left.diagonal()
        between = left[self._first, self._second]
        return self._means((own[self._first] + own[self._second]) / 2 - between)
