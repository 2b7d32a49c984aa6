"""Candidates along lines, such as roads, transects and flight lines."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.support.scalars import as_length
from oedsur.survey import columns
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.plausible import check_outline

log = logging.getLogger(__name__)

#: A segment is straight in its own coordinates, so a line is cut into at least this many pieces
#: before it is projected.
_PIECES = 200


def sites_along(
    geometries: Any, properties: Any, every: Length, crs: Any, name: str
) -> tuple[Any, Any]:
    """Points at intervals of `every`, centred on each line, and a table with a row for each.

    A row has its line's properties, and the columns `site` (a name), `line` (its line's name) and
    `km` (its share of the line's length).
    """
    import shapely

    step = as_length(every, option("every"))
    if not step > 0:
        raise InputError(
            f"{option('every', ...)} must be a positive length, such as 500m; got {every!r}."
        )
    parts, feature = _parts(geometries, name)
    system = None if crs is None else systems.as_crs(crs)
    corners, on_map = _on_a_map(parts, system, name)
    reached = [_reached(line, on_map) for line in corners]
    lengths = np.array([each[-1] for each in reached])
    counts = np.maximum(np.round(lengths / step), 1)
    memory.require(100.0 * counts.sum(), int(counts.sum()), "sites along the lines")
    if counts.max() == 1:
        log.warning("%s: no line is much longer than %g, so each gets one site.", name, step)
    part = np.repeat(np.arange(len(parts)), counts.astype(np.intp))
    turn = np.arange(len(part)) - np.searchsorted(part, part)
    distances = lengths[part] / 2 + (turn - (counts[part] - 1) / 2) * step
    by_line = np.split(distances, np.flatnonzero(np.diff(part)) + 1)
    points = np.vstack(list(map(_along, corners, reached, by_line)))
    points = points if on_map is None else _moved(points, on_map, system)
    table = _table(properties, feature[part], (lengths / counts)[part] / 1e3, name)
    return shapely.points(points), table


def _on_a_map(parts: Any, system: Any, name: str) -> tuple[list[Array], Any]:
    """Each line's corners on a map in metres, and that map's system. A last column holds the
    heights, if all lines have them."""
    import shapely

    heights, on_map = bool(shapely.has_z(parts).all()), None
    if system is not None:
        check_outline(vertices := shapely.get_coordinates(parts), system, name)
        if system.is_geographic:
            parts = [shapely.transform(line, _short_way, include_z=heights) for line in parts]
        pieces = shapely.segmentize(parts, shapely.length(parts) / _PIECES)
        on_map = systems.map_for(vertices, system, shapely.get_coordinates(pieces))
        parts = parts if on_map == system else pieces
    corners, line = shapely.get_coordinates(parts, include_z=heights, return_index=True)
    corners = corners if on_map is None else _moved(corners, system, on_map)
    return np.split(corners, np.flatnonzero(np.diff(line)) + 1), on_map


def _short_way(corners: Array) -> Array:
    """A line in degrees, whose steps such as from 179° to -179° cross the antimeridian."""
    steps = np.diff(corners[:, 0], prepend=corners[0, 0])
    turns = np.cumsum(np.sign(steps) * ((np.abs(steps) >= 270) & (np.abs(steps) < 360)))
    return np.column_stack([corners[:, 0] - 360 * turns, corners[:, 1:]])


def _across(crs: Any) -> int:
    """How many coordinates a point has in this system, before any height."""
    return 3 if systems.is_globe(crs) else 2


def _moved(points: Array, source: Any, goal: Any) -> Array:
    """Convert places to another coordinate system, and leave heights as they are."""
    places, heights = np.hsplit(points, [_across(source)])
    return np.hstack([systems.transform(places, source, goal), heights])


def _reached(corners: Array, crs: Any) -> Array:
    """The distance along a line to each of its corners."""
    steps = np.diff(corners[:, : _across(crs)], axis=0)
    return np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))


def _parts(geometries: Any, name: str) -> tuple[Any, Indices]:
    """The single lines, and the feature that each belongs to."""
    import shapely

    kinds = shapely.get_dimensions(geometries)
    mixed = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    if (wrong := (kinds != 1) | mixed).any():
        feature = wrong.argmax()
        what = {0: "a point", 2: "a polygon"}.get(int(kinds[feature]), "not a plain line")
        raise InputError(
            f"{name}, feature {feature + 1}: this is {what}, and {option('every', ...)} is for "
            "lines. Keep only lines in the file, or leave out that option."
        )
    parts, features = shapely.get_parts(geometries, return_index=True)
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError(f"{name}: some coordinates are not numbers. Export it again.")
    long = shapely.length(parts) > 0
    if len(empty := np.setdiff1d(np.arange(max(len(kinds), 1)), features[long])):
        raise InputError(f"{name}, feature {empty[0] + 1}: the line has no length. Remove it.")
    return parts[long], features[long]


def _along(corners: Array, reached: Array, distances: Array) -> Array:
    """The points at these distances along a line, whose corners are `reached` at those given."""
    return np.column_stack([np.interp(distances, reached, axis) for axis in corners.T])


def _labels(given: list[Any]) -> list[str]:
    """The lines' names as text. A line without a name gets a unique one, such as L3."""
    import pandas as pd

    def text(cell: Any) -> str:
        return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)

    found = ["" if pd.isna(cell) else text(cell) for cell in given]
    taken = set(map(str.lower, found))
    for number in (k for k, label in enumerate(found) if not label):
        found[number] = f"L{number + 1}"
        while found[number].lower() in taken:
            found[number] += "b"
    return found


def _table(properties: Any, feature: Indices, km: Array, name: str) -> Any:
    """The table of sites. Lines are named by their property `line`, or else by their id.

    Features with the same name form one line.
    """
    import pandas as pd

    own = {str(column).lower(): column for column in properties.columns}
    named = own.get("line", columns.id_column(properties))
    labels = _labels([None] * len(properties) if named is None else properties[named].tolist())
    line = pd.Series(np.array(labels, dtype=object)[feature])
    turn = line.groupby(line).cumcount() + 1
    site = line + "-" + turn.astype(str).str.zfill(len(str(turn.max())))
    taken = {own[key]: f"line_{own[key]}" for key in ("site", "km") if key in own}
    for old, new in taken.items():
        log.warning(
            "%s: the lines' own column %s is renamed %s, because oedsur adds a column of that name "
            "for the sites.",
            name,
            old,
            new,
        )
    rest = properties.drop(columns=own.get("line", [])).rename(columns=taken).iloc[feature]
    table = pd.concat(
        [pd.DataFrame({"site": site, "line": line, "km": km}), rest.reset_index(drop=True)], axis=1
    )
    # For `sites.costs`: the columns that describe whole features, and the sites at which a new
    # feature continues a line.
    joins = site[(np.diff(feature, prepend=-1) > 0) & (turn > 1)].tolist()
    table.attrs = {"id": "site", "line_properties": list(rest.columns), "line_joins": joins}
    return table
