"""The D criterion: the volume of the confidence ellipsoid, ``log det Γ``.

If the target determines every noise-free reading, ``log det Γ`` is a constant minus ``log det M``,
and Γ is never formed. Any other target is first whitened, by the module `volume`. The symbols are
those of `oedsur.model.posteriors`.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria import volume
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import (
    DenseEvaluation,
    ModelEvaluation,
    ModelObjective,
    site_signals,
)
from oedsur.model.criteria.objective import Floor, Objective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.exchange.base import QuickExchange
from oedsur.model.exchange.of_model import ByReadings
from oedsur.model.posteriors import CovarianceModel, LinearModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.costs import Costs
from oedsur.support.arrays import Array, Indices, Mask


@attrs.frozen
class DOptimal(Criterion):
    """Criterion D: the log-determinant of the targets' covariance.

        value = log det Γ - log det Γ₀

    Γ is the targets' posterior covariance, Γ₀ is their covariance with no new sensor, and log is
    the natural logarithm. So the baseline is 0 and a design's value is negative. The information
    gained on the targets, in nats, is -value / 2. If Γ₀ is infinite, as under a `Flat` prior or an
    unknown trend with no stations, the value is log det Γ alone.

    Its name is "D", and it takes no arguments. Use it when the targets have different units, since
    rescaling a target does not change which design is best.

    Combinations of targets that have no variance, as when a place is listed twice, are left out. A
    very smooth prior can leave variances that are too small to compute in double precision. If such
    a variance would change the value, the problem is refused with a `LimitError`.

    Examples:
        The method `value` returns log det Γ alone, here log 3:

        >>> import numpy as np
        >>> import oedsur as od
        >>> round(od.DOptimal().value(np.array([[2.0, 1.0], [1.0, 2.0]])), 3)
        1.099

        Two unknowns have the variances 4 and 1. Reading the first, with noise of variance 1, lowers
        its variance to 0.8. The design's value is log(0.8 / 4):

        >>> problem = od.Problem.from_matrix(np.eye(2), od.White(sd=[2, 1]), noise_sd=1)
        >>> best = od.design(problem, n=1, criterion="D")
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [0] 0.0 -1.609
    """

    def value(self, covariance: Array) -> float:
        return float(np.linalg.slogdet(covariance)[1])

    def gradient(self, covariance: Array) -> Array:
        return np.asarray(np.linalg.inv(covariance), dtype=np.float64)

    def _dense_cost(self, model: Model) -> float:
        return 0.0 if model.determined else 4.0 * model.n_targets**3

    def _form(self, model: Model) -> Model:
        return model.for_total_variance if model.determined else model.for_any_criterion

    def _objective(self, model: Model) -> Objective:
        baseline = math.inf if model.unbounded else 0.0
        if model.determined:
            constant, rank = 0.0, model.n_targets
            if model.n_flat:
                constant, rank = volume.with_unit_information(model)
            volume.check_volume_is_resolved(model, rank)
            return InformationObjective(baseline, model, constant, rank)
        # A variance below 1e-11 of the largest is mostly rounding error.
        found = volume.whitening_of(model, model.flat_target(), degenerate=1e-11)
        constant, rank = found.log_det if model.unbounded else 0.0, len(found.matrix)
        volume.check_gain_is_resolved(model, found.doubtful)
        if model.unbounded:
            volume.check_volume_is_resolved(model, rank)
        whitened = model.with_target(found.matrix)
        magnified = volume.amplification(model, found.matrix)
        return _LogDetObjective(baseline, whitened, constant, rank, magnified)


@attrs.frozen(eq=False)
class LogarithmicObjective(ModelObjective):
    """The log-determinant of a matrix with `dimension` rows, plus a `constant`."""

    constant: float
    dimension: int

    @property
    def measure(self) -> Measure:
        return Measure(self.baseline, log_det_dimension=self.dimension)

    def floor(self, sensors: int) -> Floor:
        if self.model.n_flat:
            return Floor()
        # Fischer's inequality: a design gains at most the sum of its candidates' separate gains.
        return Floor(lone_gains=np.log1p(site_signals(self.model)).sum(axis=1))


@attrs.frozen(eq=False)
class InformationObjective(LogarithmicObjective):
    """``constant - log det M``, for a target that determines every noise-free reading."""

    is_information = True

    def evaluate(self, weights: Array) -> ModelEvaluation:
        return _InformationEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return self.constant - posteriors.information()

    @property
    def spectral(self) -> Spectral | None:
        return None if self.model.n_flat else Spectral(logarithmic=True)

    def widened(self) -> Self:
        # In the widened model, information is measured relative to that of the wide prior.
        root = self.wide_prior()
        baseline = self.constant + 2 * float(np.log(root.diagonal()).sum())
        return attrs.evolve(self.on(self.model.widened(root)), baseline=baseline, constant=baseline)

    def wide_prior(self, strength: float = 1e5) -> Array:
        """A far wider prior than the other criteria use, because a prior of this `strength` lowers
        the proven efficiency by about ``1 / strength``."""
        return super().wide_prior(strength)

    def stored(self) -> CovarianceModel:
        return CovarianceModel.of(self.model, np.zeros((self.model.n_rows, 0)))

    def _updates(self) -> ByReadings:
        return ByReadings(self.model, self.linear_gain)


class _InformationEvaluation(ModelEvaluation):
    scores_all = True
    objective: InformationObjective

    def _raw_value(self) -> float:
        return self.objective.constant - self.posterior.information()

    def _cancelled(self) -> float:
        return abs(self.objective.constant)

    def _slopes(self) -> Array:
        return self.posterior.leverages()

    def _curvature(self, readings: Indices, precision: type) -> Array:
        matrix = self.posterior.coupling(readings, precision)
        return np.square(matrix, out=matrix)

    def rises(self, readings: Indices, roots: Array) -> Array:
        return np.asarray(2 * np.linalg.slogdet(roots)[1])

    def additions(self, open_: Mask) -> Array:
        signals = np.linalg.eigvalsh(self.posterior.site_couplings()).clip(0)
        return np.where(open_, np.log1p(signals).sum(axis=1) + self.objective.linear_gains, -np.inf)


@attrs.frozen(eq=False)
class _LogDetObjective(LogarithmicObjective):
    """``constant + log det Γ``, for a model whose target is orthonormal.

    Attributes:
        amplification: How much each of its directions magnifies the rounding of a covariance.
    """

    amplification: Array

    def evaluate(self, weights: Array) -> ModelEvaluation:
        return _LogDetEvaluation(self, weights)

    def widened(self) -> Self:
        """This objective unchanged: under a wide prior its target would not be orthonormal."""
        return self

    def _of_batch(self, posteriors: Batch) -> Array | None:
        found = np.linalg.slogdet(posteriors.covariance())[1]
        faint = not self.model.n_flat and found.min() > -1e-5
        return None if faint else np.asarray(self.constant + found)

    def _design_cost(self, sensors: int) -> float:
        own = 40 * self.dimension**2 * (10 + sensors + self.dimension / 4)
        return super()._design_cost(sensors) + own

    def costs(self, sensors: int) -> Costs:
        own = 2.0 * self.dimension**2 * (self.dimension + self.model.n_rows)
        return super().costs(sensors) + Costs(own)

    def _updates(self) -> ByReadings | None:
        model = self.model
        if not model.n_flat:
            return ByReadings(model, self.linear_gain, on_target=True)
        # Unknowns with no prior must be updated in their own space, which is quick if they are few.
        if type(model) is LinearModel and model.n_targets < model.width <= 300:
            return ByReadings(model, self.linear_gain, on_target=True, stand_in=model)
        return None

    def quick_exchange(self, bundles: Bundles | None = None) -> QuickExchange | None:
        # The updates for bundles need a prior on every unknown.
        return None if bundles and self.model.n_flat else super().quick_exchange(bundles)


class _LogDetEvaluation(DenseEvaluation):
    objective: _LogDetObjective

    @cached_property
    def _lower(self) -> Array:
        return self.posterior.covariance_factor()

    @cached_property
    def _factor(self) -> Array:
        return linalg.invert_lower(self._lower).T

    def _raw_value(self) -> float:
        if self._faint:
            explained = linalg.eigenvalues(linalg.gram(self.posterior.explained().T))
            return float(np.log1p(-explained).sum())
        return self.objective.constant + float(2 * np.log(self._lower.diagonal()).sum())

    @property
    def _faint(self) -> bool:
        """Whether Γ is too close to the identity for its factor to show the difference."""
        return not self.model.n_flat and bool(self._lower.diagonal().min() > 1 - 1e-4)

    def _cancelled(self) -> float:
        if self._faint:
            return 0.0
        spread = linalg.inner(self._factor, self._factor)
        magnified = linalg.inner(self.objective.amplification, linalg.row_squares(self._factor))
        own = math.sqrt(spread * self.objective.dimension)
        return self.posterior.cancelled * spread + magnified + own

    def _rises(self, spreads: Array) -> Array:
        rows = spreads.reshape(-1, spreads.shape[2])
        whitened = linalg.dot(rows, self._factor).reshape(spreads.shape)
        growths = np.linalg.eigvalsh(whitened @ whitened.swapaxes(1, 2))
        return np.asarray(np.log1p(growths).sum(axis=1))

    def _own_curvature(self, response: Array, weighted: Array) -> Array:
        return -np.square(weighted)
