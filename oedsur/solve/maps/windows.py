"""Greedy growth and swaps on a map, window by window.

Near sensors screen far ones. So a change to the sensors S in one window changes the value by about

    φ_window(S ∪ halo) - φ_window(S before ∪ halo)

where φ_window counts only the targets in and around the window, and the halo is the other sensors
and stations near it. A `_Cutter` makes each window a small problem of that kind, and the usual
searches run on it. `grown` adds sensors in this way, `ranked` orders them, and `swept` moves them.
"""

from __future__ import annotations

import math
import time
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
from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.maximum import soft_maximum
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.maps.kriging import Halo, Window, distances
from oedsur.model.priors import Prior
from oedsur.model.priors.stationary import Stationary, is_stationary
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import Effort
from oedsur.solve.maps.coarse import Cells, CoarseMap, tree_of
from oedsur.solve.maps.view import Combination, Scenario, TrendPrior, View
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.walk import exchange
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask


@attrs.frozen(eq=False)
class _Local:
    """A window's candidates, with the sensors that are `held` among them.

    Attributes:
        sites: Their numbers on the map.
        scenarios: For each, the field at those and at the coarse targets, before the halo is
            measured; and the halo's places and noise.
    """

    sites: Indices
    held: Indices
    rules: Constraints
    scenarios: Sequence[tuple[FieldModel, Places, Array]]
    combination: Combination

    def objective(self, windows: int = 1) -> Objective:
        """Its objective, if so many windows are to change at once."""
        fields = [field.after(halo, noise_sd) for field, halo, noise_sd in self.scenarios]
        return self.combination.in_window(fields, self.held, windows)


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
    """Cuts the problems of `windows` out of a map, with candidates from a `pool`.

    Attributes:
        margin: A window's sensors are judged on the targets up to so many spacings around it.
    """

    coarse: CoarseMap
    windows: Sequence[Window]
    pool: Indices
    margin: float = 1.5

    @cached_property
    def _owner(self) -> Indices:
        found = np.empty(len(self.coarse.cells), dtype=np.intp)
        for number, window in enumerate(self.windows):
            found[window.members] = number
        return found

    def by_window(self, sites: Indices) -> list[Indices]:
        """The positions in `sites` of each window's: those nearest to one of its targets."""
        owner = self._owner[self.coarse.cell_tree.query(self.coarse.points(sites))[1]]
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
            margin = self.margin * float(np.median(coarse.spacing[window.members]))
            centre, half = (window.low + window.high) / 2, (window.high - window.low).max() / 2
            near = np.sort(coarse.cell_tree.query_ball_point(centre, half + margin, p=np.inf))
            inside = distances(coarse.cells.points[near], window.low, window.high) <= margin
            found.append(Window.around(coarse.cells.points, near[inside]))
        return found

    def problems(
        self, view: View, numbers: Sequence[int], design: Indices, halos: Sequence[int]
    ) -> Iterator[_Local]:
        """These windows' problems. In each scenario they are given so many of the design's sensors
        and the stations as `halos` says."""
        insides, shares = self.by_window(design), _Shares(self.coarse.rules, design, len(numbers))
        windows = [self.widened[number] for number in numbers]
        reads = [own.model.read(design) for own in view.scenarios]
        nearest = [
            Halo(self.coarse.sensors(own.model, design)).of(windows, halo)
            for own, halo in zip(view.scenarios, halos, strict=True)
        ]
        each = list(zip(view.scenarios, reads, map(TrendPrior, reads), nearest, strict=True))
        for number, window in zip(numbers, windows, strict=True):
            inside, scenarios = insides[number], []
            sites, rules = shares.of(self._pools[number], inside, len(self.windows) == 1)
            for own, read, trend, remaining in each:
                near = next(remaining)
                near = near[~np.isin(near, inside)]
                root = trend.root(np.append(inside, near))
                halo = _with_prior_trend(own, read.sites[near], root)
                scenarios.append((_field(own, sites, window, root), halo, read.noise_sd[near]))
            held = np.searchsorted(sites, design[inside])
            yield _Local(sites, held, rules, scenarios, view.combination)


def _field(own: Scenario, sites: Indices, window: Window, root: Array) -> FieldModel:
    """A scenario's field at some candidates, and at a window's coarse targets."""
    field = own.model.field
    prior, targets = field.prior, _with_prior_trend(own, own.targets[window.members], root)
    if is_stationary(prior):
        # A coarse target lies off the map, or a candidate at its centre would seem too good.
        lifted = np.column_stack([targets.points, own.spread[window.members]])
        prior, targets = _Radial(prior, len(own.stretch)), attrs.evolve(targets, points=lifted)
    candidates = _with_prior_trend(own, field.sites[sites], root)
    return FieldModel(prior, candidates, field.noise_sd[sites], targets)


def _with_prior_trend(own: Scenario, places: Places, root: Array) -> Places:
    """Places in a scenario's own coordinates, whose trend has the prior ``root rootᵀ``."""
    points, nothing = places.points @ own.stretch, places.explained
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


def grown(
    view: View,
    start: Indices,
    task: Task,
    shares: Sequence[float] = (0.4, 0.7, 0.9, 1.0, 1.0, 1.0),
    softness: float = 0.1,
) -> Indices:
    """Add to the `start`, for as long as the rules allow.

    In each round, every window says which sensors it would add and what each would gain. The best
    of all are placed, so the windows' shares follow from the targets' weights, the stations, the
    noise and the costs.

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
        cutter = _Cutter(coarse, coarse.windows(size, task.rng), open_)
        count, halos = len(cutter.windows), [4 * size] * len(view.scenarios)
        # Among many stations, or in one window, the picks need not be checked against each other.
        # But each round also renews a soft maximum.
        if not combination.has_maximum and (count == 1 or 8 * coarse.new < coarse.expected):
            share = 1.0
        lacking = max(math.ceil(share * rules.most) - len(design), 0)
        each = lacking if count == 1 else min(size, lacking, 8 + 4 * lacking * size // coarse.new)
        near = view.near(design, softness if combination.largest or count > 1 else softness / 5)
        problems = cutter.problems(near, range(count), design, halos)
        jobs, picks = (_Growing(local, each, prices[local.sites]) for local in problems), []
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
    stations, those that are farthest from any sensor first."""
    cells = Cells.of(coarse.cells.points, coarse.cells.weights, coarse.expected)
    sensors = coarse.sensors(coarse.models[0], design)
    apart = tree_of(sensors).query(cells.points)[0] / cells.sides if len(sensors) else cells.weights
    nearest = tree_of(coarse.points(pool)).query(cells.points)[1]
    return np.asarray(pool[nearest[np.argsort(-apart, kind="stable")]])


def ranked(view: View, design: Indices, size: int, softness: float = 0.1) -> tuple[Indices, Array]:
    """A design's sensors, the most useful first, and what each adds in its own window of about
    `size` sensors."""
    view = view.near(design[:0], softness)
    cutter = _Cutter(view.coarse, view.coarse.windows(size), design)
    wanted = [number for number, inside in enumerate(cutter.by_window(design)) if len(inside)]
    problems = cutter.problems(view, wanted, design[:0], [4 * size] * len(view.scenarios))
    prices = _prices(view.coarse.rules)
    jobs = (_Growing(each, len(each.sites), prices[each.sites]) for each in problems)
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
    spacing = tuple(rule for rule in local.rules.rules if isinstance(rule, Spacing))
    placement = Placement(attrs.evolve(local.rules, n=None, rules=spacing), local.held)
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


@attrs.frozen(eq=False)
class _Swapping:
    problem: _Local
    windows: int
    search: Search
    effort: Effort
    seed: int
    seconds: float


def swept(view: View, design: Indices, search: Search, task: Task) -> Indices:
    """The design after a search in each window, among a fresh pool and the sensors' neighbours.
    Windows that do not touch are searched at once."""
    coarse, size = view.coarse, 2 * task.work.window_sensors
    near = np.unique(coarse.nearest(coarse.points(design), 9)[1])
    pool = np.union1d(coarse.pool(task.rng), coarse.with_copies(near))
    cutter = _Cutter(coarse, coarse.windows(size, task.rng), pool)
    loose = design[~coarse.rules.included[design]]
    wanted = [number for number, inside in enumerate(cutter.by_window(loose)) if len(inside)]
    halos = [view.halo_size(own, design, cutter.widened, 8 * size) for own in view.scenarios]
    done = 0
    for numbers in _apart(cutter.windows, cutter.widened, wanted):
        if task.expired():
            break
        seeds = task.rng.integers(1 << 62, size=len(numbers)).tolist()
        problems = zip(cutter.problems(view, numbers, design, halos), seeds, strict=True)
        jobs = (
            _Swapping(
                local, len(numbers), search, task.work, seed, task.deadline - time.monotonic()
            )
            for local, seed in problems
        )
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
    deadline, objective = time.monotonic() + job.seconds, local.objective(job.windows)
    task = Task(objective, local.rules, None, local.rules.upper, deadline, rng, work=job.effort)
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
