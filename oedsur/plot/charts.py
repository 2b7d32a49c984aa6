"""Pictures of numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from oedsur.arrays import Array
from oedsur.planning import Curve, Design, Fit
from oedsur.planning.result import context_of
from oedsur.plot import canvas
from oedsur.plot.canvas import NEW, OLD, PALE, PLAIN
from oedsur.priors.base import covariance


def _in_users_units(result: Design, values: Any) -> tuple[Array, str]:
    context, array = context_of(result), np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array), array, np.nan)
    if context.is_trace:
        return np.sqrt(array.clip(0) / context.problem.n_summed), "uncertainty left (rms sd)"
    return array, f"criterion {result.criterion} (lower is better)"


def _share_of_gain(result: Design, values: Any) -> tuple[Array, str] | None:
    best = result.baseline - result.bound
    if not (math.isfinite(best) and best > 0):
        return None
    return 100 * (result.baseline - np.asarray(values)) / best, "% of the most that can be gained"


def gain(result: Design, ax: Axes | None = None) -> Axes:
    """The gain as the sensors are placed in their ranked order, under the bound."""
    ax = canvas.axes_for(ax)
    values = np.concatenate([[result.bound, result.baseline], result.ranking.values])
    scaled, label = _share_of_gain(result, values) or _in_users_units(result, values)
    ax.axhline(scaled[0], color=OLD, linestyle="--", label=f"limit for any {result.n:,} sensors")
    marker = "o" if result.n <= 30 else None
    counts = result.counts[np.searchsorted(result.indices, result.ranking.indices)]
    ax.plot(np.append(0, counts.cumsum()), scaled[1:], color=NEW, marker=marker, label="this plan")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(frameon=False, loc="lower right" if scaled[0] >= scaled[-1] else "upper right")
    return canvas.tidy(ax, "sensors placed", label)


def comparison(result: Design, ax: Axes | None = None) -> Axes:
    """The design beside an evenly spread one, a random one, and the bound."""
    ax, plain = canvas.axes_for(ax), result.references
    rows = [("limit", result.bound, PALE), ("this plan", result.value, NEW)]
    for name, value in (("evenly spread", plain.even), ("random", plain.random)):
        rows += [] if value is None or math.isinf(value) else [(name, value, PLAIN)]
    names, values, colours = zip(*rows, strict=True)
    shares = _share_of_gain(result, values)
    scaled, label = shares or _in_users_units(result, values)
    bars = ax.barh(range(len(rows)), np.nan_to_num(scaled), color=colours)
    texts = [f"{math.floor(10 * v + 1e-6) / 10:g}%" if shares else f"{v:.4g}" for v in scaled]
    ax.bar_label(bars, texts, padding=3)
    ax.margins(x=0.15)
    canvas.name_bars(ax, names)
    return canvas.tidy(ax, label, "")


def curve(result: Curve, ax: Axes | None = None) -> Axes:
    """Value and bound against the number of sensors."""
    ax, first = canvas.axes_for(ax), result.designs[0]
    values, label = _in_users_units(first, result.values)
    bounds = _in_users_units(first, result.bounds)[0]
    ax.fill_between(result.n, bounds, values, color=PALE)
    ax.plot(result.n, values, color=NEW, marker="o", markersize=4, label="best design found")
    ax.plot(result.n, bounds, color=OLD, linestyle="--", label="no design is better")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.legend(frameon=False)
    return canvas.tidy(ax, "sensors", label)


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
        ax.plot(seen.distances, seen.expected, "--", color=NEW, label="expected of residuals")
    if not result.length_determined:
        ax.set_title("The stations do not determine the length", fontsize=10)
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.legend(frameon=False, loc="lower right")
    return canvas.tidy(ax, "distance between stations", "half the mean squared difference")
