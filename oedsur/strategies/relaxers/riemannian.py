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
