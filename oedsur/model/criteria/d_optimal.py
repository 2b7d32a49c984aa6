"""The D criterion: the volume of the confidence ellipsoid, ``log det Γ``.

Where the target fixes every reading, that is a constant less ``log det M``, and Γ is never formed.
Any other target is first whitened, by `volume`. The symbols are those of `oedsur.model.posteriors`.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.criteria import volume
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.model_objective import DenseEvaluation, ModelEvaluation, ModelObjective
from oedsur.model.criteria.objective import Evaluation, Objective
from oedsur.model.criteria.spectral import Logarithmic, Spectral
from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.rank_one import LogDetExchange, UnknownUpdates, Updates, suits_unknowns
from oedsur.model.exchange.sensor_updates import Pairs, SensorUpdates
from oedsur.model.posteriors import CovarianceModel, LinearModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.support.arrays import Array, Indices, Mask

#: A direction of the target with less than this share of the largest variance is left out.
_DEGENERATE = 1e-11


@attrs.frozen
class DOptimal(Criterion):
    """The information gained on the target: ``log det Γ`` less its value with no new sensor.

    Where that value is infinite, it is ``log det Γ`` alone. Directions of the target that have no
    variance, as of a place that is listed twice, are left out. If rounding hides one that would
    change the value, the problem is refused.
    """

    def value(self, covariance: Array) -> float:
        return float(np.linalg.slogdet(covariance)[1])

    def gradient(self, covariance: Array) -> Array:
        return np.asarray(np.linalg.inv(covariance), dtype=np.float64)

    def _dense_cost(self, model: Model) -> float:
        return 0.0 if model.determined else 4.0 * model.n_targets**3

    def _form(self, model: Model) -> Model:
        return model.condensed if model.determined else model.folded

    def _objective(self, model: Model) -> Objective:
        baseline = math.inf if model.unbounded else 0.0
        if model.determined:
            constant, rank = 0.0, model.n_targets
            if model.n_flat:
                constant, rank = volume.with_unit_information(model)
            volume.check_volume_is_resolved(model, rank)
            return InformationObjective(baseline, model, constant, rank)
        found = volume.whitening_of(model, model.flat_target(), _DEGENERATE)
        constant, rank = found.log_det if model.unbounded else 0.0, len(found.matrix)
        volume.check_gain_is_resolved(model, found.doubtful)
        if model.unbounded:
            volume.check_volume_is_resolved(model, rank)
        whitened = model.with_target(found.matrix)
        magnified = volume.amplification(model, found.matrix)
        return _LogDetObjective(baseline, whitened, constant, rank, magnified)


@attrs.frozen(eq=False)
class LogarithmicObjective(ModelObjective):
    """A log determinant over so many `dimension`s, plus a `constant`."""

    sees_scale = False
    constant: float
    dimension: int

    def span(self, bound: float) -> float:
        return -bound if math.isfinite(self.baseline) else float(self.dimension)

    def gap(self, value: float, bound: float) -> float:
        if math.isfinite(self.baseline):
            return super().gap(value, bound)
        return abs(math.expm1(min(bound - value, 0.0) / self.dimension))

    def lone_gains(self) -> Array | None:
        # Fischer's inequality: no candidates tell more together than each does alone.
        return None if self.model.n_flat else np.log1p(self.model.site_signals()).sum(axis=1)

    def quick_exchange(self, sites: Indices, capacity: int) -> Exchange:
        posteriors: list[Updates]
        if suits_unknowns(self.model, capacity):
            terms = self._terms(self.model)
            posteriors = [UnknownUpdates(term, sites, trace=False) for term in terms]
        else:
            pairs = self.pairs or self.all_pairs()
            posteriors = [SensorUpdates(each, sites, capacity + 1) for each in pairs]
        return LogDetExchange(posteriors, self.linear_gain)

    def _terms(self, model: LinearModel) -> list[LinearModel]:
        """The model whose information is the gain, and maybe one whose information is taken off."""
        return [model]


@attrs.frozen(eq=False)
class InformationObjective(LogarithmicObjective):
    """``constant - log det M``, where the target fixes every measurement."""

    needs_target = False
    scores_by_blocks = True

    def evaluate(self, weights: Array) -> Evaluation:
        return _InformationEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return self.constant - posteriors.information()

    @property
    def spectral(self) -> Spectral | None:
        return None if self.model.n_flat else Logarithmic()

    def stored(self) -> CovarianceModel:
        return CovarianceModel.of(self.model, np.zeros((self.model.n_rows, 0)))

    def gain_of_shift(self, amounts: Array) -> Array:
        return self.model.by_site(Logarithmic().shifted(amounts)[0])

    @property
    def has_pairs(self) -> bool:
        return True

    def all_pairs(self) -> tuple[Pairs, ...]:
        return (Pairs.of(self.model, trace=False),)


class _InformationEvaluation(ModelEvaluation):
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

    def evaluate(self, weights: Array) -> Evaluation:
        return _LogDetEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array | None:
        found = np.linalg.slogdet(posteriors.covariance())[1]
        faint = not self.model.n_flat and found.min() > -1e-5
        return None if faint else np.asarray(self.constant + found)

    def design_cost(self, sensors: int) -> float:
        own = 40 * self.dimension**2 * (10 + sensors + self.dimension / 4)
        return super().design_cost(sensors) + own

    def cost(self, support: int) -> float:
        own = 2.0 * self.dimension**2 * (self.dimension + self.model.n_rows)
        return super().cost(support) + own

    @property
    def allows_shift(self) -> bool:
        return super().allows_shift and not self.model.n_flat

    def shiftable_signal(self, stored: CovarianceModel) -> Array:
        return stored.signal - stored.cross_gram()

    # The information on the orthonormal target is that on all unknowns, less what the readings
    # would still tell if the target were known.

    @property
    def has_pairs(self) -> bool:
        return not self.model.n_flat

    def all_pairs(self) -> tuple[Pairs, ...]:
        whole = Pairs.of(self.model, trace=False)
        return whole, Pairs(whole.signal - self.model.cross_gram())

    def _terms(self, model: LinearModel) -> list[LinearModel]:
        rest = model.rows.dense() - linalg.dot(model.cross(slice(None)), model.target)
        return [model, attrs.evolve(model, rows=DenseRows(rest))]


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
