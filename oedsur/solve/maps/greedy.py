"""Greedy growth on a map, in a few rounds over all windows.

Sensors that lie far apart hardly touch each other's gains, so

    gain(the picks of all windows) ≈ Σ over the windows of gain(its own picks)

In each round, every window says which sensors it would add and what each would gain. The best of
all are placed. So the windows' shares follow from the targets' weights, the stations, the noise and
the costs. `grown` makes a design in this way, and `ranked` puts the sensors of one in order.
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
        """The job of picking so many. A window keeps only the spacing, and the other rules are held
        against the picks of all."""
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
    """Add to the `start`, for as long as the rules allow.

    Args:
        shares: How much of the design stands after each round. The last rounds make up for picks
            that were dropped.
        softness: That of a maximum. A sharper one would fill the corners first. In a single window
            it also balances the scenarios, and is a fifth of that.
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
        # Among many stations, or in one window, the picks need not be checked against each other.
        # But each round also renews a soft maximum.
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
        # Among even targets, the next best pick makes up for one that is dropped. Among peaks, its
        # place stays open for the next round.
        kept = lacking if len(coarse.peaks) and number < len(shares) - 1 else None
        order = _within(_merged(near, picks, prices, kept), design, share, rules)
        placement.fill(np.searchsorted(sites, order))
    if placement.additions().any():
        gaps = _in_gaps(coarse, sites[placement.sites()], pool)
        placement.fill(np.searchsorted(sites, np.append(gaps, task.rng.permutation(pool))))
    return sites[placement.sites()]


def _in_gaps(coarse: CoarseMap, design: Indices, pool: Indices) -> Indices:
    """For when the time is up: candidates of the pool that are as dense as a whole design with its
    stations, those that are farthest from any sensor first. The scenario with the fewest counts."""
    counts = coarse.expected_by_scenario
    cells = Cells.of(coarse.cells.points, coarse.cells.weights, min(counts))
    sensors = coarse.sensors(coarse.models[counts.index(min(counts))], design)
    apart = tree_of(sensors).query(cells.points)[0] / cells.sides if len(sensors) else cells.weights
    nearest = tree_of(coarse.points(pool)).query(cells.points)[1]
    return np.asarray(pool[nearest[np.argsort(-apart, kind="stable")]])


def ranked(view: View, design: Indices, size: int, softness: float = 0.1) -> tuple[Indices, Array]:
    """A design's sensors, the most useful first, and what each adds in its own window of about
    `size` sensors."""
    view = view.near(design[:0], softness)
    cutter = Cutter(view.coarse, view.coarse.windows(size), design)
    wanted = [number for number, inside in enumerate(cutter.by_window(design)) if len(inside)]
    problems = cutter.problems(view, wanted, design[:0], [4 * size] * len(view.scenarios))
    prices = _prices(view.coarse.rules)
    jobs = (_Growing.of(each, len(each.sites), prices) for each in problems)
    return _in_order(view.combination, list(passes.each(_picked, jobs)), prices)[:2]


def _prices(rules: Constraints) -> Array:
    """What a gain is divided by: the cost, if the budget would not buy n usual sensors."""
    budget = rules.rule(Budget)
    if budget is None or (rules.n is not None and rules.n * budget.cost.mean() <= budget.total):
        return np.broadcast_to(1.0, rules.size)
    return budget.prices


def _picked(job: _Growing) -> tuple[Indices, Array]:
    """A window's next sensors, and a row for each: what it gains, in a unit that all windows share.
    Under the worst total variance, that has an entry for each scenario."""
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
        # Windows share the sum of exp(variance / μ), and not its logarithm.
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
    """What each of some sensors takes off a total variance, given those before it."""
    assert isinstance(total, ModelObjective)
    posterior = total.model.subset(order).posterior(np.ones(len(order)))
    return linalg.row_squares(posterior.explained().T)


def _in_order(
    combination: Combination, picks: list[tuple[Indices, Array]], prices: Array
) -> tuple[Indices, Array, Indices]:
    """The picks of all windows, the best first; what each gains for its price; and its window. None
    comes before one that it follows in its window."""
    sites = np.concatenate([own for own, _ in picks])
    counts = np.array([len(own) for own, _ in picks])
    if combination.largest or not combination.worst:
        worth = np.concatenate([np.minimum.accumulate(x[:, 0] / prices[own]) for own, x in picks])
        order = np.argsort(-worth, kind="stable")
    else:
        # What a pick is worth depends on which scenario the earlier ones leave the worst.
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
    """The `most` best picks, or all, in order. Windows cannot see each other's picks, so of two
    that are within `too_near` spacings, only the better is kept."""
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
    """The first of the `order` that bring a design to this share of its count or its budget."""
    if share == 1:
        return order
    order = order[: max(math.ceil(share * rules.most) - len(design), 0)]
    if (budget := rules.rule(Budget)) is None:
        return order
    spent = budget.cost[design].sum() + np.cumsum(budget.cost[order])
    return np.asarray(order[spent <= share * budget.total])
