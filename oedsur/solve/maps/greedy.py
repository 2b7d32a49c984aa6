"""Greedy design on a map, in a few rounds over all windows.

Sensors that are far apart hardly affect each other's gains, so

    gain(the picks of all windows) ≈ Σ over the windows of gain(its own picks)

In each round, every window proposes the sensors that it would add next, its *picks*, with their
gains. The best picks of all windows are placed. So the number of sensors in each window follows
from the targets' weights, the stations, the noise and the costs. `grown` makes a design in this
way, and `ranked` orders the sensors of a given design.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.maximum import soft_maximum
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.numerics import linalg, passes
from oedsur.solve.maps.coarse import Cells, CoarseMap, tree_of
from oedsur.solve.maps.view import Combination, View
from oedsur.solve.maps.windows import Cutter, LocalProblem
from oedsur.strategies.searches.walk import exchange
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class _Growing:
    problem: LocalProblem
    count: int
    prices: Array

    @classmethod
    def of(cls, local: LocalProblem, count: int, prices: Array) -> _Growing:
        """The job of picking `count` sensors in a window.

        A window enforces only the spacing. The other rules are applied when the picks are placed.
        """
        spacing = tuple(rule for rule in local.rules.rules if isinstance(rule, Spacing))
        rules = attrs.evolve(local.rules, n=None, rules=spacing)
        return cls(attrs.evolve(local, rules=rules), count, prices[local.sites])


def grown(
    view: View,
    start: Indices,
    task: Task,
    shares: Sequence[float] = (0.4, 0.7, 0.9, 1.0, 1.0, 1.0),
    softness: float = 0.1,
) -> Indices:
    """Add sensors to `start`, for as long as the rules allow.

    Args:
        shares: The share of the design that is placed by the end of each round. The last rounds
            make up for picks that were dropped.
        softness: The width of a soft maximum, as in `View.near`. A sharper maximum would fill the
            corners first. Under A in a single window, it also balances the scenarios, and a fifth
            of this width is used.
    """
    coarse, rules, combination = view.coarse, view.coarse.rules, view.combination
    pool, size = coarse.pool(task.rng), 2 * task.work.window_sensors
    sites, prices = np.union1d(pool, start), _prices(rules)
    placement = Placement(rules.subset(sites), np.searchsorted(sites, start))
    for number, share in enumerate(shares):
        design = sites[placement.sites()]
        if not len(open_ := sites[placement.additions()]) or task.expired():
            break
        cutter = Cutter(coarse, coarse.windows(size, task.rng), open_)
        count, halos = len(cutter.windows), [4 * size] * len(view.scenarios)
        # With many stations, or only one window, picks of different windows do not compete, so one
        # round can place all. A soft maximum still needs the rounds, which update it.
        if not combination.has_maximum and (count == 1 or 8 * coarse.new < coarse.expected):
            share = 1.0
        lacking = max(math.ceil(share * rules.most) - len(design), 0)
        each = lacking if count == 1 else min(size, lacking, 8 + 4 * lacking * size // coarse.new)
        near = view.near(design, softness if combination.largest or count > 1 else softness / 5)
        problems = cutter.problems(near, range(count), design, halos)
        jobs, picks = (_Growing.of(local, each, prices) for local in problems), []
        for found in (passes.each if count > 1 else map)(_picked, jobs):
            picks.append(found)
            before = len(design) / rules.most
            task.report(done=before + (share - before) * len(picks) / count)
            if task.expired():
                break
        if len(picks) < count:
            break
        # If the targets are even, the next best pick replaces one that is dropped. If they have
        # peaks, its place is left for the next round.
        kept = lacking if len(coarse.peaks) and number < len(shares) - 1 else None
        order = _within(_merged(near, picks, prices, kept), design, share, rules)
        placement.fill(np.searchsorted(sites, order))
    if placement.additions().any():
        gaps = _in_gaps(coarse, sites[placement.sites()], pool)
        placement.fill(np.searchsorted(sites, np.append(gaps, task.rng.permutation(pool))))
    return sites[placement.sites()]


def _in_gaps(coarse: CoarseMap, design: Indices, pool: Indices) -> Indices:
    """Candidates to complete a design quickly, those farthest from any sensor first.

    This is for when time runs out. They are taken from the pool, with the density of a full design
    and its stations, in the scenario where that is lowest.
    """
    counts = coarse.expected_by_scenario
    cells = Cells.of(coarse.cells.points, coarse.cells.weights, min(counts))
    sensors = coarse.sensors(coarse.models[counts.index(min(counts))], design)
    apart = tree_of(sensors).query(cells.points)[0] / cells.sides if len(sensors) else cells.weights
    nearest = tree_of(coarse.points(pool)).query(cells.points)[1]
    return np.asarray(pool[nearest[np.argsort(-apart, kind="stable")]])


def ranked(view: View, design: Indices, size: int, softness: float = 0.1) -> tuple[Indices, Array]:
    """A design's sensors, the most useful first, and each one's gain within its own window.

    A window has about `size` sensors.
    """
    view = view.near(design[:0], softness)
    cutter = Cutter(view.coarse, view.coarse.windows(size), design)
    wanted = [number for number, inside in enumerate(cutter.by_window(design)) if len(inside)]
    problems = cutter.problems(view, wanted, design[:0], [4 * size] * len(view.scenarios))
    prices = _prices(view.coarse.rules)
    jobs = (_Growing.of(each, len(each.sites), prices) for each in problems)
    return _in_order(view.combination, list(passes.each(_picked, jobs)), prices)[:2]


def _prices(rules: Constraints) -> Array:
    """What each candidate's gain is divided by: its cost, or 1 if the budget is not the limit.

    The budget is not the limit if it can buy n sensors at the mean cost.
    """
    budget = rules.rule(Budget)
    if budget is None or (rules.n is not None and rules.n * budget.cost.mean() <= budget.total):
        return np.broadcast_to(1.0, rules.size)
    return budget.prices


def _picked(job: _Growing) -> tuple[Indices, Array]:
    """A window's next sensors by greedy steps, and their gains, in a unit that all windows share.

    The gains have one row per sensor. For the worst scenario under A, they have one column per
    scenario, and otherwise one column.
    """
    local, combination = job.problem, job.problem.combination
    if len(local.sites) == len(local.held) or not job.count:
        return local.sites[:0], np.zeros((0, 1))
    placement = Placement(local.rules, local.held)
    objective = local.objective().for_search(capacity := len(local.held) + job.count)
    state, picks, found = exchange(objective, local.held, capacity), list[int](), []
    while len(picks) < job.count and (open_ := placement.additions()).any():
        each = np.nan_to_num(state.additions(open_), neginf=-1e300)
        picks.append(site := int(np.where(open_, each / job.prices, -np.inf).argmax()))
        found.append(each[site])
        state.add(site)
        placement.add(site)
    gains = np.array(found)[:, None]
    if combination.largest:
        # Σ exp(variance / ε) adds up over the windows, but its logarithm does not. So convert the
        # gains in the soft maximum to gains in that sum.
        top = combination.of_scenarios(combination.values)[0]
        before = objective.of_design(local.held) - top - gains.cumsum(axis=0) + gains
        size = np.exp((before / combination.width).clip(-700, 700))
        gains = -size * np.expm1(-gains.clip(0) / combination.width)
    elif combination.worst:
        assert isinstance(objective, Composite)
        order = np.array([*local.held, *picks], dtype=np.intp)
        gains = np.transpose([_in_turn(part, order) for part in objective.parts])[len(local.held) :]
    return local.sites[np.array(picks, dtype=np.intp)], gains


def _in_turn(total: Objective, order: Indices) -> Array:
    """How much each sensor in `order` lowers a total variance, given the sensors before it."""
    assert isinstance(total, ModelObjective)
    posterior = total.model.subset(order).posterior(np.ones(len(order)))
    return linalg.row_squares(posterior.explained().T)


def _in_order(
    combination: Combination, picks: list[tuple[Indices, Array]], prices: Array
) -> tuple[Indices, Array, Indices]:
    """Merge the picks of all windows, best first, keeping the order within each window.

    Returns the sites, each one's gain divided by its price, and each one's window.
    """
    sites = np.concatenate([own for own, _ in picks])
    counts = np.array([len(own) for own, _ in picks])
    if combination.largest or not combination.worst:
        worth = np.concatenate([np.minimum.accumulate(x[:, 0] / prices[own]) for own, x in picks])
        order = np.argsort(-worth, kind="stable")
    else:
        # A pick's worth depends on which scenario is the worst after the earlier picks.
        scales, width = combination.scales, 0.003 * combination.span
        gains = np.vstack([each * scales for _, each in picks])
        terms, ends = combination.values * scales, np.cumsum(counts)
        nexts, worth, order = ends - counts, np.zeros(len(sites)), np.arange(len(sites))
        for place in range(len(sites)):
            heads = nexts[nexts < ends]
            worth[heads] = soft_maximum(terms, width) - soft_maximum(terms - gains[heads], width)
            worth[heads] /= prices[sites[heads]]
            order[place] = best = heads[worth[heads].argmax()]
            terms = terms - gains[best]
            nexts[np.searchsorted(ends, best, side="right")] += 1
    return sites[order], worth[order], np.repeat(np.arange(len(picks)), counts)[order]


def _merged(
    view: View,
    picks: list[tuple[Indices, Array]],
    prices: Array,
    most: int | None,
    too_near: float = 0.7,
) -> Indices:
    """The best picks in order: up to `most`, or all if that is None.

    A window does not know the other windows' picks. So if picks of two windows are closer than
    `too_near` times the spacing between sensors, only the better one is kept.
    """
    coarse = view.coarse
    sites, _, window = _in_order(view.combination, picks, prices)
    sites, window = sites[:most], window[:most]
    if not len(points := coarse.points(sites)):
        return sites
    apart, near = tree_of(points).query(points, np.arange(min(5, len(points))) + 1)
    spacing = coarse.spacing[coarse.cell_tree.query(points)[1], None]
    better = (near < np.arange(len(points))[:, None]) & (window[near] != window[:, None])
    return np.asarray(sites[~(better & (apart < too_near * spacing)).any(axis=1)])


def _within(order: Indices, design: Indices, share: float, rules: Constraints) -> Indices:
    """The first sites of `order` that bring a design up to this share of its count or budget."""
    if share == 1:
        return order
    order = order[: max(math.ceil(share * rules.most) - len(design), 0)]
    if (budget := rules.rule(Budget)) is None:
        return order
    spent = budget.cost[design].sum() + np.cumsum(budget.cost[order])
    return np.asarray(order[spent <= share * budget.total])
