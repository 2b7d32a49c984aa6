"""A criterion as a function of the weights: what relaxers and searches minimise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from oedsur.model.criteria.spectral import Spectral
from oedsur.model.exchange.base import Exchange
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import CALL, Effort
from oedsur.support.arrays import EPS, Array, Indices, Mask, indicator, largest

_HESSIAN_KEPT = 2500
_SHORTLIST = 6


@attrs.frozen(eq=False)
class Objective(ABC):
    """A convex function φ(w) of one weight a candidate, to be minimised.

    A relaxer needs only `value`, `gradient`, and `hessian` or `hessian_product`; or `evaluate`,
    which shares the work among them.

    Attributes:
        baseline: The value with no new sensor. Where it is infinite, some designs are singular.
        truncated: A cheaper version on fewer directions, for a warm start.
    """

    has_hessian: ClassVar[bool] = True
    #: Whether convexity is a user's word, and not a theorem.
    assumed_convex: ClassVar[bool] = False
    #: Whether the value is the trace of the target's covariance.
    is_trace: ClassVar[bool] = False
    #: Whether a target counts for more when it is scaled up, as by a weight.
    sees_scale: ClassVar[bool] = True
    #: Whether the design of least total variance is a good start.
    starts_from_trace: ClassVar[bool] = False
    #: Whether a step of a search scores each candidate from its own block of the posterior.
    scores_by_blocks: ClassVar[bool] = False
    baseline: float
    truncated: Objective | None = attrs.field(default=None, kw_only=True)
    # `value` and `gradient` at the same weights share the evaluation that is kept here.
    _latest: list[Evaluation] = attrs.field(factory=list, init=False, repr=False)

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of candidates."""

    @abstractmethod
    def evaluate(self, weights: Array) -> Evaluation:
        """The value at these weights, with derivatives on demand."""

    @abstractmethod
    def subset(self, sites: Indices) -> Self:
        """The objective on only these candidates."""

    @abstractmethod
    def cost(self, support: int) -> float:
        """Roughly the operations in a value and gradient with this many candidates in use."""

    def value(self, weights: Array) -> float:
        """φ(w). It is infinite where the target is left undetermined, for want of a prior."""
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
        if not self._latest or not np.array_equal(self._latest[0].weights, weights):
            self._latest[:] = [self.evaluate(np.array(weights, dtype=np.float64))]
        return self._latest[0]

    def of_design(self, sites: Indices) -> float:
        """The value of a design."""
        return self.evaluate(indicator(sites, self.size)).value

    def of_designs(self, designs: Indices) -> Array:
        """The criterion of many designs of one size, one a row."""
        return np.array([self.of_design(sites) for sites in designs])

    def losses(self, groups: Bundles) -> Array:
        """How far the value of the design that takes every candidate rises without each group."""
        return self._each_left_out(groups, np.arange(len(groups)))

    def _each_left_out(self, groups: Bundles, some: Indices) -> Array:
        values = [self.of_design(np.flatnonzero(groups.owner != group)) for group in some]
        with_all = self.of_design(np.arange(self.size)) if values else 0
        return np.asarray(np.subtract(values, with_all))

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

    # What follows has correct defaults. An objective that knows more opens a faster route, a
    # quicker search or a tighter bound.

    @property
    def smoothing(self) -> float:
        """How far `value` may lie above a criterion that is not smooth."""
        return 0.0

    def smoothed(self, width: float) -> Self | None:
        """This objective with its kinks rounded off over `width`; None if it has no kinks."""
        return None

    def readings(self, sensors: int) -> int:
        """The most measurements that this many sensors give."""
        return sensors

    def design_cost(self, sensors: int) -> float:
        """Roughly the operations that `of_designs` takes for each design."""
        return self.cost(sensors)

    def step_cost(self, sensors: int) -> float:
        """Roughly the operations to score one step of a search by fresh evaluations."""
        return 4 * self.cost(sensors) + 6 * self.design_cost(sensors) + 80 * CALL

    def pass_cost(self, support: int) -> float:
        """`cost`, with that of any covariances that must be computed for it."""
        return self.cost(support)

    def pool_cost(self, candidates: int) -> float:
        """Roughly the operations of `for_search` on so many candidates."""
        return 0.0

    def search_costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        """Roughly the operations to start a search among so many candidates, and for each move."""
        step = self.step_cost(sensors) * candidates / self.size
        return step, step

    def affordable(self, sensors: int, effort: Effort) -> bool:
        """Whether a design of this size can be judged in seconds."""
        return True

    @property
    def local(self) -> bool:
        """False if the candidates live on other machines, so that only a few may be taken."""
        return True

    @property
    def cubic_in_support(self) -> bool:
        """Whether an evaluation costs the cube of the number of candidates that have weight."""
        return False

    @property
    def spectral(self) -> Spectral | None:
        """The gain as a function of the spectrum of the weighted rows, if it is one."""
        return None

    @property
    def summed_variances(self) -> int | None:
        """If the value is a sum of variances, their number."""
        return None

    def floor(self, sensors: int) -> float:
        """A bound for any design of this size that costs next to nothing."""
        return -math.inf

    def lone_gains(self) -> Array | None:
        """Numbers whose sum over a design's candidates is at least its gain; None if unknown."""
        return None

    def coarsened(self, strength: float) -> tuple[Objective, Indices] | None:
        """The objective on a coarser grid, where each sensor stands for `strength` fine ones, and
        each candidate's coarse cell; None if that would be no cheaper."""
        return None

    def undetermined(self, sites: Indices) -> Array | None:
        """How much each candidate tells about the unknowns with no prior that these sensors leave
        undetermined; None if they leave none."""
        return None

    @property
    def has_quick_exchange(self) -> bool:
        return False

    def quick_exchange(self, sites: Indices, capacity: int) -> Exchange:
        """Scores for the neighbours of a design that will hold at most `capacity` sensors."""
        raise NotImplementedError

    def for_search(self, capacity: int) -> Self:
        """The same objective, holding what its quick exchanges would each compute again."""
        return self


class Evaluation(ABC):
    """An objective at some weights."""

    #: Whether `hessian` is exact. If not, it is a positive semidefinite stand-in.
    exact_hessian: ClassVar[bool] = True

    def __init__(self, objective: Objective, weights: Array) -> None:
        self.objective, self.weights = objective, weights
        # Before Python 3.12, a cached_property locks all instances of its class while it computes.
        # The scenarios' evaluations may run on threads that this one waits for, so none is used.
        self._kept_gradient: Array | None = None

    @property
    @abstractmethod
    def value(self) -> float:
        """What relaxers minimise."""

    @property
    def raw_value(self) -> float:
        """The criterion itself, before any smoothing or linear gain."""
        return self.value

    @property
    def gradient(self) -> Array:
        if self._kept_gradient is None:
            self._kept_gradient = self._gradient()
        return self._kept_gradient

    @abstractmethod
    def _gradient(self) -> Array: ...

    @abstractmethod
    def rounding(self, linear: float) -> float:
        """What to allow for rounding in a bound whose linear terms have this size."""

    def intercept(self) -> float:
        """A number c with ``c + gradient @ s <= φ(s)`` for every s."""
        return self.value - linalg.inner(self.gradient, self.weights)

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        """The second derivatives among these candidates, in at least the given precision. Only an
        objective that `has_hessian` is asked."""
        raise NotImplementedError

    @cached_property
    def _whole_hessian(self) -> Array:
        return self.hessian(np.arange(self.objective.size))

    def hessian_product(self, direction: Array) -> Array:
        """The Hessian times a vector; by differences of gradients where the Hessian is large."""
        objective = self.objective
        small = objective.readings(objective.size) <= _HESSIAN_KEPT
        if small and objective.has_hessian and self.exact_hessian:
            return linalg.dot(self._whole_hessian, np.asarray(direction, dtype=np.float64))
        size = np.abs(direction).max()
        if size == 0:
            return np.zeros(len(direction))
        # Both points lie above the weights, so that none becomes negative.
        step = 1e-6 * self.weights.max() / size
        up, down = (
            objective.evaluate(self.weights + step * (sign * direction).clip(0)).gradient
            for sign in (1, -1)
        )
        return np.asarray((up - down) / step)

    def additions(self, open_: Mask) -> Array:
        """What adding each open candidate to this design would gain; -inf for one not tried.
        By default only the most promising are tried."""
        promise = np.where(open_, self._promise(), -np.inf)
        affordable = int(40 * CALL / self.objective.design_cost(int(self.weights.sum()) + 1))
        tried = largest(promise, min(max(_SHORTLIST, affordable), int(open_.sum())))
        chosen = np.flatnonzero(self.weights)
        designs = np.column_stack([np.tile(chosen, (len(tried), 1)), tried])
        gains = np.full(len(open_), -np.inf)
        gains[tried] = self.value - self.objective.of_designs(designs)
        return gains

    def _promise(self) -> Array:
        """A guess at what adding each candidate would gain."""
        return -self.gradient
