"""The stages that prove bounds, and the tests of whether one is worth its work.

Most bounds are the least value of a convex minorant over the feasible weights. That is never above
the minorant's value at any such weights, so one evaluation shows the most that a bound could prove.
"""

from __future__ import annotations

import itertools
import logging
import math
import time

import attrs

from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.routes import BoundKind, Route
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import ConvexBound, Minorant, proof_of
from oedsur.strategies.bounds.composite import CarriedOver
from oedsur.strategies.bounds.lattice import LatticePatches
from oedsur.strategies.bounds.mean_variance import MeanVariance
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.plain import Simple, Tangent
from oedsur.strategies.bounds.torus import Torus
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Status
from oedsur.support import registry
from oedsur.support.arrays import indicator

log = logging.getLogger(__name__)


def simple_bound(state: SolveState) -> None:
    """The bound that costs next to nothing."""
    bound = Simple().prove(state.task("bounding (simple)", state.route.exact))
    state.prove(Proof("simple", bound, state.route.kind))


def relax(
    state: SolveState, bound: ConvexBound, *, tolerance: float = 0.0, time_share: float = 0.6
) -> None:
    """Minimise a bound's minorant, for the bound and for weights to round.

    It stops at the solve's tolerance, or at a rougher `tolerance`, and takes no more than
    `time_share` of the time that is left, so that a design can still be made.
    """
    route, rules, now = state.route, state.constraints, time.monotonic()
    if (minorant := _minorant(state, bound)) is None:
        level = logging.WARNING if is_named(state, bound) else logging.INFO
        log.log(level, "The bound %s does not apply to this problem.", bound.name)
        return
    objective = minorant.objective(rules.most) or route.working
    # Among few candidates, the design needs most of the tolerance.
    share = minorant.tolerance_share or (0.1 if rules.size <= state.effort.pooled_readings else 0.6)
    allowed = 0.9 * state.settings.tolerance * route.exact.measure.span(state.value)
    # It gives up once it cannot beat the best bound, unless its weights are needed.
    needs_weights = state.relaxed is None and not objective.smoothed(1.0)
    is_asked_for = is_named(state, bound)
    task = attrs.evolve(
        state.task(f"bounding ({minorant.name})", objective),
        start=rules.centre(),
        deadline=now + time_share * (state.setup.deadline - now),
        tolerance=max(tolerance, share * state.settings.tolerance),
        goal=state.value - allowed if math.isfinite(state.value) else -math.inf,
        known=-math.inf if needs_weights or is_asked_for else state.bound,
    )
    try:
        minorant.minimise(task)
    finally:
        # Whatever it has proven counts, even if it is interrupted.
        record, kind = task.record, BoundKind.ESTIMATED if minorant.estimated else route.kind
        status = Status.TIME_LIMIT if task.expired() else Status.FINISHED
        status = Status.FAILED if record.failed else status
        value = route.exact_bound(record.bound)
        state.prove(Proof(minorant.name, value, kind, record.weights, status=status))


def tighten(state: SolveState, bound: ConvexBound, *, time_share: float = 0.6) -> None:
    """`relax` a bound, unless its value at the best weights so far shows that it could add no more
    than the tolerance."""
    route, minorant = state.route, _minorant(state, bound)
    objective = minorant and minorant.objective(state.constraints.most)
    if minorant and objective and state.relaxed:
        ceiling = route.exact_bound(objective.evaluate(state.weights).value)
        slack = state.settings.tolerance * (minorant.tolerance_share or 1.0)
        if not ceiling - state.bound > slack * route.exact.measure.span(state.bound):
            log.info("%s is not started: it could prove no more than %.9g", minorant.name, ceiling)
            return
    relax(state, bound, time_share=time_share)


def _minorant(state: SolveState, bound: ConvexBound) -> Minorant | None:
    state.task(f"preparing a bound ({bound.name})", None).report()
    return state.setup.minorant(bound, state.constraints.most)


def is_named(state: SolveState, bound: ConvexBound) -> bool:
    """Whether the caller asked for this built-in bound. Naming a relaxer asks for the relaxation,
    and so does naming a rounding, unless the field is too large to store."""
    settings = state.settings
    if bound is state.setup.relaxation:
        return bool(settings.relaxer or (settings.rounding and not state.route.is_on_demand))
    return (bound.bound if isinstance(bound, CarriedOver) else bound) in settings.bounds


def for_maps(state: SolveState) -> list[ConvexBound]:
    """The bounds that serve a large map, the cheapest first: on a torus, on the lattice, with a
    target, and with patches. Under G, each bounds the mean variance."""
    named = {
        type(bound): bound for bound in state.settings.bounds if isinstance(bound, ConvexBound)
    }
    usual = Torus(), LatticePatches(), RankAwareWithTarget(), Patches()
    found = [named.get(type(bound), bound) for bound in usual]
    if not state.route.exact.measure.is_trace:
        found = [MeanVariance((bound,)) for bound in found]
    return list(map(CarriedOver, found))


def suits(state: SolveState, bound: ConvexBound) -> bool:
    """Whether a bound is meant for this problem, and there is a gap for it and time to start it."""
    route, rules = state.route, state.constraints
    if state.settled:
        return False
    return bound.suits(route, rules) and state.affords(state.setup.cost(bound, rules.most))


def _is_far_too_hopeful(part: Route, readings: int) -> bool:
    """Whether fractional weights see far more directions than so many readings can."""
    if part.on_model is None:
        return False
    model, measure = part.on_model.model, part.working.measure
    width = model.width if isinstance(model, LinearModel) else model.n_rows
    few = 4 * readings < min(width, model.n_targets) or isinstance(model, FieldModel)
    if measure.is_trace or part.on_model.spectral is not None:
        return few
    # Under G, the relaxation sees a target that lies out of the sensors' reach, and the mean
    # variance does not. So only a far dearer one is left out where there may be such a target.
    steps = 0.2 if model.determined else 5
    return part.working.costs(model.size).gradient > steps * part.effort.optional_step


def leading_bound(state: SolveState) -> ConvexBound | None:
    """A bound that will be far tighter than the plain relaxation, if there is one."""
    route, most = state.route, state.constraints.most
    members = most if route.bundles is None else route.bundles.most(most)
    if not all(_is_far_too_hopeful(part, part.working.readings(members)) for part in route.parts):
        return None
    if route.bundles is not None and not route.is_on_demand:
        return None
    for bound in state.setup.bounds:
        if bound.name in ("diagonal shift", "linx") or not bound.suits(route, state.constraints):
            continue
        if not route.approximate or not state.has_time_for(state.setup.cost(bound, most)):
            return bound
        # On a reduced model it is cheap to look.
        minorant, even = state.setup.minorant(bound, most), state.constraints.centre()
        if minorant is None:
            continue
        if (objective := minorant.objective(most)) is None:
            return bound
        plain = route.working.evaluate(even).value
        lead = (objective.evaluate(even).value - plain) / route.exact.measure.span(plain)
        if lead > 10 * state.settings.tolerance:
            return bound
    return None


def lacks_a_bound(state: SolveState) -> bool:
    """Whether nothing has beaten the simple bound, and the tangent at the design is affordable."""
    simple, *later = state.proofs
    if state.complete or any(p.value > simple.value and not p.named for p in later):
        return False
    if not state.designs or any(proof.name == "tangent at the design" for proof in later):
        return False
    costs = state.route.working.costs(state.constraints.most)
    in_time = state.has_time_for(costs.gradient + costs.covariances, overtime=True)
    return not math.isfinite(simple.value) or (
        costs.gradient <= state.effort.optional_step and in_time
    )


def tangent_at_design(state: SolveState) -> None:
    """The tangent plane at the best design: a weak bound, but one that takes a single gradient."""
    route, design = state.route, indicator(state.best.sites, state.constraints.size)
    bound = Tangent().prove(attrs.evolve(state.task("", route.working), start=design))
    state.prove(Proof("tangent at the design", route.exact_bound(bound), route.kind))


def own_bounds(state: SolveState) -> list[Bound]:
    """The bounds that are the caller's own. A subclass of a built-in one is too."""
    ours = set(map(type, registry.built_in("bound")))
    return [bound for bound in state.settings.bounds if type(bound) not in ours]


def own_bound(state: SolveState, bound: Bound) -> None:
    """A caller's bound is asked nothing but `prove`, on the exact objective."""
    name = registry.name_of(bound)
    if (found := proof_of(bound, state.task(f"bounding ({name})", state.route.exact))) is None:
        return
    taken = {proof.name for proof in state.proofs}
    names = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
    unused = next(each for each in names if each not in taken)
    state.prove(Proof(unused, found, BoundKind.ASSUMED, named=True))
