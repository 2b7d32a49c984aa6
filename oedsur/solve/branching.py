"""Branch and bound, which prunes by tangent-plane bounds and enumerates small subproblems."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.feasible_set import COUNTLESS
from oedsur.model.criteria import Objective
from oedsur.numerics.effort import CALL, Effort
from oedsur.solve.state import TIE
from oedsur.strategies.bounds.plain import by_lone_gains
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Incumbent, Task, certify
from oedsur.support.arrays import Array, Indices, largest

_BATCH = 400 * CALL
_NODE_TOLERANCE = 1e-4
_CONFIRMED = 3


def enumeration_cost(objective: Objective, rules: Constraints) -> float:
    """Roughly the operations that trying every design would take."""
    count = 0.0
    for size in rules.free_counts:
        if (count := count + rules.n_choices(size)) > COUNTLESS:
            return math.inf
    return count * objective.search_costs(rules.most).design


def node_cost(objective: Objective, rules: Constraints, effort: Effort) -> float:
    """Roughly the operations of one relaxation. A node is enumerated if that costs less."""
    return effort.node_gradients * objective.costs(int(rules.allowed.sum())).gradient


class BranchAndBound:
    """Best-first search. `bound` is valid at any moment, even after an interrupt.

    Args:
        task: Its objective gives the designs' values.
        bounding: Convex objectives that are at most the task's objective at every design. The one
            that is tightest at the root is used for every node.
    """

    def __init__(self, task: Task, bounding: list[Objective], sites: Indices, bound: float) -> None:
        self._task, self._bounding = task, bounding
        self.sites, self.value = sites, task.objective.of_design(sites)
        self._lone_gains = task.objective.floor(task.constraints.most).lone_gains
        self._tickets = itertools.count()
        self._open: list[tuple[float, int, Constraints, Array]] = []
        self._closed = math.inf
        # Once relaxations have cost as much as trying every design, the rest is enumerated.
        self._for_relaxations = enumeration_cost(task.objective, task.constraints)
        self._push(bound, task.constraints, task.start)

    @property
    def finished(self) -> bool:
        return not self._open

    @property
    def bound(self) -> float:
        return min(self.value, self._closed, self._open[0][0] if self._open else math.inf)

    @property
    def _span(self) -> float:
        measure = self._task.objective.measure
        return max(measure.span(self.value), 0.0) if math.isfinite(self.value) else 0.0

    @property
    def _cutoff(self) -> float:
        return self.value - TIE * self._span

    def run(self) -> None:
        while self._open and not self._task.expired():
            bound, _, rules, weights = self._open[0]
            # The node stays on the heap until its children are known.
            children = [] if self._prunes(bound) else list(self._expand(bound, rules, weights))
            heapq.heappop(self._open)
            for child in children:
                self._push(*child)
            self._task.report(self._task.objective.measure.gap(self.value, self.bound))

    def _push(self, bound: float, rules: Constraints, weights: Array) -> None:
        heapq.heappush(self._open, (bound, -next(self._tickets), rules, weights))

    def _prunes(self, bound: float) -> bool:
        if bound >= self._cutoff:
            self._closed = min(self._closed, bound)
        return bound >= self._cutoff

    def _expand(
        self, bound: float, rules: Constraints, weights: Array
    ) -> Iterator[tuple[float, Constraints, Array]]:
        cost = enumeration_cost(self._task.objective, rules)
        relaxing = node_cost(self._task.objective, rules, self._task.work)
        self._for_relaxations -= relaxing
        if cost <= relaxing or self._for_relaxations <= 0 or len(rules.free) <= 1:
            self._enumerate(rules)
            return
        if self._is_plainly_ruled_out(rules):
            return
        objective, record = self._relaxed(rules, weights)
        bound = max(bound, record.bound)
        if self._prunes(bound):
            return
        weights = weights if record.weights is None else record.weights
        self._offer(np.sort(largest(weights, rules.most))[None])
        evaluation = objective.evaluate(weights)
        if math.isfinite(evaluation.value):
            tangent = certify(evaluation, rules)
            forced = tangent.bound + np.abs(tangent.reduced) >= self._cutoff
            if forced.any():
                self._prunes(float(tangent.bound + np.abs(tangent.reduced[forced]).min()))
                inward = tangent.reduced < 0
                fixed = rules.fixing(rules.free[forced & inward], rules.free[forced & ~inward])
                if fixed is None:
                    return
                rules = fixed
        negligible_work = self._task.work.negligible_work
        if not len(rules.free) or enumeration_cost(self._task.objective, rules) <= negligible_work:
            self._enumerate(rules)
            return
        share = weights[rules.free]
        site = rules.free[[np.argmax(np.where(share < 0.999, share, -share))]]
        # Copies of a site are interchangeable. So either this copy is chosen, or no free copy is.
        alike = np.intersect1d(rules.twins(int(site[0])), rules.free)
        for child in (rules.fixing(site[:0], alike), rules.fixing(site, site[:0])):
            if child is not None:
                yield bound, child, weights

    def _is_plainly_ruled_out(self, rules: Constraints) -> bool:
        """Whether the node is infeasible, or is pruned by summing its candidates' separate gains.

        If precise sensors are expensive, that sum prunes better than any relaxation.
        """
        if rules.cheapest(np.zeros(rules.size)).total == math.inf:
            return True
        baseline, gains = self._task.objective.baseline, self._lone_gains
        return gains is not None and self._prunes(by_lone_gains(baseline, gains, rules))

    def _relaxed(self, rules: Constraints, weights: Array) -> tuple[Objective, Incumbent]:
        start = rules.project(0.9 * weights + 0.1 * rules.centre())
        tried = []
        for objective in self._bounding:
            task = attrs.evolve(
                self._task.afresh(objective, start),
                constraints=rules,
                tolerance=_NODE_TOLERANCE,
                work=self._task.work.with_factor(0.05),
                goal=self._cutoff,
                progress=None,
            )
            minimise(task)
            tried.append((objective, task.record))
        objective, record = max(tried, key=lambda pair: pair[1].bound)
        self._bounding = [objective]
        return objective, record

    def _enumerate(self, rules: Constraints) -> None:
        fixed = np.flatnonzero(rules.included)
        step = max(1, int(_BATCH / self._task.objective.search_costs(rules.most).design))
        for size in rules.free_counts:
            if size == 0:
                self._offer(fixed[None])
            choices = rules.choices(size) if size > 0 else iter(())
            while flat := list(itertools.chain.from_iterable(itertools.islice(choices, step))):
                picks = np.array(flat).reshape(-1, size)
                self._offer(np.hstack([np.tile(fixed, (len(picks), 1)), picks]))

    def _offer(self, designs: Indices) -> None:
        """Evaluate these designs, and keep the best feasible one if it beats the best so far."""
        rules, objective = self._task.constraints, self._task.objective
        designs = designs[rules.plausible(designs)]
        if not len(designs):
            return
        # Values computed in a batch are less accurate, so the best few are computed again singly.
        few = len(designs) <= _CONFIRMED
        values = Objective.of_designs(objective, designs) if few else objective.of_designs(designs)
        hopeful = np.flatnonzero(values < self.value + TIE * self._span)
        designs = np.sort(designs[hopeful[np.argsort(values[hopeful], kind="stable")]], axis=1)
        feasible = (sites for sites in designs if rules.broken(sites) is None)
        for sites in itertools.islice(feasible, _CONFIRMED):
            if (value := objective.of_design(sites)) < self.value:
                self.sites, self.value = sites, value
