"""Any objective, with one weight for each bundle of its candidates. That is a linear change of the
weights, so it stays convex."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.objective import Evaluation, Objective
from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.blocks import BlockExchange
from oedsur.model.exchange.sensor_updates import Pairs
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import CALL, Effort
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class Bundled(Objective):
    """`inner` is on the members of the `bundles`, and `pairs` are what `for_search` computed."""

    inner: Objective
    bundles: Bundles
    pairs: tuple[Pairs, ...] = ()

    @classmethod
    def of(cls, inner: Objective, bundles: Bundles) -> Bundled:
        return cls(inner.baseline, inner, bundles)

    @property
    def size(self) -> int:
        return len(self.bundles)

    def evaluate(self, weights: Array) -> Evaluation:
        return _BundledEvaluation(self, weights)

    def of_designs(self, designs: Indices) -> Array:
        values, totals = np.empty(len(designs)), self.bundles.sizes[designs].sum(axis=1)
        for total in np.unique(totals).tolist():
            alike = np.flatnonzero(totals == total)
            members = self.bundles.members(designs[alike].ravel()).reshape(len(alike), total)
            values[alike] = self.inner.of_designs(members)
        return values

    def subset(self, sites: Indices) -> Self:
        inner = self.inner.subset(self.bundles.members(sites))
        return attrs.evolve(self, inner=inner, bundles=self.bundles.subset(sites), pairs=())

    def losses(self, groups: Bundles) -> Array:
        """The `groups` are of its members."""
        return self.inner.losses(groups)

    def smoothed(self, width: float) -> Self | None:
        smooth = self.inner.smoothed(width)
        return None if smooth is None else attrs.evolve(self, inner=smooth)

    def lone_gains(self) -> Array | None:
        gains = self.inner.lone_gains()
        return None if gains is None else self.bundles.summed(gains)

    def undetermined(self, sites: Indices) -> Array | None:
        news = self.inner.undetermined(self.bundles.members(sites))
        return None if news is None else self.bundles.summed(news)

    @property
    def has_quick_exchange(self) -> bool:
        # With no prior at all, a design less one bundle is often singular, which stalls updates.
        inner = self.inner
        return isinstance(inner, ModelObjective) and inner.has_pairs and inner.model.most_rank > 0

    def for_search(self, capacity: int) -> Self:
        if self.pairs or not (isinstance(self.inner, ModelObjective) and self.has_quick_exchange):
            return self
        return attrs.evolve(self, pairs=self.inner.all_pairs())

    def quick_exchange(self, sites: Indices, capacity: int) -> Exchange:
        inner = self.inner
        assert isinstance(inner, ModelObjective)
        readings = Bundles(np.repeat(self.bundles.owner, inner.model.per_site))
        pairs, gains = self.for_search(capacity).pairs, self.bundles.summed(inner.linear_gains)
        return BlockExchange(pairs, readings, sites, capacity, gains)

    def _usual(self, count: int) -> int:
        """About how many members so many bundles have."""
        return math.ceil(count * self.inner.size / max(self.size, 1))

    def search_costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        if not self.has_quick_exchange:
            return super().search_costs(sensors, candidates)
        used, rows, each = (self.inner.readings(self._usual(k)) for k in (sensors, candidates, 1))
        start = 10.0 * rows * used**2 if memory.fits(4.0 * rows**2) else math.inf
        return start, rows * (used + 3.0 * each) * (60 + 10 * each) + 20 * CALL

    def pool_cost(self, candidates: int) -> float:
        rows = self.inner.readings(self._usual(candidates))
        return max(self.inner.pool_cost(self._usual(candidates)), 500.0 * rows**2)

    # What follows is passed on.

    @cached_property
    def _judge(self) -> Objective:
        """Scenarios ask what a gap is of an objective with their own baseline."""
        return attrs.evolve(self.inner, baseline=self.baseline)

    def span(self, bound: float) -> float:
        return self._judge.span(bound)

    def gap(self, value: float, bound: float) -> float:
        return self._judge.gap(value, bound)

    def floor(self, sensors: int) -> float:
        return self.inner.floor(self.bundles.most(sensors))

    def readings(self, sensors: int) -> int:
        return self.inner.readings(self.bundles.most(sensors))

    def affordable(self, sensors: int, effort: Effort) -> bool:
        return self.inner.affordable(self.bundles.most(sensors), effort)

    def cost(self, support: int) -> float:
        return self.inner.cost(self._usual(support))

    def design_cost(self, sensors: int) -> float:
        return self.inner.design_cost(self.bundles.most(sensors))

    def pass_cost(self, support: int) -> float:
        return self.inner.pass_cost(self._usual(support))

    @property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return self.inner.has_hessian

    @property
    def assumed_convex(self) -> bool:  # type: ignore[override]
        return self.inner.assumed_convex

    @property
    def sees_scale(self) -> bool:  # type: ignore[override]
        return self.inner.sees_scale

    @property
    def starts_from_trace(self) -> bool:  # type: ignore[override]
        return self.inner.starts_from_trace

    @property
    def is_trace(self) -> bool:  # type: ignore[override]
        return self.inner.is_trace

    @property
    def smoothing(self) -> float:
        return self.inner.smoothing

    @property
    def summed_variances(self) -> int | None:
        return self.inner.summed_variances

    @property
    def local(self) -> bool:
        return self.inner.local

    @property
    def cubic_in_support(self) -> bool:
        return self.inner.cubic_in_support


class _BundledEvaluation(Evaluation):
    def __init__(self, objective: Bundled, weights: Array) -> None:
        super().__init__(objective, weights)
        self._bundles = objective.bundles
        self._inner = objective.inner.evaluate(weights[objective.bundles.owner])

    @property
    def value(self) -> float:
        return self._inner.value

    @property
    def raw_value(self) -> float:
        return self._inner.raw_value

    @property
    def exact_hessian(self) -> bool:  # type: ignore[override]
        return self._inner.exact_hessian

    def _gradient(self) -> Array:
        return self._bundles.summed(self._inner.gradient)

    def intercept(self) -> float:
        return self._inner.intercept()

    def rounding(self, linear: float) -> float:
        return self._inner.rounding(linear)

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        sizes = self._bundles.sizes[sites]
        starts, matrix = np.cumsum(sizes) - sizes, self._inner.hessian(self._bundles.members(sites))
        return np.asarray(np.add.reduceat(np.add.reduceat(matrix, starts, 1), starts, 0))
