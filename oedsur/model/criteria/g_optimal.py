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
    shares_in_maximum,
    soft_maximum,
)
from oedsur.model.criteria.objective import Objective, Witness
from oedsur.model.exchange.maximum import Swaps, VarianceSwaps
from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks


@attrs.frozen
class GOptimal(Criterion):
    """Criterion G: the largest variance of any one target.

        value = max_j Γ_jj

    Γ is the targets' posterior covariance, so the value is in their unit squared. For a field, the
    best design is the one with the least maximum kriging variance. Any `target_weights` multiply
    the variances, but the sizes of the targets' cells do not.

    Its name is "G", and it takes no arguments. Use it when no place on the map may be left poorly
    known. It takes several times as long as criterion A, and on fields its gap is usually wide.

    Examples:
        >>> import numpy as np
        >>> import oedsur as od
        >>> od.GOptimal().value(np.array([[2.0, 1.0], [1.0, 3.0]]))
        3.0

        One sensor on a line of five sites goes in the middle. The ends, 2 away, are then the worst
        known. Their variance is 1 - exp(-2/4)² / (1 + 0.5²):

        >>> line = od.Box(5, bounds=[(0, 5)])
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=4), line, noise_sd=0.5)
        >>> best = od.design(problem, n=1, criterion="G")
        >>> print(best.indices, round(best.value, 3))
        [2] 0.706
    """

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
    """The largest diagonal entry of Γ."""

    def evaluate(self, weights: Array) -> MaximumEvaluation:
        return _WorstEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return soft_maximum(posteriors.variances(), self.width)

    def shortlists(self, leaving: int) -> tuple[int, int]:
        """Two sizes for scoring the swaps of `leaving` sensors: the number of targets on which each
        sensor's swaps are screened, and the number of its swaps that are then scored exactly. These
        sizes seldom miss the best swap. They are larger when few sensors leave."""
        return min(max(10, 48 // leaving), self.model.n_targets), max(4, 24 // leaving)

    def swap_cost(self, sensors: int, leaving: int) -> float:
        model, (probes, scored) = self.model, self.shortlists(leaving)
        entries = leaving * model.per_site * (probes * model.size + scored * model.n_targets)
        return super().swap_cost(sensors, leaving) + entries * (400.0 + 2 * self.readings(sensors))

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

    def witness(self) -> Witness:
        shares = shares_in_maximum(self._terms, self.objective.width)
        return super().witness() | {"witness_tangent_mix": np.sqrt(shares)[:, None]}

    def _cancelled(self) -> float:
        if not self.posterior.cancelled:
            return 0.0
        return float((self.model.target_variances() + self.model.removed_variances()).max())

    def _curvature(self, readings: Indices, precision: type) -> Array:
        active, shares = self._active
        response = self.posterior.response(readings, active)
        matrix = self.posterior.coupling(readings) * linalg.gram((response * (2 * shares) ** 0.5).T)
        return matrix + self._spread(np.square(response)) if self.objective.width else matrix

    def _rises(self, spreads: Array) -> Array:
        above = self._terms - self.raw_value + np.square(spreads).sum(axis=1)
        return np.asarray(above.max(axis=1))

    def worst(self, width: float) -> Array:
        return exponentials(self._terms, width)

    def _swaps(self, leaving: Indices, penalty: Array | float) -> Swaps:
        sizes = self.objective.shortlists(len(leaving))
        return VarianceSwaps(
            self.posterior, self.model.per_site, leaving, self._terms + penalty, *sizes
        )
