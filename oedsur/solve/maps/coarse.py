"""A map as searches see it: coarse targets, and a pool of candidates.

The targets are gathered into cells, a few dozen for each sensor that there will be. That is a
`_Cloud`. A `CoarseMap` cuts the cloud into windows, draws a few candidates for each sensor, and
snaps free places to candidates that the rules allow.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.kriging import (
    Halo,
    Window,
    cell_numbers,
    corners,
    cut,
    sensors_needed,
)
from oedsur.model.priors.stationary import is_stationary, screens, stretch_of
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask, largest

if TYPE_CHECKING:
    from scipy.spatial import KDTree

#: The coarse targets and the pool's candidates for each sensor, and the fewest of them in all.
_TARGETS_EACH, _FEWEST_TARGETS = 20, 3000
_POOL_EACH, _SMALLEST_POOL = 6, 800
#: A cell stands for uneven targets only if it is narrower than this share of the prior's length.
_WIDEST_CELL = 0.3
#: The most coarse targets that are spent on narrow cells, and the most in one window.
_MOST_TARGETS, _WINDOW_TARGETS = 40_000, 5000
_NEIGHBOURS = 12
#: The share of a window's variance that its halo may add, where that only steers a search.
_HALO_TOLERANCE = 3e-5
#: The best density of sensors on a rough field grows with this power of the targets' weight.
_DENSITY_POWER = 2 / 3
_MOST_HALVINGS = 4


@attrs.frozen(eq=False, slots=False)
class CoarseMap:
    """All distances are in coordinates in which nearer points are more alike."""

    model: MapModel
    rules: Constraints

    @cached_property
    def stretch(self) -> Array:
        field = self.model.field
        return stretch_of(field.prior, field.sites.points.shape[1])

    @property
    def dimension(self) -> int:
        return len(self.stretch)

    def points(self, sites: Indices) -> Array:
        places = self.model.field.sites.points[sites]
        return linalg.dot(places, self.stretch).reshape(-1, self.dimension)

    def sensors(self, sites: Indices) -> Array:
        """The points of these candidates, and then of the stations."""
        return np.vstack([self.points(sites), self.model.stations.points @ self.stretch])

    @cached_property
    def expected(self) -> int:
        """About how many sensors there would be if the whole map had as many as the places where
        new ones go. The `new` ones fill up the parts that have the fewest stations."""
        model, count = self.model, self.new
        if not len(model.stations):
            return count
        parts = _Cloud.of(model.field.targets, self.stretch, count)
        variance = model.field.prior.variance(model.stations.points)
        # A station counts for less if it is noisier than the new sensors, or far off the map.
        usual = variance + np.median(model.field.noise_sd) ** 2
        worth = usual / (variance + model.station_noise_sd**2)
        apart, part = tree_of(parts.points).query(self.sensors(np.arange(0)))
        held = np.bincount(part, worth.clip(max=1) * (apart < parts.sides[part]), len(parts))
        levels = (count + np.cumsum(np.sort(held))) / np.arange(1, len(held) + 1)
        return round(float(levels.min()) * len(held))

    @cached_property
    def new(self) -> int:
        """About how many sensors a good design has."""
        rules, budget = self.rules, self.rules.rule(Budget)
        if rules.n is not None or budget is None:
            return max(rules.most, 1)
        usual = float(np.quantile(budget.cost[rules.allowed], 0.2)) or 1e-300
        return max(int(min(rules.most, budget.total / usual)), 1)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether a sensor is about as useful, and as easy to place, anywhere among the targets."""
        field, cloud = self.model.field, self.cloud
        blocks = _Cloud.of(cloud.places, self.stretch, self.new // 4 + 1)
        low, high = np.quantile(blocks.weights / blocks.sides**self.dimension, [0.25, 0.95])
        to_candidates = self.nearest(blocks.points, 1)[0][:, 0] / np.median(self.spacing)
        plain = is_stationary(field.prior) and self.rules.only_counts
        even = high < 1.4 * low and field.noise_sd.max() < 1.2 * field.noise_sd.min()
        return bool(plain and even and np.mean(to_candidates > 0.3) < 0.01)

    @cached_property
    def cloud(self) -> _Cloud:
        """The targets that searches see: the real ones where those are few or heavy."""
        field, count = self.model.field, max(_TARGETS_EACH * self.expected, _FEWEST_TARGETS)
        cloud = _Cloud.of(field.targets, self.stretch, count)
        narrow = min(np.sum((cloud.sides / _WIDEST_CELL) ** self.dimension), _MOST_TARGETS)
        if narrow > 2 * count and is_stationary(field.prior) and not self._has_even_targets:
            return _Cloud.of(field.targets, self.stretch, int(narrow))
        return cloud

    @cached_property
    def _has_even_targets(self) -> bool:
        """Whether the targets weigh the same and fill much of a grid, so that a coarse cell stands
        for its targets however wide it is."""
        targets = self.model.field.targets
        grid = math.prod(len(np.unique(axis)) for axis in targets.points.T)
        return targets.weights is None and _FEWEST_TARGETS < len(targets) > grid / 3

    @cached_property
    def peaks(self) -> Array:
        """Places at which a sensor may gain far more than a little way off, so that every pool
        needs a candidate there: single targets, cells that are wide for the prior's length, and the
        points halfway to their nearest neighbours. Of many, those where a sensor gains most."""
        cloud, prior = self.cloud, self.model.field.prior
        wide = (cloud.sides > 0.8 * _WIDEST_CELL) & is_stationary(prior)
        peaks: Array = cloud.points[cloud.alone | wide]
        if not len(peaks) or self._has_even_targets:
            return peaks[:0]
        neighbours = cloud.points[self.cloud_tree.query(peaks, [min(2, len(cloud))])[1][:, 0]]
        peaks = np.unique(np.vstack([peaks, (peaks + neighbours) / 2]), axis=0)
        if len(peaks) <= (most := max(_FEWEST_TARGETS, 3 * self.new)):
            return peaks
        peaks = self.points(np.unique(self.nearest(peaks, 1)[1]))
        apart, near = self.cloud_tree.query(peaks, min(4 * _NEIGHBOURS, len(cloud)))
        shares = prior.correlation(apart) ** 2 if is_stationary(prior) else apart == apart[:, :1]
        gains = (shares * cloud.weights[near]).sum(axis=1)
        return np.asarray(peaks[largest(gains, min(most, len(peaks)))])

    @cached_property
    def cloud_tree(self) -> KDTree:
        return tree_of(self.cloud.points)

    @cached_property
    def spacing(self) -> Array:
        """At each coarse target, about the distance between sensors."""
        each = max(len(self.cloud) / self.expected, 1.0)
        return np.asarray(self.cloud.sides * each ** (1 / self.dimension))

    @cached_property
    def _tree(self) -> KDTree:
        return tree_of(self.points(self.rules.free))

    def nearest(self, points: Array, count: int) -> tuple[Array, Indices]:
        """The distances to the nearest free candidates, and those: one row a point."""
        distances, found = self._tree.query(points, np.arange(min(count, self._tree.n)) + 1)
        return distances, self.rules.free[found]

    @cached_property
    def pitch(self) -> float:
        """The usual distance from a candidate to the next place that has one."""
        some = self.rules.free[:: 1 + len(self.rules.free) // 200]
        distances = self.nearest(self.points(some), _NEIGHBOURS)[0]
        return float(np.median(np.where(distances > 0, distances, distances.max()).min(axis=1)))

    def pool(self, rng: np.random.Generator) -> Indices:
        """A few candidates for each sensor, spread as the coarse targets are, and others on each
        call. Beside them come those at the targets' peaks, the cheapest and the most precise of
        their neighbours, and those that say most about the trend."""
        field, rules = self.model.field, self.rules
        count = max(_POOL_EACH * self.expected, _SMALLEST_POOL, 2 * rules.most)
        if len(rules.free) <= 1.3 * count:
            return rules.free
        centres = _Cloud.of(self.cloud.places, self.stretch, count)
        shift = rng.uniform(-0.5, 0.5, self.dimension) * centres.sides[:, None]
        places = [centres.points + shift, self.peaks]
        if (spare := count - len(centres)) > count / 2:
            # Few targets share the pool: candidates lie around each, at every scale up to its cell.
            around = rng.integers(len(centres), size=spare)
            radii = centres.sides[around, None] * 30 ** -rng.random((spare, 1))
            places.append(centres.points[around] + radii * rng.normal(size=(spare, self.dimension)))
        near = self.nearest(np.vstack(places), _NEIGHBOURS)[1]
        parts = [near[:, 0]]
        for worse in (field.noise_sd, rules.cost):
            if worse is not None:
                parts.append(near[np.arange(len(near)), worse[near].argmin(axis=1)])
        for column in field.sites.flat.T[1:]:
            keys = column[rules.free] + 1e-9 * rng.random(len(rules.free))
            parts += [rules.free[largest(sign * keys, _NEIGHBOURS)] for sign in (1, -1)]
        found = np.unique(np.concatenate(parts))
        # Where candidates keep away from the targets, many cells have the same nearest one.
        if len(found) < 0.7 * count:
            found = np.union1d(found, rng.choice(rules.free, count - len(found), replace=False))
        return self.with_copies(found)

    def with_copies(self, sites: Indices) -> Indices:
        """These candidates, and those that stand for further readings at their places."""
        if (site_of := self.rules.site_of) is None:
            return sites
        return np.flatnonzero(np.isin(site_of, site_of[sites]) & self.rules.allowed)

    def windows(
        self, sensors: int, rng: np.random.Generator | None = None, only: Indices | None = None
    ) -> list[Window]:
        """The coarse targets, or `only` some, in windows that each have room for about so many
        sensors."""
        points = self.cloud.points
        most = min(int(sensors * len(points) / self.expected) + 1, _WINDOW_TARGETS)
        if only is None or not len(only):
            return cut(points, points, most, rng)
        found = cut(points[only], points, most, rng)
        return [attrs.evolve(window, members=only[window.members]) for window in found]

    def halo_size(self, sites: Indices, windows: list[Window], most: int) -> int:
        """How many sensors a usual one of these windows must see."""
        if is_stationary(prior := self.model.field.prior) and not screens(prior):
            # Those at its range would always fill the halo, and do not change the best places.
            return most // 3
        read, some = self.model.read(sites), windows[len(windows) // 6 :: 1 + len(windows) // 3]
        needed = [
            sensors_needed(
                attrs.evolve(read.subset(near), targets=self.cloud.places[window.members]),
                _HALO_TOLERANCE,
            )
            for window, near in zip(some, Halo(self.sensors(sites)).of(some, most), strict=True)
        ]
        return max(*needed, most // 8)

    def snapped(self, choices: Indices, spare: Indices) -> Indices | None:
        """A design with the first candidate of each row that the rules allow, completed from those
        that are `spare`; None if it breaks a rule even so."""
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
class _Cloud:
    """Each cell as one target, at its centre of weight.

    Attributes:
        places: Those targets, scaled by the root of their weight.
        points: Their places, in coordinates in which nearer points are more alike.
        spread: The root mean square distance of a cell's targets from its centre.
        sides: Each cell's width.
        alone: Which cells are a real target that was kept by itself.
    """

    places: Places
    points: Array
    spread: Array
    sides: Array
    alone: Mask

    @classmethod
    def of(cls, targets: Places, stretch: Array, count: int) -> _Cloud:
        """About `count` cells, smaller where the targets weigh more. A target that outweighs an
        average cell stays by itself, and so do all if there are no more than `count`. Points are
        multiplied by `stretch` before distances are taken."""
        origin = targets.points[0]
        points = (targets.points - origin) @ stretch
        weights = np.ones(len(points)) if targets.weights is None else targets.weights
        cell, sides = _cells(points, weights, count)
        alone = (weights * count > weights.sum()) | (len(points) <= count)
        if alone.any():
            cell, sides = _set_apart(alone, cell, sides, points.shape[1])
        total = np.bincount(cell, weights)

        def means(columns: Array, each: Array) -> Array:
            sums = [np.bincount(cell, column * each) for column in columns.T]
            return np.reshape(sums, (-1, len(total))).T / total[:, None]

        centres = means(points, weights)
        points -= centres[cell]
        spread = np.sqrt(means(points**2, weights).sum(axis=1))
        # The targets' trend is scaled already, by the root of their weight.
        flat, unstretched = means(targets.flat, np.sqrt(weights)), centres @ np.linalg.inv(stretch)
        places = Places.unmeasured(origin + unstretched, flat).scaled(np.sqrt(total))
        return cls(places, centres + origin @ stretch, spread, sides, np.bincount(cell, alone) > 0)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def weights(self) -> Array:
        assert self.places.weights is not None
        return self.places.weights


def _cells(points: Array, weights: Array, count: int) -> tuple[Indices, Array]:
    """Each point's cell, and each cell's side."""
    low, dimension = corners(points)[0], points.shape[1]
    side = _side(points, count)
    # Blocks of many cells show the weight's density, and each is cut to suit its own.
    block = _numbered(cell_numbers(points, low, 8 * side))
    density = np.bincount(block, weights) ** _DENSITY_POWER
    usual = np.mean(density)
    halvings = np.round(np.log2(density / usual) / dimension - 0.2).clip(0, _MOST_HALVINGS)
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


def _set_apart(alone: Mask, cell: Indices, sides: Array, dimension: int) -> tuple[Indices, Array]:
    """Give each point that is `alone` a cell of its own. The pieces of a cell share its volume."""
    piece = _numbered(np.where(alone, len(sides) + np.arange(len(cell)), cell))
    whole = np.empty(piece.max() + 1, dtype=np.intp)
    whole[piece] = cell
    return piece, sides[whole] / np.bincount(whole)[whole] ** (1 / dimension)


def _side(points: Array, count: int) -> float:
    """The side at which about `count` cells hold points, or at which each point has its own."""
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
    """The same groups, numbered without gaps."""
    if numbers.max() > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1)[numbers])
