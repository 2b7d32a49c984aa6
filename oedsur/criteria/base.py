"""The base class of criteria, and the dense objective that serves any of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import Self, TypeAlias

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array, Indices, returned
from oedsur.criteria.model_objective import ModelEvaluation, ModelObjective
from oedsur.criteria.objective import Evaluation, Objective
from oedsur.effort import CALL
from oedsur.errors import StrategyError
from oedsur.inheritance import owner
from oedsur.model import Model
from oedsur.model.batch import Batch


class Criterion(ABC):
    """A function of the target's posterior covariance Γ; smaller is better.

    It must not fall when Γ grows, and must be convex in the weights. Bounds rest on that, so
    theirs is the kind "assumed"; `oedsur.testing.check_criterion` tests it.
    """

    @abstractmethod
    def value(self, covariance: Array) -> float:
        """The criterion of a covariance matrix."""

    @abstractmethod
    def gradient(self, covariance: Array) -> Array:
        """Its derivative by each entry of the matrix."""

    def smoothed(self, width: float) -> Criterion | None:
        """For a criterion with kinks, a smooth and convex one whose value is never more than
        `width` away. Relaxers and searches then work on ever sharper ones."""
        return None

    def floor(self) -> float:
        """A number that the value never gets below, such as 0 for a variance."""
        return -math.inf

    def _objective(self, model: Model) -> Objective | None:
        """A faster objective than the dense one, for a built-in criterion."""
        return None

    def _form(self, model: Model) -> Model:
        """The form of the model that `_objective` needs."""
        return model.folded


#: A criterion, its class or its registered name.
CriterionLike: TypeAlias = Criterion | type[Criterion] | str


def _is_unchanged(criterion: Criterion) -> bool:
    """A subclass of a built-in that changes its formula must not inherit its shortcuts."""
    return type(criterion).value is getattr(owner(type(criterion), "_objective"), "value", None)


def form_for(criterion: Criterion, model: Model) -> Model:
    """The cheapest form of the model that has all that the criterion needs."""
    return criterion._form(model) if _is_unchanged(criterion) else model.folded


def objective_of(criterion: Criterion, model: Model) -> Objective:
    """The criterion as a function of the model's weights."""
    if _is_unchanged(criterion) and (fast := criterion._objective(model)) is not None:
        return fast
    baseline = math.inf if model.unbounded else _checked_value(criterion, model.target_covariance())
    return CustomObjective(baseline, model, criterion)


def _checked_value(criterion: Criterion, covariance: Array) -> float:
    who = f"The criterion {type(criterion).__name__}, in its value,"
    with np.errstate(all="ignore"):
        return float(returned(criterion.value(covariance.copy()), (), who))


class DenseEvaluation(ModelEvaluation):
    """A criterion of the whole matrix Γ. With U its derivative there, row i's slope is
    ``y_i U y_iᵀ`` and the Hessian is ``2 K∘(Y U Yᵀ)`` plus the criterion's own curvature."""

    @cached_property
    def covariance(self) -> Array:
        return self.posterior.covariance()

    @property
    @abstractmethod
    def _factor(self) -> Array:
        """F with ``U = F Fᵀ``."""

    def _slopes(self) -> Array:
        return self.posterior.sensitivities(self._factor)

    def _cancelled(self) -> float:
        size = self.posterior.cancelled + float(self.covariance.trace())
        return size * linalg.inner(self._factor, self._factor)

    def _curvature(self, readings: Indices, precision: type) -> Array:
        response = self.posterior.response(readings)
        weighted = linalg.gram(linalg.dot(response, self._factor).T)
        return 2 * self.posterior.coupling(readings) * weighted + self._own_curvature(
            response, weighted
        )

    def _own_curvature(self, response: Array, weighted: Array) -> Array | float:
        return 0.0


def _offered(criterion: Criterion, method: str, *arguments: float) -> object:
    """What an optional method gives. A subclass may use its name for a field instead."""
    found = getattr(criterion, method)
    return (
        found(*arguments) if callable(found) else getattr(Criterion, method)(criterion, *arguments)
    )


def floor_of(criterion: Criterion) -> float:
    """The criterion's floor, checked."""
    found = _offered(criterion, "floor")
    if not (isinstance(found, Real) and found < math.inf):
        raise StrategyError(
            f"The criterion {type(criterion).__name__} has the floor {found!r}. It must return a "
            "number below infinity."
        )
    return float(found)


def smoothing_of(criterion: Criterion, width: float) -> Criterion | None:
    """The criterion's smoothing, checked."""
    found = _offered(criterion, "smoothed", width)
    if found is None or isinstance(found, Criterion):
        return found
    raise StrategyError(
        f"The criterion {type(criterion).__name__} returned {found!r} from smoothed. It must "
        "return a Criterion, or None."
    )


@attrs.frozen(eq=False)
class CustomObjective(ModelObjective):
    """A user's criterion, through its value and gradient alone; or through those of `smooth`,
    which is within `width` of it."""

    assumed_convex = True
    criterion: Criterion
    smooth: Criterion | None = None
    width: float = 0.0

    def evaluate(self, weights: Array) -> Evaluation:
        return _CustomEvaluation(self, weights)

    @property
    def smoothing(self) -> float:
        return self.width

    def smoothed(self, width: float) -> Self | None:
        smooth = smoothing_of(self.criterion, width)
        return None if smooth is None else attrs.evolve(self, smooth=smooth, width=width)

    def floor(self, sensors: int) -> float:
        return floor_of(self.criterion)

    @property
    def minimised(self) -> Criterion:
        return self.criterion if self.smooth is None else self.smooth

    def _of_batch(self, posteriors: Batch) -> Array:
        pairs = zip(posteriors.covariance(), posteriors.singular, strict=True)
        return np.array([np.inf if bad else _checked_value(self.minimised, c) for c, bad in pairs])

    def design_cost(self, sensors: int) -> float:
        return super().design_cost(sensors) + 2 * CALL + 1600.0 * self.model.n_targets**2

    def cost(self, support: int) -> float:
        return super().cost(support) + 40.0 * self.model.n_targets**3


class _CustomEvaluation(DenseEvaluation):
    exact_hessian = False
    objective: CustomObjective

    def _raw_value(self) -> float:
        criterion = self.objective.criterion
        value, floor = _checked_value(criterion, self.covariance), floor_of(criterion)
        if value < floor - self._noise(value):
            raise StrategyError(
                f"The criterion {type(criterion).__name__} gives {value:.9g}, below its floor of "
                f"{floor:.9g}. Correct the floor."
            )
        return value

    def _rises(self, spreads: Array) -> Array:
        criterion, grown = self.objective.criterion, (linalg.gram(each) for each in spreads)
        values = [_checked_value(criterion, self.covariance + each) for each in grown]
        return np.asarray(np.subtract(values, self.raw_value))

    def _noise(self, value: float) -> float:
        baseline = self.objective.baseline
        return 1e-9 * max(abs(value), abs(baseline) if math.isfinite(baseline) else 0.0)

    @cached_property
    def value(self) -> float:
        objective, raw = self.objective, self.raw_value
        if objective.smooth is None or self.posterior.singular:
            return raw
        value = _checked_value(objective.smooth, self.covariance)
        if abs(value - raw) > objective.width + self._noise(raw):
            raise StrategyError(
                f"The criterion {type(objective.criterion).__name__} gives {raw:.9g}, and its "
                f"smoothing {value:.9g}. Keep the two within the width, here {objective.width:.3g}."
            )
        return value

    def intercept(self) -> float:
        return super().intercept() - self.objective.width

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        criterion = self.objective.minimised
        who = f"The criterion {type(criterion).__name__}, in its gradient,"
        with np.errstate(all="ignore"):
            found = returned(criterion.gradient(self.covariance.copy()), self.covariance.shape, who)
        return linalg.eigen((found + found.T) / 2)

    @property
    def _factor(self) -> Array:
        values, vectors = self._spectrum
        return np.asarray(vectors * np.sqrt(values.clip(0)))

    def _slopes(self) -> Array:
        values, vectors = self._spectrum
        if values[-1] >= -len(values) * EPS * values[0]:
            return super()._slopes()
        return super()._slopes() - self.posterior.sensitivities(
            vectors * np.sqrt((-values).clip(0))
        )
