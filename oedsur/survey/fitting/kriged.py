"""The posterior of the targets: what an estimate needs of it, and the case of a given prior."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.draws import draws
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.posterior import Posterior
from oedsur.support.arrays import Array


class Kriged(ABC):
    """The posterior distribution of the targets."""

    #: The rms noise sd that the readings suggest, as a multiple of the noise sd that was stated.
    noise_factor: float = 1.0

    @property
    @abstractmethod
    def places(self) -> Places:
        """The targets, which must be places of a field."""

    @abstractmethod
    def at(self, places: Places) -> Self:
        """The posterior of the same field at other places."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Each target's mean and sd. The sd is infinite if the readings leave the target open."""

    @abstractmethod
    def draws(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws of the targets, one per row; and the `noise_factor` that goes with each."""


@attrs.frozen(eq=False, slots=False)
class WithPrior(Kriged):
    """The posterior under one Gaussian prior.

    Attributes:
        weights: For each reading, the number of repeats of which it is the mean.
        residuals: The readings minus their prior means, in units of their noise sd. It has one row,
            or one for each set of readings, or one for each imputation of censored readings.
        target_mean: The targets' prior means.
        has_sets: Whether the rows are sets, each with its own estimate. Otherwise they are pooled.
    """

    model: Model
    weights: Array
    residuals: Array
    target_mean: Array
    has_sets: bool = False
    noise_factor: float = 1.0

    @cached_property
    def posterior(self) -> Posterior:
        return self.model.posterior(self.weights)

    @property
    def _field(self) -> FieldModel:
        field = self.model.field if isinstance(self.model, MapModel) else self.model
        assert isinstance(field, FieldModel)
        return field

    @property
    def places(self) -> Places:
        return self._field.targets

    def at(self, places: Places) -> Self:
        field = attrs.evolve(self._field, targets=places, determined=False)
        model = MapModel(field, field.sites[:0], field.noise_sd[:0]) if field.is_map else field
        means = np.full(len(places), self.target_mean[0])
        return attrs.evolve(self, model=model, target_mean=means)

    def _means(self, residuals: Array) -> Array:
        return self.target_mean + self.posterior.mean((self.weights * residuals).T).T

    def moments(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            if self.posterior.singular and not isinstance(self.model, FieldModel | MapModel):
                return np.full(len(self.target_mean), np.nan), np.full(
                    len(self.target_mean), np.inf
                )
            means, sd = self._means(self.residuals), self.posterior.sds()
            if not self.has_sets:
                means, sd = means.mean(axis=0), np.hypot(sd, means.std(axis=0))
        return np.where(np.isinf(sd), np.nan, means), sd

    def draws(
        self, count: int, rng: np.random.Generator, most_exact: int = 4000
    ) -> tuple[Array, Array]:
        rows, factors = len(self.residuals), np.full(count, self.noise_factor)
        errors = draws(
            self.model, self.weights, count * (rows if self.has_sets else 1), rng, most_exact
        )
        if self.has_sets:
            return self._means(self.residuals) + errors.reshape(count, rows, -1), factors
        return self._means(self.residuals[:count])[np.arange(count) % rows] + errors, factors
