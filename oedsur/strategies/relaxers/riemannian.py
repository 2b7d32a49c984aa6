"""Trust regions on the manifold of feasible weights."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import attrs
import numpy as np
from pymanopt.manifolds.manifold import Manifold
from scipy.optimize import brentq
from scipy.special import expit, logit

from oedsur.model.criteria import Evaluation
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.scalars import counting

# The open set of feasible weights as a pymanopt manifold.


# expit of more than this is 1 in floating point, where the metric is infinite.
_LARGEST_LOGIT = 33.0


class _FeasibleWeights(Manifold):  # type: ignore[misc]
    """``0 < w < 1`` with ``Σw = total``, and the metric ``Σ a_i b_i / (w_i (1 - w_i))``."""

    def __init__(self, size: int, total: int, rng: np.random.Generator) -> None:
        super().__init__(f"Weights of {size} candidates that sum to {total}", size - 1)
        self._size, self._total, self._rng = size, total, rng

    def inner_product(self, point: Array, first: Array, second: Array) -> np.float64:
        return np.float64((first * second / (point * (1 - point))).sum())

    def norm(self, point: Array, vector: Array) -> np.float64:
        return np.float64(math.sqrt(self.inner_product(point, vector, vector)))

    def projection(self, point: Array, vector: Array) -> Array:
        spread = point * (1 - point)
        return np.asarray(vector - spread * vector.sum() / spread.sum())

    to_tangent_space = projection

    def euclidean_to_riemannian_gradient(self, point: Array, gradient: Array) -> Array:
        return self.projection(point, point * (1 - point) * gradient)

    def euclidean_to_riemannian_hessian(
        self, point: Array, gradient: Array, product: Array, direction: Array
    ) -> Array:
        spread = point * (1 - point)
        centred = gradient - (spread * gradient).sum() / spread.sum()
        # The second term is the Levi-Civita connection of the metric.
        return self.projection(point, spread * product + (0.5 - point) * centred * direction)

    def retraction(self, point: Array, vector: Array) -> Array:
        return self._from_logits(logit(point) + vector / (point * (1 - point)))

    def _from_logits(self, logits: Array) -> Array:
        """Shift all logits alike until the weights have their sum."""
        if not np.isfinite(logits).all():
            return np.full(self._size, math.nan)
        logits = logits.clip(-1e3, 1e3)

        def weights(shift: float) -> Array:
            return np.asarray(expit((logits + shift).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)))

        return weights(brentq(lambda s: weights(s).sum() - self._total, -2e3, 2e3, xtol=1e-15))

    def transport(self, source: Array, goal: Array, vector: Array) -> Array:
        return self.projection(goal, vector)

    def random_point(self) -> Array:
        return self._from_logits(self._rng.standard_normal(self._size))

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, point * (1 - point) * self._rng.standard_normal(self._size))
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self._size)


_INNER_ITERATIONS = 300


class _Finished(Exception):
    """Ends pymanopt's loop, which has no callback and would run on through NaN."""


@attrs.frozen
class Riemannian(Relaxer):
    """pymanopt's trust regions, with Hessian-vector products only. It keeps the count, `include`
    and `exclude`, but no costs or groups."""

    max_iterations: int = attrs.field(default=400, validator=counting)

    def solve(self, task: Task) -> Array:
        # pymanopt loads every autodiff library that it finds, so it is imported late.
        from pymanopt.optimizers import TrustRegions

        rules = task.constraints
        if not rules.only_counts or rules.slots is None:
            raise InputError(
                "Riemannian keeps only a count of sensors. For costs, groups or linear rules, use "
                "InteriorPoint."
            )
        if 0 < rules.slots < len(rules.free):
            start = 0.99 * rules.on_free(task.start) + 0.01 * rules.slots / len(rules.free)
            optimizer = TrustRegions(
                verbosity=0,
                max_iterations=self.max_iterations,
                max_time=math.inf,
                min_gradient_norm=0.0,
            )
            with contextlib.suppress(_Finished, ZeroDivisionError), np.errstate(all="ignore"):
                optimizer.run(
                    manifold_problem(task, start, watch=True),
                    initial_point=start,
                    maxinner=min(len(start), _INNER_ITERATIONS),
                    Delta_bar=2 * math.sqrt(rules.slots),
                )
        return task.start if task.record.weights is None else task.record.weights


def manifold_problem(task: Task, start: Array, *, watch: bool = False) -> Any:
    """The task as a pymanopt problem, scaled to have a gradient of about 1 at `start`. With
    `watch`, each accepted point is certified, and the run ends when the task is done."""
    import pymanopt

    rules = task.constraints
    manifold = _FeasibleWeights(len(start), round(float(start.sum())), task.rng)
    first = task.objective.evaluate(rules.from_free(start))
    finite = math.isfinite(first.value)
    unit = (float(np.abs(first.gradient).mean()) if finite else 0.0) or 1.0
    seen = [first]

    def at(point: Array) -> Evaluation:
        if not (finite and np.isfinite(point).all()):
            raise _Finished
        for evaluation in seen:
            if np.array_equal(rules.on_free(evaluation.weights), point):
                return evaluation
        seen[:] = [seen[-1], task.objective.evaluate(rules.from_free(point.copy()))]
        return seen[-1]

    def cost(point: Array) -> float:
        if watch and task.expired():
            raise _Finished
        return at(point).value / unit

    def gradient(point: Array) -> Array:
        evaluation = at(point)
        if watch and task.done(evaluation):
            raise _Finished
        return rules.on_free(evaluation.gradient) / unit

    def hessian(point: Array, direction: Array) -> Array:
        whole = np.zeros(rules.size)
        whole[rules.free] = direction
        evaluation = at(point)
        seen[:] = [evaluation]
        product = rules.on_free(evaluation.hessian_product(whole)) / unit
        slopes = rules.on_free(evaluation.gradient) / unit
        return manifold.euclidean_to_riemannian_hessian(point, slopes, product, direction)

    wrap = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold, wrap(cost), euclidean_gradient=wrap(gradient), riemannian_hessian=wrap(hessian)
    )
