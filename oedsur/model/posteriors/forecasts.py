"""A field whose targets are a few weighted sums of its values, such as the means over parcels.

With the weights in the rows of C, and k for the prior's covariance at the sites x and the summed
points t, a solve needs the prior only through

    k(x, t) Cᵀ        and        C k(t, t) Cᵀ

Both are small, but each entry is a sum over many points. So they are computed once, when first
needed, and are shared by all subsets of the candidates. What existing stations change is of low
rank, and is applied after the sums are taken.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import SensorModel, SensorPosterior
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.posterior import ALL
from oedsur.model.priors.base import covariance
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks


class _Sums:
    """The prior covariances of a field's forecasts, before any station is taken into account."""

    def __init__(self, field: FieldModel) -> None:
        from scipy import sparse

        assert field.combine is not None
        self._prior, self._sites = field.prior, field.sites.points
        self._points = field.targets.points
        # Below this share of nonzeros, a sparse product is the quicker.
        self._is_sparse = np.count_nonzero(field.combine) < 0.05 * field.combine.size
        self._rows: Any = sparse.csr_array(field.combine) if self._is_sparse else field.combine
        self._is_known = np.zeros(len(self._sites), dtype=bool)

    def of(self, values: Array) -> Array:
        """``C values``, for values with one row for each summed point."""
        found = self._rows @ values if self._is_sparse else linalg.dot(self._rows, values)
        return np.asarray(found)

    def _with(self, points: Array) -> Array:
        found = np.empty((len(points), self._rows.shape[0]))
        for part in blocks(len(points), len(self._points), 1 << 21):
            found[part] = self.of(covariance(self._prior, self._points, points[part])).T
        return found

    @cached_property
    def _with_sites(self) -> Array:
        return np.empty((len(self._sites), self._rows.shape[0]))

    def with_sites(self, sites: Indices) -> Array:
        """Rows of ``k(x, t) Cᵀ``, as a new array."""
        if len(new := np.unique(sites[~self._is_known[sites]])):
            self._with_sites[new] = self._with(self._sites[new])
            self._is_known[new] = True
        return self._with_sites[sites]

    @cached_property
    def covariance(self) -> Array:
        """``C k(t, t) Cᵀ``."""
        memory.require(3.0 * np.prod(self._rows.shape), self._rows.shape[0], "targets", power=2)
        return self.of(self._with(self._points))

    @cached_property
    def variances(self) -> Array:
        """Its diagonal. Each entry involves only the points of one sum."""
        rows = self._rows
        if not self._is_sparse or np.diff(rows.indptr).max() > 3000:
            return self.covariance.diagonal()
        own, weights = (np.split(x, rows.indptr[1:-1]) for x in (rows.indices, rows.data))
        each = (covariance(self._prior, self._points[k], self._points[k]) for k in own)
        return np.array([w @ block @ w for w, block in zip(weights, each, strict=True)])


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ForecastModel(FieldModel):
    """A field with a `combine`, which is that of `sums`. `numbers` are its sites' rows there."""

    sums: _Sums
    numbers: Indices

    @classmethod
    def of(cls, field: FieldModel) -> FieldModel:
        """The same model; unchanged if it has no forecasts, or too many to keep."""
        is_plain = field.combine is None or field.targets.scale is not None
        if is_plain or not memory.fits(6.0 * field.n_rows * field.n_targets):
            return field
        shared = attrs.asdict(field, recurse=False)
        return cls(**shared, sums=_Sums(field), numbers=np.arange(field.n_rows))

    @cached_property
    def _explained(self) -> Array:
        return self.sums.of(self.targets.explained) * self.target_scale

    @cached_property
    def _lift(self) -> Array:
        return self.sums.of(self.targets.lift) * self.target_scale

    @cached_property
    def _flat(self) -> Array:
        return self.sums.of(self.targets.flat) * self.target_scale

    def target_lift(self) -> Array:
        return self._lift.copy()

    def flat_target(self) -> Array:
        return self._flat.copy()

    def removed_variances(self) -> Array:
        return linalg.row_squares(self._explained)

    def cross(self, readings: Indices | slice) -> Array:
        found = self.sums.with_sites(self.numbers[readings])
        found *= self.target_scale
        if self._explained.size:
            found -= linalg.dot(self.sites.explained[readings], self._explained.T)
        if self._lift.size:
            found += linalg.dot(self.sites.lift[readings], self._lift.T)
        found /= self.noise_sd[readings, None]
        return found

    def target_covariance(self) -> Array:
        found = self.sums.covariance * self.target_scale**2
        return found - linalg.gram(self._explained.T) + linalg.gram(self._lift.T)

    def target_variances(self) -> Array:
        found = self.sums.variances * self.target_scale**2
        return np.maximum(found - self.removed_variances() + linalg.row_squares(self._lift), 0.0)

    def posterior(self, weights: Array) -> SensorPosterior:
        is_quicker = self.n_targets < np.count_nonzero(weights) < self.n_rows / 2
        return _ByKrigingWeights(self, weights) if is_quicker else super().posterior(weights)

    def subset(self, sites: Indices) -> FieldModel:
        own, noise_sd, numbers = self.sites[sites], self.noise_sd[sites], self.numbers[sites]
        return attrs.evolve(self, sites=own, noise_sd=noise_sd, numbers=numbers)

    def with_target(self, combine: Array) -> FieldModel:
        own = {field.name: getattr(self, field.name) for field in attrs.fields(FieldModel)}
        return ForecastModel.of(FieldModel(**own).with_target(combine))

    def costs(self, readings: int) -> Costs:
        value = readings * (readings + self.n_targets) * (self.entry_cost + readings)
        costs, entries = SensorModel.costs(self, readings), self.n_rows * readings
        gradient = max(costs.gradient, entries * (self.entry_cost + 2 * self.n_targets))
        return attrs.evolve(costs, gradient=gradient, value=value)


class _ByKrigingWeights(SensorPosterior):
    """With fewer targets than readings, it is quicker to solve for each target than for each
    candidate. With Q for an orthonormal basis of the trend's whitened columns,

        Y = G - K Λ + (the trend's share)        Λ = W^½ C⁻ᵀ (Eᵀ + Q liftᵀ)
    """

    @cached_property
    def _kriging_weights(self) -> Array:
        return self.own_response(self._used) * self._roots[:, None]

    def response(self, readings: Indices | slice, targets: Indices | slice = ALL) -> Array:
        if self.rounding > 1e-9:  # The product K Λ would then lose too many digits.
            return super().response(readings, targets)
        model, rows = self._model, np.arange(self._model.n_rows)[readings]
        found, weights = model.cross(rows)[:, targets], self._kriging_weights[:, targets]
        for part in blocks(len(rows), len(self._used), 1 << 20):
            found[part] -= linalg.dot(model.covariance(rows[part], self._used), weights)
        if model.n_flat:
            trend = linalg.dot(model.flat_rows(rows), self._trend.fixed)
            found += linalg.dot(trend, self._target_lift[targets].T)
        return found
