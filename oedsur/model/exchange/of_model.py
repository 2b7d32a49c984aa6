"""Choose the updates that score swaps under criteria A and D on one model, and estimate their cost.

| candidates | updates | a move costs about |
|---|---|---|
| one reading each, few unknowns | rank one, in the unknowns' space | candidates × unknowns |
| one reading each, otherwise | rank one, in the sensors' space | candidates × sensors |
| bundles of readings | by blocks, in the sensors' space | the same, times a bundle's readings |

Updates in the sensors' space start from `Pairs`, the prior covariances between all candidates.
"""

from __future__ import annotations

import math
from typing import Self, TypeGuard

import attrs
import numpy as np

from oedsur.model.exchange.base import Exchange, QuickExchange
from oedsur.model.exchange.blocks import BlockExchange
from oedsur.model.exchange.rank_one import LogDetExchange, TraceExchange, UnknownUpdates, Updates
from oedsur.model.exchange.sensor_updates import Pairs, SensorUpdates
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import CALL
from oedsur.numerics.rows import DenseRows
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class ByReadings(QuickExchange):
    """Rank-one updates of the target's total variance if `trace`, else of the information.

    Attributes:
        linear_gain: A further fixed gain for each candidate, or None.
        on_target: Whether only the information on an orthonormal target counts. That is the
            information on all unknowns, minus what the readings would give if the target were
            known.
        pairs: The covariances that `prepared` computed. Their size is the square of the candidates.
        stand_in: A numerically safer model that `prepared` chose to update in place of `model`.
    """

    model: Model
    linear_gain: Array | None
    trace: bool = False
    on_target: bool = False
    pairs: tuple[Pairs, ...] = ()
    stand_in: LinearModel | None = None

    def all_pairs(self) -> tuple[Pairs, ...]:
        """The model's `Pairs`, and with `on_target` also those conditional on the target."""
        whole = Pairs.of(self.model, trace=self.trace)
        if not self.on_target:
            return (whole,)
        return whole, Pairs(whole.signal - self.model.cross_gram())

    def prepared(self, capacity: int) -> Self:
        if self.pairs or self.stand_in:
            return self
        if self.trace and (steadied := self._steadied(capacity)) is not None:
            return steadied
        if _suits_unknowns(self.model, capacity):
            return self
        return attrs.evolve(self, pairs=self.all_pairs())

    def start(self, sites: Indices, capacity: int) -> Exchange:
        posteriors: list[Updates]
        linear = self.stand_in
        if not (linear or self.pairs) and _suits_unknowns(self.model, capacity):
            linear = self.model
        if linear is None:
            pairs = self.pairs or self.all_pairs()
            posteriors = [SensorUpdates(each, sites, capacity + 1) for each in pairs]
        else:
            posteriors = [UnknownUpdates(linear, sites, self.trace)]
            if self.on_target:
                posteriors.append(UnknownUpdates(_given_target(linear), sites, trace=False))
        return (TraceExchange if self.trace else LogDetExchange)(posteriors, self.linear_gain)

    def costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        if _suits_unknowns(model := self.model, sensors):
            return 4.0 * candidates * model.width**2, 30.0 * candidates * model.width + 4 * CALL
        start = 10.0 * candidates * sensors**2 if memory.fits(4.0 * candidates**2) else math.inf
        return start, 48.0 * candidates * sensors + 4 * CALL

    def preparation_cost(self, candidates: int) -> float:
        if _suits_unknowns(model := self.model, 0):
            return 0.0
        # The trace needs GGᵀ, and rows give K as BBᵀ.
        columns = model.cross(slice(0)).shape[1] if self.trace else 0
        columns += model.width if isinstance(model, LinearModel) else 0
        return candidates * (0.5 * candidates * columns + model.entry_cost * (candidates + columns))

    def _steadied(self, sensors: int, most_signal: float = 1e5) -> Self | None:
        """A copy whose trace updates stay accurate with very precise sensors, or None.

        None means that the model itself is used. Rank-one updates lose digits in two ways:

        - With negligible noise, ``1 - K(w)[j, j]`` cancels at a chosen site. So noise is added,
          until the signal variance that a design of this size leaves is at most about `most_signal`
          times the noise variance.
        - If a design leaves only a tiny share of the variance, ``GGᵀ`` holds the square of that
          share, which is lost to rounding. The copy then works from a square root of K.

        The copy only guides the search: every design's value comes from the model itself.
        """
        model, variances = self.model, self.model.variances()
        # The correlations of more than 6,000 readings take too long to factorise.
        if variances.max() <= most_signal or model.n_rows > 6000 or sensors >= model.most_rank:
            return None
        spread = np.sqrt(variances) + 1e-300
        correlations = model.covariance(slice(None), slice(None)) / spread / spread[:, None]
        root, pivots = linalg.pivoted_root(correlations, 1e-14, 10 * sensors + 100)
        left = float(np.mean(1 - linalg.row_squares(root[:, :sensors]), where=variances > 0))
        scale = np.minimum((most_signal / max(left, 1e-16)) ** 0.5 / spread, 1.0)[:, None]
        if _is_narrow(model):
            scaled = attrs.evolve(model, rows=DenseRows(model.rows.dense() * scale))
            return attrs.evolve(self, stand_in=scaled)
        # `Pairs` are accurate enough while a design leaves over 1% of the signals' variance.
        if left > 1e-2:
            return attrs.evolve(self, pairs=(Pairs.of(model, trace=True).scaled(scale),))
        target = linalg.solve_rows(root[pivots], model.cross(pivots).T / spread[pivots])
        if not model.n_flat and len(target) > len(pivots):
            target = linalg.stacked_factor(target).T
        if model.n_flat:
            target = np.hstack([target, model.flat_target()])
        rows = np.hstack([root * spread[:, None], model.flat_rows(slice(None))]) * scale
        return attrs.evolve(self, stand_in=LinearModel(DenseRows(rows), target, flat=model.n_flat))


@attrs.frozen(eq=False)
class ByBundles(QuickExchange):
    """Block updates for `bundles` of candidates. `members` has the updates for single ones."""

    members: ByReadings
    bundles: Bundles
    pairs: tuple[Pairs, ...] = ()

    def prepared(self, capacity: int) -> Self:
        return self if self.pairs else attrs.evolve(self, pairs=self.members.all_pairs())

    def start(self, sites: Indices, capacity: int) -> Exchange:
        bundles, gain = self.bundles, self.members.linear_gain
        readings = Bundles(np.repeat(bundles.owner, self.members.model.per_site))
        gains = np.zeros(len(bundles)) if gain is None else bundles.summed(gain)
        return BlockExchange(self.prepared(capacity).pairs, readings, sites, capacity, gains)

    def _readings(self, count: int) -> int:
        """Roughly the number of readings in `count` bundles."""
        return self.bundles.usual(count) * self.members.model.per_site

    def costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        used, rows, each = map(self._readings, (sensors, candidates, 1))
        start = 10.0 * rows * used**2 if memory.fits(4.0 * rows**2) else math.inf
        return start, rows * (used + 3.0 * each) * (60 + 10 * each) + 20 * CALL

    def preparation_cost(self, candidates: int) -> float:
        rows = self._readings(candidates)
        return max(self.members.preparation_cost(rows), 500.0 * rows**2)


def _given_target(model: LinearModel) -> LinearModel:
    """The model of what the readings tell once an orthonormal target is known."""
    if not model.flat:
        rest = model.rows.dense() - linalg.dot(model.cross(slice(None)), model.target)
        return attrs.evolve(model, rows=DenseRows(rest))
    # The unknowns are confined to the target's null space, and whitened again within it.
    null = linalg.split_directions(model.target)[2]
    sds, proper, flat = linalg.split_directions(null[: -model.flat], 1.0)
    basis = linalg.dot(null, np.hstack([proper / sds, flat]))
    rows = DenseRows(model.rows.times(basis))
    return LinearModel(rows, np.zeros((1, basis.shape[1])), flat=flat.shape[1])


def _is_narrow(model: Model) -> TypeGuard[LinearModel]:
    """Whether this is a `LinearModel` with few enough unknowns for `UnknownUpdates`."""
    return isinstance(model, LinearModel) and model.width <= 2000


def _suits_unknowns(model: Model, capacity: int) -> TypeGuard[LinearModel]:
    """Whether `UnknownUpdates` are cheaper for `capacity` sensors, or the only stable choice."""
    if not isinstance(model, LinearModel):
        return False
    if model.width <= max(capacity, 32) or model.n_flat == model.width:
        return True
    return _is_narrow(model) and bool(model.variances().max() > WELL_CONDITIONED)
