"""GeoJSON."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source
from oedsur.survey.files.layers.base import ROUTE, Layer
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.plausible import looks_like_degrees


def read(path: PathLike, wanted: str) -> Layer:
    """A collection of features, one feature, or a bare geometry."""
    import shapely
    from shapely.geometry import shape

    content = source.read_json(path)
    if not (isinstance(content, dict) and "type" in content):
        raise InputError(
            f"{path}: this JSON has no 'type', so it is no GeoJSON. Export it as that."
        )
    with boundary.reading(path, "GeoJSON"):
        features = [content if content["type"] == "Feature" else {"geometry": content}]
        features = content["features"] if content["type"] == "FeatureCollection" else features
        if wanted == "Point":
            features = [f for f in features if ROUTE not in (f.get("properties") or ())]
        shapes = np.array([f["geometry"] and shape(f["geometry"]) for f in features], dtype=object)
        crs, places = _named_system(content, path), shapely.get_coordinates(shapes)
        # GeoJSON is in longitude and latitude, unless its numbers plainly are not. Those that
        # only have their axes swapped are, and will be refused as such.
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
        f"{path}: its 'crs' names no system. Remove it, and give {option('crs', ...)}."
    )


def _properties(features: list[dict[str, Any]]) -> Any:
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
        # Programs number their features, as 3 or as wells.3, and people name them.
        running = all(re.fullmatch(r"(.*\.)?(0|[1-9]\d*)", str(one)) for one in ids)
        numbers = [int(str(one).rpartition(".")[2]) for one in ids] if running else []
        running = running and max(numbers) <= 2 * len(ids)
        name = "fid" if running and columns.id_column(table) is not None else "id"
        if name not in table.columns:
            table.insert(0, name, ids)
    return table


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
