"""The largest of some variances is at least their mean, which the rank-aware bounds reach.

max_j Γ_jj ≥ trace Γ / targets ≥ (any bound under criterion A) / targets
"""

from __future__ import annotations

import attrs

from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.criteria.g_optimal import WorstObjective
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.sketch import sees_few_directions
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Task

_ON_THE_TOTAL = (RankAware(), RankAwareWithTarget(), Patches())


@attrs.frozen
class MeanVariance(ConvexBound):
    """A rank-aware bound on the total variance, over the number of targets; for G."""

    name = "mean variance"

    def promising(self, route: Route, sensors: int) -> bool:
        total = _totalled(route)
        return total is not None and sees_few_directions(total, sensors)

    def far_ahead(self, route: Route, sensors: int) -> bool:
        # Where a target lies out of the sensors' reach, the plain relaxation sees that and the mean
        # does not. So only a far dearer one is left out there.
        if (worst := route.on_model) is None or not self.promising(route, sensors):
            return False
        steps = 0.2 if worst.model.determined else 5
        return worst.costs(worst.size).gradient > route.effort.optional_step * steps

    def cost(self, route: Route, sensors: int) -> float:
        return RankAwareWithTarget().cost(route, sensors)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (total := _totalled(route)) is None:
            return None
        usual = sorted(_ON_THE_TOTAL, key=lambda bound: not bound.promising(total, sensors))
        found = next(filter(None, (bound.minorant(total, sensors) for bound in usual)), None)
        return found and _Mean(self.name, found, total, estimated=found.estimated)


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
        if Patches().only_bound_with_spacing(self.total, rules):
            inner = Patches().minorant(self.total, rules.most) or inner
        count = total.measure.summed_variances or 1
        own = task.afresh(inner.objective(rules.most) or total)
        try:
            inner.minimise(attrs.evolve(own, goal=count * task.goal, known=count * task.known))
        finally:
            task.record.bound, task.record.weights = own.record.bound / count, own.record.weights
