"""The linear algebra of one primal-dual step."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.polytope import Polytope
from oedsur.numerics import linalg
from oedsur.support.arrays import Array


@attrs.frozen(eq=False)
class Iterate:
    """A point, or a direction, of the primal-dual method.

    Attributes:
        slacks: The free weights w, then 1 - w, then the linear rules' slacks.
        duals: One multiplier for each slack.
        count: The number of free weights.
    """

    slacks: Array
    duals: Array
    count: int

    @classmethod
    def starting(cls, rules: Constraints, weights: Array, gradient: Array) -> Iterate:
        free, polytope = rules.on_free(weights), rules.relaxed
        room = np.zeros(0) if polytope.matrix is None else polytope.limits - polytope.matrix @ free
        slacks = np.concatenate([free, 1 - free, np.maximum(room, 0.1)])
        residual = linalg.inner(gradient, free) - polytope.cheapest(gradient).total
        barrier = max(residual, 1e-9 * abs(linalg.inner(gradient, free)), 1e-300) / len(slacks)
        return cls(slacks, barrier / slacks, len(free))

    @property
    def weights(self) -> Array:
        return np.minimum(self.slacks[: self.count], 1.0)

    @property
    def multipliers(self) -> Array:
        """The duals of the linear rules."""
        return self.duals[2 * self.count :]

    @property
    def pairs(self) -> int:
        return len(self.slacks)

    def stiffness(self) -> Array:
        """What the barrier adds to the Hessian's diagonal."""
        ratios = self.duals / self.slacks
        return ratios[: self.count] + ratios[self.count : 2 * self.count]

    def duality(self) -> float:
        """The mean product of a slack and its dual."""
        return linalg.inner(self.slacks, self.duals) / self.pairs

    def step_lengths(self, direction: Iterate, share: float) -> tuple[float, float]:
        """The primal and dual lengths that go `share` of the way to the boundary, at most 1."""
        primal = float((-direction.slacks / self.slacks).max())
        dual = float((-direction.duals / self.duals).max())
        return share / max(primal, share), share / max(dual, share)

    def moved(self, direction: Iterate, primal: float, dual: float) -> Iterate:
        slacks = self.slacks + primal * direction.slacks
        return Iterate(slacks, self.duals + dual * direction.duals, self.count)


class NewtonSystem:
    """Factorises ``H + diag`` once, and eliminates the few linear rows by a Schur complement."""

    def __init__(self, polytope: Polytope, point: Iterate, gradient: Array, hessian: Array) -> None:
        self.point, self._polytope, self._gradient = point, polytope, gradient
        count, ratios = point.count, point.duals / point.slacks
        self._rules = np.zeros((0, count)) if polytope.matrix is None else polytope.matrix.toarray()
        counted = np.ones((int(polytope.total is not None), count))
        self._rows = np.vstack([self._rules, counted])
        self._lower = _factor(linalg.add_diagonal(hessian, point.stiffness()))
        self._spread = linalg.solve_factored(self._lower, self._rows.T)
        softness = np.append(1 / ratios[2 * count :], np.zeros(len(counted)))
        self._schur = _factor(linalg.add_diagonal(linalg.dot(self._rows, self._spread), softness))

    def _violation(self, point: Iterate) -> Array:
        used = linalg.dot(self._rules, point.weights) + point.slacks[2 * point.count :]
        return used - self._polytope.limits

    def dual_residual(self) -> float:
        """The duality gap of the tangent plane at this point."""
        gradient = self._gradient
        return linalg.inner(gradient, self.point.weights) - self._polytope.cheapest(gradient).total

    def merit(self, point: Iterate, barrier: float, penalty: float) -> float:
        """What the barrier and the violation of the linear rules add to the objective."""
        violation = float(np.abs(self._violation(point)).sum())
        return penalty * violation - barrier * float(np.log(point.slacks).sum())

    def direction(self, barrier: float, predicted: Iterate | None = None) -> Iterate:
        """The step toward ``slack · dual = barrier``, corrected for a predicted step's product."""
        point, count, total = self.point, self.point.count, self._polytope.total
        wanted = barrier if predicted is None else barrier - predicted.slacks * predicted.duals
        pull = wanted / point.slacks
        right = pull[:count] - pull[count : 2 * count] - self._gradient
        if total is not None:
            # The count's multiplier absorbs any constant; without it, fewer digits cancel.
            right -= np.average(right, weights=self._spread[:, -1].clip(1e-300))
        slack = point.slacks[2 * count :]
        needed = -self._violation(point) - slack * pull[2 * count :] / point.multipliers
        needed = np.append(needed, [] if total is None else total - point.weights.sum())
        plain = linalg.solve_factored(self._lower, right)
        multipliers = linalg.solve_factored(self._schur, linalg.dot(self._rows, plain) - needed)
        change = plain - linalg.dot(self._spread, multipliers)
        rules = -self._violation(point) - linalg.dot(self._rules, change)
        slacks = np.concatenate([change, -change, rules])
        return Iterate(slacks, pull - point.duals - point.duals / point.slacks * slacks, count)


def _factor(matrix: Array) -> Array:
    """The Cholesky factor, with the least added to the diagonal that makes one exist."""
    diagonal = np.abs(matrix.diagonal())
    for share in (0.0, 1e-13, 1e-10, 1e-6, 1e-4, 0.1):
        lower = linalg.cholesky(linalg.add_diagonal(matrix, share * diagonal))
        if lower is not None:
            return lower
    raise np.linalg.LinAlgError("the Newton system is not positive definite")
