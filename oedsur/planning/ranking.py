"""Order a design's sensors so that a survey cut short has done the most useful ones."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.arrays import Array, Indices
from oedsur.decompositions.hilbert import hilbert_order
from oedsur.planning.context import Context
from oedsur.problem import Constraints
from oedsur.problem.placement import Placement
from oedsur.search.exchange import direct_cost
from oedsur.search.greedy import greedy_steps
from oedsur.task import Task

_ONE_BY_ONE = 2000
_STRETCHES = 14


@attrs.frozen(eq=False)
class Ranking:
    """A design's sensors, the most useful first.

    Beyond 2,000 sensors, or where each step is slow, the order spreads each first part evenly over
    the design, and `gains` are means over stretches of the order.

    Attributes:
        indices: Positions in the input.
        gains: What each sensor takes off the value, given those before it. It is NaN while
            unknowns with no prior are still undetermined.
        values: The value once the sensors up to each are placed.
    """

    indices: Indices
    gains: Array
    values: Array


def rank(context: Context) -> Ranking:
    """Rank the sensors of a result."""
    route, sites = context.route, context.sites
    count = len(sites)
    if not count:
        return Ranking(sites, np.zeros(0), np.zeros(0))
    with np.errstate(all="ignore"):
        one_by_one = route.exact.readings(count) <= _ONE_BY_ONE
        order, gains = _greedily(context) if one_by_one else _evenly(context)
        later = np.append(np.cumsum(gains[::-1])[::-1][1:], 0.0)
    values = np.nan_to_num(route.value(sites) + later, nan=np.inf, posinf=np.inf)
    return Ranking(context.problem.positions(sites[order]), gains, values)


def _greedily(context: Context) -> tuple[Indices, Array]:
    route, sites = context.route, context.sites
    exactly = route.judges_exactly(len(sites))
    objective = (route.exact if exactly else route.working).subset(sites)
    if len(sites) * direct_cost(objective, len(sites)) > route.effort.ranking:
        return _evenly(context)
    rules = Constraints.plain(len(sites), len(sites))
    return greedy_steps(objective, Placement(rules), Task(objective, rules, None, rules.upper))


def _evenly(context: Context) -> tuple[Indices, Array]:
    sites, sensors = context.sites, context.problem.sensors
    along = np.arange(len(sites)) if sensors is None else hilbert_order(sensors.points[sites])
    # Steps of the golden ratio leave every first part of the order evenly spread along the curve.
    order = along[np.argsort(np.arange(len(sites)) * (5**0.5 - 1) / 2 % 1)]
    ends = np.unique(np.round(np.linspace(0, 1, _STRETCHES + 1) ** 2 * len(sites)).astype(int))
    working = context.route.working
    values = np.array([working.of_design(sites[order[:end]]) for end in ends])
    gains = np.repeat(-np.diff(values) / np.diff(ends), np.diff(ends))
    return order, np.where(np.isfinite(gains), gains, np.nan)
