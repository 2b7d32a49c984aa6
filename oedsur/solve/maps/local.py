"""One window of a map as a small problem of its own, on which the usual searches run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint
from oedsur.model.constraints.linear import Linear
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.model.criteria.a_optimal import TraceObjective
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.maps.kriging import Halo, Window, distances
from oedsur.model.posteriors.maps.model import trend_alone
from oedsur.model.priors import Prior
from oedsur.model.priors.stationary import Stationary, is_stationary
from oedsur.numerics import linalg
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.support.arrays import Array, Indices, Mask

#: A window's sensors are judged on the targets up to so many spacings around it.
_MARGIN = 1.5
#: A trend that the sensors outside a window leave open has this multiple of the field's variance.
_TREND_VARIANCE = 1e3


@attrs.frozen(eq=False)
class Local:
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
class Cutter:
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

    def problems(self, numbers: Sequence[int], design: Indices, halo: int) -> Iterator[Local]:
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
            yield Local(sites, held, rules, field, around, read.noise_sd[near])

    def _field(self, sites: Indices, window: Window, root: Array) -> FieldModel:
        field, cloud = self.coarse.model.field, self.coarse.cloud
        prior, targets = field.prior, self._places(cloud.places[window.members], root)
        if is_stationary(prior):
            # A coarse target lies off the map, or a candidate at its centre would seem too good.
            lifted = np.column_stack([targets.points, cloud.spread[window.members]])
            prior = _Radial(prior, self.coarse.dimension)
            targets = attrs.evolve(targets, points=lifted)
        return FieldModel(
            prior, self._places(field.sites[sites], root), field.noise_sd[sites], targets
        )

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
        return sites, Constraints(
            len(held), rules.included[sites], rules.allowed[sites], tuple(own), site_of
        )

    def _clear(self, spacing: Spacing, sites: Indices, inside: Indices) -> Mask:
        """Which candidates are far enough from the sensors of other windows."""
        if self._tree is None:
            return np.ones(len(sites), dtype=bool)
        near = self._tree.query_ball_point(spacing.points[sites], too_near(spacing.distance))
        own = set(inside.tolist())
        return np.array([own.issuperset(each) for each in near], dtype=bool)
