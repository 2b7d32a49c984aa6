"""Fit a prior and the noise to the values at existing stations."""

from __future__ import annotations

import itertools
import logging
import math
from typing import Any

import attrs
import numpy as np

from oedsur import boundary, linalg, registry
from oedsur.arrays import Array
from oedsur.domains import Domain, DomainLike, as_domain, columns
from oedsur.errors import InputError
from oedsur.hints import (
    PerSite,
)
from oedsur.kernels.base import squared_distances
from oedsur.planning.readings import readings_of
from oedsur.priors import Prior
from oedsur.priors.base import covariance
from oedsur.problem.formulation import trend_basis

log = logging.getLogger(__name__)

MOST_STATIONS = 1500
_FEWEST_STATIONS = 6
_NOISE_SHARES = (1e-4, 0.99)
_LAGS = 14


@attrs.frozen(eq=False)
class Variogram:
    """Half the mean squared difference between pairs of stations, by their distance."""

    distances: Array
    semivariances: Array
    pairs: Array


@attrs.frozen(eq=False)
class Fit:
    """A fitted field.

    Attributes:
        prior: The field's prior, with the fitted sd, length and mean.
        noise_sd: The noise, which includes any variation finer than the stations resolve.
        trend: The trend that was allowed for. Give the same to the problem.
        log_likelihood: The restricted log likelihood; larger is better among fits of one trend.
        errors: Each station's value less its prediction from all the others.
        error_sds: The sd that the fit predicts for each of those errors.
        variogram: Of the values less their trend.
    """

    prior: Prior
    noise_sd: float
    trend: str
    log_likelihood: float
    errors: Array = attrs.field(repr=False)
    error_sds: Array = attrs.field(repr=False)
    variogram: Variogram = attrs.field(repr=False)

    @property
    def rmse(self) -> float:
        """The root mean square error of leave-one-out cross-validation."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def calibration(self) -> float:
        """The size of those errors over their predicted sd: about 1 if the sd can be trusted."""
        return float(np.sqrt(np.mean((self.errors / self.error_sds) ** 2)))


@attrs.frozen(eq=False)
class _Likelihood:
    """The restricted likelihood at one length and share of noise, with the variance profiled
    out."""

    lower: Array
    trend: Array
    residual: Array
    coefficients: Array
    variance: float
    value: float

    @classmethod
    def of(cls, correlation: Array, share: float, basis: Array, values: Array) -> _Likelihood:
        lower = linalg.cholesky(linalg.add_diagonal((1 - share) * correlation, share))
        if lower is None:
            raise InputError("The prior is not positive at these stations. Fit another kind.")
        whitened = linalg.solve_rows(lower, np.vstack([basis.T, values])).T
        factor = linalg.stacked_factor(whitened[:, :-1])
        trend = linalg.solve_rows(factor, whitened[:, :-1])
        along = linalg.dot(trend.T, whitened[:, -1])
        residual, freedom = whitened[:, -1] - linalg.dot(trend, along), len(values) - len(along)
        variance = max(linalg.inner(residual, residual) / freedom, 1e-300)
        log_dets = np.log(lower.diagonal()).sum() + np.log(factor.diagonal()).sum()
        value = -freedom / 2 * (math.log(2 * math.pi * variance) + 1) - float(log_dets)
        return cls(lower, trend, residual, np.linalg.solve(factor.T, along), variance, value)

    def left_out(self) -> tuple[Array, Array]:
        """Every leave-one-out error and its sd, from the one factorisation (Dubrule's formula)."""
        inverse = linalg.invert_lower(self.lower).T
        precision = linalg.row_squares(inverse) - linalg.row_squares(
            linalg.dot(inverse, self.trend)
        )
        return linalg.dot(inverse, self.residual) / precision, np.sqrt(self.variance / precision)


@boundary.entry
def fit(
    stations: DomainLike, values: PerSite, prior: str = "exponential", *, trend: str = "constant"
) -> Fit:
    """Fit a prior's sd and length, and the noise, by restricted maximum likelihood.

    Args:
        stations: The stations' places: a Domain, an array or a table.
        values: What they read, or the name of that column. Stations with NaN, or with a code for
            no data such as -9999, are left out with a warning.
        prior: The name of a prior that has an sd and a length, with any other options, such as
            ``"matern:nu=2.5"``.
        trend: "constant" or "linear": the unknown mean to allow for.
    """
    from scipy.optimize import minimize

    domain = as_domain(stations)
    points, data = _checked(domain, readings_of(values, domain, "values", allow_missing=True))
    if trend is None or not isinstance(prior, str):
        raise InputError("fit needs a prior's name, and the trend 'constant' or 'linear'.")
    basis, distances = (
        trend_basis(trend, points)(points),
        np.sqrt(squared_distances(points, points)),
    )
    detrended = data - basis @ np.linalg.lstsq(basis, data, rcond=None)[0]
    if np.abs(detrended).max() <= 1e-12 * np.abs(data).max():
        raise InputError("The values do not vary about their trend, so there is nothing to fit.")

    def named(**options: float) -> Prior:
        text = ",".join(f"{key}={float(value)!r}" for key, value in options.items())
        found: Prior = registry.resolve("prior", f"{prior}{',' if ':' in prior else ':'}{text}")
        return found

    def at(logs: Any) -> _Likelihood:
        correlation = covariance(named(sd=1, length=math.exp(logs[0])), points, points)
        return _Likelihood.of(correlation, math.exp(logs[1]), basis, data - data.mean())

    nearest = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
    limits = np.log([(nearest / 4, max(distances.max() / 2, nearest)), _NOISE_SHARES])
    trials = itertools.product(
        np.linspace(limits[0, 0], limits[0, 1], 9)[1:], np.log([0.01, 0.1, 0.4])
    )
    start = max(trials, key=lambda logs: at(logs).value)
    logs = minimize(lambda logs: -at(logs).value, start, bounds=limits, options={"eps": 1e-6}).x
    if not limits[0, 0] + 1e-2 < logs[0] < limits[0, 1] - 1e-2:
        log.warning(
            "The fitted length lies at the end of what these stations can show. If it is long, "
            "the field has a drift: try a linear trend. If short, they are too far apart."
        )
    if logs[1] < limits[1, 0] + 1e-2:
        log.warning(
            "The stations show no noise, so the least that the fit allows is given: 1% of the sd. "
            "If you know the error of a reading, use that."
        )
    best, share = at(logs), math.exp(logs[1])
    fitted = {"sd": math.sqrt(best.variance * (1 - share)), "length": math.exp(logs[0])}
    if hasattr(named(**fitted), "mean"):
        fitted["mean"] = data.mean() + best.coefficients[0]
    return Fit(
        named(**fitted),
        math.sqrt(best.variance * share),
        trend,
        best.value,
        *best.left_out(),
        _variogram(distances, detrended),
    )


def _checked(stations: Domain, data: Array) -> tuple[Array, Array]:
    """The places and the values of the stations that have one."""
    points, table = np.asarray(stations.points, np.float64), stations.table
    if data.shape != (len(points),):
        raise InputError(f"The values have shape {data.shape}, for {len(points)} stations.")
    if (absent := np.isnan(data)).all():
        raise InputError(
            "No station has a value, so there is nothing to fit. Name a column that is filled in."
        )
    if absent.any():
        some = f"{absent.sum():,} stations with no value"
        log.warning(
            "%s are left out.",
            some if table is None else columns.rows_of(table, absent, "with no value"),
        )
        points, data = points[~absent], data[~absent]
    if len(np.unique(points, axis=0)) < _FEWEST_STATIONS:
        raise InputError(
            f"A fit needs stations at {_FEWEST_STATIONS} or more places, and is rough below 30. "
            "With fewer, take the sd and length from a similar survey."
        )
    if len(data) > MOST_STATIONS:
        log.warning("The fit uses a random %d of the %d stations.", MOST_STATIONS, len(data))
        kept = np.sort(np.random.default_rng(0).permutation(len(data))[:MOST_STATIONS])
        return points[kept], data[kept]
    return points, data


def _variogram(distances: Array, values: Array) -> Variogram:
    first, second = np.triu_indices(len(values), 1)
    apart, halves = distances[first, second], (values[first] - values[second]) ** 2 / 2
    lag = (apart / (distances.max() / 2) * _LAGS).astype(int)
    pairs = np.bincount(lag, minlength=_LAGS)[:_LAGS]
    means = [
        np.bincount(lag, sums, _LAGS)[:_LAGS][pairs > 0] / pairs[pairs > 0]
        for sums in (apart, halves)
    ]
    return Variogram(means[0], means[1], pairs[pairs > 0] * 1.0)
