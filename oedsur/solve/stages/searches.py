"""The stages that improve designs by moving sensors.

They search on a pool of the candidates, which the state keeps from one stage to the next. The state
also knows which designs a search has seen, so that none is polished twice.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, design_near
from oedsur.numerics.effort import CALL
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Found, Pool, SolveState
from oedsur.strategies.searches import Anneal, Search, Swap, pool
from oedsur.strategies.searches.base import checked_design, improved
from oedsur.strategies.searches.payoff import Payoff, patience, placed, search_costs, swaps_pay
from oedsur.strategies.task import Status, Task
from oedsur.support import registry
from oedsur.support.arrays import Indices

#: The widths over which kinks are rounded off, as shares of the value.
_WIDTHS = (0.1, 0.03, 0.01)
_DRAWS = 30


class SearchStage(Stage):
    """A stage that is in time if its pool can be made, and a search started on that."""

    def in_time(self, state: SolveState) -> bool:
        task = probe(state)
        quick, pooling = task.objective.quick_exchange(), 0.0
        if quick is not None and (state.pool is None or not pool.whole(task)):
            pooling = quick.preparation_cost(pool.pool_size(task, placed(task)))
        return state.has_time_for(pooling + search_costs(task)[0])


class Polish(SearchStage):
    """Swaps from each design that no search has seen, with ever less effort for each worse start,
    while further starts still pay."""

    name = "swap"

    def wanted(self, state: SolveState) -> bool:
        return not state.settled and _searchable(state) and bool(_unpolished(state))

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        if len(sites) < state.constraints.size:
            # A later pass gains more from other candidates than from these again.
            state.pool = None
        starts = [found for found in _unpolished(state) if np.isin(found.sites, sites).all()]
        payoff, spent = Payoff(attrs.evolve(task, goal=_goal(state)), state.value, 0.0), 0.0
        for rank, start in enumerate(starts[: state.effort.polished_starts]):
            if spent > payoff.limit:
                state.polished.update(found.sites.tobytes() for found in starts)
                return
            if state.settled or task.expired():
                return
            if start.sites.tobytes() not in state.polished:
                work = attrs.evolve(state.effort, swaps=state.effort.swaps / (1 + 2 * rank))
                spent += _search_from(state, start, Swap(), attrs.evolve(task, work=work), sites)
                payoff.note(state.value, spent)


@attrs.frozen
class NamedSearch(Stage):
    """The caller's search, on all candidates. It runs at least once, and to its own end."""

    name = "search"
    search: Search

    def wanted(self, state: SolveState) -> bool:
        needed = not state.settled or not (state.polished or state.complete)
        return needed and bool(_unpolished(state))

    def run(self, state: SolveState) -> None:
        for start in _unpolished(state)[: state.effort.polished_starts]:
            if start.sites.tobytes() not in state.polished:
                task, sites = _whole_task(state)
                patient = attrs.evolve(state.effort, patience=math.inf)
                _search_from(state, start, self.search, attrs.evolve(task, work=patient), sites)
            if state.settled or not state.has_time_for():
                return


@attrs.frozen
class Soften(SearchStage):
    """Swaps on a criterion with kinks, while those are rounded off.

    Under a maximum, most moves gain nothing, as they leave the worst term alone. Under a soft one
    they all count. It starts from the design of this `method`, or else from the best.
    """

    name = "smoothed swap"
    method: str | None = None

    def _start(self, state: SolveState) -> Found | None:
        named = [found for found in state.designs if self.method in (None, found.method)]
        fresh = named and math.isfinite(named[0].value) and named[0] in _unpolished(state)
        return named[0] if fresh else None

    def wanted(self, state: SolveState) -> bool:
        if state.settled or self._start(state) is None:
            return False
        return state.route.searching.smoothed(1.0) is not None and _searchable(state)

    def run(self, state: SolveState) -> None:
        (task, sites), start = pooled_task(state), self._start(state)
        if start is None or not np.isin(start.sites, sites).all():
            return
        found, size = np.searchsorted(sites, start.sites), abs(start.value) or 1.0
        for width in _WIDTHS:
            work = attrs.evolve(state.effort, swaps=state.effort.swaps / 2)
            smooth = task.afresh(task.objective.smoothed(width * size))
            found = improved(Swap(), found, attrs.evolve(smooth, work=work))
            reached = state.offer(f"{start.method} + {self.name}", sites[found])
            size = abs(reached.value) or size


class Redraw(Stage):
    """Fresh designs, drawn by the relaxed weights, under rules that let no single sensor move.
    Where sites must go together, for one, swaps are stuck."""

    name = "redraw"

    def wanted(self, state: SolveState) -> bool:
        own_rules = state.setup.rules.constraints
        if state.settled or state.settings.rounding or not (own_rules and state.designs):
            return False
        task = probe(state)
        if not (pool.whole(task) and swaps_pay(task, state.value)):
            return False
        placement = Placement(state.constraints, state.best.sites)
        return not any(placement.swaps(int(site)).any() for site in state.best.sites)

    def run(self, state: SolveState) -> None:
        task = state.task("drawing", state.route.searching)
        for _ in range(math.ceil(_DRAWS * task.work.factor**0.5)):
            task.report()
            # Candidates come first with odds in proportion to their weights.
            keys = task.start / task.rng.exponential(size=len(task.start))
            if task.expired() or (sites := design_near(task.constraints, keys)) is None:
                return
            state.offer("random draw", sites)


class Refine(SearchStage):
    """Leave the best design's single-swap optimum by annealing; at quick effort, swap more."""

    name = "refine"

    def wanted(self, state: SolveState) -> bool:
        if state.settled or not state.designs:
            return False
        task, effort = probe(state), state.effort
        dear = search_costs(task)[0] > effort.annealing * max(effort.factor, 1)
        if dear or not swaps_pay(task, state.value):
            return False
        # An excursion of under 20 sweeps ends no better than it began.
        least = 20 * len(state.best.sites) * 8 * CALL if effort.anneals else 0.0
        return patience(task, state.value) >= min(least, effort.factor * effort.annealing)

    def run(self, state: SolveState) -> None:
        search = Anneal() if state.effort.anneals else Swap()
        task, sites = _whole_task(state)
        # Rounding errors change how much the losing starts drew, which must not steer this search.
        _search_from(state, state.best, search, attrs.evolve(task, rng=task.rng.spawn(1)[0]), sites)


def probe(state: SolveState) -> Task:
    """A task to ask what a search would cost and could gain."""
    return attrs.evolve(state.task("", state.route.searching), goal=_goal(state))


def _searchable(state: SolveState) -> bool:
    return swaps_pay(probe(state), state.value)


def _unpolished(state: SolveState) -> list[Found]:
    """The designs that no search has seen, the best first."""
    return [found for found in state.designs if found.sites.tobytes() not in state.polished]


def _goal(state: SolveState) -> float:
    """The value that would settle the solve."""
    if not math.isfinite(state.bound):
        return -math.inf
    span = state.route.exact.measure.span(state.bound)
    return state.bound + 0.98 * state.settings.tolerance * span


def _whole_task(state: SolveState) -> tuple[Task, Indices]:
    """A task on all candidates, and their numbers."""
    task = state.task("searching", state.route.searching)
    return pooled_task(state) if pool.whole(task) else (task, np.arange(state.constraints.size))


def pooled_task(state: SolveState) -> tuple[Task, Indices]:
    """A task on few enough candidates to hold all their pairs, and their numbers. They include the
    two best designs that are still to be polished."""
    task = state.task("searching", state.route.searching)
    if pool.whole(task):
        state.pool = state.pool or _pool(task, np.arange(task.constraints.size))
    else:
        designs = [found.sites for found in _unpolished(state)[:2]] or [state.any_design]
        held = np.unique(np.concatenate(designs))
        if state.pool is None or not np.isin(held, state.pool.sites).all():
            # The old pairs are freed before the new ones are made.
            state.pool, sites = None, pool.pool_for(task, held, local=False)
            state.pool = _pool(task.subset(sites), sites)
    kept = state.pool
    objective, start = attrs.evolve(kept.objective), task.start[kept.sites]
    part = attrs.evolve(
        task, objective=objective, constraints=kept.constraints, domain=kept.domain, start=start
    )
    return part, kept.sites


def _pool(task: Task, sites: Indices) -> Pool:
    objective = task.objective.for_search(task.constraints.most)
    return Pool(sites, objective, task.constraints, task.domain)


def _search_from(
    state: SolveState, design: Found, search: Search, task: Task, sites: Indices
) -> float:
    """Run a search on a task for the candidates `sites`. Returns the operations that it took."""
    task, start = task.afresh(), np.searchsorted(sites, design.sites)
    if math.isfinite(design.value):
        # The searching objective may differ a little from the exact one.
        goal = _goal(state) + task.objective.of_design(start) - design.value
        task = attrs.evolve(task, goal=goal)
    name = registry.name_of(search)
    method = design.method if design.method.endswith(name) else f"{design.method} + {name}"
    state.polished.add(design.sites.tobytes())
    found = None
    try:
        found = improved(search, start, task)
    except KeyboardInterrupt:
        if task.record.sites is not None:
            found = checked_design(search, task.record.sites, task)
        raise
    finally:
        if found is not None:
            state.polished.add(state.offer(method, sites[found]).sites.tobytes())
    if task.expired():
        state.cut_short(Status.TIME_LIMIT)
    return task.record.work
