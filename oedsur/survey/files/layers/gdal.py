"""Shapefile, GeoPackage and KML, plain or zipped, through pyogrio."""

from __future__ import annotations

import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source
from oedsur.survey.files.layers.base import Layer
from oedsur.survey.geography import crs as systems

_ZIPPED = (".shp", ".gpkg", ".kml")
_DIMENSIONS = {"Point": 0, "LineString": 1, "Polygon": 2}
# GDAL keeps a primary key apart from the fields. Under these names it only counts the rows.
_ROW_NUMBERS = ("", "fid", "ogc_fid", "objectid", "oedsur_fid")
# How a KML placemark is to be drawn.
_STYLING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


def zipped_layers(file: Path) -> list[str]:
    """The map files within a zip archive."""
    if not (file.is_file() and zipfile.is_zipfile(file)):
        return []
    with boundary.reading(file, "a zip archive"), zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if "__MACOSX" not in name]
    return [name for name in names if name.lower().endswith(_ZIPPED)]


def read(path: PathLike, wanted: str) -> Layer:
    """The layer that ``file:layer`` names; else the only one, or the only one with the `wanted`
    kind of geometry."""
    try:
        import pyogrio  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path}: Shapefile, GeoPackage and KML need pyogrio. Install it: pip install pyogrio"
        ) from None
    file, part = filenames.existing(path), filenames.part_of(path)
    with boundary.reading(path, "a map layer"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source.check_archive(file)
        layers = _layers_in(file)
        names = [filenames.part_named(file, part, list(layers), "layer")] if part else list(layers)
        if all(layers[name][0].lower().endswith(".kml") for name in names):
            return _placemarks([_layer(*layers[name][:2]) for name in names], wanted, path)
        # A file without polygons may still be asked whether it holds any, as a plan is.
        kinds = ([name for name in names if kind in layers[name][2]] for kind in (wanted, "Point"))
        fitting = next(filter(None, kinds), names)
        if len(fitting) != 1:
            raise InputError(
                f"{path} has the layers {', '.join(fitting)}. Name one, as in {file}:{fitting[0]}"
            )
        return _layer(*layers[fitting[0]][:2])


def _layers_in(file: Path) -> dict[str, tuple[str, str, str]]:
    """Each layer's file, its name there and its kind of geometry. Layers that share a name are
    known by their path within the archive."""
    import pyogrio

    whole = str(file.resolve())
    members = {name: f"/vsizip/{{{whole}}}/{name}" for name in zipped_layers(file)} or {"": whole}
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


def _layer(file: str, name: str) -> Layer:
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
    """KML mixes kinds of geometry, and its folders are for the eye. So take the wanted kind from
    all of them, or else everything."""
    import pandas as pd
    import shapely

    if not any(len(folder.geometries) for folder in folders):
        raise InputError(f"{path} holds no placemark. Export it again.")
    shapes = np.concatenate([folder.geometries for folder in folders])
    table = pd.concat([folder.properties for folder in folders], ignore_index=True)
    if (kept := shapely.get_dimensions(shapes) == _DIMENSIONS[wanted]).any():
        # A placemark of several kinds stays, to be refused by its number and not lost.
        kept |= shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
        shapes, table = shapes[kept], table[kept].reset_index(drop=True)
    table = table.drop(columns=list(_STYLING), errors="ignore").dropna(axis=1, how="all")
    if not np.nan_to_num(shapely.get_coordinates(shapes, include_z=True)[:, 2]).any():
        shapes = shapely.force_2d(shapes)
    # A placemark's id is for links within the file, and its name is for people.
    return Layer(shapes, table.rename(columns={"id": "fid"}), systems.LONGITUDE_LATITUDE)
