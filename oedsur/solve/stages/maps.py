"""The stages that design on a map."""

from __future__ import annotations

import math
from abc import abstractmethod

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.numerics.effort import CALL
from oedsur.solve.maps.moving import can_move, lattice_points, moved
from oedsur.solve.maps.windows import grown, swept
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.searches import Anneal, Search, Swap
from oedsur.strategies.task import Status
from oedsur.support.arrays import Indices

# The work for each sensor and station.
_GROWING, _SWEEP, _STEP = 80 * CALL, 25 * CALL, 2 * CALL
#: Another sweep follows while the last closed this share of the gap.
_WORTHWHILE = 0.01
_NEIGHBOURS = 9


class _MapStage(Stage):
    """Its work grows with the sensors, and that of judging a design with the cells."""

    def wanted(self, state: SolveState) -> bool:
        return not state.settled and self._applies(state)

    def in_time(self, state: SolveState) -> bool:
        return state.has_time_for(self._judging(state))

    def work(self, state: SolveState) -> float:
        work = self._each(state) * state.coarse.expected + self._judging(state)
        return work if self._applies(state) else 0.0

    @abstractmethod
    def _applies(self, state: SolveState) -> bool:
        """Whether it suits the problem. That can be told before any design is found."""

    @abstractmethod
    def _each(self, state: SolveState) -> float:
        """The work for each sensor and station."""

    def _judging(self, state: SolveState) -> float:
        return state.coarse.model.kriging_cost(state.constraints.most)

    def _offer(self, state: SolveState, method: str, sites: Indices | None) -> Found | None:
        if not state.has_time_for():
            state.cut_short(Status.TIME_LIMIT)
        if sites is None or state.constraints.broken(sites) is not None:
            return None
        return state.offer(method, sites)


def _has_even_start(state: SolveState) -> bool:
    """Whether the count is known, and few sensors stand already."""
    rules, coarse = state.constraints, state.coarse
    return bool(rules.slots) and coarse.expected <= 1.1 * (rules.slots or 0)


def _has_greedy_start(state: SolveState) -> bool:
    quick = _GROWING * state.coarse.expected <= state.effort.factor * state.effort.annealing
    return quick or not (_has_even_start(state) and state.coarse.is_uniform)


def _has_start(state: SolveState, name: str) -> bool:
    tests = {LatticeStart.name: _has_even_start, GreedyStart.name: _has_greedy_start}
    return not name or tests[name](state)


class WarmStart(Stage):
    """A design that is known already, such as the one that is being scored."""

    name = "warm start"

    def wanted(self, state: SolveState) -> bool:
        return state.warm is not None and state.constraints.broken(state.warm) is None

    def run(self, state: SolveState) -> None:
        assert state.warm is not None
        state.offer(self.name, state.warm)


class LatticeStart(_MapStage):
    name = "lattice"

    def _applies(self, state: SolveState) -> bool:
        return _has_even_start(state)

    def _each(self, state: SolveState) -> float:
        return CALL

    def run(self, state: SolveState) -> None:
        coarse, task = state.coarse, state.task("placing", None)
        task.report()
        points = lattice_points(coarse, state.constraints.slots or 0)
        sites = coarse.snapped(coarse.nearest(points, _NEIGHBOURS)[1], coarse.pool(task.rng))
        self._offer(state, self.name, sites)


class GreedyStart(_MapStage):
    """It cannot beat a lattice on a uniform map, and is left out there unless it is quick."""

    name = "greedy"

    def wanted(self, state: SolveState) -> bool:
        return super().wanted(state) or not math.isfinite(state.value)

    def _applies(self, state: SolveState) -> bool:
        return _has_greedy_start(state)

    def _each(self, state: SolveState) -> float:
        return _GROWING

    def run(self, state: SolveState) -> None:
        rules, task = state.constraints, state.task("placing", None)
        task.report()
        start = Placement(rules)
        if rules.rules:
            # What the rules ask for, such as a group's minimum, is placed first.
            start.supply(task.rng.permutation(rules.free))
        sites = grown(state.coarse, start.sites(), 2 * state.effort.window_sensors, task)
        self._offer(state, self.name, state.any_design if rules.broken(sites) else sites)


def _then(method: str, step: str) -> str:
    return method if step in method.split(" + ") else f"{method} + {step}"


@attrs.frozen
class Move(_MapStage):
    """Move and snap the best design of those that began in this way; by default, of all."""

    name = "move"
    start: str = ""

    def wanted(self, state: SolveState) -> bool:
        found = _best_from(state, self.start)
        untried = found is not None and not found.method.endswith(self.name)
        return untried and super().wanted(state)

    def _applies(self, state: SolveState) -> bool:
        # The best of all designs has been moved before, unless it has been annealed since.
        started = _has_start(state, self.start) if self.start else _can_anneal(state)
        return (started or state.setup.map is None) and can_move(state.coarse)

    def _steps(self, state: SolveState) -> int:
        affordable = state.effort.relaxation / _STEP / state.coarse.expected
        return int(np.clip(affordable, 20, 60) * state.effort.factor**0.5)

    def _each(self, state: SolveState) -> float:
        return _STEP * self._steps(state)

    def run(self, state: SolveState) -> None:
        found, steps = _best_from(state, self.start), self._steps(state)
        assert found is not None
        rounds, task = math.ceil(steps / 30), state.task("moving", None)
        sites = moved(state.coarse, found.sites, task, rounds, steps // rounds)
        self._offer(state, _then(found.method, self.name), sites)


def _can_anneal(state: SolveState) -> bool:
    # With less than one whole excursion for each sensor and station, moving has done as well.
    effort, least = state.effort, 60 * 8 * CALL * state.coarse.expected
    return effort.anneals and least <= effort.factor * effort.annealing


def _best_from(state: SolveState, start: str) -> Found | None:
    return next((found for found in state.designs if found.method.startswith(start)), None)


@attrs.frozen
class Sweep(_MapStage):
    """Search window by window, from the best design of those that began in this way.

    Attributes:
        sweeps: The most, at normal effort.
    """

    start: str = ""
    sweeps: int = 1
    search: Search = attrs.field(factory=Swap)

    @property
    def name(self) -> str:
        return "anneal" if isinstance(self.search, Anneal) else "swap"

    def wanted(self, state: SolveState) -> bool:
        return _best_from(state, self.start) is not None and super().wanted(state)

    def _applies(self, state: SolveState) -> bool:
        annealing = isinstance(self.search, Anneal)
        return _can_anneal(state) if annealing else _has_start(state, self.start)

    def _each(self, state: SolveState) -> float:
        if not isinstance(self.search, Anneal):
            return _SWEEP
        return _SWEEP + state.effort.annealing * state.effort.factor / state.coarse.expected

    def run(self, state: SolveState) -> None:
        coarse, task = state.coarse, state.task("searching", None)
        for _ in range(math.ceil(self.sweeps * state.effort.factor**0.75)):
            found = _best_from(state, self.start)
            assert found is not None
            near = coarse.nearest(coarse.points(found.sites), _NEIGHBOURS)[1]
            pool = np.union1d(coarse.pool(task.rng), coarse.with_copies(np.unique(near)))
            size = 2 * state.effort.window_sensors
            sites = swept(coarse, found.sites, pool, self.search, size, task)
            after = self._offer(state, _then(found.method, self.name), sites)
            gained = 0.0 if after is None else found.value - after.value
            if task.expired() or not gained > _WORTHWHILE * state.room(found.value):
                return
