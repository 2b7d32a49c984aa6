"""Estimates of the work of computing with a model or an objective.

The unit is the floating-point operation, as defined in `effort`. Each record applies to a given
number of sensors. The records of several scenarios are combined with ``+``.
"""

from __future__ import annotations

import attrs

from oedsur.numerics.effort import CALL


@attrs.frozen
class Costs:
    """The costs that follow from the shapes of the matrices alone, and so are quick to estimate.

    Attributes:
        gradient: The work of one value and gradient, when that many candidates have nonzero weight.
        covariances: The extra work of computing covariances that a gradient needs but are not
            stored.
        value: The work of a design's exact value, where that may be too expensive; infinite if it
            does not fit in memory. Scenarios are evaluated one by one, so ``+`` takes the maximum.
        cubic_in_support: Whether `gradient` grows with the cube of the number of nonzero weights.
        local: False if the candidates' rows are on other machines, so that only a few may be
            fetched.
    """

    gradient: float
    covariances: float = 0.0
    value: float = 0.0
    cubic_in_support: bool = False
    local: bool = True

    def __add__(self, other: Costs) -> Costs:
        return Costs(
            self.gradient + other.gradient,
            self.covariances + other.covariances,
            max(self.value, other.value),
            self.cubic_in_support or other.cubic_in_support,
            self.local and other.local,
        )


@attrs.frozen
class SearchCosts:
    """The costs of evaluating designs from scratch.

    They depend on how precise the sensors are, so estimating them may take a pass over the matrix.

    Attributes:
        design: The work per design when many are evaluated, as in an enumeration.
        step: The work of scoring every possible addition to one design.
    """

    design: float
    step: float

    @classmethod
    def by_shortlist(cls, gradient: float, design: float) -> SearchCosts:
        """The costs if a step ranks the candidates by a gradient, and evaluates the best six."""
        return cls(design, 4 * gradient + 6 * design + 80 * CALL)

    def __add__(self, other: SearchCosts) -> SearchCosts:
        return SearchCosts(self.design + other.design, self.step + other.step)
