"""A greedy design, window by window.

In each round, every window says which sensors it would add and what each would gain. The best of
all are placed, so the windows' shares follow from the targets' weights, the stations, the noise and
the costs.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.constraints.spacing import Spacing
from oedsur.numerics import passes
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.solve.maps.local import Cutter, Local
from oedsur.strategies.searches.walk import exchange
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices

#: The share of the design that stands after each round.
_ROUNDS = (0.4, 0.7, 0.9, 1.0, 1.0, 1.0)
#: Windows cannot see each other's picks. Of two within this many spacings, the better is kept.
_TOO_NEAR = 0.7


@attrs.frozen(eq=False)
class _Growing:
    problem: Local
    count: int
    prices: Array


def grown(coarse: CoarseMap, start: Indices, size: int, task: Task) -> Indices:
    """Add to the `start`, in windows of about `size` sensors, for as long as the rules allow."""
    rules, pool = coarse.rules, coarse.pool(task.rng)
    sites, prices = np.union1d(pool, start), _prices(rules)
    placement = Placement(rules.subset(sites), np.searchsorted(sites, start))
    for number, share in enumerate(_ROUNDS):
        design = sites[placement.sites()]
        if not len(open_ := sites[placement.additions()]) or task.expired():
            break
        cutter = Cutter(coarse, coarse.windows(size, task.rng), open_)
        count = len(cutter.windows)
        # Among many stations, or in one window, the picks need not be checked against each other.
        share = 1.0 if count == 1 or 8 * coarse.new < coarse.expected else share
        lacking = max(math.ceil(share * rules.most) - len(design), 0)
        each = lacking if count == 1 else min(size, lacking, 8 + 4 * lacking * size // coarse.new)
        jobs = (
            _Growing(problem, each, prices[problem.sites])
            for problem in cutter.problems(range(count), design, 4 * size)
        )
        picks = []
        for found in (passes.each if count > 1 else map)(_picked, jobs):
            picks.append(found)
            task.report(done=min((number + len(picks) / count) / (len(_ROUNDS) - 2), 1.0))
        # Among even targets, the next best pick makes up for one that is dropped. Among peaks, its
        # place stays open for the next round.
        kept = lacking if len(coarse.peaks) and number < len(_ROUNDS) - 1 else None
        order = _within(_merged(coarse, picks, kept), design, share, rules)
        placement.fill(np.searchsorted(sites, order))
    return sites[placement.fill(np.searchsorted(sites, task.rng.permutation(pool))).sites()]


def ranked(coarse: CoarseMap, design: Indices, size: int) -> tuple[Indices, Array]:
    """A design's sensors, the most useful first, and what each adds in its own window."""
    cutter = Cutter(coarse, coarse.windows(size), design)
    wanted = [number for number, inside in enumerate(cutter.by_window(design)) if len(inside)]
    problems = cutter.problems(wanted, design[:0], 4 * size)
    jobs = (_Growing(each, len(each.sites), np.ones(len(each.sites))) for each in problems)
    sites, gains = map(np.concatenate, zip(*passes.each(_picked, jobs), strict=True))
    order = np.argsort(-gains, kind="stable")
    return sites[order], gains[order]


def _prices(rules: Constraints) -> Array:
    """What a gain is divided by: the cost, if the budget would not buy n usual sensors."""
    budget = rules.rule(Budget)
    if budget is None or (rules.n is not None and rules.n * budget.cost.mean() <= budget.total):
        return np.broadcast_to(1.0, rules.size)
    return budget.prices


def _picked(job: _Growing) -> tuple[Indices, Array]:
    """A window's next sensors, and what each gains for its price. None seems better than one that
    it follows."""
    local, gains = job.problem, []
    picks: list[int] = []
    if len(local.sites) > len(local.held):
        spacing = tuple(rule for rule in local.rules.rules if isinstance(rule, Spacing))
        placement = Placement(attrs.evolve(local.rules, n=None, rules=spacing), local.held)
        state = exchange(local.objective(), local.held, len(local.held) + job.count)
        while len(picks) < job.count and (open_ := placement.additions()).any():
            found = np.where(open_, np.nan_to_num(state.additions(open_)) / job.prices, -np.inf)
            picks.append(site := int(found.argmax()))
            gains.append(found[site])
            state.add(site)
            placement.add(site)
    return local.sites[np.array(picks, dtype=np.intp)], np.minimum.accumulate(np.array(gains))


def _merged(coarse: CoarseMap, picks: list[tuple[Indices, Array]], most: int | None) -> Indices:
    """The `most` best picks, or all, in order; less those that a better one of another window
    stands beside."""
    sites, gains = map(np.concatenate, zip(*picks, strict=True))
    order = np.argsort(-gains, kind="stable")[:most]
    window = np.repeat(np.arange(len(picks)), [len(each) for each, _ in picks])[order]
    if not len(points := coarse.points(sites[order])):
        return np.asarray(sites[order])
    apart, near = tree_of(points).query(points, np.arange(min(5, len(points))) + 1)
    spacing = coarse.spacing[coarse.cloud_tree.query(points)[1], None]
    better = (near < np.arange(len(points))[:, None]) & (window[near] != window[:, None])
    return np.asarray(sites[order][~(better & (apart < _TOO_NEAR * spacing)).any(axis=1)])


def _within(order: Indices, design: Indices, share: float, rules: Constraints) -> Indices:
    """The first of the `order` that bring a design to this share of its count or its budget."""
    if share == 1:
        return order
    order = order[: max(math.ceil(share * rules.most) - len(design), 0)]
    if (budget := rules.rule(Budget)) is None:
        return order
    spent = budget.cost[design].sum() + np.cumsum(budget.cost[order])
    return np.asarray(order[spent <= share * budget.total])
