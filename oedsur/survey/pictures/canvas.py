"""Axes, colours, and the drawing of values at places."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices, fixed_sample
from oedsur.survey.geography.regular import lattice_through
from oedsur.survey.pictures.view import View

NEW, OLD, PLAIN, PALE = "#c2410c", "#1e3a5f", "#64748b", "#dbe2ea"
MOST_DRAWN, MOST_BARS = 16_000, 25
AS_IS = View()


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


def plain(name: str, longest: int = 28) -> str:
    """A user's text, cut short and without the control characters that no SVG may hold."""
    name = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def with_units(what: str, units: str | None) -> str:
    return what if not units else f"{what}, {plain(units, 40)}"


def name_bars(ax: Any, names: Sequence[str], longest: int = 28) -> None:
    """Name horizontal bars from the top down. A name is never read as mathematics."""
    ax.set_yticks(range(len(names)), [plain(name, longest) for name in names], parse_math=False)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def shown(ax: Any, points: Array) -> list[Array]:
    """The coordinates that these axes can show. Points on a line lie along the x axis."""
    columns = list(points.T[: 3 if ax.name == "3d" else 2])
    return columns + [np.zeros(len(points))] * ((3 if ax.name == "3d" else 2) - len(columns))


def thinned(points: Array, most: int = MOST_DRAWN, domain: Domain | None = None) -> Indices:
    """At most about `most` of the points; on a grid, a coarser grid. Their `domain` knows of one
    in degrees."""
    if len(points) <= most:
        return np.arange(len(points))
    own = domain.lattice if domain is not None and len(domain) == len(points) else None
    if (grid := own if own and own.warped else lattice_through(points)) is not None:
        step = int(np.ceil((len(points) / most) ** 0.5))
        return np.flatnonzero((grid.positions() % step == step // 2).all(axis=1))
    return fixed_sample(len(points), most)


def marker_area(count: int) -> float:
    """A marker's area at which this many can be told apart."""
    return float(np.clip(3500 / max(count, 1), 0.15, 36))


def paint(ax: Any, points: Array, values: Array, view: View = AS_IS, **style: Any) -> Any:
    """Colour places by value: as cells on a grid, else as dots. The grid may be straight as it is
    shown, or on the flat map."""
    seen = view(points)
    grid = None if ax.name == "3d" else lattice_through(seen)
    bent = None if grid or ax.name == "3d" or view.crs is None else lattice_through(points)
    if (grid := grid or bent) is None:
        size = 3 * marker_area(len(points))
        # A pale dot among few would be lost on the page.
        rim = {
            "edgecolors": PLAIN,
            "linewidths": 0.3 * (len(points) <= 500 and np.ptp(values) != 0),
        }
        return ax.scatter(*shown(ax, seen), c=values, s=size, **rim, **style)
    image, places = np.full(grid.shape[1::-1], np.nan), grid.positions().T
    image[places[1], places[0]] = values
    edges = [grid.lower[k] + grid.step[k] * np.arange(grid.shape[k] + 1) for k in (0, 1)]
    if bent is not None:
        corners = np.stack(np.meshgrid(*edges), axis=-1)
        edges = list(view(corners.reshape(-1, 2)).T.reshape(2, *corners.shape[:2]))
    return ax.pcolormesh(*edges, np.ma.masked_invalid(image), rasterized=True, **style)


def mark(ax: Any, points: Array, **style: Any) -> None:
    """A marker at each place, on axes of two or three dimensions."""
    ax.scatter(*shown(ax, points), **style)


def colour_bar(ax: Any, painted: Any, label: str) -> None:
    """A scale beside a map, with plain numbers."""
    bar = ax.figure.colorbar(painted, ax=ax, shrink=0.8, pad=0.12 if ax.name == "3d" else 0.03)
    bar.set_label(label, parse_math=False)
    bar.ax.ticklabel_format(useOffset=False)
    bar.ax.tick_params(labelsize=8)
