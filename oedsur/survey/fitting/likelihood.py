"""The restricted likelihood of a variogram, and the empirical variogram beside which it is judged.

Each reading is divided by its noise sd, relative to the rms of those sds. The results y have an
unknown trend X β and the covariance

    v ((1 − s) C + s I)

where s is the noise's *share* of the variance v, and C is the correlation matrix, scaled like the
readings. In the eigenvectors of C that covariance is diagonal, so each trial of s is cheap. If the
noise is known, so is v s. Otherwise v takes its likeliest value.

If some readings are censored, the rows yₖ are imputations, drawn under the average of all
variograms, whose density is q. The likelihood of what was really read is then, up to a constant,
the mean of p(yₖ) / q(yₖ). This importance sampling allows for the information that the limits lack,
which the likelihood of the imputations as if they were readings would not.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.posteriors.field import Places
from oedsur.model.priors import Prior
from oedsur.model.priors.base import covariance
from oedsur.numerics import linalg
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.fitting.averaging import Observations, completed

#: The least and the most of the variance that a fitted noise may be.
NOISE_SHARES = (1e-4, 0.99)
# The classes of distance in a variogram.
_LAGS = 14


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
    predicts for that variogram. The `values` have a column for each imputation, and `seen` is the
    mean of their variograms.
    """

    def __init__(self, distances: Array, trend: Array, values: Array) -> None:
        first, second = np.triu_indices(len(values), 1)
        lag = (distances[first, second] / (distances.max() / 2) * _LAGS).astype(int)
        self._first, self._second = first[lag < _LAGS], second[lag < _LAGS]
        _, self._lag, pairs = np.unique(lag[lag < _LAGS], return_inverse=True, return_counts=True)
        self._pairs, self._trend = 1.0 * pairs, linalg.orthonormal(trend)
        residuals = self._less_trend(values)
        halves = self.expected(residuals @ residuals.T / values.shape[1]).clip(0)
        apart = distances[self._first, self._second]
        self.seen = Variogram(self._means(apart), halves, self._pairs)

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


class Stations:
    """Readings, in the form that the likelihood needs.

    Attributes:
        noise_sd: The rms of the stations' noise sds, and `scales` each one's ratio to that.
        centre: A constant that is taken from the readings, against rounding errors.
        columns: X, and then each imputation y as a column.
        log_densities: log q of each imputation, less their mean.
        reach: The shortest and the longest length that these stations can show.
    """

    def __init__(self, seen: Observations) -> None:
        self.seen, self.noise_sd = seen, float(np.sqrt(np.mean(seen.noise_sd**2)))
        self.scales, self.centre = seen.noise_sd / self.noise_sd, float(seen.values.mean())
        values = seen.values[:, None]
        logs: Array = np.zeros(1)
        if seen.sides.any():
            data, logs = completed(seen)
            values = (data * seen.noise_sd).T
        self.columns = np.hstack([seen.places.flat, values - self.centre]) / self.scales[:, None]
        self.log_densities = logs - logs.mean()
        distances = seen.distances
        self.lags = Lags(distances, seen.places.flat, values)
        nearest = float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))
        self.reach = nearest / 4, max(float(distances.max()) / 2, nearest)

    def under(self, correlation: Prior) -> Kriging:
        """The fit of the variance and the noise, under this prior with an sd of 1."""
        from scipy.optimize import minimize_scalar

        points = self.seen.places.points
        matrix = covariance(correlation, points, points)
        sizes, vectors = linalg.eigen(matrix / self.scales / self.scales[:, None])
        if sizes[-1] * self.scales.min() ** 2 < -NOISE_SHARES[0] / 2:
            raise InputError(
                "The prior's covariance is not positive definite at these stations. Fit another "
                "family."
            )
        turned = linalg.dot(vectors.T, self.columns)

        def at(logarithm: float) -> Likelihood:
            return Likelihood(self, sizes.clip(0), turned, math.exp(logarithm))

        # A known noise may be as small as a problem allows: a millionth of the field's sd.
        ends = np.log([1e-12, NOISE_SHARES[1]] if self.seen.noise_is_known else NOISE_SHARES)
        inner = minimize_scalar(lambda x: -at(x).value, bounds=ends, options={"xatol": 1e-3}).x
        best = max(map(at, [*ends, inner]), key=lambda trial: trial.value)
        matrix = linalg.add_diagonal((1 - best.share) * matrix, best.share * self.scales**2)
        return Kriging(best, correlation, vectors, best.variance * self.lags.expected(matrix))


@attrs.frozen(eq=False, slots=False)
class Likelihood:
    """The restricted likelihood at one correlation matrix and one `share` of noise.

    Attributes:
        sizes: The eigenvalues of C.
        turned: The stations' `columns`, in the basis of its eigenvectors.
    """

    stations: Stations
    sizes: Array
    turned: Array
    share: float

    @property
    def spreads(self) -> Array:
        """The eigenvalues of (1 − s) C + s I."""
        return (1 - self.share) * self.sizes + self.share

    @cached_property
    def factors(self) -> tuple[Array, Array, Array]:
        """After whitening: the Cholesky factor L of Xᵀ X; and for each imputation, the row L⁻¹ Xᵀ y
        and the sum of the squared residuals."""
        width = self.stations.seen.places.flat.shape[1]
        factor = linalg.stacked_factor(self.turned / np.sqrt(self.spreads)[:, None])
        squares = linalg.row_squares(factor[width:, width:])
        return factor[:width, :width].copy(), factor[width:, :width], squares

    @cached_property
    def _of_each(self) -> tuple[Array, Array]:
        """For each imputation, v and log (p / q)."""
        stations, (lower, _, squares) = self.stations, self.factors
        freedom = len(self.sizes) - len(lower)
        variances = (squares / freedom).clip(1e-300)
        if stations.seen.noise_is_known:
            variances = np.full(len(squares), stations.noise_sd**2 / self.share)
        log_dets = np.log(self.spreads * stations.scales**2).sum() / 2
        log_dets += np.log(lower.diagonal()).sum()
        misfits = freedom * np.log(2 * math.pi * variances) + squares / variances
        return variances, -misfits / 2 - log_dets - stations.log_densities

    @cached_property
    def value(self) -> float:
        """The log likelihood."""
        logs = self._of_each[1]
        return float(np.logaddexp.reduce(logs)) - math.log(len(logs))

    @property
    def weights(self) -> Array:
        """The probability of each imputation under this variogram."""
        return np.asarray(np.exp(self._of_each[1] - self.value) / len(self._of_each[1]))

    @property
    def variance(self) -> float:
        """v."""
        return float(self.weights @ self._of_each[0])

    def shares_above(self, least: float) -> list[float]:
        """The lowest and the highest share of noise at which the log likelihood is `least` or more,
        as it must be at this share."""
        from scipy.optimize import brentq

        def excess(share: float) -> float:
            return attrs.evolve(self, share=share).value - least

        return [
            end if excess(end) >= 0 else brentq(excess, self.share, end, xtol=1e-5)
            for end in NOISE_SHARES
        ]


@attrs.frozen(eq=False, slots=False)
class Kriging:
    """What follows from the `best` fit under one `correlation`, whose eigenvectors are `vectors`.

    Attributes:
        expected: The empirical variogram that this fit predicts.
    """

    best: Likelihood
    correlation: Prior
    vectors: Array
    expected: Array

    @cached_property
    def _whitened(self) -> tuple[Array, Array, Array]:
        """A whitening matrix; an orthonormal basis of the whitened trend; and the whitened
        residuals, with a column for each imputation."""
        (lower, along, _), roots = self.best.factors, np.sqrt(self.best.spreads)
        trend, data = np.hsplit(self.best.turned / roots[:, None], [len(lower)])
        basis = linalg.solve_rows(lower, trend)
        return self.vectors / roots, basis, data - basis @ along.T

    def coefficients(self) -> tuple[Array, Array]:
        """The trend's coefficients, the constant first, and a square root of their covariance."""
        best, (lower, along, _) = self.best, self.best.factors
        root = linalg.invert_lower(lower.copy()).T
        each = root @ along.T
        each[0] += best.stations.centre
        mean = each @ best.weights
        between = (each - mean[:, None]) * np.sqrt(best.weights)
        return mean, np.hstack([root * best.variance**0.5, between])

    def left_out(self) -> tuple[Array, Array]:
        """Every leave-one-out error and its sd, from the one factorisation (Dubrule's formula).
        They are NaN for a censored reading, and for one that the others cannot predict, as the only
        one of a class."""
        best, (inverse, basis, residuals) = self.best, self._whitened
        whole = linalg.row_squares(inverse)
        precision = whole - linalg.row_squares(linalg.dot(inverse, basis))
        is_known = (precision > 1e-9 * whole) & (best.stations.seen.sides == 0)
        precision, scales = np.where(is_known, precision, np.nan), best.stations.scales
        errors = inverse @ (residuals @ best.weights) / precision
        return scales * errors, scales * np.sqrt(best.variance / precision)

    def variances(self, targets: Places) -> Array:
        """The kriging variance of the field, without noise, at some targets."""
        best, (inverse, basis, residuals) = self.best, self._whitened
        (lower, along, _), stations = best.factors, best.stations
        across = covariance(self.correlation, targets.points, stations.seen.places.points)
        across = (1 - best.share) * (across / stations.scales) @ inverse
        trend = linalg.solve_rows(lower, targets.flat)
        within = linalg.row_squares(trend - across @ basis) - linalg.row_squares(across)
        means = trend @ along.T + across @ residuals
        between = (means - (means @ best.weights)[:, None]) ** 2 @ best.weights
        return np.asarray(best.variance * (1 - best.share + within).clip(0) + between)
