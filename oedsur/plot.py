"""Pictures of designs, estimates and fits, drawn with matplotlib.

Each function draws on the axes that you give as `ax`, or on new axes, and returns the axes. Save
the picture with ``ax.figure.savefig("name.png")``.

    design, uncertainty     the chosen sites, and the sd that they leave
    gain, comparison        what each site adds; the design beside an even and a random one
    curve                   the uncertainty against the number of sites
    estimate, exceedance    the map made from readings, and the chance of exceeding a threshold
    variogram               a fitted prior beside the readings' variogram
    weights, partition      relaxed weights, and the order of sum-up rounding
    compare                 the results of `oedsur.compare`

Sites may have one, two or three coordinates. To see all three, give axes made with
``projection="3d"``; other axes show the first two. Sites and targets without coordinates are shown
by name or by row number. A `Graph` shows its edges, in a layout of its own if it has no points. A
`Mesh` shows its triangles, or the outer faces of its tetrahedra.
"""

from __future__ import annotations

from matplotlib.axes import Axes

from oedsur.api.curve import Curve
from oedsur.api.estimate import Estimate, findings_of
from oedsur.research.comparison.picture import compare
from oedsur.support.errors import InputError
from oedsur.survey.fitting.fit import Fit
from oedsur.survey.pictures import canvas, charts, maps
from oedsur.survey.pictures.charts import comparison, gain
from oedsur.survey.pictures.maps import partition, uncertainty, weights
from oedsur.survey.pictures.sites import design
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.estimates import check_one_set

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
    """Plot the value of the best design found, and the bound, against the number of sites.

    Under criterion A, both are shown as an rms sd in the targets' units. The best possible design
    of each size lies in the shaded band between the two lines.

    Args:
        result: The result of `oedsur.curve`.
        ax: The matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> ax = od.plot.curve(od.curve(problem, n=[1, 2, 3]), Figure().subplots())
        >>> ax.lines[0].get_ydata().round(2).tolist()
        [0.78, 0.62, 0.51]
    """
    return charts.curve(result.designs, ax)


def estimate(
    result: Estimate, ax: Axes | None = None, *, sd: bool = False, units: str | None = None
) -> Axes:
    """Map the posterior mean of the targets, or their sd.

    Targets along a line, or without coordinates, are drawn as a chart of the mean ± 2 sd instead.
    If the problem has `log`, the picture shows the median exp(mean), or the factor exp(sd).

    Args:
        result: The result of `oedsur.estimate`.
        ax: The matplotlib axes to draw on; by default new ones.
        sd: Whether a map shows the sd instead of the mean.
        units: The targets' units, for the label, such as "mg/kg".

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), [0, 200, 400], 0.5)
        >>> result = od.estimate(problem, [0, 2], [12, 10])
        >>> ax = od.plot.estimate(result, Figure().subplots(), units="mg/kg")
        >>> ax.lines[0].get_ydata().round(2).tolist()
        [11.78, 11.0, 10.22]
    """
    check_one_set(result.mean)
    return maps.estimate(result.problem, result.mean, result.sd, ax, show_sd=sd, units=units)


def exceedance(
    result: Estimate,
    threshold: float,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    noise: bool = True,
) -> Axes:
    """Map the probability that a threshold is exceeded at each target; see `Estimate.exceedance`.

    Targets along a line, or without coordinates, are drawn as a chart instead.

    Args:
        result: The result of `oedsur.estimate`.
        threshold: The limit, in the units in which the readings were given.
        ax: The matplotlib axes to draw on; by default new ones.
        label: How to write the threshold in the picture, such as "500 mg/kg"; by default its
            number.
        noise: Whether to ask about a new reading (True) or about the field itself (False).

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), [0, 200, 400], 0.5)
        >>> result = od.estimate(problem, [0, 2], [12, 10])
        >>> ax = od.plot.exceedance(result, 11, Figure().subplots(), label="11 mg/kg")
        >>> ax.lines[0].get_ydata().round(2).tolist()
        [0.87, 0.5, 0.13]
    """
    check_one_set(result.mean)
    chances = result.exceedance(threshold, noise=noise)
    return maps.exceedance(
        result.problem, chances, ax, label=label or f"{threshold:.4g}", noise=noise
    )


def variogram(result: Fit | Estimate, ax: Axes | None = None) -> Axes:
    """Plot the stations' empirical variogram and the fitted one. The line should follow the dots.

    Each dot is half the mean squared difference between pairs of stations at about that distance,
    after any trend and covariates are removed. Larger dots stand for more pairs. With a linear
    trend or covariates, the dots should follow the dashed line instead: removing those also removes
    some of the field's variation.

    Args:
        result: The result of `oedsur.fit`, or of `oedsur.estimate` for a field. With no prior,
            a band shows the variograms that the readings allow.
        ax: The matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> import numpy as np
        >>> import oedsur as od
        >>> rng = np.random.default_rng(0)
        >>> places = 1000 * rng.random((30, 2))
        >>> readings = np.sin(places[:, 0] / 200) + rng.normal(0, 0.3, 30)
        >>> ax = od.plot.variogram(od.fit(places, readings, "exponential"), Figure().subplots())
        >>> ax.get_legend_handles_labels()[1]
        ['stations', 'fitted exponential']
    """
    if not isinstance(result, Estimate):
        return charts.variogram(result, ax)
    check_one_set(result.mean)
    if (evidence := findings_of(result, Brief()).evidence).variogram is None:
        raise InputError("A variogram needs readings of a field, at 8 or more places.")
    return charts.assumed_variogram(evidence, canvas.axes_for(ax), None)
