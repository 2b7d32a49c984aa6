"""Searches for a non-smooth criterion: E, G, the worst scenario, or a user's with `smoothed`.

Under a maximum most moves gain nothing, as they do not change the worst term. Under the soft
maximum

    μ log Σ exp(term / μ)

every term counts. For a large width μ, it ranks designs by the sum of the terms. Under E and G that
sum is the total variance, for which moves are far quicker to score.
"""

from __future__ import annotations

import math
import time

import attrs

from oedsur.model.criteria import Objective
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.maximum import MaximumObjective
from oedsur.numerics.effort import OPERATIONS_PER_SECOND
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.payoff import gap_left
from oedsur.strategies.searches.pool import pool_size
from oedsur.strategies.searches.swap import Swap
from oedsur.strategies.searches.tabu import Tabu
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices


@attrs.frozen(kw_only=True)
class Smoothed(Search):
    """Search under narrower and narrower soft maxima, and keep the best by the true maximum.

    Attributes:
        opening: A first search under the total variance, or None.
        widths: The widths of the soft maxima, as shares of `size_of_maximum`.
        search: The search to run under each soft maximum. The runs share the effort of one search.
    """

    _method_name = "smoothed swap"
    opening: Search | None = attrs.field(default=Tabu(moves=30))
    widths: tuple[float, ...] = (0.03,)
    search: Search = attrs.field(factory=Swap)

    def improve(self, indices: Indices, task: Task) -> Indices:
        best, least = indices, task.objective.of_design(indices)
        if math.isinf(least):
            return indices
        size = size_of_maximum(task, least)
        steps = [(self.search, task.objective.smoothed(width * size)) for width in self.widths]
        if self.opening is not None:
            steps.insert(0, (self.opening, _total_variance(task)))
        for search, objective in steps:
            if objective is None or least <= task.goal or task.expired():
                continue
            # The goal does not apply to another objective, so a gap under 1% reduces the effort
            # instead of stopping the search.
            work = task.work.share(min(gap_left(task, least) / 0.01, 1) / len(self.widths))
            own = attrs.evolve(task.afresh(objective), work=work, goal=-math.inf)
            try:
                indices = search.improve(indices, own)
            finally:
                task.record.work += own.record.work
                reached = indices if own.record.sites is None else own.record.sites
                if (value := task.objective.of_design(reached)) < least:
                    best, least, task.record.sites = reached, value, reached
        return best


def size_of_maximum(task: Task, value: float) -> float:
    """The scale for the width of a soft maximum: the value, or its gain if that is smaller.

    A poor design may have gained nothing, so the gain counts as at least a tenth of the possible.
    """
    baseline = task.objective.baseline
    could_gain = baseline - task.goal if math.isfinite(task.goal) else abs(value)
    return min(abs(value), max(baseline - value, could_gain / 10, 0.0)) or 1.0


def _total_variance(task: Task) -> Objective | None:
    """Criterion A in place of E or G, summed over any scenarios.

    It is None under other criteria, or if its search would take too long to prepare.
    """
    whole = (
        task.objective if isinstance(task.objective, Composite) else Composite.of([task.objective])
    )
    parts = [TraceObjective.of(p.model) for p in whole.parts if isinstance(p, MaximumObjective)]
    if not parts:
        return None
    total = Composite.of(parts, whole.scales, bundles=whole.bundles)
    quick, left = total.quick_exchange(), task.deadline - time.monotonic()
    work = 0.0 if quick is None else quick.preparation_cost(pool_size(task, task.constraints.most))
    return total if work < min(task.work.optional_step, left * OPERATIONS_PER_SECOND) else None
