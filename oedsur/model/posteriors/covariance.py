"""A model stored as covariances."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.by_sensors import SensorPosterior
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, lock_arrays


class SensorModel(Model):
    """A model that has only the view by sensors."""

    cubic_in_support = True

    def posterior(self, weights: Array) -> SensorPosterior:
        return SensorPosterior(self, np.repeat(weights, self.per_site))

    def cost(self, support: int) -> float:
        rows, targets = self.n_rows, self.cross(slice(0)).shape[1]
        return float(support**2 * (support / 3 + rows + targets) + 2.0 * rows * support * targets)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class CovarianceModel(SensorModel):
    """K and G as arrays. What concerns the target alone is asked of `source`."""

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
        cross = model.cross(every) if cross is None else cross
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

    def with_target(self, combine: Array) -> CovarianceModel:
        cross = linalg.dot(self.to_target, combine.T)
        return attrs.evolve(self, to_target=cross, source=self.source.with_target(combine))

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        if isinstance(first, slice) or isinstance(second, slice):
            return np.array(self.signal[first][:, second], order="C")
        return self.signal[first].take(second, axis=1)

    def variances(self) -> Array:
        return self.signal.diagonal()

    def cross(self, readings: Indices | slice) -> Array:
        return self.to_target[readings]

    def cross_gram(self) -> Array:
        return linalg.gram(self.to_target.T)

    def target_covariance(self) -> Array:
        return self.source.target_covariance()

    def target_variances(self) -> Array:
        return self.source.target_variances()

    def target_variance(self) -> float:
        return self.source.target_variance()

    def flat_rows(self, readings: Indices | slice) -> Array:
        return self.trend[readings]

    def flat_target(self) -> Array:
        return self.source.flat_target()

    def subset(self, sites: Indices) -> CovarianceModel:
        rows = self.rows_of(sites)
        signal = self.covariance(rows, rows)
        return attrs.evolve(self, signal=signal, to_target=self.cross(rows), trend=self.trend[rows])
