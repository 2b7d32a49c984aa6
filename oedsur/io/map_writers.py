"""Plans as the bytes of a map file. Users' text stays text in each format."""

from __future__ import annotations

import html
import json
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from oedsur.errors import InputError
from oedsur.io.layers.base import ROUTE
from oedsur.io.plan_map import PlanMap
from oedsur.io.writers import for_xml, rows_of

GPX_NAMESPACE = "http://www.topografix.com/GPX/1/1"
KML_NAMESPACE = "http://www.opengis.net/kml/2.2"


def geojson_bytes(table: Any, plan: PlanMap) -> bytes:
    """Points with the table's rows as their properties, and then any route."""

    def feature(kind: str, places: Any, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": places.round(9).tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    names = list(map(str, table.columns))
    rows = (dict(zip(names, row, strict=True)) for row in rows_of(table))
    features = [feature("Point", *pair) for pair in zip(plan.places, rows, strict=True)]
    if (route := plan.route) is not None:
        # Across the antimeridian it goes on past 180°, and not back round the world.
        route[:, 0] = np.unwrap(route[:, 0], period=360)
        features.append(feature("LineString", route, {ROUTE: plan.length}))
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False).encode()


def gpx_bytes(
    names: Sequence[str], notes: Sequence[str], keys: Mapping[str, Any], plan: PlanMap, title: str
) -> bytes:
    """Waypoints, each with its entry from each of the `keys`, and the route."""
    namespaces = {"xmlns": GPX_NAMESPACE, "xmlns:oedsur": "urn:oedsur:plan"}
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
        route, home = ElementTree.SubElement(root, "rte"), ["start"] * (plan.start is not None)
        _text(route, "name", title)
        stops = [*home, *(names[row] for row in plan.order), *home]
        for name, place in zip(stops, plan.route, strict=True):
            point(route, "rtept", name, place)
    return _xml_bytes(root)


def kml_bytes(
    names: Sequence[str], notes: Sequence[str], keys: Mapping[str, Any], plan: PlanMap, title: str
) -> bytes:
    """The same as placemarks. Some versions of GDAL would write each key under another's name."""
    root = ElementTree.Element("kml", xmlns=KML_NAMESPACE)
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


def check_gdal() -> None:
    """Refuse a GeoPackage where pyogrio is missing."""
    try:
        import pyogrio  # noqa: F401
    except ImportError:
        raise InputError("A .gpkg file needs pyogrio. Install it: pip install pyogrio") from None


def geopackage_bytes(table: Any, plan: PlanMap) -> bytes:
    """The layers `sites` and, with a tour, `route`."""
    import pandas as pd
    import shapely

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "plan.gpkg")
        _add_layer(path, "sites", table, "Point", shapely.points(plan.places), plan.crs)
        if (route := plan.route) is not None:
            length = pd.DataFrame({"length": [plan.length]})
            _add_layer(path, "route", length, "LineString", shapely.linestrings([route]), plan.crs)
        return path.read_bytes()


def _add_layer(path: Path, name: str, table: Any, kind: str, shapes: Any, crs: Any) -> None:
    import pyogrio.raw
    import shapely

    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        [_field(table.iloc[:, [k]]) for k in range(table.shape[1])],
        _distinct(table.columns),
        layer=name,
        driver="GPKG",
        geometry_type=kind,
        crs=None if crs is None else crs.to_2d().to_wkt(),
        # A plan's own columns may have the usual names of these two.
        layer_options={"FID": "oedsur_fid", "GEOMETRY_NAME": "oedsur_geometry"},
    )


def _field(column: Any) -> Any:
    """Numbers as they are, and anything else as text."""
    if (values := column.iloc[:, 0].to_numpy()).dtype.kind in "ifb":
        return values
    return np.array([x if x is None else for_xml(str(x)) for (x,) in rows_of(column)], dtype=object)


def _distinct(columns: Any) -> list[str]:
    """Names that differ in more than their case."""
    found: dict[str, str] = {}
    for name in map(str, columns):
        while name.lower() in found or not name:
            name += "_"
        found[name.lower()] = name
    return list(found.values())
