"""Add the sensor that gains most, one at a time."""

from __future__ import annotations

import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, Indices
from oedsur.criteria import Objective
from oedsur.problem.placement import Placement
from oedsur.search.exchange import exchange
from oedsur.task import Task


def greedy_steps(objective: Objective, placement: Placement, task: Task) -> tuple[Indices, Array]:
    """Complete a placement. Returns the candidates in the order added, and the gain of each: NaN
    while unknowns with no prior are still undetermined. On a budget alone, gain per cost
    decides."""
    rules = placement.constraints
    added = spanning(objective, placement)
    gains = [np.nan] * len(added)
    if objective.model.n_flat and not np.isfinite(objective.of_design(placement.sites())):
        return np.array(added, dtype=np.intp), np.array(gains)
    state = exchange(objective, placement.sites(), rules.most)
    prices: Array | float = 1.0
    if rules.n is None and rules.cost is not None:
        prices = rules.cost + 1e-9 * (rules.cost.max() or 1.0)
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


def spanning(objective: Objective, placement: Placement) -> list[int]:
    """Add the candidates that tell most about the unknowns that have no prior, until all of those
    are determined."""
    model = objective.model
    added: list[int] = []
    if not model.n_flat:
        return added
    rows = model.flat_rows(slice(None))
    while (open_ := placement.additions()).any():
        free = linalg.split_directions(rows[model.rows_of(placement.sites())], np.abs(rows).max())[
            2
        ]
        if not free.size:
            break
        news = model.by_site(linalg.row_squares(linalg.dot(rows, free)))
        site = placement.best(np.flatnonzero(open_), news[open_])
        if site is None:
            break
        added.append(site)
        placement.add(site)
    return added
