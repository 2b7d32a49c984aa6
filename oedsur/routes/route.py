"""A way to compute with a model, and the allowance for what it approximates."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, Indices, indicator
from oedsur.criteria import Form, Objective
from oedsur.routes.tail import Tail
from oedsur.rows.tensor import kronecker_rows

_EXACT_OPERATIONS = 2e11
_EXACT_ELEMENTS = 5e7


class BoundKind(enum.StrEnum):
    """What a bound rests on."""

    #: Mathematics alone, with an allowance for rounding.
    PROVEN = "proven"
    #: An estimate of the error of an interpolation.
    ESTIMATED = "estimated"
    #: A user's criterion being convex.
    ASSUMED = "assumed"


def affordable(objective: Objective, sensors: int) -> bool:
    """Whether a design of this size can be judged on the exact model in seconds."""
    linear, rows = objective.model.linear, sensors * objective.model.per_site
    if linear is None:
        return True
    operations = rows * linear.width * min(rows, linear.width)
    fits = rows * linear.width <= _EXACT_ELEMENTS or linear.width <= 2000
    return fits and operations <= _EXACT_OPERATIONS


@attrs.frozen(eq=False)
class Directions:
    """Rows of ``L V``, for the target L and the orthonormal basis V of a reduced model. On an
    interpolated grid of sources, V is `basis` in the polynomials `axes`."""

    target: Array
    basis: Array
    axes: Sequence[Array] = ()

    def __call__(self, targets: Indices) -> Array:
        if self.target.ndim == 2:
            return linalg.dot(self.target[targets], self.basis)
        rows = kronecker_rows(self.axes, self.basis, targets) if self.axes else self.basis[targets]
        return self.target[targets, None] * rows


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
        directions: Gives some of the exact targets in terms of the working model's unknowns.
    """

    name: str
    reason: str
    exact: Objective
    working: Objective
    searching: Objective
    approximate: bool = False
    tail: Tail | None = None
    error: float = 0.0
    estimated: bool = False
    directions: Directions | None = None

    @classmethod
    def direct(cls, name: str, reason: str, objective: Objective) -> Route:
        """A route that approximates nothing."""
        return cls(name, reason, objective, objective, objective)

    @property
    def kind(self) -> BoundKind:
        if self.exact.form is Form.CUSTOM:
            return BoundKind.ASSUMED
        return BoundKind.ESTIMATED if self.estimated else BoundKind.PROVEN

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
        support = int(np.count_nonzero(weights))
        if not self.approximate or (not quickly and affordable(self.exact, support)):
            return self.exact.evaluate(weights).raw_value
        evaluation = self.working.evaluate(weights)
        beyond = 0.0 if self.tail is None else self.tail.gain(evaluation)
        return self._moved(evaluation.raw_value - beyond, -self.error)
