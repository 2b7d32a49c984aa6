"""Iterated local search: disturb a good design at random, descend again, and keep what is better.

It reaches designs that single swaps do not, as when a whole plot must change its setting, or a
design has hardly more runs than unknowns.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import Placement
from oedsur.model.constraints.whole_plots import WholePlots
from oedsur.numerics.effort import CALL
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.payoff import patience
from oedsur.strategies.searches.tabu import Tabu
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices


@attrs.frozen(kw_only=True)
class Iterated(Search):
    """Redraw a few sensors, or a whole plot, and run a short search from there; then repeat.

    Attributes:
        descent: The short search that follows each redrawing.
        closer: The longer search that follows if the `descent` ends at a promising new design.
        promising: A design is promising if it is worse than the current one by at most this share.
        redrawn: The most sensors that are redrawn, as a share of those that may move.
        rounds: It stops after this many rounds per sensor without a new best, at normal effort.
        plot_rounds: The same for split plots, which have far more local optima.
        stale: After this many rounds per sensor without progress, all sensors are redrawn.
        leeway: It moves on to any design that is at most this share worse than the `record`, the
            best one since all sensors were last redrawn.
        max_work: The most operations, at normal effort. The default is about five seconds. A gap
            below 1% gets less.
    """

    _method_name = "iterated search"
    descent: Search = attrs.field(default=Tabu(moves=2, tenure=10))
    closer: Search = attrs.field(default=Tabu(moves=30, tenure=30))
    promising: float = 0.005
    redrawn: float = 0.3
    rounds: int = 7
    plot_rounds: int = 20
    stale: int = 3
    leeway: float = 0.01
    max_work: float = 2e11

    def improve(self, indices: Indices, task: Task) -> Indices:
        best = here = indices
        least = value = record = task.objective.of_design(indices)
        span, factor = task.objective.measure.span(least), task.work.factor
        margin, since_best, since_gain = 1e-9 * span, 0, 0
        # Small designs are cheap to search, and get as many rounds as one of 15 sensors.
        each = self.plot_rounds if task.constraints.rule(WholePlots) else self.rounds
        rounds = each * max(len(indices), 15) * factor
        while since_best < rounds and least > task.goal:
            allowed = min(self.max_work * factor, patience(task, least))
            if task.record.work > allowed or task.expired():
                break
            since_best, since_gain = since_best + 1, since_gain + 1
            afresh = since_gain > self.stale * len(indices)
            found, after = _descended(self.descent, self._disturbed(here, task, afresh), task)
            if abs(after - value) > margin and after < value + self.promising * span:
                found, after = _descended(self.closer, found, task)
            if after < record - margin or (afresh and after < np.inf):
                here, value, record, since_gain = found, after, after, 0
            elif after < record + self.leeway * span:
                here, value = found, after
            if value < least - margin:
                best, least, since_best = here, value, 0
                task.record.sites = best
        return best

    def _disturbed(self, sites: Indices, task: Task, afresh: bool) -> Indices:
        """The design with some sensors drawn again, or all of them if `afresh`."""
        rules, rng = task.constraints, task.rng
        loose = rng.permutation(sites[~rules.included[sites]])
        if not afresh:
            leaving = loose[: rng.integers(2, 3 + int(self.redrawn * len(loose)))]
            if (plots := rules.rule(WholePlots)) is not None:
                leaving = loose[np.isin(plots.plot[loose], plots.plot[loose[: rng.integers(1, 3)]])]
            loose = leaving
        placement = Placement(rules, np.setdiff1d(sites, loose))
        return placement.fill(rng.permutation(np.flatnonzero(placement.additions()))).sites()


def _descended(search: Search, sites: Indices, task: Task) -> tuple[Indices, float]:
    """The design after a search, and its value; infinite if it breaks a rule."""
    task.record.work += 40 * CALL
    if task.constraints.broken(sites):
        return sites, np.inf
    near = _within_reach(task.constraints, sites)
    part = attrs.evolve(task.subset(near), work=task.work.with_factor(1.0))
    found = search.improve(np.searchsorted(near, sites), part)
    task.record.work += part.record.work
    return near[found], part.objective.of_design(found)


def _within_reach(rules: Constraints, sites: Indices) -> Indices:
    """The design, and the candidates that a swap could add: those at each whole plot's setting, and
    only one further copy of each."""
    open_ = rules.allowed.copy()
    open_[sites] = False
    if (plots := rules.rule(WholePlots)) is not None:
        open_ &= plots.fitting(plots.held(sites))
    free = np.flatnonzero(open_)
    if rules.site_of is not None:
        free = free[np.unique(rules.site_of[free], return_index=True)[1]]
    return np.union1d(sites, free)
