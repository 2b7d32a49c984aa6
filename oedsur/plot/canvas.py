"""Axes, colours, and the drawing of values at places."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from oedsur.arrays import Array, Indices
from oedsur.domains.regular import lattice_through

NEW, OLD, PLAIN, PALE = "#c2410c", "#1e3a5f", "#64748b", "#dbe2ea"
MOST_DRAWN = 16_000


def axes_for(ax: Axes | None, dimension: int = 2) -> Axes:
    """The given axes, or new ones in a pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(
        projection="3d" if dimension > 2 else None
    )


def blank(width: float = 5.2, height: float = 4.0, dimension: int = 2) -> Any:
    """Axes in a figure that pyplot does not know, for files."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure.add_subplot(projection="3d" if dimension > 2 else None)


def picture_bytes(figure: Any, suffix: str = ".png") -> bytes:
    """A figure as .png, .svg or .pdf."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still right in every table.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure.savefig(content, format=suffix[1:], dpi=140, bbox_inches="tight")
    return content.getvalue()


def tidy(ax: Axes, x: str, y: str) -> Axes:
    """Label a chart, and take away its box."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_bars(ax: Any, names: Sequence[str], longest: int = 28) -> None:
    """Name horizontal bars from the top down. A name is never read as mathematics, and loses
    the control characters that no SVG may hold."""
    names = [
        "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in n)
        for n in names
    ]
    short = [n if len(n) <= longest else n[: longest - 1] + "…" for n in names]
    ax.set_yticks(range(len(names)), short, parse_math=False)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def shown(ax: Any, points: Array) -> list[Array]:
    """The coordinates that these axes can show. Points on a line lie along the x axis."""
    columns = list(points.T[: 3 if ax.name == "3d" else 2])
    return columns + [np.zeros(len(points))] * ((3 if ax.name == "3d" else 2) - len(columns))


def frame(ax: Any, points: Array, in_metres: bool) -> None:
    """Label a map, with equal scales on its axes."""
    wide = in_metres and np.ptp(points, axis=0).max() > 20_000
    unit = " (km)" if wide else " (m)" if in_metres else ""
    ax.set_xlabel(("east" if in_metres else "x") + unit)
    ax.set_ylabel(("north" if in_metres else "y") + unit if points.shape[1] > 1 else "")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(lambda at, _: f"{at / (1e3 if wide else 1):.9g}"))
    ax.tick_params(labelsize=8)
    if ax.name == "3d":
        ax.set_zlabel("z")
    elif (
        points.shape[1] > 1 and 0.05 < np.ptp(points[:, 0]) / (np.ptp(points[:, 1]) or np.inf) < 20
    ):
        ax.set_aspect("equal")


def thinned(points: Array, most: int = MOST_DRAWN) -> Indices:
    """At most about `most` of the points; on a grid, a coarser grid."""
    if len(points) <= most:
        return np.arange(len(points))
    if (grid := lattice_through(points)) is not None:
        step = int(np.ceil((len(points) / most) ** 0.5))
        return np.flatnonzero((grid.positions() % step == step // 2).all(axis=1))
    return np.sort(np.random.default_rng(0).permutation(len(points))[:most])


def marker_area(count: int) -> float:
    """A marker's area at which this many can be told apart."""
    return float(np.clip(3500 / max(count, 1), 0.15, 36))


def paint(ax: Any, points: Array, values: Array, **style: Any) -> Any:
    """Colour places by value: as cells on a grid, else as dots."""
    grid = None if ax.name == "3d" else lattice_through(points)
    if grid is None:
        size = 3 * marker_area(len(points))
        return ax.scatter(*shown(ax, points), c=values, s=size, linewidths=0, **style)
    lines, places = (grid.axis(0), grid.axis(1)), grid.positions().T
    image = np.full((len(lines[1]), len(lines[0])), np.nan)
    image[places[1], places[0]] = values
    return ax.pcolormesh(
        *lines, np.ma.masked_invalid(image), shading="nearest", rasterized=True, **style
    )


def mark(ax: Any, points: Array, **style: Any) -> None:
    """A marker at each place, on axes of two or three dimensions."""
    ax.scatter(*shown(ax, points), **style)


def colour_bar(ax: Any, painted: Any, label: str) -> None:
    """A scale beside a map, with plain numbers."""
    bar = ax.figure.colorbar(painted, ax=ax, shrink=0.8, pad=0.12 if ax.name == "3d" else 0.03)
    bar.set_label(label, parse_math=False)
    bar.ax.ticklabel_format(useOffset=False)
    bar.ax.tick_params(labelsize=8)
