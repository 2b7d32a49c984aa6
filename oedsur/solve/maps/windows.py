"""Divide a map into windows, and search each window as a small problem.

Near sensors screen distant ones. So changing the sensors S in one window changes the value by about

    φ_window(S ∪ halo) - φ_window(S before ∪ halo)

where φ_window counts only the targets in and around the window. The *halo* is the other sensors and
stations near the window. A `Cutter` makes these small problems, and the usual searches run on them.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint
from oedsur.model.constraints.linear import Linear
from oedsur.model.constraints.spacing import Spacing
from oedsur.model.criteria import Objective
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.maps.kriging import Halo, Window, distances
from oedsur.model.priors import Prior
from oedsur.model.priors.stationary import is_stationary, lifted
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import Effort
from oedsur.solve.maps.coarse import CoarseMap
from oedsur.solve.maps.view import Combination, Scenario, TrendPrior, View
from oedsur.strategies.searches.base import Search
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask


@attrs.frozen(eq=False)
class LocalProblem:
    """The problem of one window.

    Attributes:
        sites: The window's candidates, as indices among the map's.
        held: The positions in `sites` that have a sensor.
        scenarios: For each scenario, the field at the candidates and coarse targets, not yet
            conditioned on the halo; the halo's places; and the halo's noise sds.
    """

    sites: Indices
    held: Indices
    rules: Constraints
    scenarios: Sequence[tuple[FieldModel, Places, Array]]
    combination: Combination

    def objective(self, windows: int = 1) -> Objective:
        """The window's objective, if this many windows are to change at once."""
        fields = [field.after(halo, noise_sd) for field, halo, noise_sd in self.scenarios]
        return self.combination.in_window(fields, self.held, windows)


@attrs.frozen
class _Lifted(Prior):
    """A stationary prior, whose points may have one coordinate more than `dimension`. That is their
    height off the map, in units of the prior's length."""

    prior: Prior
    dimension: int

    def covariance(self, x: Array, y: Array) -> Array:
        from scipy.spatial.distance import cdist

        found = np.zeros((len(x), len(y)))
        for structure, stretch in lifted(self.prior, self.dimension):
            ends = (linalg.dot(points, stretch[: points.shape[1]]) for points in (x, y))
            found += structure.sd**2 * structure.correlation(cdist(*ends))
        return found

    def variance(self, x: Array) -> Array:
        return self.prior.variance(x)


@attrs.frozen(eq=False, slots=False)
class Cutter:
    """Makes the problems of a map's `windows`, with candidates from a `pool`.

    Attributes:
        margin: A window's objective includes the targets up to this far outside it, in units of the
            spacing between sensors.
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
        """For each window, the positions in `sites` of the sites whose nearest cell is in it."""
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
    ) -> Iterator[LocalProblem]:
        """Yield the problems of the windows with these `numbers`.

        `halos` gives, for each scenario, the number of sensors and stations in a halo.
        """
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
                halo = _with_prior_trend(read.sites[near], root)
                scenarios.append((_field(own, sites, window, root), halo, read.noise_sd[near]))
            held = np.searchsorted(sites, design[inside])
            yield LocalProblem(sites, held, rules, scenarios, view.combination)


def _field(own: Scenario, sites: Indices, window: Window, root: Array) -> FieldModel:
    """A scenario's field at some candidates, and at a window's coarse targets."""
    field = own.model.field
    prior, targets = field.prior, _with_prior_trend(own.targets[window.members], root)
    if is_stationary(prior):
        # Lift each coarse target off the map by its spread. Otherwise a candidate at a cell's
        # centre would seem to measure the whole cell.
        points = np.column_stack([targets.points, own.spread[window.members]])
        prior, targets = _Lifted(prior, len(own.stretch)), attrs.evolve(targets, points=points)
    candidates = _with_prior_trend(field.sites[sites], root)
    return FieldModel(prior, candidates, field.noise_sd[sites], targets)


def _with_prior_trend(places: Places, root: Array) -> Places:
    """The same places, with a trend that has the prior ``root rootᵀ``."""
    nothing = places.explained
    return Places(places.points, nothing, nothing, linalg.dot(places.flat, root), places.scale)


class _Shares:
    """The rules for windows that are searched at the same time.

    Each window gets an equal share of the design's slack in the linear rules. A caller's rule is
    tested as if no other window changed.
    """

    def __init__(self, rules: Constraints, design: Indices, windows: int) -> None:
        self._rules, self._design, self._spacing = rules, design, rules.rule(Spacing)
        self._asked = _asked(rules)
        self._matrix = None
        if (linear := rules.inequalities) is not None:
            self._matrix = linear.by_columns
            self._spare = (linear.limits - self._matrix[:, design].sum(axis=1)).clip(0) / windows
        near = [] if self._spacing is None else map(self._spacing.conflicts, design.tolist())
        #: For each sensor, the candidates that are too near it; and how many sensors block each.
        self._near = list(near)
        self._blockers = np.bincount(np.concatenate([design[:0], *self._near]), None, rules.size)

    def of(self, pool: Indices, inside: Indices, whole: bool) -> tuple[Indices, Constraints]:
        """A window's candidates and rules. `inside` are the positions of its sensors."""
        rules, held = self._rules, self._design[inside]
        sites = np.union1d(pool[~np.isin(pool, self._design)], held)
        if whole:
            return sites, rules.subset(sites)
        own: list[Constraint] = []
        if self._spacing is not None:
            sites = sites[self._clear(sites, inside) | np.isin(sites, held)]
            own.append(self._spacing.subset(sites))
        if self._matrix is not None and len(sites):
            limits = self._matrix[:, held].sum(axis=1) + self._spare
            own.append(Linear(self._matrix[:, sites], at_most=limits))
        own += [_WithTheRest(rule, sites, np.delete(self._design, inside)) for rule in self._asked]
        site_of = None if rules.site_of is None else rules.site_of[sites]
        included, allowed = rules.included[sites], rules.allowed[sites]
        return sites, Constraints(len(held), included, allowed, tuple(own), site_of)

    def _clear(self, sites: Indices, inside: Indices) -> Mask:
        """Which candidates are far enough from the sensors of other windows."""
        own = np.sort(np.concatenate([sites[:0], *(self._near[k] for k in inside.tolist())]))
        blockers_inside = np.searchsorted(own, sites, "right") - np.searchsorted(own, sites)
        return np.asarray(self._blockers[sites] == blockers_inside)


def _asked(rules: Constraints) -> list[Constraint]:
    """The rules that can only be tested on whole designs."""
    return [rule for rule in rules.rules if rule.tracker(rules).asks]


@attrs.frozen(eq=False)
class _WithTheRest(Constraint):
    """Applies a `rule` to a choice from a window's `sites` together with the `rest` of a design."""

    rule: Constraint
    sites: Indices
    rest: Indices

    def violation(self, indices: Indices) -> str | None:
        return self.rule.violation(np.union1d(self.sites[indices], self.rest))


@attrs.frozen(eq=False)
class _Swapping:
    problem: LocalProblem
    windows: int
    search: Search
    effort: Effort
    seed: int
    seconds: float


def swept(view: View, design: Indices, search: Search, task: Task) -> Indices:
    """Run a search in each window, and return the new design.

    The candidates are a fresh pool and the sensors' neighbours. Windows that do not touch are
    searched at the same time.
    """
    coarse, size = view.coarse, 2 * task.work.window_sensors
    near = np.unique(coarse.nearest(coarse.points(design), 9)[1])
    pool = np.union1d(coarse.pool(task.rng), coarse.with_copies(near))
    cutter = Cutter(coarse, coarse.windows(size, task.rng), pool)
    loose = design[~coarse.rules.included[design]]
    wanted = [number for number, inside in enumerate(cutter.by_window(loose)) if len(inside)]
    halos = [view.halo_size(own, design, cutter.widened, 8 * size) for own in view.scenarios]
    # A caller's rule may not be picklable, so it is never sent to a cluster.
    each, done = passes.each if len(cutter.windows) > 1 and not _asked(coarse.rules) else map, 0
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
        for change in each(_searched, jobs):
            changes.append(change)
            task.report(done=(done := done + 1) / len(wanted))
            if task.expired():
                break
        design = _changed(design, changes, coarse.rules)
    return design


def _apart(
    windows: Sequence[Window], widened: Sequence[Window], wanted: list[int]
) -> list[list[int]]:
    """Colour the `wanted` windows into groups, in which none reaches into another's margin."""
    low, high = (np.array([getattr(each, end) for each in windows]) for end in ("low", "high"))
    colours = np.full(len(windows), -1)
    for number in wanted:
        touching = ((low <= widened[number].high) & (high >= widened[number].low)).all(axis=1)
        taken = set(colours[touching].tolist())
        colours[number] = min(set(range(len(taken) + 1)) - taken)
    return [np.flatnonzero(colours == colour).tolist() for colour in range(colours.max() + 1)]


def _searched(job: _Swapping) -> tuple[Indices, Indices]:
    """Search one window, and return its sensors before and after."""
    local, rng = job.problem, np.random.default_rng(job.seed)
    deadline, objective = time.monotonic() + job.seconds, local.objective(job.windows)
    task = Task(objective, local.rules, None, local.rules.upper, deadline, rng, work=job.effort)
    held = np.sort(local.held)
    return local.sites[held], local.sites[job.search.improve(held, task) if len(held) else held]


def _changed(
    design: Indices, changes: list[tuple[Indices, Indices]], rules: Constraints
) -> Indices:
    """Apply all the changes. If that breaks a rule, try each half of them, recursively."""
    if not changes:
        return design
    old, new = map(np.concatenate, zip(*changes, strict=True))
    found = np.union1d(np.setdiff1d(design, old), new)
    if rules.broken(found) is None:
        return found
    if not (half := len(changes) // 2):
        return design
    return _changed(_changed(design, changes[:half], rules), changes[half:], rules)
