"""Greedy growth and swaps on a map, window by window.

A `_Cutter` makes each window a small problem of its own, given the sensors around it, and the usual
searches run on that. `grown` adds sensors in this way, `ranked` orders them, and `swept` moves
them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.linear import Linear
from oedsur.model.constraints.placement import Placement
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.maps.kriging import Halo, Window, distances
from oedsur.model.posteriors.maps.model import trend_alone
from oedsur.model.priors import Prior
from oedsur.model.priors.stationary import Stationary, is_stationary
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import Effort
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.walk import exchange
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask

#: A window's sensors are judged on the targets up to so many spacings around it.
_MARGIN = 1.5
#: A trend that the sensors outside a window leave open has this multiple of the field's variance.
_TREND_VARIANCE = 1e3
#: The share of the design that stands after each round.
_ROUNDS = (0.4, 0.7, 0.9, 1.0, 1.0, 1.0)
#: Windows cannot see each other's picks. Of two within this many spacings, the better is kept.
_TOO_NEAR = 0.7


@attrs.frozen(eq=False)
class _Local:
    """A window's candidates, with the sensors that are `held` among them.

    Attributes:
        sites: Their numbers on the map.
        field: The field at those and at the coarse targets, before the `halo` is measured.
    """

    sites: Indices
    held: Indices
    rules: Constraints
    field: FieldModel
    halo: Places
    halo_noise_sd: Array

    def objective(self) -> TraceObjective:
        return TraceObjective.of(self.field.after(self.halo, self.halo_noise_sd))


@attrs.frozen
class _Radial(Prior):
    """A stationary prior in its own coordinates. Points beyond its `dimension` lie off the map."""

    prior: Stationary
    dimension: int

    def covariance(self, x: Array, y: Array) -> Array:
        from scipy.spatial.distance import cdist

        x, y = (np.hstack([z, np.zeros((len(z), self.dimension + 1 - z.shape[1]))]) for z in (x, y))
        return self.prior.sd**2 * self.prior.correlation(cdist(x, y))

    def variance(self, x: Array) -> Array:
        return self.prior.variance(x)


@attrs.frozen(eq=False, slots=False)
class _Cutter:
    """Cuts the problems of `windows` out of a map, with candidates from a `pool`."""

    coarse: CoarseMap
    windows: Sequence[Window]
    pool: Indices

    @cached_property
    def _owner(self) -> Indices:
        found = np.empty(len(self.coarse.cloud), dtype=np.intp)
        for number, window in enumerate(self.windows):
            found[window.members] = number
        return found

    def by_window(self, sites: Indices) -> list[Indices]:
        """The positions in `sites` of each window's: those nearest to one of its targets."""
        owner = self._owner[self.coarse.cloud_tree.query(self.coarse.points(sites))[1]]
        ends = np.cumsum(np.bincount(owner, minlength=len(self.windows)))
        return np.split(np.argsort(owner, kind="stable"), ends[:-1])

    @cached_property
    def _pools(self) -> list[Indices]:
        return [self.pool[inside] for inside in self.by_window(self.pool)]

    @cached_property
    def widened(self) -> list[Window]:
        """Each window with the targets in its margin."""
        coarse, found = self.coarse, []
        for window in self.windows:
            margin = _MARGIN * float(np.median(coarse.spacing[window.members]))
            centre, half = (window.low + window.high) / 2, (window.high - window.low).max() / 2
            near = np.sort(coarse.cloud_tree.query_ball_point(centre, half + margin, p=np.inf))
            inside = distances(coarse.cloud.points[near], window.low, window.high) <= margin
            found.append(Window.around(coarse.cloud.points, near[inside]))
        return found

    def problems(self, numbers: Sequence[int], design: Indices, halo: int) -> Iterator[_Local]:
        """These windows' problems, each given so many sensors of a design and the stations."""
        coarse, insides = self.coarse, self.by_window(design)
        read, windows = coarse.model.read(design), [self.widened[number] for number in numbers]
        shares = _Shares(coarse.rules, design, len(numbers))
        rows = trend_alone(read)
        information = linalg.add_diagonal(linalg.gram(rows), 1 / _TREND_VARIANCE)
        halos = Halo(coarse.sensors(design)).of(windows, halo)
        for number, window, near in zip(numbers, windows, halos, strict=True):
            inside = insides[number]
            near = near[~np.isin(near, inside)]
            others = information - linalg.gram(rows[np.append(inside, near)])
            values, vectors = linalg.eigen(others)
            root = vectors / np.sqrt(values.clip(1 / _TREND_VARIANCE))
            sites, rules = shares.of(self._pools[number], inside, len(self.windows) == 1)
            field = self._field(sites, window, root)
            around = self._places(read.sites[near], root)
            held = np.searchsorted(sites, design[inside])
            yield _Local(sites, held, rules, field, around, read.noise_sd[near])

    def _field(self, sites: Indices, window: Window, root: Array) -> FieldModel:
        field, cloud = self.coarse.model.field, self.coarse.cloud
        prior, targets = field.prior, self._places(cloud.places[window.members], root)
        if is_stationary(prior):
            # A coarse target lies off the map, or a candidate at its centre would seem too good.
            lifted = np.column_stack([targets.points, cloud.spread[window.members]])
            prior = _Radial(prior, self.coarse.dimension)
            targets = attrs.evolve(targets, points=lifted)
        candidates = self._places(field.sites[sites], root)
        return FieldModel(prior, candidates, field.noise_sd[sites], targets)

    def _places(self, places: Places, root: Array) -> Places:
        """With the prior that the other sensors give the trend, in the place of none."""
        points, nothing = places.points @ self.coarse.stretch, places.explained
        return Places(points, nothing, nothing, linalg.dot(places.flat, root), places.scale)


class _Shares:
    """The rules of windows that are searched at once. Each gets an equal share of what a design
    leaves of the linear limits. A caller's rules are only held against the result."""

    def __init__(self, rules: Constraints, design: Indices, windows: int) -> None:
        self._rules, self._design, self._spacing = rules, design, rules.rule(Spacing)
        self._matrix = self._tree = None
        if (linear := rules.inequalities) is not None:
            self._matrix = linear.by_columns
            self._spare = (linear.limits - self._matrix[:, design].sum(axis=1)).clip(0) / windows
        if self._spacing is not None and len(design):
            self._tree = tree_of(self._spacing.points[design])

    def of(self, pool: Indices, inside: Indices, whole: bool) -> tuple[Indices, Constraints]:
        """A window's candidates and rules. `inside` are the positions of its sensors."""
        rules, held = self._rules, self._design[inside]
        sites = np.union1d(pool[~np.isin(pool, self._design)], held)
        if whole:
            return sites, rules.subset(sites)
        own: list[Constraint] = []
        if self._spacing is not None:
            sites = sites[self._clear(self._spacing, sites, inside) | np.isin(sites, held)]
            own.append(self._spacing.subset(sites))
        if self._matrix is not None and len(sites):
            limits = self._matrix[:, held].sum(axis=1) + self._spare
            own.append(Linear(self._matrix[:, sites], at_most=limits))
        site_of = None if rules.site_of is None else rules.site_of[sites]
        included, allowed = rules.included[sites], rules.allowed[sites]
        return sites, Constraints(len(held), included, allowed, tuple(own), site_of)

    def _clear(self, spacing: Spacing, sites: Indices, inside: Indices) -> Mask:
        """Which candidates are far enough from the sensors of other windows."""
        if self._tree is None:
            return np.ones(len(sites), dtype=bool)
        near = self._tree.query_ball_point(spacing.points[sites], too_near(spacing.distance))
        own = set(inside.tolist())
        return np.array([own.issuperset(each) for each in near], dtype=bool)


@attrs.frozen(eq=False)
class _Growing:
    problem: _Local
    count: int
    prices: Array


def grown(coarse: CoarseMap, start: Indices, size: int, task: Task) -> Indices:
    """Add to the `start`, in windows of about `size` sensors, for as long as the rules allow.

    In each round, every window says which sensors it would add and what each would gain. The best
    of all are placed, so the windows' shares follow from the targets' weights, the stations, the
    noise and the costs.
    """
    rules, pool = coarse.rules, coarse.pool(task.rng)
    sites, prices = np.union1d(pool, start), _prices(rules)
    placement = Placement(rules.subset(sites), np.searchsorted(sites, start))
    for number, share in enumerate(_ROUNDS):
        design = sites[placement.sites()]
        if not len(open_ := sites[placement.additions()]) or task.expired():
            break
        cutter = _Cutter(coarse, coarse.windows(size, task.rng), open_)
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
    cutter = _Cutter(coarse, coarse.windows(size), design)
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


@attrs.frozen(eq=False)
class _Swapping:
    problem: _Local
    search: Search
    effort: Effort
    seed: int


def swept(
    coarse: CoarseMap, design: Indices, pool: Indices, search: Search, size: int, task: Task
) -> Indices:
    """The design after a search in each window of about `size` sensors, on candidates from a pool.
    Windows that do not touch are searched at once, and all share the caps on work."""
    cutter = _Cutter(coarse, coarse.windows(size, task.rng), pool)
    loose = design[~coarse.rules.included[design]]
    wanted = [number for number, inside in enumerate(cutter.by_window(loose)) if len(inside)]
    halo, done = coarse.halo_size(design, cutter.widened, 8 * size), 0
    effort = task.work
    for numbers in _apart(cutter.windows, cutter.widened, wanted):
        if task.expired():
            break
        seeds = task.rng.integers(1 << 62, size=len(numbers)).tolist()
        problems = zip(cutter.problems(numbers, design, halo), seeds, strict=True)
        jobs = (_Swapping(problem, search, effort, seed) for problem, seed in problems)
        changes = []
        for change in (passes.each if len(cutter.windows) > 1 else map)(_searched, jobs):
            changes.append(change)
            task.report(done=(done := done + 1) / len(wanted))
            if task.expired():
                break
        design = _changed(design, changes, coarse.rules)
    return design


def _apart(
    windows: Sequence[Window], widened: Sequence[Window], wanted: list[int]
) -> list[list[int]]:
    """Groups in which no window reaches into the margin of another."""
    low, high = (np.array([getattr(each, end) for each in windows]) for end in ("low", "high"))
    colours = np.full(len(windows), -1)
    for number in wanted:
        touching = ((low <= widened[number].high) & (high >= widened[number].low)).all(axis=1)
        taken = set(colours[touching].tolist())
        colours[number] = min(set(range(len(taken) + 1)) - taken)
    return [np.flatnonzero(colours == colour).tolist() for colour in range(colours.max() + 1)]


def _searched(job: _Swapping) -> tuple[Indices, Indices]:
    """A window's sensors before and after."""
    local, rng = job.problem, np.random.default_rng(job.seed)
    task = Task(local.objective(), local.rules, None, local.rules.upper, rng=rng, work=job.effort)
    held = np.sort(local.held)
    return local.sites[held], local.sites[job.search.improve(held, task) if len(held) else held]


def _changed(
    design: Indices, changes: list[tuple[Indices, Indices]], rules: Constraints
) -> Indices:
    """The design with all changes, or else with those halves of them that keep the rules."""
    if not changes:
        return design
    old, new = map(np.concatenate, zip(*changes, strict=True))
    found = np.union1d(np.setdiff1d(design, old), new)
    if rules.broken(found) is None:
        return found
    if not (half := len(changes) // 2):
        return design
    return _changed(_changed(design, changes[:half], rules), changes[half:], rules)
