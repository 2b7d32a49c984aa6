"""The base class of criteria."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

from oedsur.model.criteria.objective import Objective
from oedsur.model.posteriors import Model
from oedsur.support.arrays import Array


class Criterion(ABC):
    """A function of the target's posterior covariance Γ; smaller is better.

    It must not fall when Γ grows, and must be convex in the weights. Bounds rest on that, so
    theirs is the kind "assumed"; `oedsur.testing.check_criterion` tests it.
    """

    @abstractmethod
    def value(self, covariance: Array) -> float:
        """The criterion of a covariance matrix."""

    @abstractmethod
    def gradient(self, covariance: Array) -> Array:
        """Its derivative by each entry of the matrix."""

    def smoothed(self, width: float) -> Criterion | None:
        """For a criterion with kinks, a smooth and convex one whose value is never more than
        `width` away. Relaxers and searches then work on ever sharper ones."""
        return None

    def floor(self) -> float:
        """A number that the value never gets below, such as 0 for a variance."""
        return -math.inf

    def _objective(self, model: Model) -> Objective | None:
        """A faster objective than the dense one, for a built-in criterion."""
        return None

    def _dense_cost(self, model: Model) -> float:
        """The operations that each gradient spends on the whole covariance of the targets."""
        return 12.0 * model.n_targets**3

    def _form(self, model: Model) -> Model:
        """The form of the model that `_objective` needs."""
        return model.for_any_criterion


#: A criterion, its class or its registered name.
CriterionLike: TypeAlias = Criterion | type[Criterion] | str
