"""The bound that convexity gives at any weights. It needs no convergence."""

from __future__ import annotations

import math

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Evaluation
from oedsur.numerics.linalg import inner
from oedsur.support.arrays import Array


@attrs.frozen(eq=False)
class Certificate:
    """No feasible weights have a value below `bound`.

    Attributes:
        residual: How much lower the tangent plane gets over the feasible weights; 0 at the optimum.
        rounding: What `bound` allows for rounding.
        reduced: For each free candidate, what forcing it in (if positive) or out (if negative)
            adds to the bound.
    """

    bound: float
    residual: float
    rounding: float
    reduced: Array


def certify(evaluation: Evaluation, constraints: Constraints) -> Certificate:
    """Minimise the tangent plane over the feasible weights."""
    gradient = evaluation.gradient
    here = inner(gradient, evaluation.weights)
    if not math.isfinite(here):
        return Certificate(-math.inf, math.inf, 0.0, 0 * constraints.on_free(evaluation.weights))
    cheapest = constraints.cheapest(gradient)
    if cheapest.total == math.inf:
        return Certificate(math.inf, 0.0, 0.0, cheapest.reduced)
    rounding = evaluation.rounding(abs(here) + abs(cheapest.total))
    bound = evaluation.intercept() + cheapest.total - rounding
    bound = -math.inf if math.isnan(bound) else bound
    return Certificate(bound, here - cheapest.total, rounding, cheapest.reduced)
