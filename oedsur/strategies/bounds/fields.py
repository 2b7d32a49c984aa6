"""The field behind an objective, for the bounds that serve only fields."""

from __future__ import annotations

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import CovarianceModel, FieldModel, Model
from oedsur.model.routes import Route


def total_variance(route: Route) -> ModelObjective | None:
    """The working objective, if it is a sum of variances."""
    objective = route.working
    return objective if isinstance(objective, ModelObjective) and objective.is_trace else None


def source_of(model: Model) -> FieldModel | None:
    """The field behind a model, if the two have the same candidates."""
    source = model.source if isinstance(model, CovarianceModel) else model
    return source if isinstance(source, FieldModel) and source.size == model.size else None
