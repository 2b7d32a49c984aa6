"""A field's covariance: stored whole, computed when it is needed, or taken in windows."""

from __future__ import annotations

import attrs

from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.model import MOST_EXCESS
from oedsur.model.routes import Route
from oedsur.solve.approximations.base import Approximation, Request
from oedsur.strategies.decompositions.hilbert import evenly_spread


class Windows(Approximation[MapModel]):
    """Values are exact where that is affordable, and else err high."""

    serves = MapModel

    def applies(self, request: Request[MapModel]) -> bool:
        return True

    def route(self, request: Request[MapModel]) -> Route:
        objective, model, effort = request.objective, request.model, request.effort
        count = max(effort.searched_targets, 10 * (request.sensors + len(model.stations)))
        sample = objective.on(attrs.evolve(model, field=_sampled(model.field, count)))
        reason = f"a map of {model.size:,} candidates and {model.n_targets:,} targets is large"
        direct = request.direct("windows", reason)
        return attrs.evolve(direct, approximate=True, sample=sample, excess=MOST_EXCESS)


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
        if objective.is_trace and model.combine is None:
            searching = objective.on(_sampled(model, effort.searched_targets))
        reason = f"the covariance of {model.n_rows:,} candidates is too large to store"
        return Route("covariance on demand", reason, objective, objective, searching, effort)


def _sampled(field: FieldModel, count: int) -> FieldModel:
    targets = field.targets
    if len(targets) <= count:
        return field
    return field.sampled(evenly_spread(targets.points, count, targets.weights))
