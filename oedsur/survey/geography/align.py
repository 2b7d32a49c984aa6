"""Bring further sets of places, such as existing stations and targets, onto the candidates' map.

Such a set is first read as the candidates were, wherever it says nothing else (`beside`, `like`).
If the sets together do not fit the candidates' flat map, the candidates move to the globe
(`on_one_map`). Each set's points are then moved to the candidates' map, and refused if they lie far
from the candidates (`aligned`).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import (
    Derived,
    Domain,
    DomainLike,
    Lattice,
    has_own_distance,
    origin_of,
    true_lattice,
)
from oedsur.model.domains.box import Box
from oedsur.support import registry
from oedsur.support.arrays import Array, as_floats, fixed_sample, read_only
from oedsur.support.errors import InputError
from oedsur.support.no_data import if_meant
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey import columns
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.coordinates import has_places, height_column, is_none, layout_of
from oedsur.survey.geography.crs import check_datum, is_globe, transform, true_input_points
from oedsur.survey.geography.joined import Joined
from oedsur.survey.geography.plausible import check_worldwide
from oedsur.survey.geography.points import Points, as_sites, is_domain
from oedsur.survey.geography.positions import check_one_position
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.hints import CRS

_FAR_APART = 10.0


@attrs.frozen(eq=False, slots=False, repr=False)
class OnGlobe(Derived):
    """The cells of a domain that has a flat map, as points on the globe."""

    flat: Domain

    @property
    def _source(self) -> Domain:
        return self.flat

    @cached_property
    def crs(self) -> CRS:
        found: CRS = systems.globe(self.flat.points.shape[1])
        return found

    @cached_property
    def points(self) -> Array:
        return read_only(transform(true_input_points(self.flat), self.flat.input_crs, self.crs))

    @property
    def volumes(self) -> Array:
        return self.flat.volumes

    @cached_property
    def lattice(self) -> Lattice | None:
        lattice = true_lattice(self.flat, warped=True)
        return lattice and attrs.evolve(lattice, warped=True)

    def __repr__(self) -> str:
        return f"{self.flat!r} on the globe"


def on_one_map(sensors: Domain, *others: Domain | None) -> Domain:
    """The candidates, on a map that keeps the distances to the `others` too.

    Places are refused if they would fit a flat map but for one or two that look like mistakes.
    """
    if is_globe(sensors.crs):
        _check_worldwide([sensors], systems.in_degrees(sensors.points, sensors.crs))
    sets = [each for each in (sensors, *others) if each is not None and each.crs is not None]
    if sensors.crs is None or is_globe(sensors.crs) or len(sets) < 2:
        return sensors
    degrees = np.vstack(list(map(_outlined, sets)))
    if systems.fits(degrees, sensors.crs):
        return sensors
    _check_worldwide(sets, degrees)
    if has_own_distance(sensors):
        raise InputError(
            "Some stations, targets or sources lie thousands of kilometres from the candidates' "
            "mesh or network. Leave them out."
        )
    return OnGlobe(sensors)


def _outlined(sites: Domain) -> Array:
    """The longitude and latitude of enough of the sites to show how far they reach."""
    some = slice(None) if is_globe(sites.crs) else fixed_sample(len(sites), 2000)
    return systems.in_degrees(sites.points[some], sites.crs)


def _check_worldwide(sets: Sequence[Domain], degrees: Array) -> None:
    listed = [each for each in sets if isinstance(origin_of(each), Points)]
    if listed and all(layout_of(each).no_data != "none" for each in listed):
        names = ("The sites" if x.table is None else columns.source_of(x.table) for x in listed)
        check_worldwide(degrees, " and ".join(dict.fromkeys(names)), if_meant("Points"))


def station_sets(existing: Any, sensors: Domain) -> list[Domain]:
    """A domain for each set of existing stations."""
    if existing is None or (isinstance(existing, np.ndarray | list | tuple) and not len(existing)):
        return []
    if isinstance(existing, list | tuple) and any(
        isinstance(part, str) and not (":" in part or registry.knows("domain", part))
        for part in existing
    ):
        raise InputError(
            "existing takes places, and not names or paths. Give a table or coordinates. For nodes "
            "of a Graph, give graph.subset(np.isin(graph.nodes, names))."
        )
    several = isinstance(existing, list | tuple) and all(
        is_domain(part) or columns.is_table(part) for part in existing
    )
    return [beside(part, sensors, heights=True) for part in (existing if several else [existing])]


def as_stations(parts: Sequence[Domain], sensors: Domain) -> tuple[Domain | None, Array]:
    """The sets of existing stations as one domain, and their points on the candidates' map."""
    if not parts:
        return None, np.zeros((0, sensors.points.shape[1]))
    points = [aligned(p, sensors, "existing stations") for p in parts]
    for part in parts:
        check_dimension(part, "existing stations", sensors, "candidates")
        check_one_position(part, sensors)
    for first, second in itertools.combinations(range(len(parts)), 2):
        one, other = parts[first].table, parts[second].table
        if np.array_equal(points[first], points[second]) and (one is None or one.equals(other)):
            raise InputError(
                f"Sets {first + 1} and {second + 1} of the existing stations are copies, so each "
                "station would count twice. Give them once."
            )
    if len(parts) == 1:
        return parts[0], points[0]
    joined = Joined.of(parts, points, sensors.crs)
    return joined, joined.points


def beside(given: DomainLike, reference: Domain, *, heights: bool = False) -> Domain:
    """A Domain from `given`. A table or a raster that names no system takes the reference's."""
    if columns.is_table(given):
        return as_sites(like(given, reference, heights=heights))
    return as_sites(given, reference.input_crs if is_raster(given) else None)


def like(table: Any, reference: Domain, *, heights: bool) -> Any:
    """A copy of the table, with ``attrs`` that make it be read as `reference` was.

    Unless the table says otherwise, it gets the same coordinate system and coordinate columns. With
    `heights`, it also gets a third coordinate if the reference has one.
    """
    table, layout = table.copy(deep=False), layout_of(reference)
    said, across = table.attrs, layout.columns[: min(reference.points.shape[1], 2)]
    is_layer = "coordinates" in said
    if not said.get("crs"):
        said["crs"] = "none" if layout.plain else reference.input_crs
    # A row of units is not written into a plan, and a layer with no system has no unit.
    if reference.table is not None and "index" in table.columns:
        said["units"] = reference.table.attrs.get("units", {}) | said.get("units", {})
    if is_layer and layout.metres and reference.crs is None:
        unit = next(name for name, size in columns.METRES.items() if size == layout.metres)
        said["units"] = dict.fromkeys(said["coordinates"], unit) | said.get("units", {})
    own_system = said["crs"] is not reference.input_crs and has_places(table)
    if across and not (is_layer or own_system) and all(name in table.columns for name in across):
        said["coordinates"] = (*across, None)[:2]
    if reference.table is not None and is_none(reference.table.attrs.get("height")):
        said["height"] = "none"
    if heights and given_width(reference) == 3 and not said.get("height"):
        same = [name for name in layout.columns[len(across) :] if name in table.columns]
        said["height"] = same[0] if same else height_column(table)
    return table


def aligned(other: Domain, reference: Domain, name: str) -> Array:
    """A read-only copy of the points of `other`, in the map coordinates of `reference`.

    Points from tables or maps are refused if they lie far from the reference, since that is
    nearly always a wrong coordinate system or swapped axes.
    """
    if other.table is not None:
        name = f"{name} ({columns.source_of(other.table)})"
    points: Array = np.asarray(other.points, dtype=np.float64)
    if other.crs is not None and reference.crs is not None:
        check_datum(other.input_crs, reference.input_crs)
        points = transform(true_input_points(other), other.input_crs, reference.crs)
    elif is_globe(reference.crs) and not _are_on_the_globe(points):
        raise InputError(
            f"The {name} state no coordinate system, and the sites lie too far apart for a flat "
            "map. Give them as a table with the columns lon and lat, or as Points(..., crs=4326)."
        )
    elif other.crs is not None and other.input_crs and other.crs != other.input_crs.to_2d():
        raise InputError(
            f"The {name} are in {other.input_crs.name}, but the candidates' coordinate system is "
            f"not known. Give it with {option('crs', ..., of='Points')}."
        )
    converted = reference.crs is None and layout_of(reference).metres not in (None, 1)
    if converted and not (other.crs or layout_of(other).metres or isinstance(other, Box)):
        raise InputError(
            f"The candidates' coordinates are not in metres, and the {name} state no unit. Give "
            "them as a table whose column names state it, such as x_ft and y_ft, or x_m and y_m."
        )
    if other.table is not None or other.crs is not None:
        _check_near(points, other, reference, name)
    return as_floats(points, name)


def _are_on_the_globe(points: Array) -> bool:
    """Whether points that state no system can be on the globe, as a problem's own points are."""
    radii = np.linalg.norm(points, axis=1)
    return points.shape[1] == 3 and bool((np.abs(radii / EARTH_RADIUS - 1) < 0.5).all())


def _check_near(points: Array, other: Domain, reference: Domain, name: str) -> None:
    levels = [systems.level(each, reference.crs) for each in (points, reference.points)]
    size = max(float(np.linalg.norm(np.ptp(each, axis=0))) for each in levels)
    apart = _separation(*levels)
    if size == 0 or apart <= size:
        return
    swapped = points.shape[1] > 1 and not _separation(
        true_input_points(other)[:, 1::-1], true_input_points(reference)
    )
    if swapped or apart > _FAR_APART * size:
        unit = "" if reference.crs is None else " m"
        advice = (
            "They would overlap with x and y swapped: check the order of the axes."
            if swapped
            else "Check the coordinate system and units of each, and that no axes are swapped."
        )
        raise InputError(
            f"The {name} and the candidates lie far apart: {apart:,.0f}{unit}, though neither "
            f"spans more than {size:,.0f}{unit}. {advice}"
        )


def _separation(first: Array, second: Array) -> float:
    """The distance between the bounding boxes of two sets, in the coordinates that both have."""
    width = min(first.shape[1], second.shape[1])
    first, second = first[:, :width], second[:, :width]
    apart = np.maximum(first.min(0) - second.max(0), second.min(0) - first.max(0))
    return float(np.linalg.norm(apart.clip(0)))


def check_dimension(other: Domain, name: str, reference: Domain, reference_name: str) -> None:
    """Refuse two sets of points with different numbers of coordinates. Messages use the names."""
    found, needed = given_width(other, reference), given_width(reference)
    if found == needed:
        return
    table, read, z = other.table, layout_of(reference).columns, option("z", ..., of="Points")
    advice = f"Give both the same number. A column of heights or depths is named with {z}."
    if table is not None:
        name = f"{name} ({columns.source_of(table)})"
        lacks_height = (found, needed) == (2, 3) and read and read[-1] not in table.columns
        if lacks_height and not is_raster(other):
            advice = f"Add the column {read[-1]!r} to their table, or leave out {z}."
    raise InputError(
        f"The {name} have {found} coordinates, but the {reference_name} have {needed}. {advice}"
    )


def given_width(sites: Domain, reference: Domain | None = None) -> int:
    """By how many coordinates each of the sites was given. Sites that state no system lie on the
    map of any `reference`."""
    return systems.coordinate_count(sites.points, sites.crs or (reference and reference.crs))


def from_input(points: Array, reference: Domain) -> Array:
    """Convert points from the coordinates of the reference's input to those of its map."""
    if reference.crs is not None:
        return transform(points, reference.input_crs, reference.crs)
    return points * _stretch(reference, points.shape[1])


def to_input(points: Array, reference: Domain) -> Array:
    """Points on the reference's map, in the coordinates of its input."""
    if reference.crs is not None:
        return transform(points, reference.crs, reference.input_crs)
    return points / _stretch(reference, points.shape[1])


def _stretch(reference: Domain, width: int) -> Array:
    return np.where(np.arange(width) < 2, layout_of(reference).metres or 1.0, 1.0)
