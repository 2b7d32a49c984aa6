"""The coarse geometry on which a map is searched: cells of targets, and a pool of candidates.

On a rough field, the best density of sensors grows with the targets' weight w as

    density ∝ w^(2/3)

The targets are merged into `Cells` of that density, about 20 per sensor. A `CoarseMap` divides the
cells into windows, draws a few candidates per sensor, and snaps arbitrary points to candidates that
the rules allow. All scenarios share this geometry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.kriging import Window, cell_numbers, corners, cut
from oedsur.model.priors import Prior
from oedsur.model.priors.stationary import is_stationary, stretch_of, typical_correlation
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask, largest

if TYPE_CHECKING:
    from scipy.spatial import KDTree


@attrs.frozen(eq=False)
class AllTargets:
    """The places at which any scenario has a target.

    Attributes:
        weights: The sum of the scenarios' weights, each scaled to a total of 1. None if all have
            the same targets, and no weights.
        positions: For each scenario, where its own targets stand among the `points`.
    """

    points: Array
    weights: Array | None
    positions: Sequence[Indices | slice]

    @classmethod
    def of(cls, models: Sequence[MapModel]) -> AllTargets:
        first, *others = each = [model.field.targets for model in models]
        points = first.points
        positions: Sequence[Indices | slice] = [slice(None)] * len(each)
        if not all(np.array_equal(own.points, points) for own in others):
            stacked = np.vstack([own.points for own in each])
            points, inverse = np.unique(stacked, axis=0, return_inverse=True)
            positions = np.split(inverse.ravel(), np.cumsum(list(map(len, each)))[:-1])
        elif all(own.scale is None for own in each):
            return cls(points, None, positions)
        total, numbers = np.zeros(len(points)), np.arange(len(points))
        for own, where in zip(each, positions, strict=True):
            weights = np.ones(len(own)) if own.weights is None else own.weights
            total += np.bincount(numbers[where], weights / weights.sum(), len(points))
        return cls(points, total, positions)


@attrs.frozen(eq=False, slots=False)
class CoarseMap:
    """The coarse geometry for the `models` of all scenarios, which share their candidates.

    Distances are in units of the shortest length of any built-in prior among them.

    Attributes:
        cells_each: Cells per sensor or station. With fewer, a sensor would seem to gain by standing
            on a cell's centre.
        fewest_cells: The minimum number of cells. This many take almost no time.
        widest_cell: If the targets are uneven, cells are narrowed to this share of the prior's
            length, up to a total of `most_cells`.
        pool_each: Candidates in the pool per sensor or station. The time of a search in a window
            grows with the square of this number.
        smallest_pool: The minimum size of the pool. This many candidates take almost no time.
        neighbours: The number of nearest candidates to which a point may be snapped.
        weight_power: The targets' weights are raised to this power when the cells are laid out.
    """

    models: Sequence[MapModel]
    rules: Constraints
    cells_each: int = 20
    fewest_cells: int = 3000
    widest_cell: float = 0.3
    most_cells: int = 40_000
    pool_each: int = 6
    smallest_pool: int = 800
    neighbours: int = 12
    weight_power: float = 1.0

    @property
    def dimension(self) -> int:
        return int(self.models[0].field.sites.points.shape[1])

    @cached_property
    def prior(self) -> Prior:
        """The built-in prior with the shortest length; if there is none, the first prior."""

        def shortness(prior: Prior) -> float:
            scale = float(np.linalg.det(stretch_of(prior, self.dimension)))
            return abs(scale) if is_stationary(prior) else 0.0

        return max((model.field.prior for model in self.models), key=shortness)

    @property
    def is_stationary(self) -> bool:
        """Whether each scenario's prior is known to be stationary."""
        return all(is_stationary(model.field.prior) for model in self.models)

    @cached_property
    def stretch(self) -> Array:
        """The matrix that takes places to this map's coordinates."""
        return stretch_of(self.prior, self.dimension)

    @cached_property
    def targets(self) -> AllTargets:
        return AllTargets.of(self.models)

    @cached_property
    def noise_sd(self) -> Array:
        """Each candidate's noise: the geometric mean over the scenarios."""
        return np.asarray(np.exp(np.log([model.field.noise_sd for model in self.models]).mean(0)))

    def points(self, sites: Indices) -> Array:
        places = self.models[0].field.sites.points[sites]
        return linalg.dot(places, self.stretch).reshape(-1, self.dimension)

    def sensors(self, model: MapModel, sites: Indices) -> Array:
        """The points of these candidates, and then of one scenario's stations."""
        return np.vstack([self.points(sites), model.stations.points @ self.stretch])

    @cached_property
    def new(self) -> int:
        """About how many sensors a good design has."""
        rules, budget = self.rules, self.rules.rule(Budget)
        if rules.n is not None or budget is None:
            return max(rules.most, 1)
        usual = float(np.quantile(budget.cost[rules.allowed], 0.2)) or 1e-300
        return max(int(min(rules.most, budget.total / usual)), 1)

    @cached_property
    def expected(self) -> int:
        """The number of sensors and stations that sets the scale of cells and windows.

        It is about how many the map would have if they were everywhere as dense as where the new
        sensors go. With scenarios, it is the largest such number.
        """
        return max(self.expected_by_scenario)

    @cached_property
    def expected_by_scenario(self) -> list[int]:
        """Each scenario's own `expected`, if new sensors go where the stations are fewest."""
        if not any(len(model.stations) for model in self.models):
            return [self.new]
        parts, found = self._cells(self.new), []
        for model in self.models:
            stations, prior = model.stations.points, model.field.prior
            variance = prior.variance(stations) if len(stations) else np.zeros(0)
            # A station counts for less if it is noisier than the new sensors, or far off the map.
            usual = variance + np.median(model.field.noise_sd) ** 2
            worth = usual / (variance + model.station_noise_sd**2)
            apart, part = tree_of(parts.points).query(stations @ self.stretch)
            held = np.bincount(part, worth.clip(max=1) * (apart < parts.sides[part]), len(parts))
            levels = (self.new + np.cumsum(np.sort(held))) / np.arange(1, len(held) + 1)
            found.append(round(float(levels.min()) * len(held)))
        return found

    @cached_property
    def is_open(self) -> bool:
        """Whether a sensor is about as precise and as easy to place anywhere among the targets."""
        some = self.cells.points[:: 1 + len(self.cells) // 2000]
        to_candidates = self.nearest(some, 1)[0][:, 0] / np.median(self.spacing)
        even = self.noise_sd.max() < 1.2 * self.noise_sd.min()
        return bool(not self.rules.rules and even and np.mean(to_candidates > 0.15) < 0.05)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether it `is_open`, and a sensor is also about as useful anywhere."""
        blocks = Cells.of(self.cells.points, self.cells.weights, self.new // 4 + 1)
        low, high = np.quantile(blocks.weights / blocks.sides**self.dimension, [0.25, 0.95])
        alike = len(self.models) == 1 or self.targets.weights is None
        even = self._has_even_targets or (alike and high < 1.4 * low)
        return bool(even and self.is_stationary and self.is_open)

    def _cells(self, count: int) -> Cells:
        if (weights := self.targets.weights) is not None:
            weights = ((weights / weights.max()) ** self.weight_power).clip(1e-100)
        return Cells.of(self.targets.points @ self.stretch, weights, count)

    @cached_property
    def cells(self) -> Cells:
        """The cells that searches use as targets. Few or heavy targets are each their own cell."""
        cells = self._cells(count := max(self.cells_each * self.expected, self.fewest_cells))
        narrow = min(np.sum((cells.sides / self.widest_cell) ** self.dimension), self.most_cells)
        if narrow > 2 * count and is_stationary(self.prior) and not self._has_even_targets:
            return self._cells(int(narrow))
        return cells

    @cached_property
    def _has_even_targets(self) -> bool:
        """Whether there are many targets, of equal weight, that fill over a third of a grid.

        A cell then represents its targets well, however wide it is.
        """
        points = self.targets.points
        grid = math.prod(len(np.unique(axis)) for axis in points.T)
        return self.targets.weights is None and self.fewest_cells < len(points) > grid / 3

    @cached_property
    def peaks(self) -> Array:
        """Points where a sensor may gain far more than nearby. Every pool has a candidate at each.

        They are single targets, cells that are wide compared with the prior's length, and the
        points halfway from these to their nearest cells. If there are too many, those with the
        largest estimated gain are kept.
        """
        cells, prior = self.cells, self.prior
        wide = (cells.sides > 0.8 * self.widest_cell) & is_stationary(prior)
        peaks: Array = cells.points[cells.alone | wide]
        if not len(peaks) or self._has_even_targets:
            return peaks[:0]
        neighbours = cells.points[self.cell_tree.query(peaks, [min(2, len(cells))])[1][:, 0]]
        peaks = np.unique(np.vstack([peaks, (peaks + neighbours) / 2]), axis=0)
        if len(peaks) <= (most := max(self.fewest_cells, 3 * self.new)):
            return peaks
        peaks = self.points(np.unique(self.nearest(peaks, 1)[1]))
        apart, near = self.cell_tree.query(peaks, min(4 * self.neighbours, len(cells)))
        shares = apart == apart[:, :1]
        if is_stationary(prior):
            shares = typical_correlation(prior, self.dimension, apart) ** 2
        gains = (shares * cells.weights[near]).sum(axis=1)
        return np.asarray(peaks[largest(gains, min(most, len(peaks)))])

    @cached_property
    def cell_tree(self) -> KDTree:
        return tree_of(self.cells.points)

    @cached_property
    def spacing(self) -> Array:
        """At each cell, about the distance between sensors, in the scenario that has the fewest."""
        each = max(len(self.cells) / min(self.expected_by_scenario), 1.0)
        return np.asarray(self.cells.sides * each ** (1 / self.dimension))

    @cached_property
    def _candidate_tree(self) -> KDTree:
        return tree_of(self.points(self.rules.free))

    def nearest(self, points: Array, count: int | None = None) -> tuple[Array, Indices]:
        """For each point, the distances to its `count` nearest free candidates, and their indices.

        Both have one row per point. `count` defaults to `neighbours`.
        """
        ranks = np.arange(min(count or self.neighbours, len(self.rules.free))) + 1
        distances, found = self._candidate_tree.query(points, ranks)
        return distances, self.rules.free[found]

    @cached_property
    def pitch(self) -> float:
        """The median distance from a candidate to the nearest candidate at a different place."""
        some = self.rules.free[:: 1 + len(self.rules.free) // 200]
        distances = self.nearest(self.points(some))[0]
        return float(np.median(np.where(distances > 0, distances, distances.max()).min(axis=1)))

    def pool(self, rng: np.random.Generator) -> Indices:
        """Draw a few candidates per sensor, with the density of the cells. Each call draws anew.

        The pool also has the candidates at the `peaks`, the cheapest and the most precise candidate
        near each drawn point, and the candidates with the most extreme values of each trend term.
        """
        rules = self.rules
        count = max(self.pool_each * self.expected, self.smallest_pool, 2 * rules.most)
        if len(rules.free) <= 1.3 * count:
            return rules.free
        centres = Cells.of(self.cells.points, self.cells.weights, count)
        shift = rng.uniform(-0.5, 0.5, self.dimension) * centres.sides[:, None]
        places = [centres.points + shift, self.peaks]
        if (spare := count - len(centres)) > count / 2:
            # The targets are few. Spend the rest of the pool around them, at distances that are
            # log-uniform up to a cell's width.
            around = rng.integers(len(centres), size=spare)
            radii = centres.sides[around, None] * 30 ** -rng.random((spare, 1))
            places.append(centres.points[around] + radii * rng.normal(size=(spare, self.dimension)))
        near = self.nearest(np.vstack(places))[1]
        parts = [near[:, 0]]
        for worse in (self.noise_sd, rules.cost):
            if worse is not None:
                parts.append(near[np.arange(len(near)), worse[near].argmin(axis=1)])
        for column in (x for model in self.models for x in model.field.sites.flat.T[1:]):
            keys = column[rules.free] + 1e-9 * rng.random(len(rules.free))
            parts += [rules.free[largest(sign * keys, self.neighbours)] for sign in (1, -1)]
        found = np.unique(np.concatenate(parts))
        # If the candidates are far from the targets, many cells share a nearest candidate.
        if len(found) < 0.7 * count:
            found = np.union1d(found, rng.choice(rules.free, count - len(found), replace=False))
        return self.with_copies(found)

    def with_copies(self, sites: Indices) -> Indices:
        """These candidates, and their allowed copies: other repeats or kinds at the same sites."""
        if (site_of := self.rules.site_of) is None:
            return sites
        return np.flatnonzero(np.isin(site_of, site_of[sites]) & self.rules.allowed)

    def windows(
        self, sensors: int, rng: np.random.Generator | None = None, only: Indices | None = None
    ) -> list[Window]:
        """Divide the cells, or `only` some, into windows with room for about this many sensors."""
        points = self.cells.points
        # With over 5,000 cells in a window, computing their covariances with the pool would take
        # longer than the search.
        most = min(int(sensors * len(points) / self.expected) + 1, 5000)
        if only is None or not len(only):
            return cut(points, points, most, rng)
        found = cut(points[only], points, most, rng)
        return [attrs.evolve(window, members=only[window.members]) for window in found]

    def snapped(self, choices: Indices, spare: Indices) -> Indices | None:
        """A design with the first candidate that the rules allow from each row of `choices`.

        It is completed from the `spare` candidates. None if it still breaks a rule.
        """
        rules = self.rules
        sites = np.unique(np.concatenate([choices.ravel(), spare, np.flatnonzero(rules.included)]))
        placement, left = Placement(rules.subset(sites)), np.searchsorted(sites, choices)
        while left.size:
            firsts = np.sort(np.unique(left[:, 0], return_index=True)[1])
            firsts = firsts[~placement.chosen[left[firsts, 0]]]
            placed = firsts[placement.fill(left[firsts, 0]).chosen[left[firsts, 0]]]
            left = np.delete(left, placed, axis=0)[:, 1:]
        found = sites[placement.fill(np.searchsorted(sites, spare)).sites()]
        return None if rules.broken(found) else found


def tree_of(points: Array) -> KDTree:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


@attrs.frozen(eq=False)
class Cells:
    """Weighted points, gathered into cells.

    Attributes:
        of_point: The cell that holds each point.
        points: Each cell's centre of weight.
        weights: Each cell's total weight.
        sides: Each cell's width.
        alone: Which cells are one point that was kept by itself.
    """

    of_point: Indices
    points: Array
    weights: Array
    sides: Array
    alone: Mask

    @classmethod
    def of(cls, points: Array, weights: Array | None, count: int) -> Cells:
        """Merge points into about `count` cells, which are smaller where the weights are larger.

        A point that weighs more than an average cell is a cell by itself. So is every point, if
        there are no more than `count`.
        """
        weights = np.ones(len(points)) if weights is None else weights
        cell, sides = _graded_cells(points, weights, count)
        alone = (weights * count > weights.sum()) | (len(points) <= count)
        if alone.any():
            # The pieces of a cell share its volume.
            piece = _numbered(np.where(alone, len(sides) + np.arange(len(cell)), cell))
            whole = np.empty(piece.max() + 1, dtype=np.intp)
            whole[piece] = cell
            cell, sides = piece, sides[whole] / np.bincount(whole)[whole] ** (1 / points.shape[1])
        totals = np.bincount(cell, weights).astype(float)
        centres = np.transpose([np.bincount(cell, axis * weights) / totals for axis in points.T])
        return cls(cell, centres, totals, sides, np.bincount(cell, alone) > 0)

    def __len__(self) -> int:
        return len(self.points)


def _graded_cells(points: Array, weights: Array, count: int) -> tuple[Indices, Array]:
    """Each point's cell, and each cell's side.

    The density of the weight is measured on blocks that are 8 cells wide. In a heavy block, the
    cells' sides are halved up to four times.
    """
    low, dimension = corners(points)[0], points.shape[1]
    side = _side(points, count)
    block = _numbered(cell_numbers(points, low, 8 * side))
    density = np.bincount(block, weights) ** (2 / 3)
    halvings = np.round(np.log2(density / np.mean(density)) / dimension - 0.2).clip(0, 4)
    if not halvings.any():
        cell = _numbered(cell_numbers(points, low, side))
        return cell, np.full(cell.max() + 1, side)
    cell, sides, of_point = np.empty(len(points), dtype=np.intp), np.zeros(0), halvings[block]
    for level in np.unique(halvings):
        these = np.flatnonzero(of_point == level)
        found = _numbered(cell_numbers(points[these], low, side / 2**level))
        cell[these] = len(sides) + found
        sides = np.append(sides, np.full(found.max() + 1, side / 2**level))
    return cell, sides


def _side(points: Array, count: int) -> float:
    """The cell side at which about `count` cells contain points, or most points have their own."""
    low, high = corners(points)
    some = points[np.random.default_rng(0).integers(len(points), size=6 * count)]
    some, wanted = (points, 0.7 * len(points)) if len(points) <= 6 * count else (some, count)
    wanted, dimension = min(wanted, count), points.shape[1]
    side = float((high - low).max() or 1.0) / wanted ** (1 / dimension)
    for _ in range(8):
        ratio = (_numbered(cell_numbers(some, low, side)).max() + 1) / wanted
        if abs(ratio - 1) < 0.1:
            break
        side *= ratio ** (1 / dimension)
    return float(side)


def _numbered(numbers: Indices) -> Indices:
    """Renumber group labels as 0, 1, 2 and so on, without gaps."""
    if numbers.max() > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1)[numbers])
