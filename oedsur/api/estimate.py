"""Estimate the targets from readings: their posterior mean and sd."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Sequence, Sized
from functools import cached_property
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.design import Design
from oedsur.api.problem import Problem, as_problem
from oedsur.api.score import Score
from oedsur.model.domains.base import DomainLike
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.quadrature import over_area
from oedsur.support import boundary
from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.support.logs import warnings_kept
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_flag, as_number
from oedsur.survey.files.outputs import Outputs, files_of
from oedsur.survey.files.writers import TABLE_FORMATS
from oedsur.survey.fitting import guesses
from oedsur.survey.fitting.averaging import Averaged
from oedsur.survey.fitting.estimating import kriged
from oedsur.survey.fitting.evidence import Evidence
from oedsur.survey.fitting.kriged import Kriged
from oedsur.survey.hints import DataFrame, PerSite, PolygonsLike, Sites
from oedsur.survey.problem import BY_VOLUME, Survey
from oedsur.survey.report import estimates
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.files import PICTURES, format_of
from oedsur.survey.report.findings import Findings, Zoned
from oedsur.survey.sites.data import Data
from oedsur.survey.sites.rules import as_kinds
from oedsur.survey.sites.taken import Taken, in_column
from oedsur.survey.zones import Summed, Zones, zone_table

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False)
class Estimate:
    """The result of `estimate`: the posterior mean and sd of each target.

    With a covariate such as ``"class(soil)"``, a target in a class that has no reading yet has the
    mean NaN and an infinite sd.

    Attributes:
        mean: The estimate of each target, in the targets' units; with `log`, of its logarithm. From
            several sets of readings it has one row per set, and so have `exceedance` and
            `misclassification`.
        sd: The sd of each estimate's error. It is the uncertainty of the true value, and does not
            include the noise that a new reading would have. It is the same for all sets.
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
    _data: Data = attrs.field(repr=False)
    _kriged: Kriged = attrs.field(repr=False)
    _averaged: Averaged | None = attrs.field(repr=False)
    _warnings: Sequence[str] = attrs.field(repr=False)

    @property
    def _sets(self) -> Sized | None:
        return cast(Sized | None, self._data.sets.index)

    @property
    def is_logarithm(self) -> bool:
        """Whether `mean` and `sd` are those of the natural logarithm of the targets."""
        return self.problem.targets_are_logarithms

    @cached_property
    def variograms(self) -> DataFrame | None:
        """If the problem has no prior, the variograms that were averaged over; otherwise None.

        It is a DataFrame with the columns `family`, `sd`, `length`, `noise_sd` and `weight`. The
        weights are probabilities, and sum to 1.
        """
        if self._averaged is None:
            return None
        return guesses.table(self._averaged.guesses(), float(np.median(self._candidates_noise)))

    def expected(self, *, noise: bool = True) -> Array:
        """Return the expected value of a new reading at each target, in the readings' own units.

        That is `mean`, unless the problem has `log`. Then it is

            exp(mean + (sd² + noise_sd²) / 2)

        These values may be averaged over an area. The smaller exp(mean) is the median, and its
        average is too low.

        Args:
            noise: False leaves noise_sd out, as in `exceedance`.
        """
        return np.exp(self.mean + self._spread(noise) ** 2 / 2) if self.is_logarithm else self.mean

    def exceedance(self, threshold: float, *, noise: bool = True) -> Array:
        """Return, for each target, the probability that a new reading there is above a threshold.

            probability = Φ((mean − threshold) / √(sd² + noise_sd²))

        Φ is the standard normal distribution function, and noise_sd is that of the nearest
        candidate, or if those were given none, that of the readings. Forecasts, and the unknowns
        of a kernel or a matrix, are not read directly, so their noise_sd is 0.

        Args:
            threshold: The limit, in the units in which the readings were given.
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

    def _on_own_scale(self, threshold: float) -> float:
        """The threshold, on the scale of `mean`."""
        _require_level(self._data, "A threshold")
        threshold = as_number(threshold, option("threshold"))
        if self.is_logarithm and threshold <= 0:
            raise InputError(
                f"{option('threshold')} {threshold:g} has no logarithm. Give it as a reading is."
            )
        return math.log(threshold) if self.is_logarithm else threshold

    def _sds_above(self, threshold: float, noise: bool) -> Array:
        excess, sd = np.nan_to_num(self.mean) - self._on_own_scale(threshold), self._spread(noise)
        certain = np.where(excess > 0, np.inf, -np.inf)
        return np.asarray(np.divide(excess, sd, out=certain, where=sd > 0))

    def _spread(self, noise: bool) -> Array:
        """The sd of each target; with `noise`, that of a new reading there."""
        if not as_flag(noise, "noise") or self.problem.quantity is not None:
            return self.sd
        noise_sd: Array = self._kriged.noise_factor * self._noise_at(self.points)
        return np.asarray(np.hypot(self.sd, noise_sd))

    def _noise_at(self, points: Array | None) -> Array:
        """The stated noise sd of a new reading at some points: that of the nearest candidate."""
        own, candidates = self._candidates_noise, self.problem.sensor_points
        if points is None or points is candidates:
            return own if np.ptp(own) else own[:1]
        if not np.ptp(own):
            return np.full(len(points), own[0])
        from scipy.spatial import KDTree

        return np.asarray(own[KDTree(candidates).query(points)[1]])

    @cached_property
    def _candidates_noise(self) -> Array:
        """The noise sd of a new reading at each candidate; among kinds of sensor, the smallest."""
        arrays, kinds = self.problem.arrays, self._data.taken.given.sensor_kinds
        assert arrays.noise_sd is not None
        if (
            self.problem.has_default_noise
            and not kinds
            and len(read := self._data.measured.noise_sd)
        ):
            # The readings may have a noise of their own, which is a better guide than the default.
            return np.full(arrays.size, np.median(read))
        if kinds is None or self.problem.quantity is not None:
            return arrays.noise_sd
        least = np.full(arrays.size, min(kind.noise_sd for kind in as_kinds(kinds)))
        return arrays.noise_sd / np.sqrt(arrays.precisions(np.arange(arrays.size), least))

    @boundary.entry
    def zones(
        self,
        zones: PolygonsLike,
        *,
        threshold: float | None = None,
        level: float = 0.9,
        noise: bool = True,
    ) -> DataFrame:
        """Return the mean and the total of a field over each of some polygons, such as parcels.

            mean = ∫ field dx / area,    total = mean × area

        With `log`, the logarithm is undone first, as in `expected`, so all figures are in the
        readings' own units. The intervals come from 2,000 joint draws of the field. They allow for
        the errors that neighbouring places share, and with no prior, for the unknown variogram.

        Args:
            zones: The polygons: a GeoDataFrame, a dict of shapely polygons by name, or the name of
                a map file. ``"parcels.gpkg:owner"`` takes the names from that attribute.
            threshold: If given, the area in which a reading would be above it is added.
            level: The probability that each interval holds the true value.
            noise: Whether the threshold, and a mean under `log`, are about readings (True) or about
                the field itself (False). See `exceedance`.

        Returns:
            A DataFrame with one row per polygon. It has the columns `name`, `area` (of the part
            that is mapped, usually in m²), `mapped` (that part's share of the polygon), `readings`
            (the number inside), `mean`, the `sd` of that mean, `total` and any `area_above`. The
            ends of each interval are named as `mean_low` and `mean_high` are.

        Examples:
            >>> import oedsur as od
            >>> import shapely
            >>> farm = od.Region((0, 0, 400, 200), cell=50)
            >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=100), farm, 0.2)
            >>> result = od.estimate(problem, [(75, 75), (125, 125), (325, 75)], [12, 11, 9])
            >>> west, east = shapely.box(0, 0, 200, 200), shapely.box(200, 0, 400, 200)
            >>> parcels = result.zones({"west": west, "east": east})
            >>> parcels[["name", "area", "readings", "mean", "sd"]].round(1)
               name     area  readings  mean   sd
            0  west  40000.0         2  11.0  0.4
            1  east  40000.0         1   9.9  0.5
        """
        found = Zones.of(zones, self.problem)
        if self._sets is not None:
            raise InputError("Zones need a single set of readings. Estimate each set apart.")
        if not 0.5 <= as_number(level, option("level")) <= 0.99:
            raise InputError(f"{option('level')} must be from 0.5 to 0.99, as 0.9 is for 90%.")
        _require_level(self._data, "A zone's mean")
        limit = None if threshold is None else self._on_own_scale(threshold)
        counted = as_flag(noise, "noise")
        summed = Summed(self.is_logarithm, limit, lambda points: counted * self._noise_at(points))
        return zone_table(found, self._kriged, summed, self._data.points, level)

    @boundary.entry
    def area_above(self, threshold: float, *, noise: bool = True) -> float | Array:
        """Return the expected area in which a new reading would be above a threshold.

            area = Σ (area of the target's cell) × (the target's exceedance)

        The area is in the square of the map's unit, usually m². Along lines or a graph it is a
        length. If the targets are scattered points without `volumes`, the result is the expected
        number of targets above the threshold. It is a float, or an array with one for each of
        several sets of readings.

        Args:
            threshold: The limit, as in `exceedance`.
            noise: Whether to ask about a new reading (True) or about the field itself (False).
        """
        areas, chances = self.problem.target_areas(), self.exceedance(threshold, noise=noise)
        found = np.sum(chances * (1.0 if areas is None else areas), axis=-1)
        return float(found) if self._sets is None else np.asarray(found)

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
        field = over_area(self.problem.arrays, len(self._data.weights)).formulation
        if not (isinstance(field, FieldFormulation) and field.quadrature and known.all()):
            return float(np.sqrt(np.mean(self.sd[known] ** 2 * sizes[known]) / sizes[known].mean()))
        places, roots = field.quadrature.targets(self._kriged.places, np.sqrt(sizes))
        assert roots is not None
        return float(
            np.sqrt(np.average(self._kriged.at(places).moments()[1] ** 2, weights=roots**2))
        )

    @boundary.entry
    def samples(self, count: int, *, seed: int = 0) -> Array:
        """Draw random realisations of all the targets from the posterior (conditional simulation).

        The draws do not include the noise of a reading. They are exact for up to 4,000 targets, or
        2,000 with no prior. A larger field is simulated sequentially, with each target conditioned
        on its 40 nearest neighbours.

        Args:
            count: The number of realisations.
            seed: The seed of the random numbers.

        Returns:
            An array of shape (count, targets); from several sets of readings, (count, sets,
            targets). The draws of different sets are independent.
        """
        count = as_count(count, "count", least=1)
        rng = np.random.default_rng(as_count(seed, "seed"))
        return np.where(np.isnan(self.mean), np.nan, self._kriged.draws(count, rng)[0])

    def to_frame(self) -> DataFrame:
        """Return a DataFrame with one row per target, and the columns `mean` and `sd`.

        Before those come the candidates' own columns if the targets are the candidates, and
        otherwise the targets' coordinates or names. Several sets of readings follow one another,
        and a first column names each row's set, such as by its date. With `log`, the columns
        `median` and `expected` have the estimate in the readings' own units.
        """
        return findings_of(self, Brief()).table()

    @boundary.entry
    def save(
        self,
        path: str | os.PathLike[str],
        *,
        threshold: float | None = None,
        noise: bool = True,
        zones: PolygonsLike | None = None,
        level: float = 0.9,
        title: str | None = None,
        units: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the estimate to a file. The file is written completely or not at all.

        Args:
            path: The file. Its extension chooses the format: a table (.csv, .tsv, .xlsx), a raster
                on the targets' grid (.tif), a picture (.png, .svg, .pdf), a report for a client
                (.html), or layers for a GIS (.gpkg). The last two also have the readings, the
                variogram and what was assumed. Only a table can hold several sets of readings.
            threshold: If given, the `exceedance` of this threshold is written too.
            noise: Whether that exceedance is of a new reading (True) or of the field itself
                (False).
            zones: Polygons, as `zones` takes them. A report and a GeoPackage get their table, and a
                picture their outlines.
            level: The probability that each interval of the zones holds the true value.
            title: The title of a report or a picture.
            units: The targets' unit, such as "mg/kg"; with `log`, that of the readings. It labels
                the figures and converts nothing.
            overwrite: Whether to replace a file that oedsur did not write, or that has been edited
                since. By default that raises an `InputError`.

        Examples:
            >>> import oedsur as od
            >>> import shapely
            >>> farm = od.Region((0, 0, 400, 200), cell=50)
            >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=100), farm, 0.2)
            >>> result = od.estimate(problem, [(75, 75), (125, 125), (325, 75)], [12, 11, 9])
            >>> west = {"west": shapely.box(0, 0, 200, 200)}
            >>> result.save("report.html", zones=west, threshold=11, units="mg/kg")
        """
        suffix = format_of(path, estimates.ESTIMATE_FORMATS)
        if suffix not in TABLE_FORMATS:
            estimates.check_one_set(self.mean)
        estimates.check_format(self.problem, suffix)
        if zones is not None and suffix not in (".html", ".gpkg", *PICTURES):
            raise InputError(
                f"A {suffix} file has no place for zones. Write .html, .gpkg or a picture, or save "
                "the table that zones() returns."
            )
        for name, text in ("title", title), ("units", units):
            if not isinstance(text, str | None):
                raise InputError(f"{name} must be text, not {text!r}.")
        read = [zones] if isinstance(zones, str | os.PathLike) else []
        outputs = Outputs("estimate", [*files_of(self.problem), *read], overwrite)
        outputs.check([path])
        brief = Brief.of(self.problem, units=units, title=title)
        found = findings_of(self, brief, threshold, noise, zones, level)
        outputs.write(path, estimates.content(found, suffix))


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
    Other unknowns have a prior mean of 0, unless their prior states one. So have the sources of a
    kernel or a matrix with `shared_noise`, and a field whose shared errors hide its mean.

    A field with no prior is kriged under many variograms, each weighted by its likelihood. The sd
    then includes the doubt about the variogram, and `Estimate.variograms` lists them.

    A reading such as ``"<0.4"`` or ``">5000"`` says only that the value lies beyond that limit. The
    estimate is averaged over the values that it may have had.

    The model of `Problem.from_function` is fitted to the readings by least squares, from its
    parameters, which are also the default prior mean. The formulas then apply at that fit.

    Args:
        problem: The problem, usually the one for which the sites were chosen.
        indices: The sites that were measured. Give candidates by position or id, listing a site
            twice if it was read twice; or a `Design` or `Score`; or coordinates, as a table or an
            array with one row per site. For a field or a kernel, the coordinates need not be those
            of candidates. For a formula, give a table of any settings. Leave it out to estimate
            from the existing stations alone.
        values: The reading at each of those sites, in the same order; or the name of their column
            in a table of the sites. A Series is matched by its labels. If a site gives several
            different readings, such as a time series, give one row per site. For several sets of
            readings, such as one for each date, add a first axis; or give a DataFrame with one row
            per set and the sites' ids as columns, which then can take the place of `indices`.
        existing_values: The readings at the existing stations, given like `values`, or the name of
            the stations' column that holds them. It is required if the problem has existing
            stations. A single set of them goes with every set of `values`.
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
            the prior. It also accepts the linear estimate of a function that is far from linear.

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

        Three days' readings at those sites give three maps, each from that day's readings alone:

        >>> od.estimate(problem, [0, 2], [[12, 10], [11, 11], [9, 11]]).mean.round(1).tolist()
        [[11.8, 11.0, 10.2], [11.0, 11.0, 11.0], [9.2, 10.0, 10.8]]
    """
    problem, values = as_problem(problem), in_column(indices, values)
    # The scenarios of a field with no prior differ only in what the readings will decide.
    single = problem.parts[0] if problem.guessed else problem
    with warnings_kept() as warnings:
        taken = Taken.of(single, indices, values, counts, noise_sd)
        trusted = as_flag(trust_readings, "trust_readings")
        data = Data.of(taken, values, existing_values, mean, no_data)
        if not trusted:
            data.check(values, existing_values)
        if single.targets_are_logarithms:
            _require_level(data, option("log"))
        posterior, averaged = kriged(data)
        found, sd = posterior.moments()
        _check_open(data, np.isinf(sd))
        if data.measured.is_about_zero:
            log.warning(
                "The readings cannot tell the field's mean from the shared errors, so the "
                "estimates are departures from it. If you know that mean, give it in the prior."
            )
        if data.problem.arrays.formulation.variance_is_estimated:
            log.warning("The part of each sd that no candidate sees is estimated, to about 9%.")
    return Estimate(
        found, sd, data.problem.target_points, single, data, posterior, averaged, warnings
    )


def findings_of(
    result: Estimate,
    brief: Brief,
    threshold: float | None = None,
    noise: bool = True,
    zones: Any = None,
    level: float = 0.9,
) -> Findings:
    """The estimate with its exceedance and its table of zones, for files and the terminal."""
    undone, zoned, scale = {}, None, brief
    if result.is_logarithm:
        brief = attrs.evolve(scale, units=scale.units_before_log)
        undone = {"median": np.exp(result.mean), "expected": result.expected(noise=noise)}
    with warnings_kept() as warnings:
        if zones is not None:
            zones = Zones.of(zones, result.problem)
            table = result.zones(zones, threshold=threshold, level=level, noise=noise)
            zoned = Zoned(zones, table, level)
    data = result._data
    return Findings(
        problem=result.problem,
        mean=result.mean,
        sd=result.sd,
        evidence=Evidence(
            data, result._kriged, result._averaged, result.variograms, data.taken.table
        ),
        brief=brief,
        scale=scale,
        threshold=threshold,
        exceedance=None if threshold is None else result.exceedance(threshold, noise=noise),
        noise=noise,
        undone=undone,
        zoned=zoned,
        typical_error=lambda: result.rms_sd,
        warnings=[*result._warnings, *warnings],
    )


def fitted_problem(result: Estimate) -> Problem:
    """The estimate's problem, which has no prior, as scenarios that fit the readings."""
    assert result._averaged is not None
    return Problem._of_guesses(*guesses.fitted_scenarios(result.problem, result._averaged))


def _require_level(data: Data, who: str) -> None:
    if data.measured.is_about_zero:
        raise InputError(
            f"{who} needs the field's level, which the readings cannot tell from a regional or "
            "from offsets with no sd. Give the prior a mean: mean=0 for departures from it."
        )


def _check_open(data: Data, is_open: Mask) -> None:
    """Refuse readings that leave targets undetermined, unless that is due to an unread class.

    If a class has no reading and other targets can be estimated, a warning is given instead.
    """
    if not is_open.any():
        return
    formulation = data.problem.arrays.formulation
    if not (lacking := formulation.unread_classes(data.rows)) or is_open.all():
        raise InputError(
            "These measurements do not determine every unknown with no prior that the target "
            f"needs. {formulation.advice(data.rows)}"
        )
    log.warning(
        "No reading has %s, so %s targets have no estimate yet. Any threshold has even odds there.",
        *(", ".join(lacking), f"{is_open.sum():,} of the {len(is_open):,}"),
    )
