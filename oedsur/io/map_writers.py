"""Plans as the bytes of a map file. Users' text stays text in each format."""

from __future__ import annotations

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
        ElementTree.SubElement(found, "name").text = for_xml(name)
        return found

    for row, (name, note, place) in enumerate(zip(names, notes, plan.places, strict=True)):
        waypoint = point(root, "wpt", name, place)
        ElementTree.SubElement(waypoint, "desc").text = for_xml(note)
        own = ElementTree.SubElement(waypoint, "extensions")
        for key, entries in keys.items():
            ElementTree.SubElement(own, f"oedsur:{key}").text = for_xml(str(entries[row]))
    if plan.order is not None and plan.route is not None:
        route, home = ElementTree.SubElement(root, "rte"), ["start"] * (plan.start is not None)
        ElementTree.SubElement(route, "name").text = for_xml(title)
        stops = [*home, *(names[row] for row in plan.order), *home]
        for name, place in zip(stops, plan.route, strict=True):
            point(route, "rtept", name, place)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def check_gdal(suffix: str) -> None:
    """Refuse a format that needs pyogrio, where that is missing."""
    try:
        import pyogrio  # noqa: F401
    except ImportError:
        raise InputError(
            f"A {suffix} file needs pyogrio. Install it: pip install pyogrio"
        ) from None


def kml_bytes(
    names: Sequence[str], notes: Sequence[str], keys: Mapping[str, Any], plan: PlanMap, title: str
) -> bytes:
    """The same as placemarks in one folder. A description is HTML there, so it is escaped."""
    import html

    import pandas as pd
    import shapely

    table = pd.DataFrame(
        {"Name": names, "Description": list(map(html.escape, notes)), **keys}
    ).astype(str)
    shapes = list(shapely.points(plan.places))
    if (route := plan.route) is not None:
        table = pd.concat([table, pd.DataFrame({"Name": ["route"]})], ignore_index=True)
        shapes.append(shapely.LineString(route))
    return _by_gdal(".kml", plan.crs, {for_xml(title): (table, shapes, "Unknown")}, driver="KML")


def geopackage_bytes(table: Any, plan: PlanMap) -> bytes:
    """The layers `sites` and, with a tour, `route`."""
    import pandas as pd
    import shapely

    layers = {"sites": (table, list(shapely.points(plan.places)), "Point")}
    if (route := plan.route) is not None:
        length = pd.DataFrame({"length": [plan.length]})
        layers["route"] = length, [shapely.LineString(route)], "LineString"
    # A plan's own columns may have the usual names of these two.
    own = {"FID": "oedsur_fid", "GEOMETRY_NAME": "oedsur_geometry"}
    return _by_gdal(".gpkg", plan.crs, layers, driver="GPKG", layer_options=own)


def _by_gdal(
    suffix: str, crs: Any, layers: Mapping[str, tuple[Any, list[Any], str]], **options: Any
) -> bytes:
    import pyogrio.raw
    import shapely

    system = crs if crs is None or isinstance(crs, str) else crs.to_2d().to_wkt()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, f"plan{suffix}")
        for name, (table, shapes, kind) in layers.items():
            fields = [_field(table.iloc[:, [k]]) for k in range(table.shape[1])]
            wkb, names = shapely.to_wkb(np.array(shapes, dtype=object)), _distinct(table.columns)
            pyogrio.raw.write(
                path, wkb, fields, names, layer=name, geometry_type=kind, crs=system, **options
            )
        return path.read_bytes()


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
