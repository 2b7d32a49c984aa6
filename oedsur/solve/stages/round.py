"""Designs from weights: roundings, made to keep the rules."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, design_near
from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.decompositions import BlockGrid, RowWise
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.searches import pool
from oedsur.strategies.searches.greedy import greedy_steps
from oedsur.strategies.searches.payoff import greedy_pays
from oedsur.strategies.task import Status, Task
from oedsur.support import registry
from oedsur.support.arrays import Indices, indicator


@attrs.frozen
class Round(EssentialStage):
    """Round the newest weights, by the named rounding or else by each built-in one.

    Attributes:
        suffix: Says in each design's method whose weights these are.
    """

    name = "round"
    suffix: str = ""

    def wanted(self, state: SolveState) -> bool:
        if state.unrounded is None or state.settled:
            return False
        if state.settings.rounding is not None:
            return not state.designs
        return state.unrounded is state.proof or len(state.designs) <= 2

    def run(self, state: SolveState) -> None:
        route, named, state.unrounded = state.route, state.settings.rounding, None
        task = state.task("rounding", route.searching)
        costly = (
            route.approximate
            and route.working.cost(route.working.size) > route.effort.optional_step / 3
        )
        for index, rounding in enumerate([named] if named else _roundings_for(task)):
            if index and costly:
                return
            if index and not state.has_time_for():
                state.cut_short(Status.TIME_LIMIT)
                return
            task.report()
            offer_rounded(state, rounding, task, "" if named else self.suffix)


def _roundings_for(task: Task) -> list[Rounding]:
    """The built-in roundings that can serve this domain, the usually best one first."""
    gridded = task.domain is not None and task.domain.lattice is not None
    tiles: list[Rounding] = [SumUp(BlockGrid()), SumUp(RowWise())] if gridded else []
    return [SumUp(), *tiles, Threshold()]


def _describe(rounding: Rounding, task: Task) -> str:
    """A rounding's name, with its decomposition's."""
    name = registry.name_of(rounding)
    if not hasattr(rounding, "decomposition"):
        return name
    if rounding.decomposition:
        return f"{name} ({registry.name_of(rounding.decomposition)})"
    return f"{name} ({'row order' if task.domain is None else 'hilbert'})"


def offer_rounded(state: SolveState, rounding: Rounding, task: Task, suffix: str = "") -> Found:
    """A design that breaks a rule, or leaves room in a budget, is repaired and says so."""
    rules, method = task.constraints, _describe(rounding, task)
    sites = np.flatnonzero(selected(rounding, task.start, task))
    if rules.broken(sites) or (rules.n is None and Placement(rules, sites).additions().any()):
        repaired = _repaired(sites, task)
        method, sites = f"{method}, repaired", state.any_design if repaired is None else repaired
    return state.offer(method + suffix, sites)


def _repaired(sites: Indices, task: Task) -> Indices | None:
    """A feasible design that keeps as many of these candidates as the rules allow, those of most
    weight first."""
    rules = task.constraints
    by_weight = np.argsort(-task.start, kind="stable")
    placement = Placement(rules).fill(by_weight[np.isin(by_weight, sites)])
    if pool.whole(task) and greedy_pays(task) and not task.expired():
        greedy_steps(task.objective, placement, task)
    found = placement.fill(by_weight).sites()
    return (
        found
        if rules.broken(found) is None
        else design_near(rules, task.start + indicator(sites, rules.size))
    )
