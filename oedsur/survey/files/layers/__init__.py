"""Points, lines and polygons from map files. Each format has a module with a function `read`."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files.layers import gdal, geojson, gpx, lines
from oedsur.survey.files.layers.base import Layer
from oedsur.survey.files.text.cells import composed
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.hints import CRSLike, DataFrame

_READERS = {".geojson": geojson.read, ".json": geojson.read, ".gpx": gpx.read}
_READERS |= dict.fromkeys((".shp", ".gpkg", ".kml", ".kmz"), gdal.read)


def _reader(path: PathLike) -> Callable[[PathLike, str], Layer] | None:
    """A zip archive is known by what it holds, which may as well be a table."""
    file = filenames.existing(path)
    zipped = file.suffix.lower() == ".zip" and gdal.zipped_layers(file)
    return gdal.read if zipped else _READERS.get(filenames.kind_of(file))


def is_layer(path: PathLike) -> bool:
    """Whether a file is a map file."""
    return _reader(path) is not None


def read_layer(path: PathLike, wanted: str = "Polygon") -> Layer:
    """The one layer of a map file, or of several the one with the `wanted` kind of geometry."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: polygons are read from .geojson, .kml, .shp or .gpkg. Convert it."
        )
    return read(path, wanted)


def read_points(path: PathLike) -> Any:
    """A layer of points as a DataFrame, whose attrs name its coordinate columns and system. A
    feature with no geometry has missing coordinates."""
    return _as_table(read_layer(path, "Point"), path)


def read_parquet(path: PathLike) -> Any:
    """A Parquet file as a DataFrame; GeoParquet as `read_points` gives a layer."""
    import shapely

    parquet = boundary.library("pyarrow.parquet", f"{path}: Parquet")
    with boundary.reading(path, "Parquet"):
        stored = parquet.read_table(filenames.existing(path))
        table = stored.to_pandas()
        if table.index.names != [None] or table.index.dtype.kind != "i":
            table = table.reset_index(names=[name or "row name" for name in table.index.names])
        table = table.rename(columns=str).reset_index(drop=True)
        table = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
        if not (geo := json.loads((stored.schema.metadata or {}).get(b"geo", "{}"))):
            return composed(table)
        shapes = shapely.from_wkb(table.pop(geo["primary_column"]).to_numpy())
        crs = geo["columns"][geo["primary_column"]].get("crs", systems.LONGITUDE_LATITUDE)
    return _as_table(Layer(shapes, table, json.dumps(crs) if isinstance(crs, dict) else crs), path)


@boundary.entry
def read_lines(path: PathLike, every: Length, *, crs: CRSLike | None = None) -> DataFrame:
    """Read the lines of any map file as a table of sites, `every` so far apart and centred on each.

    A site has its line's properties, and three columns: `site`, its name; `line`, that of its line,
    for `together`; and `km`, its share of the line's length, for `cost`. A property that
    is given as `cost` is paid once for its line. `crs` serves a file that
    names no coordinate system; without any, coordinates count as metres.
    """
    layer = read_layer(path, "LineString")
    return lines_of(layer, every, layer.crs or crs, path)


def lines_of(layer: Layer, every: Length, crs: CRSLike | None, path: PathLike) -> DataFrame:
    """The sites along a layer's lines, in this system whatever the layer names."""
    table: DataFrame = _as_table(lines.sites_along(layer, every, crs, str(path)), path)
    table.attrs |= {"source": str(path)}
    return table


def _as_table(layer: Layer, path: PathLike) -> Any:
    import shapely

    counts = shapely.get_num_coordinates(layer.geometries)
    for feature in np.flatnonzero(counts > 1):
        advice = "Sites must be points, and areas polygons in a file of their own."
        if shapely.get_dimensions(layer.geometries[feature]) == 1:
            advice = f"For candidates along lines, give {option('every', '500m')} (see read_lines)."
        raise InputError(f"{path}, feature {feature + 1}: this is not a single point. {advice}")
    table, places = layer.properties, np.full((len(counts), 3), np.nan)
    places[counts == 1] = shapely.get_coordinates(layer.geometries, include_z=True)
    degrees = layer.crs and systems.as_crs(layer.crs).is_geographic
    in_range = systems.could_be_degrees(places[counts == 1])
    names = ["longitude", "latitude"] if degrees and in_range else ["x", "y"]
    taken = {str(column).lower() for column in table.columns}
    if taken.intersection(names):
        names = [f"geometry_{name}" for name in names]
    table[names[0]], table[names[1]] = places[:, 0], places[:, 1]
    if np.isfinite(places[:, 2]).any() and "z" not in taken:
        table["z"] = places[:, 2]
    table.attrs |= {"coordinates": tuple(names), "crs": layer.crs}
    return table


@boundary.entry
def read_polygons(path: PathLike, *, crs: CRSLike | None = None) -> Area:
    """Read polygons from GeoJSON, KML, a Shapefile or a GeoPackage (``file:layer``), for `Region`,
    `within`, `target` or `exclude`. `crs` serves a file that names no coordinate system."""
    layer = read_layer(path)
    return area_of(layer, layer.crs or crs, str(path))


def area_of(layer: Layer, crs: CRSLike | None, name: str) -> Area:
    """A layer's polygons, in this system whatever the layer names."""
    return as_area([shape for shape in layer.geometries if shape is not None], crs, name)
