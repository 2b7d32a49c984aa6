"""What one would get without optimising."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import Placement
from oedsur.solve.assessment import Assessment
from oedsur.solve.figures.by_hand import MANY_SENSORS, spread_designs
from oedsur.solve.parallel_lines import parallel_lines
from oedsur.support.arrays import Indices

_DRAWS = 5


@attrs.frozen
class References:
    """Values of plain designs under the same rules and budget; None where none was found.

    Attributes:
        random: The median of five random designs; one, beyond 2,000 sensors and stations.
        even: The better of k-means and farthest-point infill, both around the existing stations.
            Without coordinates, they spread the sensors over the rows. Among lines, evenly spaced
            parallel ones are tried too.
    """

    random: float | None
    even: float | None


def references(design: Assessment) -> References:
    """The reference values for a result."""
    rules, rng = design.constraints, np.random.default_rng(design.settings.seed)

    route, count, effort = design.route, len(design.chosen), design.route.effort

    def value_at(share: float, starts: list[Indices]) -> float | None:
        """That of the design which this share of the others beat."""
        designs = [_completed(rules, first, rng.permutation(rules.free)) for first in starts]
        if not (designs := [design for design in designs if not rules.broken(design)]):
            return None
        place = int(share * len(designs))
        with np.errstate(all="ignore"):
            if not (len(designs) > 1 and route.sample and route.sample.affordable(count, effort)):
                return sorted(float(route.value(design)) for design in designs)[place]
            return float(route.value(sorted(designs, key=route.sample.of_design)[place]))

    stations = 0 if design.problem.existing is None else len(design.problem.existing)
    drawn = [rules.free[:0]] * (_DRAWS if count + stations <= MANY_SENSORS else 1)
    random = value_at(0.5, drawn)
    even = [*spread_designs(design.offers, rules, count), *parallel_lines(design.offers, rules)]
    return References(random, value_at(0, even))


def _completed(rules: Constraints, first: Indices, rest: Indices) -> Indices:
    if not rules.rules:
        order = np.concatenate([first, rest[~np.isin(rest, first)]])
        return np.union1d(np.flatnonzero(rules.included), order[: rules.slots])
    sites = Placement(rules).fill(first).fill(rest).sites()
    if rules.broken(sites) is None:
        return sites
    order = np.concatenate([first, rest])
    return Placement(rules).supply(order).fill(order).sites()
