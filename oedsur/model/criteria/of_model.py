"""From a criterion and a model to the objective that solvers minimise.

A built-in criterion has a fast objective of its own, and may need less than the whole model. Any
other criterion, and a subclass of a built-in that replaces `value`, is evaluated on the whole
posterior covariance, as a `CustomObjective`.
"""

from __future__ import annotations

import math

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.custom import CustomObjective, checked_value
from oedsur.model.criteria.objective import Objective
from oedsur.model.posteriors import Model
from oedsur.numerics.effort import THOROUGH, Effort
from oedsur.support import registry
from oedsur.support.errors import LimitError
from oedsur.support.inheritance import owner
from oedsur.support.options import option


def objective_of(criterion: Criterion, model: Model) -> Objective:
    """The criterion as a function of the model's weights."""
    if is_unchanged(criterion) and (fast := criterion._objective(model)) is not None:
        return fast
    baseline = math.inf if model.unbounded else checked_value(criterion, model.target_covariance())
    return CustomObjective(baseline, model, criterion)


def form_for(criterion: Criterion, model: Model) -> Model:
    """The cheapest form of the model that still holds everything the criterion needs."""
    return criterion._form(model) if is_unchanged(criterion) else model.for_any_criterion


def is_unchanged(criterion: Criterion) -> bool:
    """Whether the criterion's `value` is the one that its fast objective was written for."""
    return type(criterion).value is getattr(owner(type(criterion), "_objective"), "value", None)


def check_target_size(
    criterion: Criterion, model: Model, effort: Effort, max_work: float = 8e11
) -> None:
    """Refuse a solve in which a single gradient would take more than `max_work` operations. The
    default is about 20 seconds, which is the time allowed for a whole relaxation."""
    dense_cost = type(criterion)._dense_cost if is_unchanged(criterion) else Criterion._dense_cost
    excess = dense_cost(criterion, model) / (max(effort.factor, 1) * max_work)
    if excess > 1:
        most = int(model.n_targets / excess ** (1 / 3)) // 100 * 100
        longer = ""
        if effort.factor * excess <= THOROUGH.factor:
            longer = f", or give {option('effort', 'thorough')} and wait"
        raise LimitError(
            f"Criterion {registry.name_of(criterion)} works on the whole covariance of the "
            f"{model.n_targets:,} targets, which would take hours. About {most:,} is the most. "
            f"Use criterion A or G, or a target with fewer places{longer}."
        )
