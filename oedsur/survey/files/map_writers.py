"""Plans as the bytes of a map file. Users' text stays text in each format."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from oedsur.survey.files.layers.base import ROUTE
from oedsur.survey.files.plan_map import PlanMap
from oedsur.survey.files.writers import for_xml, rows_of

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
