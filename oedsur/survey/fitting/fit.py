"""`fit` and its result: restricted maximum likelihood, with cross-validation and warnings."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, DomainLike
from oedsur.model.priors import Prior
from oedsur.numerics import linalg
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, fixed_sample
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.fitting import families
from oedsur.survey.fitting.families import NOISE_SHARES, Choice, Stations, Variogram
from oedsur.survey.geography.parts import Part
from oedsur.survey.geography.plausible import check_table
from oedsur.survey.geography.points import as_sites
from oedsur.survey.hints import Covariates, PerSite
from oedsur.survey.sites.covariates import as_terms
from oedsur.survey.sites.drift import Drift, SiteSet
from oedsur.survey.sites.readings import column_of, copies, readings_of, refuse_outliers

log = logging.getLogger(__name__)

_MOST_STATIONS = 1500
_MOST_WEIGHED = 400
_FEWEST_STATIONS = 6
# How many times as high as the stations' variogram the fitted one may rise without a warning.
_ABOVE = 1.4


@attrs.frozen(eq=False)
class Fit:
    """A fitted field.

    Attributes:
        prior: The field's prior, with the fitted sd, length and mean.
        noise_sd: The noise, which includes any variation finer than the stations resolve.
        trend: The trend that was allowed for. Give the same to the problem, and the covariates.
        log_likelihood: The restricted log likelihood; larger is better among fits of one trend.
        errors: Each station's value less its prediction from all the others. It is NaN for the
            only station of a class.
        error_sds: The sd that the fit predicts for each of those errors.
        variogram: Of the values less their trend and covariates.
        family: The kind of prior, such as "spherical".
        families: The log likelihood of each kind that was tried, less that of this one.
        lengths: The 95% interval of lengths. An end that the stations leave open is 0 or infinite.
        coefficients: Of the constant and of each covariate, by name. That of a class is its
            difference from the first. A linear trend counts from the stations' centre.
        coefficient_sds: Their standard errors.
        rmse_without: With covariates, the `rmse` of a fit without them; else None.
    """

    prior: Prior
    noise_sd: float
    trend: str
    log_likelihood: float
    errors: Array = attrs.field(repr=False)
    error_sds: Array = attrs.field(repr=False)
    variogram: Variogram = attrs.field(repr=False)
    family: str = attrs.field(default="", repr=False)
    families: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    lengths: tuple[float, float] = attrs.field(default=(0.0, math.inf), repr=False)
    coefficients: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    coefficient_sds: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    rmse_without: float | None = attrs.field(default=None, repr=False)

    @property
    def rmse(self) -> float:
        """The root mean square error of leave-one-out cross-validation."""
        return _rms(self.errors)

    @property
    def calibration(self) -> float:
        """The size of those errors over their predicted sd: about 1 if the sd can be trusted."""
        return _rms(self.errors / self.error_sds)

    @property
    def length_determined(self) -> bool:
        """Whether the stations rule out both far shorter and far longer lengths."""
        return self.lengths[0] > 0 and math.isfinite(self.lengths[1])


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


@boundary.entry
def fit(
    stations: DomainLike,
    values: PerSite,
    prior: str = "auto",
    *,
    trend: str = "constant",
    covariates: Covariates | None = None,
    no_data: float | str | None = None,
) -> Fit:
    """Fit a prior's sd and length, and the noise, by restricted maximum likelihood.

    Args:
        stations: The stations' places: a Domain, an array or a table.
        values: What they read, or the name of that column. Stations with NaN, or with a code for
            no data such as -9999, are left out with a warning.
        prior: The name of a prior that has an sd and a length, with any other options, such as
            ``"matern:nu=2.5"``. "auto" is the exponential, unless another is clearly better.
        trend: "constant" or "linear": the unknown mean to allow for.
        covariates: What else the mean depends on, as in `Problem.from_field`.
        no_data: The value that marks a missing reading, or "none" if every number is meant.
    """
    domain = as_sites(stations)
    check_table(domain, column_of(values))
    data = readings_of(values, domain, "values", no_data, allow_missing=True)
    if "none" not in (no_data, getattr(domain.table, "attrs", {}).get("no_data")):
        refuse_outliers(data)
    kept = _used(domain, data)
    if trend is None or not isinstance(prior, str):
        raise InputError("fit needs a prior's name, and the trend 'constant' or 'linear'.")
    used = domain if len(kept) == len(domain) else Part(domain, kept)
    sites = SiteSet(used, np.asarray(used.points, np.float64), "stations")
    terms = as_terms(covariates, used)
    found = _fit(sites.points, data[kept], prior, trend, Drift.of(trend, terms, [sites]))
    _warn(found, bool(terms))
    if not terms:
        return found
    plain = _fit(sites.points, data[kept], prior, trend, Drift.of(trend, [], [sites]))
    return attrs.evolve(found, rmse_without=_rms(plain.errors[~np.isnan(found.errors)]))


def _used(stations: Domain, data: Array) -> Indices:
    """The stations that have a value, or a sample of them."""
    if data.shape != (len(stations),):
        raise InputError(f"The values have shape {data.shape}, for {len(stations)} stations.")
    if (absent := np.isnan(data)).all():
        raise InputError(
            "No station has a value, so there is nothing to fit. Name a column that is filled in."
        )
    if absent.any():
        table, some = stations.table, f"{absent.sum():,} stations with no value"
        some = some if table is None else columns.rows_of(table, absent, "with no value")
        log.warning("%s are left out.", some)
    kept = np.flatnonzero(~absent)
    # A row that is listed twice would prove that there is no noise.
    if (repeated := copies(stations.points[kept], data[kept])).any():
        log.warning(
            "Rows that repeat the place and the value of another are left out: %d.", repeated.sum()
        )
    kept = kept[~repeated]
    if len(np.unique(stations.points[kept], axis=0)) < _FEWEST_STATIONS:
        raise InputError(
            f"A fit needs stations at {_FEWEST_STATIONS} or more places, and is rough below 30. "
            "With fewer, take the sd and length from a similar survey."
        )
    if len(kept) > _MOST_STATIONS:
        log.warning("The fit uses a random %d of the %d stations.", _MOST_STATIONS, len(kept))
    return kept[fixed_sample(len(kept), _MOST_STATIONS)]


def _fit(points: Array, data: Array, prior: str, trend: str, drift: Drift) -> Fit:
    if drift.names and len(data) < (width := drift.columns[0].shape[1]) + _FEWEST_STATIONS - 1:
        raise InputError(
            f"{len(data)} stations are too few for {width} coefficients and a prior. Use fewer "
            "covariates or classes."
        )
    stations = Stations(points, drift.columns[0], data)
    if np.abs(stations.lags.residuals).max() <= 1e-12 * np.abs(data).max():
        raise InputError("The values do not vary about their trend, so there is nothing to fit.")
    choice, leads = _choose(stations, prior)
    best, expected = stations.at(choice.family, choice.length)
    (raw, root), change = best.coefficients(), drift.in_users_units()
    raw[0] += data.mean()
    options = {"sd": math.sqrt(best.variance * (1 - best.share)), "length": choice.length}
    if hasattr(families.prior_of(choice.family, **options), "mean"):
        options["mean"] = raw[0]
    names, sds = ["constant", *drift.names], linalg.row_squares(linalg.dot(change, root)) ** 0.5
    return Fit(
        families.prior_of(choice.family, **options),
        math.sqrt(best.variance * best.share),
        trend,
        best.value,
        *best.left_out(),
        attrs.evolve(stations.lags.seen, expected=expected),
        family=choice.family,
        families=leads,
        lengths=choice.lengths,
        coefficients=dict(zip(names, linalg.dot(change, raw).tolist(), strict=True)),
        coefficient_sds=dict(zip(names, sds.tolist(), strict=True)),
    )


def _choose(stations: Stations, prior: str) -> tuple[Choice, dict[str, float]]:
    """The fit, and each family's lead over it. Many stations are weighed by a sample."""
    sample = stations
    if len(stations.values) > _MOST_WEIGHED:
        some = fixed_sample(len(stations.values), _MOST_WEIGHED)
        trend = stations.trend[some]
        trend = linalg.dot(trend, linalg.split_directions(trend)[1])
        sample = Stations(stations.points[some], trend, stations.values[some])
    tried = families.weighed(sample, [] if prior.lower() == "auto" else [prior])
    choice = tried.get(prior) or max(tried.values(), key=lambda one: one.merit)
    leads = {family: other.value - choice.value for family, other in tried.items()}
    return choice if sample is stations else families.fitted(stations, choice.family, 7), leads


def _warn(found: Fit, with_covariates: bool) -> None:
    low, high = found.lengths
    if not low:
        log.warning(
            "The length is not determined: the stations hardly resemble their neighbours. Trust "
            "no length from this fit, and add some stations close together."
        )
    elif math.isinf(high):
        remedy = "a linear trend or covariates" if found.trend == "constant" else "covariates"
        log.warning(
            "The length is not determined: any from %s up fits about as well, with a larger sd. "
            "That matters little among the stations, and much far from them.%s",
            f"{float(f'{low:.2g}'):,.10g}",
            "" if with_covariates else f" If the field has a drift, try {remedy}.",
        )
    seen = found.variogram
    top = seen.semivariances.max(initial=0.0)
    if top and seen.expected is not None and seen.expected.max() > _ABOVE * top:
        log.warning(
            "The fitted variogram rises to %.1f times the stations' own, since near pairs differ "
            "more than far ones suggest. Uncertainty far from any station may be overstated.",
            seen.expected.max() / top,
        )
    spread = getattr(found.prior, "sd", math.inf)
    if found.noise_sd**2 < 1.02 * NOISE_SHARES[0] * spread**2 < math.inf:
        log.warning(
            "The stations show no noise, so the least that the fit allows is given: 1% of the sd. "
            "If you know the error of a reading, use that."
        )
    if (alone := int(np.isnan(found.errors).sum())) > 0:
        log.warning("Stations that are alone in a class are not cross-validated: %d.", alone)
