"""Polygons that each have a label, such as strata or parcels, and the sites that lie in each."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey import columns, filenames
from oedsur.survey.files import layers
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area, is_area
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.plausible import check_coordinates
from oedsur.survey.geography.rasters.sampling import place_of
from oedsur.survey.geography.region import in_pieces
from oedsur.survey.sites.labels import text

_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".kml", ".kmz", ".zip")
# The attributes that evidently hold labels, and those that a GIS adds by itself.
_LABEL = re.compile(r"((\w+ )?(name|label)|(stratum|strata|zone|parcel|group|class)( id)?)")
_BOOKKEEPING = re.compile(
    r"(ogc )?fid|gid|objectid|description|(shape )?(area|perimeter|leng|length)( \w+)?"
)
# In metres. A site this near a polygon lies on its edge: seven decimals of a degree are 1 cm.
_ON_EDGE = 0.02
# Neighbours that share less than this part of the smaller one's area only have a ragged border.
_SLIVER = 0.01


@attrs.frozen(eq=False)
class Polygons:
    """The features of a layer of polygons.

    Attributes:
        shapes: A valid shapely polygon or multipolygon for each feature.
        labels: Each feature's label. Several may share one, and "" is none.
        crs: The shapes' coordinate system. If it is None, they are in the candidates' coordinates.
        name: What messages call the polygons.
        attribute: The attribute that the labels come from, if any.
    """

    shapes: Any
    labels: list[str]
    crs: Any = None
    name: str = "The polygons"
    attribute: str | None = None

    def on_map(self, candidates: Domain) -> Any:
        """The shapes in the coordinates of the candidates' `points`, which must be a flat map."""
        import shapely

        if systems.is_globe(candidates.crs):
            raise InputError(
                f"{self.name}: the sites lie too far apart for a flat map. Use a smaller area."
            )
        if candidates.crs is None:
            systems.onto(systems.true_input_points(candidates), None, self.crs, self.name)
            return shapely.transform(self.shapes, lambda xy: xy * metres_in_unit(candidates))
        if (crs := self.crs or candidates.input_crs) == candidates.crs:
            return self.shapes
        systems.check_datum(crs, candidates.crs)
        pieces = list(map(in_pieces, self.shapes))
        moved = shapely.transform(pieces, lambda xy: systems.transform(xy, crs, candidates.crs))
        return shapely.make_valid(moved)

    def labels_at(self, sites: Domain, candidates: Domain) -> Any:
        """The label of the polygon that each site lies in, or "".

        A site on a shared border, or in a polygon that is drawn inside another, gets the label of
        the smaller polygon. A site in any other overlap of two labels is refused. Sites that name
        no coordinate system lie on the candidates' map.
        """
        import shapely

        site, polygon = self._touching(sites, candidates)
        areas = shapely.area(self.shapes)
        # Rounded, so that the first of equal polygons wins in any coordinate system.
        order = np.lexsort((polygon, np.log(areas).round(2)[polygon], site))
        site, polygon = site[order], polygon[order]
        held, first, counts = np.unique(site, return_index=True, return_counts=True)
        smallest, labels = polygon[first].repeat(counts), np.array(self.labels, dtype=object)
        contested = labels[smallest] != labels[polygon]
        pairs = np.column_stack([smallest, polygon])[contested]
        pairs, example = np.unique(pairs, axis=0, return_index=True)
        shared = shapely.area(shapely.intersection(*self.shapes[pairs.T])) / areas[pairs.T]
        nested = (shared[0] > 1 - _SLIVER) & (shared[1] < 1 - _SLIVER)
        for k in np.flatnonzero((shared[0] > _SLIVER) & ~nested):
            one, other = labels[pairs[k]]
            raise InputError(
                f"{self.name}: the polygons {one!r} and {other!r} overlap, and "
                f"{place_of(sites, site[contested][example[k]])} lies in both. Cut the overlap "
                "out of one of them."
            )
        found = np.full(len(sites), "", dtype=object)
        found[held] = labels[polygon[first]]
        return found

    def _touching(self, sites: Domain, candidates: Domain) -> tuple[Indices, Indices]:
        """Each pair of a site and a labelled polygon that holds it, or has it on its edge. The test
        runs in the polygons' own system, where their edges are straight."""
        import shapely

        crs, own = self.crs or candidates.input_crs, sites.input_crs or candidates.crs
        points: Array = systems.onto(systems.true_input_points(sites), own, crs, self.name)
        # Plain coordinates have no known unit, so only their rounding is allowed for.
        reach, turns = 1e-9 * np.abs(shapely.total_bounds(self.shapes)).max(), [0]
        if crs is not None and own is not None:
            reach = _ON_EDGE / crs.axis_info[0].unit_conversion_factor
            if crs.is_geographic:
                reach, turns = reach / EARTH_RADIUS, [0, 360, -360]
        by_x, found = np.argsort(points[:, 0]), [np.empty((2, 0), dtype=np.intp)]
        east, north = points[by_x].T
        for k, turn in itertools.product(np.flatnonzero(np.array(self.labels) != ""), turns):
            shape = self.shapes[k].buffer(reach, join_style="mitre")
            start, stop = np.searchsorted(east, np.subtract(shape.bounds[::2], turn))
            shapely.prepare(shape)
            inside = shapely.intersects_xy(shape, east[start:stop] + turn, north[start:stop])
            found.append(np.stack(np.broadcast_arrays(by_x[start:stop][inside], k)))
        site, polygon = np.hstack(found)
        return site, polygon


def metres_in_unit(sites: Domain) -> float:
    """The metres in one unit of coordinates that have no system, as in a column ``x_ft``."""
    return layout_of(sites).metres or 1.0


def is_polygons(value: Any) -> bool:
    """Whether `as_polygons` is meant to take this. A file of that name need not exist."""
    if isinstance(value, str | os.PathLike):
        return filenames.kind_of(value) in _SUFFIXES
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return np.iterable(value) and is_area(next(iter(value), None))
    return isinstance(value, Polygons) or is_area(value)


def polygons_for(value: Any, sites: Domain | None) -> Polygons | None:
    """The polygons that a value refers to, or None. A name is first tried as a column."""
    is_column = isinstance(value, str) and columns.has_column(sites and sites.table, value)
    return as_polygons(value) if is_polygons(value) and not is_column else None


def as_polygons(
    given: Any, crs: Any = None, name: str = "The polygons", *, numbered: bool = False
) -> Polygons:
    """Labelled polygons from a file, a GeoDataFrame, a GeoSeries, a dict, a list or one polygon.

    The labels are a dict's keys, an index that has a name or holds text, or an attribute: the one
    that ``file:attribute`` or ``file.gpkg:layer:attribute`` names, or else the evident one.
    Features with none of these are numbered from 1.

    Args:
        given: The polygons.
        crs: Their coordinate system, if they state none.
        name: What messages call them, unless they come from a file.
        numbered: Whether to number the features if no attribute is evident, where otherwise they
            are refused; and to number any feature whose label is blank.
    """
    if isinstance(given, Polygons):
        return given
    if isinstance(given, str | os.PathLike):
        layer, attribute = layers.read_with_attribute(given)
        return polygons_of(layer, layer.crs or crs, str(given), attribute, numbered=numbered)
    if isinstance(given, Area) and not numbered:
        raise InputError(
            f"{name}: read_polygons merges all polygons into one, and drops their labels. Give "
            "the file's name instead."
        )
    layer, attribute = _as_layer(given, name)
    return polygons_of(layer, layer.crs or crs, name, attribute, numbered=numbered)


def _as_layer(given: Any, name: str) -> tuple[layers.Layer, str | None]:
    """Polygons in memory as a layer, and the attribute that holds their keys if they have any."""
    import pandas as pd

    crs, table, keys = getattr(given, "crs", None), None, None
    if isinstance(given, Mapping):
        given, keys = list(given.values()), pd.Index(list(map(text, given)))
    elif hasattr(given, "iloc"):
        if columns.is_table(given) and is_area(given):
            table = pd.DataFrame(given.drop(columns=given.geometry.name)).reset_index(drop=True)
        if given.index.nlevels == 1 and (given.index.name or given.index.dtype.kind not in "iu"):
            keys = given.index
    given = getattr(given, "geometry", given)
    shapes = list(given) if hasattr(given, "__len__") and np.iterable(given) else [given]
    if not all(shape is None or hasattr(shape, "geom_type") for shape in shapes):
        raise InputError(
            f"{name} must be a map file's name, a GeoDataFrame, or shapely polygons, which may be "
            "in a list or in a dict by name."
        )
    attribute = None if keys is None else str(keys.name or "name")
    if keys is not None or table is None:
        table = pd.DataFrame({} if keys is None else {attribute: keys}, index=range(len(shapes)))
    return layers.Layer(shapes, table, crs), attribute


def polygons_of(
    layer: layers.Layer, crs: Any, name: str, attribute: str | None, *, numbered: bool = False
) -> Polygons:
    """A layer's polygons, as `as_polygons` describes. `crs` overrides the layer's own system."""
    import shapely

    table, crs = layer.properties, None if crs is None else systems.as_crs(crs).to_2d()
    kept = [k for k, shape in enumerate(layer.geometries) if not (shape is None or shape.is_empty)]
    if not kept:
        raise InputError(f"{name} holds no polygon. Export it again.")
    shapes = np.array([layer.geometries[k] for k in kept], dtype=object)
    # A system is slow to check, and changes only a polygon that may cross the antimeridian.
    west, _, east, _ = shapely.bounds(shapes).T
    for row, is_wide in enumerate((east - west > 180) & bool(crs and crs.is_geographic)):
        called = f"{name}, feature {kept[row] + 1}"
        shapes[row] = as_area(shapes[row], crs if is_wide else None, called).geometry
    if crs is not None:
        check_coordinates(shapely.get_coordinates(shapes), crs, name, anywhere=True)
    table.attrs["source"] = name
    column = (
        columns.column_named(table, attribute) if attribute else _evident(table, name, numbered)
    )
    labels = [""] * len(table) if column is None else list(map(text, table[column]))
    if numbered or column is None:
        labels = [label or _unused(k + 1, labels) for k, label in enumerate(labels)]
    return Polygons(shapes, [labels[k] for k in kept], crs, name, column and str(column))


def _unused(number: int, labels: list[str]) -> str:
    return f"feature {number}" if str(number) in labels else str(number)


def _evident(table: Any, name: str, numbered: bool) -> Any:
    """The only attribute that could hold labels, or else the only one that is named so; or None."""
    filled = [column for column in table.columns if any(map(text, table[column]))]
    words = {column: " ".join(columns.words_of(column)) for column in filled}

    def could_label(column: Any) -> bool:
        cells = table[column].dropna()
        measured = cells.dtype.kind == "f" and (cells % 1).any()
        counter = words[column] == "id" and all(text(cell).isdigit() for cell in cells)
        return not (measured or counter or _BOOKKEEPING.fullmatch(words[column]))

    possible = list(filter(could_label, filled)) or [c for c in filled if words[c] == "id"]
    named = [column for column in possible if _LABEL.fullmatch(words[column])]
    if len(found := named or possible) < 2:
        return next(iter(found), None)
    if numbered:
        return columns.id_column(table[found])
    how = f"{name}:{found[0]}" if filenames.is_file(name) else f".set_index({found[0]!r})"
    raise InputError(
        f"{name} has the attributes {', '.join(map(str, filled))}. Name the one that labels the "
        f"polygons, as in {how}"
    )
