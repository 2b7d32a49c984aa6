"""The A criterion: the total variance, ``trace Γ``.

With y_i the rows of Y, the derivative by reading i's weight is ``-|y_i|²``, and the Hessian is
``2 K(w) ∘ YYᵀ``. The symbols are those of `oedsur.model.posteriors`.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelEvaluation, ModelObjective, site_signals
from oedsur.model.criteria.objective import Floor, Objective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.exchange.of_model import ByReadings
from oedsur.model.posteriors import CovarianceModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, Mask


@attrs.frozen
class AOptimal(Criterion):
    """Criterion A: the total variance of the targets.

        value = trace Γ = Σ_j Γ_jj

    Γ is the targets' posterior covariance, so the value is in their unit squared. Minimising it
    also minimises the rms sd, √(value / k) for k targets. For a field, that is the design with the
    least mean kriging variance.

    This is the default criterion, and its name is "A". It takes no arguments. Use it for a good
    map, or for forecasts that share a unit.

    Examples:
        >>> import numpy as np
        >>> import oedsur as od
        >>> od.AOptimal().value(np.array([[2.0, 1.0], [1.0, 2.0]]))
        4.0

        Two unknowns have the variances 4 and 1. Reading the first, with noise of variance 1, leaves
        0.8 + 1:

        >>> problem = od.Problem.from_matrix(np.eye(2), od.White(sd=[2, 1]), noise_sd=1)
        >>> best = od.design(problem, n=1, criterion="A")
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [0] 5.0 1.8
    """

    def value(self, covariance: Array) -> float:
        return float(np.trace(covariance))

    def gradient(self, covariance: Array) -> Array:
        return np.eye(len(covariance))

    def _objective(self, model: Model) -> Objective:
        return TraceObjective.of(model)

    def _dense_cost(self, model: Model) -> float:
        return 0.0

    def _form(self, model: Model) -> Model:
        return model.for_total_variance


@attrs.frozen(eq=False)
class TraceObjective(ModelObjective):
    """``trace Γ``."""

    @classmethod
    def of(cls, model: Model) -> TraceObjective:
        return cls(math.inf if model.unbounded else model.target_variance(), model)

    @property
    def measure(self) -> Measure:
        return Measure(self.baseline, summed_variances=self.model.n_targets, is_trace=True)

    @property
    def spectral(self) -> Spectral | None:
        return None if self.model.isotropic is None else Spectral(self.model.isotropic)

    def evaluate(self, weights: Array) -> ModelEvaluation:
        return _TraceEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return posteriors.variance()

    def floor(self, sensors: int) -> Floor:
        model, readings, value = self.model, self.readings(sensors), 0.0
        # Each reading lowers Γ by a matrix of rank one, so the eigenvalues interlace. They are
        # quick to compute for up to 500 targets.
        few = model.isotropic is None and readings < model.n_targets <= 500
        if few and model.costs(0).value <= 1e11:
            spectrum = linalg.eigenvalues(model.target_covariance())
            left = model.target_variance() * (1 - 1e-14 * len(spectrum)) - spectrum[:readings].sum()
            value = max(float(left), 0.0)
        if (top := model.top_variance) is None:
            return Floor(value)
        # The gain is at most what it would be if the target had its largest variance in every
        # direction.
        return Floor(value, top * Spectral().gains(site_signals(model)).sum(axis=1))

    def stored(self) -> CovarianceModel:
        model = self.model
        if model.n_flat or model.cross(slice(0)).shape[1] <= 2 * model.n_rows:
            return super().stored()
        # The trace depends on G only through GGᵀ, so any square root of GGᵀ can replace G.
        memory.require(6.0 * model.n_rows**2, model.n_rows, "candidates", power=2)
        return CovarianceModel.of(model, linalg.square_root(model.cross_gram()))

    def _updates(self) -> ByReadings:
        return ByReadings(self.model, self.linear_gain, trace=True)


class _TraceEvaluation(ModelEvaluation):
    scores_all = True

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
        # For very precise readings, the I in I + K is lost in rounding, and K may be singular.
        signals, axes = np.linalg.eigh(self.posterior.site_couplings())
        signals = np.maximum(signals, 16 * EPS * np.abs(signals[:, -1:]))
        gains = (((overlap @ axes) * axes).sum(axis=1) / (1 + signals)).sum(axis=1)
        return np.where(open_, gains + self.objective.linear_gains, -np.inf)
