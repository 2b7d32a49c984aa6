"""The base classes of bounds.

A `Bound` gives a number. A `ConvexBound` gives a `Minorant`: a convex function of the weights whose
least value is that number, and whose minimiser can be rounded to a design.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.model.criteria.objective import Witness
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes import Route
from oedsur.strategies.bounds.ascent import Pricing, Tangents
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support import memory, registry
from oedsur.support.errors import StrategyError


class Bound(ABC):
    """A lower bound on the value of every feasible design. A subclass writes `prove`.

    The framework cannot check the argument behind it, so its kind is "assumed". One that lies
    above the value of a feasible design is an error.
    """

    @abstractmethod
    def prove(self, task: Task) -> float | None:
        """A number that ``task.objective`` gets below at no design that keeps
        ``task.constraints``; None where this bound is not valid."""


def proof_of(bound: Bound, task: Task) -> float | None:
    """What a bound proves. If that is no number, an error names the bound."""
    if (found := bound.prove(task)) is None:
        return None
    number = np.asarray(found)
    if number.shape or number.dtype.kind not in "iuf" or not number < math.inf:
        raise StrategyError(
            f"The bound {registry.name_of(bound)} returned {found!r}. It must return a number "
            "below infinity, or None where it is not valid."
        )
    return float(number)


@attrs.frozen(eq=False)
class Minorant:
    """A convex function of the weights that lies above a route's working objective at no design,
    so that its least value over the feasible weights is a bound.

    Attributes:
        name: The bound's name in results.
        estimated: Whether that rests on a sample.
    """

    name: str
    estimated: bool = attrs.field(default=False, kw_only=True)

    def objective(self, sensors: int) -> Objective | None:
        """The function, for designs of up to this size. It is None if there is no closed form, and
        the subclass then writes `minimise`."""
        return None

    def pricing(self, rules: Constraints) -> Pricing | None:
        """Its planes, at weights that someone else chooses; None if it must choose them itself."""
        objective = self.objective(rules.most)
        return None if objective is None else Tangents(objective)

    def minimise(self, task: Task) -> None:
        """Leave the best bound and its weights in the record. The task's objective is the function
        if it has a closed form, and else the working objective."""
        minimise(task)

    def witness(self, found: Any) -> Witness | None:
        """The witness that `minimise` has `found`, as a certificate states it, or None."""
        return dict(found)


@attrs.frozen(eq=False)
class Explicit(Minorant):
    """A minorant that is one objective, whatever the size of the design."""

    function: Objective

    def objective(self, sensors: int) -> Objective:
        return self.function


class ConvexBound(Bound):
    """A built-in bound from a minorant, which also gives weights to round and maybe an objective
    to branch on. To add one, list it in the registry."""

    name: ClassVar[str]

    @abstractmethod
    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        """The minorant for designs of up to this size; None where the bound is not valid."""

    def suits(self, route: Route, rules: Constraints) -> bool:
        """Whether to try it without being asked. This must be quick to say."""
        return True

    def cost(self, route: Route, sensors: int) -> float:
        """Roughly the operations before its first certificate."""
        return route.working.costs(route.working.size).gradient

    def check_room(self, route: Route, sensors: int) -> None:
        """Refuse a job for which it can be told already that this bound will not fit in memory."""
        return

    def prove(self, task: Task) -> float | None:
        route = Route.direct("direct", "a bound is asked for", task.objective, task.work)
        if (minorant := self.minorant(route, task.constraints.most)) is None:
            return None
        own = task.afresh(minorant.objective(task.constraints.most), task.constraints.centre())
        minorant.minimise(own)
        return own.record.bound


def map_of(route: Route) -> MapModel | None:
    """The route's model if it is a large map, whose stations are not folded into its covariance."""
    model = route.on_model and route.on_model.model
    return model if isinstance(model, MapModel) else None


def may_fold(model: MapModel, operations: float) -> bool:
    """Whether a map's stations can be folded into its covariance, for a bound of this much work."""
    floats = 3.0 * (model.size + model.n_targets) * len(model.stations)
    most = min(model.effort.factor, 1) * model.effort.stored_field
    return operations <= most and memory.fits(floats)


def named(inequality: str, **arrays: Any) -> Witness:
    """The parts of a witness, under their names in a certificate."""
    return {f"witness_{inequality}_{name}": array for name, array in arrays.items()}
