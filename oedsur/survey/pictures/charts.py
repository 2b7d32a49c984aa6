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
from oedsur.survey.fitting.fit import Fit
from oedsur.survey.pictures import canvas
from oedsur.survey.pictures.canvas import NEW, OLD, PALE, PLAIN
from oedsur.survey.plan import Plan


def _error_label(result: Plan, units: str | None) -> str:
    return canvas.with_units("typical error (rms sd)", canvas.sd_units(result.problem, units))


def _counted(result: Plan) -> str:
    """What the size of a design counts: sites, readings or groups."""
    return result.assessment.unit.replace("sensors", "sites")


def _in_users_units(result: Plan, values: Any, units: str | None = None) -> tuple[Array, str]:
    """Values of the criterion, as rms sds under A and otherwise unchanged; and their label."""
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array), array, np.nan)
    if result.assessment.is_trace:
        return np.sqrt(array.clip(0) / result.problem.arrays.n_summed), _error_label(result, units)
    return array, f"criterion {result.criterion} (lower is better)"


def _share_of_gain(result: Plan, values: Any) -> tuple[Array, str] | None:
    best = result.baseline - result.bound
    if not (math.isfinite(best) and best > 0):
        return None
    return 100 * (result.baseline - np.asarray(values)) / best, "gain, as % of the limit"


def gain(result: Plan, ax: Axes | None = None, *, today: float | None = None) -> Axes:
    """The gain as the sensors are placed in their ranked order, under the bound. With the value of
    the network of `today`, what is left as they are kept."""
    ax, ranking, unit = canvas.axes_for(ax), result.ranking, _counted(result)
    lasts = np.flatnonzero(np.diff(ranking.ranks, append=-1))
    values = np.concatenate([[result.bound, today or 0.0, result.baseline], ranking.values[lasts]])
    shares = None if today is not None else _share_of_gain(result, values)
    scaled, label = shares or _in_users_units(result, values)
    fixed = result.assessment.has_fixed_size
    limit = f"limit for any {result.n:,} {unit}" if fixed else "limit on this budget"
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


def comparison(result: Plan, ax: Axes | None = None, *, today: float | None = None) -> Axes:
    """The design beside an evenly spread one, a random one, the bound and any value of `today`."""
    ax, plain = canvas.axes_for(ax), result.references
    rows = [] if today is None else [("today", today, OLD)]
    rows += [("limit", result.bound, PALE), ("this plan", result.value, NEW)]
    for name, value in (("evenly spread", plain.even), ("random", plain.random)):
        rows += [] if value is None or math.isinf(value) else [(name, value, PLAIN)]
    names, values, colours = zip(*rows, strict=True)
    shares = None if today is not None else _share_of_gain(result, values)
    scaled, label = shares or _in_users_units(result, values)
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
    return canvas.tidy(ax, f"number of {_counted(first)}", label)


def variogram(result: Fit, ax: Axes | None = None) -> Axes:
    """The variogram of the stations, less any trend and covariates, with larger dots for more
    pairs; and the fitted one."""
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
