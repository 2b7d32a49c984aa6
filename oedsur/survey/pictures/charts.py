"""Charts: the gain site by site, a comparison with simple designs, a curve and a variogram."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from oedsur.model.priors.base import covariance
from oedsur.support.arrays import Array
from oedsur.survey.fitting.evidence import Evidence
from oedsur.survey.fitting.fit import Fit
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.pictures import canvas
from oedsur.survey.pictures.canvas import NEW, OLD, PALE, PLAIN
from oedsur.survey.plan import Plan


def _error_label(result: Plan, units: str | None) -> str:
    return canvas.with_units("typical error (rms sd)", canvas.planned_units(result.problem, units))


def _in_users_units(result: Plan, values: Any, units: str | None = None) -> tuple[Array, str]:
    """Values of the criterion, as rms sds under A and otherwise unchanged; and their label."""
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array), array, np.nan)
    if result.assessment.is_trace:
        return np.sqrt(array.clip(0) / result.problem.arrays.n_summed), _error_label(result, units)
    if result.problem.zones and result.criterion == "G":
        units = canvas.sd_units(result.problem, units)
        return np.sqrt(array.clip(0)), canvas.with_units("sd of the least certain zone", units)
    return array, f"criterion {result.criterion} (lower is better)"


def _share_of_gain(result: Plan, values: Any) -> tuple[Array, str] | None:
    """Values as percentages of the largest possible gain, and their label; None if there is no
    finite gain."""
    best = result.baseline - result.bound
    if not (math.isfinite(best) and best > 0):
        return None
    return 100 * (result.baseline - np.asarray(values)) / best, "gain, as % of the limit"


def gain(
    result: Plan, ax: Axes | None = None, *, today: float | None = None, units: str | None = None
) -> Axes:
    """Plot how the gain grows as a design's sites are added in order of rank.

    The gain is the fall in the criterion. It is shown as a percentage of ``baseline - bound``, the
    most that any design could gain, and a dashed line marks that limit. If the baseline is
    infinite, or `today` is given, the chart shows what is left instead: the rms sd under criterion
    A, and otherwise the criterion's value.

    Args:
        result: A design from `oedsur.design`.
        ax: The matplotlib axes to draw on; by default new ones.
        today: For a network that is being thinned, the criterion's value with all its stations.
            It is drawn as a dotted line.
        units: The unit of the targets for the label, such as "mg/kg".

    Returns:
        The axes.

    Examples:
        The line starts at no gain. It ends at 100%, because this design is proven to be the best.

        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> sites = [(x, y) for x in (0, 100, 200) for y in (0, 100, 200)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> ax = od.plot.gain(od.design(problem, n=3), Figure().subplots())
        >>> ax.lines[1].get_ydata()[[0, -1]].round().tolist()
        [0.0, 100.0]
    """
    ax, ranking, unit = canvas.axes_for(ax), result.ranking, result.assessment.unit
    lasts = np.flatnonzero(np.diff(ranking.ranks, append=-1))
    values = np.concatenate([[result.bound, today or 0.0, result.baseline], ranking.values[lasts]])
    shares = None if today is not None else _share_of_gain(result, values)
    scaled, label = shares or _in_users_units(result, values, units)
    fixed = result.assessment.has_fixed_size
    limit = f"limit for any {result.n:,} {unit}" if fixed else "limit on this budget"
    limit += " with these pairs" * (result.partner_of is not None)
    ax.axhline(scaled[0], color=OLD, linestyle="--", label=limit)
    if today is not None:
        ax.axhline(scaled[1], color=PLAIN, linestyle=":", label="today")
    counts = result.counts[np.searchsorted(result.indices, ranking.indices[lasts])]
    marker = "o" if result.n <= 30 else None
    ax.plot(np.append(0, counts.cumsum()), scaled[2:], color=NEW, marker=marker, label="this plan")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(frameon=False, loc="lower right" if shares else "upper right")
    return canvas.tidy(
        ax, f"{unit} {'added' if today is None else 'kept'}, in order of rank", label
    )


def comparison(
    result: Plan, ax: Axes | None = None, *, today: float | None = None, units: str | None = None
) -> Axes:
    """Draw bars that compare a design with its bound, an evenly spread design and a random one.

    Each bar is a gain (the fall in the criterion) as a percentage of ``baseline - bound``, so
    longer is better. If the baseline is infinite, or `today` is given, the bars show what is left
    instead, and lower is better: the rms sd under criterion A, and otherwise the criterion's value.

    Args:
        result: A design from `oedsur.design`. The other two designs are its `references`.
        ax: The matplotlib axes to draw on; by default new ones.
        today: For a network that is being thinned, the criterion's value with all its stations.
            It gets a bar of its own.
        units: The unit of the targets for the label, such as "mg/kg".

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> sites = [(x, y) for x in (0, 100, 200) for y in (0, 100, 200)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> ax = od.plot.comparison(od.design(problem, n=3), Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['limit', 'this plan', 'evenly spread', 'random']
    """
    ax, plain = canvas.axes_for(ax), result.references
    rows = [] if today is None else [("today", today, OLD)]
    rows += [("limit", result.bound, PALE), ("this plan", result.value, NEW)]
    for name, value in (("evenly spread", plain.even), ("random", plain.random)):
        rows += [] if value is None or math.isinf(value) else [(name, value, PLAIN)]
    names, values, colours = zip(*rows, strict=True)
    shares = None if today is not None else _share_of_gain(result, values)
    scaled, label = shares or _in_users_units(result, values, units)
    bars = ax.barh(range(len(rows)), np.nan_to_num(scaled), color=colours)
    texts = [f"{math.floor(10 * v + 1e-6) / 10:g}%" if shares else f"{v:.4g}" for v in scaled]
    ax.bar_label(bars, texts, padding=3)
    ax.margins(x=0.15)
    canvas.name_bars(ax, names)
    return canvas.tidy(ax, label, "")


def curve(designs: Sequence[Plan], ax: Axes | None, units: str | None = None) -> Axes:
    """The designs' values and bounds against their sizes."""
    ax, first, sizes = canvas.axes_for(ax), designs[0], [design.n for design in designs]
    values, label = _in_users_units(first, [design.value for design in designs], units)
    bounds = _in_users_units(first, [design.bound for design in designs])[0]
    ax.fill_between(sizes, bounds, values, color=PALE)
    ax.plot(sizes, values, color=NEW, marker="o", markersize=4, label="best plan found")
    ax.plot(sizes, bounds, color=OLD, linestyle="--", label="limit that no plan can beat")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.legend(frameon=False)
    return canvas.tidy(ax, f"number of {first.assessment.unit}", label)


def variogram(result: Fit, ax: Axes | None = None) -> Axes:
    """Plot the stations' empirical variogram and the fitted one."""
    ax, seen = canvas.axes_for(ax), result.variogram
    distances = np.linspace(0, 1.05 * seen.distances.max(initial=0.0), 200)[:, None]
    shared = covariance(result.prior, distances, distances[:1])[:, 0]
    sizes = 10 + 70 * seen.pairs / seen.pairs.max(initial=1.0)
    detrended = result.trend != "constant" or len(result.coefficients) > 1
    dots = "stations' residuals" if detrended else "stations"
    ax.scatter(seen.distances, seen.semivariances, s=sizes, color=OLD, label=dots)
    line = shared[0] - shared + result.noise_sd**2
    ax.plot(distances, line, color=NEW, label=f"fitted {result.family}".strip())
    if detrended and seen.expected is not None:
        ax.plot(seen.distances, seen.expected, "--", color=NEW, label="expected for residuals")
    if not result.length_determined:
        ax.set_title("The stations do not determine the length", fontsize=10)
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.legend(frameon=False, loc="lower right")
    return canvas.tidy(
        ax, "distance between stations", "semivariance (half the mean squared difference)"
    )


def assumed_variogram(evidence: Evidence, ax: Axes, units: str | None) -> Axes:
    """Plot the variogram of an estimate's readings, in these `units`, and that of its model."""
    seen, problem = evidence.variogram, evidence.data.problem
    assert seen is not None and seen.expected is not None
    distances = np.linspace(0, 1.05 * seen.distances.max(), 100)
    scale, unit = (1e3, "km") if distances[-1] > 1e4 else (1.0, "m")
    scale, unit = (scale, unit) if in_metres(problem.sensors) else (1.0, "")
    is_detrended = evidence.data.measured.model.n_flat > 1
    sizes = 10 + 70 * seen.pairs / seen.pairs.max()
    dots = "readings, less their trend" if is_detrended else "readings"
    ax.scatter(seen.distances / scale, seen.semivariances, sizes, OLD, label=dots, zorder=3)
    if (curve := evidence.curve(distances)) is not None:
        ax.plot(distances / scale, curve[1], color=NEW, label="model")
        if evidence.averaged is not None:
            ax.fill_between(distances / scale, *curve[::2], color=PALE, label="its 90% range")
    if curve is None or is_detrended:
        ax.plot(
            seen.distances / scale, seen.expected, "--", color=NEW, label="expected by the model"
        )
    ax.set(xlim=(0, distances[-1] / scale), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.legend(frameon=False, loc="best", fontsize=9)
    squared = "of the logarithm" if problem.log else units and f"({canvas.plain(units)})²"
    label = f"semivariance {squared or ''}".strip()
    return canvas.tidy(ax, canvas.with_units("distance between readings", unit), label)
