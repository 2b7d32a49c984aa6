"""The figures of a report."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from oedsur.arrays import Array
from oedsur.planning import Design
from oedsur.planning.result import context_of
from oedsur.plot import canvas, charts, maps, sites
from oedsur.problem import Problem
from oedsur.problem.parts import BY_VOLUME
from oedsur.report.brief import Brief


def plan_map(design: Design, brief: Brief, *, titled: bool = False) -> Any:
    """The figure of the sites."""
    problem = context_of(design).problem
    points, height = problem.sensor_points, 1.2 + 0.3 * min(len(design.indices), 25)
    if points is not None:
        height = 1.6 if points.shape[1] == 1 else _height(points, 4.8, 1.3)
    ax = canvas.blank(5.6, height, sites.map_dimension(problem))
    if titled and brief.title:
        ax.figure.suptitle(canvas.plain(brief.title, 70), parse_math=False)
    sites.design(design, ax, tour=brief.tour, thin=brief.thinning is not None)
    return ax.figure


def _height(points: Array, width: float, margins: float) -> float:
    """That of a figure whose map is about so wide."""
    wide, high = np.ptp(points[:, :2], axis=0)
    return margins + width * float(np.clip(high / (wide or 1.0), 0.6, 1.2))


def _is_weighted(problem: Problem) -> bool:
    """Whether the targets count by more than the size of their cells."""
    return problem.formulation.root_weights is not None and problem.weighting != (BY_VOLUME,)


def _inline(figure: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(canvas.picture_bytes(figure)).decode()


def pictures(design: Design, brief: Brief) -> dict[str, Any]:
    """Each as an address that holds it. Targets on a map get one picture before and one after."""
    context = context_of(design)
    problem, points, targets = (
        context.problem,
        context.problem.target_points,
        maps.drawn(context.problem),
    )
    depth, today = 2 if points is None else points.shape[1], brief.today
    mapped = points is not None and depth > 1
    height = (
        _height(points, 3.3, 1.2)
        if points is not None and mapped
        else 1.4 + 0.4 * min(problem.n_targets, 8)
    )
    with np.errstate(all="ignore"):
        before, after = context.sd_of(targets)
        before = before if today is None else today._context.sd_of(targets)[1]
        names = ("before", "after") if today is None else ("today", "thinned")
        limited = math.isfinite(design.baseline) or today is not None
        panels = [
            maps.sds(
                problem,
                (before, after),
                canvas.blank(4.8, height, depth),
                before=flag,
                units=brief.units,
                names=names,
            )
            for flag in ([True, False] if mapped and limited else [False])
        ]
        found = {
            "design": _inline(plan_map(design, brief)),
            "uncertainty": [_inline(ax.figure) for ax in panels],
        }
        for chart in (charts.gain, charts.comparison):
            ax = chart(design, canvas.blank(4.8, 3.4), today=None if today is None else today.value)
            found[chart.__name__] = _inline(ax.figure)
        if mapped and _is_weighted(problem):
            found["weights"] = _inline(
                maps.target_weights(problem, canvas.blank(4.8, height, depth)).figure
            )
    return found
