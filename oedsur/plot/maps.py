"""Pictures of places."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from oedsur import registry
from oedsur.arrays import Array, Indices
from oedsur.decompositions import Decomposition, Partition
from oedsur.decompositions.base import checked_partition
from oedsur.domains import DomainLike, as_domain
from oedsur.errors import InputError
from oedsur.planning import Design, Estimate
from oedsur.planning.result import context_of
from oedsur.plot import canvas
from oedsur.plot.canvas import NEW, OLD, PALE, PLAIN
from oedsur.problem import Problem

_MOST_BARS, _MOST_CELLS = 25, 250_000


def _in_metres(problem: Problem) -> bool:
    return problem.sensors is not None and problem.sensors.crs is not None


def _dimension(points: Array | None) -> int:
    return 2 if points is None else points.shape[1]


def map_dimension(problem: Problem) -> int:
    """3 if the candidates fill a volume; sites that only differ a little in height lie on a map."""
    if problem.sensor_points is None or problem.sensor_points.shape[1] < 3:
        return 2
    extent = np.ptp(problem.sensor_points, axis=0)
    return 3 if extent[2] > 0.1 * extent[:2].max() else 2


def design(result: Design, ax: Axes | None = None) -> Axes:
    """The new sensors among the candidates and existing stations. Without coordinates, what each
    sensor adds."""
    context = context_of(result)
    problem = context.problem
    ax = canvas.axes_for(ax, map_dimension(problem))
    if (points := problem.sensor_points) is None:
        return _ranked_bars(result, ax)
    behind = points[canvas.thinned(points, 2000 if ax.name == "3d" else canvas.MOST_DRAWN)]
    canvas.paint(ax, behind, np.zeros(len(behind)), cmap=ListedColormap([PALE]))
    canvas.mark(ax, points[:0], c=PALE, marker="s", label="candidates")
    size = canvas.marker_area(result.n + (0 if problem.existing is None else len(problem.existing)))
    if problem.existing is not None:
        canvas.mark(ax, problem.existing, s=size, c=OLD, marker="^", linewidths=0, label="existing")
    new = points[context.sites]
    label = "chosen" if result.n == len(new) else "chosen (area: readings)"
    areas = 1.4 * size * result.counts / max(result.counts.max(initial=1) / 6, 1)
    canvas.mark(ax, new, s=areas, c=NEW, linewidths=0, label=label, rasterized=len(new) > 5000)
    canvas.frame(ax, points, _in_metres(problem))
    if points.shape[1] == 1:
        ax.set_yticks([])
    legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False,
                       fontsize=9, handletextpad=0.1, columnspacing=0.8)  # fmt: skip
    for handle in filter(None, legend.legend_handles):
        handle.set(sizes=[30])
    return ax


def _ranked_bars(result: Design, ax: Axes) -> Axes:
    names, ranking = context_of(result).problem.names, result.ranking
    first = ranking.indices[:_MOST_BARS]
    ax.barh(range(len(first)), np.nan_to_num(ranking.gains[: len(first)]), color=NEW)
    canvas.name_bars(ax, [names[index] if names else f"row {index}" for index in first])
    return canvas.tidy(ax, "what each sensor adds, in the order of placing", "")


def _map(
    ax: Axes, problem: Problem, points: Array, kept: Indices, values: Array, what: str, **style: Any
) -> Axes:
    """The `values` of those points that are `kept`, in the frame of all."""
    canvas.colour_bar(ax, canvas.paint(ax, points[kept], values, **style), what)
    canvas.frame(ax, points, _in_metres(problem))
    return ax


def uncertainty(result: Design, ax: Axes | None = None, *, before: bool = False) -> Axes:
    """The target's sd with the design, or `before` it. Both share one colour scale. Targets on a
    line or without places show both at once."""
    context = context_of(result)
    problem, points = context.problem, context.problem.target_points
    ax = canvas.axes_for(ax, _dimension(points))
    count = problem.n_targets
    targets = canvas.thinned(np.arange(count)[:, None] * 1.0 if points is None else points)
    earlier, later = (np.where(np.isfinite(sd), sd, np.nan) for sd in context.sd_of(targets))
    if points is not None and points.shape[1] > 1:
        scale = {"vmin": np.fmin.reduce(later), "vmax": np.fmax.reduce(np.append(earlier, later))}
        shown = earlier if before else later
        _map(ax, problem, points, targets, shown, "uncertainty (sd)", cmap="YlGnBu", **scale)
        ax.set_title("before" if before else "after")
        return ax
    if points is None and count <= _MOST_BARS:
        ax.barh(targets - 0.2, earlier, 0.4, color=PLAIN, label="before")
        ax.barh(targets + 0.2, later, 0.4, color=NEW, label="after")
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in targets])
        canvas.tidy(ax, "uncertainty (sd)", "")
    else:
        along = targets if points is None else points[targets, 0]
        order = np.argsort(along)
        ax.plot(along[order], earlier[order], color=PLAIN, label="before")
        ax.plot(along[order], later[order], color=NEW, label="after")
        canvas.tidy(ax, "target" if points is None else "x", "uncertainty (sd)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def estimate(result: Estimate, ax: Axes | None = None, *, sd: bool = False) -> Axes:
    """The posterior mean, or its `sd`. On a line or without places, the mean ± 2 sd."""
    points, problem = result.points, result._problem
    ax = canvas.axes_for(ax, _dimension(points))
    if points is not None and points.shape[1] > 1:
        kept = canvas.thinned(points, _MOST_CELLS)
        if sd:
            return _map(
                ax, problem, points, kept, result.sd[kept], "uncertainty (sd)", cmap="YlGnBu"
            )
        return _map(ax, problem, points, kept, result.mean[kept], "estimate", cmap="viridis")
    if points is None and len(result.mean) <= _MOST_BARS:
        rows = range(len(result.mean))
        ax.errorbar(result.mean, rows, xerr=2 * result.sd, fmt="o", color=NEW)
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in rows])
        return canvas.tidy(ax, "estimate ± 2 sd", "")
    along = np.arange(len(result.mean)) if points is None else points[:, 0]
    order = np.argsort(along)
    mean, spread = result.mean[order], 2 * result.sd[order]
    ax.fill_between(along[order], mean - spread, mean + spread, color=PALE)
    ax.plot(along[order], mean, color=NEW)
    return canvas.tidy(ax, "target" if points is None else "x", "estimate ± 2 sd")


def exceedance(
    result: Estimate, threshold: float, ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The probability that each target is above a threshold, which is called `label`."""
    points, problem, chances = result.points, result._problem, result.exceedance(threshold)
    ax = canvas.axes_for(ax, _dimension(points))
    what = f"chance above {label or f'{threshold:.4g}'}"
    if points is not None and points.shape[1] > 1:
        kept = canvas.thinned(points, _MOST_CELLS)
        return _map(ax, problem, points, kept, chances[kept], what, cmap="RdYlBu_r", vmin=0, vmax=1)
    if points is None and len(chances) <= _MOST_BARS:
        ax.barh(range(len(chances)), chances, color=NEW)
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in range(len(chances))])
        return canvas.tidy(ax, what, "")
    along = np.arange(len(chances)) if points is None else points[:, 0]
    ax.plot(np.sort(along), chances[np.argsort(along)], color=NEW)
    return canvas.tidy(ax, "target" if points is None else "x", what)


def weights(values: ArrayLike, domain: DomainLike | None = None, ax: Axes | None = None) -> Axes:
    """Relaxed weights, or a rounded mask, on their domain."""
    values = np.asarray(values, dtype=np.float64)
    points = np.arange(len(values))[:, None] * 1.0 if domain is None else as_domain(domain).points
    if values.shape != (len(points),):
        raise InputError(f"There are {values.size} weights for {len(points)} cells.")
    ax = canvas.axes_for(ax, points.shape[1])
    if points.shape[1] == 1:
        ax.vlines(points[:, 0], 0, values, color=NEW)
        return canvas.tidy(ax, "row" if domain is None else "x", "weight")
    painted = canvas.paint(ax, points, values, cmap="Oranges", vmin=0, vmax=1)
    if ((values > 0) & (values < 1)).any():
        canvas.colour_bar(ax, painted, "weight")
    canvas.frame(ax, points, False)
    return ax


def partition(
    decomposition: Decomposition | type[Decomposition] | str | Partition,
    domain: DomainLike,
    ax: Axes | None = None,
) -> Axes:
    """The path and the subdomains of a decomposition or a `Partition`. The remainder is grey."""
    from matplotlib import colormaps

    domain = as_domain(domain)
    found = decomposition
    if not isinstance(found, Partition):
        found = checked_partition(registry.resolve("decomposition", decomposition), domain)
    points = domain.points[found.order]
    ax = canvas.axes_for(ax, points.shape[1])
    owner = np.repeat(np.arange(len(found.sizes)), found.sizes)
    colours = [colormaps["Set3"](k) for k in (0, 2, 3, 4, 5, 6, 7)] + ["#d9d9d9"]
    shade = np.where(np.isin(owner, found.regular), owner % 7, 7)
    if points.shape[1] == 1:
        points = np.column_stack([points[:, 0], np.arange(len(points))])
    canvas.paint(ax, points, shade, cmap=ListedColormap(colours), vmin=-0.5, vmax=7.5)
    ax.plot(*canvas.shown(ax, points), color=OLD, linewidth=min(1.0, 25 / len(points) ** 0.5))
    canvas.frame(ax, points, domain.crs is not None)
    if domain.points.shape[1] == 1:
        ax.set(ylabel="step of the path", aspect="auto")
    return ax
