"""The stages that find a design on a map, and the tests of whether each is worth running."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, check_relaxed
from oedsur.model.criteria import Objective
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.criteria.composite import Composite
from oedsur.model.offers import Kind, Kinds
from oedsur.model.routes import BoundKind
from oedsur.numerics.effort import CALL, OPERATIONS_PER_SECOND
from oedsur.solve.maps.greedy import grown
from oedsur.solve.maps.lattice import lattice_points
from oedsur.solve.maps.moving import Descent
from oedsur.solve.maps.windows import swept
from oedsur.solve.setup import Setup
from oedsur.solve.stages import bounds
from oedsur.solve.state import Found, Proof, SolveState
from oedsur.strategies.bounds.base import ConvexBound, may_fold
from oedsur.strategies.bounds.plain import Tangent
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.searches import Anneal, Search, Swap
from oedsur.strategies.searches.base import method_name
from oedsur.strategies.searches.guided import Guided
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.arrays import Array, Indices, indicator, largest
from oedsur.support.errors import InfeasibleError


def attempt(
    state: SolveState, name: str, stage: Callable[..., None], *arguments: object
) -> list[Found]:
    """Run a stage if the gap is open and there is time to evaluate its design.

    If there is no design yet, the stage always runs. One design must be evaluated in any case, and
    after the deadline these starting stages are as quick as any other.
    """
    if state.designs and (state.settled or not state.affords(_judging_cost(state))):
        return []
    return state.run(name, stage, *arguments)


def has_even_start(state: SolveState) -> bool:
    """Whether a lattice is a useful start: the count is fixed, and there are few stations."""
    slots = state.constraints.slots or 0
    return slots > 0 and state.view.coarse.expected <= 1.1 * slots


def lattice_start(state: SolveState) -> None:
    """Offer a regular pattern of sensors, snapped to candidates that the rules allow."""
    coarse, task = state.view.coarse, _task(state, "placing")
    points = lattice_points(coarse, state.constraints.slots or 0)
    _offer(state, "lattice", coarse.snapped(coarse.nearest(points)[1], coarse.pool(task.rng)))


def greedy_start(state: SolveState) -> None:
    """Add the sensors that gain most, in a few rounds over all windows."""
    rules, task = state.constraints, _task(state, "placing")
    start = Placement(rules)
    if rules.rules:
        # What the rules ask for, such as a group's minimum, is placed first.
        start.supply(task.rng.permutation(rules.free))
    sites = grown(state.view, start.sites(), task)
    _offer(state, "greedy", state.any_design if rules.broken(sites) else sites)


def move(
    state: SolveState, start: Found, softness: Sequence[float] = (0.1, 0.05, 0.02, 0.01, 0.005)
) -> None:
    """Move a design's sensors continuously, and snap them to candidates.

    Under G this is done once for each `softness` of the maximum. A soft maximum lets the sensors
    find their pattern, and a sharp one then levels the peaks of the variance. Under A, the worst of
    several scenarios needs only two of the values, and any other problem needs one pass.
    """
    view, task, method = state.view, _task(state, "moving"), _then(start.method, "move")
    steps = _steps(state)
    if view.combination.has_maximum:
        descent = Descent(steps=math.ceil(0.6 * steps), rounds=1)
        softness = softness if view.combination.largest else softness[2::2]
    else:
        # A window's halo stays accurate for about thirty steps.
        descent = Descent(steps=steps // (rounds := math.ceil(steps / 30)), rounds=rounds)
        softness = softness[:1]
    for number, each in enumerate(softness):
        own = _part_of(task, number, len(softness))
        found = _offer(state, method, descent.moved(view.near(start.sites, each), start.sites, own))
        if found is None or task.expired():
            return
        start = found


def _steps(state: SolveState) -> int:
    """The number of L-BFGS steps for `move`: 40 at normal effort, since more gain under 0.01%.

    Between 10,000 and 20,000 sensors it falls to 20. A stored field also gets 20, because tabu
    search follows.
    """
    steps = min(max(4e5 / state.view.coarse.expected, 20), 40 if state.setup.is_map else 20)
    return math.ceil(steps * math.sqrt(state.effort.factor))


def swap(state: SolveState, sweeps: int = 4, work_under_g: float = 1.2e10) -> None:
    """Improve the best design by swaps within each window.

    At normal effort there are up to `sweeps` sweeps over the map, for as long as each gains over 2%
    of `state.room`. Under G a swap is ten times the work. So there is one sweep, and `work_under_g`
    per window lets each sensor be tried a few times.
    """
    task, search = _task(state, "searching"), Swap()
    if state.view.combination.largest:
        sweeps, search = 1, Swap(max_work=work_under_g)
    for _ in range(math.ceil(sweeps * state.effort.factor**0.75)):
        before = state.value
        _sweep(state, search, task)
        if task.expired() or not before - state.value > 0.02 * state.room(before):
            return


def refine(state: SolveState, max_work: float = 4.5e10, least_work: float = 1e10) -> None:
    """Escape the local minimum in each window of the best design.

    It uses annealing, or guided search under G. The windows share `max_work`, about a second. But
    each gets at least `least_work`, which is enough for one excursion of the annealing.
    """
    windows = len(state.view.coarse.windows(2 * state.effort.window_sensors))
    work = max(max_work / windows, least_work)
    search = Guided(max_work=work) if state.view.combination.largest else Anneal(max_work=work)
    _sweep(state, search, _task(state, "searching"))


def _sweep(state: SolveState, search: Search, task: Task, softness: float = 0.01) -> None:
    """Run a search in each window of the best design, and offer the result.

    At this `softness` of a maximum, a move counts even if it lowers only the second highest peak.
    """
    best = state.best
    sites = swept(state.view.near(best.sites, softness), best.sites, search, task)
    _offer(state, _then(best.method, method_name(search)), sites)


def one_kind(state: SolveState, recipe: Callable[[SolveState], None]) -> None:
    """Run `recipe` with each kind of sensor alone, and spend any remaining budget on any kind.

    This is needed because greedy favours cheap kinds, and no swap trades many sensors for one.
    """
    offers = state.setup.offers
    assert isinstance(offers, Kinds)
    for number, kind in enumerate(offers.kinds):
        task = _part_of(_task(state, "one kind"), number, len(offers.kinds))
        with contextlib.suppress(InfeasibleError):
            if not task.expired() and (sites := _alone(state, kind, recipe, task)) is not None:
                chosen = grown(state.view, sites * offers.copies + number, task)
                _offer(state, f"{kind.name} alone", chosen)


def _alone(
    state: SolveState, kind: Kind, recipe: Callable[[SolveState], None], task: Task
) -> Indices | None:
    """The sites for one kind, found with a third of the effort and a sixth of the time left."""
    setup, now = state.setup, time.monotonic()
    only = attrs.evolve(setup.rules, kinds=[kind])
    settings = attrs.evolve(
        setup.settings,
        effort=state.effort.share(1 / 3),
        progress=lambda progress: task.report(done=progress.done),
    )
    rules = only.feasible_set(setup.problem, state.constraints.n)
    assert rules.cost is not None
    if rules.n is None and len(rules.rules) == 2 and not np.ptp(rules.cost):
        # Only the budget limits the sensors, and all cost the same, so their number is known.
        rules = only.feasible_set(setup.problem, rules.most)
    check_relaxed(rules)
    deadline = now + (setup.deadline - now) / 6
    own = SolveState(Setup.of(setup.problem, settings, only, rules.most, deadline), rules)
    own.prepare()
    bounds.simple_bound(own)
    recipe(own)
    return own.best.sites if own.designs else None


def _judging_cost(state: SolveState) -> float:
    """The operations needed to compute one design's value on all targets."""
    return sum(model.kriging_cost(state.constraints.most) for model in state.setup.as_maps)


def _task(state: SolveState, name: str) -> Task:
    """A task whose deadline leaves time to evaluate its design."""
    task = state.task(name, None)
    task.report()
    return attrs.evolve(task, deadline=task.deadline - _judging_cost(state) / OPERATIONS_PER_SECOND)


def _part_of(task: Task, number: int, count: int) -> Task:
    """The task for part `number` of `count` equal parts. It reports progress for the whole task."""

    def report(progress: Progress) -> None:
        task.report(done=(number + (progress.done or 0.0)) / count)

    return attrs.evolve(task, progress=report)


def _offer(state: SolveState, method: str, sites: Indices | None) -> Found | None:
    if not state.has_time_for(_judging_cost(state)):
        state.cut_short(Status.TIME_LIMIT)
    if sites is None or state.constraints.broken(sites) is not None:
        return None
    return state.offer(method, sites)


def _then(method: str, step: str) -> str:
    return method if step in method.split(" + ") else f"{method} + {step}"


def comes_first(state: SolveState, bound: ConvexBound, later: ConvexBound) -> bool:
    """Whether to run a bound before the searches: if the caller named it, or if it suits.

    A bound that is only estimated is put off if the `later` bound is due. Otherwise its estimate
    could make the gap look too narrow for that proven bound to run.
    """
    if bounds.is_named(state, bound):
        return True
    if not bounds.suits(state, bound):
        return False
    minorant = state.setup.minorant(bound, state.constraints.most)
    is_due = state.setup.deadline == math.inf and bounds.suits(state, later)
    return minorant is not None and not (minorant.estimated and is_due)


def is_outdone(state: SolveState, by: ConvexBound) -> bool:
    """Whether the rank-aware bound with a target is sure to prove less than the bound `by`.

    It beats the lattice bound only if all the targets can be landmarks.
    """
    many = len(state.view.coarse.targets.points) > RankAwareWithTarget().landmarks
    return many and by.suits(state.route, state.constraints)


def is_loose(state: SolveState, proven: float = 0.2, estimated: float = 0.08) -> bool:
    """Whether there is a design, and its gap is wide enough to call for a further bound.

    Under A, the gap must be above `proven` or `estimated`, according to the best bound's kind.
    """
    if state.settled or not math.isfinite(state.value):
        return False
    if state.bound <= 0 or state.proof is state.proofs[0]:
        return True
    if (combination := state.view.combination).largest:
        if not state.affords(_judging_cost(state)):
            return False
        # A bound on the mean variance cannot exceed the design's own mean variance. It is run only
        # if it could halve the gap, or close a tenth of it on a field small enough to be quick.
        share = 0.1 if state.constraints.size <= state.effort.mapped_from else 0.5
        means = np.array([variances.mean() for variances in _variances(state)])
        return combination.of_scenarios(means)[0] > state.bound + share * (
            state.value - state.bound
        )
    allowed = {BoundKind.PROVEN: proven, BoundKind.ESTIMATED: estimated}.get(state.proof.kind, 0.0)
    return state.route.exact.measure.gap(state.value, state.bound) > allowed


def _variances(state: SolveState) -> list[Array]:
    """For each scenario, the variances that the best design leaves."""
    design = indicator(state.best.sites, state.constraints.size)
    return [model.posterior(design).variances() for model in state.setup.as_maps]


def tangent_is_quick(state: SolveState) -> bool:
    """Whether every candidate's covariance with the sensors and stations is affordable."""
    models, most = state.setup.as_maps, state.constraints.most
    work = sum(
        x.size * (x.entry_cost + most + len(x.stations)) * (most + len(x.stations)) for x in models
    )
    is_quick = work <= state.effort.optional_step and all(may_fold(x, work) for x in models)
    return is_quick and state.affords(work + _judging_cost(state))


def tangent_at_worst_target(state: SolveState) -> None:
    """Under G, bound by the tangent plane of the worst target's variance at the best design.

    Unlike the mean variance, this gives a good bound if no sensor can inform the worst target.
    """
    pairs = zip(state.setup.as_maps, _variances(state), strict=True)
    worst = (model.only_targets(largest(left, 1)).folded for model, left in pairs)
    parts: list[Objective] = list(map(TraceObjective.of, worst))
    whole = state.route.exact
    objective = whole.with_parts(parts) if isinstance(whole, Composite) else parts[0]
    design = indicator(state.best.sites, state.constraints.size)
    bound = Tangent().prove(attrs.evolve(state.task("", objective), start=design))
    state.prove(Proof("tangent at the design", bound, state.route.kind))


def plan_progress(state: SolveState, times: Mapping[str, int], due: Sequence[ConvexBound]) -> None:
    """Tell the progress meter how many `times` each stage is to run, and which bounds are `due`."""
    if state.meter is None:
        return
    coarse, most = state.view.coarse, state.constraints.most
    steps, judging = _steps(state), _judging_cost(state)
    # Each stage's work per sensor or station, in units of CALL.
    each = {"lattice": 2, "greedy": 80, "move": 2.5 * steps, "one kind": 300, "swap": 60}
    if state.view.combination.largest:
        each |= {"greedy": 150, "move": 7 * steps, "swap": 400}
    sensors = len(coarse.models) * max(coarse.expected, len(coarse.cells) / coarse.cells_each)
    works = {name: calls * CALL * sensors + judging for name, calls in each.items()}
    works["refine"] = works["swap"] + Anneal().max_work / 2 * state.effort.factor
    planned = [(name, works[name]) for name, count in times.items() for _ in range(count)]
    for bound in due:
        if bound.suits(state.route, state.constraints):
            planned.append((f"bound: {bound.name}", state.setup.cost(bound, most)))
    state.meter.plan(planned)
