"""Estimate the targets from readings: their posterior mean and sd."""

from __future__ import annotations

import logging
import os
from collections.abc import Sized
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.design import Design
from oedsur.api.problem import Problem, as_problem
from oedsur.api.score import Score
from oedsur.model.domains.base import DomainLike
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.draws import draws
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.posterior import Posterior
from oedsur.model.quadrature import over_area
from oedsur.support import boundary, memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count, as_number
from oedsur.survey.columns import column_named, is_table
from oedsur.survey.files.plan import estimate_table
from oedsur.survey.hints import DataFrame, PerSite, Sites
from oedsur.survey.problem import BY_VOLUME, Survey
from oedsur.survey.report.estimates import Layers
from oedsur.survey.sites.data import Data
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.rules import as_kinds
from oedsur.survey.sites.taken import Taken

log = logging.getLogger(__name__)

_MOST_EXACT = 4000


@attrs.frozen(eq=False, slots=False)
class Estimate:
    """The result of `estimate`: the posterior mean and sd of each target.

    With a covariate such as ``"class(soil)"``, a target in a class that has no reading yet has the
    mean NaN and an infinite sd.

    Attributes:
        mean: The estimate of each target, in the targets' units. From several sets of readings it
            has one row per set, and so have `exceedance` and `misclassification`.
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
    _model: Model = attrs.field(repr=False)
    _weights: Array = attrs.field(repr=False)
    _candidates_noise: Array = attrs.field(repr=False)
    _sets: Sized | None = attrs.field(repr=False)
    _is_about_zero: bool = attrs.field(repr=False)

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

    def _require_level(self, who: str) -> None:
        if self._is_about_zero:
            raise InputError(
                f"{who} needs the field's level, which the readings cannot tell from a regional or "
                "from offsets with no sd. Give the prior a mean: mean=0 for departures from it."
            )

    def _sds_above(self, threshold: float, noise: bool) -> Array:
        self._require_level("A threshold")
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
        field = over_area(self.problem.arrays, len(self._weights)).formulation
        if not (isinstance(field, FieldFormulation) and field.quadrature and known.all()):
            return float(np.sqrt(np.mean(self.sd[known] ** 2 * sizes[known]) / sizes[known].mean()))
        read = self._model.field if isinstance(self._model, MapModel) else self._model
        assert isinstance(read, FieldModel)
        points, roots = field.quadrature.targets(read.targets, np.sqrt(sizes))
        assert roots is not None
        read = attrs.evolve(read, targets=points)
        fine = MapModel(read, read.sites[:0], read.noise_sd[:0]) if read.is_map else read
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
            An array of shape (count, targets); from several sets of readings, (count, sets,
            targets). The draws of different sets are independent.
        """
        count = as_count(count, "count", least=1)
        rng = np.random.default_rng(as_count(seed, "seed"))
        total = count * (1 if self._sets is None else len(self._sets))
        errors = draws(self._model, self._weights, total, rng, _MOST_EXACT)
        return self.mean + errors.reshape(count, *self.mean.shape)

    def to_frame(self) -> DataFrame:
        """Return a DataFrame with one row per target, and the columns `mean` and `sd`.

        Before those come the candidates' own columns if the targets are the candidates, and
        otherwise the targets' coordinates or names. Several sets of readings follow one another,
        and a first column names each row's set, such as by its date.
        """
        return estimate_table(self.problem, self.mean, self.sd, self._sets)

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
                on the targets' grid (.tif), or a picture (.png, .svg, .pdf). Only a table can hold
                several sets of readings.
            threshold: If given, the `exceedance` of this threshold is written too.
            noise: Whether that exceedance is of a new reading (True) or of the field itself
                (False).
            overwrite: Whether to replace a file that oedsur did not write, or that has been edited
                since. By default that raises an `InputError`.
        """
        chances = None if threshold is None else self.exceedance(threshold, noise=noise)
        layers = Layers(
            self.problem, self.mean, self.sd, chances, threshold, noise, sets=self._sets
        )
        layers.save(path, overwrite)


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
    if isinstance(values, str) and is_table(indices):
        values = indices[column_named(indices, values)]
    taken = Taken.of(as_problem(problem), indices, values, counts, noise_sd)
    own, trusted = taken.given.own_problem, _is_true(trust_readings, "trust_readings")
    data = Data.of(taken, values, existing_values, mean, no_data)
    if not trusted:
        data.check(values, existing_values)
    measured, count = data.measured, len(data.sets.values)
    memory.require(4.0 * count * measured.model.n_targets, count, "sets of readings")
    with np.errstate(all="ignore"):
        posterior = measured.model.posterior(data.weights)
        if posterior.singular:
            _check_open(own, data.rows, posterior)
        found = measured.target_mean + posterior.mean((data.weights * data.residuals).T).T
        sd = posterior.sds()
    found[:, np.isinf(sd)] = np.nan
    if measured.is_about_zero:
        log.warning(
            "The readings cannot tell the field's mean from the shared errors, so the estimates "
            "are departures from it. If you know that mean, give it in the prior."
        )
    if own.arrays.formulation.variance_is_estimated:
        log.warning("The part of each sd that no candidate sees is estimated, to about 9%.")
    return Estimate(
        found[0] if data.sets.index is None else found,
        sd,
        own.target_points,
        problem,
        measured.model,
        data.weights,
        _new_noise(problem, taken.given),
        data.sets.index,
        measured.is_about_zero,
    )


def _is_true(flag: Any, name: str) -> bool:
    if not isinstance(flag, int | np.bool_):
        raise InputError(f"{name} must be True or False, not {flag!r}.")
    return bool(flag)


def _new_noise(problem: Survey, given: Given) -> Array:
    """The noise sd of a new reading at each candidate; among kinds of sensor, the smallest."""
    assert problem.arrays.noise_sd is not None
    if given.sensor_kinds is None or problem.quantity is not None:
        return problem.arrays.noise_sd
    least = np.full(problem.size, min(kind.noise_sd for kind in as_kinds(given.sensor_kinds)))
    return problem.arrays.noise_sd / np.sqrt(
        problem.arrays.precisions(np.arange(problem.size), least)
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
