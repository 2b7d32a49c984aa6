"""A bound under criterion G from one under criterion A.

The largest of the p variances in the target's posterior covariance Γ is at least their mean:

    max_j Γ_jj ≥ tr Γ / p ≥ (any bound under criterion A) / p
"""

from __future__ import annotations

from typing import Any

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.criteria.g_optimal import WorstObjective
from oedsur.model.criteria.objective import Witness
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Plane, Task


@attrs.frozen
class MeanVariance(ConvexBound):
    """Bound the largest variance by the mean variance; for G.

    Attributes:
        bounds: Bounds on the total variance. The first that is valid for the problem is used.
    """

    name = "mean variance"
    bounds: tuple[ConvexBound, ...] = (RankAware(), Patches(), RankAwareWithTarget())

    def suits(self, route: Route, rules: Constraints) -> bool:
        total = _totalled(route)
        return total is not None and any(bound.suits(total, rules) for bound in self.bounds)

    def cost(self, route: Route, sensors: int) -> float:
        total = _totalled(route)
        return 0.0 if total is None else max(bound.cost(total, sensors) for bound in self.bounds)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (total := _totalled(route)) is None:
            return None
        found = next(filter(None, (bound.minorant(total, sensors) for bound in self.bounds)), None)
        return found and _Mean(self.name, found, total.working, estimated=found.estimated)


def _totalled(route: Route) -> Route | None:
    """A route for the same model under criterion A; None unless the criterion is G."""
    if not isinstance(worst := route.working, WorstObjective):
        return None
    return Route.direct(route.name, route.reason, TraceObjective.of(worst.model), route.effort)


@attrs.frozen(eq=False)
class _Mean(Minorant):
    inner: Minorant
    total: Objective

    def minimise(self, task: Task) -> None:
        rules, inner, total = task.constraints, self.inner, self.total
        count = total.measure.summed_variances or 1
        own = task.afresh(inner.objective(rules.most) or total)
        try:
            inner.minimise(attrs.evolve(own, goal=count * task.goal, known=count * task.known))
        finally:
            if (plane := own.record.plane) is not None:
                plane = Plane(plane.constant / count, plane.prices / count, witness=plane.witness)
            task.record.raise_to(own.record.bound / count, plane)
            task.record.weights = own.record.weights

    def witness(self, found: Any) -> Witness | None:
        witness, count = self.inner.witness(found), self.total.measure.summed_variances or 1
        return witness and witness | {"for_all": witness["for_all"] / count}
