"""What one would get without optimising."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.arrays import Indices
from oedsur.planning.by_hand import MANY_SENSORS, spread_designs
from oedsur.planning.context import Context
from oedsur.problem import Constraints
from oedsur.problem.placement import Placement

_DRAWS = 5


@attrs.frozen
class References:
    """Values of plain designs under the same rules and budget; None where none was found.

    Attributes:
        random: The median of five random designs; one, beyond 2,000 sensors.
        even: The better of k-means and farthest-point infill, both around the existing stations.
            Without coordinates, they spread the sensors over the rows.
    """

    random: float | None
    even: float | None


def references(context: Context) -> References:
    """The reference values for a result."""
    rules, rng = context.constraints, np.random.default_rng(context.settings.seed)

    def values(starts: list[Indices]) -> list[float]:
        designs = [_completed(rules, first, rng.permutation(rules.free)) for first in starts]
        with np.errstate(all="ignore"):
            return sorted(float(context.route.value(d)) for d in designs if not rules.broken(d))

    drawn = values([rules.free[:0]] * (_DRAWS if len(context.chosen) <= MANY_SENSORS else 1))
    spread = values(spread_designs(context.copied, rules, len(context.chosen)))
    return References(drawn[len(drawn) // 2] if drawn else None, min(spread, default=None))


def _completed(rules: Constraints, first: Indices, rest: Indices) -> Indices:
    if not rules.rules:
        order = np.concatenate([first, rest[~np.isin(rest, first)]])
        return np.union1d(np.flatnonzero(rules.included), order[: rules.slots])
    sites = Placement(rules).fill(first).fill(rest).sites()
    if rules.broken(sites) is None:
        return sites
    order = np.concatenate([first, rest])
    return Placement(rules).supply(order).fill(order).sites()
