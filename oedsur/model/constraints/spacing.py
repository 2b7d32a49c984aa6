"""A minimum distance between sensors."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Scope, Tracker, Wording
from oedsur.model.domains.base import Domain, Part, has_own_distance
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices, Mask, blocks, lock_arrays
from oedsur.support.options import option

if TYPE_CHECKING:
    from scipy.spatial import KDTree


def too_near(distance: float) -> float:
    """The largest distance that breaks a spacing. It is slightly below `distance`, so that sensors
    exactly that far apart are allowed despite rounding."""
    return distance * (1 - 1e-9)


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class Spacing(Constraint):
    """No two sensors stand less than `distance` apart, in the distance of the `domain`.

    The rule applies to designs, but not to relaxed weights. Candidates with the same `site_of` are
    readings of one sensor. Messages write `unit` after a distance: " m", or "" if it is not known.
    """

    domain: Domain
    distance: float
    site_of: Indices = attrs.field()
    unit: str = ""

    @site_of.default
    def _each_its_own(self) -> Indices:
        return np.arange(len(self.domain))

    @property
    def points(self) -> Array:
        return self.domain.points

    def violation(self, indices: Indices) -> str | None:
        sites = indices[np.unique(self.site_of[indices], return_index=True)[1]]
        if len(sites) > 1 and (closest := self._closest(sites)) <= too_near(self.distance):
            return (
                f"two sites are {closest:.8g}{self.unit} apart, less than the minimum spacing "
                f"of {self.distance:.8g}{self.unit}"
            )
        return None

    def _closest(self, sites: Indices) -> float:
        """The least distance between two of these sites, if that is below the spacing."""
        from scipy.spatial import KDTree

        if not has_own_distance(self.domain):
            points = self.points[sites]
            return float(KDTree(points).query(points, k=2)[0][:, 1].min())
        rows = (
            self.domain.distances_from(sites[part], self.distance)[:, sites]
            for part in blocks(len(sites), len(self.domain))
        )
        # The smallest entry of a row is the site's distance from itself.
        return min(float(np.partition(apart, 1)[:, 1].min()) for apart in rows)

    @cached_property
    def _tree(self) -> KDTree | None:
        """A tree of the points, if distances are straight lines."""
        from scipy.spatial import KDTree

        return None if has_own_distance(self.domain) else KDTree(self.points)

    def conflicts(self, site: int) -> Indices:
        reach = too_near(self.distance)
        if self._tree is None:
            near = np.flatnonzero(self.domain.distances_from(np.array([site]), reach)[0] <= reach)
        else:
            near = np.array(self._tree.query_ball_point(self.points[site], reach), dtype=np.intp)
        return np.asarray(near[self.site_of[near] != self.site_of[site]])

    def subset(self, sites: Indices) -> Spacing:
        return Spacing(Part.of(self.domain, sites), self.distance, self.site_of[sites], self.unit)

    def bundled(self, bundles: Bundles) -> Constraint:
        return SpacedBundles(attrs.evolve(self, site_of=bundles.owner), bundles)

    def tracker(self, scope: Scope) -> Tracker:
        return _SpacingTracker(self, scope.size)

    def wording(self) -> Wording:
        return self._wording("new sites")

    def _wording(self, subject: str) -> Wording:
        apart = f"at least {self.distance:.8g}{self.unit} apart"
        return Wording(f"{subject} are {apart}", apart, option("min_spacing"))


@attrs.frozen(eq=False)
class SpacedBundles(Constraint):
    """The spacing applies between sites of different bundles, but not within a bundle."""

    sites: Spacing
    bundles: Bundles
    _near: dict[int, Indices] = attrs.field(factory=dict, init=False)

    def violation(self, indices: Indices) -> str | None:
        if any(np.isin(self.conflicts(bundle), indices).any() for bundle in indices.tolist()):
            return f"two sites are less than {self.sites.distance:.8g}{self.sites.unit} apart"
        return None

    def conflicts(self, site: int) -> Indices:
        if site not in self._near:
            near = map(self.sites.conflicts, self.bundles.members(np.array([site])).tolist())
            self._near[site] = np.unique(self.bundles.owner[np.concatenate(list(near))])
        return self._near[site]

    def subset(self, sites: Indices) -> Constraint:
        return self.sites.subset(self.bundles.members(sites)).bundled(self.bundles.subset(sites))

    def tracker(self, scope: Scope) -> Tracker:
        return _SpacingTracker(self, scope.size)

    def wording(self) -> Wording:
        return self.sites._wording("sites of different groups")


class _SpacingTracker(Tracker):
    def __init__(self, rule: Spacing | SpacedBundles, size: int) -> None:
        self._rule, self._neighbours = rule, np.zeros(size, dtype=np.int32)
        self._near: dict[int, Indices] = {}

    def move(self, site: int, step: int) -> None:
        if site not in self._near:
            self._near[site] = self._rule.conflicts(site)
        self._neighbours[self._near[site]] += step

    def narrow(self, open_: Mask, slots: int | None) -> None:
        open_ &= self._neighbours == 0

    def admits(self, site: int) -> bool:
        return not self._neighbours[site]
