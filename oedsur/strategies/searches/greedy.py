"""Add the sensor that gains most, one at a time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.criteria import Objective
from oedsur.strategies.searches.walk import exchange
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


def greedy_steps(
    objective: Objective, placement: Placement, task: Task, *, per_cost: bool = True
) -> tuple[Indices, Array]:
    """Complete a placement by adding the best candidate, again and again.

    Returns the candidates in the order added, and the gain of each. A gain is NaN while unknowns
    with no prior are still undetermined. With a budget and no count, candidates are ranked by gain
    per cost, unless `per_cost` is False.
    """
    rules = placement.constraints
    added = spanning(objective.undetermined, placement)
    gains = [np.nan] * len(added)
    if is_singular(objective, placement.sites()):
        return np.array(added, dtype=np.intp), np.array(gains)
    state = exchange(objective, placement.sites(), rules.most)
    budget = rules.rule(Budget) if per_cost and rules.n is None else None
    prices = 1.0 if budget is None else budget.prices
    while (open_ := placement.additions()).any() and not task.expired():
        found = np.nan_to_num(state.additions(open_), nan=-1e300, neginf=-1e300)
        site = placement.best(np.flatnonzero(open_), (found / prices)[open_])
        if site is None:
            break
        state.add(site)
        placement.add(site)
        added.append(site)
        gains.append(found[site])
    return np.array(added, dtype=np.intp), np.array(gains)


def spanning(undetermined: Callable[[Indices], Array | None], placement: Placement) -> list[int]:
    """Add the candidates that say most about the `undetermined` unknowns, until none are left."""
    added: list[int] = []
    while (news := undetermined(placement.sites())) is not None:
        open_ = placement.additions()
        if (site := placement.best(np.flatnonzero(open_), news[open_])) is None:
            break
        added.append(site)
        placement.add(site)
    return added


def is_singular(objective: Objective, sites: Indices) -> bool:
    """Whether a design leaves the target undetermined, because some unknowns have no prior."""
    return math.isinf(objective.baseline) and not math.isfinite(objective.of_design(sites))
