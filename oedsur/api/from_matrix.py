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
from oedsur.numerics.rows.composed import RepeatedRows
from oedsur.numerics.rows.foreign import OperatorRows, is_sparse_or_operator
from oedsur.support import memory
from oedsur.support.arrays import Array, as_dense, as_floats
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count
from oedsur.survey.files.matrices import ROW_NUMBERS
from oedsur.survey.geography.align import aligned, on_one_map
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.rasters import check_order, raster_of
from oedsur.survey.problem import FORECASTS, Survey
from oedsur.survey.sites import labels, noise_covariances
from oedsur.survey.sites.shared_noise import SharedNoise, as_errors
from oedsur.survey.sites.targets import as_unknowns, is_places
from oedsur.survey.sites.values import as_existing_noise, as_noise, column_names

_PLACES = ("easting", "northing", "longitude", "latitude", "lon", "lat")


def build(
    matrix: Any,
    prior: Any,
    noise_sd: Any,
    sensors: Any,
    target: Any,
    *,
    sources: Any = None,
    existing: Any = None,
    existing_noise_sd: Any = None,
    trend: str | None = None,
    readings: int | None = None,
    noise_cov: Any = None,
    shared_noise: Any,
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
    prior = named_prior(prior, unknown_names)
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
    if names is not None and sensors is not None and len(names) > size:
        names = [names[row] for row in sensors.input_rows]
    names = names or labels.site_names(sensors)
    sensor_points = None if sensors is None else as_floats(sensors.points, "sensors")
    sites = SharedNoise(
        size, width, sensors, names, None, len(old) // width, None if len(old) else sensor_points
    )
    errors, mixers = as_errors(shared_noise), None
    is_joint = noise_cov is not None and noise_covariances.is_joint(noise_cov, width, errors)
    if is_joint:
        sensing, rest = noise_covariances.split(noise_cov, sensing, sites, existing_noise_sd)
        errors.append(rest)
    elif noise_cov is not None:
        sensing, mixers = noise_covariances.mixed_in(noise_cov, sensing, sensors, existing_noise_sd)
    if errors and len(old) % width:
        raise InputError(f"With shared errors, each existing station needs {width} rows.")
    shared = sites.stating(errors)
    sensing = attrs.evolve(sensing, shared=shared and shared.errors())
    parts = given, stations, unknowns.forecasts
    arrays = ArrayProblem(
        formulation=composing.formulation(unknowns, sensing),
        size=size,
        noise_sd=sensing.noise_sd,
        sensors=sensors,
        sensor_points=sensor_points,
        target_points=points if target is None else unknowns.places,
        operators=tuple(part for part in parts if isinstance(part, OperatorRows)),
        mixers=mixers,
        has_joint_noise=is_joint,
        predicted_at=rows,
    )
    return Survey(
        arrays=arrays,
        shared_noise=shared,
        columns=column_names(noise_sd),
        targets=sources if target is None and has_neighbours(sources) else None,
        names=names,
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


def named_prior(given: Any, names: list[str] | None) -> Prior:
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
