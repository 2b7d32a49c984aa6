"""Estimate the targets from readings: their posterior mean and sd."""

from __future__ import annotations

import logging
import math
import os
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.design import Design
from oedsur.api.problem import Problem, as_problem
from oedsur.api.score import Score
from oedsur.model.domains.base import Domain, DomainLike
from oedsur.model.formulations.base import Measured
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.draws import draws
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.posterior import Posterior
from oedsur.model.quadrature import over_area
from oedsur.solve.resolution import check_basis
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, as_positive, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_number
from oedsur.survey.columns import is_table
from oedsur.survey.files.plan import estimate_table
from oedsur.survey.geography.plausible import check_one_level
from oedsur.survey.hints import DataFrame, PerSite, Sites
from oedsur.survey.problem import BY_VOLUME, Survey
from oedsur.survey.report.estimates import Layers
from oedsur.survey.sites import labels, readings
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.rules import as_kinds, kinds_named
from oedsur.survey.sites.values import per_site

log = logging.getLogger(__name__)

_MOST_EXACT = 4000


@attrs.frozen(eq=False, slots=False)
class Estimate:
    """The result of `estimate`: the posterior mean and sd of each target.

    With a covariate such as ``"class(soil)"``, a target in a class that has no reading yet has the
    mean NaN and an infinite sd.

    Attributes:
        mean: The estimate of each target, in the targets' units.
        sd: The sd of each estimate's error. It is the uncertainty of the true value, and does not
            include the noise that a new reading would have.
        points: The targets' coordinates on the problem's map, one row each; None if they have none.

    Examples:
        One reading of 12, of a field with a known mean of 10:

        >>> import oedsur as od
        >>> prior = od.Exponential(sd=1, length=200, mean=10)
        >>> problem = od.Problem.from_field(prior, [(0, 0), (200, 0), (400, 0)], noise_sd=0.5)
        >>> result = od.estimate(problem, [0], [12])
        >>> result.to_frame().round(2)
               x    y   mean    sd
        0    0.0  0.0  11.60  0.45
        1  200.0  0.0  10.59  0.94
        2  400.0  0.0  10.22  0.99

        The chance that a new reading is above 11, and the chance that the field itself is:

        >>> result.exceedance(11).round(2).tolist()
        [0.81, 0.35, 0.24]
        >>> result.exceedance(11, noise=False).round(2).tolist()
        [0.91, 0.33, 0.21]
    """

    mean: Array
    sd: Array
    points: Array | None
    problem: Survey = attrs.field(repr=False)
    _model: Model = attrs.field(repr=False)
    _weights: Array = attrs.field(repr=False)
    _candidates_noise: Array = attrs.field(repr=False)

    def exceedance(self, threshold: float, *, noise: bool = True) -> Array:
        """Return, for each target, the probability that a new reading there is above a threshold.

            probability = Φ((mean − threshold) / √(sd² + noise_sd²))

        Φ is the standard normal distribution function, and noise_sd is that of the nearest
        candidate. Forecasts, and the unknowns of a kernel or a matrix, are not read directly, so
        their noise_sd is 0.

        Args:
            threshold: The limit, in the units of the readings. If the readings were given as
                logarithms, give the logarithm of the limit.
            noise: False leaves noise_sd out, and gives the probability that the field itself is
                above the threshold. Use that only if the noise is all measurement error. The noise
                that `fit` finds also includes real variation over short distances.
        """
        from scipy.special import ndtr

        return np.asarray(ndtr(self._sds_above(threshold, noise)))

    def misclassification(self, threshold: float, *, noise: bool = True) -> Array:
        """Return, for each target, the probability that `mean` is on the wrong side of a threshold.

            probability = min(p, 1 − p),   where p is the `exceedance`

        It is 0.5 where the mean equals the threshold. Give the result to `Problem.weighted` to put
        the next sites where it is least clear whether the threshold is exceeded.

        Args:
            threshold: The limit, as in `exceedance`.
            noise: Whether to compare with a new reading (True) or with the field itself (False).
        """
        from scipy.special import ndtr

        return np.asarray(ndtr(-np.abs(self._sds_above(threshold, noise))))

    def _sds_above(self, threshold: float, noise: bool) -> Array:
        excess = np.nan_to_num(self.mean) - as_number(threshold, "threshold")
        sd = np.hypot(self.sd, self._noise_sd) if _is_true(noise, "noise") else self.sd
        certain = np.where(excess > 0, np.inf, -np.inf)
        return np.asarray(np.divide(excess, sd, out=certain, where=sd > 0))

    @cached_property
    def _noise_sd(self) -> Array | float:
        """The noise of a new reading at each target."""
        problem, own = self.problem, self._candidates_noise
        if problem.quantity is not None:
            return 0.0
        if not np.ptp(own):
            return float(own[0])
        if self.points is None or self.points is problem.sensor_points:
            return own
        from scipy.spatial import KDTree

        return np.asarray(own[KDTree(problem.sensor_points).query(self.points)[1]])

    @boundary.entry
    def area_above(self, threshold: float, *, noise: bool = True) -> float:
        """Return the expected area in which a new reading would be above a threshold.

            area = Σ (area of the target's cell) × (the target's exceedance)

        The area is in the square of the map's unit, usually m². Along lines or a graph it is a
        length. If the targets are scattered points without `volumes`, the result is the expected
        number of targets above the threshold.

        Args:
            threshold: The limit, as in `exceedance`.
            noise: Whether to ask about a new reading (True) or about the field itself (False).
        """
        areas, chances = self.problem.target_areas(), self.exceedance(threshold, noise=noise)
        return float(np.sum(chances * (1.0 if areas is None else areas)))

    @cached_property
    def rms_sd(self) -> float:
        """The square root of the mean of `sd`² over the targets, leaving out any infinite sd.

        Each target counts for the length, area or volume that it stands for. If the targets are the
        cells of an area, such as a `Region`, the mean is taken over the whole area and not only at
        the cells' centres.
        """
        known, targets = np.isfinite(self.sd), self.problem.targets
        sizes = np.ones(len(known))
        if targets is not None and BY_VOLUME in self.problem.weighting:
            sizes = np.asarray(targets.volumes)
        field = over_area(self.problem.arrays, len(self._weights)).formulation
        if not (isinstance(field, FieldFormulation) and field.quadrature and known.all()):
            return float(np.sqrt(np.mean(self.sd[known] ** 2 * sizes[known]) / sizes[known].mean()))
        read = self._model.field if isinstance(self._model, MapModel) else self._model
        assert isinstance(read, FieldModel)
        points, roots = field.quadrature.targets(read.targets, np.sqrt(sizes))
        assert roots is not None
        fine: Model = attrs.evolve(read, targets=points)
        if read.is_map:
            fine = MapModel(attrs.evolve(read, targets=points), read.sites[:0], read.noise_sd[:0])
        variances = fine.posterior(self._weights).variances()
        return float(np.sqrt(np.average(variances, weights=roots**2)))

    @boundary.entry
    def samples(self, count: int, *, seed: int = 0) -> Array:
        """Draw random realisations of all the targets from the posterior (conditional simulation).

        The draws do not include the noise of a reading. They are exact for up to 4,000 targets. A
        larger field is simulated sequentially, with each target conditioned on its 40 nearest
        neighbours.

        Args:
            count: The number of realisations.
            seed: The seed of the random numbers.

        Returns:
            An array of shape (count, targets).
        """
        count = as_count(count, "count", least=1)
        rng = np.random.default_rng(as_count(seed, "seed"))
        return self.mean + draws(self._model, self._weights, count, rng, _MOST_EXACT)

    def to_frame(self) -> DataFrame:
        """Return a DataFrame with one row per target, and the columns `mean` and `sd`.

        Before those come the candidates' own columns if the targets are the candidates, and
        otherwise the targets' coordinates or names.
        """
        return estimate_table(self.problem, self.mean, self.sd)

    @boundary.entry
    def save(
        self,
        path: str | os.PathLike[str],
        *,
        threshold: float | None = None,
        noise: bool = True,
        overwrite: bool = False,
    ) -> None:
        """Write the mean and sd to a file. The file is written completely or not at all.

        Args:
            path: The file. Its extension chooses the format: a table (.csv, .tsv, .xlsx), a raster
                on the targets' grid (.tif), or a picture (.png, .svg, .pdf).
            threshold: If given, the `exceedance` of this threshold is written too.
            noise: Whether that exceedance is of a new reading (True) or of the field itself
                (False).
            overwrite: Whether to replace a file that oedsur did not write, or that has been edited
                since. By default that raises an `InputError`.
        """
        chances = None if threshold is None else self.exceedance(threshold, noise=noise)
        Layers(self.problem, self.mean, self.sd, chances, threshold, noise).save(path, overwrite)


@boundary.entry
def estimate(
    problem: Problem,
    indices: Sites | Design | Score | DomainLike = (),
    values: ArrayLike = (),
    *,
    existing_values: PerSite | None = None,
    counts: ArrayLike | None = None,
    noise_sd: ArrayLike | None = None,
    mean: float | None = None,
    no_data: float | str | None = None,
    trust_readings: bool = False,
) -> Estimate:
    """Estimate the targets from readings: compute their posterior mean and sd, as kriging does.

    For readings y and targets t,

        mean = E[t] + Cov(t, y) Cov(y, y)⁻¹ (y − E[y])
        sd²  = the diagonal of Cov(t, t) − Cov(t, y) Cov(y, y)⁻¹ Cov(y, t)

    where E and Cov are those of the prior, and Cov(y, y) includes the noise.

    These formulas need a known prior mean (simple kriging). If a field, or unknowns with a spatial
    prior, have no stated mean, it is estimated from the readings (ordinary kriging). The sd then
    includes the uncertainty of the mean, and so can be a little larger than `design` predicted.
    Other unknowns have a prior mean of 0, unless their prior states one.

    Args:
        problem: The problem, usually the one for which the sites were chosen.
        indices: The sites that were measured. Give candidates by position or id, listing a site
            twice if it was read twice; or a `Design` or `Score`; or coordinates, as a table or an
            array with one row per site. For a field or a kernel, the coordinates need not be those
            of candidates. Leave it out to estimate from the existing stations alone.
        values: The reading at each of those sites, in the same order. If a site gives several
            different readings, such as a time series, give one row per site.
        existing_values: The readings at the existing stations, or the name of the stations' column
            that holds them. It is required if the problem has existing stations.
        counts: For each site, the number of repeated readings of which its value is the mean. The
            default is the `counts` of a `Design`, or else 1. You may instead list every repeated
            reading in `values`, site by site.
        noise_sd: The noise sd of one reading at each site, if it differs from that of the
            candidate. For a `Design` with `sensor_kinds`, the default is the noise of each site's
            kind.
        mean: The known mean of the field, if the prior states none. A covariance matrix or a
            scikit-learn kernel has no other way to state one.
        no_data: Common codes for missing data, such as -9999, are refused. Give the number that
            marks missing data if it is another code, or "none" if every number is real data.
        trust_readings: Skip the checks for likely mistakes. By default, readings are refused if
            they seem to be listed twice, state different units, or are on a different scale from
            the prior.

    Returns:
        An `Estimate`.

    Examples:
        With a prior variance of 1 and a noise variance of 0.25, the estimate at the measured site
        moves 1 / 1.25 = 80% of the way from the prior mean to the reading:

        >>> import oedsur as od
        >>> prior = od.Exponential(sd=1, length=200)
        >>> problem = od.Problem.from_field(prior, [(0, 0), (200, 0), (400, 0)], noise_sd=0.5)
        >>> od.estimate(problem, [0], [12], mean=10).mean.round(2).tolist()
        [11.6, 10.59, 10.22]

        Without a known mean, the readings supply it:

        >>> result = od.estimate(problem, [0, 2], [12, 10])
        >>> result.mean.round(2).tolist(), result.sd.round(2).tolist()
        ([11.78, 11.0, 10.22], [0.47, 0.98, 0.47])
    """
    table = indices if is_table(indices) else None
    stated = Given.of(as_problem(problem), _without_readings(indices, values), counts, None)
    own = stated.own_problem
    listed, times = np.arange(len(stated.sites)), stated.counts
    if times.max(initial=1) > 1 and shape_of(values, "values")[:1] == (times.sum(),):
        listed, times = np.repeat(listed, times), np.ones(times.sum(), dtype=np.intp)
    sites = stated.own_sites[listed]
    if times.sum() > len(np.unique(sites)):
        own.arrays.check_repeats()
    check_basis(own.arrays, sites, 1.0 * times)
    rows = own.arrays.model.rows_of(sites)
    old = () if existing_values is None else existing_values
    any_read = len(rows) + math.prod(shape_of(old, "existing_values")) > 0
    measured = _measured(own, rows, mean, any_read=any_read)
    if (noise := _noise_of(stated, noise_sd)) is not None:
        each = own.arrays.precisions(sites, noise[listed])
        measured = measured.sharpened(np.repeat(each, own.arrays.model.per_site))
    existing = len(measured.means) - len(rows)
    if existing and existing_values is None:
        raise InputError("The problem has existing stations. Give their existing_values too.")
    _check_levels(own, table, stated.own_sites, values, old)
    in_order = _by_label(values, problem, stated.sites[listed], table)
    _refuse_transposed(in_order, len(sites), own.arrays.model.per_site)
    data = (
        _numbers(in_order, None, "values", len(rows), no_data),
        _numbers(old, own.stations, "existing_values", existing, no_data),
    )
    residuals = np.concatenate(own.arrays.decorrelated(sites, *data)) - measured.means
    residuals /= measured.noise_sd
    if not _is_true(trust_readings, "trust_readings"):
        units = readings.unit_of(values, table), readings.unit_of(old, _table(own.stations))
        readings.check_one_unit(*units)
        # A list of positions may name a site twice on purpose, but a table has a column for that.
        among_new = table is not None and stated.counts.max(initial=1) == 1
        _refuse_copies(own, sites, *data, among_new=among_new)
        is_field = isinstance(own.arrays.formulation, FieldFormulation)
        readings.check_against_prior(measured, residuals, is_field=is_field)
    with np.errstate(all="ignore"):
        weights = np.ones(len(residuals))
        weights[: len(rows)] = np.repeat(times, own.arrays.model.per_site)
        posterior = measured.model.posterior(weights)
        if posterior.singular:
            _check_open(own, rows, posterior)
        found = measured.target_mean + posterior.mean((weights * residuals)[:, None])[:, 0]
        sd = posterior.sds()
    found[np.isinf(sd)] = np.nan
    if own.arrays.formulation.variance_is_estimated:
        log.warning("The part of each sd that no candidate sees is estimated, to about 9%.")
    new_noise = _new_noise(problem, stated)
    return Estimate(found, sd, own.target_points, problem, measured.model, weights, new_noise)


def _is_true(flag: Any, name: str) -> bool:
    if not isinstance(flag, int | np.bool_):
        raise InputError(f"{name} must be True or False, not {flag!r}.")
    return bool(flag)


def _without_readings(indices: Any, values: Any) -> Any:
    """Drop a table's column "count" if it holds the values read, and not numbers of readings."""
    if is_table(indices) and str(name := getattr(values, "name", "")).lower() == "count":
        return indices.drop(columns=name, errors="ignore")
    return indices


def _table(sites: Domain | None) -> Any:
    return None if sites is None else sites.table


def _check_levels(problem: Survey, table: Any, sites: Indices, new: Any, old: Any) -> None:
    """Refuse readings from several depths at one place, if the problem has no depth."""
    if (sensors := problem.sensors) is None:
        return
    if table is not None:
        check_one_level(table, sensors.points[sites], sensors.crs, readings.column_of(new))
    if (stations := _table(problem.stations)) is not None and problem.existing is not None:
        check_one_level(stations, problem.existing, sensors.crs, readings.column_of(old))


def _numbers(
    given: Any, sites: Domain | None, name: str, count: int, no_data: float | str | None
) -> Array:
    numbers = readings.readings_of(given, sites, name, no_data).ravel()
    if len(numbers) != count:
        raise InputError(f"{name} holds {len(numbers)} numbers, but {count} were measured.")
    return numbers


def _by_label(values: Any, problem: Survey, sites: Indices, table: Any) -> Any:
    """Put a Series of values in the order of the sites, if its index identifies them.

    The index may hold the sites' ids, or their row labels in `table` (the table that listed them)
    or, without that, in the candidates' table. Any other values are returned unchanged.
    """
    if not labels.is_series(values):
        return values
    if table is None and (candidates := _table(problem.sensors)) is not None:
        own = candidates.index[sites]
    else:
        own = problem.positions(sites) if table is None else table.index
    counts_rows = table is None and np.array_equal(values.index, np.arange(len(values)))
    if values.index.is_unique and set(values.index) == set(own) and not counts_rows:
        return values.loc[own]
    if problem.names is None or values.index.inferred_type != "string":
        return values
    return per_site(values, None, "values", [problem.names[site] for site in sites])


def _measured(problem: Survey, rows: Indices, mean: float | None, any_read: bool) -> Measured:
    """The model of the readings, whose mean is the prior's, the given `mean`, or unknown."""
    about_mean = problem.arrays.formulation.about_mean
    if mean is not None:
        if about_mean is None:
            raise InputError(
                f"{option('mean', ...)} is for a field whose prior states no mean. Give it in the "
                "prior."
            )
        return about_mean(rows, as_number(mean, "mean"))
    if about_mean is None or not any_read:
        return problem.arrays.formulation.measured(rows)
    return about_mean(rows, None)


def _refuse_copies(
    problem: Survey, sites: Indices, new: Array, old: Array, *, among_new: bool
) -> None:
    """Refuse readings that would count twice."""
    if problem.sensor_points is None:
        return
    points, width = problem.sensor_points[sites], problem.arrays.model.per_site
    new = new.reshape(-1, width)
    if among_new:
        readings.refuse_copies(points, new, "new")
    if problem.existing is not None:
        old = old.reshape(-1, width)
        readings.refuse_copies(problem.existing, old, "existing")
        readings.refuse_shared(points, new, problem.existing, old)


def _new_noise(problem: Survey, given: Given) -> Array:
    """The noise sd of a new reading at each candidate; among kinds of sensor, the smallest."""
    assert problem.arrays.noise_sd is not None
    if given.sensor_kinds is None or problem.quantity is not None:
        return problem.arrays.noise_sd
    least = np.full(problem.size, min(kind.noise_sd for kind in as_kinds(given.sensor_kinds)))
    return problem.arrays.noise_sd / np.sqrt(
        problem.arrays.precisions(np.arange(problem.size), least)
    )


def _noise_of(given: Given, noise_sd: ArrayLike | None) -> Array | None:
    """Each listed site's noise; None if it is the candidates' own."""
    if noise_sd is not None:
        return as_positive(noise_sd, "noise_sd", len(given.sites))
    if given.kinds is None:
        return None
    if given.sensor_kinds is None:
        raise InputError("The design has kinds of sensor. Give each site's noise_sd.")
    return np.array([k.noise_sd for k in kinds_named(given.kinds, as_kinds(given.sensor_kinds))])


def _refuse_transposed(values: ArrayLike, sites: int, each: int) -> None:
    if 1 < sites != each > 1 and shape_of(values, "values") == (each, sites):
        raise InputError(
            f"values has shape {(each, sites)}, for {sites} sites of {each} readings. Give one "
            "row per site."
        )


def _check_open(problem: Survey, rows: Indices, posterior: Posterior) -> None:
    """Refuse readings that leave targets undetermined, unless that is due to an unread class.

    If a class has no reading and other targets can be estimated, a warning is given instead.
    """
    lacking = problem.arrays.formulation.unread_classes(rows)
    if not lacking or (unknown := np.isinf(posterior.sds())).all():
        raise InputError(
            "These measurements do not determine every unknown with no prior that the target "
            f"needs. {problem.arrays.formulation.advice(rows)}"
        )
    log.warning(
        "No reading has %s, so %s targets have no estimate yet. Any threshold has even odds there.",
        *(", ".join(lacking), f"{unknown.sum():,} of the {len(unknown):,}"),
    )
