"""The stages that design on a map."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, check_relaxed
from oedsur.model.offers import Kind, Kinds
from oedsur.model.routes import BoundKind
from oedsur.numerics.effort import CALL
from oedsur.solve.maps.moving import can_move, lattice_points, moved
from oedsur.solve.maps.windows import grown, swept
from oedsur.solve.setup import Setup
from oedsur.solve.stages import bounds
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.searches import Anneal, Search, Swap
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.support.errors import InfeasibleError

# The work for each sensor and station.
_GROWING, _SWEEP, _STEP = 80 * CALL, 25 * CALL, 2 * CALL
_ANNEALING = 9e10
_NEIGHBOURS = 9


def for_maps(state: SolveState) -> None:  # noqa: C901
    """The recipe for a field that is too large to store."""
    most = state.constraints.most
    first, lattice, *folded = bounds.for_maps(state)
    proves_later = state.setup.deadline == math.inf and bounds.suits(state, lattice)
    if bounds.is_named(state, first):
        state.run(f"bound: {first.name}", bounds.relax, first)
    elif bounds.suits(state, first):
        minorant = state.setup.minorant(first, most)
        # An estimate would hide a later proof, so it waits until after that.
        if minorant and not (minorant.estimated and proves_later):
            state.run(f"bound: {first.name}", bounds.relax, first)
    if state.warm is not None and state.constraints.broken(state.warm) is None:
        state.offer("warm start", state.warm)
    search_map(state)
    for bound in (lattice, first, None, *folded):
        if bound is None:
            if bounds.lacks_a_bound(state):
                state.run("bound: tangent at the design", bounds.tangent_at_design)
        elif any(proof.name == bound.name for proof in state.proofs):
            continue
        elif bounds.is_named(state, bound):
            state.run(f"bound: {bound.name}", bounds.relax, bound)
        elif _is_loose(state) and bounds.suits(state, bound):
            state.run(f"bound: {bound.name}", bounds.relax, bound, time_share=1.0)


def search_map(state: SolveState) -> None:  # noqa: C901
    coarse, effort, polish = state.coarse, state.effort, state.settings.polish
    even = has_even_start(state)
    quick = _GROWING * coarse.expected <= effort.factor * _ANNEALING
    greedy = quick or not (even and coarse.is_uniform)
    anneals = effort.anneals and 60 * 8 * CALL * coarse.expected <= effort.factor * _ANNEALING
    judging = coarse.model.kriging_cost(state.constraints.most)

    def step(
        name: str, share: float, stage: Callable[..., None], *arguments: object
    ) -> list[Found]:
        if state.meter is not None:
            state.meter.plan(share)
        return state.attempt(name, stage, *arguments) if state.affords(judging) else []

    from_lattice = step("lattice", 0.05, lattice_start) if even else []
    from_greedy = []
    if greedy or not math.isfinite(state.value):
        from_greedy = step("greedy", 0.2, greedy_start)
    if not polish:
        return
    if from_lattice and can_move(coarse):
        step("move", 0.2, move, from_lattice[0])
    if from_greedy:
        from_greedy += step("swap", 0.1, sweep, from_greedy[0], Swap(), 1)
        if can_move(coarse):
            step("move", 0.2, move, min(from_greedy, key=lambda found: found.value))
    offers = state.setup.offers
    if isinstance(offers, Kinds) and offers.copies > 1:
        state.attempt("one kind", one_kind, offers)
    if anneals and state.designs:
        step(
            "anneal",
            0.4,
            sweep,
            state.best,
            Anneal(max_work=_ANNEALING * min(1, 50 / coarse.expected)),
            1,
        )
        if can_move(coarse) and not state.best.method.endswith("move"):
            step("move", 0.3, move, state.best)
    if state.designs:
        step("swap", 0.8, sweep, state.best, Swap(), 4)


def _is_loose(state: SolveState) -> bool:
    """Whether there is a design, and its gap calls for a further bound. A proof that is close
    enough is worth more than a closer estimate."""
    if state.settled or not math.isfinite(state.value):
        return False
    gap = state.route.exact.measure.gap(state.value, state.bound)
    trivial = state.bound <= 0 or state.proof is state.proofs[0]
    return trivial or gap > {BoundKind.PROVEN: 0.2, BoundKind.ESTIMATED: 0.08}.get(
        state.proof.kind, 0.0
    )


def _offer(state: SolveState, method: str, sites: Indices | None) -> Found | None:
    if sites is None or state.constraints.broken(sites) is not None:
        return None
    return state.offer(method, sites)


def _then(method: str, step: str) -> str:
    return method if step in method.split(" + ") else f"{method} + {step}"


def has_even_start(state: SolveState) -> bool:
    """Whether the count is known, and few sensors stand already."""
    slots = state.constraints.slots or 0
    return slots > 0 and state.coarse.expected <= 1.1 * slots


def lattice_start(state: SolveState) -> None:
    coarse, task = state.coarse, state.task("placing", None)
    task.report()
    points = lattice_points(coarse, state.constraints.slots or 0)
    sites = coarse.snapped(coarse.nearest(points, _NEIGHBOURS)[1], coarse.pool(task.rng))
    _offer(state, "lattice", sites)


def greedy_start(state: SolveState) -> None:
    rules, task = state.constraints, state.task("placing", None)
    task.report()
    start = Placement(rules)
    if rules.rules:
        # What the rules ask for, such as a group's minimum, is placed first.
        start.supply(task.rng.permutation(rules.free))
    sites = grown(state.coarse, start.sites(), 2 * state.effort.window_sensors, task)
    _offer(state, "greedy", state.any_design if rules.broken(sites) else sites)


def move(state: SolveState, start: Found) -> None:
    """Move a design's sensors freely, and snap them to candidates."""
    affordable = 8e11 / _STEP / state.coarse.expected
    steps = int(np.clip(affordable, 20, 60) * state.effort.factor**0.5)
    rounds, task = math.ceil(steps / 30), state.task("moving", None)
    sites = moved(state.coarse, start.sites, task, rounds, steps // rounds)
    _offer(state, _then(start.method, "move"), sites)


def sweep(state: SolveState, start: Found, search: Search, sweeps: int) -> None:
    """Search window by window, so many times at normal effort, while a sweep closes a hundredth of
    the gap."""
    coarse, task = state.coarse, state.task("searching", None)
    for _ in range(math.ceil(sweeps * state.effort.factor**0.75)):
        near = coarse.nearest(coarse.points(start.sites), _NEIGHBOURS)[1]
        pool = np.union1d(coarse.pool(task.rng), coarse.with_copies(np.unique(near)))
        sites = swept(coarse, start.sites, pool, search, 2 * state.effort.window_sensors, task)
        after = _offer(state, _then(start.method, registry.name_of(search)), sites)
        if after is None or task.expired():
            return
        if not start.value - after.value > 0.01 * state.room(start.value):
            return
        start = after


def one_kind(state: SolveState, offers: Kinds) -> None:
    """Spend the budget on each kind of sensor alone, and what is left on any."""
    for number, kind in enumerate(offers.kinds):
        with contextlib.suppress(InfeasibleError):
            if state.has_time_for() and (sites := _alone(state, kind)) is not None:
                size, task = 2 * state.effort.window_sensors, state.task("placing", None)
                chosen = grown(state.coarse, sites * offers.copies + number, size, task)
                _offer(state, f"{kind.name} alone", chosen)


def _alone(state: SolveState, kind: Kind) -> Indices | None:
    setup, now, task = state.setup, time.monotonic(), state.task("one kind", None)
    only = attrs.evolve(setup.rules, kinds=[kind])
    settings = attrs.evolve(
        setup.settings,
        effort=attrs.evolve(state.effort.share(1 / 3), anneals=False),
        progress=lambda _: task.report(),
    )
    rules = only.feasible_set(setup.problem, state.constraints.n)
    assert rules.cost is not None
    if rules.n is None and len(rules.rules) == 2 and not np.ptp(rules.cost):
        # Only the budget limits them, so their number is known.
        rules = only.feasible_set(setup.problem, rules.most)
    check_relaxed(rules)
    deadline = now + 0.15 * (setup.deadline - now)
    own = SolveState(Setup.of(setup.problem, settings, only, rules.most, deadline), rules)
    own.prepare()
    bounds.simple_bound(own)
    search_map(own)
    return own.best.sites if own.designs else None
