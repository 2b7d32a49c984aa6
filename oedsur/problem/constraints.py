"""The set of feasible designs, and its convex relaxation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.arrays import Array, Indices, Mask, largest, read_only
from oedsur.problem import polytope

#: Two sensors may stand this share closer than the minimum spacing, for rounding's sake.
SPACING_SLACK = 1e-9
COST_SLACK = 1e-12


@attrs.frozen(eq=False)
class Quotas:
    """Limits on the sensors in each group. `member` is a candidate's group, or -1 for none."""

    member: Indices
    names: list[str]
    least: Indices
    most: Indices

    def counts(self, sites: Indices) -> Indices:
        """How many of these candidates each group holds."""
        return np.bincount(self.member[sites] + 1, minlength=len(self.names) + 1)[1:]


@attrs.frozen(eq=False, slots=False)
class Constraints:
    """What a design must satisfy.

    Relaxed weights lie between `lower` and `upper`, sum to `n` unless that is None, and satisfy
    ``rows @ weights <= limits``. Spacing binds designs only.
    """

    n: int | None
    included: Mask
    allowed: Mask
    cost: Array | None = None
    budget: float = np.inf
    quotas: Quotas | None = None
    spacing: float = 0.0
    points: Array | None = None

    def __attrs_post_init__(self) -> None:
        # Strategies are handed these, and a slip in one must not change the rules.
        quotas = (
            [] if self.quotas is None else [self.quotas.member, self.quotas.least, self.quotas.most]
        )
        for array in (self.included, self.allowed, self.cost, self.points, *quotas):
            if array is not None:
                read_only(array)

    @classmethod
    def plain(cls, size: int, n: int) -> Constraints:
        """Any n of `size` candidates."""
        return cls(n, np.zeros(size, dtype=bool), np.ones(size, dtype=bool))

    @property
    def size(self) -> int:
        return len(self.allowed)

    @cached_property
    def lower(self) -> Array:
        """1 for a candidate that must be included, else 0."""
        return read_only(self.included.astype(np.float64))

    @cached_property
    def upper(self) -> Array:
        """0 for a candidate that is excluded, else 1."""
        return read_only(self.allowed.astype(np.float64))

    @cached_property
    def free(self) -> Indices:
        """The candidates that are neither included nor excluded."""
        return read_only(np.flatnonzero(self.allowed & ~self.included))

    @cached_property
    def slots(self) -> int | None:
        """How many of the free candidates a design takes."""
        return None if self.n is None else self.n - int(self.included.sum())

    @property
    def only_counts(self) -> bool:
        """Whether the number of sensors is the only linear rule."""
        return self.cost is None and self.quotas is None

    @cached_property
    def most(self) -> int:
        """No feasible design has more sensors than this."""
        if self.n is not None:
            return self.n
        assert self.cost is not None
        room = self.budget * (1 + COST_SLACK) - self.cost[self.included].sum()
        affordable = np.cumsum(np.sort(self.cost[self.free])) <= room * (1 + COST_SLACK)
        return int(self.included.sum() + affordable.sum())

    @cached_property
    def _linear(self) -> tuple[Any, Array]:
        from scipy import sparse

        rows = [sparse.csr_array((0, self.size))]
        limits: list[Array] = [np.zeros(0)]
        if self.cost is not None:
            unit = float(self.cost.mean()) or 1.0
            rows.append(sparse.csr_array(self.cost[None] / unit))
            limits.append(np.array([self.budget * (1 + COST_SLACK) / unit]))
        if (quotas := self.quotas) is not None:
            sites = np.flatnonzero(quotas.member >= 0)
            shape = len(quotas.names), self.size
            member = sparse.csr_array((np.ones(len(sites)), (quotas.member[sites], sites)), shape)
            capped, needy = np.flatnonzero(quotas.most < quotas.counts(sites)), quotas.least > 0
            rows += [member[capped], -member[np.flatnonzero(needy)]]
            limits += [1.0 * quotas.most[capped], -1.0 * quotas.least[needy]]
        return sparse.vstack(rows, format="csr"), np.concatenate(limits)

    @property
    def rows(self) -> Any:
        """The sparse matrix of the linear rules beyond the count."""
        return self._linear[0]

    @property
    def limits(self) -> Array:
        """The right-hand sides of `rows`."""
        return np.zeros(0) if self.only_counts else self._linear[1]

    @cached_property
    def relaxed(self) -> polytope.Polytope:
        """The relaxation, on the free candidates alone."""
        if not len(self.limits):
            return polytope.Polytope(len(self.free), self.slots)
        limits = self.limits - self.rows @ self.lower
        return polytope.Polytope(len(self.free), self.slots, self.rows[:, self.free], limits)

    def on_free(self, values: Array) -> Array:
        """The entries of the free candidates."""
        return values if len(self.free) == self.size else values[self.free]

    def from_free(self, weights: Array) -> Array:
        """Weights for all candidates from those of the free ones."""
        if len(self.free) == self.size:
            return weights
        whole = self.lower.copy()
        whole[self.free] = weights
        return whole

    def project(self, weights: Array, scale: Array | None = None) -> Array:
        """The feasible weights nearest to these, in the norm ``Σ d_i² / scale_i``."""
        scale = None if scale is None else self.on_free(scale)
        return self.from_free(self.relaxed.project(self.on_free(weights), scale))

    def centre(self) -> Array:
        """Feasible weights that are as even as the rules allow."""
        return self.project(np.full(self.size, min(self.most / max(self.size, 1), 1.0)))

    def cheapest(self, prices: Array) -> polytope.Cheapest:
        """A lower bound on ``prices @ weights`` over all feasible weights, from the dual."""
        found = self.relaxed.cheapest(self.on_free(prices))
        return attrs.evolve(found, total=found.total + float(prices[self.included].sum()))

    def excess(self, weights: Array) -> str | None:
        """How weights leave the relaxation by more than rounding, or None if they do not."""
        slack = 1e-6
        outside = np.flatnonzero((weights < self.lower - slack) | (weights > self.upper + slack))
        if outside.size:
            site = outside[0]
            return (
                f"weight {site} is {weights[site]:g}, outside "
                f"[{self.lower[site]:g}, {self.upper[site]:g}]"
            )
        if self.n is not None and abs(weights.sum() - self.n) > slack * max(self.n, 1):
            return f"the weights sum to {weights.sum():.9g}, not to {self.n}"
        if len(self.limits):
            over = self.rows @ weights - self.limits
            if (over > 10 * slack * np.maximum(np.abs(self.limits), 1)).any():
                return "the weights break the budget or a group's limit"
        return None

    def broken(self, sites: Indices) -> str | None:
        """The first rule that a design breaks, in words, or None. Every result passes here."""
        if len(np.unique(sites)) < len(sites):
            return "a candidate is chosen twice"
        if self.n is not None and len(sites) != self.n:
            return f"it has {len(sites)} sensors, not {self.n}"
        if self.included[sites].sum() < self.included.sum():
            return "it leaves out a candidate that must be included"
        if not self.allowed[sites].all():
            return "it uses a candidate that is excluded"
        if self.cost is not None and self.cost[sites].sum() > self.budget * (1 + COST_SLACK):
            return f"it costs {self.cost[sites].sum():g}, and the budget is {self.budget:g}"
        if (quotas := self.quotas) is not None:
            counts = quotas.counts(sites)
            for group in np.flatnonzero((counts < quotas.least) | (counts > quotas.most)):
                return f"it has {counts[group]} sensors in group {quotas.names[group]!r}"
        if self.spacing and self.points is not None and len(sites) > 1:
            from scipy.spatial import KDTree

            closest = KDTree(self.points[sites]).query(self.points[sites], k=2)[0][:, 1].min()
            if closest <= self.reach:
                return f"two sensors stand {closest:g} apart, less than {self.spacing:g}"
        return None

    @property
    def reach(self) -> float:
        """Sensors at this distance or less are too close."""
        return self.spacing * (1 - SPACING_SLACK)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def too_close(self, site: int) -> Indices:
        """The candidates that a sensor at `site` rules out, itself among them."""
        if not self.spacing or self.points is None:
            return np.array([site])
        return np.array(self._tree.query_ball_point(self.points[site], self.reach), dtype=np.intp)

    def fixing(self, ones: Indices, zeros: Indices) -> Constraints | None:
        """These constraints with more candidates included and excluded; None if those clash."""
        included, allowed = self.included.copy(), self.allowed.copy()
        allowed[zeros] = False
        for site in ones:
            near = self.too_close(int(site))
            allowed[near[near != site]] = False
        included[ones] = True
        if (included & ~allowed).any():
            return None
        return attrs.evolve(self, included=included, allowed=allowed)

    def subset(self, sites: Indices) -> Constraints:
        """The same rules on only these candidates, which must hold all that are included."""
        quotas = self.quotas and attrs.evolve(self.quotas, member=self.quotas.member[sites])
        return attrs.evolve(
            self,
            included=self.included[sites],
            allowed=self.allowed[sites],
            cost=None if self.cost is None else self.cost[sites],
            quotas=quotas,
            points=None if self.points is None else self.points[sites],
        )

    def most_promising(self, scores: Array, count: int) -> Indices:
        """The `count` free candidates with the highest scores."""
        return self.free[largest(self.on_free(scores), count)]
