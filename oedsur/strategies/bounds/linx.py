"""The linx bound (Anstreicher), with a scale for each reading.

Let ``C = I + K`` be the covariance of the readings, W the diagonal matrix of the weights w, and Υ
any diagonal matrix of positive scales. At every design, the gain under D is exactly

    ½ log det(Υ C W C Υ + I - W) - Σ_i w_i log Υ_ii

This is concave in w, so its tangent planes are bounds. It treats chosen and unchosen candidates
symmetrically, and is tight when many are chosen.
"""

from __future__ import annotations

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.proofs.information import by_linx
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Incumbent, Plane, Task
from oedsur.support.arrays import EPS, Array, Indices
from oedsur.support.scalars import counting, positive


@attrs.frozen(kw_only=True)
class Linx(ConvexBound):
    """Use Anstreicher's linx bound when many candidates are chosen; for D without a target.

    Attributes:
        least_share: The smallest share of the candidates that a design must take. Below it, the
            rank-aware bound is tighter.
        max_work: The most operations for one step at normal effort, enough for about 900 readings.
        rounds: The most times that the weights are optimised, each time with new scales. A fourth
            round gains nothing.
    """

    name = "linx"
    least_share: float = attrs.field(default=0.25, validator=positive)
    max_work: float = attrs.field(default=2.5e10, validator=positive)
    rounds: int = attrs.field(default=3, validator=counting)

    def suits(self, route: Route, rules: Constraints) -> bool:
        affordable = self.cost(route, rules.most) <= route.effort.factor * self.max_work
        many = rules.most >= self.least_share * route.working.size
        return many and affordable and _served(route) is not None

    def cost(self, route: Route, sensors: int) -> float:
        return 30.0 * route.working.readings(route.working.size) ** 3 + 1e7

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := _served(route)) is None:
            return None
        model, every = objective.model, slice(None)
        matrix = linalg.add_diagonal(model.covariance(every, every), 1.0)
        logs, sites = -np.log(matrix.diagonal()), np.arange(model.size)
        function = _Linx(objective.baseline, objective, matrix, logs, sites)
        even = np.full(model.size, sensors / model.size)
        return _Rescaling(self.name, function.rescaled(even), self.rounds)


def _served(route: Route) -> ModelObjective | None:
    objective = route.on_model
    if route.approximate or objective is None or not objective.is_information:
        return None
    model = objective.model
    if model.n_flat or model.n_rows > route.effort.stored_readings:
        return None
    # With a stronger signal, the unit noise would be lost to rounding error.
    return objective if model.variances().sum() < 1e11 else None


@attrs.frozen(eq=False)
class _Rescaling(Minorant):
    """Alternates between optimising the weights and the scales Υ. Any scales give a valid bound."""

    function: _Linx
    rounds: int

    def minimise(self, task: Task) -> None:
        function, record, start = self.function, task.record, task.start
        for turn in range(self.rounds):
            own = task.afresh(function, start)
            try:
                minimise(own)
            finally:
                function.prove(own.record, task)
            # The first rescaling raises the bound most, but by less than a quarter of the gain.
            hope = 0.0 if turn else function.measure.span(own.record.value) / 4
            beaten = own.record.value + hope <= task.known
            enough = record.bound >= task.cutoff or task.expired()
            if own.record.weights is None or beaten or enough:
                return
            start = own.record.weights
            function = function.rescaled(start)


@attrs.frozen(eq=False)
class _Linx(Objective):
    """The baseline minus the linx expression, where `matrix` is C and `logs` holds ``log Υ_ii``.

    Candidates that are not in `sites` have the weight 0.
    """

    original: ModelObjective
    matrix: Array
    logs: Array
    sites: Indices

    @property
    def size(self) -> int:
        return len(self.sites)

    @property
    def rows(self) -> Indices:
        return self.original.model.rows_of(self.sites)

    def evaluate(self, weights: Array) -> _LinxEvaluation:
        return _LinxEvaluation(self, weights)

    def subset(self, sites: Indices) -> Self:
        return attrs.evolve(self, sites=self.sites[sites])

    @property
    def measure(self) -> Measure:
        return self.original.measure

    @property
    def has_hessian(self) -> bool:
        return True

    def costs(self, sensors: int) -> Costs:
        return Costs(12.0 * len(self.matrix) ** 3 + 1e7)

    def prove(self, found: Incumbent, task: Task) -> None:
        """If a relaxer has `found` a better bound, recompute it by `by_linx`, and record that."""
        if found.bound > task.record.bound and found.plane is not None:
            model, weights = self.original.model, found.plane.witness
            gain, prices = by_linx(self.matrix, self.logs, weights, model.variances())
            witness = {"witness_linx_logs": self.logs, "witness_linx_weights": weights}
            plane = Plane(self.baseline - gain, model.by_site(prices), witness=witness)
            task.record.raise_to(plane.bound(task.constraints), plane)
            task.record.weights = found.weights

    def rescaled(self, weights: Array) -> Self:
        """A copy with the best scales for these weights.

        The linx expression is convex in the scales' logarithms, and four Newton steps are enough.
        """
        found, weights = self, weights.clip(0.02, 0.98)
        for _ in range(4):
            here = found.evaluate(weights)
            left = np.sqrt(1 - here.shares)
            share = linalg.gram(here.inverse_root * left)
            hessian = 2 * (np.diag(share.diagonal() + 1e-3) - share**2)
            step = np.linalg.solve(hessian, 1 - share.diagonal() - here.shares)
            found = attrs.evolve(found, logs=found.logs - step.clip(-1, 1))
        return found


class _LinxEvaluation(Evaluation):
    objective: _Linx

    def __init__(self, objective: _Linx, weights: Array) -> None:
        super().__init__(objective, weights)
        self._model, self.shares = objective.original.model, np.zeros(len(objective.matrix))
        self.shares[objective.rows] = np.repeat(weights, self._model.per_site).clip(0, 1)
        self._scaled = objective.matrix * np.exp(objective.logs)
        # Squaring C would lose half the digits.
        self._lower = linalg.stacked_factor(
            self._scaled * np.sqrt(self.shares[:, None]), np.diag(np.sqrt(1 - self.shares))
        )

    @cached_property
    def value(self) -> float:
        scaled = linalg.inner(self.shares, self.objective.logs)
        return self.objective.baseline + scaled - float(np.log(self._lower.diagonal()).sum())

    @cached_property
    def inverse_root(self) -> Array:
        return linalg.invert_lower(self._lower)

    @cached_property
    def _chosen_root(self) -> Array:
        return linalg.dot(self.inverse_root, self._scaled.T)

    def _gradient(self) -> Array:
        slopes = linalg.row_squares(self.inverse_root.T) - linalg.row_squares(self._chosen_root.T)
        return self._model.by_site((slopes / 2 + self.objective.logs)[self.objective.rows])

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        rows = self._model.rows_of(self.objective.sites[sites])
        chosen, left = self._chosen_root[:, rows], self.inverse_root[:, rows]
        mixed = linalg.dot(chosen.T, left) ** 2
        matrix = (linalg.gram(chosen) ** 2 + linalg.gram(left) ** 2 - mixed - mixed.T) / 2
        each = self._model.per_site
        return np.asarray(matrix.reshape(len(sites), each, -1, each).sum(axis=(1, 3)))

    def rounding(self, linear: float) -> float:
        return 8 * EPS * float(self.objective.matrix.trace())

    def witness(self) -> Array:
        return self.shares
