"""The posterior by kriging, from the prior covariances alone.

K, G and T are the prior covariances of signals and target, and W holds the weights (see the
package's docstring). On the rows *in use*, which are those with nonzero weight,

    I + W^½ K W^½ = CCᵀ        E = Gᵀ W^½ C⁻ᵀ        Γ = T - EEᵀ

Unknowns with no prior are a trend. The error of its estimate adds a term to Γ, whose square root is
called the *lift*. The work grows with the cube of the rows in use, whatever the number of unknowns.
A `SensorModel` always computes its posterior this way, and a `CovarianceModel` stores K and G.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from oedsur.model.posteriors.base import Model, site_blocks
from oedsur.model.posteriors.posterior import ALL, Posterior, is_determined, left_open
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, blocks, lock_arrays, read_only


def factor_with_noise(signal: Array) -> Array:
    """The lower factor of ``I + signal``, for a signal covariance that rounding may have left
    slightly indefinite."""
    lower = linalg.cholesky(linalg.add_diagonal(signal.copy(), 1.0), overwrite=True)
    if lower is not None:
        return lower
    values, vectors = linalg.eigen(signal)
    return linalg.stacked_factor((vectors * np.sqrt(values.clip(0))).T, np.eye(len(signal)))


@attrs.frozen(eq=False)
class TrendFit:
    """The generalised least-squares fit of the trend (the unknowns with no prior) to readings.

    Attributes:
        design: The trend's design matrix, whitened by the readings' covariance.
        fixed: A square root of the covariance of the trend's estimate, on the determined
            directions.
        free: An orthonormal basis of the undetermined directions.
        log_det: The log-determinant of the information on the determined directions.
    """

    design: Array
    fixed: Array
    free: Array
    log_det: float

    @classmethod
    def of(cls, design: Array) -> TrendFit:
        values, seen, free = linalg.split_directions(design)
        return cls(design, seen / values, free, float(2 * np.log(values).sum()))

    def residual(self, trend: Array, explained: Array) -> Array:
        """The part of some quantities' `trend` that kriging from the measurements misses."""
        return trend - linalg.dot(explained, self.design)

    def lift(self, trend: Array, explained: Array) -> Array:
        """A square root of the covariance that the estimated trend adds to those quantities."""
        return linalg.dot(self.residual(trend, explained), self.fixed)


class SensorPosterior(Posterior):
    """Factorises ``I + W^½ K W^½ = CCᵀ`` on the rows in use: kriging, with a trend if some
    unknowns have no prior."""

    def __init__(self, model: Model, weights: Array) -> None:
        self._model = model
        self._used = np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self._used])

    @cached_property
    def _factored(self) -> tuple[Array, Array]:
        """C, and the diagonal of ``W^½ K W^½``."""
        count = len(self._used)
        memory.require(4.0 * count**2, count, "readings in one kriging system", power=2)
        signal = self._model.covariance(self._used, self._used)
        signal *= self._roots
        signal *= self._roots[:, None]
        return factor_with_noise(signal), signal.diagonal().copy()

    @cached_property
    def _trend(self) -> TrendFit:
        return TrendFit.of(self._solved(self._model.flat_rows(self._used).T).T)

    def _open_trend(self) -> tuple[Array, Array]:
        """The target's trend columns, and a basis of the trend's undetermined directions."""
        return self._model.flat_target(), self._trend.free

    @cached_property
    def singular(self) -> bool:  # type: ignore[override]
        flat, free = self._open_trend()
        return bool(free.size and (self._model.determined or not is_determined(flat, free)))

    @cached_property
    def rounding(self) -> float:  # type: ignore[override]
        # Rounding perturbs K by about EPS·|K|, which matters relative to the smallest pivot.
        (lower, excess), count = self._factored, len(self._used)
        least = float(lower.diagonal().min(initial=np.inf)) if count == self._model.n_rows else 1
        return 4 * EPS * (float(excess.sum()) / least**2 + count + 1)

    @property
    def variance_rounding(self) -> float:
        # With the kriging weights λ, perturbing K moves a variance by λᵀ δK λ, and its gradient is
        # -λ². So the gradient holds the effect of small pivots already.
        return 4 * EPS * (float(self._factored[1].sum()) + len(self._used) + 1)

    def _solved(self, block: Array) -> Array:
        """``block W^½ C⁻ᵀ``, for a block with one column per row in use."""
        return linalg.solve_rows(self._factored[0], block * self._roots)

    @cached_property
    def cancelled(self) -> float:  # type: ignore[override]
        return self._model.target_variance() + float(self._model.removed_variances().sum())

    @cached_property
    def _target_explained(self) -> Array:
        count = len(self._used)
        memory.require(3.0 * count * self._model.n_targets, self._model.n_targets, "targets")
        return self._solved(self._model.cross(self._used).T)

    @cached_property
    def _target_lift(self) -> Array:
        return self._trend.lift(self._model.flat_target(), self._target_explained)

    @cached_property
    def _all_explained(self) -> Array | None:
        # Beyond 320 MB, the rows are solved for again whenever they are needed.
        if self._model.n_rows * len(self._used) > 40_000_000:
            return None
        return self._solved(self._model.covariance(slice(None), self._used))

    def _parts(self, readings: Indices | slice) -> tuple[Array, Array]:
        """For these signals: square roots of the covariance that the readings remove, and of the
        covariance that the trend's uncertainty adds."""
        if self._all_explained is None:
            explained = self._solved(self._model.covariance(readings, self._used))
        else:
            explained = self._all_explained[readings]
        return explained, self._trend.lift(self._model.flat_rows(readings), explained)

    def information(self) -> float:
        return linalg.log_det_above_identity(*self._factored) + self._trend.log_det

    def _given_trend(self) -> Array:
        """Γ if the unknowns with no prior were known."""
        matrix = self._model.target_covariance()
        matrix -= linalg.gram(self._target_explained.T)
        return matrix

    def covariance(self) -> Array:
        matrix = self._given_trend()
        return matrix + linalg.gram(self._target_lift.T) if self._model.n_flat else matrix

    def covariance_factor(self) -> Array:
        lift = self._target_lift if self._model.n_flat else np.zeros((self._model.n_targets, 0))
        # A barely determined trend would swamp the rest in a sum, so combine their roots by QR.
        apart = lift.size and linalg.inner(lift, lift) > 1e4 * self._model.target_variance()
        matrix = self._given_trend() if apart else self.covariance()
        if (root := linalg.cholesky(matrix)) is None:
            values, vectors = linalg.eigen(matrix)
            root = vectors * np.sqrt(values.clip(EPS * self.cancelled))
        elif not apart:
            return root
        return linalg.stacked_factor(root.T, lift.T) if apart else linalg.stacked_factor(root.T)

    def explained(self) -> Array:
        return self._target_explained

    @cached_property
    def _gains(self) -> Array:
        gains = linalg.row_squares(self._target_explained)
        return gains - linalg.row_squares(self._target_lift) if self._model.n_flat else gains

    def variances(self) -> Array:
        return np.maximum(self._model.target_variances() - self._gains, 0.0)

    def sds(self) -> Array:
        flat, free = self._open_trend()
        unlimited = left_open(flat, linalg.dot(flat, free))[:, 0]
        return np.where(unlimited, np.inf, super().sds())

    def variance(self) -> float:
        return max(self._model.target_variance() - float(self._gains.sum()), 0.0)

    def leverages(self) -> Array:
        found = self._model.variances().copy()
        for part in blocks(len(found), len(self._used), 1 << 23):
            explained, lift = self._parts(part)
            found[part] += linalg.row_squares(lift) - linalg.row_squares(explained)
        return np.maximum(found, 0.0)

    def coupling(self, readings: Indices, precision: type = np.float64) -> Array:
        explained, lift = self._parts(readings)
        matrix = self._model.covariance(readings, readings)
        matrix -= linalg.gram(explained.T)
        if self._model.n_flat:
            matrix += linalg.gram(lift.T)
        return matrix.astype(precision, copy=False)

    def site_couplings(self) -> Array:
        return site_blocks(self._model, self.coupling)

    def response(self, readings: Indices | slice, targets: Indices | slice = ALL) -> Array:
        explained, lift = self._parts(readings)
        found = self._model.cross(readings)[:, targets]
        found = found - linalg.dot(explained, self._target_explained[targets].T)
        if self._model.n_flat:
            found += linalg.dot(lift, self._target_lift[targets].T)
        return found

    # At a reading in use, the formulas above for K(w) and Y cancel badly. Those below do not.

    @cached_property
    def _inverse_root(self) -> Array:
        return np.ascontiguousarray(linalg.invert_lower(self._factored[0]).T)

    def _own(self, readings: Indices) -> tuple[Array, Array]:
        """Rows of ``C⁻ᵀ``, and an orthonormal basis of the trend's whitened columns."""
        rows = self._inverse_root[np.searchsorted(self._used, readings)]
        return rows, linalg.dot(self._trend.design, self._trend.fixed)

    def slack(self, readings: Indices) -> Array:
        rows, seen = self._own(readings.ravel())
        rows -= linalg.dot(linalg.dot(rows, seen), seen.T)
        parts = rows.reshape(*readings.shape, -1)
        return np.asarray(parts @ parts.swapaxes(1, 2))

    def least_slack(self, readings: Indices) -> Array:
        sizes = linalg.row_squares(self._own(readings.ravel())[0]).reshape(readings.shape)
        return np.asarray(1e-11 * sizes.sum(axis=1))

    def own_response(self, readings: Indices) -> Array:
        rows, seen = self._own(readings)
        found = linalg.dot(rows, self._target_explained.T)
        return found + linalg.dot(linalg.dot(rows, seen), self._target_lift.T)

    def own_coupling(self, readings: Indices) -> Array:
        (rows, seen), (explained, lift) = self._own(readings), self._parts(ALL)
        return linalg.dot(rows, explained.T) + linalg.dot(linalg.dot(rows, seen), lift.T)

    def sensitivities(self, factor: Array | None = None) -> Array:
        found = np.empty(self._model.n_rows)
        for part in blocks(len(found), self._model.n_targets, 1 << 22):
            response = self.response(part)
            response = response if factor is None else linalg.dot(response, factor)
            found[part] = linalg.row_squares(response)
        return found


class _FullSupportPosterior(SensorPosterior):
    """The posterior when every row has weight, as in a Newton step. No row needs its own solve:

        Y = W^-½ C⁻ᵀ Eᵀ        K(w) = W^-½ (I - C⁻ᵀ C⁻¹) W^-½

    With a trend, the signals' lift is ``W^-½ C⁻ᵀ Q``, for an orthonormal basis Q of the trend's
    whitened columns.
    """

    @cached_property
    def _inverse(self) -> Array:
        """``C⁻¹ W^-½``."""
        inverse = linalg.invert_lower(self._factored[0])
        inverse /= self._roots
        return inverse

    @cached_property
    def _lift(self) -> Array:
        return linalg.dot(self._inverse.T, linalg.dot(self._trend.design, self._trend.fixed))

    @cached_property
    def _leverages(self) -> Array:
        lower, excess = self._factored
        # Form 1 - 1 / C_ii² without subtracting from 1, which would lose a small weight.
        own = (excess - linalg.off_diagonal_squares(lower)) * self._inverse.diagonal() ** 2
        own += linalg.row_squares(self._lift) - linalg.off_diagonal_squares(self._inverse.T)
        return read_only(np.maximum(own, 0.0))

    @cached_property
    def _responses(self) -> Array:
        found = linalg.times_upper(self._target_explained, self._inverse.T, transposed=True).T
        if self._model.n_flat:
            found += linalg.dot(self._lift, self._target_lift.T)
        return read_only(found)

    def leverages(self) -> Array:
        return self._leverages

    def coupling(self, readings: Indices, precision: type = np.float64) -> Array:
        matrix = linalg.gram(self._inverse.take(readings, axis=1))
        matrix *= -1
        if self._model.n_flat:
            matrix += linalg.gram(self._lift[readings].T)
        np.fill_diagonal(matrix, self._leverages[readings])
        return matrix.astype(precision, copy=False)

    def response(self, readings: Indices | slice, targets: Indices | slice = ALL) -> Array:
        return self._responses[readings][:, targets]


class SensorModel(Model):
    """A model whose posterior is always computed by kriging."""

    def posterior(self, weights: Array) -> SensorPosterior:
        # The square of a smaller weight would come near to underflow.
        full = len(weights) > 0 and weights.min() > 1e-50
        view = _FullSupportPosterior if full else SensorPosterior
        return view(self, np.repeat(weights, self.per_site))

    def costs(self, readings: int) -> Costs:
        return _kriging_costs(readings, self.n_rows, self.n_targets)


def _kriging_costs(used: int, rows: int, targets: int) -> Costs:
    """The costs of factorising `used` rows, solving for all rows and targets, and multiplying."""
    gradient = used**2 * (used / 3 + rows + targets) + 2.0 * rows * used * targets
    return Costs(gradient, cubic_in_support=True)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class CovarianceModel(SensorModel):
    """A model that stores K (`signal`) and G (`to_target`). The target's prior is in `source`."""

    signal: Array
    to_target: Array
    trend: Array
    source: Model
    per_site: int
    determined: bool

    @classmethod
    def of(cls, model: Model, cross: Array | None = None) -> CovarianceModel:
        """Store another model. A criterion that needs less than G may give `cross` instead."""
        count, every = model.n_rows, slice(None)
        width = model.n_targets if cross is None else cross.shape[1]
        memory.require_for(lambda some: 4.0 * some * (some + width), count, "candidates")
        signal = model.covariance(every, every)
        cross = model.whole_cross(signal) if cross is None else cross
        return cls(signal, cross, model.flat_rows(every), model, model.per_site, model.determined)

    @property
    def n_rows(self) -> int:
        return len(self.signal)

    @property
    def n_targets(self) -> int:
        return self.source.n_targets

    @property
    def isotropic(self) -> float | None:
        return self.source.isotropic

    @property
    def top_variance(self) -> float | None:
        return self.source.top_variance

    def costs(self, readings: int) -> Costs:
        return _kriging_costs(readings, *self.to_target.shape)

    def with_target(self, combine: Array) -> CovarianceModel:
        cross = linalg.dot(self.to_target, combine.T)
        return attrs.evolve(self, to_target=cross, source=self.source.with_target(combine))

    def widened(self, root: Array) -> CovarianceModel:
        trend, target = linalg.dot(self.trend, root), linalg.dot(self.flat_target(), root)
        signal, cross = self.signal + linalg.gram(trend.T), self.to_target
        cross = cross + linalg.dot(trend, target.T) if cross.size else cross
        source = self.source.widened(root)
        return attrs.evolve(self, signal=signal, to_target=cross, trend=trend[:, :0], source=source)

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        if isinstance(first, slice) or isinstance(second, slice):
            return np.array(self.signal[first][:, second], order="C")
        return self.signal[first].take(second, axis=1)

    def variances(self) -> Array:
        return self.signal.diagonal()

    def cross(self, readings: Indices | slice) -> Array:
        return self.to_target[readings]

    @cached_property
    def _cross_gram(self) -> Array:
        return read_only(linalg.gram(self.to_target.T))

    def cross_gram(self) -> Array:
        # The searches and the patch bound both need it.
        return self._cross_gram

    def target_covariance(self) -> Array:
        return self.source.target_covariance()

    def target_variances(self) -> Array:
        return self.source.target_variances()

    def target_variance(self) -> float:
        return self.source.target_variance()

    def removed_variances(self) -> Array:
        return self.source.removed_variances()

    def flat_rows(self, readings: Indices | slice) -> Array:
        return self.trend[readings]

    def flat_target(self) -> Array:
        return self.source.flat_target()

    def subset(self, sites: Indices) -> CovarianceModel:
        rows = self.rows_of(sites)
        signal = self.covariance(rows, rows)
        return attrs.evolve(self, signal=signal, to_target=self.cross(rows), trend=self.trend[rows])
