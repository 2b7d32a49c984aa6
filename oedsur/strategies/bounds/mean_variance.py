"""The largest of some variances is at least their mean, which the rank-aware bounds reach.

max_j Γ_jj ≥ trace Γ / targets ≥ (any bound under criterion A) / targets
"""

from __future__ import annotations

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.criteria.g_optimal import WorstObjective
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Minorant, map_of
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Task


@attrs.frozen
class MeanVariance(ConvexBound):
    """A bound on the total variance, over the number of targets; for G.

    Attributes:
        bounds: Those on the total variance, of which the first that suits is taken.
    """

    name = "mean variance"
    bounds: tuple[ConvexBound, ...] = (RankAware(), Patches(), RankAwareWithTarget())

    def suits(self, route: Route, rules: Constraints) -> bool:
        total = _totalled(route)
        return total is not None and any(bound.suits(total, rules) for bound in self.bounds)

    def cost(self, route: Route, sensors: int) -> float:
        total = _totalled(route)
        return 0.0 if total is None else self._in_order(total, sensors)[0].cost(total, sensors)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (total := _totalled(route)) is None:
            return None
        minorants = (bound.minorant(total, sensors) for bound in self._in_order(total, sensors))
        found = next(filter(None, minorants), None)
        return found and _Mean(self.name, found, total, estimated=found.estimated)

    def _in_order(self, total: Route, sensors: int) -> list[ConvexBound]:
        rules = Constraints.plain(total.working.size, sensors)
        return sorted(self.bounds, key=lambda bound: not bound.suits(total, rules))


def _totalled(route: Route) -> Route | None:
    """The same model under criterion A, if it is under G."""
    if not isinstance(worst := route.working, WorstObjective):
        return None
    return Route.direct(route.name, route.reason, TraceObjective.of(worst.model), route.effort)


@attrs.frozen(eq=False)
class _Mean(Minorant):
    # The mean lies far below the maximum, so its last digits are of no use.
    tolerance_share = 20.0
    inner: Minorant
    total: Route

    def minimise(self, task: Task) -> None:
        rules, inner, total = task.constraints, self.inner, self.total.working
        if rules.rule(Spacing) and not map_of(self.total) and Patches().suits(self.total, rules):
            inner = Patches().minorant(self.total, rules.most) or inner
        count = total.measure.summed_variances or 1
        own = task.afresh(inner.objective(rules.most) or total)
        try:
            inner.minimise(attrs.evolve(own, goal=count * task.goal, known=count * task.known))
        finally:
            task.record.bound, task.record.weights = own.record.bound / count, own.record.weights
