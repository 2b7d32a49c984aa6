"""What a criterion must keep for its bounds to hold."""

from __future__ import annotations

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur import registry
from oedsur.arrays import Array, returned
from oedsur.criteria import Criterion
from oedsur.testing.check import Check, require, run_all
from oedsur.testing.strategies import seeds


@attrs.frozen
class _Case:
    """A small linear model, with two sets of weights."""

    unknowns: int
    strength: float
    with_target: bool
    seed: int

    def _draw(self, stream: int, *shape: int) -> Array:
        return np.random.default_rng([self.seed, stream]).standard_normal(shape)

    def weights(self, which: int) -> Array:
        return np.asarray(1 / (1 + np.exp(2 * self._draw(which, 6))))

    def covariance(self, weights: Array) -> Array:
        rows = self.strength * self._draw(2, 6, self.unknowns)
        target = np.eye(self.unknowns) + 0.2 * self.with_target * self._draw(
            3, self.unknowns, self.unknowns
        )
        target = target[: max(1, self.unknowns - self.with_target)]
        information = np.eye(self.unknowns) + rows.T * weights @ rows
        return np.asarray(target @ np.linalg.solve(information, target.T), dtype=np.float64)

    def direction(self, size: int) -> Array:
        square = self._draw(4, size, size)
        return square + square.T


def criterion_checks(criterion: Criterion) -> list[Check]:
    """The guarantees, on posterior covariances of small models."""
    cases = st.builds(
        _Case, st.integers(1, 5), st.sampled_from([1.0, 0.2, 4.0]), st.booleans(), seeds
    )

    def value(covariance: Array) -> float:
        return float(returned(criterion.value(covariance.copy()), (), "value"))

    def pure(case: _Case) -> None:
        covariance = case.covariance(case.weights(0))
        given = covariance.copy()
        first = returned(criterion.value(given), (), "value")
        returned(criterion.gradient(given), given.shape, "gradient")
        require(np.array_equal(given, covariance), "it modifies its input")
        require(
            np.isclose(first, value(covariance), rtol=1e-12), "its value changes from call to call"
        )

    def derivative(case: _Case) -> None:
        covariance = case.covariance(case.weights(0))
        step = case.direction(len(covariance)) * 1e-6 * np.linalg.eigvalsh(covariance)[0]
        gradient, here = criterion.gradient(covariance.copy()), value(covariance)
        stated = float((gradient * step).sum())
        measured = (value(covariance + step) - value(covariance - step)) / 2
        allowed = 1e-4 * np.linalg.norm(gradient) * np.linalg.norm(step) + 1e-13 * (
            abs(here) + 1e-3
        )
        require(
            abs(stated - measured) <= allowed,
            f"the gradient gives {stated:.6g}, differences {measured:.6g}",
        )

    def convex(case: _Case) -> None:
        first, second = case.weights(0), case.weights(1)
        ends = [value(case.covariance(weights)) for weights in (first, second)]
        middle = value(case.covariance((first + second) / 2))
        slack = 1e-9 * max(map(abs, ends))
        require(
            middle <= sum(ends) / 2 + slack,
            f"it is {middle:.9g} midway between {ends}, so concave there",
        )

    def monotone(case: _Case) -> None:
        fewer, more = (value(case.covariance(case.weights(0) * share)) for share in (0.5, 1.0))
        require(
            more <= fewer + 1e-9 * abs(fewer),
            f"more sensors raise it from {fewer:.9g} to {more:.9g}",
        )

    return [
        Check(
            criterion, "pure", "it gives a number and a matrix, and changes nothing", cases, pure
        ),
        Check(
            criterion, "gradient", "its gradient is the derivative of its value", cases, derivative
        ),
        Check(criterion, "convex", "it is convex in the weights", cases, convex, 200),
        Check(criterion, "monotone", "it never rises with more sensors", cases, monotone),
    ]


def check_criterion(criterion: Criterion | type[Criterion] | str) -> None:
    """Check a criterion's gradient, convexity and monotonicity."""
    run_all(criterion_checks(registry.resolve("criterion", criterion)))
