"""A user's criterion as an objective, using only its value and gradient."""

from __future__ import annotations

import math
from functools import cached_property
from numbers import Real
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import DenseEvaluation, ModelEvaluation, ModelObjective
from oedsur.model.criteria.objective import Floor
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import EPS, Array, returned
from oedsur.support.errors import StrategyError


def checked_value(criterion: Criterion, covariance: Array) -> float:
    """The criterion's value. Raises a `StrategyError` that names it unless that is finite."""
    who = f"The criterion {type(criterion).__name__}, in its value,"
    with np.errstate(all="ignore"):
        return float(returned(criterion.value(covariance.copy()), (), who))


def _offered(criterion: Criterion, method: str, *arguments: float) -> object:
    """Call an optional method of the criterion. If a subclass uses the method's name for a field,
    call the default method instead."""
    found = getattr(criterion, method)
    if callable(found):
        return found(*arguments)
    return getattr(Criterion, method)(criterion, *arguments)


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
    """A user's criterion, evaluated on the whole covariance. If `smooth` is given, that criterion
    is minimised in its place, and the two differ by at most `width`."""

    criterion: Criterion
    smooth: Criterion | None = None
    width: float = 0.0

    def evaluate(self, weights: Array) -> ModelEvaluation:
        return _CustomEvaluation(self, weights)

    @property
    def measure(self) -> Measure:
        return Measure(self.baseline, assumed_convex=True, smoothing=self.width)

    def smoothed(self, width: float) -> Self | None:
        smooth = smoothing_of(self.criterion, width)
        return None if smooth is None else attrs.evolve(self, smooth=smooth, width=width)

    def floor(self, sensors: int) -> Floor:
        return Floor(floor_of(self.criterion))

    @property
    def minimised(self) -> Criterion:
        return self.criterion if self.smooth is None else self.smooth

    def _of_batch(self, posteriors: Batch) -> Array:
        pairs = zip(posteriors.covariance(), posteriors.singular, strict=True)
        return np.array([np.inf if bad else checked_value(self.minimised, c) for c, bad in pairs])

    def _design_cost(self, sensors: int) -> float:
        return super()._design_cost(sensors) + 2 * CALL + 1600.0 * self.model.n_targets**2

    def costs(self, sensors: int) -> Costs:
        return super().costs(sensors) + Costs(40.0 * self.model.n_targets**3)


class _CustomEvaluation(DenseEvaluation):
    exact_hessian = False
    objective: CustomObjective

    def _raw_value(self) -> float:
        criterion = self.objective.criterion
        value, floor = checked_value(criterion, self.covariance), floor_of(criterion)
        if value < floor - self._noise(value):
            raise StrategyError(
                f"The criterion {type(criterion).__name__} gives {value:.9g}, below its floor of "
                f"{floor:.9g}. Correct the floor."
            )
        return value

    def _rises(self, spreads: Array) -> Array:
        criterion, grown = self.objective.criterion, (linalg.gram(each) for each in spreads)
        values = [checked_value(criterion, self.covariance + each) for each in grown]
        return np.asarray(np.subtract(values, self.raw_value))

    def _noise(self, value: float) -> float:
        baseline = self.objective.baseline
        return 1e-9 * max(abs(value), abs(baseline) if math.isfinite(baseline) else 0.0)

    @cached_property
    def value(self) -> float:
        objective, raw = self.objective, self.raw_value
        if objective.smooth is None or self.posterior.singular:
            return raw
        value = checked_value(objective.smooth, self.covariance)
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
        negative = vectors * np.sqrt((-values).clip(0))
        return super()._slopes() - self.posterior.sensitivities(negative)
