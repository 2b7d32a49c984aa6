"""The picture of a comparison."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from oedsur.research.comparison.summary import BEST, SAME, WORSE, summarise
from oedsur.survey.hints import DataFrame
from oedsur.survey.pictures import canvas
from oedsur.survey.pictures.canvas import NEW, OLD, PALE

_COLOURS = {"best": NEW, "not clearly worse": OLD, "clearly worse": "#a8a29e"}
_WIDEST = 10.0


def compare(table: DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the gaps from `oedsur.compare`, with one row per strategy.

    A tick marks each run's gap, a dot the median, and a bar the range between the quartiles. The
    colour gives the verdict of `summarise`: best, not clearly worse, or clearly worse. For one
    problem the axis is the gap in percent. For several, each gap is divided by the best median of
    its problem, so that all fit on one axis.

    Args:
        table: The DataFrame that `oedsur.compare` returns.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. Save the picture with ``ax.figure.savefig(path)``.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Matern(sd=1, length=0.3), od.Box((12, 12)), 1)
        >>> runs = od.compare(problem, ["hilbert", "threshold"], n=14, repeats=5)
        >>> od.plot.compare(runs).get_xlabel()
        'gap (%)'
    """
    summary = summarise(table)
    if ax is None:
        ax = canvas.axes_for(None)
        assert isinstance(ax.figure, Figure)
        ax.figure.set_size_inches(size_for(table))
    blocks = list(summary.groupby("problem", sort=False))
    relative = len(blocks) > 1 and bool((summary["median"] > 0).all())
    names: list[str] = []
    headings = []
    for problem, rows in blocks:
        unit = rows["median"].iloc[0] if relative else 0.01
        if len(blocks) > 1:
            headings.append(len(names))
            names.append(f"{problem} ({100 * rows['median'].iloc[0]:.2g}%)")
        for row in rows.itertuples():
            runs = table[(table["problem"] == problem) & (table["strategy"] == row.strategy)]
            _draw(ax, len(names), row, runs["gap"].to_numpy(), unit)
            names.append(str(row.strategy))
    canvas.name_bars(ax, names, longest=44)
    ax.tick_params(axis="y", length=0, labelsize=8)
    for at in headings:
        ax.get_yticklabels()[at].set_fontweight("bold")
        ax.axhline(at, color=PALE, linewidth=0.8)
    if (gaps := table["gap"]).min() > 0 and (relative or gaps.max() > _WIDEST * gaps.min()):
        _logarithmic(ax)
    marks = [Line2D([], [], marker="o", color=c, label=name) for name, c in _COLOURS.items()]
    ax.legend(handles=marks, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return canvas.tidy(ax, "gap over the best median" if relative else "gap (%)", "")


def size_for(table: DataFrame) -> tuple[float, float]:
    """The width and height that the picture needs, in inches."""
    rows = len(table.drop_duplicates(["problem", "strategy"])) + table["problem"].nunique()
    return 7.5, 1.4 + 0.19 * rows


def _draw(ax: Axes, height: int, row: Any, gaps: Any, unit: float) -> None:
    best, level, worse = _COLOURS.values()
    colour = worse if row.verdict.startswith(WORSE) else level
    colour = best if row.verdict.startswith((BEST, SAME)) else colour
    ax.scatter(gaps / unit, np.full(len(gaps), height), s=14, c=colour, alpha=0.3, marker="|")
    half = np.array([row.lower_quartile, row.upper_quartile]) / unit
    ax.plot(half, [height, height], color=colour, linewidth=2.5)
    ax.plot(row.median / unit, height, "o", color=colour, markersize=5.5)


def _logarithmic(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high > 3 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
        ticks = [step * 10.0**power for power in powers for step in (1, 2, 5)]
        ax.set_xticks([tick for tick in ticks if low <= tick <= high])
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_minor_formatter(FuncFormatter(lambda at, _: f"{at:.3g}"))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: f"{at:.3g}"))
