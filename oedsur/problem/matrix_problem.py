"""Measurements that are the rows of a given matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.arrays import Array, as_dense, as_floats
from oedsur.domains import as_domain
from oedsur.domains.align import aligned
from oedsur.domains.rasters import raster_of
from oedsur.errors import InputError
from oedsur.priors import as_prior
from oedsur.problem import inputs, labels
from oedsur.problem.parts import Parts
from oedsur.problem.unknowns import as_unknowns
from oedsur.rows import as_rows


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
) -> Parts:
    """The parts of `Problem.from_matrix`."""
    row_names, column_names = labels.of(matrix)
    rows, width = as_rows(matrix)
    size, count = rows.shape[0] // width, rows.shape[1]
    if sensors is not None:
        sensors = as_domain(labels.sites_in_order(sensors, row_names))
        # A raster's cells without data are no sites, and need no rows.
        if size not in (sensors.input_size, raster_of(sensors) and len(sensors)):
            held = f", {len(sensors)} of them with data" * bool(raster_of(sensors))
            raise InputError(
                f"The matrix has {size} candidates (rows), but sensors has "
                f"{sensors.input_size} points{held}. They must match."
            )
        if len(sensors) < size:
            kept = rows.take((sensors.input_rows[:, None] * width + np.arange(width)).ravel())
            rows, size = as_rows(kept)[0], len(sensors)
    points = None
    if sources is not None:
        sources = as_domain(labels.sites_in_order(sources, column_names))
        points = aligned(sources, sensors or sources, "sources")
        if len(points) != count:
            raise InputError(f"The matrix has {count} columns, but sources {len(points)} points.")
    target_names = labels.of(target)[0] if not inputs.is_places(target) else None
    prior = as_prior(labels.joined(prior, column_names, "The prior", both=True))
    target = labels.joined(target, column_names, "The target")
    unknowns = as_unknowns(count, sources, points, sensors or sources, prior, trend, target)
    old = existing_rows(labels.joined(existing, column_names, "existing"), count)
    noise_sd = labels.joined(noise_sd, row_names, "noise_sd")
    formulation = unknowns.formulation(
        rows,
        width,
        inputs.noise(noise_sd, sensors, size, width, "noise_sd"),
        old,
        inputs.existing_noise(existing_noise_sd, noise_sd, None, len(old), 1),
    )
    if row_names is not None and sensors is not None and len(row_names) > size:
        row_names = [row_names[row] for row in sensors.input_rows]
    return Parts(
        formulation=formulation,
        size=size,
        sensors=sensors,
        sensor_points=None if sensors is None else as_floats(sensors.points, "sensors"),
        target_points=points if target is None else unknowns.places,
        names=row_names or labels.site_names(sensors),
        quantity=unknowns.called("the unknowns"),
        target_names=column_names if target is None else target_names,
    )


def existing_rows(existing: Any, count: int) -> Array:
    """The existing stations' rows as one matrix of `count` columns."""
    if existing is None:
        return np.zeros((0, count))
    rows = np.atleast_2d(as_dense(existing, "existing"))
    if rows.shape[-1] != count:
        raise InputError(
            f"existing has shape {rows.shape}. It needs the matrix rows of the existing stations, "
            f"with {count} columns. To keep candidates in a design, use include=."
        )
    return rows.reshape(-1, count)
