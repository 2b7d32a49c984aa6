"""Convert the unknowns and the target of a problem from the forms in which users give them.

A target is either places (points, a raster or a polygon), which are projected onto the candidates'
map, or a matrix with one row per forecast.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Cells, Domain
from oedsur.model.formulations.unknowns import Unknowns
from oedsur.model.priors import Prior
from oedsur.model.priors.base import leaves, with_leaves
from oedsur.model.priors.foreign import GSToolsPrior
from oedsur.numerics.rows import DenseRows, Rows, as_rows
from oedsur.numerics.rows.foreign import is_sparse_or_operator
from oedsur.support import memory
from oedsur.support.arrays import Array, as_floats, read_only
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.geography.align import aligned, beside, check_dimension
from oedsur.survey.geography.area import as_area, is_area
from oedsur.survey.geography.crs import could_be_degrees, is_globe, to_degrees, true_input_points
from oedsur.survey.geography.plausible import check_lengths
from oedsur.survey.geography.points import is_domain
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.geography.region import Region
from oedsur.survey.sites.drift import check_trend_on
from oedsur.survey.sites.on_cells import on_sources


def is_places(target: Any) -> bool:
    """Whether a target is given as places, and not as a matrix of forecasts."""
    located = is_domain(target) or hasattr(target, "geom_type")
    return located or is_area(target) or is_raster(target)


def field_target(target: Any, sensors: Domain) -> Domain:
    """A field's targets, as a domain.

    A polygon is gridded with the candidates' cell size, or into about 1,500 cells if the candidates
    are not on a grid.
    """
    if is_area(target):
        area = as_area(target, sensors.input_crs, "The target polygon")
        if sensors.crs is None and could_be_degrees(sensors.points):
            area = attrs.evolve(area, crs=None)
        cell = None if sensors.lattice is None else float(sensors.lattice.step.max())
        target = Region(area, cell)
    return beside(target, sensors, heights=True)


def as_unknowns(
    count: int,
    sources: Domain | None,
    points: Array | None,
    reference: Domain | None,
    prior: Prior,
    trend: str | None,
    target: Any,
) -> Unknowns:
    """The `count` unknowns with their prior and target, in the map coordinates of `reference`."""
    check_trend_on(trend, sources)
    if points is not None and reference is not None:
        prior = on_map(prior, reference.crs)
        check_lengths(prior, "prior", reference, points)
    if sources is not None and points is not None:
        prior = on_sources(prior, sources, points)
    elif not prior.spatial:
        numbers = Cells(np.arange(count, dtype=float)[:, None], np.ones(count))
        prior = on_sources(prior, numbers, numbers.points)
    unknowns = Unknowns(count, points, prior, trend)
    if target is None:
        return unknowns
    if not is_places(target):
        return attrs.evolve(unknowns, forecasts=_forecast_rows(target, count))
    if sources is None or points is None or reference is None:
        raise InputError(
            "The target is given by coordinates, so the unknowns need coordinates too. Give "
            f"{option('sources', ...)}."
        )
    return attrs.evolve(
        unknowns, places=target_places(target, sources, "sources", points, reference)
    )


def target_places(
    target: Any, cells: Domain, called: str, points: Array, reference: Domain
) -> Array:
    """The target's points, in the map coordinates of `reference`.

    `cells` are the sources or the candidates, as `called` says, and `points` are their coordinates
    on that map. A polygon selects those of them that lie inside it.
    """
    if not is_area(target):
        found = aligned(targets := beside(target, reference), reference, "targets")
        check_dimension(targets, "targets", cells, called)
        return found
    area = as_area(target, reference.input_crs, "The target polygon")
    inside = area.contains(true_input_points(cells), cells.input_crs or reference.crs)
    if not inside.any():
        raise InputError(
            "The target polygon holds none of the source cells. Check its coordinate system, or "
            "widen the sources."
        )
    return read_only(points[inside])


def as_forecasts(target: Any, width: int, what: str) -> Array:
    """The target as a dense matrix, with one row per forecast and `width` columns.

    `what` says in a message what the columns stand for, such as "candidates".
    """
    rows = _forecast_rows(target, width, what)
    memory.require(3.0 * rows.shape[0] * width, rows.shape[0], "rows of the target")
    return rows.dense()


def _forecast_rows(target: Any, width: int, what: str = "unknowns") -> Rows:
    """A matrix with one row per forecast. A sparse one or an operator is not made dense."""
    if not (lazy := is_sparse_or_operator(target)):
        target = np.atleast_2d(as_floats(target, "target"))
    elif len(target.shape) == 1:
        target = target.reshape(1, -1)
    if tuple(target.shape[1:]) != (width,) or not target.shape[0]:
        raise InputError(
            f"target has shape {target.shape}. It needs one row per forecast and one column for "
            f"each of the {width} {what}. If it holds coordinates, wrap it in Points."
        )
    return as_rows(target, "The target")[0] if lazy else DenseRows(target)


def on_map(prior: Prior, crs: Any) -> Prior:
    """The prior, adapted to points in the coordinate system `crs`, which may be None.

    Only a GSTools model in longitude and latitude changes, alone or as a term: it gets a function
    that converts map coordinates back to degrees.
    """
    if is_globe(crs):
        _check_no_axes(prior)
    return with_leaves(prior, lambda leaf: _leaf_on_map(leaf, crs))


def _check_no_axes(prior: Prior) -> None:
    """Refuse a prior that tells the coordinates apart. The globe's are not east, north and up."""
    for leaf, columns in leaves(prior, np.arange(3.0)[None]):
        lengths = getattr(leaf, "length", None)
        if columns.size != 3:
            cause, remedy = "takes only some of the coordinates", "Leave out .on()"
        elif isinstance(lengths, tuple) and (len(lengths) == 2 or len(set(lengths)) > 1):
            cause = "has a length for each axis"
            remedy = "Give it " + (
                "latlon=True" if isinstance(leaf, GSToolsPrior) else "one length"
            )
        else:
            continue
        raise InputError(
            f"The prior {cause}, but the sites lie too far apart for a flat map with such axes. "
            f"{remedy}, or plan a smaller region."
        )


def _leaf_on_map(prior: Prior, crs: Any) -> Prior:
    if not (isinstance(prior, GSToolsPrior) and prior.model.latlon):
        return prior
    if crs is None:
        raise InputError(
            "A GSTools model with latlon=True needs sites with a coordinate system. Give columns "
            f"lon and lat, or {option('crs', 4326, of='Points')} with longitude first."
        )
    return attrs.evolve(prior, to_degrees=to_degrees(crs))
