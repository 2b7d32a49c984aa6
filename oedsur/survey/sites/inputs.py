"""Read the arguments that the three kinds of problem share."""

from __future__ import annotations

import functools
import itertools
import numbers
import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import check_trend
from oedsur.model.formulations.unknowns import Unknowns
from oedsur.model.priors import Prior
from oedsur.model.priors.foreign import GSToolsPrior
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows, as_rows
from oedsur.numerics.rows.foreign import is_sparse_or_operator
from oedsur.support import memory, no_data
from oedsur.support.arrays import Array, as_floats, as_positive, read_only, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.align import aligned, beside
from oedsur.survey.geography.area import as_area, is_area
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.crs import could_be_degrees, true_input_points
from oedsur.survey.geography.parts import Joined
from oedsur.survey.geography.plausible import check_length, check_table
from oedsur.survey.geography.rasters import is_raster, sampling
from oedsur.survey.geography.region import Region
from oedsur.survey.sites import labels

# Doubts about a problem as it is stated: its lengths, and the form of its noise.


def check_lengths(strategy: object, kind: str, sites: Domain, *others: Array) -> None:
    """Hold a prior's or a kernel's `length`, `width` or `depth`, if it has one, against the sites
    that it is used at and any `others` on their map."""
    check_table(sites)
    for name in ("length", "width", "depth"):
        value = getattr(strategy, name, None)
        # A third length is vertical, and may well be far shorter than the others.
        given = value[:2] if isinstance(value, tuple) else (value,)
        if lengths := [
            float(one) for one in given if isinstance(one, numbers.Real) and float(one) > 0
        ]:
            check_length(min(lengths), f"The {kind}'s {name}", sites, *others)


def _check_noise(sds: Array, name: str) -> None:
    """With as many sites as readings at each, a covariance has the shape of a table of sds."""
    square = sds.ndim == 2 and len(sds) == sds.shape[1] > 1
    if square and np.allclose(sds, sds.T, rtol=1e-6, atol=0):
        lifted = linalg.add_diagonal(np.array(sds), 1e-9 * sds.diagonal())
        if np.ptp(sds) and linalg.cholesky(lifted) is not None:
            raise InputError(
                f"{name} is symmetric and looks like a covariance. For independent errors, give "
                "the square roots of its diagonal, as one row. If it is one sd for each site (row) "
                "and reading (column), give it flattened."
            )


def per_site(
    value: Any,
    domain: Domain | None,
    name: str,
    names: Sequence[str] | None = None,
    *,
    numeric: bool = True,
    candidates: Domain | None = None,
) -> Any:
    """One value a site: a raster is sampled, a column's name is resolved, a labelled Series is
    joined to the sites, and an array is clipped as the domain was. `candidates` are given where
    the sites are others."""
    candidates = candidates or domain
    if (bands := sampling.raster_for(value, domain, candidates)) is not None:
        if domain is None or candidates is None:
            raise InputError(f"{name} is a raster, but the sites have no coordinates. Give them.")
        return sampling.sample_all(bands, domain, candidates, name)
    if (
        labels.is_series(value)
        and (found := labels.at_sites(value, domain, name, names)) is not None
    ):
        return found
    if isinstance(value, str):
        if domain is None or domain.table is None:
            raise InputError(f"{name} is the text {value!r}, but there is no table with columns.")
        if numeric:
            return columns.numbers_in(domain.table, value)
        return domain.table[columns.column_named(domain.table, value)].to_numpy()
    clipped = domain is not None and len(domain) < domain.input_size
    if domain is not None and clipped and shape_of(value, name)[:1] == (domain.input_size,):
        return np.asanyarray(value)[domain.input_rows]
    return value


def name_of(value: Any) -> str | None:
    """What a column, a file, a raster or a Series is called, or None."""
    if isinstance(value, str | os.PathLike):
        return str(value)
    name = getattr(getattr(value, "bands", value), "name", None)
    return None if name is None else str(name)


def texts(*values: Any) -> tuple[str, ...]:
    """Those of the values that may name a column."""
    return tuple(value for value in values if isinstance(value, str))


def place_of(value: Any, domain: Domain, row: int, name: str) -> str:
    """How to name one of the numbers that `per_site` gave."""
    if isinstance(value, str) and columns.has_column(domain.table, value):
        return columns.place_of(domain.table, row, value)
    return f"{name}, {sampling.place_of(domain, row)}"


def noise(
    value: Any,
    domain: Domain | None,
    count: int,
    width: int,
    name: str,
    candidates: Domain | None = None,
) -> Array:
    """One noise sd a row, for `count` sites that own `width` rows each."""
    array = as_floats(per_site(value, domain, name, candidates=candidates), name)
    if domain is not None and (isinstance(value, str) or is_raster(value)) and (array <= 0).any():
        place = place_of(value, domain, int(array.argmin()), name)
        raise InputError(f"{place}: a noise sd must be positive, but is {array.min():g}.")
    _check_noise(array, name)
    if width > 1 and array.shape in ((count,), (count, width), (1, width), (count, 1)):
        array = np.broadcast_to(array.reshape(len(array), -1), (count, width)).ravel()
    return as_positive(array, name, count * width)


def weights(value: Any, targets: Domain, candidates: Domain | None) -> Array:
    """One weight a target."""
    name = option("target_weights")
    at_cells = sampling.target_weights(value, targets, candidates or targets)
    array = as_floats(per_site(at_cells, targets, name, candidates=candidates), name)
    if array.shape != (len(targets),):
        raise InputError(
            f"{name} needs one number for each of the {len(targets):,} targets, but has shape "
            f"{array.shape}."
        )
    if sampling.raster_for(value, targets, candidates or targets) is None:
        cell = functools.partial(place_of, value, targets, name=name)
        for row in np.flatnonzero(no_data.coded(array, cell, layout_of(targets).no_data)).tolist():
            raise InputError(
                f"{cell(row)}: {array[row]:.10g} is a code for no data. Fill it in, or leave out "
                f"such rows with {columns.points_option('skip_missing')}. {no_data.if_meant()}"
            )
    if array.min() < 0:
        place = place_of(value, targets, int(array.argmin()), name)
        raise InputError(f"{place}: a weight must not be negative, but is {array.min():g}.")
    return array


def existing_noise(
    given: Any,
    noise_sd: Any,
    domain: Domain | None,
    count: int,
    width: int,
    candidates: Domain | None = None,
) -> Array:
    """The existing stations' noise: their own, or else the candidates' if that is one number."""
    name = option("existing_noise_sd")
    if not count:
        if given is not None:
            raise InputError(f"{name} is given, but there are no existing stations.")
        return np.zeros(0)
    if (
        given is None
        and not is_raster(noise_sd)
        and np.ndim(noise_sd)
        and np.shape(noise_sd) != (1, width)
    ):
        raise InputError(f"{option('noise_sd')} differs from site to site, so give {name} as well.")
    given = noise_sd if given is None else given
    return noise(given, domain, count, width, name, candidates)


def stations(existing: Any, sensors: Domain) -> tuple[Domain | None, Array]:
    """The existing stations, and their points on the candidates' map."""
    dimension = sensors.points.shape[1]
    if existing is None or (isinstance(existing, np.ndarray | list | tuple) and not len(existing)):
        return None, np.zeros((0, dimension))
    several = isinstance(existing, list | tuple) and all(
        isinstance(part, Domain) or columns.is_table(part) for part in existing
    )
    parts = [beside(part, sensors, heights=True) for part in (existing if several else [existing])]
    points = [
        _matching(aligned(p, sensors, "existing stations"), dimension, "existing") for p in parts
    ]
    for first, second in itertools.combinations(range(len(parts)), 2):
        one, other = parts[first].table, parts[second].table
        if np.array_equal(points[first], points[second]) and (one is None or one.equals(other)):
            raise InputError(
                f"The sets {first + 1} and {second + 1} of existing stations are copies, so each "
                "station would count twice. Give them once."
            )
    if len(parts) == 1:
        return parts[0], points[0]
    joined = Joined(parts, points, sensors.crs)
    return joined, joined.points


def _matching(points: Array, dimension: int, name: str) -> Array:
    """Refuse points with another number of coordinates."""
    if points.shape[1] != dimension:
        raise InputError(
            f"The {name} points have {points.shape[1]} coordinates, where {dimension} are needed."
        )
    return points


def is_places(target: Any) -> bool:
    """Whether a target is given as places, and not as a matrix of forecasts."""
    located = isinstance(target, Domain) or hasattr(target, "geom_type")
    return located or is_area(target) or is_raster(target)


def field_target(target: Any, sensors: Domain) -> tuple[Domain, Array]:
    """A field's targets, and their points on the sensors' map. A polygon is gridded as
    finely as the sensors are, or else into some 1,500 cells."""
    if is_area(target):
        area = as_area(target, sensors.input_crs, "The target polygon")
        if sensors.crs is None and could_be_degrees(sensors.points):
            area = attrs.evolve(area, crs=None)
        cell = None if sensors.lattice is None else float(sensors.lattice.step.max())
        target = Region(area, cell)
    cells = beside(target, sensors, heights=True)
    return cells, _target_places(cells, sensors, sensors.points, sensors)


def _target_places(target: Any, cells: Domain, points: Array, reference: Domain) -> Array:
    """A target's points on the reference's map. A polygon selects among `cells`, which lie at
    `points` there."""
    if not is_area(target):
        found = aligned(beside(target, reference), reference, "targets")
        return _matching(found, points.shape[1], "target")
    area = as_area(target, reference.input_crs, "The target polygon")
    inside = area.contains(true_input_points(cells), cells.input_crs or reference.crs)
    if not inside.any():
        raise InputError(
            "The target polygon holds none of the source cells. Check its coordinate system, or "
            "widen the sources."
        )
    return read_only(points[inside])


def forecasts(target: Any, width: int, what: str) -> Array:
    """A matrix with one row a forecast."""
    rows = _forecast_rows(target, width, what)
    memory.require(3.0 * rows.shape[0] * width, rows.shape[0], "rows of the target")
    return rows.dense()


def _forecast_rows(target: Any, width: int, what: str = "unknowns") -> Rows:
    """The same, left as it is if it is sparse or an operator."""
    if not (lazy := is_sparse_or_operator(target)):
        target = np.atleast_2d(as_floats(target, "target"))
    elif len(target.shape) == 1:
        target = target.reshape(1, -1)
    if tuple(target.shape[1:]) != (width,) or not target.shape[0]:
        raise InputError(
            f"target has shape {target.shape}. It needs one row a forecast and one column for "
            f"each of the {width} {what}. For places, wrap them in Points."
        )
    return as_rows(target, "The target")[0] if lazy else DenseRows(target)


def on_map(prior: Prior, crs: Any) -> Prior:
    """The prior for points in this system, which may be None."""
    if crs is None or not (isinstance(prior, GSToolsPrior) and prior.model.latlon):
        return prior
    import pyproj

    mover = pyproj.Transformer.from_crs(crs, systems.LONGITUDE_LATITUDE, always_xy=True)
    return attrs.evolve(prior, to_degrees=mover.transform)


def as_unknowns(
    count: int,
    sources: Domain | None,
    points: Array | None,
    reference: Domain | None,
    prior: Prior,
    trend: str | None,
    target: Any,
) -> Unknowns:
    """The unknowns with their target. Its places go on the map of `reference`."""
    check_trend(trend)
    if points is not None and reference is not None:
        prior = on_map(prior, reference.crs)
        check_lengths(prior, "prior", reference, points)
    unknowns = Unknowns(count, points, prior, trend)
    if target is None:
        return unknowns
    if not is_places(target):
        return attrs.evolve(unknowns, forecasts=_forecast_rows(target, count))
    if sources is None or points is None or reference is None:
        raise InputError(
            f"A target of places needs the unknowns' places. Give {option('sources', ...)}."
        )
    return attrs.evolve(unknowns, places=_target_places(target, sources, points, reference))
