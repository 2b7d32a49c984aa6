"""The base classes of bounds.

A `Bound` gives a number. A `ConvexBound` gives a `Minorant`: a convex function of the weights whose
minimum is the bound, and whose minimiser can be rounded to a design.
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
    """Base class of lower bounds on the value of every feasible design.

    A design chooses some of the N candidates, and its value φ is the criterion of the target's
    posterior covariance, where smaller is better. A bound is a number with

        bound ≤ φ(design)   for every design that satisfies the rules

    The higher the bound, the narrower the gap that oedsur can report.

    Implement `prove(task)`. Return the bound, or None for a task on which your argument does not
    hold. The `Task` provides:

    - `task.objective.value(w)` and `.gradient(w)`: φ and its derivatives, at weights w of shape
      (N,). A design has weight 1 at the chosen candidates and 0 elsewhere. φ is convex, and never
      rises when a weight rises. This is the exact objective, not an approximation.
    - `task.objective.of_design(indices)`, `.baseline` and `.size`: the value of a design, the value
      with no new sensor, and N.
    - `task.n`: the number of sensors, or None when only a budget limits it.
    - `task.constraints.lower` and `.upper`: each weight's limits. `lower` is 1 for a candidate that
      must be included, and `upper` is 0 for one that is excluded.
    - `task.constraints.linear_minimiser(g)`: the feasible weights s that minimise ``g @ s``.
    - `task.start`, `task.rng` and `task.expired()`: feasible weights, the only random generator to
      use, and whether the time limit has passed.

    `oedsur.testing.check_bound` enumerates every design of problems with 3 to 9 candidates. It
    tries criteria A, D, E and G, with a count, `include` and `exclude`, a budget with or without a
    count, groups, and spacing. It requires that:

    - the bound is never above the value of the best feasible design;
    - the same task gives the same bound;
    - a number is returned for at least one of the problems.

    In `design(problem, n, bounds=[...])`, your bounds run after the built-in bounds and the
    searches, and the highest of all is reported. oedsur cannot verify your argument, so if yours is
    the highest, `bound_kind` is "assumed". A bound above the value of a feasible design that the
    solve finds raises `StrategyError`. Branch and bound never prunes with your bound, so on a small
    problem `exact=True` tests it against the true optimum.

    To give your class a name, use `register`, or an entry point in the group ``oedsur.bounds``.

    Examples:
        No design can be better than a sensor at every allowed candidate.

        >>> import oedsur as od
        >>> class Everywhere(od.Bound):
        ...     def prove(self, task):
        ...         return task.objective.value(task.constraints.upper)
        >>> od.testing.check_bound(Everywhere())
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, bounds=[Everywhere()], exact=True)
        >>> print(f"{best.bounds['Everywhere']:.2f} <= {best.value:.2f}")
        1.47 <= 3.99
    """

    @abstractmethod
    def prove(self, task: Task) -> float | None:
        """Compute the bound. A subclass implements this.

        Args:
            task: The exact objective and the constraints.

        Returns:
            A number that is at most the value of every feasible design, or None if this bound does
            not apply to the task. NaN and +infinity are errors.
        """


def proof_of(bound: Bound, task: Task) -> float | None:
    """Run a bound. If it returns neither a number nor None, the error names the bound."""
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
    """A convex function of the weights that is at most the working objective at every design.

    Its minimum over the feasible weights is therefore a bound.

    Attributes:
        name: The bound's name in results.
        estimated: Whether the inequality depends on an estimate from a sample.
    """

    name: str
    estimated: bool = attrs.field(default=False, kw_only=True)

    def objective(self, sensors: int) -> Objective | None:
        """The function, for designs of up to this many sensors.

        It is None if there is no closed form. The subclass must then override `minimise`.
        """
        return None

    def pricing(self, rules: Constraints) -> Pricing | None:
        """An object that gives the function's planes at any weights that the caller chooses.

        It is None if the minorant can give planes only at weights that it chooses itself.
        """
        objective = self.objective(rules.most)
        return None if objective is None else Tangents(objective)

    def minimise(self, task: Task) -> None:
        """Minimise the function, and leave the best bound and its weights in `task.record`.

        The task's objective is the function if that has a closed form, and otherwise the route's
        working objective.
        """
        minimise(task)

    def witness(self, found: Any) -> Witness | None:
        """Convert the parameters that `minimise` has `found` to a certificate's arrays, or None."""
        return dict(found)


@attrs.frozen(eq=False)
class Explicit(Minorant):
    """A minorant that is the same function for any number of sensors."""

    function: Objective

    def objective(self, sensors: int) -> Objective:
        return self.function


class ConvexBound(Bound):
    """A built-in bound that is the minimum of a `Minorant`.

    It also gives weights to round, and may give an objective for branch and bound. To add one, list
    it in the registry.
    """

    name: ClassVar[str]

    @abstractmethod
    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        """The minorant for designs of up to this size; None where the bound is not valid."""

    def suits(self, route: Route, rules: Constraints) -> bool:
        """Whether to try this bound when the caller has not named it. The test must be fast."""
        return True

    def cost(self, route: Route, sensors: int) -> float:
        """Estimate the number of operations needed to get a first bound."""
        return route.working.costs(route.working.size).gradient

    def check_room(self, route: Route, sensors: int) -> None:
        """Raise `LimitError` early, if it is already clear that this bound will not fit memory."""
        return

    def prove(self, task: Task) -> float | None:
        route = Route.direct("direct", "a bound is asked for", task.objective, task.work)
        if (minorant := self.minorant(route, task.constraints.most)) is None:
            return None
        own = task.afresh(minorant.objective(task.constraints.most), task.constraints.centre())
        minorant.minimise(own)
        return own.record.bound


def map_of(route: Route) -> MapModel | None:
    """The route's model if it is a large map, and otherwise None.

    A map keeps its stations separate: its covariance is not yet conditioned on them.
    """
    model = route.on_model and route.on_model.model
    return model if isinstance(model, MapModel) else None


def may_fold(model: MapModel, operations: float) -> bool:
    """Whether the effort and the memory allow a bound to condition a map on its stations.

    `operations` is the bound's total cost.
    """
    floats = 3.0 * (model.size + model.n_targets) * len(model.stations)
    most = min(model.effort.factor, 1) * model.effort.stored_field
    return operations <= most and memory.fits(floats)


def named(inequality: str, **arrays: Any) -> Witness:
    """Give the arrays of a witness the names that they have in a certificate."""
    return {f"witness_{inequality}_{name}": array for name, array in arrays.items()}
