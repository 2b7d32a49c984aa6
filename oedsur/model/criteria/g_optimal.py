"""The G criterion: the worst variance of any one target, ``max_j Γ_jj``.

With p_j the share of target j in the soft maximum, the derivative by reading i's weight is
``-Σ_j p_j Y_ij²``. Γ itself is never formed. The symbols are those of `oedsur.model.posteriors`.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.maximum import (
    MaximumEvaluation,
    MaximumObjective,
    exponentials,
    soft_maximum,
)
from oedsur.model.criteria.model_objective import ModelEvaluation
from oedsur.model.criteria.objective import Objective
from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.costs import SearchCosts
from oedsur.numerics.effort import CALL
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, Mask, blocks, largest


@attrs.frozen
class GOptimal(Criterion):
    """The largest variance left at any one target: the top diagonal entry of Γ."""

    def value(self, covariance: Array) -> float:
        return float(covariance.diagonal().max())

    def gradient(self, covariance: Array) -> Array:
        return np.diag(1.0 * (np.arange(len(covariance)) == covariance.diagonal().argmax()))

    def _dense_cost(self, model: Model) -> float:
        return 0.0

    def _objective(self, model: Model) -> Objective:
        worst = math.inf if model.unbounded else float(model.target_variances().max())
        return WorstObjective(worst, model)


@attrs.frozen(eq=False)
class WorstObjective(MaximumObjective):
    """The largest diagonal entry of Γ. Scoring every candidate on every target is dear. So a search
    screens all candidates on so many `probes` among the targets, and then scores a `shortlist`."""

    probes: int = 48
    shortlist: int = 24

    def evaluate(self, weights: Array) -> ModelEvaluation:
        return _WorstEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return soft_maximum(posteriors.variances(), self.width)

    def search_costs(self, sensors: int) -> SearchCosts:
        model, readings = self.model, self.readings(sensors)
        on_probes = model.n_rows * min(model.n_targets, self.probes) * (600.0 + 2 * readings)
        on_all = (model.n_rows + 2 * model.n_targets) * readings * (200.0 + readings)
        return SearchCosts(self._design_cost(sensors), on_probes + on_all + 40 * CALL)

    def for_search(self, capacity: int) -> Self:
        model = self.model
        entries = 4.0 * model.n_rows * (model.n_rows + model.n_targets)
        on_demand = isinstance(model, FieldModel) and memory.fits(entries)
        return self.on(self.stored()) if on_demand else self


class _WorstEvaluation(MaximumEvaluation):
    objective: WorstObjective

    @cached_property
    def _terms(self) -> Array:
        return self.posterior.variances()

    def _slopes(self) -> Array:
        (active, shares), rows = self._active, np.arange(self.model.n_rows)
        parts = blocks(len(rows), self.model.n_targets, 1 << 22)
        responses = (self.posterior.response(rows[part], active) for part in parts)
        return np.concatenate([linalg.dot(np.square(each), shares) for each in responses])

    def _cancelled(self) -> float:
        return float(self.model.target_variances().max()) if self.posterior.cancelled else 0.0

    def _curvature(self, readings: Indices, precision: type) -> Array:
        active, shares = self._active
        response = self.posterior.response(readings, active)
        matrix = self.posterior.coupling(readings) * linalg.gram((response * (2 * shares) ** 0.5).T)
        return matrix + self._spread(np.square(response)) if self.objective.width else matrix

    def _rises(self, spreads: Array) -> Array:
        above = self._terms - self.raw_value + np.square(spreads).sum(axis=1)
        return np.asarray(above.max(axis=1))

    def additions(self, open_: Mask) -> Array:
        model, gains = self.model, np.full(len(open_), -np.inf)
        tried, shortlist = np.flatnonzero(open_), self.objective.shortlist
        if len(tried) > max(shortlist, self.objective.probes * model.size // model.n_targets):
            tried = tried[largest(self._promise()[tried], shortlist)]
        for part in blocks(len(tried), model.per_site**2, 256):
            left = self._terms - self._removed(tried[part])
            gains[tried[part]] = self.value - soft_maximum(left, self.objective.width)
        return gains

    def _removed(self, sites: Indices) -> Array:
        """The variance that a sensor at each of these candidates takes off each target."""
        rows, shape = self.model.rows_of(sites), (len(sites), self.model.per_site, -1)
        coupling = self.posterior.coupling(rows).reshape(*shape[:2], *shape[:2])
        signals, axes = np.linalg.eigh(np.einsum("sisj->sij", coupling))
        # Beside precise readings the identity in I + K is lost, and K alone may be singular.
        signals = np.maximum(signals, 16 * EPS * np.abs(signals[:, -1:]))
        turned = np.einsum("sij,sit->sjt", axes, self.posterior.response(rows).reshape(shape))
        return np.asarray((np.square(turned) / (1 + signals[:, :, None])).sum(axis=1))

    def _promise(self) -> Array:
        """The share of the soft maximum's sum that each candidate removes, on a sample of the
        targets that is drawn by their parts in it."""
        width = max(self.objective.width, 0.01 * self.raw_value) or 1.0
        running, count = np.cumsum(exponentials(self._terms, width)), self.objective.probes
        drawn = np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
        probes, times = np.unique(drawn, return_counts=True)
        removed = np.square(self.posterior.response(slice(None), probes))
        removed /= -width * (1 + self.posterior.leverages()[:, None])
        return self.model.by_site(linalg.dot(-np.expm1(removed), 1.0 * times))
