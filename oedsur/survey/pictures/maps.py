"""Pictures of values at places."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from oedsur.model.domains.base import Domain, DomainLike, Part, has_neighbours
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey.geography.points import as_sites
from oedsur.survey.pictures import canvas, links, zones
from oedsur.survey.pictures.canvas import NEW, OLD, PALE, PLAIN, View
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey

_MOST_CELLS = 250_000


def _linked_targets(problem: Survey) -> Domain | None:
    """The targets, if they are cells of a mesh or a graph that lies on the problem's map."""
    targets, points = problem.targets, problem.target_points
    if targets is None or points is None or not has_neighbours(targets):
        return None
    return targets if np.array_equal(targets.points, points) else None


def target_places(problem: Survey) -> Any:
    """The points at which the targets are drawn, or None."""
    return links.placed(_linked_targets(problem), problem.target_points)


def dimension(problem: Survey) -> int:
    """The number of axes that a picture of the targets has."""
    return View.of(problem.sensors).dimension(target_places(problem))


def _map(
    ax: Axes,
    problem: Survey,
    points: Array,
    kept: Indices,
    values: Array,
    what: str,
    *,
    of_logarithms: bool = False,
    **style: Any,
) -> Axes:
    """Paint the `values` at the points that are `kept`, on a map that frames all the points."""
    view, cells = View.of(problem.sensors), _linked_targets(problem)
    if cells is not None and links.is_surface(cells) and len(kept) < len(points):
        values, kept = links.from_nearest(cells, kept, values), np.arange(len(points))
    painted = links.paint(ax, points[kept], values, view, cells, **style)
    canvas.colour_bar(ax, painted, what, of_logarithms=of_logarithms)
    links.frame(ax, view, points, cells or problem.sensors)
    return ax


def drawn(problem: Survey) -> Indices:
    """The indices of the targets to draw: all, or a subset if there are too many."""
    if (points := target_places(problem)) is None:
        return canvas.thinned(np.arange(problem.arrays.n_targets)[:, None] * 1.0)
    return canvas.thinned(points, domain=problem.targets)


def target_weights(problem: Survey, ax: Axes) -> Axes:
    """Map the targets' weights."""
    points = target_places(problem)
    roots = problem.arrays.formulation.root_weights
    kept = drawn(problem)
    assert points is not None and roots is not None
    return _map(
        ax,
        problem,
        points,
        kept,
        roots[kept] ** 2,
        "weight (the average is 1)",
        cmap="Purples",
        vmin=0,
    )


def uncertainty(
    result: Plan, ax: Axes | None = None, *, before: bool = False, units: str | None = None
) -> Axes:
    """Map the sd of each target with the design, or before the survey.

    The maps before and after use the same colour scale, so they can be put side by side. For
    targets on a line or without coordinates, one chart shows both. Each sd is the target's own,
    whatever its weight. Of more than 16,000 targets, only about that many are drawn. A zone is
    coloured by the sd of its mean.

    Args:
        result: A design from `oedsur.design`.
        ax: The matplotlib axes to draw on; by default new ones.
        before: Whether to show the sd before the survey, with only the existing stations.
        units: The unit of the targets for the label, such as "mg/kg".

    Returns:
        The axes.

    Examples:
        At the chosen site, the sd falls from 1 to ``(1 + 1 / 0.2²)^-½ = 0.196``.

        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> sites = [(x, y) for x in (0, 100, 200) for y in (0, 100, 200)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=1)
        >>> left, right = Figure().subplots(1, 2)
        >>> od.plot.uncertainty(best, left, before=True).get_title()
        'before'
        >>> colours = od.plot.uncertainty(best, right, units="mg/kg").collections[0]
        >>> [round(float(sd), 3) for sd in colours.get_clim()]
        [0.196, 1.0]
    """
    targets = drawn(result.problem)
    both = result.assessment.sd_of(targets)
    return sds(result.problem, targets, both, ax, before=before, units=units)


def sds(
    problem: Survey,
    targets: Indices,
    both: tuple[Array, Array],
    ax: Axes | None,
    *,
    before: bool,
    units: str | None,
    names: tuple[str, str] = ("before", "after"),
) -> Axes:
    """Draw the `uncertainty` picture. `both` holds the sds of these `targets` before and after, and
    `names` labels the two."""
    points, count = target_places(problem), problem.arrays.n_targets
    ax = canvas.axes_for(ax, dimension(problem))
    label = canvas.with_units("uncertainty (sd)", canvas.planned_units(problem, units))
    earlier, later = (np.where(np.isfinite(sd), sd, np.nan) for sd in both)
    every = np.append(earlier, later)
    scale = {"vmin": np.fmin.reduce(every), "vmax": np.fmax.reduce(every)}
    if problem.zones is not None:
        shown = earlier if before else later
        zones.paint(ax, problem, shown, label, cmap="YlGnBu", clim=(0, scale["vmax"]))
        ax.set_title(names[not before])
        return ax
    if points is not None and points.shape[1] > 1:
        _map(
            ax,
            problem,
            points,
            targets,
            earlier if before else later,
            label,
            cmap="YlGnBu",
            **scale,
        )
        ax.set_title(names[not before])
        return ax
    if (
        points is None
        and count <= canvas.MOST_BARS
        and np.fmax.reduce(earlier) > 20 * np.fmin.reduce(earlier) > 0
    ):
        # Sds that differ this much are probably in different units, so show each as a percentage.
        earlier, later, label = (
            100 * earlier / earlier,
            100 * later / earlier,
            f"uncertainty (sd), as % of the sd {names[0]}",
        )
    if points is None and count <= canvas.MOST_BARS:
        ax.barh(targets - 0.2, earlier, 0.4, color=PLAIN, label=names[0])
        ax.barh(targets + 0.2, later, 0.4, color=NEW, label=names[1])
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in targets])
        canvas.tidy(ax, label, "")
    else:
        along = targets if points is None else points[targets, 0]
        order = np.argsort(along)
        ax.plot(along[order], earlier[order], color=PLAIN, label=names[0])
        ax.plot(along[order], later[order], color=NEW, label=names[1])
        canvas.tidy(ax, "target" if points is None else "x", label)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def estimate(
    problem: Survey,
    mean: Array,
    sd: Array,
    ax: Axes | None,
    *,
    show_sd: bool = False,
    units: str | None = None,
) -> Axes:
    """The posterior mean, or its sd. On a line or without places, the mean ± 2 sd.

    The logarithm of a field is undone, so that its mean becomes a median and its sd a factor.
    """
    points, units = target_places(problem), canvas.sd_units(problem, units)
    ax, undo = canvas.axes_for(ax, dimension(problem)), problem.log and problem.quantity is None
    what = "estimate (median)" if undo else "estimate"
    if points is not None and points.shape[1] > 1:
        kept = canvas.thinned(points, _MOST_CELLS, problem.targets)
        values, label, colours = mean, canvas.with_units(what, units), "viridis"
        if show_sd:
            values, label, colours = sd, canvas.with_units("uncertainty (sd)", units), "YlGnBu"
            label = "uncertainty, as a factor" if undo else label
        return _map(
            ax, problem, points, kept, values[kept], label, of_logarithms=undo, cmap=colours
        )
    label = canvas.with_units(f"{what} and 95% range" if undo else "estimate ± 2 sd", units)
    ends = mean + np.outer([-2, 0, 2], sd)
    low, middle, high = np.exp(ends) if undo else ends
    if points is None and len(mean) <= canvas.MOST_BARS:
        rows = range(len(mean))
        ax.errorbar(middle, rows, xerr=[middle - low, high - middle], fmt="o", color=NEW)
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in rows])
        return canvas.tidy(ax, label, "")
    along = np.arange(len(mean)) if points is None else points[:, 0]
    order = np.argsort(along)
    ax.fill_between(along[order], low[order], high[order], color=PALE)
    ax.plot(along[order], middle[order], color=NEW)
    return canvas.tidy(ax, "target" if points is None else "x", label)


def readings(ax: Any, problem: Survey, points: Array, values: Array, sides: Array) -> None:
    """Mark readings on a picture of the targets, with triangles for those beyond a limit. On a
    chart along a line, they stand at their `values`."""
    places = View.of(problem.sensors)(links.placed(problem.sensors, points))
    places = np.column_stack([points, values]) if places.shape[1] == 1 else places
    size = min(0.6 * canvas.marker_area(len(points)), 16)
    kinds = [(0, "o", "reading"), (-1, "v", "below detection limit")]
    kinds.append((1, "^", "above upper detection limit"))
    for side, marker, label in kinds:
        if len(some := places[sides == side]):
            face, rim, area = ("white", "black", 1.8 * size) if side else ("black", "white", size)
            style = {"c": face, "edgecolors": rim, "linewidths": min(size / 25, 0.5), "zorder": 4}
            canvas.mark(ax, some, s=area, marker=marker, label=label, **style)


def exceedance(
    problem: Survey, chances: Array, ax: Axes | None, *, label: str, noise: bool
) -> Axes:
    """Map the chances that a threshold is exceeded. `label` is the threshold as text, and `noise`
    says whether the chances are for a noisy reading."""
    points = target_places(problem)
    ax = canvas.axes_for(ax, dimension(problem))
    subject = "a reading" if noise and problem.quantity is None else "the true value"
    what = f"chance that {subject} exceeds {label}"
    if points is not None and points.shape[1] > 1:
        kept = canvas.thinned(points, _MOST_CELLS, problem.targets)
        return _map(ax, problem, points, kept, chances[kept], what, cmap="RdYlBu_r", vmin=0, vmax=1)
    if points is None and len(chances) <= canvas.MOST_BARS:
        ax.barh(range(len(chances)), chances, color=NEW)
        canvas.name_bars(ax, problem.target_names or [f"target {k}" for k in range(len(chances))])
        return canvas.tidy(ax, what, "")
    along = np.arange(len(chances)) if points is None else points[:, 0]
    ax.plot(np.sort(along), chances[np.argsort(along)], color=NEW)
    return canvas.tidy(ax, "target" if points is None else "x", what)


def weights(values: ArrayLike, domain: DomainLike | None = None, ax: Axes | None = None) -> Axes:
    """Map relaxed weights, or the zeros and ones that a rounding makes of them.

    Darker cells have more weight. On a line, or without a domain, the weights are vertical bars.

    Args:
        values: One number from 0 to 1 per candidate, such as `Design.weights`.
        domain: The candidates' places: a `Domain`, an array of points or a table. Without it, the
            weights are drawn by row number.
        ax: The matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        The colour scale always runs from 0 to 1.

        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> ax = od.plot.weights([0, 0.25, 0.75, 1], od.Box((2, 2)), Figure().subplots())
        >>> [float(end) for end in ax.collections[0].get_clim()]
        [0.0, 1.0]
    """
    values = np.asarray(values, dtype=np.float64)
    sites = None if domain is None else as_sites(domain)
    points = np.arange(len(values))[:, None] * 1.0 if sites is None else sites.points
    points = links.placed(sites, points)
    if values.shape != (len(points),):
        raise InputError(f"There are {values.size} weights for {len(points)} cells.")
    view = View.of(sites)
    ax = canvas.axes_for(ax, view.dimension(points))
    if points.shape[1] == 1:
        ax.vlines(points[:, 0], 0, values, color=NEW)
        return canvas.tidy(ax, "row" if domain is None else "x", "weight")
    painted = links.paint(ax, points, values, view, sites, cmap="Oranges", vmin=0, vmax=1)
    if ((values > 0) & (values < 1)).any():
        canvas.colour_bar(ax, painted, "weight")
    links.frame(ax, view, points, sites)
    return ax


def partition(
    decomposition: Decomposition | type[Decomposition] | str | Partition,
    domain: DomainLike,
    ax: Axes | None = None,
) -> Axes:
    """Draw the path along which sum-up rounding visits the cells, and colour the subdomains.

    Regular subdomains (those of equal size) are coloured, and the remainder is grey. For cells on a
    line, the vertical axis is the step of the path.

    Args:
        decomposition: A `Decomposition`, its class or its registered name; or a `Partition`.
        domain: The cells: a `Domain`, an array of points or a table.
        ax: The matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        The path passes through each of the 16 cells once.

        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> ax = od.plot.partition("hilbert", od.Box((4, 4)), Figure().subplots())
        >>> len(ax.lines[0].get_xdata())
        16
    """
    from matplotlib import colormaps

    domain = as_sites(domain)
    found = decomposition
    if not isinstance(found, Partition):
        found = checked_partition(registry.resolve("decomposition", decomposition), domain)
    places, view = links.placed(domain, domain.points), View.of(domain)
    points, cells = places[found.order], Part.of(domain, found.order)
    ax = canvas.axes_for(ax, view.dimension(points))
    owner = np.repeat(np.arange(len(found.sizes)), found.sizes)
    colours = [colormaps["Set3"](k) for k in (0, 2, 3, 4, 5, 6, 7)] + ["#d9d9d9"]
    shade = np.where(np.isin(owner, found.regular), owner % 7, 7)
    if points.shape[1] == 1:
        points = np.column_stack([points[:, 0], np.arange(len(points))])
    links.paint(ax, points, shade, view, cells, cmap=ListedColormap(colours), vmin=-0.5, vmax=7.5)
    width = min(1.0, 25 / len(points) ** 0.5)
    ax.plot(*canvas.shown(ax, view.path(points)), color=OLD, linewidth=width)
    links.frame(ax, view, points, domain)
    if places.shape[1] == 1:
        ax.set(ylabel="step of the path", aspect="auto")
    return ax
