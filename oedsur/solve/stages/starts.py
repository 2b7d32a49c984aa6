"""The stages that make first designs: by rounding, by greedy steps, and by chance.

A rounding keeps only the number of sensors. Where its design breaks another rule, it is repaired.
"""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, design_near
from oedsur.model.offers import Kinds, Offers
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.posterior import NEGLIGIBLE, is_determined, unit_rows
from oedsur.numerics import linalg
from oedsur.solve.stages.searches import Pool, has_uneven_costs, probe
from oedsur.solve.state import SolveState
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.searches.greedy import greedy_steps, spanning
from oedsur.strategies.searches.payoff import greedy_pays
from oedsur.strategies.searches.pool import fits_in_pool
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices, indicator


def round_weights(state: SolveState, suffix: str = "") -> None:
    """Round the best bound's weights, by the caller's rounding or else by sum-up rounding. Before
    any relaxation the weights are even, which spreads the sensors evenly. The `suffix` says in the
    design's method whose weights these are."""
    named, task = state.settings.rounding, state.task("rounding", state.route.searching)
    task.report()
    _offer_rounded(state, named or SumUp(), task, "" if named else suffix)
    if named is None and state.relaxed and has_uneven_costs(task.constraints):
        # Sum-up rounding may spend much of a budget on one dear candidate of little weight.
        _offer_rounded(state, Threshold(), task, suffix)


def last_resort(state: SolveState) -> None:
    """Make sure of a design, however early the other stages ended."""
    task = attrs.evolve(state.task("rounding", state.route.searching), progress=None, deadline=0)
    _offer_rounded(state, state.settings.rounding or SumUp(), task)


def _offer_rounded(state: SolveState, rounding: Rounding, task: Task, suffix: str = "") -> None:
    """A design that breaks a rule, or leaves room in a budget, is repaired and says so."""
    rules, method = task.constraints, _describe(rounding, task)
    sites = np.flatnonzero(selected(rounding, task.start, task))
    if rules.broken(sites) or (rules.n is None and Placement(rules, sites).additions().any()):
        repaired = _repaired(sites, task)
        method, sites = f"{method}, repaired", state.any_design if repaired is None else repaired
    state.offer(method + suffix, sites)


def _describe(rounding: Rounding, task: Task) -> str:
    """A rounding's name, with its decomposition's."""
    name = registry.name_of(rounding)
    if not hasattr(rounding, "decomposition"):
        return name
    if rounding.decomposition:
        return f"{name} ({registry.name_of(rounding.decomposition)})"
    return f"{name} ({'row order' if task.domain is None else 'hilbert'})"


def _repaired(sites: Indices, task: Task) -> Indices | None:
    """A feasible design that keeps as many of these candidates as the rules allow, those of most
    weight first."""
    rules = task.constraints
    by_weight = np.argsort(-task.start, kind="stable")
    placement = Placement(rules).fill(by_weight[np.isin(by_weight, sites)])
    if fits_in_pool(task) and greedy_pays(task) and not task.expired():
        greedy_steps(task.objective, placement, task)
    found = placement.fill(by_weight).sites()
    if rules.broken(found) is None:
        return found
    return design_near(rules, task.start + indicator(sites, rules.size))


def strongest_sites(state: SolveState) -> None:
    """The candidates that gain most on their own. Where rows hardly overlap, that design meets the
    simple bound, and saves stages that no low rank could make cheap."""
    gains = state.route.exact.floor(state.constraints.most).lone_gains
    if gains is not None and (sites := design_near(state.constraints, gains)) is not None:
        state.offer("strongest sites", sites)


def greedy_is_due(state: SolveState, pool: Pool) -> bool:
    """Whether the gap is worth a greedy design. Where that is next to no work, it is made even if
    the gap is closed, so that a loose tolerance does not end a solve at an even spread."""
    if state.complete or (state.settled and pool.cost > state.effort.negligible_work):
        return False
    return greedy_pays(probe(state), state.value) and state.affords(pool.cost)


def greedy(state: SolveState, pool: Pool) -> None:
    """Add one sensor at a time: from nothing, and from the warm start if there is one.

    On a budget, the gain per cost decides. That favours cheap sensors even where dear ones do
    better in the end, and no swap trades many for one. So it also runs with each kind of sensor
    alone, or where the sites' own costs differ, by the gain alone.
    """
    task, offers = pool.task(), state.setup.offers
    rules, nothing = task.constraints, pool.sites[:0]

    def grow(method: str, placement: Placement, per_cost: bool = True) -> None:
        task.report()
        greedy_steps(task.objective, placement, task, per_cost=per_cost)
        if rules.broken(placement.sites()) is None:
            state.offer(method, pool.sites[placement.sites()])

    grow("greedy", Placement(rules))
    if isinstance(offers, Kinds) and offers.copies > 1:
        for number, kind in enumerate(offers.kinds):
            if only := rules.fixing(nothing, np.flatnonzero(pool.sites % offers.copies != number)):
                greedy_steps(task.objective, alone := Placement(only), task)
                # What that leaves of the budget goes to any kind.
                grow(f"{kind.name} alone", Placement(rules, alone.sites()))
    elif rules.n is None and has_uneven_costs(rules):
        grow("greedy by gain alone", Placement(rules), per_cost=False)
    if state.warm is not None:
        inside = state.warm[np.isin(state.warm, pool.sites)]
        grow("warm start", Placement(rules).fill(pool.positions(inside)))


def is_stuck(state: SolveState) -> bool:
    """Whether the rules let no single sensor of the best design move. Paired sites do that."""
    sites = state.best.sites
    placement = Placement(state.constraints, sites)
    return not any(placement.swaps(site).any() for site in sites.tolist())


def random_draws(state: SolveState, draws: int = 30) -> None:
    """Designs in which candidates come first with odds in proportion to their relaxed weights."""
    task = state.task("drawing", state.route.searching)
    for _ in range(math.ceil(draws * task.work.factor**0.5)):
        task.report()
        keys = task.start / task.rng.exponential(size=len(task.start))
        if task.expired() or (sites := design_near(task.constraints, keys)) is None:
            return
        state.offer("random draw", sites)


def mend_singular(state: SolveState, restarts: int = 30) -> None:
    """A design that determines the target, where none found so far does.

    It completes the design with the sites that settle what is undetermined, from so many first
    sites in turn. Failing that, it tries as many designs at random.
    """
    best, by_weight = state.best, np.argsort(-state.weights, kind="stable")
    models = [part.model for part in state.setup.offers.copied.parts]
    toward_targets = partial(_toward_targets, models, state.setup.offers)
    attempts = [(state.route.exact.undetermined, by_weight[:0])]
    if not all(model.determined for model in models):
        attempts += [
            (toward_targets, first) for first in (by_weight[:0], *by_weight[:restarts, None])
        ]
    for undetermined, first in attempts:
        placement = Placement(state.constraints).fill(first)
        spanning(undetermined, placement)
        sites = placement.fill(best.sites).fill(by_weight).sites()
        if _is_regular(state, f"{best.method}, repaired", sites):
            return
    rng = state.task("", None).rng
    for _ in range(restarts):
        sites = Placement(state.constraints).fill(rng.permutation(by_weight)).sites()
        if _is_regular(state, "random", sites):
            return


def _is_regular(state: SolveState, method: str, sites: Indices) -> bool:
    """Offer a design if it keeps the rules, and say whether it determines the target."""
    feasible = state.constraints.broken(sites) is None
    return feasible and math.isfinite(state.offer(method, sites).value)


def _toward_targets(models: list[Model], offers: Offers, chosen: Indices) -> Array | None:
    sites = offers.readings(chosen)
    news = [news for model in models if (news := _toward_target(model, sites)) is not None]
    if not news:
        return None
    total: Array = np.sum(news, axis=0)
    return total if offers.bundles is None else offers.bundles.summed(total)


def _toward_target(model: Model, sites: Indices) -> Array | None:
    """How much of the target's undetermined part each candidate would settle; None if there is no
    such part. Fewer sensors may do for that than for all unknowns."""
    if not model.n_flat:
        return None
    trend, target = model.flat_rows(slice(None)), model.flat_target()
    free = linalg.split_directions(trend[model.rows_of(sites)], np.abs(trend).max())[2]
    if is_determined(target, free):
        return None
    news = linalg.dot(unit_rows(trend), free)
    news = unit_rows(news * (linalg.row_squares(news) > NEGLIGIBLE**2)[:, None])
    wanted = linalg.stacked_factor(linalg.dot(unit_rows(target), free))
    return model.by_site(linalg.row_squares(linalg.dot(news, wanted)))
