"""A route for each scenario, and what they give together."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.scenarios import Combined
from oedsur.model.routes.route import Route
from oedsur.support.arrays import Array


@attrs.frozen(eq=False, kw_only=True)
class CombinedRoute(Route):
    """Each of its objectives combines those of the `parts`."""

    exact: Combined
    working: Combined
    parts: Sequence[Route]

    @classmethod
    def of(cls, objective: Combined, parts: Sequence[Route]) -> CombinedRoute:
        exact = objective.with_parts(part.exact for part in parts)
        working = exact.with_parts(part.working for part in parts)
        return cls(
            name=", ".join(dict.fromkeys(part.name for part in parts)),
            reason=f"each of {len(parts):,} scenarios has its own",
            exact=exact,
            working=working,
            searching=working.with_parts(part.searching for part in parts),
            effort=parts[0].effort,
            approximate=any(part.approximate for part in parts),
            # The sum of the squares of √gain + error obeys Minkowski's inequality.
            error=math.sqrt(objective.scales @ [part.error**2 for part in parts]),
            estimated=any(part.estimated for part in parts),
            parts=parts,
        )

    def judges_exactly(self, sensors: int) -> bool:
        return all(part.judges_exactly(sensors) for part in self.parts)

    def for_one_design(self, original: Objective, sensors: int) -> Route:
        assert isinstance(original, Combined)
        pairs = zip(self.parts, original.parts, strict=True)
        return self.of(original, [route.for_one_design(own, sensors) for route, own in pairs])

    def exact_bound(self, bound: float) -> float:
        if not (self.exact.worst and self.error):
            return super().exact_bound(bound)
        # At any design, the working value of some scenario reaches the bound.
        pairs = zip(self.parts, self.exact.scales.tolist(), strict=True)
        return float(min(scale * route.exact_bound(bound / scale) for route, scale in pairs))

    def value_of_weights(self, weights: Array, *, quickly: bool = False) -> float:
        if not self.approximate:
            return super().value_of_weights(weights)
        values = [part.value_of_weights(weights, quickly=quickly) for part in self.parts]
        return float(self.exact.combine(np.array(values)))


def for_each_scenario(objective: Objective, route: Callable[[Objective], Route]) -> Route:
    """The route that a function gives for an objective, or for each of its scenarios."""
    if isinstance(objective, Combined):
        return CombinedRoute.of(objective, list(map(route, objective.parts)))
    return route(objective)
