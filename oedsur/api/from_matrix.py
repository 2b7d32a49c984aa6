"""Read the arguments of `Problem.from_matrix`, whose readings are given by a matrix's rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, has_neighbours
from oedsur.model.formulations import composing
from oedsur.model.formulations.linear import Sensing
from oedsur.model.priors import Precision, Prior, as_prior
from oedsur.model.priors.factored import FactoredPrior
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.rows import DenseRows, Rows, as_rows
from oedsur.numerics.rows.composed import MixedRows, RepeatedRows, mixed
from oedsur.numerics.rows.foreign import OperatorRows, is_sparse_or_operator
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, as_dense, as_floats
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count
from oedsur.survey.files.matrices import ROW_NUMBERS
from oedsur.survey.geography.align import aligned, on_one_map
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.rasters import check_order, raster_of
from oedsur.survey.problem import FORECASTS, Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.targets import as_unknowns, is_places
from oedsur.survey.sites.values import as_existing_noise, as_noise, column_names, per_site

_SKEW = 1e-6
_PLACES = ("easting", "northing", "longitude", "latitude", "lon", "lat")


def build(
    matrix: Any,
    prior: Any,
    noise_sd: Any,
    sensors: Any,
    target: Any,
    *,
    sources: Any,
    existing: Any,
    existing_noise_sd: Any,
    trend: str | None,
    readings: int | None,
    noise_cov: Any,
) -> Survey:
    """Read the arguments of `Problem.from_matrix`."""
    row_names, unknown_names = labels.of(matrix)
    _refuse_columns_about_rows(matrix, unknown_names or ())
    given, width = as_rows(matrix)
    width = _per_site(given, width, readings)
    names = _site_names(row_names, width)
    noise_sd = labels.joined(noise_sd, names or row_names, option("noise_sd"))
    sensors = None if sensors is None else as_sites(labels.sites_in_order(sensors, names))
    rows = _at_sensors(given, width, sensors, lazily=is_sparse_or_operator(matrix))
    size, count = rows.shape[0] // width, rows.shape[1]
    points = None
    sources = None if sources is None else as_sites(labels.sites_in_order(sources, unknown_names))
    sensors = sensors and on_one_map(sensors, sources)
    if sources is not None:
        points = aligned(sources, sensors or sources, "sources")
        if len(points) != count:
            raise InputError(f"The matrix has {count} columns, but sources {len(points)} points.")
    target_names = labels.of(target)[0] if not is_places(target) else None
    target = labels.joined(target, unknown_names, "The target")
    prior = _prior(prior, unknown_names)
    unknowns = as_unknowns(count, sources, points, sensors or sources, prior, trend, target)
    stations = as_rows(existing, "existing")[0] if hasattr(existing, "rmatmat") else None
    old = existing_rows(stations or labels.joined(existing, unknown_names, "existing"), count)
    sensing = Sensing(
        rows,
        width,
        as_noise(noise_sd, sensors, size, width, option("noise_sd")),
        old,
        as_existing_noise(existing_noise_sd, noise_sd, None, len(old), 1),
        given.accuracy if isinstance(given, OperatorRows) else None,
    )
    mixers = None
    if noise_cov is not None:
        mixers = _mixers(noise_cov, sensing, sensors, existing_noise_sd is None)
        own, of_stations = mixers
        old = old if of_stations is None else mixed(of_stations, old)
        sensing = attrs.evolve(sensing, rows=MixedRows(sensing.rows, own), existing=old)
    if names is not None and sensors is not None and len(names) > size:
        names = [names[row] for row in sensors.input_rows]
    parts = given, stations, unknowns.forecasts
    arrays = ArrayProblem(
        formulation=composing.formulation(unknowns, sensing),
        size=size,
        noise_sd=sensing.noise_sd,
        sensors=sensors,
        sensor_points=None if sensors is None else as_floats(sensors.points, "sensors"),
        target_points=points if target is None else unknowns.places,
        operators=tuple(part for part in parts if isinstance(part, OperatorRows)),
        mixers=mixers,
    )
    return Survey(
        arrays=arrays,
        columns=column_names(noise_sd),
        targets=sources if target is None and has_neighbours(sources) else None,
        names=names or labels.site_names(sensors),
        quantity="the unknowns" if unknowns.forecasts is None else FORECASTS,
        target_names=unknown_names if target is None else target_names,
    )


def _per_site(rows: Rows, by_shape: int, readings: int | None) -> int:
    if readings is None:
        return by_shape
    readings = as_count(readings, "readings", least=1)
    if by_shape not in (1, readings):
        raise InputError(f"readings is {readings}, but the matrix has {by_shape} a site. Drop it.")
    if rows.shape[0] % readings:
        raise InputError(
            f"The matrix has {rows.shape[0]:,} rows, which is no multiple of readings={readings}. "
            "Give every site as many, and fill up with rows of zeros."
        )
    return readings


def _site_names(row_names: list[str] | None, width: int) -> list[str] | None:
    """The sites' names, if all the rows of each site have the same name; otherwise None."""
    if row_names is None or any(row_names[k::width] != row_names[::width] for k in range(width)):
        return None
    return row_names[::width]


def _at_sensors(rows: Rows, width: int, sensors: Domain | None, *, lazily: bool) -> Rows:
    """The rows of the sites that a region has not clipped off."""
    size = rows.shape[0] // width
    if sensors is None:
        return rows
    check_order(sensors, "the matrix's rows")
    # A raster's cells without data are no sites, and need no rows.
    if size not in (sensors.input_size, raster_of(sensors) and len(sensors)):
        held = f", {len(sensors)} of them with data" * bool(raster_of(sensors))
        advice = "They must match."
        if width == 1 and size % sensors.input_size == 0:
            advice += (
                f" For consecutive rows of one site, give readings={size // sensors.input_size}."
            )
        raise InputError(
            f"The matrix has {size} candidates (rows), but {option('sensors')} has "
            f"{sensors.input_size} points{held}. {advice}"
        )
    if len(sensors) == size:
        return rows
    kept = (sensors.input_rows[:, None] * width + np.arange(width)).ravel()
    return RepeatedRows(rows, kept) if lazily else DenseRows(rows.take(kept))


def _refuse_columns_about_rows(matrix: Any, names: Sequence[str]) -> None:
    """Refuse a column of row numbers or coordinates, which would be mistaken for an unknown."""
    for at, name in enumerate(names):
        counts = ROW_NUMBERS.fullmatch(name) and len(set(column := matrix.iloc[:, at])) == len(
            column
        )
        if (counts and not (column % 1).any()) or name.lower() in _PLACES:
            raise InputError(
                f"The matrix's column {name!r} seems to describe the rows, and would count as an "
                "unknown. Remove it; or if it is an unknown, give it another name."
            )


def _prior(given: Any, names: list[str] | None) -> Prior:
    """The prior, with its rows in the order of the matrix's named columns."""
    if not isinstance(given, FactoredPrior):
        return as_prior(labels.joined(given, names, "The prior", both=True))
    table: Any = given.matrix
    (rows, columns), square = labels.of(table), isinstance(given, Precision)
    if names is None or (own := rows or (columns if square else None)) is None:
        return given
    order = labels.positions(names, own, "The prior", "row")
    mean = given.mean
    if mean is not None and mean.shape == (len(table),):
        mean = mean[order]
    return attrs.evolve(
        given, matrix=table.iloc[order, order if square else slice(None)], mean=mean
    )


def existing_rows(existing: Any, count: int) -> Array:
    """The existing stations' rows as one matrix of `count` columns."""
    if existing is None:
        return np.zeros((0, count))
    if isinstance(existing, Rows):
        memory.require(2.0 * existing.shape[0] * count, existing.shape[0], "existing stations")
        existing = existing.dense()
    rows = np.atleast_2d(as_dense(existing, "existing"))
    if rows.shape[-1] != count:
        raise InputError(
            f"existing has shape {rows.shape}. It needs the matrix rows of the existing stations, "
            f"with {count} columns. To keep candidates in a design, use "
            f"{option('include', ...)}."
        )
    return rows.reshape(-1, count)


def _mixers(
    noise_cov: Any, sensing: Sensing, sensors: Domain | None, for_stations: bool
) -> tuple[Array, Array | None]:
    """The matrices ``L⁻¹`` that decorrelate the errors of each candidate, and of the stations.

    If a site's errors have the covariance ``L Lᵀ``, then ``L⁻¹`` times its readings has independent
    errors of sd 1. The stations get None if they have a noise sd of their own.
    """
    if (sensing.noise_sd != 1).any():
        raise InputError("noise_cov takes the place of noise_sd. Give only one of the two.")
    each, given = sensing.per_site, as_floats(noise_cov, "noise_cov")
    size = sensing.rows.shape[0] // each
    stack = per_site(given, sensors, "noise_cov") if given.ndim == 3 else given[None]
    if stack.shape not in ((1, each, each), (size, each, each)):
        raise InputError(
            f"noise_cov has shape {given.shape}, but each of the {size:,} sites has {each} "
            f"reading{'s' * (each > 1)}. It needs the shape ({each}, {each}) or ({size}, {each}, "
            f"{each}); see also readings=. Errors at different sites must be independent."
        )
    found = _inverse_factors(stack)
    own = np.broadcast_to(found, (size, each, each))
    if not (for_stations and len(sensing.existing)):
        return own, None
    if len(found) > 1 or len(sensing.existing) % each:
        raise InputError(
            f"noise_cov serves existing stations only if it is one matrix for all sites, and each "
            f"station has {each} rows. Give existing_noise_sd as well."
        )
    return own, found


def _inverse_factors(stack: Array) -> Array:
    variances = np.einsum("sii->si", stack)
    sds = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = stack / sds[:, :, None] / sds[:, None, :]
    faults = {
        "symmetric": np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2)) > _SKEW,
        "positive definite": np.linalg.eigvalsh(correlations)[:, 0] <= 64 * EPS * stack.shape[1],
    }
    for what, faulty in faults.items():
        if faulty.any():
            where = f"[{faulty.argmax()}]" * (len(stack) > 1)
            raise InputError(
                f"noise_cov{where} is not {what}. Give the covariance of a site's errors, in which "
                "each reading has some error of its own."
            )
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlations)) / sds[:, None, :])
