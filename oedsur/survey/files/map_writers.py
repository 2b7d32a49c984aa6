"""Encode a plan as GeoJSON, GPX or KML, and values at the targets as a GeoTIFF.

Users' text is escaped, so that it is never read as markup.
"""

from __future__ import annotations

import html
import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.filenames import library
from oedsur.survey.files.layers import ROUTE
from oedsur.survey.files.writers import cells_by_row, for_xml
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.align import to_input
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.geography.rasters.resampling import is_own_map, resampled
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey
from oedsur.survey.travel.tour import Tour

RASTER_FORMATS = (".tif", ".tiff")
_GPX_NAMESPACE = "http://www.topografix.com/GPX/1/1"
_KML_NAMESPACE = "http://www.opengis.net/kml/2.2"


@attrs.frozen(eq=False)
class PlanMap:
    """The sites' `places` in the system `crs`. With a tour, also their `order` and any `start`."""

    places: Array
    crs: Any
    order: Indices | None = None
    start: Array | None = None
    length: float = 0.0

    @classmethod
    def of(cls, design: Plan, tour: Tour | None) -> PlanMap:
        """A plan's places, in the coordinates of the input."""
        sensors = design.problem.sensors
        assert sensors is not None
        places = np.asarray(true_input_points(sensors))[design.sites, :2]
        if tour is None:
            return cls(places, sensors.input_crs)
        start = None if tour.start is None else to_input(tour.start[None], sensors)[:, :2]
        order = np.searchsorted(design.indices, tour.order)
        return cls(places, sensors.input_crs, order, start, tour.length)

    @property
    def route(self) -> Array | None:
        """The points along the tour; None without a tour, or if it has only one point."""
        if self.order is None:
            return None
        home = [] if self.start is None else [self.start]
        found = np.vstack([*home, self.places[self.order], *home])
        return found if len(found) > 1 else None

    @property
    def unbroken_route(self) -> Array | None:
        """The `route`, which in degrees goes on past 180°, and not back round the world."""
        route, in_degrees = self.route, self.crs and systems.as_crs(self.crs).is_geographic
        if route is not None and in_degrees:
            route[:, 0] = np.unwrap(route[:, 0], period=360)
        return route

    def in_degrees(self) -> PlanMap:
        """In longitude and latitude on WGS84."""
        start = None if self.start is None else _in_degrees(self.start, self.crs)
        places = _in_degrees(self.places, self.crs)
        return attrs.evolve(self, places=places, start=start, crs=systems.LONGITUDE_LATITUDE)


def _in_degrees(points: Array, crs: Any) -> Array:
    degrees = np.array(systems.transform(points, crs, systems.LONGITUDE_LATITUDE))
    degrees[degrees[:, 0] >= 180, 0] -= 360
    degrees[degrees[:, 0] < -180, 0] += 360
    return degrees


def check_placed(sensors: Domain | None, suffix: str, *, on_wgs84: bool) -> None:
    """Refuse to write a map file if the sites lack the coordinates or the system that it needs."""
    if sensors is None or sensors.points.shape[1] < 2:
        raise InputError(f"A {suffix} file needs the sites' coordinates. Give them, or write .csv.")
    if on_wgs84 and sensors.input_crs is None:
        raise InputError(
            f"A {suffix} file needs longitude and latitude, but the sites' coordinate system is "
            f"not known. Give it, as in {option('crs', 28992, of='Points')}, or write .csv."
        )
    if on_wgs84:
        systems.check_datum(sensors.input_crs, systems.LONGITUDE_LATITUDE)


def geojson_bytes(table: Any, plan: PlanMap) -> bytes:
    """Points with the table's rows as their properties, and then any route."""

    def feature(kind: str, places: Any, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": places.round(9).tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    names = list(map(str, table.columns))
    rows = (dict(zip(names, row, strict=True)) for row in cells_by_row(table))
    features = [feature("Point", *pair) for pair in zip(plan.places, rows, strict=True)]
    if (route := plan.unbroken_route) is not None:
        features.append(feature("LineString", route, {ROUTE: plan.length}))
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False).encode()


def polygons_bytes(table: Any, shapes: Any, crs: Any) -> bytes:
    """GeoJSON of polygons in the system `crs`, with the table's rows as their properties."""
    import shapely

    def in_degrees(points: Array) -> Array:
        east, north = _in_degrees(points, crs).T
        return np.column_stack([np.unwrap(east, period=360), north]).round(9)

    # GeoJSON's outer rings run anticlockwise, which is the reverse of shapely's normal form.
    shapes = shapely.reverse(shapely.normalize(shapely.transform(shapes, in_degrees)))
    rows = (dict(zip(table.columns, row, strict=True)) for row in cells_by_row(table))
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": row}
        for shape, row in zip(shapes, rows, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False).encode()


def gpx_bytes(
    names: Sequence[str], notes: Sequence[str], keys: Mapping[str, Any], plan: PlanMap, title: str
) -> bytes:
    """Waypoints, each with its entry from each of the `keys`, and the route. pyogrio cannot write
    both into one file."""
    namespaces = {"xmlns": _GPX_NAMESPACE, "xmlns:oedsur": "urn:oedsur:plan"}
    root = ElementTree.Element("gpx", {"version": "1.1", "creator": "oedsur"} | namespaces)

    def point(parent: Any, tag: str, name: str, place: Any) -> ElementTree.Element:
        found = ElementTree.SubElement(parent, tag, lat=f"{place[1]:.9f}", lon=f"{place[0]:.9f}")
        _text(found, "name", name)
        return found

    for row, (name, note, place) in enumerate(zip(names, notes, plan.places, strict=True)):
        waypoint = point(root, "wpt", name, place)
        _text(waypoint, "desc", note)
        own = ElementTree.SubElement(waypoint, "extensions")
        for key, entries in keys.items():
            _text(own, f"oedsur:{key}", str(entries[row]))
    if plan.order is not None and plan.route is not None:
        route, home = ElementTree.SubElement(root, "rte"), [] if plan.start is None else ["start"]
        _text(route, "name", title)
        stops = [*home, *(names[row] for row in plan.order), *home]
        for name, place in zip(stops, plan.route, strict=True):
            point(route, "rtept", name, place)
    return _xml_bytes(root)


def kml_bytes(
    names: Sequence[str], notes: Sequence[str], keys: Mapping[str, Any], plan: PlanMap, title: str
) -> bytes:
    """Placemarks, each with its entry from each of the `keys`, and the route. Some versions of
    GDAL would write each key under another's name."""
    root = ElementTree.Element("kml", xmlns=_KML_NAMESPACE)
    document = ElementTree.SubElement(root, "Document")
    _text(document, "name", title)

    def shaped(placemark: Any, kind: str, places: Any) -> None:
        shape = ElementTree.SubElement(placemark, kind)
        _text(shape, "coordinates", " ".join(f"{x:.9f},{y:.9f}" for x, y in places))

    for row, (name, note) in enumerate(zip(names, notes, strict=True)):
        _text(placemark := ElementTree.SubElement(document, "Placemark"), "name", name)
        # A description is HTML there.
        _text(placemark, "description", html.escape(note))
        own = ElementTree.SubElement(placemark, "ExtendedData")
        for key, entries in keys.items():
            _text(ElementTree.SubElement(own, "Data", name=key), "value", str(entries[row]))
        shaped(placemark, "Point", plan.places[[row]])
    if (route := plan.route) is not None:
        _text(placemark := ElementTree.SubElement(document, "Placemark"), "name", "route")
        shaped(placemark, "LineString", route)
    return _xml_bytes(root)


def _text(parent: ElementTree.Element, tag: str, text: str) -> None:
    ElementTree.SubElement(parent, tag).text = for_xml(text)


def _xml_bytes(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def placing_of(problem: Survey) -> Placing:
    """The targets' cells in a raster. Raises an error if a GeoTIFF could not be written."""
    library("rasterio", "A .tif file")
    if (placing := problem.target_cells()) is None:
        raise InputError(
            "A .tif file needs targets that are the cells of a grid in a plane, and these are not. "
            f"Give a raster or a polygon as {option('target', ..., of='the problem')}, "
            "or write .csv."
        )
    if (crs := placing.grid.crs) is not None and crs.is_geographic and crs.is_derived:
        raise InputError("A .tif file cannot hold a rotated pole. Write .gpkg, .geojson or .csv.")
    return placing


def geotiff_bytes(problem: Survey, bands: Mapping[str, Array]) -> bytes:
    """Values at the targets, on their grid. Each band is described by its name. Cells that are no
    target, or whose value is unlimited, have no data.

    A grid on a map that oedsur made for itself is resampled to a system that a GIS can name.
    """
    placing, rasterio = placing_of(problem), library("rasterio", "A .tif file")
    grid, shown = placing.grid, None
    given = [each.input_crs for each in (problem.targets, problem.sensors) if each is not None]
    if is_own_map(grid.crs, given):
        grid, shown = resampled(placing, next(filter(None, given[::-1]), None))
    memory.require(2.0 * grid.size + len(bands) * len(placing.cells), grid.size, "raster cells")
    profile = {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": None if grid.crs is None else grid.crs.to_wkt(),
        "transform": grid.transform,
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as content:
        with content.open(**profile) as file:
            for number, (name, values) in enumerate(bands.items(), 1):
                image = placing.image(np.where(np.isfinite(values), values, np.nan))
                file.write(image if shown is None else np.append(image, np.nan)[shown], number)
                file.set_band_description(number, name)
        return bytes(content.read())
