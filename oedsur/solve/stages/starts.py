"""The stages that make starting designs: by rounding, by greedy steps, and at random.

A rounding respects only the number of sensors. If its design breaks another rule, it is repaired.
"""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, design_near, fullest_design
from oedsur.model.offers import Kinds, Offers
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.posterior import NEGLIGIBLE, is_determined, unit_rows
from oedsur.numerics import linalg
from oedsur.solve.stages.searches import Pool, has_uneven_costs, probe
from oedsur.solve.state import SolveState
from oedsur.strategies.decompositions.bisection import default_for
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.strategies.roundings.base import selected
from oedsur.strategies.searches.greedy import greedy_steps, spanning
from oedsur.strategies.searches.payoff import greedy_pays
from oedsur.strategies.searches.pool import fits_in_pool
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices, indicator


def round_weights(state: SolveState, suffix: str = "") -> None:
    """Round the best bound's weights, by the caller's rounding or else by sum-up rounding.

    Before any relaxation the weights are equal, which spreads the sensors evenly. `suffix` is added
    to the name of the design's method, to say which bound the weights came from.
    """
    named, task = state.settings.rounding, state.task("rounding", state.route.searching)
    task.report()
    _offer_rounded(state, named or SumUp(), task, "" if named else suffix)
    if named is None and state.relaxed and has_uneven_costs(task.constraints):
        # Sum-up rounding may spend much of a budget on one expensive candidate of small weight.
        _offer_rounded(state, Threshold(), task, suffix)


def last_resort(state: SolveState) -> None:
    """Make sure of a design, however early the other stages ended."""
    task = attrs.evolve(state.task("rounding", state.route.searching), progress=None, deadline=0)
    _offer_rounded(state, state.settings.rounding or SumUp(), task)


def _offer_rounded(state: SolveState, rounding: Rounding, task: Task, suffix: str = "") -> None:
    """Round, repair the design if it breaks a rule or leaves room in a budget, and offer it."""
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
    if not rounding.decomposition and task.domain is None:
        return f"{name} (row order)"
    return f"{name} ({registry.name_of(rounding.decomposition or default_for(task.domain))})"


def _repaired(sites: Indices, task: Task) -> Indices | None:
    """A feasible design that keeps as many of these sites as it can, the largest weights first."""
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
    """Offer the design of the candidates that gain most on their own.

    If the rows are nearly orthogonal, its value reaches the simple bound. That ends the solve
    before the later stages, which are expensive for a model that is not of low rank.
    """
    gains = state.route.exact.floor(state.constraints.most).lone_gains
    if gains is not None and (sites := design_near(state.constraints, gains)) is not None:
        state.offer("strongest sites", sites)


def greedy_is_due(state: SolveState, pool: Pool) -> bool:
    """Whether the gap is wide enough to justify a greedy design.

    If greedy costs almost nothing, it runs even when the gap is closed. Otherwise a loose tolerance
    could end a solve with only an evenly spread design.
    """
    if state.complete or (state.settled and pool.cost > state.effort.negligible_work):
        return False
    return greedy_pays(probe(state), state.value) and state.affords(pool.cost)


def greedy(state: SolveState, pool: Pool) -> None:
    """Add one sensor at a time: to an empty design, and to the warm start if there is one.

    Under a budget, greedy chooses by gain per unit cost. That favours cheap sensors even where
    expensive ones do better in the end, and no swap can trade many sensors for one. So greedy also
    runs with each kind of sensor alone or, if the sites' own costs differ, by gain alone.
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
                # Spend the rest of the budget on any kind.
                grow(f"{kind.name} alone", Placement(rules, alone.sites()))
    elif rules.n is None and has_uneven_costs(rules):
        grow("greedy by gain alone", Placement(rules), per_cost=False)
    if state.warm is not None:
        inside = state.warm[np.isin(state.warm, pool.sites)]
        grow("warm start", Placement(rules).fill(pool.positions(inside)))


def is_stuck(state: SolveState) -> bool:
    """Whether the rules let no single sensor of the best design move, as when sites are paired."""
    sites = state.best.sites
    placement = Placement(state.constraints, sites)
    return not any(placement.swaps(site).any() for site in sites.tolist())


def random_draws(state: SolveState, draws: int = 30) -> None:
    """Offer random designs, drawing candidates in proportion to their relaxed weights."""
    task = state.task("drawing", state.route.searching)
    for _ in range(math.ceil(draws * task.work.factor**0.5)):
        task.report()
        keys = task.start / task.rng.exponential(size=len(task.start))
        if task.expired() or (sites := design_near(task.constraints, keys)) is None:
            return
        state.offer("random draw", sites)


def mend_singular(state: SolveState, restarts: int = 30) -> None:
    """Look for a design that determines the target, when no design so far does.

    It greedily picks sites that determine the unknowns with no prior, and fills up from the best
    design. It tries up to `restarts` different first sites, then as many random designs, and at
    last one with as many sensors as the rules allow.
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
    if (fullest := fullest_design(state.constraints, rng.random(len(by_weight)))) is not None:
        state.offer("integer program", fullest)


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
    """Score each candidate by how much of the target's undetermined part it would determine.

    None if `sites` already determine the target. That may take fewer sensors than determining all
    the unknowns.
    """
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
