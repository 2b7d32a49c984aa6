"""A model that is given by its matrices: the signals are ``Bθ``, and the target is ``Lθ``.

Each posterior is computed by kriging or from the information matrix, whichever is cheaper.
`ComposedModel` never stores L. `compressed` reduces each candidate's rows to their numerical rank.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.posteriors.base import COVARIANCE_NEEDED, Model
from oedsur.model.posteriors.by_sensors import SensorPosterior
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED, UnknownPosterior
from oedsur.model.posteriors.posterior import ALL, Posterior
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import RepeatedRows, ScaledRows
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, blocks, lock_arrays, read_only

#: With more unknowns than this, kriging is used even where it loses digits.
_WIDEST = 4000


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class LinearModel(Model):
    """Rows B and a target L.

    Attributes:
        target: L, or its diagonal.
        flat: How many of the last unknowns have no prior.
        unseen: Variance of the target in directions that were dropped from the unknowns.
        ceiling: An upper bound on the eigenvalues of ``LLᵀ``, if the prior gives one.
        from_covariance: Whether the unknowns come from factorising a covariance. The target's
            variances then have rounding errors relative to the largest of them.
    """

    rows: Rows
    target: Array
    per_site: int = 1
    determined: bool = False
    flat: int = 0
    unseen: float = 0.0
    ceiling: float | None = None
    from_covariance: bool = attrs.field(default=False, kw_only=True)

    @property
    def n_rows(self) -> int:
        return self.rows.shape[0]

    @property
    def width(self) -> int:
        """The number of unknowns."""
        return self.rows.shape[1]

    @property
    def n_targets(self) -> int:
        return len(self.target)

    @property
    def n_flat(self) -> int:
        return self.flat

    @property
    def most_rank(self) -> int:
        return min(self.n_rows, self.width - self.flat)

    @cached_property
    def isotropic(self) -> float | None:
        uniform = self.target.ndim == 1 and not self.flat and np.ptp(self.target) == 0
        return float(self.target[0]) ** 2 if uniform else None

    @property
    def top_variance(self) -> float | None:
        return self.isotropic or self.ceiling

    def target_matrix(self) -> Array:
        """L as a matrix."""
        if self.target.ndim == 2:
            return self.target
        memory.require(2.0 * self.width**2, self.width, "unknowns", power=2)
        return np.diag(self.target)

    def target_times(self, right: Array, targets: Indices | slice = ALL) -> Array:
        """Some rows of ``L @ right``."""
        if self.target.ndim == 1:
            return self.target[targets, None] * right[targets]
        return linalg.dot(self.target[targets], right)

    def target_norm(self) -> float:
        """An upper bound on the largest eigenvalue of LLᵀ."""
        if (target := self.target).ndim == 1:
            return float(np.square(target).max())
        gram = linalg.gram(target if len(target) > target.shape[1] else target.T)
        return math.sqrt(linalg.inner(gram, gram))

    def _proper(self, matrix: Array) -> Array:
        return matrix[..., : self.width - self.flat]

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        right = self._proper(self.rows.take(second))
        if first is second:
            return linalg.gram(right.T)
        return linalg.dot(self._proper(self.rows.take(first)), right.T)

    @cached_property
    def _variances(self) -> Array:
        proper = 1.0 * (np.arange(self.width) < self.width - self.flat)
        return read_only(self.rows.squares(proper if self.flat else None))

    def variances(self) -> Array:
        return self._variances

    def cross(self, readings: Indices | slice) -> Array:
        taken = self._proper(self.rows.take(readings))
        if self.target.ndim == 1:
            return taken * self.target
        return linalg.dot(taken, self._proper(self.target).T)

    def target_covariance(self) -> Array:
        memory.require(3.0 * self.n_targets**2, self.n_targets, "targets", power=2)
        if self.target.ndim == 1:
            return np.diag(self.target**2)
        return linalg.gram(self._proper(self.target_matrix()).T)

    def target_variances(self) -> Array:
        if self.target.ndim == 1:
            return self.target**2
        return linalg.row_squares(self._proper(self.target))

    def target_variance(self) -> float:
        return super().target_variance() + self.unseen

    def flat_rows(self, readings: Indices | slice) -> Array:
        if self.flat:
            return self.rows.take(readings)[:, -self.flat :]
        rows = range(self.n_rows)[readings] if isinstance(readings, slice) else readings
        return np.zeros((len(rows), 0))

    def flat_target(self) -> Array:
        return self.target[:, -self.flat :] if self.flat else np.zeros((self.n_targets, 0))

    def subset(self, sites: Indices) -> LinearModel:
        memory.require(2.0 * len(sites) * self.per_site * self.width, len(sites), "sensors")
        return attrs.evolve(self, rows=DenseRows(self.rows.take(self.rows_of(sites))))

    def repeated(self, sites: Indices) -> LinearModel:
        return attrs.evolve(self, rows=RepeatedRows(self.rows, self.rows_of(sites)))

    def sharpened(self, precisions: Array) -> LinearModel:
        scale = np.repeat(np.sqrt(precisions), self.per_site)
        return attrs.evolve(self, rows=ScaledRows(self.rows, scale, np.ones(self.width)))

    def with_target(self, combine: Array) -> LinearModel:
        own = self.target
        target = combine * own if own.ndim == 1 else linalg.dot(combine, own)
        return attrs.evolve(self, target=target, ceiling=None)

    def widened(self, root: Array) -> LinearModel:
        def changed(matrix: Array) -> Array:
            return np.hstack([self._proper(matrix), linalg.dot(matrix[:, -self.flat :], root)])

        if isinstance(rows := self.rows, DenseRows):
            rows = DenseRows(changed(rows.dense()))
        else:
            rows = ScaledRows(rows, np.ones(self.n_rows), changed(np.eye(self.width)))
        return attrs.evolve(self, rows=rows, target=changed(self.target), flat=0, ceiling=None)

    def restricted(self, basis: Array, rows: Rows | None = None) -> LinearModel:
        """Project the unknowns on the orthonormal columns `basis`.

        The new target has the same total variance, but not the same entries. `rows` is
        ``B @ basis``, if the caller has it already.
        """
        if self.isotropic is not None:
            target = np.full(basis.shape[1], self.target[0])
            unseen = self.isotropic * (self.width - basis.shape[1])
        else:
            seen = self.target_times(basis)
            if self.target.ndim == 1:
                unseen = linalg.inner(self.target**2, (1 - linalg.row_squares(basis)).clip(0))
            else:
                unseen = float(linalg.row_squares(self.target - linalg.dot(seen, basis.T)).sum())
            target = linalg.stacked_factor(seen).T if len(seen) > seen.shape[1] else seen
        rows = rows or self.rows.projected(basis)
        return attrs.evolve(self, rows=rows, target=target, unseen=self.unseen + unseen)

    def _by_sensors(self, support: int) -> bool:
        few = 2 * support < self.width and self.rows.local
        # With few unknowns, factorising the information matrix is quick for any number of sensors.
        return few and self.width > 150 and self.flat < self.width

    def posterior(self, weights: Array) -> Posterior:
        weights = np.repeat(weights, self.per_site) if self.per_site > 1 else weights
        if self._by_sensors(int(np.count_nonzero(weights))):
            found = SensorPosterior(self, weights)
            if found.rounding < 1e-15 * WELL_CONDITIONED or self.width > _WIDEST:
                return found
        return UnknownPosterior(self, weights)

    def costs(self, readings: int) -> Costs:
        rows, width = self.rows, self.width
        if self._by_sensors(readings):
            gradient = rows.pass_cost(2 * readings + self.n_targets * (self.target.ndim - 1))
        else:
            gradient = rows.pass_cost(width) * (1 + readings / (self.n_rows or 1)) + 2.0 * width**3
        # A design's rows are held whole, in up to 400 MB, unless the unknowns are few.
        fits = readings * width <= 5e7 or 2 * width <= _WIDEST
        value = readings * width * min(readings, width) if fits else math.inf
        return Costs(gradient, value=value, local=rows.local)


@attrs.frozen(eq=False, slots=False)
class ComposedModel(LinearModel):
    """A model whose target is too large to store: L is the rows `composed`, and the array `target`
    is empty. Every unknown has a prior."""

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


def compressed(model: Model, most_entries: int) -> Model:
    """An equivalent model with fewer rows per candidate, if their numerical rank allows.

    Each candidate gets as many rows as the largest rank of any. Those beyond its own rank are zero.
    """
    if not (isinstance(model, LinearModel) and model.per_site > 1 and model.rows.local):
        return model
    kept = min(model.per_site, model.width)
    entries = model.size * kept * model.width
    if entries > most_entries or not memory.fits(3.0 * entries):
        return model
    parts = [
        _principal(model.rows.take(model.rows_of(np.arange(model.size)[part])), model.per_site)
        for part in blocks(model.size, model.per_site * model.width, 1 << 22)
    ]
    rows = np.concatenate(parts)
    if (used := rows.any(axis=2)).sum() == model.n_rows:
        return model
    kept = int(np.flatnonzero(used.any(axis=0)).max(initial=0)) + 1
    fewer = DenseRows(rows[:, :kept].reshape(-1, model.width))
    return attrs.evolve(model, rows=fewer, per_site=kept)


def _principal(rows: Array, per_site: int) -> Array:
    """Each site's rows, rotated to their principal axes."""
    stack = rows.reshape(-1, per_site, rows.shape[1])
    # Equilibrate the columns, so that a small one is not lost in the rounding of a large one.
    scale = np.abs(stack).max(axis=1, keepdims=True)
    _, values, axes = np.linalg.svd(stack / np.where(scale > 0, scale, 1.0), full_matrices=False)
    turned = values[:, :, None] * axes * scale
    noise = values <= 8 * EPS * max(stack.shape[1:]) ** 0.5 * values[:, :1]
    # Drop a row only if its signal is also tiny in absolute terms, relative to the unit noise.
    turned[noise & (np.linalg.norm(turned, axis=2) < 1e-7)] = 0.0
    return np.asarray(turned)
