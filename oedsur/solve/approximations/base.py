"""The base class of approximations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import attrs

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import Model
from oedsur.model.routes import Route
from oedsur.numerics.effort import Effort
from oedsur.support.errors import LimitError

M = TypeVar("M", bound=Model)


@attrs.frozen(eq=False)
class Request(Generic[M]):
    """What a route is wanted for: an objective on its `model`, and designs of up to `sensors`.

    Attributes:
        tolerance: The share of the gain that may be lost. At 0, only what is too large otherwise
            is approximated.
        stop: Cuts a long set-up short.
    """

    objective: ModelObjective
    model: M
    sensors: int
    tolerance: float
    effort: Effort
    stop: Callable[[], bool]

    @property
    def large(self) -> bool:
        """Whether the readings are too many to store their covariance."""
        return self.model.n_rows > self.effort.stored_readings

    @property
    def reducible(self) -> bool:
        """Whether dropping directions of the unknowns changes the gain by a known amount."""
        known = self.objective.is_trace or self.objective.spectral is not None
        return known and not self.model.n_flat

    def direct(self, name: str, reason: str, model: Model | None = None) -> Route:
        """A route that loses nothing, maybe on another form of the model."""
        objective = self.objective if model is None else self.objective.on(model)
        return Route.direct(name, reason, objective, self.effort)


class Approximation(ABC, Generic[M]):
    """One form in which to compute with the models that it `serves`."""

    serves: type[M]

    @abstractmethod
    def applies(self, request: Request[M]) -> bool:
        """Whether this form is worth trying. It must be quick to say."""

    def cost(self, request: Request[M]) -> float:
        """The numbers that it must hold in memory."""
        return 0.0

    @abstractmethod
    def route(self, request: Request[M]) -> Route | None:
        """The route, or None if it turns out to lose too much."""


def check_signal(model: Model) -> None:
    """Refuse signals whose products would overflow."""
    if not model.variances().max() < 1e100:
        raise LimitError(
            "The signal is more than 1e50 times the noise, beyond what floats can hold. Check the "
            "units of the matrix, the prior and noise_sd."
        )
