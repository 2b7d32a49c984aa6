"""`fit` and its result: restricted maximum likelihood, with cross-validation and warnings."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, DomainLike, Part
from oedsur.model.domains.graph import require_places
from oedsur.model.posteriors.field import Places
from oedsur.model.priors import Prior
from oedsur.numerics import linalg
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, fixed_sample
from oedsur.support.errors import InputError
from oedsur.support.no_data import if_meant
from oedsur.support.options import option
from oedsur.support.scalars import as_flag
from oedsur.survey import columns
from oedsur.survey.fitting import families
from oedsur.survey.fitting.averaging import Averaged, Observations
from oedsur.survey.fitting.families import Choice
from oedsur.survey.fitting.likelihood import NOISE_SHARES, Kriging, Stations, Variogram
from oedsur.survey.geography.align import on_one_map
from oedsur.survey.geography.plausible import check_table
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.positions import check_one_position
from oedsur.survey.hints import Covariates, PerSite
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.covariates import as_terms
from oedsur.survey.sites.data import logarithms
from oedsur.survey.sites.drift import Drift, SiteSet
from oedsur.survey.sites.long_tables import check_one_quantity
from oedsur.survey.sites.readings import (
    check_noise,
    column_of,
    copies,
    readings_of,
    refuse_outliers,
)
from oedsur.survey.sites.values import as_noise, per_site

_log = logging.getLogger(__name__)

_MOST_STATIONS = 1500
# Fewer are used if some are censored, since imputing those takes a time that is cubic in the count.
_MOST_IMPUTED = 800
_MOST_WEIGHED = 400
_FEWEST_STATIONS = 6
# A warning is given if the fitted variogram peaks at over this multiple of the empirical one.
_ABOVE = 1.4
# And if a map's sd under the average of all variograms is this multiple of that under the fit.
_TOO_SURE = 1.15


@attrs.frozen(eq=False)
class Fit:
    """The result of `fit`: one fitted prior and noise sd, and what the readings leave open.

    Give `prior`, `noise_sd` and `trend` to `Problem.from_field`, with the same covariates as were
    given to `fit`. In variogram terms, ``prior.sd ** 2`` is the partial sill and ``noise_sd ** 2``
    the nugget.

    Attributes:
        prior: The fitted `Prior`, with its sd, length and mean.
        noise_sd: The fitted noise sd. It includes measurement error, and any real variation over
            distances shorter than those between the stations. If the noise was given, this is
            the root mean square of the stations' noise sds.
        trend: The trend that was fitted: "constant" or "linear".
        log_likelihood: The restricted log-likelihood. Larger is better, but only fits with the same
            trend and covariates can be compared. With censored readings, use only `families`.
        errors: The leave-one-out errors: each station's reading minus its prediction from all the
            other stations. The error is NaN for a censored reading, and for a station that is alone
            in its class.
        error_sds: The sd that the fit predicts for each of those errors.
        variogram: The empirical variogram of the readings, after the trend and covariates are
            removed. It has the arrays `distances`, `semivariances` and `pairs` (the number of pairs
            at each distance), and `expected` (the semivariances that the fit predicts).
            Censored readings enter by the values that they may have had.
        family: The name of the fitted family of priors, such as "spherical".
        families: For each family that was tried, its log-likelihood minus that of the chosen
            family.
        lengths: The 95% likelihood interval of the length, as (low, high). If the readings set no
            lower or upper limit, that end is 0 or infinite.
        coefficients: The coefficients of the mean, by name: "constant", and one for each covariate.
            That of a class is its difference from the first class. The slopes of a linear trend
            are not listed, and the constant then applies at the centre of the stations.
        coefficient_sds: The standard errors of the coefficients.
        rmse_without: With covariates, the `rmse` of a fit without them; otherwise None. The
            covariates help if `rmse` is smaller than this.
        noise_shares: The 95% likelihood interval of noise_sd² / (sd² + noise_sd²), as (low, high).
            None if the noise was given.
        closest: The distance within which the five closest pairs of stations lie. The field's
            variation over shorter distances can hardly be told from noise.
        map_sds: The rms sd of the field between the stations, as (under this fit, averaged over all
            the variograms that the readings allow). None with over 400 stations, or too few.
        censored: The number of readings that are only limits, such as "<0.4".

    Examples:
        >>> import numpy as np
        >>> import oedsur as od
        >>> rng = np.random.default_rng(1)
        >>> wells = rng.random((60, 2)) * 1000
        >>> covariance = od.Exponential(sd=2, length=150).covariance(wells, wells)
        >>> readings = 10 + np.linalg.cholesky(covariance + 0.25 * np.eye(60)) @ rng.normal(size=60)
        >>> found = od.fit(wells, readings, "exponential")

        The leave-one-out error is smaller than the sd of the readings, but how much of their
        variance is noise stays open:

        >>> round(found.rmse, 1), round(float(readings.std()), 1)
        (1.4, 1.8)
        >>> [round(share, 1) for share in found.noise_shares]
        [0.0, 0.5]

        Plan new sites with the fit:

        >>> area = od.Box((5, 5), bounds=[(0, 1000), (0, 1000)])
        >>> prior, noise_sd = found.prior, found.noise_sd
        >>> od.Problem.from_field(prior, area, noise_sd, existing=wells, trend=found.trend)
        Problem(25 candidates)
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
    noise_shares: tuple[float, float] | None = attrs.field(default=None, repr=False)
    closest: float = attrs.field(default=0.0, repr=False)
    map_sds: tuple[float, float] | None = attrs.field(default=None, repr=False)
    censored: int = attrs.field(default=0, repr=False)

    @property
    def rmse(self) -> float:
        """The root mean square of the leave-one-out `errors`, in the units of the readings."""
        return _rms(self.errors)

    @property
    def calibration(self) -> float:
        """The root mean square of `errors` / `error_sds`.

        Fitting the variance brings this near 1, even if the split between noise and field is wrong.
        So a value near 1 is no evidence that a map's sd is right: see `noise_shares` and `map_sds`.
        A value far from 1 shows that the model, or a noise that was given, does not suit.
        """
        return _rms(self.errors / self.error_sds)

    @property
    def length_determined(self) -> bool:
        """Whether the readings set both a lower and an upper limit on the length; see `lengths`."""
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
    noise_sd: PerSite | None = None,
    log: bool = False,
    no_data: float | str | None = None,
) -> Fit:
    """Fit a field's sd, correlation length and noise to readings, as one fits a variogram.

    The readings y are modelled as Gaussian, with

        E[y] = X β,    Cov(yᵢ, yⱼ) = sd² ρ(hᵢⱼ / length) + noise_sd² δᵢⱼ

    where X holds the trend and covariates, β their unknown coefficients, ρ is the correlation
    function of the family, hᵢⱼ the distance between two stations, and δᵢⱼ is 1 if i = j and
    otherwise 0. The parameters are fitted by restricted maximum likelihood (REML), with lengths up
    to half the extent of the stations. If the likeliest fit rises far above the empirical
    variogram, another length that is nearly as likely is taken.

    A fit needs stations at 6 or more places, and is rough with fewer than 30. Of more than 1,500
    stations, a random 1,500 are used, or 800 if some readings are censored.

    One variogram makes a map look surer than it is. `Problem.from_field` with no prior averages
    over all that the readings allow, and needs no fit.

    Args:
        stations: Where the readings were taken: a `Domain`, a table with coordinate columns, or an
            array with one row of coordinates per station.
        values: The readings, or the name of the column of `stations` that holds them. Stations
            whose reading is NaN, or a code for missing data such as -9999, are left out with a
            warning. A reading such as "<0.4" or ">5000" is *censored*: it says only that the value
            lies beyond that limit.
        prior: The family to fit: the name of a prior that has an sd and a length, with any other
            options, such as "spherical" or ``"matern:nu=2.5"``. "auto" compares several families,
            and keeps the exponential unless another fits clearly better.
        trend: The form of the unknown mean: "constant", or "linear" in the coordinates.
        covariates: Other quantities on which the mean depends, as in `Problem.from_field`.
        noise_sd: The noise sd, if it is known: one number, or a value for each station. It is then
            held fixed. Include the error of taking a sample, and not only the laboratory's.
        log: Whether to fit the natural logarithms of the readings. The prior and any `noise_sd` are
            then those of the logarithms.
        no_data: The number that marks a missing reading, or "none" if every number is a real
            reading.

    Returns:
        A `Fit`.

    Examples:
        Simulate 60 readings of a field with sd 2 and length 150 m, and estimate those two figures:

        >>> import numpy as np
        >>> import oedsur as od
        >>> rng = np.random.default_rng(1)
        >>> wells = rng.random((60, 2)) * 1000
        >>> covariance = od.Exponential(sd=2, length=150).covariance(wells, wells)
        >>> readings = 10 + np.linalg.cholesky(covariance + 0.25 * np.eye(60)) @ rng.normal(size=60)
        >>> found = od.fit(wells, readings, "exponential")
        >>> print(f"sd {found.prior.sd:.1f}, length {round(found.prior.length, -1):.0f} m")
        sd 1.8, length 180 m

        So few readings leave the length uncertain. Its 95% interval has no upper end, and `fit`
        logs a warning that says so:

        >>> low, high = found.lengths
        >>> round(low, -1), high, found.length_determined
        (60.0, inf, False)
    """
    check_one_position(domain := as_sites(stations))
    domain = on_one_map(domain)
    require_places(domain, "fit", "State a GraphMatern yourself")
    check_table(domain, column_of(values))
    check_one_quantity(domain.table, domain.points)
    data, sides = _readings(values, domain, no_data, as_flag(log, "log"))
    kept = _used(domain, data, sides)
    if trend is None or not isinstance(prior, str):
        raise InputError("fit needs a prior's name, and the trend 'constant' or 'linear'.")
    used = domain if len(kept) == len(domain) else Part.of(domain, kept)
    sites = SiteSet(used, np.asarray(used.points, np.float64), "stations")
    terms = as_terms(covariates, used)
    noise = as_noise(1 if noise_sd is None else noise_sd, used, len(kept), 1, option("noise_sd"))
    if noise_sd is not None:
        check_noise(data[kept], noise, sides[kept])

    def under(drift: Drift) -> Fit:
        places = Places.unmeasured(sites.points, drift.columns[0])
        seen = Observations(places, data[kept], noise, sides[kept], noise_sd is not None)
        return _fit(seen, prior, trend, drift)

    found = under(Drift.of(trend, terms, [sites]))
    _warn(found, bool(terms))
    if not terms:
        return found
    plain = under(Drift.of(trend, [], [sites]))
    return attrs.evolve(found, rmse_without=_rms(plain.errors[~np.isnan(found.errors)]))


def _readings(
    values: PerSite, stations: Domain, no_data: float | str | None, log: bool
) -> tuple[Array, Array]:
    """The readings or their logarithms, with NaN for a missing one, and their sides."""
    table, marker = stations.table, columns.as_marker(no_data)
    if isinstance(values, str) and table is not None:
        table = table.copy(deep=False)
        table.attrs = table.attrs | ({} if marker is None else {"no_data": marker})
        given = Censored.in_table(table, values, allow_missing=True)
        given, no_data = given.each(np.asarray), "none"
    else:
        given = Censored.of(values)
    data = readings_of(given.numbers, stations, "values", no_data, allow_missing=True)
    if data.shape != (len(stations),):
        raise InputError(f"The values have shape {data.shape}, for {len(stations)} stations.")
    sides = np.zeros(len(data))
    if given.sides is not None:
        sides = np.nan_to_num(np.array(per_site(given.sides, stations, "values"), float))
    if np.isnan(data[sides != 0]).any():
        raise InputError(f"A limit of detection looks like a code for no data. {if_meant()}")
    data = logarithms(data) if log else data
    if "none" not in (marker, getattr(table, "attrs", {}).get("no_data")):
        refuse_outliers(data[sides == 0])
    return data, sides


def _used(stations: Domain, data: Array, sides: Array) -> Indices:
    """The stations that have a value, or a sample of them."""
    if (absent := np.isnan(data)).all():
        raise InputError(
            "No station has a value, so there is nothing to fit. Name a column that is filled in."
        )
    if absent.any():
        table, some = stations.table, f"{absent.sum():,} stations with no value"
        some = some if table is None else columns.rows_of(table, absent, "with no value")
        _log.warning("%s are left out.", some)
    kept = np.flatnonzero(~absent)
    # Two identical readings at one place would make the likelihood conclude that there is no noise.
    if (repeated := copies(stations.points[kept], data[kept], sides[kept] != 0)).any():
        _log.warning(
            "Rows that repeat the place and the value of another are left out: %d.", repeated.sum()
        )
    kept = kept[~repeated]
    if len(np.unique(stations.points[kept], axis=0)) < _FEWEST_STATIONS:
        raise InputError(
            f"A fit needs stations at {_FEWEST_STATIONS} or more places, and is rough below 30. "
            "With fewer, take the sd and length from a similar survey."
        )
    if len(kept) > (most := _MOST_IMPUTED if sides.any() else _MOST_STATIONS):
        _log.warning("The fit uses a random %d of the %d stations.", most, len(kept))
    return kept[fixed_sample(len(kept), most)]


def _fit(seen: Observations, prior: str, trend: str, drift: Drift) -> Fit:
    data, flat = seen.values, seen.places.flat
    if drift.names and len(data) < flat.shape[1] + _FEWEST_STATIONS - 1:
        raise InputError(
            f"{len(data)} stations are too few for {flat.shape[1]} coefficients and a prior. Use "
            "fewer covariates or classes."
        )
    if seen.sides.any():
        seen.check()
    basis = linalg.orthonormal(flat)
    if np.abs(data - basis @ (data @ basis)).max() <= 1e-12 * np.abs(data).max():
        raise InputError("The values do not vary about their trend, so there is nothing to fit.")
    stations = Stations(seen)
    choice, leads = _choose(stations, prior)
    kriging = stations.under(families.prior_of(choice.family, sd=1, length=choice.length))
    best, (raw, root), change = kriging.best, kriging.coefficients(), drift.in_users_units()
    options = {"sd": math.sqrt(best.variance * (1 - best.share)), "length": choice.length}
    if hasattr(families.prior_of(choice.family, **options), "mean"):
        options["mean"] = raw[0]
    names, sds = ["constant", *drift.names], linalg.row_squares(linalg.dot(change, root)) ** 0.5
    return Fit(
        families.prior_of(choice.family, **options),
        stations.noise_sd if seen.noise_is_known else math.sqrt(best.variance * best.share),
        trend,
        best.value,
        *kriging.left_out(),
        attrs.evolve(stations.lags.seen, expected=kriging.expected),
        family=choice.family,
        families=leads,
        lengths=choice.lengths,
        coefficients=dict(zip(names, linalg.dot(change, raw).tolist(), strict=True)),
        coefficient_sds=dict(zip(names, sds.tolist(), strict=True)),
        noise_shares=None if seen.noise_is_known else choice.noise_shares(),
        closest=float(np.sort(seen.distances[np.triu_indices(len(data), 1)])[4]),
        map_sds=_map_sds(seen, kriging) if len(data) <= _MOST_WEIGHED else None,
        censored=int(np.count_nonzero(seen.sides)),
    )


def _map_sds(seen: Observations, kriging: Kriging) -> tuple[float, float] | None:
    """The field's rms sd between the stations, under the fit and averaged over all variograms.

    Each target lies midway between a station and its fourth neighbour, which is about as far from
    the nearest station as a typical place on the map.
    """
    places = seen.places
    fourth = np.where(seen.distances > 0, seen.distances, np.inf).argsort(axis=1)[:, 3]
    targets = Places.unmeasured(*((x + x[fourth]) / 2 for x in (places.points, places.flat)))
    try:
        averaged = Averaged.of(seen, targets)
    except InputError:  # An average needs a few more stations than a fit does.
        return None
    return float(kriging.variances(targets).mean() ** 0.5), _rms(averaged.moments()[1])


def _choose(stations: Stations, prior: str) -> tuple[Choice, dict[str, float]]:
    """The chosen fit, and each family's log-likelihood minus that of the chosen family.

    With many stations, the families are compared on a sample, and only the winner is fitted to all.
    """
    sample, count = stations, len(stations.seen.values)
    if count > _MOST_WEIGHED:
        some = stations.seen[fixed_sample(count, _MOST_WEIGHED)]
        trend = linalg.dot(some.places.flat, linalg.split_directions(some.places.flat)[1])
        sample = Stations(attrs.evolve(some, places=Places.unmeasured(some.places.points, trend)))
    tried = families.weighed(sample, [] if prior.lower() == "auto" else [prior])
    choice = tried.get(prior) or max(tried.values(), key=lambda one: one.merit)
    leads = {family: other.value - choice.value for family, other in tried.items()}
    return choice if sample is stations else families.fitted(stations, choice.family, 7), leads


def _warn(found: Fit, with_covariates: bool) -> None:
    low, high = found.lengths
    if not low:
        _log.warning(
            "The stations hardly resemble their neighbours, so they are too far apart to show the "
            "length. Do not rely on the fitted length: add some stations close together."
        )
    elif math.isinf(high):
        remedy = "a linear trend or covariates" if found.trend == "constant" else "covariates"
        _log.warning(
            "The readings set no upper limit on the length. You can use the fit between the "
            "stations, but do not trust its sd far from them.%s",
            "" if with_covariates else f" If the field has a drift, try {remedy}.",
        )
    seen = found.variogram
    top = seen.semivariances.max(initial=0.0)
    if top and seen.expected is not None and seen.expected.max() > _ABOVE * top:
        _log.warning(
            "The fitted variogram rises to %.1f times the empirical variogram, because nearby "
            "stations differ more than the distant pairs suggest. Uncertainty far from any station "
            "may be overstated.",
            seen.expected.max() / top,
        )
    spread = getattr(found.prior, "sd", math.inf)
    if found.noise_shares and found.noise_sd**2 < 1.02 * NOISE_SHARES[0] * spread**2 < math.inf:
        _log.warning(
            "The stations show no noise, so the noise sd is the smallest that the fit allows: 1%% "
            "of the field's sd. If you know the error of a reading, give it as %s.",
            option("noise_sd"),
        )
    if found.map_sds and found.map_sds[1] > _TOO_SURE * found.map_sds[0]:
        _log.warning(
            "A map from this one variogram would look too sure. Its sd between the stations would "
            "be about %.2g, against %.2g over all the variograms that the readings allow. Estimate "
            "with no prior, which averages over those.",
            *found.map_sds,
        )
    if (alone := int(np.isnan(found.errors).sum()) - found.censored) > 0:
        _log.warning("Stations that are alone in a class are not cross-validated: %d.", alone)
