"""Points and polygons from GeoJSON, GPX, Shapefile and GeoPackage."""

from __future__ import annotations

import json
import logging
import warnings
from typing import Any
from xml.etree import ElementTree

import attrs
import numpy as np

from oedsur import boundary
from oedsur.domains import crs as systems
from oedsur.domains.area import Area, as_area
from oedsur.errors import InputError, LimitError
from oedsur.hints import (
    CRSLike,
)
from oedsur.io import source
from oedsur.io.source import PathLike

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Layer:
    """Shapely geometries, a DataFrame of their properties, and their coordinate system."""

    geometries: Any
    properties: Any
    crs: Any

    @property
    def has_polygons(self) -> bool:
        import shapely

        return bool((shapely.get_dimensions(self.geometries) == 2).any())


def read_json(path: PathLike) -> Any:
    """A JSON file's content."""
    text = source.read_text(path)
    try:
        return json.loads(text)
    except RecursionError:
        raise LimitError(f"{path}: the JSON is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid JSON ({error}). Export it again.") from None


def read_layer(path: PathLike, wanted: str = "Polygon") -> Layer:
    """The one layer of a map file, or of several the one with the `wanted` kind of geometry."""
    kind = source.kind_of(source.existing(path))
    if kind in (".geojson", ".json"):
        content = read_json(path)
        with boundary.reading(path, "GeoJSON"):
            return _from_geojson(content)
    if kind == ".gpx":
        with boundary.reading(path, "GPX"):
            return _from_gpx(source.read_text(path))
    if kind not in (".shp", ".gpkg", ".zip"):
        raise InputError(f"{path}: polygons are read from .geojson, .shp or .gpkg. Convert it.")
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(
            f"{path}: Shapefile and GeoPackage need pyogrio. Install it: pip install pyogrio"
        ) from None
    import pandas as pd
    import shapely

    with boundary.reading(path, "a map layer"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source.check_archive(path)
        kinds = {name: kind for name, kind in pyogrio.list_layers(path) if kind is not None}
        layers = [name for name, kind in kinds.items() if wanted in kind] or list(kinds)
        if len(layers) != 1:
            raise InputError(f"{path} has the layers {layers}. Save the one you need on its own.")
        meta, _, shapes, fields = pyogrio.raw.read(path, layer=layers[0])
        table = pd.DataFrame(
            dict(zip(meta["fields"], fields, strict=True)), index=range(len(shapes))
        )
        return Layer(shapely.from_wkb(shapes), table, meta["crs"])


def _from_geojson(content: Any) -> Layer:
    import pandas as pd
    import shapely
    from shapely.geometry import shape

    features = [content if content["type"] == "Feature" else {"geometry": content}]
    features = content["features"] if content["type"] == "FeatureCollection" else features
    shapes = np.array([f["geometry"] and shape(f["geometry"]) for f in features], dtype=object)
    rows = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
    crs = content.get("crs") and content["crs"]["properties"]["name"]
    # GeoJSON is in longitude and latitude, unless its numbers plainly are not.
    if not crs and systems.could_be_degrees(shapely.get_coordinates(shapes)):
        crs = systems.LONGITUDE_LATITUDE
    return Layer(shapes, pd.DataFrame(rows, index=range(len(rows))), crs)


def _from_gpx(text: str) -> Layer:
    import pandas as pd
    import shapely

    if "<!ENTITY" in text:
        raise ValueError("it defines entities")
    points = ElementTree.fromstring(text).findall("{*}wpt")
    places = [(float(point.attrib["lon"]), float(point.attrib["lat"])) for point in points]
    table = pd.DataFrame({"name": [point.findtext("{*}name", "") for point in points]})
    indices = [point.findtext("{*}extensions/{*}index") for point in points]
    if all(indices):
        table["index"] = indices
    return Layer(shapely.points(np.reshape(places, (-1, 2))), table, systems.LONGITUDE_LATITUDE)


def read_points(path: PathLike) -> Any:
    """A layer of points as a DataFrame, whose attrs name its coordinate columns and system."""
    import shapely

    layer = read_layer(path, "Point")
    single = (shapely.get_dimensions(layer.geometries) == 0) & (
        shapely.get_num_coordinates(layer.geometries) == 1
    )
    if not single.all():
        raise InputError(
            f"{path}, feature {np.argmin(single) + 1}: this is not a single point. Sites must be "
            "points, and areas polygons in a file of their own."
        )
    table, places = layer.properties, shapely.get_coordinates(layer.geometries, include_z=True)
    degrees = layer.crs and systems.as_crs(layer.crs).is_geographic
    names = ["longitude", "latitude"] if degrees else ["x", "y"]
    taken = {str(column).lower() for column in table.columns}
    if taken.intersection(names):
        names = [f"geometry_{name}" for name in names]
    table[names[0]], table[names[1]] = places[:, 0], places[:, 1]
    if len(places) and np.isfinite(places[:, 2]).all() and "z" not in taken:
        table["z"] = places[:, 2]
    table.attrs = {"coordinates": tuple(names), "crs": layer.crs}
    return table


@boundary.entry
def read_polygons(path: PathLike, *, crs: CRSLike | None = None) -> Area:
    """Read polygons from GeoJSON, a Shapefile or a GeoPackage, for `Region`, `within`, `target` or
    `exclude`. `crs` serves a file that names no coordinate system."""
    layer = read_layer(path)
    shapes = [shape for shape in layer.geometries if shape is not None]
    return as_area(shapes, layer.crs or crs, str(path))
