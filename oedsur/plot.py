"""Pictures. Each is one call that draws on matplotlib axes `ax`, or on new ones, and returns them.

Places in one, two and three dimensions are drawn as such; three need axes with
``projection="3d"``, or else show the first two. Without coordinates, pictures go by name or row.
"""

from __future__ import annotations

from matplotlib.axes import Axes

from oedsur.api.curve import Curve
from oedsur.api.estimate import Estimate
from oedsur.research.comparison.picture import compare
from oedsur.survey.pictures import charts, maps
from oedsur.survey.pictures.charts import comparison, gain, variogram
from oedsur.survey.pictures.maps import partition, uncertainty, weights
from oedsur.survey.pictures.sites import design

__all__ = [
    "compare",
    "comparison",
    "curve",
    "design",
    "estimate",
    "exceedance",
    "gain",
    "partition",
    "uncertainty",
    "variogram",
    "weights",
]


def curve(result: Curve, ax: Axes | None = None) -> Axes:
    """Value and bound against the number of sensors."""
    return charts.curve(result.designs, ax)


def estimate(
    result: Estimate, ax: Axes | None = None, *, sd: bool = False, units: str | None = None
) -> Axes:
    """The posterior mean, or its `sd`. On a line or without places, the mean ± 2 sd."""
    return maps.estimate(result.problem, result.mean, result.sd, ax, show_sd=sd, units=units)


def exceedance(
    result: Estimate,
    threshold: float,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    noise: bool = True,
) -> Axes:
    """`Estimate.exceedance` of a threshold, which is called `label`, with or without `noise`."""
    chances = result.exceedance(threshold, noise=noise)
    return maps.exceedance(
        result.problem, chances, ax, label=label or f"{threshold:.4g}", noise=noise
    )
