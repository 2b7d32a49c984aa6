"""What the criteria that are the largest of several variances have in common.

A maximum has kinks, so relaxers and searches work on the soft maximum of width μ,

    max_j t_j  ≤  μ log Σ_j exp(t_j / μ)  ≤  max_j t_j + μ log(the number of terms)
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelEvaluation, ModelObjective
from oedsur.model.criteria.objective import Floor
from oedsur.model.exchange.maximum import Swaps
from oedsur.numerics import linalg
from oedsur.numerics.costs import SearchCosts
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Indices, Mask, indicator


def exponentials(terms: Array, width: float) -> Array:
    """``exp((terms - the largest) / width)`` along the last axis; at width 0, 1 for the largest."""
    top = terms.max(axis=-1, keepdims=True)
    if width == 0:
        return np.asarray(1.0 * (terms >= top - 1e-9 * np.abs(top)))
    return np.asarray(np.exp(((terms - top) / width).clip(-700)))


def soft_maximum(terms: Array, width: float) -> Array:
    """``width log Σ exp(terms / width)`` along the last axis; at width 0, the maximum."""
    excess = width and width * np.log(exponentials(terms, width).sum(axis=-1))
    return np.asarray(terms.max(axis=-1) + excess)


def shares_in_maximum(terms: Array, width: float) -> Array:
    """The soft maximum's derivative by each term. It is 0 for a term that is negligible."""
    found = exponentials(terms, width)
    # The largest is 1, so anything this small is lost in rounding.
    found[found <= 1e-14] = 0.0
    return np.asarray(found / found.sum())


def curvature_of_maximum(slopes: Array, shares: Array, width: float) -> Array:
    """What a soft maximum adds to the Hessian, from a column of slopes for each of its terms."""
    centred = slopes - linalg.dot(slopes, shares)[:, None]
    return linalg.gram((centred * np.sqrt(shares / width)).T)


@attrs.frozen(eq=False)
class MaximumObjective(ModelObjective):
    """A soft maximum of variances, of `width` μ; the maximum itself at width 0.

    Its derivatives by the variances sum to 1. So they define a weighted mean of the variances that
    never exceeds the largest. Bounds come from that mean, never from the smoothed value.
    """

    width: float = attrs.field(default=0.0, kw_only=True)

    @property
    def measure(self) -> Measure:
        return Measure(self.baseline, summed_variances=1, smoothing=self.width)

    @abstractmethod
    def evaluate(self, weights: Array) -> MaximumEvaluation: ...

    @property
    def screens_swaps(self) -> bool:
        """Whether `MaximumEvaluation.swaps` is worth using. Its work grows with the cube of the
        readings per site, and beyond a dozen it is quicker to evaluate some designs afresh."""
        return self.model.per_site <= 12

    def scores_swaps_of(self, sites: Indices) -> bool:
        """Whether `MaximumEvaluation.swaps` works for this design. It fails if unknowns with no
        prior are left undetermined, or if the sensors are so precise that the update for removing
        one is lost in rounding."""
        if not (self.screens_swaps and len(sites) and self.undetermined(sites) is None):
            return False
        weights = indicator(sites, self.size)
        table = self.evaluate(weights).swaps(sites[:1], weights[None] == 0, 0.0)
        return bool(np.isfinite(table).any())

    def swap_cost(self, sensors: int, leaving: int) -> float:
        """Roughly the operations to evaluate a design, and to score the swaps of some sensors."""
        model, readings = self.model, self.readings(sensors)
        # A posterior that is computed `by_sensors` gives a few rows of Y for far less work than a
        # whole gradient.
        costs = model.costs(readings)
        posterior = 0.0 if costs.cubic_in_support else costs.gradient
        posterior += (model.n_rows + model.n_targets) * readings * (200.0 + 4 * readings)
        return 18 * CALL + posterior + 500.0 * leaving * model.size * model.per_site**3

    def search_costs(self, sensors: int) -> SearchCosts:
        if not self.screens_swaps:
            return super().search_costs(sensors)
        return SearchCosts(self._design_cost(sensors), self.swap_cost(sensors, 1))

    def floor(self, sensors: int) -> Floor:
        return Floor(0.0)

    def smoothed(self, width: float) -> Self | None:
        return attrs.evolve(self, width=width) if self.model.n_targets > 1 else None


class MaximumEvaluation(ModelEvaluation):
    objective: MaximumObjective

    @property
    @abstractmethod
    def _terms(self) -> Array:
        """The variances whose maximum is the criterion."""

    @cached_property
    def _active(self) -> tuple[Indices, Array]:
        """The terms that contribute to the soft maximum, and its derivative by each."""
        shares = shares_in_maximum(self._terms, self.objective.width)
        return np.flatnonzero(shares), shares[shares > 0]

    def _raw_value(self) -> float:
        return max(float(self._terms.max()), 0.0)

    @property
    def value(self) -> float:
        if self.objective.width == 0 or self.posterior.singular:
            return self.raw_value
        return float(soft_maximum(self._terms, self.objective.width))

    def intercept(self) -> float:
        active, shares = self._active
        return linalg.inner(shares, self._terms[active]) - linalg.inner(self.gradient, self.weights)

    @abstractmethod
    def worst(self, width: float) -> Array:
        """A penalty for `swaps` that is 1 on the largest term, and falls off over this width."""

    @abstractmethod
    def _swaps(self, leaving: Indices, penalty: Array | float) -> Swaps:
        """The possible swaps, for Γ plus a penalty. Each row of `leaving` holds the readings of one
        sensor that may be removed."""

    def swaps(
        self, sensors: Indices, open_: Mask, width: float, penalty: Array | float = 0.0
    ) -> Array:
        """A table of the soft maximum of Γ plus a penalty, after one swap. It has a row for each of
        the `sensors` that leaves, and a column for each candidate that replaces it. Only the most
        promising open swaps are scored, and the other entries are infinite."""
        leaving = self.model.rows_of(sensors).reshape(len(open_), -1)
        rows, columns, terms = self._swaps(leaving, penalty).shortlist(open_, width)
        table = np.full(open_.shape, np.inf)
        table[rows, columns] = soft_maximum(terms, width)
        return table

    def additions(self, open_: Mask) -> Array:
        if not self.objective.screens_swaps:
            return super().additions(open_)
        nobody = np.zeros(0, dtype=np.intp)
        return np.asarray(self.value - self.swaps(nobody, open_[None], self.objective.width)[0])

    def _spread(self, slopes: Array) -> Array:
        """What the soft maximum adds to the Hessian, from the slopes of each active term."""
        return curvature_of_maximum(slopes, self._active[1], self.objective.width)
