"""A way to compute with a model, and the allowance for what it approximates."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.posteriors import LinearModel
from oedsur.model.routes.tail import Tail
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows.tensor import kronecker_rows
from oedsur.support.arrays import Array, Indices, indicator


class BoundKind(enum.StrEnum):
    """What a bound rests on."""

    #: Mathematics alone, with an allowance for rounding.
    PROVEN = "proven"
    #: An estimate of what an interpolation or a sample leaves out.
    ESTIMATED = "estimated"
    #: A user's criterion being convex, or a user's own bound.
    ASSUMED = "assumed"


@attrs.frozen(eq=False)
class ReducedBasis:
    """The orthonormal basis V of a model that was `reduced` from the `whole`. On an interpolated
    grid of sources, V is `basis` in the polynomials `axes`."""

    reduced: LinearModel
    whole: LinearModel
    basis: Array
    axes: Sequence[Array] = ()

    def gains(self, targets: Indices, weights: Array) -> Array:
        """The variance that the weights take off some of the exact targets."""
        seen = self._seen(targets)
        after = attrs.evolve(self.reduced, target=seen).posterior(weights).variances()
        return linalg.row_squares(seen) - after

    def _seen(self, targets: Indices) -> Array:
        """Rows of ``L V``."""
        if not self.axes:
            return self.whole.target_times(self.basis, targets)
        return self.whole.target[targets, None] * kronecker_rows(self.axes, self.basis, targets)


@attrs.frozen(eq=False)
class Route:
    """Three views of one objective.

    Attributes:
        exact: Judges designs.
        working: What relaxers minimise. `exact_bound` makes its bounds hold for `exact`.
        searching: What searches minimise. It need only be close to `exact`.
        tail: What the working model leaves out, where a linear gain stands in for it.
        error: The square root of the gain may differ by this much between `working` and `exact`.
        estimated: Whether `error` is an estimate.
        sample: The objective on a sample of a map's targets, to put designs or sensors in order.
        excess: The share by which a value that is not exact may err high, if that is known.
        directions: Gives some of the exact targets in terms of the working model's unknowns.
    """

    name: str
    reason: str
    exact: Objective
    working: Objective
    searching: Objective
    effort: Effort
    approximate: bool = False
    tail: Tail | None = None
    error: float = 0.0
    estimated: bool = False
    sample: Objective | None = None
    excess: float = 0.0
    directions: ReducedBasis | None = None

    @classmethod
    def direct(cls, name: str, reason: str, objective: Objective, effort: Effort) -> Route:
        """A route that approximates nothing."""
        return cls(name, reason, objective, objective, objective, effort)

    @property
    def kind(self) -> BoundKind:
        if self.exact.assumed_convex:
            return BoundKind.ASSUMED
        return BoundKind.ESTIMATED if self.estimated else BoundKind.PROVEN

    @property
    def is_on_demand(self) -> bool:
        """Whether it is on a field whose covariance is too large to store."""
        working, most = self.working, self.effort.stored_readings
        return working.cubic_in_support and working.readings(working.size) > most

    def judges_exactly(self, sensors: int) -> bool:
        """Whether a design of this size gets its exact value."""
        return not self.approximate or self.exact.affordable(sensors, self.effort)

    def for_one_design(self, original: Objective, sensors: int) -> Route:
        """What a result keeps: the `original` objective, which stores nothing, unless the dozen
        values behind a ranking and the references would be slow on it."""
        if original.affordable(
            sensors, attrs.evolve(self.effort, exact_value=self.effort.exact_value / 12)
        ):
            return Route.direct(self.name, self.reason, original, self.effort)
        return self

    def share(self, tolerance: float) -> float:
        """The part of a tolerance that is left for a relaxer."""
        return tolerance * (0.4 if self.approximate else 1.0)

    def _moved(self, value: float, error: float) -> float:
        if not error or not math.isfinite(value):
            return value
        baseline = self.exact.baseline
        return baseline - max(math.sqrt(max(baseline - value, 0.0)) + error, 0.0) ** 2

    def exact_bound(self, bound: float) -> float:
        """A bound for the exact model from one for the working model."""
        return self._moved(bound, self.error)

    def value(self, sites: Indices) -> float:
        """A design's value: exact where that is affordable, and otherwise never too good."""
        if not len(sites):
            return self.exact.baseline
        return self.value_of_weights(indicator(sites, self.exact.size))

    def value_of_weights(self, weights: Array, *, quickly: bool = False) -> float:
        """The same for weights. `quickly` settles for the working model."""
        if not (quickly and self.approximate) and self.judges_exactly(
            int(np.count_nonzero(weights))
        ):
            return self.exact.evaluate(weights).raw_value
        beyond = 0.0 if self.tail is None else self.tail.gain(weights)
        return self._moved(self.working.evaluate(weights).raw_value - beyond, -self.error)
