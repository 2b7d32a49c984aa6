"""Read the arguments of `Problem.from_field`, whose sites measure a field where they stand."""

from __future__ import annotations

import logging
import sys
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.graph import require_places
from oedsur.model.formulations.field import FieldFormulation, unless_equal
from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.posterior import is_determined
from oedsur.model.priors import Prior, as_prior
from oedsur.model.priors.base import NumberedPrior, covariance, is_trusted, positive_covariance
from oedsur.model.priors.foreign import without_noise
from oedsur.model.priors.shortcuts import with_true_variance
from oedsur.model.problem import ArrayProblem
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Mask, as_floats
from oedsur.support.errors import InputError, LimitError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.fitting.guesses import STAND_IN
from oedsur.survey.geography.align import as_stations, on_one_map, station_sets
from oedsur.survey.geography.plausible import check_lengths
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.quadrature import GriddedArea
from oedsur.survey.problem import BY_VOLUME, FORECASTS, Guessed, Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.covariates import as_terms
from oedsur.survey.sites.drift import Drift, SiteSet
from oedsur.survey.sites.moved import FieldMover
from oedsur.survey.sites.on_cells import FieldOnNodes, on_cells
from oedsur.survey.sites.shared_noise import SharedNoise
from oedsur.survey.sites.targets import as_forecasts, field_target, is_places, on_map, target_places
from oedsur.survey.sites.values import as_existing_noise, as_noise, column_names

log = logging.getLogger(__name__)

_CHECKED_POINTS = 1500
_PRECISE = 3e6
_MAX_SIGNAL_TO_NOISE = 1e50


def build(
    prior: Any,
    sensors: Any,
    noise_sd: Any,
    *,
    target: Any,
    existing: Any,
    existing_noise_sd: Any,
    trend: str | None,
    covariates: Any,
    shared_noise: Any,
) -> Survey:
    """Read the arguments of `Problem.from_field`."""
    has_prior, has_default_noise = prior is not STAND_IN, noise_sd is None
    prior, sensors = as_prior(prior), as_sites(sensors)
    noise_sd = 1.0 if noise_sd is None else noise_sd
    existing = station_sets(existing, sensors)
    mapped = field_target(target, sensors) if is_places(target) or _is_site_table(target) else None
    sensors = on_one_map(sensors, *existing, mapped)
    points = as_floats(sensors.points, "sensors")
    prior, white = without_noise(on_map(prior, sensors.crs), points)
    old, old_points = as_stations(existing, sensors)
    places: Array = points
    cells, combine = sensors, None
    if mapped is not None:
        cells, places = mapped, target_places(mapped, sensors, "candidates", points, sensors)
        # Targets that are the candidates themselves share their storage, and their updates.
        places = points if np.array_equal(places, points) else places
    elif target is not None:
        combine = as_forecasts(target, len(points), "candidates")
    readable = [SiteSet(sensors, points, "candidates")]
    readable += [] if old is None else [SiteSet(old, old_points, "existing stations")]
    terms = as_terms(covariates, sensors)
    # Targets that are the candidates reuse the candidates' covariates.
    elsewhere = None if places is points else SiteSet(cells, places, "targets")
    drift = Drift.of(trend, terms, readable, elsewhere)

    if has_prior:
        check_lengths(prior, "prior", sensors, *[places] * (places is not points))
    sets = {"candidates": (sensors, points), "existing stations": (old, old_points)}
    prior, located = on_cells(
        prior, sets | ({} if places is points else {"targets": (cells, places)})
    )
    _check_field(prior, *located)
    prior = with_true_variance(prior, *located)
    spread = float(prior.variance(located[0][:_CHECKED_POINTS]).max()) ** 0.5

    def at(where: Array, mean: Array) -> Places:
        # Scale the trend's columns by the field's sd, so that tests of rank treat both alike.
        return Places.unmeasured(where, mean * (spread or 1.0))

    sites = at(located[0], drift.columns[0])
    targets = sites if places is points else at(located[-1], drift.columns[-1])
    if combine is not None:
        used = np.flatnonzero(combine.any(axis=0) | (np.arange(len(points)) == 0))
        targets, combine = sites[used], combine[:, used]
    own_noise = white(points)
    if own_noise.all() and isinstance(noise_sd, int | float) and noise_sd == 0:
        noise_sd = sys.float_info.min  # The prior's own noise is all that there is.
    noise = _with_variance(
        as_noise(noise_sd, sensors, len(points), 1, option("noise_sd")), own_noise
    )
    _check_signal(prior, sites.points, spread / float(noise.min()))
    old_noise = as_existing_noise(existing_noise_sd, noise_sd, old, len(old_points), 1, sensors)
    old_noise = _with_variance(old_noise, white(old_points))
    _check_range(spread / float(old_noise.min(initial=np.inf)), option("existing_noise_sd"))
    shared = SharedNoise.on_a_map(shared_noise, sensors, old, old_points)
    formulation = FieldFormulation(
        FieldModel(prior, sites, noise, targets, combine, determined=target is None),
        at(located[1], drift.columns[0][:0] if old is None else drift.columns[1]),
        old_noise,
        volumes=unless_equal(as_floats(cells.volumes, "volumes")) if combine is None else None,
        unread=_unread_classes(drift, old is not None),
        nugget=own_noise if own_noise.any() else None,
        area=GriddedArea.of(cells, sensors.crs) if combine is None else None,
        shared=shared and shared.errors(),
    )
    _check_trend_is_seen(formulation)
    drift = attrs.evolve(drift, columns=())
    mover = FieldMover(sensors, points, old_points, trend, terms, drift, spread or 1.0)
    is_anywhere = isinstance(prior, FieldOnNodes) or not isinstance(prior, NumberedPrior)
    arrays = ArrayProblem(
        is_field=combine is None,
        formulation=formulation,
        size=len(points),
        noise_sd=noise,
        predicted_at=sites,
        sensors=sensors,
        sensor_points=points,
        existing=old_points if old else None,
        target_points=places if combine is None else None,
    )
    return Survey(
        arrays=arrays,
        mover=mover if is_anywhere else None,
        shared_noise=shared,
        columns=column_names(noise_sd, *(term.source for term in terms)),
        targets=cells if combine is None else None,
        weighting=() if formulation.root_weights is None else (BY_VOLUME,),
        names=labels.site_names(sensors),
        stations=old,
        has_default_noise=has_default_noise and has_prior,
        quantity=None if combine is None else FORECASTS,
    )


def build_without_prior(sensors: Any, noise_sd: Any, **given: Any) -> Survey:
    """As `build`, with a prior that only stands in for the guesses, and an unknown mean."""
    if (shared := given["shared_noise"]) is not None and (not isinstance(shared, list) or shared):
        raise InputError(
            f"A variogram cannot be found beside {option('shared_noise')}. Give a prior as well."
        )
    require_places(sensors := as_sites(sensors), "A field with no prior", "Give a GraphMatern")
    found = build(STAND_IN, sensors, noise_sd, **given | {"trend": given["trend"] or "constant"})
    if found.targets is None:
        raise InputError(
            "A field with no prior needs places as its target. For the means over polygons, see "
            "for_zones(). For other forecasts, give a prior."
        )
    if noise_sd is None and given["existing_noise_sd"] is not None:
        # A new reading is taken to be like the stations'.
        field = found.arrays.formulation
        assert isinstance(field, FieldFormulation)
        return build_without_prior(sensors, float(np.median(field.station_noise_sd)), **given)
    return attrs.evolve(found, guessed=Guessed(noise_is_known=noise_sd is not None))


def _check_trend_is_seen(field: FieldFormulation) -> None:
    """Refuse a trend of the field that no readings could tell from their shared errors."""
    if field.shared is None or not (field.shared.flat.size and field.unmeasured.n_flat):
        return
    model = field.for_designs()
    free = linalg.split_directions(model.field.sites.then(model.stations).flat)[2]
    if not is_determined(model.field.flat_target(), free):
        raise InputError(
            "No readings can tell the field's unknown mean from a regional, or from offsets with "
            f"no sd. Give the offsets an sd, or leave out {option('trend')} and "
            f"{option('covariates')}, to map the field's variations about its mean."
        )


def _unread_classes(drift: Drift, with_stations: bool) -> dict[str, Mask]:
    """The candidates of each class that no station has."""
    unread = {
        name: members[0]
        for name, members in drift.classes.items()
        if not (with_stations and members[1].any())
    }
    if unread and with_stations:
        log.warning(
            "No existing station has %s. The uncertainty there is unlimited until a new sensor "
            "reads it.",
            ", ".join(unread),
        )
    return unread


def _with_variance(noise_sd: Array, variance: Array) -> Array:
    return np.hypot(noise_sd, np.sqrt(variance)) if variance.any() else noise_sd


def _is_site_table(target: Any) -> bool:
    return columns.is_table(target) and bool(
        columns.columns_for(target, "x") or columns.columns_for(target, "longitude")
    )


def _check_field(prior: Prior, candidates: Array, *others: Array) -> None:
    """Check that the prior's covariance is positive semidefinite on a sample of all the places.

    A trusted prior is tried on a few points only, to check that it accepts their dimension.
    """
    most = 2 if is_trusted(prior) else _CHECKED_POINTS
    sample = [candidates[:: 1 + len(candidates) // most]]
    sample += [points[:: 1 + 3 * len(points) // most] for points in others]
    positive_covariance(prior, np.vstack(sample))


def _check_signal(prior: Prior, points: Array, ratio: float) -> None:
    """Refuse noise so small, relative to the field's sd, that rounding would decide the design.

    A covariance has about 16 digits. If the covariance matrix is nearly singular, as for a smooth
    field or close sites, a noise sd below a millionth of the field's sd is lost in its rounding
    errors.
    """
    if ratio > _PRECISE:
        sample = points[:: 1 + len(points) // _CHECKED_POINTS]
        matrix = covariance(prior, sample, sample)
        if linalg.cholesky(linalg.add_diagonal(matrix, -1e-11 * matrix.diagonal())) is None:
            raise LimitError(
                f"{option('noise_sd')} is {1 / ratio:.1g} of the field's sd, and the field is so "
                "smooth, or its sites so close, that rounding would decide. Use at least a "
                "millionth of the sd."
            )
    _check_range(ratio, option("noise_sd"))


def _check_range(ratio: float, name: str) -> None:
    if not ratio < _MAX_SIGNAL_TO_NOISE:
        raise LimitError(
            f"The signal is {ratio:.1e} times the noise, beyond what floats can hold. Check the "
            f"units of the prior and of {name}."
        )
