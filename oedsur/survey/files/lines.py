"""Candidates along lines, such as roads, transects and flight lines."""

from __future__ import annotations

import logging
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.domains.graph import components
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, runs
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.support.scalars import EARTH_RADIUS, as_length
from oedsur.survey import columns
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.crs import length_text
from oedsur.survey.geography.network import Lines, OnNetwork, noded, smallest_gap
from oedsur.survey.geography.plausible import check_outline

log = logging.getLogger(__name__)

#: A segment is straight in its own coordinates, so a line is cut into about this many pieces
#: before it is projected. The pieces are from 100 m long, which bends by under 1 mm, to 2 km, which
#: bends by some 10 cm.
_PIECES, _PIECE_METRES = 200, (100.0, 2000.0)


@attrs.frozen(eq=False)
class Along:
    """The `lines` of a file, and the position on them of each row of the table of their sites."""

    lines: Lines
    positions: Array

    def network(self, sites: Domain) -> tuple[Domain, int, str]:
        """Join the lines. Returns the `sites`, which are rows of that table, with distances along
        the lines; the number of unconnected parts; and a sentence on how the lines were joined."""
        assert sites.table is not None
        found, in_metres = noded(self.lines), sites.crs is not None
        graph, parts = found.graph, components(found.graph.edges, len(found.graph))
        junctions, count = int((np.bincount(graph.edges.ravel()) > 2).sum()), int(parts.max()) + 1
        note = (
            f"the lines form a network with {junctions:,} junction{'s' * (junctions != 1)}, and "
            f"ends are joined across gaps of up to {length_text(found.tolerance, in_metres)}."
        )
        if count > 1:
            gap, place = smallest_gap(graph, parts)
            if in_metres:
                place = systems.transform(place[None], found.crs, sites.input_crs)[0]
            note += (
                f" It has {count:,} unconnected parts. The smallest gap between them is "
                f"{length_text(gap, in_metres)}, at {place[0]:.8g}, {place[1]:.8g}."
            )
        return OnNetwork.at(found, self.positions[sites.table.index], sites), count, note


def sites_along(
    geometries: Any, properties: Any, every: Length, crs: Any, name: str
) -> tuple[Any, Any, Along]:
    """Points at intervals of `every`, centred on each line; a table with a row for each; and their
    positions on the lines.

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
    lines, heights = _on_a_map(parts, system, name)
    cuts = np.flatnonzero(np.diff(lines.line)) + 1
    steps = np.append(0, np.linalg.norm(np.diff(lines.corners, axis=0), axis=1))
    steps[cuts] = 0
    reached = [each.cumsum() for each in np.split(steps, cuts)]
    lengths = np.array([each[-1] for each in reached])
    counts = np.maximum(np.round(lengths / step), 1)
    memory.require(100.0 * counts.sum(), int(counts.sum()), "sites along the lines")
    if counts.max() == 1:
        log.warning("%s: no line is much longer than %g, so each gets one site.", name, step)
    part, turn = runs(counts.astype(np.intp))
    distances = lengths[part] / 2 + (turn - (counts[part] - 1) / 2) * step
    # A corner's number is interpolated with its coordinates, which gives each site's position.
    corners = np.split(np.column_stack([lines.corners, heights, np.arange(len(steps))]), cuts)
    by_line = np.split(distances, np.flatnonzero(np.diff(part)) + 1)
    found = np.vstack(list(map(_along, corners, reached, by_line)))
    points = found[:, :-1] if lines.crs is None else _moved(found[:, :-1], lines.crs, system)
    table = _table(properties, feature[part], (lengths / counts)[part] / 1e3, name)
    return shapely.points(points), table, Along(lines, found[:, -1])


def _on_a_map(parts: Any, system: Any, name: str) -> tuple[Lines, Array]:
    """The lines on a map in metres, and a column of their corners' heights if all have them."""
    import shapely

    heights, on_map = bool(shapely.has_z(parts).all()), None
    corners, line = shapely.get_coordinates(parts, include_z=heights, return_index=True)
    drawn = np.ones(len(line), dtype=bool)
    if system is not None:
        check_outline(vertices := corners[:, :2], system, name)
        pieces, start, turn = in_pieces(corners, line, system)
        on_map = systems.map_for(vertices, system, pieces[:, :2])
        if on_map != system:
            corners, line, drawn = pieces, line[start], turn == 0
        corners = _moved(corners, system, on_map)
    places, rest = np.hsplit(corners, [_across(on_map)])
    return Lines(places, line, drawn, on_map), rest


def _short_way(corners: Array, line: Indices) -> Array:
    """Lines in degrees, whose steps such as from 179° to -179° cross the antimeridian."""
    steps = np.diff(corners[:, 0], prepend=corners[0, 0])
    turns = np.cumsum(np.sign(steps) * ((np.abs(steps) >= 270) & (np.abs(steps) < 360)))
    turns -= turns[np.searchsorted(line, line)]
    return np.column_stack([corners[:, 0] - 360 * turns, corners[:, 1:]])


def in_pieces(corners: Array, line: Indices, system: Any) -> tuple[Array, Indices, Indices]:
    """Cut long segments into equal pieces. Returns all corners, and for each, the given corner that
    it follows and the number of pieces since then. `line` numbers each corner's line."""
    unit = system.axis_info[0].unit_conversion_factor
    if system.is_geographic:
        corners, unit = _short_way(corners, line), unit * EARTH_RADIUS
    sides = np.diff(corners, axis=0, append=corners[-1:]) * (np.diff(line, append=-1) == 0)[:, None]
    steps = np.linalg.norm(sides[:, :2], axis=1)
    longest = (np.bincount(line, steps) / _PIECES).clip(*np.divide(_PIECE_METRES, unit))[line]
    counts = np.ceil(steps / longest).clip(1).astype(np.intp)
    start, turn = runs(counts)
    return corners[start] + sides[start] * (turn / counts[start])[:, None], start, turn


def _across(crs: Any) -> int:
    """How many coordinates a point has in this system, before any height."""
    return 3 if systems.is_globe(crs) else 2


def _moved(points: Array, source: Any, goal: Any) -> Array:
    """Convert places to another coordinate system, and leave heights as they are."""
    places, heights = np.hsplit(points, [_across(source)])
    return np.hstack([systems.transform(places, source, goal), heights])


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
