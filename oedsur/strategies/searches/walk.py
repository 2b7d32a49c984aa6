"""The current design of a search, which changes by one swap at a time.

An `Exchange` scores all moves of one sensor at once. It uses the objective's fast updates if there
are any, and otherwise evaluates the objective from scratch.
"""

from __future__ import annotations

import math

import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.model.criteria import Objective
from oedsur.model.exchange.base import Exchange
from oedsur.numerics.effort import CALL
from oedsur.strategies.searches.payoff import Payoff
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask, indicator


class Walk:
    """The current design and the best one seen.

    Rank-one updates accumulate rounding error. So they are rebuilt periodically, and a design
    counts as the best only after the objective itself has been evaluated on it.
    """

    _state: Exchange

    def __init__(self, sites: Indices, task: Task) -> None:
        self._task, self._spent = task, 0.0
        self._objective = task.objective.for_search(task.constraints.most)
        self.best, self.best_value = sites, math.inf
        self.jump(sites)

    @property
    def work(self) -> float:
        """The operations spent."""
        return self._spent + self._state.work + CALL * self._placement.vetoes

    def jump(self, sites: Indices) -> None:
        """Go on from this design, which must not be singular."""
        task = self._task
        self._spent = self.work if hasattr(self, "_state") else 0.0
        self._placement, self._moves = Placement(task.constraints, sites), 0
        self._state = exchange(self._objective, sites, task.constraints.most)
        self.confirm()

    def confirm(self) -> None:
        """Replace the running value by the true one, and keep the design if it is the best."""
        sites = self._placement.sites()
        self.value = self._task.objective.of_design(sites)
        if self.value <= self.best_value:
            self.best, self.best_value = sites, self.value
            self._task.record.sites = sites

    def movable(self) -> Indices:
        """The sensors that may move, in random order."""
        loose = np.flatnonzero(self._placement.chosen & ~self._task.constraints.included)
        return self._task.rng.permutation(loose)

    def gains(self, site: int) -> Array:
        """What moving this sensor to each candidate would gain."""
        gains = self._state.swaps(site, self._placement.swaps(site))
        gains[~(gains < np.inf)] = -np.inf
        return gains

    def table(self, sites: Indices) -> Array:
        """The `gains` of several sensors, one a row."""
        gains = self._state.swap_table(sites, self._placement.swap_table(sites))
        gains[~(gains < np.inf)] = -np.inf
        return gains

    @property
    def asks(self) -> bool:
        """Whether some rule can test only whole designs, and so may reject a move later."""
        return self._placement.asks

    def allows(self, old: int, new: int) -> bool:
        """Whether a move with a finite gain also keeps the rules that judge only whole designs."""
        return not self._placement.vetoed(new, old)

    def place_for(self, site: int, places: Indices, scores: Array) -> int:
        """The place of highest score to which the rules let this sensor move, or else its own."""
        found = self._placement.best(places, scores, site)
        return site if found is None else found

    def move(self, old: int, new: int, gain: float) -> None:
        self._state.add(new)
        self._state.remove(old)
        self._placement.remove(old)
        self._placement.add(new)
        self.value -= gain
        self._moves += 1

    def tidy(self) -> None:
        """Between sweeps, spend any budget that swaps have freed, and rebuild stale updates.

        The rank-one updates are rebuilt after 200 moves, to remove their rounding error.
        """
        while self._task.n is None and (open_ := self._placement.additions()).any():
            gains = np.nan_to_num(self._state.additions(open_), nan=0.0, neginf=-1e300)
            site = self._placement.best(np.flatnonzero(open_), gains[open_])
            if site is None:
                break
            self._state.add(site)
            self._placement.add(site)
            self.value -= gains[site]
        if self._moves >= 200 or not math.isfinite(self.value):
            self.confirm()
            self.jump(self._placement.sites() if math.isfinite(self.value) else self.best)

    def descend(self, budget: float) -> None:
        """Make each sensor's best swap, repeatedly.

        Stop when no swap gains, the goal is met, the work reaches `budget`, or `Payoff` gives up.
        """
        task, payoff = self._task, Payoff(self._task, self.value, self.work)

        def may_go_on() -> bool:
            return self.value > task.goal and self.work < min(budget, payoff.limit)

        moved = True
        while moved and may_go_on():
            moved, before, least = False, self.value, self.least_gain()
            for site in self.movable().tolist():
                if task.expired() or not may_go_on():
                    break
                moved |= self._take_best_swap(site, least)
                payoff.note(self.value, self.work)
            self.tidy()
            self.confirm()
            moved &= self.value < before
            task.report()

    def least_gain(self) -> float:
        """The smallest gain that cannot be mistaken for rounding error."""
        baseline = self._objective.baseline
        gained = baseline - self.value if math.isfinite(baseline) else 1.0
        return 1e-11 * min(abs(gained), abs(self.value) or 1.0)

    def _take_best_swap(self, site: int, least: float) -> bool:
        gains = self.gains(site)
        better = np.flatnonzero(gains > least)
        if (place := self.place_for(site, better, gains[better])) != site:
            self.move(site, place, float(gains[place]))
        return place != site


def exchange(objective: Objective, sites: Indices, capacity: int) -> Exchange:
    """The fastest `Exchange` for a non-singular design that will have at most `capacity` sensors.

    Rank-one updates are used only if the design determines every unknown that has no prior.
    """
    if (quick := objective.quick_exchange()) and objective.undetermined(sites) is None:
        return quick.start(sites, capacity)
    return _DirectExchange(objective, sites)


def direct_cost(objective: Objective, sensors: int) -> float:
    """The operations to score one step from scratch; 0 if the objective has fast updates."""
    return 0.0 if objective.quick_exchange() else objective.search_costs(sensors).step


class _DirectExchange(Exchange):
    """Scores moves from scratch. It supports any criterion, and several readings per candidate."""

    def __init__(self, objective: Objective, sites: Indices) -> None:
        self._objective, self._weights = objective, indicator(sites, objective.size)
        self._value: float | None = None
        self._cost = objective.search_costs(len(sites) + 1).step

    def additions(self, open_: Mask) -> Array:
        return self._gains(self._weights.copy(), open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        weights = self._weights.copy()
        weights[site] = 0.0
        return self._gains(weights, open_)

    def _gains(self, weights: Array, open_: Mask) -> Array:
        """The gain over the current design from adding each open candidate to these weights."""
        objective, sites = self._objective, np.flatnonzero(weights)
        self.work += self._cost
        here = objective.evaluate(weights)
        if self._value is None:
            same = len(sites) == self._weights.sum()
            self._value = (here if same else objective.evaluate(self._weights)).value
        if math.isfinite(here.value) and objective.undetermined(sites) is None:
            return here.additions(open_) - (here.value - self._value)
        tried, gains = np.flatnonzero(open_), np.full(len(open_), -np.inf)
        designs = np.column_stack([np.tile(sites, (len(tried), 1)), tried])
        self.work += len(tried) * objective.search_costs(designs.shape[1]).design
        gains[tried] = self._value - objective.of_designs(designs)
        return gains

    def add(self, site: int) -> None:
        self._weights[site], self._value = 1.0, None

    def remove(self, site: int) -> None:
        self._weights[site], self._value = 0.0, None
