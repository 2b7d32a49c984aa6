"""Points, lines and polygons from map files.

Each format is read into a `Layer`, which then becomes a table of sites or an area. GDAL reads
Shapefile, GeoPackage and KML. GeoJSON and GPX are parsed by the standard library, since GDAL's
drivers pass over what they cannot read: they drop a ring that has a bad vertex, and take the
latitude "52,5" for 52. They also make numbers of some labels, and fetch a ``crs`` that is a link.
"""

from __future__ import annotations

import json
import logging
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, overload
from xml.etree import ElementTree

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.survey import columns, filenames
from oedsur.survey.filenames import PathLike, library, reading
from oedsur.survey.files import lines, source
from oedsur.survey.files.text.cells import composed
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.geography.plausible import looks_like_degrees
from oedsur.survey.geography.points import Points
from oedsur.survey.hints import CRSLike, DataFrame

log = logging.getLogger(__name__)

#: The property that marks a plan's route among its sites, and holds its length.
ROUTE = "oedsur_route_length"


@attrs.frozen(eq=False)
class Layer:
    """Shapely geometries, a DataFrame of their properties, and their coordinate system."""

    geometries: Any
    properties: Any = attrs.field(converter=composed)
    crs: Any

    @property
    def has_polygons(self) -> bool:
        import shapely

        return bool((shapely.get_dimensions(self.geometries) == 2).any())


def is_layer(path: PathLike) -> bool:
    """Whether a file is a map file."""
    return _reader(path) is not None


def read_layer(path: PathLike, wanted: str = "Polygon") -> Layer:
    """Read the only layer of a map file, or else the one with the `wanted` kind of geometry."""
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path}: lines and polygons are read from .geojson, .kml, .shp or .gpkg. Convert it."
        )
    return read(path, wanted)


def read_with_attribute(path: PathLike) -> tuple[Layer, str | None]:
    """A layer of polygons, and the attribute that ``file:attribute`` or ``file:layer:attribute``
    names. A name that one of the file's layers has means that layer."""
    file, part = filenames.existing(path), filenames.part_of(path)
    if part is None:
        return read_layer(path), None
    if _reader(file) is _read_with_gdal and filenames.kind_of(file) != ".shp":
        library("pyogrio", f"{path}: this format")
        with reading(path, "a map layer"), warnings.catch_warnings(action="ignore"):
            if part.lower() in map(str.lower, _layers_in(file)):
                return read_layer(path), None
    layer, _, attribute = part.rpartition(":")
    return read_layer(f"{file}:{layer}" if layer else file), attribute


def _reader(path: PathLike) -> Callable[[PathLike, str], Layer] | None:
    """The function that reads this map file; None if it is not a map file.

    A zip archive is judged by its contents, since it may hold a table instead.
    """
    file = filenames.existing(path)
    kind, zipped = filenames.kind_of(file), file.suffix.lower() == ".zip" and _zipped_layers(file)
    if zipped or kind in (*_ZIPPED, ".kmz"):
        return _read_with_gdal
    return {".geojson": _read_geojson, ".json": _read_geojson, ".gpx": _read_gpx}.get(kind)


def read_points(path: PathLike) -> Any:
    """A layer of points as a DataFrame, whose attrs name its coordinate columns and system. A
    feature with no geometry has missing coordinates."""
    return _as_table(read_layer(path, "Point"), path)


def read_parquet(path: PathLike) -> Any:
    """A Parquet file as a DataFrame; GeoParquet as `read_points` gives a layer."""
    import shapely

    parquet = library("pyarrow.parquet", f"{path}: Parquet")
    with reading(path, "Parquet"):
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


def _as_table(layer: Layer, path: PathLike) -> Any:
    """The properties of a layer of points, with their coordinates as further columns."""
    import shapely

    counts = shapely.get_num_coordinates(layer.geometries)
    if (counts > 1).any():
        feature = np.argmax(counts > 1)
        advice = "Sites must be points. Put polygons in a file of their own."
        if shapely.get_dimensions(layer.geometries[feature]) == 1:
            every = option("every", "500m", python="the file to read_lines")
            advice = f"For candidates along lines, give {every}. Other files must hold points."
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


@overload
def read_lines(
    path: PathLike, every: Length, *, crs: CRSLike | None = None, network: Literal[False] = False
) -> DataFrame: ...
@overload
def read_lines(
    path: PathLike, every: Length, *, crs: CRSLike | None = None, network: Literal[True]
) -> Domain: ...
@boundary.entry
def read_lines(
    path: PathLike, every: Length, *, crs: CRSLike | None = None, network: bool = False
) -> DataFrame | Domain:
    """Read lines, such as roads or flight lines, and place candidate sites evenly along them.

    Args:
        path: A GeoJSON, GPX, KML, Shapefile or GeoPackage file. ``"project.gpkg:roads"`` picks a
            layer.
        every: The distance between sites, in metres or with a unit, such as "250m". The sites are
            centred on each line, so that the same length is left over at both ends.
        crs: The coordinate system, such as 32631, if the file names none. Without any system,
            coordinates are taken to be in metres.
        network: Whether to join the lines into a network, such as a river with its tributaries.
            Spacings are then measured along the lines, and the prior `GraphMatern` follows them.
            Lines are joined where they share a vertex or overlap, and where one ends within 1 m of
            another. Lines that only cross are not joined.

    Returns:
        A DataFrame with one row per site. It has the coordinates, the attributes of the site's
        line, and three more columns: `site`, the site's name; `line`, the name of its line; and
        `km`, its share of the line's length. Give ``together="line"`` to `design` to choose whole
        lines, and ``cost="km"`` to pay for them by length. If an attribute of the lines is given as
        the `cost`, it is paid once per line.

        With `network`, the same sites as a `Domain`, whose `table` is that DataFrame.

    Examples:
        >>> import json
        >>> from pathlib import Path
        >>> import oedsur as od
        >>> road = {"type": "LineString", "coordinates": [[1000, 2000], [1600, 2000]]}
        >>> _ = Path("road.geojson").write_text(json.dumps(road))
        >>> sites = od.read_lines("road.geojson", every="200m")
        >>> sites["site"].tolist(), sites["x"].round().tolist(), sites["km"].round(3).tolist()
        (['L1-1', 'L1-2', 'L1-3'], [1100.0, 1300.0, 1500.0], [0.2, 0.2, 0.2])
        >>> od.read_lines("road.geojson", "200m", network=True).distances_from([0]).round().tolist()
        [[0.0, 200.0, 400.0]]
    """
    layer = read_layer(path, "LineString")
    table, along = lines_of(layer, every, layer.crs or crs, path)
    if not network:
        return table
    sites, parts, note = along.network(Points(table))
    log.log(logging.WARNING if parts > 1 else logging.INFO, "%s: %s", path, note)
    return sites


def lines_of(
    layer: Layer, every: Length, crs: CRSLike | None, path: PathLike
) -> tuple[DataFrame, lines.Along]:
    """The sites along a layer's lines, and where they lie on them. `crs` overrides any system that
    the layer names."""
    points, rows, along = lines.sites_along(
        layer.geometries, layer.properties, every, crs, str(path)
    )
    table: DataFrame = _as_table(Layer(points, rows, crs), path)
    table.attrs |= {"source": str(path)}
    return table, along


@boundary.entry
def read_polygons(path: PathLike, *, crs: CRSLike | None = None) -> Area:
    """Read all the polygons in a map file as one area.

    Give the area to `Region` to fill it with candidates. It is also accepted as `within` by
    `Points` and `read_raster`, as the `target` of a problem, and as `exclude` by `design`.

    Args:
        path: A GeoJSON, KML, Shapefile or GeoPackage file. ``"project.gpkg:fields"`` picks a layer.
        crs: The coordinate system, such as 32631, if the file names none.

    Returns:
        An area, with the shapely shape as its `geometry` and the coordinate system as its `crs`.

    Examples:
        A field of 300 m by 200 m holds six cells of 100 m:

        >>> import json
        >>> from pathlib import Path
        >>> import oedsur as od
        >>> ring = [[1000, 2000], [1300, 2000], [1300, 2200], [1000, 2200], [1000, 2000]]
        >>> polygon = {"type": "Polygon", "coordinates": [ring]}
        >>> _ = Path("field.geojson").write_text(json.dumps(polygon))
        >>> field = od.read_polygons("field.geojson")
        >>> field.geometry.area, len(od.Region(field, cell=100))
        (60000.0, 6)
    """
    layer = read_layer(path)
    return area_of(layer, layer.crs or crs, str(path))


def area_of(layer: Layer, crs: CRSLike | None, name: str) -> Area:
    """A layer's polygons as one area. `crs` overrides any system that the layer names."""
    return as_area([shape for shape in layer.geometries if shape is not None], crs, name)


def _read_geojson(path: PathLike, wanted: str) -> Layer:
    """A collection of features, one feature, or a bare geometry."""
    import shapely
    from shapely.geometry import shape

    if part := filenames.part_of(path):
        raise InputError(f"{path}: GeoJSON has no layers. Leave out ':{part}'.")
    content = source.read_json(path)
    if not (isinstance(content, dict) and "type" in content):
        raise InputError(
            f"{path}: this JSON has no 'type', so it is not GeoJSON. Export it as GeoJSON."
        )
    with reading(path, "GeoJSON"):
        features = [content if content["type"] == "Feature" else {"geometry": content}]
        features = content["features"] if content["type"] == "FeatureCollection" else features
        if wanted == "Point":
            features = [f for f in features if ROUTE not in (f.get("properties") or ())]
        shapes = np.array([f["geometry"] and shape(f["geometry"]) for f in features], dtype=object)
        crs, places = _named_system(content, path), shapely.get_coordinates(shapes)
        # GeoJSON is in longitude and latitude, unless its numbers cannot be. Degrees with swapped
        # axes count as degrees here, so that a later check refuses them as swapped.
        if not crs and (systems.could_be_degrees(places) or looks_like_degrees(places[:, ::-1])):
            crs = systems.LONGITUDE_LATITUDE
        return Layer(shapes, _properties(features), crs)


def _named_system(content: dict[str, Any], path: PathLike) -> str | None:
    """The member `crs` of the drafts before RFC 7946."""
    given = content.get("crs")
    if not isinstance(given, dict):
        return str(given) if given else None
    told = given.get("properties") or {}
    if named := told.get("name") or told.get("urn"):
        return str(named)
    if "code" in told:
        return f"{given.get('type', 'EPSG')}:{told['code']}"
    if code := re.search(r"epsg/(?:0/)?(\d+)", str(told.get("href")), re.IGNORECASE):
        return f"EPSG:{code[1]}"
    raise InputError(
        f"{path}: its 'crs' names no system. Remove it, and give {option('crs', ..., of='Points')}."
    )


def _properties(features: list[dict[str, Any]]) -> Any:
    """The features' properties as a table, with any ids as its first column."""
    import pandas as pd

    rows = [
        {key: _flat(value) for key, value in (feature.get("properties") or {}).items()}
        for feature in features
    ]
    table = pd.DataFrame(rows, index=range(len(rows)))
    for name in table.columns[table.isna().any()]:
        # Whole numbers with gaps would be floats, which turns the label 3 into 3.0.
        if {type(row.get(name)) for row in rows} == {int, type(None)}:
            table[name] = table[name].convert_dtypes()
    if "id" not in table.columns and any("id" in feature for feature in features):
        ids = [_flat(feature.get("id")) for feature in features]
        # An id such as 3 or wells.3 is a program's counter, and not a name that a person gave.
        running = all(re.fullmatch(r"(.*\.)?(0|[1-9]\d*)", str(one)) for one in ids)
        numbers = [int(str(one).rpartition(".")[2]) for one in ids] if running else []
        running = running and max(numbers) <= 2 * len(ids)
        name = "fid" if running and columns.id_column(table) is not None else "id"
        if name not in table.columns:
            table.insert(0, name, ids)
    return table


def _flat(value: Any) -> Any:
    """A value for one cell: a nested one becomes its JSON."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


_GPX_POINTS = {"waypoints": "wpt", "routes": "rte/{*}rtept", "tracks": "trk/{*}trkseg/{*}trkpt"}


class _WithoutEntities(ElementTree.TreeBuilder):
    """GPX has no document type, in which entities could expand to fill the memory."""

    def doctype(self, name: str, pubid: str, system: str) -> None:
        raise ValueError("it has a DOCTYPE, which may define entities")


def _read_gpx(path: PathLike, wanted: str) -> Layer:
    with reading(path, "GPX"):
        parser = ElementTree.XMLParser(target=_WithoutEntities())
        root = ElementTree.fromstring(source.read_bytes(path), parser)
        shapes, table = (_gpx_lines if wanted == "LineString" else _gpx_points)(root, path)
    return Layer(shapes, table, systems.LONGITUDE_LATITUDE)


def _gpx_points(root: ElementTree.Element, path: PathLike) -> tuple[Any, Any]:
    """The waypoints; if there are none, the points of the routes, or else of the tracks."""
    import shapely

    found = {kind: got for kind, tag in _GPX_POINTS.items() if (got := root.findall("{*}" + tag))}
    if not found:
        raise InputError(f"{path} holds no waypoint, route or track. Export them again.")
    kind, *others = found
    if others and not (root.get("creator") == "oedsur" and others == ["routes"]):
        log.warning("%s: its %s are read, and not its %s.", path, kind, " or ".join(others))
    points = found[kind]
    # A plan's route may leave from a start and come back to it, and that is no site.
    if kind == "routes" and {points[end].findtext("{*}name") for end in (0, -1)} == {"start"}:
        points = points[1:-1] or points
    table = _gpx_names(points)
    for name in ("index", "count", "kind"):
        if all(texts := [point.findtext("{*}extensions/{*}" + name) for point in points]):
            table[name] = texts
    heights = [float(point.findtext("{*}ele", "").strip() or "nan") for point in points]
    if np.isfinite(heights).any():
        table["z"] = heights
    return shapely.points(_gpx_places(points)), table


def _gpx_lines(root: ElementTree.Element, path: PathLike) -> tuple[Any, Any]:
    """The routes, and the tracks with their segments."""
    import shapely

    if not (found := [*root.findall("{*}rte"), *root.findall("{*}trk")]):
        raise InputError(
            f"{path} holds no route or track, so {option('every', ...)} does not apply."
        )
    shapes = []
    for line in found:
        segments = (segment.findall("{*}trkpt") for segment in line.findall("{*}trkseg"))
        parts = map(_gpx_places, [line.findall("{*}rtept"), *segments])
        shapes.append(shapely.MultiLineString([part for part in parts if len(part) > 1]))
    return np.array(shapes, dtype=object), _gpx_names(found)


def _gpx_places(points: list[ElementTree.Element]) -> list[tuple[float, float]]:
    return [(float(point.attrib["lon"]), float(point.attrib["lat"])) for point in points]


def _gpx_names(elements: list[ElementTree.Element]) -> Any:
    import pandas as pd

    return pd.DataFrame({"name": [one.findtext("{*}name", "").strip() for one in elements]})


_ZIPPED = (".shp", ".gpkg", ".kml")
_DIMENSIONS = {"Point": 0, "LineString": 1, "Polygon": 2}
# The first bytes of each format. They are checked because GDAL picks its driver by a file's
# content, whatever the extension, and some drivers open other files and addresses named in it.
_STARTS = {
    ".shp": rb"\0\0'\n",
    ".gpkg": rb"SQLite format 3\0",
    ".kmz": rb"PK",
    ".kml": rb"(?is)(?!.*<(OGR\w+DataSource|(wfs:)?WFS_Capabilities))"
    rb"[^{<]*(?=<).*<(\w+:)?(kml|Document|Folder|Placemark)\b",
}
# GDAL keeps a primary key apart from the fields. Under these names it only counts the rows.
_ROW_NUMBERS = ("", "fid", "ogc_fid", "objectid", "oedsur_fid")
# How a KML placemark is to be drawn.
_STYLING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


def _zipped_layers(file: Path) -> list[str]:
    """The map files within a zip archive."""
    if not (file.is_file() and zipfile.is_zipfile(file)):
        return []
    with reading(file, "a zip archive"), zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if "__MACOSX" not in name]
    return [name for name in names if name.lower().endswith(_ZIPPED)]


def _read_with_gdal(path: PathLike, wanted: str) -> Layer:
    """The layer that ``file:layer`` names; else the only one, or the only one with the `wanted`
    kind of geometry."""
    library("pyogrio", f"{path}: this format")
    file, part = filenames.existing(path), filenames.part_of(path)
    with reading(path, "a map layer"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source.check_archive(file)
        layers = _layers_in(file)
        names = [filenames.part_named(file, part, list(layers), "layer")] if part else list(layers)
        if all(layers[name][0].lower().endswith(".kml") for name in names):
            return _placemarks([_gdal_layer(*layers[name][:2]) for name in names], wanted, path)
        # Fall back on points, since a caller may read a plan just to see whether it has polygons.
        kinds = ([name for name in names if kind in layers[name][2]] for kind in (wanted, "Point"))
        fitting = next(filter(None, kinds), names)
        if len(fitting) != 1:
            raise InputError(
                f"{path} has the layers {', '.join(fitting)}. Name one, as in {file}:{fitting[0]}"
            )
        return _gdal_layer(*layers[fitting[0]][:2])


def _layers_in(file: Path) -> dict[str, tuple[str, str, str]]:
    """Each layer's file, its name there and its kind of geometry. Layers that share a name are
    known by their path within the archive."""
    import pyogrio

    whole, zipped = str(file.resolve()), _zipped_layers(file)
    parts: list[Path | zipfile.Path] = [zipfile.Path(file, name) for name in zipped]
    for part in parts or [file]:
        with part.open("rb") as stream:
            if not re.match(_STARTS[suffix := filenames.kind_of(part.name)], stream.read(4096)):
                raise ValueError(f"{part.name} does not hold what {suffix} promises")
    members = {name: f"/vsizip/{{{whole}}}/{name}" for name in zipped} or {"": whole}
    found = [
        (member, path, name, kind)
        for member, path in members.items()
        for name, kind in pyogrio.list_layers(path)
        if kind is not None
    ]
    counts = Counter(name for _, _, name, _ in found)
    return {
        name if counts[name] == 1 else f"{member}/{name}": (path, name, kind)
        for member, path, name, kind in found
    }


def _gdal_layer(file: str, name: str) -> Layer:
    import pandas as pd
    import pyogrio.raw
    import shapely

    meta, keys, shapes, fields = pyogrio.raw.read(file, layer=name, return_fids=True)
    table = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)), index=range(len(shapes)))
    # Whole numbers with gaps come as floats, which would turn the label 3 into 3.0.
    for field, dtype in zip(meta["fields"], meta["dtypes"], strict=True):
        if dtype.startswith("int") and table[field].dtype.kind == "f":
            table[field] = table[field].astype("Int64")
    key = pyogrio.read_info(file, layer=name)["fid_column"]
    if key.lower() not in _ROW_NUMBERS and key not in table.columns:
        table.insert(0, key, keys)
    return Layer(shapely.from_wkb(shapes), table, None if _is_local(meta["crs"]) else meta["crs"])


def _is_local(crs: Any) -> bool:
    """Whether a layer's system is a local grid, or GeoPackage's way to say that it has none."""
    import pyproj

    found = pyproj.CRS(crs) if crs else None
    return found is None or found.is_engineering or found.name.lower().startswith("undefined")


def _placemarks(folders: list[Layer], wanted: str, path: PathLike) -> Layer:
    """Merge a KML file's folders, and keep the `wanted` kind of geometry if there is any.

    KML mixes kinds of geometry, and its folders only organise the display.
    """
    import pandas as pd
    import shapely

    if not any(len(folder.geometries) for folder in folders):
        raise InputError(f"{path} holds no placemark. Export it again.")
    shapes = np.concatenate([folder.geometries for folder in folders])
    table = pd.concat([folder.properties for folder in folders], ignore_index=True)
    if (kept := shapely.get_dimensions(shapes) == _DIMENSIONS[wanted]).any():
        # Keep a placemark of mixed geometry, so that it is refused later and not silently lost.
        kept |= shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
        shapes, table = shapes[kept], table[kept].reset_index(drop=True)
    table = table.drop(columns=list(_STYLING), errors="ignore").dropna(axis=1, how="all")
    if not np.nan_to_num(shapely.get_coordinates(shapes, include_z=True)[:, 2]).any():
        shapes = shapely.force_2d(shapes)
    # A placemark's id is for links within the file, and its name is for people.
    return Layer(shapes, table.rename(columns={"id": "fid"}), systems.LONGITUDE_LATITUDE)
