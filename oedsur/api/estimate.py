"""The posterior, once the sensors are read."""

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
from oedsur.survey.problem import Survey
from oedsur.survey.report.estimates import Layers
from oedsur.survey.sites import labels, readings
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.rules import as_kinds, kinds_named
from oedsur.survey.sites.values import per_site

log = logging.getLogger(__name__)

_MOST_EXACT = 4000


@attrs.frozen(eq=False, slots=False)
class Estimate:
    """Each target's posterior `mean` and `sd`, and its place in `points` if it has one. Neither
    includes the noise of a reading. In a class that nothing has read, the mean is NaN and the sd
    infinite."""

    mean: Array
    sd: Array
    points: Array | None
    problem: Survey = attrs.field(repr=False)
    _model: Model = attrs.field(repr=False)
    _weights: Array = attrs.field(repr=False)
    _candidates_noise: Array = attrs.field(repr=False)

    def exceedance(self, threshold: float, *, noise: bool = True) -> Array:
        """The probability that a new reading at each target is above a threshold:
        ``Φ((mean - threshold) / √(sd² + noise_sd²))``, with the nearest candidate's `noise_sd`.

        ``noise=False`` asks about the field alone, which suits only noise that is all the
        instrument's. Forecasts and the unknowns of a kernel or a matrix are never read directly,
        and have no noise. For logarithms of readings, give the threshold's logarithm.
        """
        from scipy.special import ndtr

        return np.asarray(ndtr(self._sds_above(threshold, noise)))

    def misclassification(self, threshold: float, *, noise: bool = True) -> Array:
        """The probability that a new reading at each target lies on the other side of a threshold
        than its `mean`. As weights for `Problem.weighted`, it sends sensors to where that is in
        doubt. `noise` is as in `exceedance`."""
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
        """The expected area in which a reading is above a threshold, in the map's units. For
        scattered points that have no `volumes`, their expected number. `noise` is as in
        `exceedance`."""
        areas, chances = self.problem.target_areas(), self.exceedance(threshold, noise=noise)
        return float(np.sum(chances * (1.0 if areas is None else areas)))

    @cached_property
    def rms_sd(self) -> float:
        """The root mean square of `sd` over the targets that have an estimate. For the cells of an
        area, it is over all of that area."""
        known = np.isfinite(self.sd)
        field = over_area(self.problem.arrays, len(self._weights)).formulation
        if not (isinstance(field, FieldFormulation) and field.quadrature and known.all()):
            return float(np.sqrt(np.mean(self.sd[known] ** 2)))
        read = self._model.field if isinstance(self._model, MapModel) else self._model
        assert isinstance(read, FieldModel)
        points, roots = field.quadrature.targets(read.targets, None)
        assert roots is not None
        fine = MapModel(attrs.evolve(read, targets=points), read.sites[:0], read.noise_sd[:0])
        variances = fine.posterior(self._weights).variances()
        return float(np.sqrt(np.average(variances, weights=roots**2)))

    @boundary.entry
    def samples(self, count: int, *, seed: int = 0) -> Array:
        """Random draws of all targets from the posterior, one a row, without the noise of a
        reading. They are exact up to 4,000 targets. A larger field is simulated in sequence, each
        target from its 40 nearest."""
        count = as_count(count, "count", least=1)
        rng = np.random.default_rng(as_count(seed, "seed"))
        return self.mean + draws(self._model, self._weights, count, rng, _MOST_EXACT)

    def to_frame(self) -> DataFrame:
        """A DataFrame with one row a target: its own columns or coordinates, `mean` and `sd`."""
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
        """Write .csv, .tsv, .xlsx, a .tif on the targets' grid, or a picture; atomically. With a
        threshold, its `exceedance` too, with or without `noise`. A file that oedsur did not
        write, or that was changed since, is kept unless `overwrite` is true."""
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
    """The posterior mean and sd of the target, from the prior and measured values.

    If the prior is of a field and states no mean, the mean is estimated from the readings, as in
    ordinary kriging, and the sd includes its uncertainty.

    Args:
        problem: The problem that the sensors were chosen for.
        indices: The candidates that were measured, by position or name, or a `Design`. One that
            was read twice may be listed twice. Or places, in a table or one a row, which for
            a field or a kernel may lie off the candidates.
        values: What each of them read, in the same order; one row each if they give several.
        existing_values: What the existing stations read, or the name of that column of theirs.
            It is needed if the problem has any.
        counts: How many readings each value is the mean of; by default a `Design`'s own. Or give
            each reading a value of its own, site by site.
        noise_sd: The error of a reading at each, where it is not the candidate's; by default that
            of a `Design`'s kinds of sensor.
        mean: The field's known mean, for a prior that has no `mean` of its own, such as a
            covariance matrix or a scikit-learn kernel.
        no_data: The value that marks a missing reading, or "none" if every number is meant.
        trust_readings: Use the readings as they are. By default they are refused if they are
            copies of each other, or on another scale than the prior's.
    """
    table = indices if is_table(indices) else None
    stated = Given.of(as_problem(problem), _without_readings(indices, values), counts, None)
    own = stated.own_problem
    listed, times = np.arange(len(stated.sites)), stated.counts
    if times.max(initial=1) > 1 and shape_of(values, "values")[:1] == (times.sum(),):
        listed, times = np.repeat(listed, times), np.ones(times.sum(), dtype=np.intp)
    sites = stated.own_sites[listed]
    if times.sum() > len(np.unique(sites)):
        own.arrays.formulation.check_repeats()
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
    """A plan's column "count" is its number of readings, unless those are the readings."""
    if is_table(indices) and str(name := getattr(values, "name", "")).lower() == "count":
        return indices.drop(columns=name, errors="ignore")
    return indices


def _table(sites: Domain | None) -> Any:
    return None if sites is None else sites.table


def _check_levels(problem: Survey, table: Any, sites: Indices, new: Any, old: Any) -> None:
    """Refuse readings from several depths at one place, where the problem is flat."""
    if table is not None and problem.sensor_points is not None:
        check_one_level(table, problem.sensor_points[sites], readings.column_of(new))
    if (stations := _table(problem.stations)) is not None and problem.existing is not None:
        check_one_level(stations, problem.existing, readings.column_of(old))


def _numbers(
    given: Any, sites: Domain | None, name: str, count: int, no_data: float | str | None
) -> Array:
    numbers = readings.readings_of(given, sites, name, no_data).ravel()
    if len(numbers) != count:
        raise InputError(f"{name} holds {len(numbers)} numbers, but {count} were measured.")
    return numbers


def _by_label(values: Any, problem: Survey, sites: Indices, table: Any) -> Any:
    """A Series in the order of these sites, if its index has their names, or the labels of their
    rows in the `table` that lists them or else in the candidates' table."""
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
    """The model of the readings, about the prior's mean, the given one, or an unknown one."""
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
    """That of a further reading at each candidate; among kinds of sensor, of the most precise."""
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
            "row a site."
        )


def _check_open(problem: Survey, rows: Indices, posterior: Posterior) -> None:
    """Of targets that the measurements leave open, only those of an unread class are borne."""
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
