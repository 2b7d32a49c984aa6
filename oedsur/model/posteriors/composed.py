"""A model by rows whose target is too large to store."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from oedsur.model.posteriors.base import COVARIANCE_NEEDED
from oedsur.model.posteriors.linear import LinearModel
from oedsur.model.posteriors.posterior import ALL
from oedsur.numerics import linalg
from oedsur.numerics.rows import Rows
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, read_only


@attrs.frozen(eq=False, slots=False)
class ComposedModel(LinearModel):
    """L is `composed`, and the array `target` has no rows. Every unknown has a prior."""

    composed: Rows = attrs.field(kw_only=True)

    @property
    def n_targets(self) -> int:
        return self.composed.shape[0]

    def target_matrix(self) -> Array:
        count = self.n_targets
        memory.require(6.0 * count * self.width, count, COVARIANCE_NEEDED, power=2)
        return self.composed.dense()

    def target_times(self, right: Array, targets: Indices | slice = ALL) -> Array:
        return self.composed.times(right)[targets]

    def cross(self, readings: Indices | slice) -> Array:
        return self.target_times(self.rows.take(readings).T).T

    def target_norm(self) -> float:
        return self.ceiling or self.target_variance()

    @cached_property
    def _target_variances(self) -> Array:
        return read_only(self.composed.squares())

    def target_variances(self) -> Array:
        return self._target_variances

    def with_target(self, combine: Array) -> LinearModel:
        target = self.composed.transposed_times(combine.T).T
        return LinearModel(self.rows, target, self.per_site, self.determined)

    def restricted(self, basis: Array, rows: Rows | None = None) -> LinearModel:
        seen = self.target_times(basis)
        unseen = max(self.target_variance() - linalg.inner(seen, seen), 0.0)
        rows, target = rows or self.rows.projected(basis), linalg.stacked_factor(seen).T
        return LinearModel(rows, target, self.per_site, self.determined, 0, unseen, self.ceiling)


def composed_model(
    rows: Rows, target: Rows, per_site: int, determined: bool, ceiling: float | None
) -> ComposedModel:
    none = np.zeros((0, rows.shape[1]))
    return ComposedModel(rows, none, per_site, determined, ceiling=ceiling, composed=target)
