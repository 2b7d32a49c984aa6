"""A criterion as a function of the weights: what relaxers and searches minimise.

A new objective writes `size`, `subset` and `evaluate`, and its `Evaluation` writes `value`,
`_gradient` and `rounding`. That is enough for every solve. All else has a correct default, and an
objective that knows more gets a quicker search or a tighter bound.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from oedsur.model.criteria.measure import Measure
from oedsur.model.exchange.base import QuickExchange
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.costs import Costs, SearchCosts
from oedsur.numerics.effort import CALL, Effort
from oedsur.support.arrays import Array, Indices, Mask, indicator, largest

#: The free parameters of a bound's inequality, under the names that `oedsur.proofs` reads. Two more
#: are for `oedsur.solve.certificates`: "for_all", what the bound has paid for the most sensors that
#: a budget allows; and "seen", which is GV where the solve's directions V are not the target's own.
Witness = dict[str, Any]


@attrs.frozen(eq=False)
class Floor:
    """What is known of every design of some size, at next to no cost.

    Attributes:
        value: No design has a lower one.
        lone_gains: Numbers whose sum over a design's candidates is at least its gain, or None.
    """

    value: float = -math.inf
    lone_gains: Array | None = None


@attrs.frozen(eq=False)
class Objective(ABC):
    """A convex function φ(w) of one weight a candidate, to be minimised.

    A relaxer needs only `value`, `gradient`, and `hessian` or `hessian_product`; or `evaluate`,
    which shares the work among them.

    Attributes:
        baseline: The value with no new sensor. Where it is infinite, some designs are singular.
        truncated: A cheaper version on fewer directions, for a warm start.
    """

    baseline: float
    truncated: Objective | None = attrs.field(default=None, kw_only=True)
    # `value` and `gradient` at the same weights share the evaluation that is kept here.
    _latest: list[Evaluation] = attrs.field(factory=list, init=False, repr=False)

    # What a subclass must write.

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

    # What follows from those.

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

    # Optional: what kind of function it is.

    @property
    def measure(self) -> Measure:
        """What the value measures, which says what a gap and a tolerance are."""
        return Measure(self.baseline)

    @property
    def has_hessian(self) -> bool:
        """Whether its evaluations write `hessian`, so that Newton's method serves."""
        return False

    def smoothed(self, width: float) -> Self | None:
        """This objective with its kinks rounded off over `width`; None if it has no kinks."""
        return None

    def undetermined(self, sites: Indices) -> Array | None:
        """How much each candidate tells about the unknowns with no prior that these sensors leave
        undetermined; None if they leave none."""
        return None

    def floor(self, sensors: int) -> Floor:
        """A bound for any design of this size that costs next to nothing."""
        return Floor()

    # Optional: what it costs. A solve counts its work by these.

    def readings(self, sensors: int) -> int:
        """The most measurements that this many sensors give."""
        return sensors

    def costs(self, sensors: int) -> Costs:
        """By default, those of a few steps in Python and a small product for each candidate."""
        return Costs(10 * CALL + 1000.0 * self.size)

    def search_costs(self, sensors: int) -> SearchCosts:
        """The costs of `of_designs` and of `Evaluation.additions`."""
        gradient = self.costs(sensors).gradient
        return SearchCosts.by_shortlist(gradient, design=gradient)

    def affordable(self, sensors: int, effort: Effort) -> bool:
        """Whether, by its `costs`, a design of this size can be judged in seconds."""
        return self.costs(sensors).value <= effort.exact_value

    # Optional: quicker ways to judge many designs.

    def of_designs(self, designs: Indices) -> Array:
        """The values of many designs of one size, one a row."""
        return np.array([self.of_design(sites) for sites in designs])

    def losses(self, groups: Bundles) -> Array:
        """How far the value of the design that takes every candidate rises without each group."""
        return self._each_left_out(groups, np.arange(len(groups)))

    def _each_left_out(self, groups: Bundles, some: Indices) -> Array:
        values = [self.of_design(np.flatnonzero(groups.owner != group)) for group in some]
        with_all = self.of_design(np.arange(self.size)) if values else 0
        return np.asarray(np.subtract(values, with_all))

    def quick_exchange(self, bundles: Bundles | None = None) -> QuickExchange | None:
        """Updates that score all moves of a candidate at once, or those of a whole bundle of
        candidates; None if a search must evaluate the objective afresh."""
        return None

    def for_search(self, capacity: int) -> Self:
        """The same objective, holding what each search for up to `capacity` sensors would compute
        again."""
        return self


class Evaluation(ABC):
    """An objective at some weights."""

    #: Whether `hessian` is exact. If not, it is a positive semidefinite stand-in.
    exact_hessian: ClassVar[bool] = True
    #: Whether `additions` tries every open candidate.
    scores_all: ClassVar[bool] = False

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

    def witness(self) -> Any:
        """What a certificate needs to state this tangent plane; None if no check covers it."""
        return None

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
        # The Hessian of 2,500 readings takes 50 MB.
        small = objective.readings(objective.size) <= 2500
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
        By default only the most promising are tried: six, or more if they are cheap."""
        promise = np.where(open_, self._promise(), -np.inf)
        each = self.objective.search_costs(int(self.weights.sum()) + 1).design
        tried = largest(promise, min(max(6, int(40 * CALL / each)), int(open_.sum())))
        chosen = np.flatnonzero(self.weights)
        designs = np.column_stack([np.tile(chosen, (len(tried), 1)), tried])
        gains = np.full(len(open_), -np.inf)
        gains[tried] = self.value - self.objective.of_designs(designs)
        return gains

    def _promise(self) -> Array:
        """A guess at what adding each candidate would gain."""
        return -self.gradient
