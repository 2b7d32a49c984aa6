"""A criterion as a function of the weights: what relaxers and searches minimise.

A new objective implements `size`, `subset` and `evaluate`. Its `Evaluation` implements `value`,
`_gradient` and `rounding`. That is enough for every solve. Every other method has a correct
default, and overriding one gives a quicker search or a tighter bound.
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
#: keys are for `oedsur.solve.certificates`. "for_all" is the part of the bound that was charged for
#: the largest number of sensors that a budget allows. "seen" is the product GV, given when the
#: solve's directions V are not in the target's own coordinates.
Witness = dict[str, Any]


@attrs.frozen(eq=False)
class Floor:
    """Bounds that hold for every design of a given size, and cost almost nothing to compute.

    Attributes:
        value: No design has a lower value than this.
        lone_gains: One number per candidate, or None. A design's gain is at most the sum of these
            numbers over its candidates.
    """

    value: float = -math.inf
    lone_gains: Array | None = None


@attrs.frozen(eq=False)
class Objective(ABC):
    """The criterion as a convex function φ(w) of one weight per candidate, to be minimised.

        φ(w) = criterion(Γ(w))

    Γ(w) is the targets' posterior covariance when candidate i is read with its noise variance
    divided by w_i. So the weight 1 is a sensor, 0 is no sensor, and a fraction is a noisier sensor.
    More weight never raises φ, so no entry of the gradient is positive.

    You do not construct or subclass an objective. A `Relaxer`, `Rounding`, `Search` or `Bound`
    finds one in ``task.objective``, and uses these members:

    - `size`, the number of weights, and `baseline`.
    - ``value(w)``, ``gradient(w)``, ``hessian(w)`` and ``hessian_product(w, v)``. Consecutive
      calls with the same weights share their work, as does ``evaluate(w)``.
    - ``of_design(indices)``, the value of a set of chosen candidates.

    The other members are for oedsur's own use. For a criterion with kinks, such as E and G, a
    relaxer gets a smoothed objective. On a large problem it may get an approximate one.

    Attributes:
        baseline: The value with no new sensor. It is infinite if the target is undetermined without
            sensors, as under a `Flat` prior. Some designs then have an infinite value too.
        truncated: For oedsur's own use. A cheaper version of lower rank, for a warm start.

    Examples:
        This relaxer does nothing but keep the objective, so that it can be inspected:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Keep(od.Relaxer):
        ...     def solve(self, task):
        ...         self.objective = task.objective
        ...         return task.start
        >>> keep = Keep()
        >>> _ = keep.relax(od.Problem.from_matrix(np.eye(2), od.White(sd=1), noise_sd=1), n=1)

        For these two independent unknowns under criterion A, φ(w) = 1 / (1 + w₀) + 1 / (1 + w₁).

        >>> objective, weights = keep.objective, np.array([0.25, 1.0])
        >>> print(objective.size, round(objective.baseline, 3), round(objective.value(weights), 3))
        2 2.0 1.3
        >>> objective.gradient(weights).round(3).tolist()
        [-0.64, -0.25]
        >>> print(round(objective.of_design(np.array([0])), 3))
        1.5
    """

    baseline: float
    truncated: Objective | None = attrs.field(default=None, kw_only=True)
    # `value` and `gradient` at the same weights share the evaluation that is kept here.
    _latest: list[Evaluation] = attrs.field(factory=list, init=False, repr=False)

    # What a subclass must implement.

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of candidates, and so the length of every array of weights."""

    @abstractmethod
    def evaluate(self, weights: Array) -> Evaluation:
        """Evaluate φ once. The result has `value` and `gradient`, each computed on first use.

        Args:
            weights: One weight per candidate, of shape (size,), none of them negative.
        """

    @abstractmethod
    def subset(self, sites: Indices) -> Self:
        """For oedsur's own use. The objective on only the candidates `sites`."""

    # What strategies call. These follow from `evaluate`.

    def value(self, weights: Array) -> float:
        """φ(w). It is infinite if unknowns with no prior leave the target undetermined.

        Args:
            weights: One weight per candidate, of shape (size,), none of them negative.
        """
        return self._recent(weights).value

    def gradient(self, weights: Array) -> Array:
        """The derivative of φ by each weight, as a new array of shape (size,).

        Args:
            weights: One weight per candidate, of shape (size,), at which φ is finite.
        """
        return self._recent(weights).gradient.copy()

    def hessian(self, weights: Array) -> Array:
        """The second derivatives of φ, as an array of shape (size, size).

        For a user's criterion this is a positive semidefinite approximation, which leaves out the
        criterion's own curvature in Γ. For criterion E it can be approximate too.

        Args:
            weights: One weight per candidate, of shape (size,), at which φ is finite.
        """
        return self._recent(weights).hessian(np.arange(self.size))

    def hessian_product(self, weights: Array, direction: Array) -> Array:
        """The Hessian of φ times a vector, as an array of shape (size,).

        For a large problem or a user's criterion it is computed from differences of gradients, and
        the Hessian is not formed.

        Args:
            weights: One weight per candidate, of shape (size,), at which φ is finite.
            direction: The vector to multiply, of shape (size,).
        """
        return self._recent(weights).hessian_product(direction)

    def _recent(self, weights: Array) -> Evaluation:
        if not self._latest or not np.array_equal(self._latest[0].weights, weights):
            self._latest[:] = [self.evaluate(np.array(weights, dtype=np.float64))]
        return self._latest[0]

    def of_design(self, sites: Indices) -> float:
        """The value of a design: φ with the weight 1 at the chosen candidates, and 0 elsewhere.

        Args:
            sites: The indices of the chosen candidates, as integers from 0 to size - 1.
        """
        return self.evaluate(indicator(sites, self.size)).value

    # Optional: what kind of function it is.

    @property
    def measure(self) -> Measure:
        """For oedsur's own use. What the value measures, which defines the gap and tolerance."""
        return Measure(self.baseline)

    @property
    def has_hessian(self) -> bool:
        """For oedsur's own use. Whether `hessian` is implemented, as Newton's method needs."""
        return False

    def smoothed(self, width: float) -> Self | None:
        """For oedsur's own use. This objective smoothed over `width`; None if it has no kinks."""
        return None

    def undetermined(self, sites: Indices) -> Array | None:
        """For oedsur's own use. How much each candidate would help to determine the target.

        It concerns the unknowns with no prior that sensors at `sites` leave undetermined, and is
        None if there are no such unknowns.
        """
        return None

    def floor(self, sensors: int) -> Floor:
        """For oedsur's own use. A cheap bound on every design with this many sensors."""
        return Floor()

    # Optional: the cost of computing. A solve uses these estimates to ration its work.

    def readings(self, sensors: int) -> int:
        """For oedsur's own use. The most readings that this many sensors give."""
        return sensors

    def costs(self, sensors: int) -> Costs:
        """For oedsur's own use. Estimated operation counts for a value and a gradient.

        The default counts a few Python calls, and a small product for each candidate.
        """
        return Costs(10 * CALL + 1000.0 * self.size)

    def search_costs(self, sensors: int) -> SearchCosts:
        """For oedsur's own use. Operation counts of `of_designs` and `Evaluation.additions`."""
        gradient = self.costs(sensors).gradient
        return SearchCosts.by_shortlist(gradient, design=gradient)

    def affordable(self, sensors: int, effort: Effort) -> bool:
        """For oedsur's own use. Whether a design of this size can be evaluated in seconds."""
        return self.costs(sensors).value <= effort.exact_value

    # Optional: quicker ways to judge many designs.

    def of_designs(self, designs: Indices) -> Array:
        """For oedsur's own use. The values of many designs of one size, given one per row."""
        return np.array([self.of_design(sites) for sites in designs])

    def losses(self, groups: Bundles) -> Array:
        """For oedsur's own use. The rise in value when each group is removed from all sites.

        The starting design has a sensor at every candidate, and one group is removed at a time.
        """
        return self._each_left_out(groups, np.arange(len(groups)))

    def _each_left_out(self, groups: Bundles, some: Indices) -> Array:
        values = [self.of_design(np.flatnonzero(groups.owner != group)) for group in some]
        with_all = self.of_design(np.arange(self.size)) if values else 0
        return np.asarray(np.subtract(values, with_all))

    def quick_exchange(self, bundles: Bundles | None = None) -> QuickExchange | None:
        """For oedsur's own use. Update formulas that score many moves of a search at once.

        They score all moves of one candidate, or of a whole bundle of candidates. None means that a
        search must evaluate the objective afresh for each move.
        """
        return None

    def for_search(self, capacity: int) -> Self:
        """For oedsur's own use. This objective, with the work that searches share done ahead.

        `capacity` is the most sensors that those searches will place.
        """
        return self


class Evaluation(ABC):
    """An objective's value and derivatives at one set of weights."""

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
        """The allowance for rounding error in a bound whose linear terms have the size `linear`."""

    def intercept(self) -> float:
        """A number c with ``c + gradient @ s <= φ(s)`` for every s."""
        return self.value - linalg.inner(self.gradient, self.weights)

    def witness(self) -> Any:
        """What a certificate needs to state this tangent plane; None if no check covers it."""
        return None

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        """The second derivatives among the candidates `sites`, in at least the given precision. It
        is called only if the objective's `has_hessian` is True."""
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
        """The gain from adding each open candidate to this design; -inf for any that was not tried.
        By default only the six most promising are tried, or more if evaluations are cheap."""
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
