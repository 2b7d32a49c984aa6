"""The stages that make designs from relaxed weights.

A rounding keeps only the number of sensors. Where its design breaks another rule, it is repaired.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, design_near
from oedsur.solve.stages.base import EssentialStage, Stage
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.decompositions import BlockGrid, RowWise
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.roundings.error_diffusion import ErrorDiffusion, plane_grid
from oedsur.strategies.searches import pool
from oedsur.strategies.searches.greedy import greedy_steps
from oedsur.strategies.searches.payoff import greedy_pays
from oedsur.strategies.task import Status, Task
from oedsur.support import registry
from oedsur.support.arrays import Indices, indicator

#: From a larger multiple of the best design's gap, swaps seldom catch up with it.
_WITHIN_REACH = 1.5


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
        working, limit = route.working, route.effort.optional_step / 3
        costly = route.approximate and working.costs(working.size).gradient > limit
        for index, rounding in enumerate([named] if named else _roundings_for(task)):
            if index and costly:
                return
            if index and not state.has_time_for():
                state.cut_short(Status.TIME_LIMIT)
                return
            task.report()
            _offer_rounded(state, rounding, task, "" if named else self.suffix)


class Diffuse(Stage):
    """A start by error diffusion, on grids in a plane. It follows the other starts' searches, so it
    never turns their random paths aside, and can only improve on what they have found."""

    name = "round by error diffusion"

    def wanted(self, state: SolveState) -> bool:
        if state.settled or state.settings.rounding is not None or state.relaxed is None:
            return False
        small = state.constraints.size <= state.effort.diffused_cells
        return small and plane_grid(state.setup.offers.domain) is not None

    def run(self, state: SolveState) -> None:
        assert state.relaxed is not None and state.relaxed.weights is not None
        task = state.task("rounding", state.route.searching)
        task = attrs.evolve(task, start=state.relaxed.weights)
        found = _offer_rounded(state, ErrorDiffusion(), task)
        if found.value - state.bound > _WITHIN_REACH * (state.value - state.bound):
            state.polished.add(found.sites.tobytes())


class LastResort(EssentialStage):
    """Make sure of a design, however early the other stages ended."""

    name = "last resort"

    def wanted(self, state: SolveState) -> bool:
        return not state.designs

    def run(self, state: SolveState) -> None:
        task = state.task("rounding", state.route.searching)
        task = attrs.evolve(task, progress=None, deadline=0)
        _offer_rounded(state, state.settings.rounding or SumUp(), task)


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


def _offer_rounded(state: SolveState, rounding: Rounding, task: Task, suffix: str = "") -> Found:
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
    if rules.broken(found) is None:
        return found
    return design_near(rules, task.start + indicator(sites, rules.size))
