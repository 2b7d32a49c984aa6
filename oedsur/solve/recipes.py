"""What runs when: the stages of a design, in order.

There is one list for a large map and one for every other problem. A listed stage still says for
itself whether it is wanted. `start` makes the state that they work on, and `solve` runs them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import check_relaxed
from oedsur.model.criteria.of_model import check_target_size
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.base import readings_needed
from oedsur.numerics.bundles import Bundles
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.stages.base import Prepare, Stage, run_stages
from oedsur.solve.stages.bounds import (
    FirstBound,
    FirstRelaxation,
    LaterBound,
    NamedBound,
    Relax,
    SimpleBound,
    TangentBound,
    Tighten,
)
from oedsur.solve.stages.exact import Exact, OnlyDesign
from oedsur.solve.stages.maps import GreedyStart, LatticeStart, Move, Sweep, WarmStart
from oedsur.solve.stages.rounding import Diffuse, LastResort, Round
from oedsur.solve.stages.searches import NamedSearch, Polish, Redraw, Refine, Soften
from oedsur.solve.stages.starts import (
    A_DESIGN,
    Greedy,
    MendSingular,
    OneKind,
    Parallel,
    Strongest,
    TotalVariance,
)
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.folded import FoldedPatches, FoldedRankAware
from oedsur.strategies.searches import Anneal
from oedsur.strategies.task import Status
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.support.errors import InfeasibleError

#: These make sure of a design and a bound, even after an interrupt.
CLOSING: tuple[Stage, ...] = (LastResort(), MendSingular(), SimpleBound(), TangentBound())


def design_stages(state: SolveState) -> Iterator[Stage]:
    """The stages of a design, in order."""
    return _usual_stages(state.setup) if state.setup.map is None else _map_stages(state)


def _map_stages(state: SolveState) -> Iterator[Stage]:
    settings, even, greedy = state.settings, LatticeStart(), GreedyStart()
    first, *others = (bound for bound in registry.built_in("bound") if bound.on_maps)
    later = tuple(map(LaterBound, others))
    stages = [_unless_named(FirstBound(first, later=later), settings), WarmStart(), even, greedy]
    if settings.polish:
        stages += [Move(even.name), Sweep(greedy.name), Move(greedy.name)]
        stages += [OneKind(_search_only), Sweep(search=Anneal()), Move(), Sweep(sweeps=4)]
    stages += [_unless_named(stage, settings) for stage in later]
    if first not in settings.bounds:
        stages.append(LaterBound(first))
    stages += [TangentBound(), LaterBound(FoldedRankAware()), LaterBound(FoldedPatches())]
    stages += _own_bounds(settings)
    named = [bound for bound in others if bound in settings.bounds]
    yield from (Prepare(named), OnlyDesign(), SimpleBound())
    for number, stage in enumerate(stages):
        if state.meter is not None and stage.wanted(state):
            works = [each.work(state) for each in stages[number:]]
            state.meter.plan(stage.work(state) / (sum(works) or 1.0))
        yield stage


def _usual_stages(setup: Setup) -> Iterator[Stage]:
    settings, built_in = setup.settings, setup.bounds
    automatic = settings.search == "auto"
    search = Polish() if settings.named_search is None else NamedSearch(settings.named_search)
    polish = [search] if settings.polish else []
    # Under a time limit, a bound that is too large for the memory is too slow to be started.
    due = [] if settings.as_in_the_paper or setup.deadline < math.inf else built_in
    yield from (Prepare(due), OnlyDesign(), SimpleBound(), Strongest())
    yield from (FirstRelaxation(setup.relaxation), Round())
    yield from (Parallel(), Greedy(), OneKind(_search_only))
    if settings.polish:
        yield MendSingular(last=False)
    if automatic:
        yield Soften()
    yield from (*polish, Exact(if_trifling=True))
    if automatic:
        yield from (TotalVariance(_solve_whole), Soften(A_DESIGN))
    for bound in built_in:
        yield _unless_named(Tighten(bound), settings)
        yield Round(f" of the {bound.name.split()[0]} weights")
    if automatic:
        yield Redraw()
    yield from (*polish, *_own_bounds(settings))
    if automatic:
        yield Refine()
    yield from (Diffuse(), *polish)
    if automatic and setup.as_map and setup.as_map.size >= settings.effort.moved_from:
        yield from (Move(), LatticeStart(), Move(LatticeStart.name), *polish)
    yield Exact()


def _unless_named(stage: Tighten, settings: Settings) -> Stage:
    """A built-in bound that the caller names runs in any case."""
    return Relax(stage.bound) if type(stage.bound.as_named) in map(type, settings.bounds) else stage


def _own_bounds(settings: Settings) -> list[Stage]:
    """A subclass of a built-in bound is the caller's own too."""
    ours = set(map(type, registry.built_in("bound")))
    return [NamedBound(bound) for bound in settings.bounds if type(bound) not in ours]


def _solve_whole(state: SolveState) -> None:
    run_stages(design_stages(state), state)


def _search_only(state: SolveState) -> None:
    stages = design_stages(state)
    run_stages((each for each in stages if not isinstance(each, Relax | TangentBound)), state)


def start(setup: Setup, constraints: Constraints, warm: Indices | None = None) -> SolveState:
    """An empty state. What plainly cannot work fails here, and not after the long work."""
    for part in setup.problem.parts:
        _check_determined(part.model, constraints, setup.offers.bundles)
        check_target_size(setup.settings.criterion, part.model, setup.settings.effort)
    check_relaxed(constraints)
    with np.errstate(all="ignore"):
        return SolveState(setup, constraints, warm)


def solve(state: SolveState, stages: Iterable[Stage], closing: Iterable[Stage] = ()) -> None:
    """Run the stages until they end or are interrupted, and then the closing ones."""
    with np.errstate(all="ignore"):
        try:
            run_stages(stages, state)
        except KeyboardInterrupt:
            # Before a route is chosen, even the value of one design may be out of reach.
            too_large = not state.route.exact.affordable(state.constraints.most, state.effort)
            if too_large and not state.prepared:
                raise
            state.cut_short(Status.INTERRUPTED)
        run_stages(closing, state)


def _check_determined(model: Model, constraints: Constraints, bundles: Bundles | None) -> None:
    """Refuse too few sensors for the unknowns with no prior that the target needs."""
    most = constraints.most if bundles is None else bundles.most(constraints.most)
    if most * model.per_site < model.n_flat:
        unknowns = readings_needed(model)
        if most < (sensors := -(-unknowns // model.per_site)):
            raise InfeasibleError(
                f"{most} sensors are too few to determine {unknowns} unknowns that "
                f"have no prior. Use at least {sensors}, or give a prior."
            )
