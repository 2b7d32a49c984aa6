"""Bounds for a map whose places lie on no lattice.

They are the bounds of smaller fields, run on the map once its stations are folded into its
covariance. So they serve only as far as time and memory allow. Both are proofs.
"""

from __future__ import annotations

import attrs

from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes import Route
from oedsur.strategies.bounds import sketch
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.sketch import sketch_rank
from oedsur.strategies.bounds.with_target import RankAwareWithTarget, of_field
from oedsur.support import memory


@attrs.frozen
class FoldedRankAware(ConvexBound):
    """The rank-aware bound with a target, which sees the field through landmarks among the targets.
    What those miss is charged in full, so it is tightest where the targets are few."""

    name = RankAwareWithTarget.name

    def promising(self, route: Route, sensors: int) -> bool:
        rank = sketch_rank(route, sensors)
        wide_enough = 0 < min(2 * sensors, _map(route).n_targets) <= rank
        room = memory.fits(sketch.floats_needed(route.working.size, rank, route.effort))
        return wide_enough and room and _affordable(route, self.cost(route, sensors))

    def cost(self, route: Route, sensors: int) -> float:
        return self._landmarks(route, sensors)[1]

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        field, rank = _map(route).folded, sketch_rank(route, sensors)
        effort = attrs.evolve(route.effort, landmarks=self._landmarks(route, sensors)[0])
        return of_field(self.name, field, rank, sensors, effort, may_estimate=False)

    def _landmarks(self, route: Route, sensors: int) -> tuple[int, float]:
        """As many landmarks as the effort allows, though at least twice the sketch's directions;
        and the operations that they take."""
        model, rank = _map(route), sketch_rank(route, sensors)
        count, stations = min(model.n_targets, route.effort.landmarks), len(model.stations)
        entry = model.entry_cost + 2 * stations
        while True:
            each = model.size * (entry + 2 * rank) + model.n_targets * (entry + 2 * count)
            cost = (count + stations) * each + 20.0 * count**3
            if count <= 2.5 * rank or _affordable(route, cost):
                return count, cost
            count = int(0.8 * count)


@attrs.frozen
class FoldedPatches(ConvexBound):
    """The patch bound, where the candidates are few enough to store their covariance."""

    name = Patches.name

    def promising(self, route: Route, sensors: int) -> bool:
        affordable = _affordable(route, self.cost(route, sensors))
        return affordable and Patches().promising(_folded(route), sensors)

    def cost(self, route: Route, sensors: int) -> float:
        model = _map(route)
        with_targets = model.size * model.n_targets * (model.size / 2 + model.entry_cost)
        return Patches().cost(route, sensors) + with_targets

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        return Patches().minorant(_folded(route), sensors)


def _map(route: Route) -> MapModel:
    assert route.on_model is not None and isinstance(route.on_model.model, MapModel)
    return route.on_model.model


def _folded(route: Route) -> Route:
    assert route.on_model is not None
    objective = route.on_model.on(_map(route).folded)
    return Route.direct(route.name, route.reason, objective, route.effort)


def _affordable(route: Route, operations: float) -> bool:
    """Whether the effort allows this work, and the memory allows folding the stations in."""
    model, effort = _map(route), route.effort
    floats = 3.0 * (model.size + model.n_targets) * len(model.stations)
    return operations <= effort.factor * effort.folded_bound and memory.fits(floats)
