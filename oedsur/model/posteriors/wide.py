"""A model with very many targets, whose candidates measure only a small subspace of the unknowns.

A small `core` model in that subspace has the same total variance, which is all that criterion A
needs. The true `Targets` are used only in matrix products, for estimates and draws.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import attrs
import numpy as np

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.by_sensors import SensorModel
from oedsur.model.posteriors.by_unknowns import UnknownPosterior
from oedsur.model.posteriors.linear import LinearModel
from oedsur.model.posteriors.posterior import open_part
from oedsur.numerics import linalg
from oedsur.numerics.rows import Rows
from oedsur.numerics.rows.composed import BLOCK
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays, read_only


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Targets:
    """Each target is ``seen·θ + trend·β``, plus a part that is independent of all readings.

    θ is standard normal, and β has no prior.

    Attributes:
        unseen: The variance of the independent part, for each target.
        draw: Returns a given number of random draws of that part, one per column.
        estimated: Whether `unseen` was estimated from such draws.
    """

    seen: Rows
    trend: Array
    unseen: Array
    draw: Callable[[int, np.random.Generator], Array]
    estimated: bool = False

    def times(self, coefficients: Array) -> Array:
        """The targets for each column of θ and β."""
        theta, beta = np.split(coefficients, [self.seen.shape[1]])
        return self.seen.times(theta) + linalg.dot(self.trend, beta)


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class WideModel(SensorModel):
    """A model that never stores the full target matrix.

    Attributes:
        core: The same rows, with a small target of the same total variance.
        basis: Maps the core's unknowns to the θ and β of the `targets`.
        stored: Gives the model with the covariance of all targets, if that fits.
    """

    core: LinearModel
    targets: Targets
    basis: Array
    stored: Callable[[], Model]
    determined: bool
    per_site: int = attrs.field(init=False)

    @per_site.default
    def _as_in_the_core(self) -> int:
        return self.core.per_site

    @property
    def for_total_variance(self) -> Model:
        return self.core

    @property
    def for_any_criterion(self) -> Model:
        return self.stored()

    @property
    def n_rows(self) -> int:
        return self.core.n_rows

    @property
    def n_targets(self) -> int:
        return len(self.targets.unseen)

    @cached_property
    def _proper(self) -> Array:
        return self.basis[:, : self.core.width - self.core.flat]

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        return self.core.covariance(first, second)

    def variances(self) -> Array:
        return self.core.variances()

    def cross(self, readings: Indices | slice) -> Array:
        taken = self.core.rows.take(readings)[:, : self._proper.shape[1]]
        return self.targets.times(linalg.dot(self._proper, taken.T)).T

    def target_covariance(self) -> Array:
        return self.for_any_criterion.target_covariance()

    @cached_property
    def _target_variances(self) -> Array:
        found = self.targets.unseen.copy()
        for part in blocks(self._proper.shape[1], self.n_targets, BLOCK):
            found += linalg.row_squares(self.targets.times(self._proper[:, part]))
        return read_only(found)

    def target_variances(self) -> Array:
        return self._target_variances

    def target_variance(self) -> float:
        return self.core.target_variance()

    def flat_rows(self, readings: Indices | slice) -> Array:
        return self.core.flat_rows(readings)

    def flat_target(self) -> Array:
        trend = self.targets.trend
        free = self.basis[len(self.basis) - trend.shape[1] :, self._proper.shape[1] :]
        size = float(np.abs(free).max(initial=0.0)) or 1.0
        return open_part(trend, free / size) * size

    def subset(self, sites: Indices) -> WideModel:
        stored = partial(_repeated, self.stored, sites)
        return attrs.evolve(self, core=self.core.subset(sites), stored=stored)

    def repeated(self, sites: Indices) -> WideModel:
        stored = partial(_repeated, self.stored, sites)
        return attrs.evolve(self, core=self.core.repeated(sites), stored=stored)

    def sharpened(self, precisions: Array) -> WideModel:
        stored = partial(_sharpened, self.stored, precisions)
        return attrs.evolve(self, core=self.core.sharpened(precisions), stored=stored)

    def with_target(self, combine: Array) -> Model:
        return self.for_any_criterion.with_target(combine)

    def draws(self, weights: Array, count: int, rng: np.random.Generator) -> Array:
        root = UnknownPosterior(self.core, np.repeat(weights, self.per_site)).root
        inner = linalg.dot(root, rng.normal(size=(len(root), count)))
        return (self.targets.times(linalg.dot(self.basis, inner)) + self.targets.draw(count, rng)).T


def _repeated(stored: Callable[[], Model], sites: Indices) -> Model:
    return stored().repeated(sites)


def _sharpened(stored: Callable[[], Model], precisions: Array) -> Model:
    return stored().sharpened(precisions)
