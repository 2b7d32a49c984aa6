"""The order of a solve's stages, and the conditions under which each runs.

There are three recipes: the method of Yu and Anitescu ("the paper"), one for models that fit in
memory, and one for maps, which are fields too large for that. `state.run` always runs a stage.
`state.attempt` runs it only if the gap is still open and time is left. Both return the designs that
the stage found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import check_relaxed
from oedsur.model.constraints.whole_plots import WholePlots
from oedsur.model.criteria.of_model import check_target_size
from oedsur.model.offers import Kinds
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.base import readings_needed
from oedsur.numerics.bundles import Bundles
from oedsur.solve.maps.moving import can_move
from oedsur.solve.setup import Setup
from oedsur.solve.stages import bounds, exact, maps, searches, starts
from oedsur.solve.stages.searches import Pool, can_search
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.bounds.base import ConvexBound
from oedsur.strategies.searches import Anneal, Swap, Tabu
from oedsur.strategies.searches.guided import Guided
from oedsur.strategies.searches.iterated import Iterated
from oedsur.strategies.searches.smoothed import Smoothed
from oedsur.strategies.task import Status
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.support.errors import InfeasibleError, UndeterminedError


def find_design(state: SolveState) -> None:
    """Choose the route, follow a recipe, and then run the caller's bounds and branch and bound."""
    state.run("prepare", _prepare)
    if exact.is_forced(state.constraints):
        state.run("the only design", exact.only_design)
    else:
        state.run("bound: simple", bounds.simple_bound)
    if state.setup.is_map:
        for_maps(state)
    elif state.settings.as_in_the_paper:
        as_in_the_paper(state)
    else:
        for_stored_models(state)
    for bound in bounds.own_bounds(state):
        if state.affords(0.0):
            state.run(f"bound: {registry.name_of(bound)}", bounds.own_bound, bound)
    if not state.setup.is_map and exact.may_branch(state):
        state.run("branch and bound", exact.branch_and_bound)


def as_in_the_paper(state: SolveState) -> None:
    """Relax, then round. On a field too large to store, a tighter bound may give the weights."""
    relaxation: ConvexBound = state.setup.relaxation
    if not bounds.is_named(state, relaxation):
        relaxation = bounds.leading_bound(state) or relaxation
    if not state.complete:
        # On working sets, the plain relaxation can be cut short at any time.
        work = state.setup.cost(relaxation, state.constraints.most)
        if relaxation is state.setup.relaxation or state.affords(work):
            state.run(f"bound: {relaxation.name}", bounds.relax, relaxation)
        state.run("round", starts.round_weights)
    for bound in state.setup.bounds:
        if bound is not relaxation and bounds.is_named(state, bound):
            state.run(f"bound: {bound.name}", bounds.relax, bound)


def for_stored_models(state: SolveState) -> None:  # noqa: C901
    """Relax, round and swap; tighten the bound, and round and swap again; then refine the best."""
    setup, settings, route = state.setup, state.settings, state.route
    auto_starts, auto_search = settings.rounding is None, settings.search == "auto"

    found: list[Found] = []
    if auto_starts and route.approximate and route.searching is route.exact:
        found += state.attempt("strongest sites", starts.strongest_sites)
    needs_greedy = auto_starts and not state.settled
    is_rough = _relax_first(state)
    if (auto_starts or state.relaxed) and not state.settled:
        found += state.run("round", starts.round_weights)
    pool = Pool(state, list(found))
    if needs_greedy and starts.greedy_is_due(state, pool):
        found += state.run("greedy", starts.greedy, pool)
    if settings.polish and state.designs and not math.isfinite(state.value):
        found += state.run("mend", starts.mend_singular)
    _polish(state, pool, found)
    if exact.may_branch(state, early=True):
        state.run("branch and bound", exact.branch_and_bound)

    if state.constraints.rule(WholePlots):
        state.attempt("bound: split plot", bounds.split_plot_bound)
    pool, earlier = pool.around([]), state.relaxed
    for bound in [*setup.bounds, setup.relaxation] if is_rough else setup.bounds:
        if bounds.is_named(state, bound):
            state.run(f"bound: {bound.name}", bounds.relax, bound)
        elif bounds.suits(state, bound):
            state.run(f"bound: {bound.name}", bounds.tighten, bound)
    found, goes_on = [], not searches.is_done_early(state)
    may_round = (auto_starts and goes_on) or not state.designs
    if state.relaxed is not earlier and may_round and not state.settled:
        assert state.relaxed is not None
        whose = f" of the {state.relaxed.name.split()[0]} weights"
        found += state.run("round", starts.round_weights, whose)
    if auto_search and setup.as_maps and setup.offers.size >= 1000 and state.designs:
        lattice = state.attempt("lattice", maps.lattice_start) if maps.has_even_start(state) else []
        for start in [state.best, *lattice] if can_move(state.view.coarse) else []:
            found += state.attempt("move", maps.move, start)
    _polish(state, pool := pool.around(found), found)

    if auto_search and can_search(state, pool):
        if auto_starts and setup.rules.constraints and pool.is_whole and starts.is_stuck(state):
            state.run("redraw", starts.random_draws)
        if searches.has_kinks(state):
            if goes_on:
                state.attempt("guided search", searches.refine, pool, Guided())
        else:
            if tabu := searches.worthwhile_tabu(state):
                state.attempt("tabu search", searches.refine, pool, tabu)
            if tabu and auto_starts and searches.restarts_pay(state, pool):
                found = state.attempt("redraw", starts.random_draws, 6)
                state.attempt("restart", searches.restart, pool, found, Tabu(moves=80))
            if state.effort.factor >= 1 and searches.is_hemmed_in(state):
                state.attempt("anneal", searches.refine, pool, Anneal(excursions=4))
        if searches.is_rugged(state):
            state.attempt("iterated search", searches.refine, pool, Iterated())


def for_maps(state: SolveState, *, proving: bool = True) -> None:  # noqa: C901
    """Bound on a torus; move the lattice and greedy starts; swap the best; then tighten the bound.

    If `proving` is false, no bounds are computed.
    """
    if state.complete:
        return
    coarse, under_g = state.view.coarse, state.view.combination.largest
    polish, factor = state.settings.polish, state.effort.factor
    torus, lattice_patches, with_target, patches = bounds.map_bounds(state)

    even = maps.has_even_start(state)
    plain = even and coarse.is_uniform
    # On a plain map, greedy beats the lattice only if the sensors are so few that many are near an
    # edge.
    greedy = not plain or coarse.expected <= 100 * factor
    moves = polish and can_move(coarse)
    kinds = polish and isinstance(offers := state.setup.offers, Kinds) and offers.copies > 1
    # Refining helps only if `move` cannot run or is restricted. It also needs enough work in every
    # window, which limits the number of sensors.
    hindered = polish and not (moves and coarse.is_open)
    refines = hindered and factor >= 1 and coarse.expected <= 200 * factor
    # Under G, a swap may carry a sensor to a distant gap, and its neighbours must then adjust.
    moves_again = moves and under_g and not plain
    # Under A, swaps only repair the loss from snapping to candidates. With very many candidates,
    # that loss is negligible.
    swaps = polish and (under_g or not (coarse.is_uniform and can_move(coarse, fewest_each=200)))

    times = {"lattice": even, "greedy": greedy, "move": moves * (even + greedy) + moves_again}
    times |= {"one kind": kinds, "refine": refines, "swap": moves_again + swaps}
    due = [torus] if plain else [torus, lattice_patches]
    maps.plan_progress(state, times, due if proving else [])
    attempt = partial(maps.attempt, state)

    torus_first = proving and maps.comes_first(state, torus, lattice_patches)
    if torus_first:
        state.run(f"bound: {torus.name}", bounds.relax, torus)
    if state.warm is not None and state.constraints.broken(state.warm) is None:
        state.offer("warm start", state.warm)
    if even and (found := attempt("lattice", maps.lattice_start)) and moves:
        attempt("move", maps.move, found[0])
    greedy = greedy or not math.isfinite(state.value)
    if greedy and (found := attempt("greedy", maps.greedy_start)) and moves:
        attempt("move", maps.move, found[0])
    if not state.designs:
        return
    if kinds:
        attempt("one kind", maps.one_kind, partial(for_maps, proving=False))
    if refines:
        attempt("refine", maps.refine)
    if moves_again:
        attempt("swap", maps.swap)
        attempt("move", maps.move, state.best)
    if swaps:
        attempt("swap", maps.swap)
    if not proving:
        return

    for bound in (lattice_patches, torus, with_target, patches):
        if bound is torus and torus_first:
            continue
        if bound is with_target and maps.is_outdone(state, by=lattice_patches):
            continue
        if bounds.is_named(state, bound) or (maps.is_loose(state) and bounds.suits(state, bound)):
            state.run(f"bound: {bound.name}", bounds.relax, bound, time_share=1.0)
    if under_g and not (coarse.is_open or state.settled) and maps.tangent_is_quick(state):
        state.run("bound: tangent at the design", maps.tangent_at_worst_target)


def use_spare_time(state: SolveState) -> None:
    """If the time limit made the solve skip or shorten a stage, search for the remaining time."""
    if state.status is not Status.TIME_LIMIT or state.settings.search != "auto":
        return
    if state.setup.is_map:
        while state.designs and (found := maps.attempt(state, "refine", maps.refine)):
            if can_move(state.view.coarse):
                maps.attempt(state, "move", maps.move, found[0])
    elif can_search(state, pool := Pool(state, state.designs)):
        tabu = Tabu(moves=10**9, max_work=1e18)
        if searches.has_kinks(state):
            soft_tabu = Smoothed(opening=None, widths=(0.01,), search=tabu)
            guided = Guided(moves=tabu.moves, max_work=tabu.max_work, otherwise=soft_tabu)
            state.attempt("guided search", searches.refine, pool, guided)
        else:
            state.attempt("tabu search", searches.refine, pool, tabu)


def _relax_first(state: SolveState) -> bool:
    """Run the plain relaxation, and return whether it is still to be solved accurately.

    If a tighter bound will replace it, it is needed only for a starting design. It is then solved
    roughly if that is cheap, and is otherwise skipped. For a field's forecasts it gives poor
    starts, so it waits until a design and the tighter bounds show how much of it is needed.
    """
    relaxation, route = state.setup.relaxation, state.route
    name, work = f"bound: {relaxation.name}", relaxation.cost(route, state.constraints.most)
    if bounds.is_named(state, relaxation) and not state.complete:
        state.run(name, bounds.relax, relaxation)
    elif state.setup.has_forecasts:
        return True
    elif state.settled or bounds.leading_bound(state) is None:
        # If the covariance is not stored, the relaxer uses small working sets, and can stop at any
        # time.
        if route.is_on_demand or state.affords(work):
            state.attempt(name, bounds.relax, relaxation)
    elif work <= state.effort.negligible_work:
        state.attempt(name, bounds.relax, relaxation, tolerance=1e-2)
        return True
    return False


def _polish(state: SolveState, pool: Pool, found: list[Found]) -> None:
    """Improve these starting designs: by the caller's search, by swaps, or not at all."""
    search = state.settings.named_search
    if not (found and state.settings.polish):
        return
    if search is not None:
        if not state.complete and state.affords(0.0):
            state.run("search", searches.named_search, pool, found, search)
    elif can_search(state, pool):
        if searches.is_done_early(state):
            state.attempt("smoothed swap", searches.polish, pool, [state.best], Smoothed())
        elif searches.has_kinks(state):
            state.attempt("smoothed swap", searches.polish, pool, found, Smoothed())
        else:
            state.attempt("swap", searches.polish, pool, found, Swap())


def _prepare(state: SolveState) -> None:
    """Choose the route, after checking that the bounds that are due will fit in memory.

    If one will not, the solve fails here, before the long work. With a time limit, a stored model
    is not checked, because so large a bound would be too slow to be started.
    """
    setup = state.setup
    state.task("preparing", None).report()
    due: list[ConvexBound] = []
    if setup.is_map:
        due = [bound for bound in setup.bounds if bounds.is_named(state, bound)]
    elif not state.settings.as_in_the_paper and setup.deadline == math.inf:
        due = list(setup.bounds)
    for bound in due:
        bound.check_room(state.route, state.constraints.most)
    state.prepare()


def close(state: SolveState) -> None:
    """Make sure of a design and a bound, even after an interrupt."""
    if not state.designs:
        state.run("last resort", starts.last_resort)
    if not math.isfinite(state.value):
        state.run("mend", starts.mend_singular)
    if not math.isfinite(state.value):
        unknowns = max(part.model.n_flat for part in state.setup.offers.copied.parts)
        raise UndeterminedError(
            "Every design found is singular: the sensors are too few, or too alike, to determine "
            f"the target through {unknowns} unknowns that have no prior. Use more sensors, loosen "
            "the rules, or give a prior. The exact mode tries every design."
        )
    if not state.proofs:
        state.run("bound: simple", bounds.simple_bound)
    if bounds.lacks_a_bound(state):
        state.run("bound: tangent at the design", bounds.tangent_at_design)


def start(
    setup: Setup, constraints: Constraints, warm: Indices | None = None, *, for_designs: bool = True
) -> SolveState:
    """Make an empty state. A clearly infeasible problem fails here, before the long work.

    Only a state `for_designs` needs enough sensors to determine the target. Fractions of fewer can.
    """
    for part in setup.problem.parts:
        if for_designs:
            _check_determined(part.model, constraints, setup.offers.bundles)
        check_target_size(setup.settings.criterion, part.model, setup.settings.effort)
    check_relaxed(constraints)
    with np.errstate(all="ignore"):
        return SolveState(setup, constraints, warm)


def follow(recipe: Callable[[SolveState], object], state: SolveState) -> None:
    """Follow a recipe until it ends or is interrupted."""
    with np.errstate(all="ignore"):
        try:
            recipe(state)
        except KeyboardInterrupt:
            # Until a route is chosen, even one design's value may be too expensive to compute.
            too_large = not state.route.exact.affordable(state.constraints.most, state.effort)
            if too_large and not state.prepared:
                raise
            state.cut_short(Status.INTERRUPTED)


def _check_determined(model: Model, constraints: Constraints, bundles: Bundles | None) -> None:
    """Refuse a design size that is too small to determine the target's unknowns with no prior."""
    most = constraints.most if bundles is None else bundles.most(constraints.most)
    if most * model.per_site < model.n_flat:
        unknowns = readings_needed(model)
        if most < (sensors := -(-unknowns // model.per_site)):
            raise InfeasibleError(
                f"{most} sensors are too few to determine {unknowns} unknowns that "
                f"have no prior. Use at least {sensors}, or give a prior."
            )
