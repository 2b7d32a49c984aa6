"""What the stages that search have in common."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Found, Pool, SolveState
from oedsur.strategies.searches import Search, pool
from oedsur.strategies.searches.base import checked_design, improved
from oedsur.strategies.searches.payoff import placed, search_costs, swaps_pay
from oedsur.strategies.task import Status, Task
from oedsur.support import registry
from oedsur.support.arrays import Indices


def probe(state: SolveState) -> Task:
    """A task to ask what a search would cost and could gain."""
    return attrs.evolve(state.task("", state.route.searching), goal=goal(state))


def searchable(state: SolveState) -> bool:
    return swaps_pay(probe(state), state.value)


class SearchStage(Stage):
    """A stage that is in time if its pool can be made, and a search started on that."""

    def in_time(self, state: SolveState) -> bool:
        task = probe(state)
        ready = state.pool is not None and pool.whole(task)
        pooling = 0.0 if ready else task.objective.pool_cost(pool.pool_size(task, placed(task)))
        return state.has_time_for(pooling + search_costs(task)[0])


def unpolished(state: SolveState) -> list[Found]:
    """The designs that no search has seen, the best first."""
    return [found for found in state.designs if found.sites.tobytes() not in state.polished]


def goal(state: SolveState) -> float:
    """The value that would settle the solve."""
    if not math.isfinite(state.bound):
        return -math.inf
    return state.bound + 0.98 * state.settings.tolerance * state.route.exact.span(state.bound)


def whole_task(state: SolveState) -> tuple[Task, Indices]:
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
        designs = [found.sites for found in unpolished(state)[:2]] or [state.any_design]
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


def search_from(
    state: SolveState, design: Found, search: Search, task: Task, sites: Indices
) -> float:
    """Run a search on a task for the candidates `sites`. Returns the operations that it took."""
    task, start = task.afresh(), np.searchsorted(sites, design.sites)
    if math.isfinite(design.value):
        # The searching objective may differ a little from the exact one.
        task = attrs.evolve(task, goal=goal(state) + task.objective.of_design(start) - design.value)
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
