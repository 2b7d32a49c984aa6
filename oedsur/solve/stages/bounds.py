"""The stages that prove bounds, and the tests of whether a bound is worth computing.

Most bounds are the minimum of a convex minorant over the feasible weights. The minimum is at most
the minorant's value at any feasible weights. So one evaluation gives a *ceiling* on what the bound
could prove.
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
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.split_plot import SplitPlot
from oedsur.strategies.bounds.torus import Torus
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Status
from oedsur.support import registry
from oedsur.support.arrays import indicator

log = logging.getLogger(__name__)


def simple_bound(state: SolveState) -> None:
    """Prove the simple bound, which costs almost nothing."""
    bound = Simple().prove(state.task("bounding (simple)", state.route.exact))
    state.prove(Proof("simple", bound, state.route.kind))


def split_plot_bound(state: SolveState) -> None:
    """Prove the bound that allows for whole plots, if it applies to the model."""
    bound = SplitPlot().prove(state.task("bounding (split plot)", state.setup.objective))
    if bound is not None:
        state.prove(Proof("split plot", bound, state.route.kind))


def relax(
    state: SolveState, bound: ConvexBound, *, tolerance: float = 0.0, time_share: float = 0.6
) -> None:
    """Minimise a bound's minorant, to get the bound and weights to round.

    It stops at the solve's tolerance, at `tolerance` if that is larger, or once it could close only
    a small share of the remaining gap. It takes at most `time_share` of the remaining time, so that
    a design can still be made.
    """
    route, rules, now = state.route, state.constraints, time.monotonic()
    if (minorant := _minorant(state, bound)) is None:
        level = logging.WARNING if is_named(state, bound) else logging.INFO
        log.log(level, "The bound %s does not apply to this problem.", bound.name)
        return
    objective = minorant.objective(rules.most) or route.working
    # With few candidates, most of the tolerance must be left for rounding the weights.
    share = 0.1 if rules.size <= state.effort.pooled_readings else 0.6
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
        value, found = route.exact_bound(record.bound), record.plane and record.plane.witness
        witness = None if found is None else minorant.witness(found)
        state.prove(Proof(minorant.name, value, kind, record.weights, False, status, witness))


def tighten(state: SolveState, bound: ConvexBound, *, leeway: float = 0.02) -> None:
    """Run `relax`, unless the bound's ceiling at the best weights so far is too low.

    To run, it must be able to raise the best bound by more than twice the tolerance, and by more
    than the share `leeway` of `state.room`.
    """
    route, minorant = state.route, _minorant(state, bound)
    objective = minorant and minorant.objective(state.constraints.most)
    if minorant and objective and state.relaxed:
        ceiling = route.exact_bound(objective.evaluate(state.weights).value)
        least = 2 * state.settings.tolerance * route.exact.measure.span(state.bound)
        if state.designs:
            least = max(least, leeway / max(state.effort.factor, 1) * state.room(state.value))
        if not ceiling - state.bound > least:
            log.info("%s is not started: it could prove no more than %.9g", minorant.name, ceiling)
            return
    relax(state, bound)


def _minorant(state: SolveState, bound: ConvexBound) -> Minorant | None:
    state.task(f"preparing a bound ({bound.name})", None).report()
    return state.setup.minorant(bound, state.constraints.most)


def is_named(state: SolveState, bound: ConvexBound) -> bool:
    """Whether the caller asked for this built-in bound.

    Naming a relaxer asks for the plain relaxation. So does naming a rounding, unless the field is
    too large to store.
    """
    settings = state.settings
    if bound is state.setup.relaxation:
        return bool(settings.relaxer or (settings.rounding and not state.route.is_on_demand))
    return isinstance(bound, CarriedOver) and bound.bound in settings.bounds


def map_bounds(state: SolveState) -> list[ConvexBound]:
    """The bounds for a large map: torus, lattice patches, rank-aware with a target, and patches.

    The cheapest is first. Under G, each is applied to the mean variance.
    """
    bare = {x.name: x.bound for x in state.setup.bounds if isinstance(x, CarriedOver)}
    found = [bare[kind.name] for kind in (Torus, LatticePatches, RankAwareWithTarget, Patches)]
    if not state.route.exact.measure.is_trace:
        found = [MeanVariance((bound,)) for bound in found]
    return list(map(CarriedOver, found))


def suits(state: SolveState, bound: ConvexBound) -> bool:
    """Whether a bound is meant for this problem, the gap is open, and there is time to start it."""
    route, rules = state.route, state.constraints
    if state.settled:
        return False
    return bound.suits(route, rules) and state.affords(state.setup.cost(bound, rules.most))


def leading_bound(state: SolveState) -> ConvexBound | None:
    """A bound that will be far tighter than the plain relaxation and also gives weights; or None.

    With bundles (sites chosen together), only the plain relaxation is sure to give weights.
    """
    route, rules = state.route, state.constraints
    if route.bundles is not None and not route.is_on_demand:
        return None
    if not all(_sees_few_directions(part.widened, rules.most) for part in route.parts):
        return None
    names = RankAware.name, Patches.name, RankAwareWithTarget.name, MeanVariance.name
    return next((x for x in state.setup.bounds if x.name in names and x.suits(route, rules)), None)


def _sees_few_directions(route: Route, sensors: int) -> bool:
    """Whether this many sensors inform far fewer directions than fractional weights can."""
    if (objective := route.on_model) is None:
        return False
    model = objective.model
    if objective.measure.is_trace or objective.spectral is not None:
        width = model.width if isinstance(model, LinearModel) else model.n_rows
        few = 4 * objective.readings(sensors) < min(width, model.n_targets)
        return few or isinstance(model, FieldModel)
    # Under G, a target that no sensor can inform raises the plain relaxation's bound, but hardly
    # raises the mean variance. If there may be such a target, the relaxation is replaced only when
    # it is very expensive.
    return model.determined or objective.costs(model.size).gradient > 5 * route.effort.optional_step


def lacks_a_bound(state: SolveState) -> bool:
    """Whether the tangent plane at the design is needed as a bound, and is affordable.

    It is needed if, after the simple bound, no built-in bound has finished or proven more.
    """
    simple, *later = (proof for proof in state.proofs if not proof.named)
    has_one = any(x.value > simple.value or x.status is Status.FINISHED for x in later)
    if has_one or state.settled or not state.designs:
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
    """The bounds that the caller wrote, including subclasses of built-in bounds."""
    ours = set(map(type, registry.built_in("bound")))
    return [bound for bound in state.settings.bounds if type(bound) not in ours]


def own_bound(state: SolveState, bound: Bound) -> None:
    """Run a caller's bound on the exact objective. Only its method `prove` is called."""
    name = registry.name_of(bound)
    if (found := proof_of(bound, state.task(f"bounding ({name})", state.route.exact))) is None:
        return
    taken = {proof.name for proof in state.proofs}
    names = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
    unused = next(each for each in names if each not in taken)
    state.prove(Proof(unused, found, BoundKind.ASSUMED, named=True))
