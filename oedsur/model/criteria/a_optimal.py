"""The A criterion: the total variance, ``trace Γ``.

With y_i the rows of Y, the derivative by reading i's weight is ``-|y_i|²``, and the Hessian is
``2 K(w) ∘ YYᵀ``. The symbols are those of `oedsur.model.posteriors`.
"""

from __future__ import annotations

import math
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.model_objective import ModelEvaluation, ModelObjective
from oedsur.model.criteria.objective import Evaluation, Objective
from oedsur.model.criteria.spectral import Saturating, Spectral
from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.rank_one import TraceExchange, UnknownUpdates, suits_unknowns
from oedsur.model.exchange.sensor_updates import Pairs, SensorUpdates
from oedsur.model.posteriors import CovarianceModel, LinearModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, Mask

#: The most signal over noise that a reading keeps in a stand-in, of what the others leave it.
_PRECISE = 1e5
#: Pairs serve while a design leaves the readings this share of their variance.
_SLIVER = 1e-2
#: The most readings that get a stand-in, and the most unknowns for which it keeps their rows.
_MOST_READINGS = 6000
_WIDEST = 2000
#: Up to so many targets, their eigenvalues give a floor.
_FEW_TARGETS = 500


@attrs.frozen
class AOptimal(Criterion):
    """The total variance left in the target: ``trace Γ``, in its units squared."""

    def value(self, covariance: Array) -> float:
        return float(np.trace(covariance))

    def gradient(self, covariance: Array) -> Array:
        return np.eye(len(covariance))

    def _objective(self, model: Model) -> Objective:
        return TraceObjective.of(model)

    def _dense_cost(self, model: Model) -> float:
        return 0.0

    def _form(self, model: Model) -> Model:
        return model.condensed


@attrs.frozen(eq=False)
class VarianceObjective(ModelObjective):
    """A criterion that is a variance. Once nearly all of it is gone, a small share of the gain can
    still be a large share of what is left, so a tolerance must hold for both."""

    def span(self, bound: float) -> float:
        return min(self.baseline - bound, bound)

    def floor(self, sensors: int) -> float:
        return 0.0


@attrs.frozen(eq=False)
class TraceObjective(VarianceObjective):
    """``trace Γ``. `steering` is what `for_search` chose to update in the place of the model."""

    is_trace = True
    scores_by_blocks = True
    steering: LinearModel | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of(cls, model: Model) -> TraceObjective:
        return cls(math.inf if model.unbounded else model.target_variance(), model)

    def on(self, model: Model, linear_gain: Array | None = None) -> Self:
        return attrs.evolve(super().on(model, linear_gain), steering=None)

    @property
    def summed_variances(self) -> int:
        return self.model.n_targets

    @property
    def spectral(self) -> Spectral | None:
        return None if self.model.isotropic is None else Saturating(self.model.isotropic)

    def evaluate(self, weights: Array) -> Evaluation:
        return _TraceEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return posteriors.variance()

    def floor(self, sensors: int) -> float:
        # Each reading lowers Γ by a matrix of rank one, so the eigenvalues interlace.
        model, readings = self.model, self.readings(sensors)
        if model.isotropic is not None:
            return 0.0
        if not (readings < model.n_targets <= _FEW_TARGETS and model.affordable(0, 1e11)):
            return 0.0
        spectrum = linalg.eigenvalues(model.target_covariance())
        return max(float(spectrum[readings:].sum() - 1e-14 * len(spectrum) * spectrum[0]), 0.0)

    def lone_gains(self) -> Array | None:
        # A target gains no more than one that has its largest variance in every direction.
        if (top := self.model.top_variance) is None:
            return None
        return np.asarray(top * Saturating().gains(self.model.site_signals()).sum(axis=1))

    def stored(self) -> CovarianceModel:
        model = self.model
        if model.n_flat or model.cross(slice(0)).shape[1] <= 2 * model.n_rows:
            return super().stored()
        # The trace sees G only through GGᵀ.
        memory.require(6.0 * model.n_rows**2, model.n_rows, "candidates", power=2)
        return CovarianceModel.of(model, linalg.square_root(model.cross_gram()))

    @property
    def has_pairs(self) -> bool:
        return True

    def all_pairs(self) -> tuple[Pairs, ...]:
        return (Pairs.of(self.model, trace=True),)

    def for_search(self, capacity: int) -> Self:
        if self.pairs or self.steering or not self.has_quick_exchange:
            return self
        found = _stand_in(self.model, capacity)
        if isinstance(found, LinearModel):
            return attrs.evolve(self, steering=found)
        return attrs.evolve(self, pairs=(found,)) if found else super().for_search(capacity)

    def quick_exchange(self, sites: Indices, capacity: int) -> Exchange:
        if self.steering is not None:
            return TraceExchange([UnknownUpdates(self.steering, sites, True)], self.linear_gain)
        if not self.pairs and suits_unknowns(self.model, capacity):
            return TraceExchange([UnknownUpdates(self.model, sites, True)], self.linear_gain)
        (pairs,) = self.pairs or self.all_pairs()
        return TraceExchange([SensorUpdates(pairs, sites, capacity + 1)], self.linear_gain)


class _TraceEvaluation(ModelEvaluation):
    def _raw_value(self) -> float:
        return self.posterior.variance()

    def _slopes(self) -> Array:
        return self.posterior.sensitivities()

    def _curvature(self, readings: Indices, precision: type) -> Array:
        matrix = self.posterior.coupling(readings, precision)
        matrix *= linalg.gram((2**0.5 * self.posterior.response(readings)).astype(precision).T)
        return matrix

    def _rises(self, spreads: Array) -> Array:
        return np.asarray(np.einsum("bkt,bkt->b", spreads, spreads))

    def additions(self, open_: Mask) -> Array:
        model = self.model
        response = self.posterior.response(np.arange(model.n_rows))
        response = response.reshape(model.size, model.per_site, -1)
        overlap = response @ response.swapaxes(1, 2)
        # Beside precise readings the identity in I + K is lost, and K alone may be singular.
        signals, axes = np.linalg.eigh(self.posterior.site_couplings())
        signals = np.maximum(signals, 16 * EPS * np.abs(signals[:, -1:]))
        gains = (((overlap @ axes) * axes).sum(axis=1) / (1 + signals)).sum(axis=1)
        return np.where(open_, gains + self.objective.linear_gains, -np.inf)


def _stand_in(model: Model, sensors: int) -> LinearModel | Pairs | None:
    """What swaps update in the place of a model with very precise sensors, so that they keep their
    digits, for designs of this size; None where the model itself serves.

    Rank-one updates lose digits in two ways. Where noise is negligible, ``1 - K(w)[j, j]`` cancels
    at a chosen site: the stand-in has more noise, though still next to none. And where a design
    leaves only a sliver of the variance, ``GGᵀ`` squares that sliver away: the stand-in then holds
    a square root of K. It only steers, as every design is judged on the model itself.
    """
    variances = model.variances()
    if variances.max() <= _PRECISE or model.n_rows > _MOST_READINGS or sensors >= model.most_rank:
        return None
    spread = np.sqrt(variances) + 1e-300
    correlations = model.covariance(slice(None), slice(None)) / spread / spread[:, None]
    root, pivots = linalg.pivoted_root(correlations, 1e-14, 10 * sensors + 100)
    left = float(np.mean(1 - linalg.row_squares(root[:, :sensors]), where=variances > 0))
    scale = np.minimum((_PRECISE / max(left, 1e-16)) ** 0.5 / spread, 1.0)[:, None]
    if isinstance(model, LinearModel) and model.width <= _WIDEST:
        return attrs.evolve(model, rows=DenseRows(model.rows.dense() * scale))
    if left > _SLIVER:
        return Pairs.of(model, trace=True).scaled(scale)
    target = linalg.solve_rows(root[pivots], model.cross(pivots).T / spread[pivots])
    if not model.n_flat and len(target) > len(pivots):
        target = linalg.stacked_factor(target).T
    if model.n_flat:
        target = np.hstack([target, model.flat_target()])
    rows = np.hstack([root * spread[:, None], model.flat_rows(slice(None))]) * scale
    return LinearModel(DenseRows(rows), target, flat=model.n_flat)
