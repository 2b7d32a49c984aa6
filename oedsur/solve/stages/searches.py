"""The stages that improve designs by moving sensors, and the pool of candidates that they share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import Placement
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.constraints.whole_plots import WholePlots
from oedsur.numerics.effort import Effort
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.searches import Search, Tabu
from oedsur.strategies.searches.base import checked_design, improved, method_name
from oedsur.strategies.searches.payoff import Payoff, gap_left, placed, search_costs, swaps_pay
from oedsur.strategies.searches.pool import fits_in_pool, pool_for, pool_size
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices


@attrs.frozen(eq=False, slots=False)
class Pool:
    """A subset of the candidates that is small enough to store the covariances of all its pairs.

    It is drawn on first use, according to the relaxed weights. If all candidates fit, it is all of
    them.

    Attributes:
        designs: The pool includes the sites of the best two of these.
    """

    state: SolveState
    designs: Sequence[Found]

    @cached_property
    def _effort(self) -> Effort:
        """The effort, with the pool halved until its set-up takes under half the remaining time."""
        state, effort = self.state, self.state.effort
        while effort.pooled_readings > 400 and state.setup.deadline < math.inf:
            if state.has_time_for(2 * _set_up_cost(attrs.evolve(probe(state), work=effort))):
                break
            effort = attrs.evolve(effort, pooled_readings=effort.pooled_readings // 2)
        return effort

    def on_all(self) -> Task:
        """A task on all candidates. If they do not fit, its search draws pools of its own."""
        return self.task() if self.is_whole else self._unprepared()

    def _unprepared(self) -> Task:
        task = self.state.task("searching", self.state.route.searching)
        return attrs.evolve(task, work=self._effort)

    @cached_property
    def is_whole(self) -> bool:
        return fits_in_pool(self._unprepared())

    def around(self, designs: Sequence[Found]) -> Pool:
        """A new pool for these designs, since a later search gains more from fresh candidates."""
        return self if self.is_whole else Pool(self.state, designs)

    @cached_property
    def sites(self) -> Indices:
        """The pool's candidates, ascending."""
        if self.is_whole:
            return np.arange(self.state.constraints.size)
        held = [found.sites for found in _best_first(self.designs)[:2]] or [self.state.any_design]
        return pool_for(self._unprepared(), np.unique(np.concatenate(held)), local=False)

    def positions(self, sites: Indices) -> Indices:
        return np.searchsorted(self.sites, sites)

    @cached_property
    def _prepared(self) -> Task:
        task = self._unprepared() if self.is_whole else self._unprepared().subset(self.sites)
        return task.afresh(task.objective.for_search(task.constraints.most))

    def task(self) -> Task:
        """A task on the pool. Changing it does not affect the next one."""
        prepared = self._prepared
        return prepared.afresh(attrs.evolve(prepared.objective), self.state.weights[self.sites])

    @property
    def cost(self) -> float:
        """Roughly the operations before a search's first move."""
        task = self._unprepared()
        return search_costs(task)[0] if "_prepared" in vars(self) else _set_up_cost(task)


def _set_up_cost(task: Task) -> float:
    """Roughly the operations to compute a pool's covariances, and to start a search on them."""
    quick, size = task.objective.quick_exchange(), pool_size(task, placed(task))
    return search_costs(task)[0] + (0.0 if quick is None else quick.preparation_cost(size))


def probe(state: SolveState) -> Task:
    """A task that is used only to estimate what a search would cost and could gain."""
    return attrs.evolve(state.task("", state.route.searching), goal=_goal(state))


def can_search(state: SolveState, pool: Pool) -> bool:
    """Whether the remaining gap justifies starting a search, and there is time for that."""
    has_gap = bool(state.designs) and not state.settled
    return has_gap and swaps_pay(probe(state), state.value) and state.affords(pool.cost)


def polish(state: SolveState, pool: Pool, starts: Sequence[Found], search: Search) -> None:
    """Search from each start, best first and with decreasing effort, while that still pays."""
    task, spent = pool.task(), 0.0
    payoff = Payoff(probe(state), state.value, spent)
    inside = [start for start in _best_first(starts) if np.isin(start.sites, pool.sites).all()]
    for rank, start in enumerate(inside):
        if spent > payoff.limit or state.settled or task.expired():
            return
        # A start with under 80% of the best start's gain is tried only while the work is
        # negligible.
        is_poor = start.value - inside[0].value > 0.2 * (task.objective.baseline - inside[0].value)
        if is_poor and spent > state.effort.negligible_work:
            return
        own = attrs.evolve(task, work=task.work.share(1 / (1 + 2 * rank)))
        spent += search_from(state, start, search, own, pool.sites)
        payoff.note(state.value, spent)


def named_search(state: SolveState, pool: Pool, starts: Sequence[Found], search: Search) -> None:
    """Run the caller's search from each start, on all candidates.

    It runs at least once, and is not stopped for lack of progress.
    """
    for start in _best_first(starts):
        task = pool.on_all()
        patient = attrs.evolve(task, work=attrs.evolve(task.work, patience=math.inf))
        search_from(state, start, search, patient)
        if state.settled or task.expired():
            return


def refine(state: SolveState, pool: Pool, search: Search) -> None:
    """Search from the best design, to escape a local optimum that no single swap improves."""
    task = pool.on_all()
    # Use a separate random stream. Rounding error can change how many random numbers the earlier
    # searches drew, and that must not change this search.
    search_from(state, state.best, search, attrs.evolve(task, rng=task.rng.spawn(1)[0]))


def worthwhile_tabu(state: SolveState, work_per_gap: float = 2e12) -> Tabu | None:
    """A tabu search whose length is proportional to the gap, since no search can gain more.

    Each 1% of gap adds half a second of work and 30 moves, up to the defaults of `Tabu`. A wide gap
    gets four times the default moves. None if the work is too little to try each sensor once.
    """
    task, usual = probe(state), Tabu()
    work = min(work_per_gap * gap_left(task, state.value), usual.max_work)
    if work * state.effort.factor <= _turn_cost(state):
        return None
    moves = min(30 + 3000 * state.route.exact.measure.gap(state.value, state.bound), usual.moves)
    return Tabu(moves=4 * usual.moves if _is_wide(state) else round(moves), max_work=work)


def restarts_pay(state: SolveState, pool: Pool) -> bool:
    """Whether the gap is wide, and tabu search is cheap enough to run several times."""
    return pool.is_whole and _is_wide(state) and 10 * _turn_cost(state) < Tabu().max_work


def is_rugged(state: SolveState) -> bool:
    """Whether single swaps are likely to end in a poor local optimum, however narrow the gap.

    They cannot change the setting of a whole plot. And in a regression with no prior, where a
    quarter of the runs are needed just to determine the unknowns, each run's best place depends on
    all the others.
    """
    if not math.isfinite(state.value) or state.constraints.rule(WholePlots):
        return math.isfinite(state.value)
    sensors, models = len(state.best.sites), (part.model for part in state.setup.problem.parts)
    if not any(4 * x.n_flat >= max(sensors, x.most_rank, 16) for x in models) or has_kinks(state):
        return False
    return 10 * _turn_cost(state) < Tabu().max_work


def _is_wide(state: SolveState) -> bool:
    """Whether the gap is over a quarter of the gain or of the remaining variance.

    That happens with very precise sensors, and local optima may then lie far apart.
    """
    return gap_left(probe(state), state.value) > 0.25


def _turn_cost(state: SolveState) -> float:
    """The operations to move each sensor once."""
    return len(state.best.sites) * search_costs(probe(state))[1]


def restart(state: SolveState, pool: Pool, starts: Sequence[Found], search: Search) -> None:
    """Run the search, with its full effort, from each start."""
    for start in starts:
        if state.settled or not state.has_time_for():
            return
        search_from(state, start, search, pool.task())


def has_kinks(state: SolveState) -> bool:
    """Whether the criterion is a maximum, under which most moves gain nothing."""
    return state.route.searching.smoothed(1.0) is not None


def is_done_early(state: SolveState) -> bool:
    """Whether one search is enough: for the worst of a field's forecasts, over several scenarios.

    Each swap is then scored afresh in every scenario. Further searches take ten times as long as
    the first, and gain well under 1%. Rules that hem the sensors in leave more to gain.
    """
    is_slow = state.setup.has_forecasts and len(state.route.parts) > 1 and has_kinks(state)
    is_plain = state.effort.factor <= 1 and not is_hemmed_in(state)
    return is_slow and is_plain and math.isfinite(state.value)


def has_uneven_costs(rules: Constraints) -> bool:
    return rules.cost is not None and bool(np.ptp(rules.cost))


def is_hemmed_in(state: SolveState) -> bool:
    """Whether a sensor can often move only after others have made room.

    That is so with a minimum spacing, with unequal costs, or with a rule that can only test whole
    designs.
    """
    rules = state.constraints
    return rules.rule(Spacing) is not None or has_uneven_costs(rules) or Placement(rules).asks


def _best_first(designs: Sequence[Found]) -> list[Found]:
    """These designs without duplicates, sorted by value. Ties keep their order."""
    different: dict[bytes, Found] = {}
    for found in sorted(designs, key=lambda found: found.value):
        different.setdefault(found.sites.tobytes(), found)
    return list(different.values())


def _goal(state: SolveState) -> float:
    """The value at which the gap would be within the tolerance."""
    if not math.isfinite(state.bound):
        return -math.inf
    span = state.route.exact.measure.span(state.bound)
    return state.bound + 0.98 * state.settings.tolerance * span


def search_from(
    state: SolveState, design: Found, search: Search, task: Task, sites: Indices | None = None
) -> float:
    """Run a search from a design, and return the operations that it took.

    The task is on the candidates `sites`, or on all. The search's best design is offered even if it
    is interrupted.
    """
    sites = np.arange(state.constraints.size) if sites is None else sites
    task, start = task.afresh(), np.searchsorted(sites, design.sites)
    if math.isfinite(design.value):
        # The searching objective may differ a little from the exact one.
        goal = _goal(state) + task.objective.of_design(start) - design.value
        task = attrs.evolve(task, goal=goal)
    name = method_name(search)
    method = design.method if design.method.endswith(name) else f"{design.method} + {name}"
    try:
        state.offer(method, sites[improved(search, start, task)])
    except KeyboardInterrupt:
        if task.record.sites is not None:
            state.offer(method, sites[checked_design(search, task.record.sites, task)])
        raise
    return task.record.work
