"""The figures of a report."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from oedsur.support.arrays import Array
from oedsur.survey.geography.crs import is_globe
from oedsur.survey.pictures import canvas, charts, links, maps, sites, zones
from oedsur.survey.plan import Plan
from oedsur.survey.problem import BY_VOLUME, Survey
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.findings import Findings

#: The most zones whose names are written on a map.
_MOST_NAMED = 60


def plan_map(design: Plan, brief: Brief, *, titled: bool = False) -> Any:
    """A figure with the map of the plan's sites."""
    problem = design.problem
    points = links.placed(problem.sensors, problem.sensor_points)
    height = 1.2 + 0.3 * min(len(design.indices), 25)
    if points is not None:
        height = 1.6 if points.shape[1] == 1 else _height(problem, points, 4.8, 1.3)
    ax = canvas.blank(5.6, height, sites.map_dimension(problem))
    if titled and brief.title:
        ax.figure.suptitle(canvas.plain(brief.title, 70), parse_math=False)
    sites.design(design, ax, tour=brief.tour, thin=brief.thinning is not None)
    return ax.figure


def _height(problem: Survey, points: Array, width: float, margins: float) -> float:
    """The height of a figure whose map of these points has about this `width`, in inches."""
    if is_globe(getattr(problem.sensors, "crs", None)):
        return margins + width / 2
    wide, high = np.ptp(points[:, 0]), np.ptp(points[:, 1])
    return margins + width * float(np.clip(high / (wide or 1.0), 0.6, 1.2))


def _is_weighted(problem: Survey) -> bool:
    """Whether the targets have weights other than the sizes of their cells."""
    return problem.arrays.formulation.root_weights is not None and problem.weighting != (BY_VOLUME,)


def _inline(figure: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(canvas.picture_bytes(figure)).decode()


def _uncertainty(design: Plan, brief: Brief) -> list[Any]:
    """The pictures of the targets' sd. Targets on a map get one before and one after the survey,
    or only the second if the sd before is infinite."""
    problem, today, units = design.problem, brief.today, brief.units
    targets = maps.drawn(problem)
    both = brief.sds(design, targets)
    names = ("before", "after") if today is None else ("today", "after thinning")
    limited = math.isfinite(design.baseline) or today is not None
    return [
        maps.sds(problem, targets, both, _panel(problem), before=flag, units=units, names=names)
        for flag in ([True, False] if _is_mapped(problem) and limited else [False])
    ]


def _is_mapped(problem: Survey) -> bool:
    has_points = problem.target_points is not None and maps.dimension(problem) > 1
    return has_points or problem.zones is not None


def _panel(problem: Survey, width: float = 4.8) -> Any:
    """Empty axes of the right shape for a picture of the targets."""
    if not _is_mapped(problem):
        return canvas.blank(width, 1.4 + 0.4 * min(problem.arrays.n_targets, 8))
    points = zones.corners(problem.zones) if problem.zones else maps.target_places(problem)
    return canvas.blank(width, _height(problem, points, width - 1.5, 1.2), maps.dimension(problem))


def pictures(design: Plan, brief: Brief) -> dict[str, Any]:
    """The report's pictures by name, each as a data URL, and whether the targets' are maps."""
    problem, today = design.problem, None if brief.today is None else brief.today.value
    with np.errstate(all="ignore"):
        figures = {"design": plan_map(design, brief)}
        for name, chart in (("gain", charts.gain), ("comparison", charts.comparison)):
            ax = chart(design, canvas.blank(4.8, 3.4), today=today, units=brief.units)
            figures[name] = ax.figure
        if _is_mapped(problem) and _is_weighted(problem):
            figures["weights"] = maps.target_weights(problem, _panel(problem)).figure
        panels = [_inline(ax.figure) for ax in _uncertainty(design, brief)]
        return {name: _inline(figure) for name, figure in figures.items()} | {
            "uncertainty": panels,
            "is_mapped": _is_mapped(problem),
        }


def _views(found: Findings) -> list[str]:
    """The pictures of an estimate's targets. A chart shows the uncertainty with the estimate."""
    further = {"uncertainty": _is_mapped(found.problem), "exceedance": found.threshold is not None}
    return ["estimate", *(name for name, applies in further.items() if applies)]


def _names_zones(found: Findings) -> bool:
    return found.zoned is not None and len(found.zoned.table) <= _MOST_NAMED


def _draw(found: Findings, view: str, ax: Any) -> Any:
    """Draw one of the `_views`, with the readings and any zones, and return its figure."""
    problem, evidence = found.problem, found.evidence
    if view == "exceedance":
        assert found.exceedance is not None
        label = canvas.plain(found.limit)
        maps.exceedance(problem, found.exceedance, ax, label=label, noise=found.noise)
    else:
        show_sd = view == "uncertainty"
        maps.estimate(problem, found.mean, found.sd, ax, show_sd=show_sd, units=found.brief.units)
    if found.zoned is not None:
        labels = found.zoned.labels(evidence.data.points) if _names_zones(found) else []
        zones.outlines(ax, problem, found.zoned.shapes, labels)
    # A kernel's sensors read something else than its targets, and need not lie among them.
    is_read = problem.quantity is None and problem.target_points is not None
    if is_read and evidence.points is not None and (_is_mapped(problem) or view == "estimate"):
        maps.readings(ax, problem, evidence.points, evidence.values, evidence.sides)
        if len(evidence.points):
            sites.add_legend(ax)
    return ax.figure


def estimate_maps(found: Findings) -> Any:
    """A figure with all `_views` of an estimate, side by side."""
    views = _views(found)
    figure = Figure(figsize=(5.2 * len(views), 4.6), layout="constrained")
    style = {
        "projection": "3d"
        if _is_mapped(found.problem) and maps.dimension(found.problem) > 2
        else None
    }
    axes = figure.subplots(1, len(views), subplot_kw=style, squeeze=False)[0]
    for view, ax in zip(views, axes, strict=True):
        _draw(found, view, ax)
    if found.brief.title or found.brief.quantity:
        figure.suptitle(canvas.plain(found.heading, 100), parse_math=False)
    return figure


def estimate_pictures(found: Findings) -> dict[str, Any]:
    """The pictures of an estimate's report by name, each as a data URL, and what they show.
    Forecasts get none, since each may have its own unit."""
    problem, figures, is_dashed = found.problem, {}, False
    with np.errstate(all="ignore"):
        for view in [] if problem.has_forecasts else _views(found):
            ax = _panel(problem, 5.6) if _is_mapped(problem) else canvas.blank(5.6, 3.8)
            figures[view] = _draw(found, view, ax)
        if found.evidence.variogram is not None:
            ax = charts.assumed_variogram(found.evidence, canvas.blank(4.8, 3.2), found.brief.units)
            figures["variogram"], is_dashed = ax.figure, ax.lines[-1].is_dashed()
        return {name: _inline(figure) for name, figure in figures.items()} | {
            "is_mapped": _is_mapped(problem) and not problem.has_forecasts,
            "is_dashed": is_dashed,
            "names_zones": _names_zones(found),
        }
