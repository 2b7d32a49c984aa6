"""What it takes to compute with a model or an objective, in the operations of `effort`.

Both records are for some number of sensors, and add up over scenarios.
"""

from __future__ import annotations

import attrs

from oedsur.numerics.effort import CALL


@attrs.frozen
class Costs:
    """The costs that follow from the shapes of the matrices alone, and so are quick to ask for.

    Attributes:
        gradient: A value and a gradient, when so many candidates have weight.
        covariances: The further work of the covariances that a gradient needs and none stores.
        value: The exact value of a design, if that may be out of reach; infinite if it does not fit
            in memory. Scenarios are judged one by one, so of several it is the largest.
        cubic_in_support: Whether `gradient` grows with the cube of the candidates that have weight.
        local: False if the candidates live on other machines, so that only a few may be taken.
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
    """The costs of trying designs afresh. They depend on how precise the sensors are, so asking for
    them may take one pass over the rows.

    Attributes:
        design: The value of one design among many, as in an enumeration.
        step: The scores of all additions to one design.
    """

    design: float
    step: float

    @classmethod
    def by_shortlist(cls, gradient: float, design: float) -> SearchCosts:
        """The costs where a step takes a gradient, and then tries the six candidates it favours."""
        return cls(design, 4 * gradient + 6 * design + 80 * CALL)

    def __add__(self, other: SearchCosts) -> SearchCosts:
        return SearchCosts(self.design + other.design, self.step + other.step)
