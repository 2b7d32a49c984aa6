"""A criterion as a function of the weights: what relaxers and searches minimise."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import EPS, Array, Indices, Mask, indicator, largest
from oedsur.model import Model, Posterior
from oedsur.model.batch import Batch, batch, batch_cost

_HESSIAN_KEPT = 2500
_SHORTLIST = 6


class Form(enum.Enum):
    """What an objective depends on. It decides which shortcuts and bounds are valid."""

    TRACE = "the trace of the target's covariance"
    INFORMATION = "the log determinant of the information on all unknowns"
    LOG_DET = "the log determinant of the target's covariance"
    LARGEST = "the largest eigenvalue of the target's covariance"
    CUSTOM = "a user's function of the target's covariance"


@attrs.frozen(eq=False, slots=False)
class Objective(ABC):
    """A convex function φ(w) of one weight a candidate, to be minimised.

    A relaxer needs only `value`, `gradient`, and `hessian` or `hessian_product`; or `evaluate`,
    which shares the work among them.

    Attributes:
        baseline: The value with no new sensor.
        linear_gain: Subtracted for each unit of weight, for what a reduced model leaves out.
        truncated: A cheaper, rougher version, for a warm start.
    """

    form: ClassVar[Form]
    #: Whether the objective means the same on a coarser grid with stronger sensors.
    coarsens: ClassVar[bool] = True
    has_hessian: ClassVar[bool] = True
    model: Model
    baseline: float
    linear_gain: Array | None = attrs.field(default=None, kw_only=True)
    truncated: Objective | None = attrs.field(default=None, kw_only=True)

    @property
    def size(self) -> int:
        """The number of candidates."""
        return self.model.size

    @property
    def linear_gains(self) -> Array:
        """Each candidate's linear_gain, zero where there is none."""
        return np.broadcast_to(0.0, self.size) if self.linear_gain is None else self.linear_gain

    @property
    def smoothing(self) -> float:
        """How far `value` may lie above a criterion that is not smooth."""
        return 0.0

    def smoothed(self, width: float) -> Self | None:
        """This objective with its kinks rounded off over `width`; None if it has no kinks."""
        return None

    @abstractmethod
    def evaluate(self, weights: Array) -> Evaluation:
        """The value at these weights, with derivatives on demand."""

    def value(self, weights: Array) -> float:
        """φ(w). It is infinite where unknowns with no prior are left undetermined."""
        return self._recent(weights).value

    def gradient(self, weights: Array) -> Array:
        """The derivative of φ by each weight."""
        return self._recent(weights).gradient.copy()

    def hessian(self, weights: Array) -> Array:
        """The matrix of second derivatives."""
        return self._recent(weights).hessian(np.arange(self.size))

    def hessian_product(self, weights: Array, direction: Array) -> Array:
        """The Hessian times a vector."""
        return self._recent(weights).hessian_product(direction)

    def _recent(self, weights: Array) -> Evaluation:
        last: Evaluation | None = self.__dict__.get("_last")
        if last is None or not np.array_equal(last.weights, weights):
            last = self.__dict__["_last"] = self.evaluate(np.array(weights, dtype=np.float64))
        return last

    def of_design(self, sites: Indices) -> float:
        """The value of a design."""
        return self.evaluate(indicator(sites, self.size)).value

    def of_designs(self, designs: Indices) -> Array:
        """The criterion of many designs of one size, one a row."""
        posteriors = batch(self.model, designs) if designs.size else None
        values = None if posteriors is None else self._of_batch(posteriors)
        if posteriors is None or values is None:
            return np.array([self.of_design(sites) for sites in designs])
        linear_gain = 0.0 if self.linear_gain is None else self.linear_gain[designs].sum(axis=1)
        return np.where(posteriors.singular, np.inf, values - linear_gain)

    def _of_batch(self, posteriors: Batch) -> Array | None:
        return None

    def design_cost(self, sensors: int) -> float:
        """Roughly the nanoseconds that `of_designs` takes for each design."""
        return batch_cost(self.model, sensors)

    def subset(self, sites: Indices) -> Self:
        """The objective on only these candidates."""
        linear_gain = None if self.linear_gain is None else self.linear_gain[sites]
        return attrs.evolve(
            self, model=self.model.subset(sites), linear_gain=linear_gain, truncated=None
        )

    def cost(self, support: int) -> float:
        """Roughly the operations in a value and gradient with this many candidates in use."""
        return self.model.cost(support * self.model.per_site) + 1e7

    def floor(self, rows: int) -> float:
        """A bound for any design of this many rows that costs next to nothing."""
        return -math.inf

    def span(self, bound: float) -> float:
        """What a tolerance is a share of: the best possible gain."""
        return self.baseline - bound if math.isfinite(self.baseline) else abs(bound)

    def gap(self, value: float, bound: float) -> float:
        """The most that a design of this value can be missing, as a share of the best gain."""
        if not (math.isfinite(value) and math.isfinite(bound)):
            return 1.0
        whole = self.baseline - bound if math.isfinite(self.baseline) else abs(value)
        if whole <= 256 * EPS * abs(bound):
            return 0.0
        return min(max((value - bound) / whole, 0.0), 1.0)

    def within(self, value: float, bound: float, tolerance: float) -> bool:
        """Whether a value is within the tolerance of a bound, or as close as floats can tell."""
        allowed = tolerance * max(self.span(bound), 0.0) + 256 * EPS * abs(bound)
        return math.isfinite(bound) and value - bound <= allowed


class Evaluation(ABC):
    """An objective at some weights."""

    #: Whether `hessian` is exact. If not, it is a positive semidefinite stand-in.
    exact_hessian: ClassVar[bool] = True

    def __init__(self, objective: Objective, weights: Array) -> None:
        self.objective, self.weights, self.model = objective, weights, objective.model

    @cached_property
    def posterior(self) -> Posterior:
        return self.model.posterior(self.weights)

    @cached_property
    def _linear_gain(self) -> float:
        linear_gain = self.objective.linear_gain
        return 0.0 if linear_gain is None else linalg.inner(linear_gain, self.weights)

    @cached_property
    def raw_value(self) -> float:
        """The criterion itself."""
        return math.inf if self.posterior.singular else self._raw_value()

    @property
    def value(self) -> float:
        """What relaxers minimise."""
        return self.raw_value - self._linear_gain

    @cached_property
    def gradient(self) -> Array:
        gradient = -self.model.by_site(self._slopes())
        return (
            gradient
            if self.objective.linear_gain is None
            else gradient - self.objective.linear_gain
        )

    def intercept(self) -> float:
        """A number c with ``c + gradient @ s <= φ(s)`` for every s."""
        return self.value - linalg.inner(self.gradient, self.weights)

    def rounding(self, linear: float) -> float:
        """What to allow for rounding in a bound whose linear terms have this size."""
        absolute = 8 * EPS * (abs(self.raw_value) + self._cancelled())
        return self.posterior.rounding * linear + absolute

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        """The second derivatives among these candidates, in at least the given precision."""
        rows, width = self.model.rows_of(sites), self.model.per_site
        memory.require(4.0 * len(rows) ** 2, len(sites), "candidates in a Newton step", power=2)
        matrix = self._curvature(rows, precision)
        if width == 1:
            return matrix
        return np.asarray(matrix.reshape(len(sites), width, -1, width).sum(axis=(1, 3)))

    @cached_property
    def _whole_hessian(self) -> Array:
        return self.hessian(np.arange(self.model.size))

    def hessian_product(self, direction: Array) -> Array:
        """The Hessian times a vector; by differences of gradients where the Hessian is large."""
        if self.exact_hessian and self.model.n_rows <= _HESSIAN_KEPT:
            return linalg.dot(self._whole_hessian, np.asarray(direction, dtype=np.float64))
        size = np.abs(direction).max()
        if size == 0:
            return np.zeros(len(direction))
        # Both points lie above the weights, so that none becomes negative.
        step = 1e-6 * self.weights.max() / size
        up, down = (
            self.objective.evaluate(self.weights + step * (sign * direction).clip(0)).gradient
            for sign in (1, -1)
        )
        return np.asarray((up - down) / step)

    def additions(self, open_: Mask) -> Array:
        """What adding each open candidate to this design would gain; -inf for one not tried.
        By default only those that the gradient favours are tried."""
        leverages = self.model.by_site(self.posterior.leverages())
        promise = np.where(open_, -self.gradient / (1 + leverages), -np.inf)
        affordable = int(1e6 / self.objective.design_cost(int(self.weights.sum()) + 1))
        tried = largest(promise, min(max(_SHORTLIST, affordable), int(open_.sum())))
        chosen = np.flatnonzero(self.weights)
        designs = np.column_stack([np.tile(chosen, (len(tried), 1)), tried])
        gains = np.full(len(open_), -np.inf)
        gains[tried] = self.value - self.objective.of_designs(designs)
        return gains

    def _cancelled(self) -> float:
        """The size of the numbers that were subtracted to give the criterion."""
        return self.posterior.cancelled

    @abstractmethod
    def _raw_value(self) -> float: ...

    @abstractmethod
    def _slopes(self) -> Array:
        """Minus the derivative by each row's weight."""

    @abstractmethod
    def _curvature(self, rows: Indices, precision: type) -> Array:
        """The second derivatives by these rows' weights."""
