"""A field's covariance: stored whole, or computed when it is needed."""

from __future__ import annotations

from oedsur.decompositions.hilbert import evenly_spread
from oedsur.model import FieldModel
from oedsur.routes.base import Approximation, Request
from oedsur.routes.route import Route


class StoredCovariance(Approximation[FieldModel]):
    serves = FieldModel

    def applies(self, request: Request[FieldModel]) -> bool:
        return not request.large

    def cost(self, request: Request[FieldModel]) -> float:
        return 10.0 * request.model.n_rows**2

    def route(self, request: Request[FieldModel]) -> Route:
        reason = f"{request.model.n_rows:,} candidates are few"
        return request.direct("stored covariance", reason, request.objective.stored())


class OnDemand(Approximation[FieldModel]):
    """Values and bounds are exact. Searches see only an even sample of a large target."""

    serves = FieldModel

    def applies(self, request: Request[FieldModel]) -> bool:
        return True

    def route(self, request: Request[FieldModel]) -> Route:
        objective = searching = request.objective
        model, effort = request.model, request.effort
        targets = model.targets
        if objective.is_trace and model.combine is None and len(targets) > effort.searched_targets:
            sample = evenly_spread(targets.points, effort.searched_targets, targets.weights)
            searching = objective.on(model.sampled(sample))
        reason = f"the covariance of {model.n_rows:,} candidates is too large to store"
        return Route("covariance on demand", reason, objective, objective, searching, effort)
