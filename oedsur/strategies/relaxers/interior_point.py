"""A primal-dual Newton method.

Each inequality on the weights has a slack and a dual: ``w ≥ 0``, ``w ≤ 1``, and the linear rules.
Newton steps on the conditions for a minimum aim at ``slack · dual = barrier``, and the barrier
falls toward 0. An `_Iterate` holds the slacks and duals, and a `_NewtonSystem` is the linear
algebra of one step.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.polytope import Polytope
from oedsur.model.criteria import Evaluation
from oedsur.numerics import linalg
from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array
from oedsur.support.scalars import counting

_WARM_UP_STEPS = 80
_WARM_UP_GAP = 2e-4
_BACKTRACKS = 20
_PATIENCE = 12
_SECANTS = 8
_SINGLE_ERROR = 1e-7


@attrs.frozen
class InteriorPoint(Relaxer):
    """Mehrotra's predictor-corrector method with the exact Hessian: the most accurate relaxer.

    With more than some hundred candidates, Newton steps run on a working set that a few gradient
    steps pick out. Every iterate is certified.
    """

    max_iterations: int = attrs.field(default=100, validator=counting)

    def solve(self, task: Task) -> Array:
        count = len(task.constraints.free)
        if count <= task.work.newton_size * (3 if task.objective.truncated is None else 1):
            return self._newton(task)
        if not working_set.is_sparse(task) and np.count_nonzero(task.start) > 0.9 * count:
            each = task.objective.costs(count).gradient
            steps = min(_WARM_UP_STEPS, int(task.work.optional_step / each))
            if steps < 10 and count <= 4000:
                return self._newton(task)
            descent = ProjectedGradient(_WARM_UP_STEPS)
            warm_up = descent.solve if task.objective.truncated is None else descent.warm_start
            start = warm_up(attrs.evolve(task, tolerance=max(task.tolerance, _WARM_UP_GAP)))
            task = attrs.evolve(task, start=start)
        size = max(task.work.newton_size, 2 * task.constraints.most)
        if not working_set.is_sparse(task):
            size = max(size, int(np.count_nonzero(task.start)))
        return working_set.solve(task, self._newton, size)

    def _newton(self, task: Task) -> Array:
        rules, objective, record = task.constraints, task.objective, task.record
        if rules.slots in (0, len(rules.free)):
            return task.start
        here = objective.evaluate(_inside(task))
        if not math.isfinite(here.value):
            return task.start
        unit = float(np.abs(rules.on_free(here.gradient)).mean()) or 1.0
        point = _Iterate.starting(rules, here.weights, rules.on_free(here.gradient) / unit)
        best, stalled = math.inf, 0
        secants: list[tuple[Array, Array]] = []
        single = len(rules.free) > task.work.newton_size and 1e-15 < unit < 1e15
        for _ in range(self.max_iterations):
            if task.done(here):
                break
            gap = record.value - record.bound
            best, stalled = (gap, 0) if gap < 0.99 * best else (best, stalled + 1)
            if stalled > _PATIENCE and record.weights is not None:
                break
            gradient = rules.on_free(here.gradient) / unit
            hessian = here.hessian(rules.free, np.float32 if single else np.float64)
            if not here.exact_hessian:
                hessian = _corrected(hessian, secants)
            hessian /= unit
            # Single precision is twice as fast, and serves while the barrier outweighs its error.
            single = single and point.stiffness().min() > _SINGLE_ERROR * hessian.trace()
            system = _NewtonSystem(rules.relaxed, point, gradient, hessian)
            found = _step(task, system, here, unit)
            if found is None:
                break
            change = rules.on_free(found[1].gradient - here.gradient)
            secants = [*secants[1 - _SECANTS :], (found[0].weights - point.weights, change)]
            point, here = found
        else:
            task.done(here)
        return rules.project(here.weights) if record.weights is None else record.weights


def _corrected(hessian: Array, secants: list[tuple[Array, Array]]) -> Array:
    """Bring a stand-in Hessian in line with the recent steps and their changes of gradient
    (BFGS)."""
    for step, change in secants:
        image = linalg.dot(hessian, step)
        assumed, observed = linalg.inner(step, image), linalg.inner(step, change)
        if assumed > 0 and 0.05 * assumed < observed < 1e3 * assumed:
            hessian += np.outer(change, change / observed) - np.outer(image, image / assumed)
    return hessian


def _inside(task: Task) -> Array:
    """The start, moved off the bounds."""
    rules = task.constraints
    start = rules.on_free(task.start)
    if rules.slots is None:
        share = min(0.5, max(float(start.mean()), 1e-3))
    else:
        share = rules.slots / len(rules.free)
    return rules.from_free(0.9 * start + 0.1 * share)


def _step(
    task: Task, system: _NewtonSystem, here: Evaluation, unit: float
) -> tuple[_Iterate, Evaluation] | None:
    """The corrected step if it lowers the barrier function, else a shortened plain one."""
    point = system.point
    predicted = system.direction(0.0)
    reached = point.moved(predicted, *point.step_lengths(predicted, 1.0)).duality()
    barrier = point.duality() * max(min((reached / point.duality()) ** 3, 0.9), 1e-4)
    # The barrier must not run ahead of the nonlinear part, or the iterates stick to the bounds.
    barrier = max(barrier, min(0.05 * system.dual_residual() / point.pairs, point.duality()))
    for corrector, attempts in ((predicted, 1), (None, _BACKTRACKS)):
        direction = system.direction(barrier, corrector)
        primal, dual = point.step_lengths(direction, 0.995)
        penalty = 2 * float(np.abs(point.multipliers + direction.multipliers).max(initial=0.0))
        before = here.value / unit + system.merit(point, barrier, penalty)
        noise = here.rounding(abs(linalg.inner(here.gradient, here.weights))) / unit
        for _ in range(attempts):
            trial = point.moved(direction, primal, dual)
            there = task.objective.evaluate(task.constraints.from_free(trial.weights))
            if there.value / unit + system.merit(trial, barrier, penalty) <= before + noise:
                return trial, there
            primal *= 0.4
    return None


@attrs.frozen(eq=False)
class _Iterate:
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
    def starting(cls, rules: Constraints, weights: Array, gradient: Array) -> _Iterate:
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

    def step_lengths(self, direction: _Iterate, share: float) -> tuple[float, float]:
        """The primal and dual lengths that go `share` of the way to the boundary, at most 1."""
        primal = float((-direction.slacks / self.slacks).max())
        dual = float((-direction.duals / self.duals).max())
        return share / max(primal, share), share / max(dual, share)

    def moved(self, direction: _Iterate, primal: float, dual: float) -> _Iterate:
        slacks = self.slacks + primal * direction.slacks
        return _Iterate(slacks, self.duals + dual * direction.duals, self.count)


class _NewtonSystem:
    """Factorises ``H + diag`` once, and eliminates the few linear rows by a Schur complement."""

    def __init__(
        self, polytope: Polytope, point: _Iterate, gradient: Array, hessian: Array
    ) -> None:
        self.point, self._polytope, self._gradient = point, polytope, gradient
        count, ratios = point.count, point.duals / point.slacks
        self._rules = np.zeros((0, count)) if polytope.matrix is None else polytope.matrix.toarray()
        counted = np.ones((int(polytope.total is not None), count))
        self._rows = np.vstack([self._rules, counted])
        self._lower = _factor(linalg.add_diagonal(hessian, point.stiffness()))
        self._spread = linalg.solve_factored(self._lower, self._rows.T)
        softness = np.append(1 / ratios[2 * count :], np.zeros(len(counted)))
        self._schur = _factor(linalg.add_diagonal(linalg.dot(self._rows, self._spread), softness))

    def _violation(self, point: _Iterate) -> Array:
        used = linalg.dot(self._rules, point.weights) + point.slacks[2 * point.count :]
        return used - self._polytope.limits

    def dual_residual(self) -> float:
        """The duality gap of the tangent plane at this point."""
        gradient = self._gradient
        return linalg.inner(gradient, self.point.weights) - self._polytope.cheapest(gradient).total

    def merit(self, point: _Iterate, barrier: float, penalty: float) -> float:
        """What the barrier and the violation of the linear rules add to the objective."""
        violation = float(np.abs(self._violation(point)).sum())
        return penalty * violation - barrier * float(np.log(point.slacks).sum())

    def direction(self, barrier: float, predicted: _Iterate | None = None) -> _Iterate:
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
        return _Iterate(slacks, pull - point.duals - point.duals / point.slacks * slacks, count)


def _factor(matrix: Array) -> Array:
    """The Cholesky factor, with the least added to the diagonal that makes one exist."""
    diagonal = np.abs(matrix.diagonal())
    for share in (0.0, 1e-13, 1e-10, 1e-6, 1e-4, 0.1):
        lower = linalg.cholesky(linalg.add_diagonal(matrix, share * diagonal))
        if lower is not None:
            return lower
    raise np.linalg.LinAlgError("the Newton system is not positive definite")
