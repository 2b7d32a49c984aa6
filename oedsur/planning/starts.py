"""Designs to start from: roundings of weights, made to keep the rules."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur import registry
from oedsur.arrays import Indices
from oedsur.decompositions import BlockGrid, RowWise
from oedsur.problem.feasibility import any_design, design_near
from oedsur.problem.placement import Placement
from oedsur.rounding import Rounding, SumUp, Threshold
from oedsur.rounding.base import selected
from oedsur.search import pool
from oedsur.search.exchange import direct_cost
from oedsur.search.greedy import greedy_steps
from oedsur.task import Task

_GREEDY_NANOSECONDS = 1e11


@attrs.frozen(eq=False)
class Start:
    """A feasible design, and how it was made."""

    method: str
    sites: Indices


def roundings_for(task: Task) -> list[Rounding]:
    """The built-in roundings that can serve this domain, the usually best one first."""
    gridded = task.domain is not None and task.domain.lattice is not None
    tiles: list[Rounding] = [SumUp(BlockGrid()), SumUp(RowWise())] if gridded else []
    return [SumUp(), *tiles, Threshold()]


def describe(rounding: Rounding, task: Task) -> str:
    """A rounding's name, with its decomposition's."""
    name = registry.name_of(rounding)
    if not hasattr(rounding, "decomposition"):
        return name
    default = "row order" if task.domain is None else "hilbert"
    return (
        f"{name} "
        f"({registry.name_of(rounding.decomposition) if rounding.decomposition else default})"
    )


def rounded(rounding: Rounding, task: Task) -> Start:
    """Round the task's weights. A design that breaks a rule is repaired, and its method says so."""
    rules, method = task.constraints, describe(rounding, task)
    sites = np.flatnonzero(selected(rounding, task.start, task))
    if rules.broken(sites) is None and (
        rules.n is not None or not Placement(rules, sites).additions().any()
    ):
        return Start(method, sites)
    return Start(f"{method}, repaired", repaired(sites, task))


def repaired(sites: Indices, task: Task) -> Indices:
    """A feasible design that keeps as many of these candidates as the rules allow, those of most
    weight first."""
    rules = task.constraints
    by_weight = np.argsort(-task.start, kind="stable")
    placement = Placement(rules).fill(by_weight[np.isin(by_weight, sites)])
    if pool.whole(task) and greedy_is_affordable(task):
        greedy_steps(task.objective, placement, task)
    found = placement.fill(by_weight).sites()
    if rules.broken(found) is None:
        return found
    near = design_near(rules, task.start)
    return any_design(rules) if near is None else near


def greedy_is_affordable(task: Task) -> bool:
    """Whether adding the sensors one by one costs no more than the rest of a solve."""
    most, objective = task.constraints.most, task.objective
    few = most * objective.model.per_site <= pool.MOST_SENSORS
    return few and most * direct_cost(objective, most) <= _GREEDY_NANOSECONDS * task.effort


def greedy(task: Task, sites: Indices | None = None) -> Indices | None:
    """The greedy completion of some sensors, or None if it runs into a dead end."""
    placement = Placement(task.constraints)
    if sites is not None:
        placement.fill(sites)
    greedy_steps(task.objective, placement, task)
    found = placement.sites()
    return found if task.constraints.broken(found) is None else None
