"""A primal-dual Newton method: Mehrotra's predictor and corrector.

Each inequality on the weights has a slack and a dual: ``w ≥ 0``, ``w ≤ 1``, and the linear rules
``A w ≤ b``, of which the count is one more row. Newton steps on the conditions for a minimum aim at
``slack · dual = barrier``, and the barrier falls toward 0. With the gradient g, the Hessian H and
the rules' multipliers μ, a step solves

    (H + diag(dual / slack)) Δw + Aᵀ μ = barrier / w - barrier / (1 - w) - g

where the diagonal sums over both bounds of each weight. An `_Iterate` holds the slacks and duals,
and a `_NewtonSystem` is the linear algebra of one step.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.polytope import Polytope
from oedsur.model.criteria import Evaluation, Objective
from oedsur.numerics import linalg
from oedsur.strategies.relaxers import working_set
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.relaxers.working_set import WorkingSets
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array
from oedsur.support.scalars import counting, positive


@attrs.frozen
class InteriorPoint(Relaxer):
    """Newton steps by Mehrotra's interior-point method: the most accurate relaxer.

    It follows the minimiser of the objective φ plus a logarithmic barrier,

        φ(w) - μ Σᵢ (log wᵢ + log(1 - wᵢ))

    as μ falls to 0. Budgets, groups and linear rules add barrier terms of their own. Each step
    factorises the Hessian, which takes about N³ / 3 operations for N candidates. Where that is
    expensive, gradient steps come first. Newton's method then runs on a working set: the candidates
    that carry weight, and those that the gradient says should.

    It supports every rule. Its registered name is "interior-point". The defaults rarely need
    changing.

    Args:
        max_iterations: The most Newton steps, on each working set.
        warm_up_steps: The most gradient steps before the Newton steps. More than the default would
            hardly shrink the working set.
        working_size: The number of candidates in a working set, when there are few sensors among
            very many candidates. A Hessian larger than this is kept in single precision for as long
            as that is accurate enough.
        drift: The Hessian is reused while it predicts each step's change of gradient to within this
            relative error. Near a flat optimum, one Hessian is enough for all steps.
        secants: The number of recent steps used to correct an approximate Hessian by BFGS updates.
            A criterion of your own has only an approximate Hessian.
        patience: It stops after this many steps in a row that do not narrow the gap, as happens
            when rounding error dominates.

    Examples:
        Three candidates measure one unknown each, with sensitivities 1, 2 and 3. Under D, φ(w) =
        -log((1 + w₁)(1 + 4w₂)(1 + 9w₃)), whose minimiser for n = 1 is (0, 31/72, 41/72).

        >>> import numpy as np
        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix(np.diag([1, 2, 3]), od.White(sd=1), noise_sd=1)
        >>> od.InteriorPoint().relax(problem, 1, "D").weights.round(2).tolist()
        [0.0, 0.43, 0.57]
    """

    max_iterations: int = attrs.field(default=100, validator=counting)
    warm_up_steps: int = attrs.field(default=100, validator=counting, kw_only=True)
    working_size: int = attrs.field(default=600, validator=counting, kw_only=True)
    drift: float = attrs.field(default=0.15, validator=positive, kw_only=True)
    secants: int = attrs.field(default=8, validator=counting, kw_only=True)
    patience: int = attrs.field(default=12, validator=counting, kw_only=True)

    def solve(self, task: Task) -> Array:
        count, sensors = len(task.constraints.free), task.constraints.most
        if working_set.is_sparse(task):
            return WorkingSets(max(self.working_size, 2 * sensors)).solve(task, self._newton)
        # Under linear rules, gradient steps and working sets are slow: each projection, and the
        # first design of each set, needs a solver of its own.
        if count <= self.working_size and not task.constraints.only_counts:
            return self._newton(task)
        if len(working_set.support(task.start, sensors)) > 0.9 * count:
            task = attrs.evolve(task, start=self._warm_start(task))
            if task.reached:
                return task.start
        # Fewer than 60 candidates would be no quicker, and leave little room for missing ones.
        size = max(len(working_set.support(task.start, sensors)), 2 * sensors, 60)
        # A working set must save more than it costs, in set-up and in gradients on all candidates.
        if newton_step_cost(task.objective, size) > 0.8 * newton_step_cost(task.objective, count):
            return self._newton(task)
        return WorkingSets(size).solve(task, self._newton)

    def _warm_start(self, task: Task) -> Array:
        """Take as many gradient steps as cost the same as two Newton steps on all candidates."""
        objective, count = task.objective, len(task.constraints.free)
        each = (objective.truncated or objective).costs(count).gradient
        # Fewer steps would leave nearly every candidate with weight.
        if (steps := int(2 * newton_step_cost(objective, count) / each)) < 7:
            return task.start
        descent = ProjectedGradient(min(steps, self.warm_up_steps))
        if objective.truncated is not None and task.tolerance < descent.warm_start_gap:
            return descent.warm_start(task)
        tolerance = max(task.tolerance, descent.warm_start_gap)
        return descent.solve(attrs.evolve(task, tolerance=tolerance))

    def _newton(self, task: Task) -> Array:
        rules, objective, record = task.constraints, task.objective, task.record
        if rules.slots in (0, len(rules.free)):
            return task.start
        # A soft maximum starts from the optimum of a wider one, which is within about one width of
        # its own optimum. Much further away it is effectively non-smooth. So the start is moved
        # only slightly off the bounds, and the barrier starts small.
        width = objective.measure.smoothing
        here = objective.evaluate(_inside(task, 1e-3 if width else 0.1))
        if not math.isfinite(here.value):
            return task.start
        unit = float(np.abs(rules.on_free(here.gradient)).mean()) or 1.0
        gradient = rules.on_free(here.gradient) / unit
        point = _Iterate.starting(rules, here.weights, gradient, width / unit or math.inf)
        best, stalled = math.inf, 0
        hessian: Array | None = None
        secants: list[tuple[Array, Array]] = []
        single = len(rules.free) > self.working_size and 1e-15 < unit < 1e15
        for _ in range(self.max_iterations):
            if task.done(here):
                break
            gap = record.value - record.bound
            best, stalled = (gap, 0) if gap < 0.99 * best else (best, stalled + 1)
            if stalled > self.patience and record.weights is not None:
                break
            if hessian is None:
                hessian = here.hessian(rules.free, np.float32 if single else np.float64)
                hessian /= unit
                hessian = hessian if here.exact_hessian else _corrected(hessian, secants)
            found = _step(task, _NewtonSystem(rules.relaxed, point, gradient, hessian), here, unit)
            if found is None:
                break
            step, (point, here) = found[0].weights - point.weights, found
            change = rules.on_free(here.gradient) / unit - gradient
            gradient = rules.on_free(here.gradient) / unit
            secants = [*secants, (step, change)][-self.secants :]
            missed = change - linalg.dot(hessian, step.astype(hessian.dtype))
            # Single precision is twice as fast. It is accurate enough while the barrier's terms on
            # the diagonal are larger than the Hessian's rounding error.
            if single and (point.stiffness() < 1e-5 * hessian.diagonal()).any():
                single, hessian = False, None
            elif not linalg.inner(missed, missed) < self.drift**2 * linalg.inner(change, change):
                hessian = None
        else:
            task.done(here)
        return rules.project(here.weights) if record.weights is None else record.weights


def newton_step_cost(objective: Objective, count: int) -> float:
    """Estimate the operations of a Newton step on `count` candidates.

    They are a gradient, the same again for the Hessian's factors, the work on each entry of the
    Hessian, and a Cholesky factorisation.
    """
    entries = objective.readings(count) ** 2
    return 2 * objective.costs(count).gradient + 300.0 * entries + count**3 / 3


def _corrected(hessian: Array, secants: list[tuple[Array, Array]]) -> Array:
    """Correct an approximate Hessian by BFGS updates, from recent steps and gradient changes."""
    for step, change in secants:
        image = linalg.dot(hessian, step)
        assumed, observed = linalg.inner(step, image), linalg.inner(step, change)
        if assumed > 0 and 0.05 * assumed < observed < 1e3 * assumed:
            hessian += np.outer(change, change / observed) - np.outer(image, image / assumed)
    return hessian


def _inside(task: Task, mix: float) -> Array:
    """The start, moved off the bounds by mixing in this share of even weights."""
    rules = task.constraints
    start = rules.on_free(task.start)
    if rules.slots is None:
        share = min(0.5, max(float(start.mean()), 1e-3))
    else:
        share = rules.slots / len(rules.free)
    return rules.from_free((1 - mix) * start + mix * share)


def _step(
    task: Task, system: _NewtonSystem, here: Evaluation, unit: float
) -> tuple[_Iterate, Evaluation] | None:
    """Take the predictor-corrector step if it lowers the barrier function.

    Otherwise backtrack along the plain Newton step. Return None if that fails too.
    """
    point = system.point
    predicted = system.direction(0.0)
    reached = point.moved(predicted, *point.step_lengths(predicted, 1.0)).duality()
    barrier = point.duality() * max(min((reached / point.duality()) ** 3, 0.9), 1e-4)
    # The barrier must not fall faster than the dual residual, or the iterates stick to the bounds.
    barrier = max(barrier, min(0.05 * system.dual_residual() / point.pairs, point.duality()))
    for corrector, attempts in ((predicted, 1), (None, 20)):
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
    def starting(cls, rules: Constraints, weights: Array, gradient: Array, gap: float) -> _Iterate:
        """The first iterate, at these weights.

        The duals are chosen so that every product of a slack and its dual is equal. The products
        sum to the tangent plane's duality gap, or to the known `gap` if that is smaller.
        """
        free, polytope = rules.on_free(weights), rules.relaxed
        room = np.zeros(0) if polytope.matrix is None else polytope.limits - polytope.matrix @ free
        slacks = np.concatenate([free, 1 - free, np.maximum(room, min(0.1, gap))])
        linear = linalg.inner(gradient, free)
        gap = min(gap, linear - polytope.cheapest(gradient).total)
        barrier = max(gap, 1e-9 * abs(linear), 1e-300) / len(slacks)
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
        self._lower = _factor(hessian, point.stiffness())
        self._spread = linalg.solve_factored(self._lower, self._rows.T)
        softness = np.append(1 / ratios[2 * count :], np.zeros(len(counted)))
        self._schur = _factor(linalg.dot(self._rows, self._spread), softness)

    def _violation(self, point: _Iterate) -> Array:
        used = linalg.dot(self._rules, point.weights) + point.slacks[2 * point.count :]
        return used - self._polytope.limits

    def dual_residual(self) -> float:
        """The duality gap of the tangent plane at this point, by the point's own multipliers."""
        point, polytope = self.point, self._polytope
        prices = self._gradient + linalg.dot(self._rules.T, point.multipliers)
        least = Polytope(polytope.size, polytope.total).cheapest(prices).total
        least -= linalg.inner(point.multipliers, polytope.limits)
        return linalg.inner(self._gradient, point.weights) - least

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


def _factor(matrix: Array, diagonal: Array) -> Array:
    """The Cholesky factor of ``matrix + diag(diagonal)``, with more on the diagonal if needed."""
    size = np.abs(matrix.diagonal() + diagonal)
    for share in (0.0, 1e-13, 1e-10, 1e-6, 1e-4, 0.1):
        shifted = linalg.add_diagonal(matrix.copy(), diagonal + share * size)
        if (lower := linalg.cholesky(shifted, overwrite=True)) is not None:
            return lower
    raise np.linalg.LinAlgError("the Newton system is not positive definite")
