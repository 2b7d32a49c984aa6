"""Pick a route: the first approximation that applies, fits in memory and is close enough."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from oedsur.model.criteria import Objective
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.routes import Route
from oedsur.numerics.effort import Effort
from oedsur.solve.approximations.base import Approximation, Request
from oedsur.solve.approximations.dense import Dense
from oedsur.solve.approximations.field import OnDemand, StoredCovariance, Windows
from oedsur.solve.approximations.interpolation import Interpolation
from oedsur.solve.approximations.low_rank import LowRank
from oedsur.solve.approximations.streamed import Distributed, Streamed
from oedsur.support import memory

log = logging.getLogger(__name__)

APPROXIMATIONS: tuple[Approximation[Any], ...] = (
    Windows(),
    StoredCovariance(),
    OnDemand(),
    Interpolation(),
    LowRank(),
    Distributed(),
    Streamed(),
    Dense(),
)


def choose_route(
    objective: Objective, sensors: int, tolerance: float, effort: Effort, stop: Callable[[], bool]
) -> Route:
    """The route for designs of up to this many sensors. The arguments are a `Request`'s."""
    route = None
    if isinstance(objective, ModelObjective):
        route = _first(Request(objective, objective.model, sensors, tolerance, effort, stop))
    route = route or Route.direct("direct", "no approximation serves it", objective, effort)
    log.info("route: %s, because %s", route.name, route.reason)
    return route


def _first(request: Request[Any]) -> Route | None:
    too_large = []
    for approximation in APPROXIMATIONS:
        if not (isinstance(request.model, approximation.serves) and approximation.applies(request)):
            continue
        if not memory.fits(cost := approximation.cost(request)):
            too_large.append(cost)
        elif route := approximation.route(request):
            return route
    memory.require(min(too_large, default=0.0), request.model.n_rows, "candidates")
    return None
