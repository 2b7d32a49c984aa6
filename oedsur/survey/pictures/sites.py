"""The map of a plan: its sites, with their names and kinds of sensor, and any tour."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from oedsur.model.domains.base import Domain, has_neighbours
from oedsur.model.domains.mesh import Mesh
from oedsur.support.arrays import Array
from oedsur.survey.pictures import canvas, links, zones
from oedsur.survey.pictures.canvas import NEW, OLD, PALE, PLAIN, View
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey
from oedsur.survey.travel.tour import Tour

_MOST_NAMED = 120
#: Kinds of sensor differ in shape as well as colour, so that they can be printed in grey.
_STYLES = ((NEW, "o"), ("#0e7490", "s"), ("#7e22ce", "D"), ("#4d7c0f", "v"), ("#a16207", "P"))
_FONT = 7


def map_dimension(problem: Survey) -> int:
    """3 if the candidates fill a volume or lie on a mesh in space, and 2 if their heights differ
    little or they have none."""
    points = problem.sensor_points
    if points is None or View.of(problem.sensors).dimension(points) < 3:
        return 2
    extent = np.ptp(points, axis=0)
    return 3 if links.is_mesh(problem.sensors) or extent[2] > 0.1 * extent[:2].max() else 2


def design(
    result: Plan, ax: Axes | None = None, *, tour: Tour | None = None, thin: bool = False
) -> Axes:
    """Map the chosen sites, among the candidates and any existing stations.

    Up to 120 sites are labelled with their names, and each kind of sensor has its own marker.
    Close partners have a ring. A `Graph` shows its edges, and a `Mesh` its triangles. If other
    candidates have no coordinates, the picture is a bar chart of what would be lost without each
    site, for the 25 sites that matter most.

    Args:
        result: A design from `oedsur.design`.
        ax: The matplotlib axes to draw on; by default new ones.
        tour: A tour from `Design.tour`, to draw as a line.
        thin: Whether the candidates are today's stations. Those that are not chosen are then
            marked as stations to close.

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> sites = [(x, y) for x in (0, 100, 200) for y in (0, 100, 200)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=3)
        >>> ax = od.plot.design(best, Figure().subplots(), tour=best.tour(start=(0, 0)))
        >>> [label.strip() for label in ax.get_legend_handles_labels()[1]]
        ['candidates', 'chosen', 'tour', 'start']
        >>> ax.figure.savefig("plan.png")
    """
    problem, view = result.problem, View.of(result.problem.sensors)
    ax = canvas.axes_for(ax, map_dimension(problem))
    if (points := links.placed(problem.sensors, problem.sensor_points)) is None:
        return _loss_bars(result, ax)
    marked = len(points if thin else result.indices) + len(
        () if problem.existing is None else problem.existing
    )
    size = canvas.marker_area(marked)
    if thin:
        closed = view(np.delete(points, result.sites, axis=0))
        canvas.mark(ax, closed, s=0.6 * size, c=PLAIN, marker="x", linewidths=0.8, label="close")
    else:
        _mark_candidates(ax, problem.sensors, points, view)
    if problem.zones is not None:
        zones.outline_targets(ax, problem)
    if problem.existing is not None:
        canvas.mark(
            ax,
            view(links.placed(problem.sensors, problem.existing)),
            s=0.7 * size,
            c=OLD,
            marker="^",
            linewidths=0,
            label="existing stations",
        )
    new = view(points[result.sites])
    _mark_sensors(ax, result, new, size, "keep" if thin else "chosen")
    if result.partner_of is not None:
        ring = {"facecolors": "none", "edgecolors": "#111827", "linewidths": 0.9, "zorder": 3.5}
        partners = new[np.array(result.partner_of) != ""]
        canvas.mark(ax, partners, s=2.4 * size, label="close partners", **ring)
    if tour is not None:
        visited = result.sites[np.searchsorted(result.indices, tour.order)]
        _draw_tour(ax, points[visited], tour, view)
    links.frame(ax, view, points, problem.sensors)
    if points.shape[1] == 1:
        ax.set_yticks([])
    add_legend(ax)
    if ax.name != "3d" and points.shape[1] > 1:
        written = [text.get_position() for text in ax.texts if problem.zones]
        _name(ax, *_names(result, new), np.vstack([new[:, :2], *written]))
    return ax


def _mark_candidates(ax: Axes, sensors: Domain | None, points: Array, view: View) -> None:
    most = 2000 if ax.name == "3d" else canvas.MOST_DRAWN
    behind = points[canvas.thinned(points, most, sensors)]
    if has_neighbours(sensors) and not isinstance(sensors, Mesh):
        size = 0.4 * canvas.marker_area(len(behind))
        canvas.mark(ax, view(behind), s=size, c=PLAIN, linewidths=0, label="candidates")
        return
    if not isinstance(sensors, Mesh):  # A mesh's own triangles show where its vertices are.
        canvas.paint(ax, behind, np.zeros(len(behind)), view, cmap=ListedColormap([PALE]))
    canvas.mark(ax, points[:0], c=PALE, marker="s", label="candidates")


def _mark_sensors(ax: Axes, result: Plan, new: Array, size: float, word: str) -> None:
    areas = 1.4 * size * result.counts / max(result.counts.max(initial=1) / 6, 1)
    word += " (larger: more readings)" * bool(result.counts.max(initial=1) > 1)
    kinds = np.array(result.kinds or [word] * len(new), dtype=object)
    # The commonest kind is drawn first, so that rare ones lie on top.
    names = sorted(dict.fromkeys(kinds) or [word], key=lambda name: -(kinds == name).sum())
    for turn, (name, (colour, marker)) in enumerate(zip(names, itertools.cycle(_STYLES))):
        own = kinds == name
        label = name if result.kinds is None else f" {canvas.plain(name, 18)} ({own.sum():,})"
        style = {"c": colour, "marker": marker, "linewidths": 0, "rasterized": len(new) > 5000}
        canvas.mark(
            ax, new[own], s=areas[own] * (1.3 if turn else 1), label=label, zorder=3, **style
        )


def _draw_tour(ax: Any, stops: Array, tour: Tour, view: View) -> None:
    home = [] if tour.start is None else [tour.start[None]]
    width = float(np.clip(12 / max(len(stops), 1) ** 0.5, 0.3, 1.1))
    route = view.path(np.vstack([*home, stops, *home]))
    ax.plot(*canvas.shown(ax, route), c="#111827", lw=width, label=" tour")
    first = view(np.vstack([*home, stops])[:1])
    canvas.mark(
        ax,
        first,
        s=170 if home else 420,
        c="#facc15",
        marker="*",
        edgecolors="#111827",
        linewidths=0.6,
        zorder=4 if home else 2.5,
        label="start",
    )


def add_legend(ax: Axes) -> None:
    """Explain the markers, above the map."""
    count = len(ax.get_legend_handles_labels()[1])
    style = {"frameon": False, "fontsize": 9, "handletextpad": 0.1, "columnspacing": 0.8}
    columns = count if count < 5 else -(-count // 2)
    legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **style)
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        text.set_parse_math(False)
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([90 if text.get_text() == "start" else 30])  # type: ignore[union-attr]


def _names(result: Plan, new: Array) -> tuple[Sequence[str], Array]:
    """The labels to write, and their places. If there are many sites in groups, each group is
    labelled once, at its last site."""
    if result.together is None or len(new) <= _MOST_NAMED // 3:
        return (result.labels, new) if len(new) <= _MOST_NAMED else ([], new[:0])
    pairs = enumerate(zip(result.together, result.labels, strict=True))
    rows = {group or label: row for row, (group, label) in pairs}
    return (list(rows), new[list(rows.values())]) if len(rows) <= _MOST_NAMED else ([], new[:0])


def _name(ax: Any, names: Sequence[str], places: Array, marks: Array) -> None:
    """Write each name on the side of its place where it hides the least."""
    if not len(names):
        return
    ax.figure.draw_without_rendering()
    to_points = 72 / ax.figure.dpi
    centres = ax.transData.transform(marks[:, :2]) * to_points
    boxes = np.hstack([centres - 3.5, centres + 3.5])
    frame = ax.bbox.extents * to_points
    outline = [patheffects.withStroke(linewidth=1.8, foreground="white")]
    sides = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    for name, place in zip(names, places[:, :2], strict=True):
        text, centre = canvas.plain(name, 14), ax.transData.transform(place) * to_points
        half = np.array([0.31 * len(text), 0.5]) * _FONT
        shifts = sides * (half + np.where(np.abs(sides).sum(axis=1, keepdims=True) > 1, 2.5, 4.5))
        tried = np.hstack([centre + shifts - half, centre + shifts + half])
        outside = np.prod(2 * half) - _overlap(tried, frame[None])
        best = int((_overlap(tried, boxes) + outside).round(3).argmin())
        boxes = np.vstack([boxes, tried[best]])
        style = {
            "fontsize": _FONT,
            "path_effects": outline,
            "parse_math": False,
            "in_layout": False,
        }
        ax.annotate(
            text,
            place,
            shifts[best],
            textcoords="offset points",
            ha="center",
            va="center",
            zorder=5,
            **style,
        )


def _overlap(first: Array, second: Array) -> Array:
    """For each box of `first`, the total area of its overlaps with the boxes of `second`."""
    sides = np.minimum(first[:, None, 2:], second[:, 2:]) - np.maximum(
        first[:, None, :2], second[:, :2]
    )
    return np.asarray(sides.clip(0).prod(axis=2).sum(axis=1))


def _loss_bars(result: Plan, ax: Axes) -> Axes:
    names, gain = result.problem.names, result.baseline - result.value
    first = np.argsort(-result.losses, kind="stable")[: canvas.MOST_BARS]
    losses, shares = result.losses[first], 0 < gain < np.inf
    bars = ax.barh(
        range(len(first)),
        np.nan_to_num(losses, posinf=0) * (100 / gain if shares else 1),
        color=NEW,
    )
    ax.bar_label(bars, ["cannot be spared" * bool(np.isinf(loss)) for loss in losses], padding=3)
    kinds = (
        [""] * len(result.indices)
        if result.kinds is None
        else [f" ({kind})" for kind in result.kinds]
    )
    labels = [names[index] if names else f"row {index}" for index in result.indices]
    canvas.name_bars(ax, [labels[row] + kinds[row] for row in first])
    what = "% of the gain lost" if shares else f"rise in criterion {result.criterion}"
    return canvas.tidy(ax, f"{what} without this reading", "")
