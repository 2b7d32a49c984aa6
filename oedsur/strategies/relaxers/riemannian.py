"""Trust regions on the manifold of feasible weights."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation
from oedsur.strategies.relaxers.base import Relaxer
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.scalars import counting

_INNER_ITERATIONS = 300


class _Finished(Exception):
    """Ends pymanopt's loop, which has no callback and would run on through NaN."""


@attrs.frozen
class Riemannian(Relaxer):
    """Riemannian trust regions by pymanopt, which need only Hessian-vector products.

    The weights with 0 < wᵢ < 1 and Σᵢ wᵢ = n are treated as a manifold, with the metric

        ⟨a, b⟩ = Σᵢ aᵢ bᵢ / (wᵢ (1 - wᵢ))

    A step is taken in the logits log(wᵢ / (1 - wᵢ)), which are then all shifted by one constant to
    restore the sum. So every iterate is feasible.

    It supports a count of sensors, with `include` and `exclude`. It raises `InputError` for a
    budget, groups or linear rules. Its registered name is "riemannian".

    Args:
        max_iterations: The most trust-region steps.

    Examples:
        Three candidates measure one unknown each, with sensitivities 1, 2 and 3. Under D, the best
        weights for one sensor are (0, 31/72, 41/72).

        >>> import numpy as np
        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix(np.diag([1, 2, 3]), od.White(sd=1), noise_sd=1)
        >>> od.Riemannian().relax(problem, 1, "D").weights.round(2).tolist()
        [0.0, 0.43, 0.57]
    """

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
    """The task as a pymanopt problem, scaled to have a gradient of about 1 at `start`.

    With `watch`, each accepted point is passed to `task.done`, which can end the run.
    """
    import pymanopt

    from oedsur.strategies.relaxers.manifold import FeasibleWeights

    rules = task.constraints
    manifold = FeasibleWeights(len(start), round(float(start.sum())), task.rng)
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
