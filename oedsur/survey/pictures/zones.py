"""Zones on a map: their outlines, and one colour for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from oedsur.support.arrays import Array
from oedsur.survey.geography.polygons import Polygons
from oedsur.survey.pictures import canvas
from oedsur.survey.pictures.canvas import View
from oedsur.survey.problem import Survey

_MOST_NAMED = 30


def _rings(shape: Any, view: View) -> list[Array]:
    """The outer rings anticlockwise and the holes clockwise, so that a fill leaves the holes."""
    import shapely
    from shapely.geometry.polygon import orient

    parts = shapely.get_parts(shapely.get_parts(shape))
    polygons = [orient(part) for part in parts if isinstance(part, shapely.Polygon)]
    return [view(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygons)]


def outlines(
    ax: Any,
    problem: Survey,
    shapes: Any,
    labels: Sequence[tuple[str, Array]],
    *,
    on_top: bool = True,
) -> None:
    """Outline polygons on a map, which keeps its extent, and write each label at its place.
    Unless they are `on_top`, the markers of sites cover them."""
    view, width = View.of(problem.sensors), 0.8 if len(shapes) <= 50 else 0.25
    rings = [ring for shape in shapes for ring in _rings(shape, view)]
    for colour, times in ("white", 2), ("black", 1):
        lines = LineCollection(rings, colors=colour, linewidths=times * width, zorder=2 + on_top)
        ax.add_collection(lines, autolim=False)
    style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "clip_on": True}
    style |= {"fontsize": 9 if len(labels) <= 20 else 6, "fontweight": "bold"}
    style["zorder"] = 5 if on_top else 2.5
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for text, place in labels:
        ax.text(*view(place[None])[0], text, path_effects=halo, **style).set_in_layout(False)


def outline_targets(ax: Any, problem: Survey) -> None:
    """Outline the zones whose means are the targets, and write their names if they are few."""
    import shapely

    zones = problem.zones
    assert zones is not None
    inside = shapely.get_coordinates(shapely.point_on_surface(zones.shapes))
    names = [canvas.plain(name, 14) for name in zones.labels]
    labels = list(zip(names, inside, strict=True)) if len(names) <= _MOST_NAMED else []
    outlines(ax, problem, zones.shapes, labels, on_top=False)


def paint(ax: Any, problem: Survey, values: Array, label: str, **style: Any) -> None:
    """Map one value for each zone. Small zones are drawn last, since they may lie in others."""
    import shapely

    zones, view = problem.zones, View.of(problem.sensors)
    assert zones is not None
    order = np.argsort(-shapely.area(zones.shapes), kind="stable")
    paths = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in _rings(shape, view)))
        for shape in zones.shapes[order]
    ]
    painted = PathCollection(paths, array=values[order], linewidths=0, **style)
    ax.add_collection(painted)
    outline_targets(ax, problem)
    ax.autoscale_view()
    canvas.colour_bar(ax, painted, label)
    view.frame(ax, corners(zones))


def corners(zones: Polygons) -> Array:
    """The points of all the zones' outlines."""
    import shapely

    return np.asarray(shapely.get_coordinates(zones.shapes))
