"""What one would get without optimising."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.arrays import Indices
from oedsur.decompositions.hilbert import evenly_spread
from oedsur.planning.context import Context
from oedsur.problem import Constraints
from oedsur.problem.placement import Placement

_DRAWS = 5
_MANY_SENSORS = 2000
_LLOYD_STEPS = 12
_LLOYD_POINTS = 50_000


@attrs.frozen
class References:
    """Values of plain designs under the same rules; None where none was found.

    Attributes:
        random: The median of five random designs; one, beyond 2,000 sensors.
        even: A design that is spread evenly over the candidates, or over the rows if those have no
            coordinates.
    """

    random: float | None
    even: float | None


def references(context: Context) -> References:
    """The reference values for a result."""
    rules, rng = context.constraints, np.random.default_rng(context.settings.seed)

    def value(first: Indices) -> float | None:
        sites = _completed(rules, first, rng.permutation(rules.free))
        with np.errstate(all="ignore"):
            return None if rules.broken(sites) else float(context.route.value(sites))

    draws = _DRAWS if len(context.sites) <= _MANY_SENSORS else 1
    drawn = [found for _ in range(draws) if (found := value(rules.free[:0])) is not None]
    median = sorted(drawn)[len(drawn) // 2] if drawn else None
    return References(median, value(_spread(context)))


def _completed(rules: Constraints, first: Indices, rest: Indices) -> Indices:
    if not rules.rules:
        order = np.concatenate([first, rest[~np.isin(rest, first)]])
        return np.union1d(np.flatnonzero(rules.included), order[: rules.slots])
    sites = Placement(rules).fill(first).fill(rest).sites()
    if rules.broken(sites) is None:
        return sites
    order = np.concatenate([first, rest])
    return Placement(rules).supply(order).fill(order).sites()


def _spread(context: Context) -> Indices:
    """Equal steps along a Hilbert curve, moved toward the centres of their cells (k-means)."""
    from scipy.spatial import KDTree

    rules, sensors = context.constraints, context.problem.sensors
    count = min(len(context.sites) - int(rules.included.sum()), len(rules.free))
    if count <= 0:
        return rules.free[:0]
    points = rules.free[:, None] * 1.0 if sensors is None else sensors.points[rules.free]
    picked = evenly_spread(points, count)
    if len(points) <= _LLOYD_POINTS:
        centres = np.array(points[picked], dtype=np.float64)
        for _ in range(_LLOYD_STEPS):
            owner = KDTree(centres).query(points)[1]
            sizes = np.bincount(owner, minlength=count)
            for axis in range(points.shape[1]):
                sums = np.bincount(owner, points[:, axis], minlength=count)
                centres[sizes > 0, axis] = sums[sizes > 0] / sizes[sizes > 0]
        picked = np.unique(KDTree(points).query(centres)[1])
    return rules.free[picked]
