"""What a criterion must keep for its bounds to hold."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem, as_problem
from oedsur.model.criteria import Criterion
from oedsur.model.criteria.custom import floor_of, smoothing_of
from oedsur.support import registry
from oedsur.support.arrays import Array, returned
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.scalars import as_count
from oedsur.testing.check import Check, Unsuited, require, run_all
from oedsur.testing.strategies import seeds

# A target's variance may be in any unit, and a fault may show in only a few of them.
_UNITS = [10 ** (power / 2) for power in range(-16, 17)]


@attrs.frozen
class _Case:
    """A small linear model, or else the user's `problem`, with two sets of weights."""

    targets: int
    strength: float
    with_target: bool
    seed: int
    problem: Problem | None

    def _draw(self, stream: int, *shape: int) -> Array:
        return np.random.default_rng([self.seed, stream]).standard_normal(shape)

    def weights(self, which: int) -> Array:
        if self.problem is None:
            return np.asarray(1 / (1 + np.exp(2 * self._draw(which, 5 + self.targets))))
        shares = 1 / (1 + np.exp(2 * self._draw(which, self.problem.size)))
        return np.asarray(shares * min(self.strength / 4, 1) ** 2)

    def covariance(self, weights: Array) -> Array:
        if self.problem is not None:
            return self.problem.arrays.model.posterior(weights).covariance()
        unknowns = self.targets + self.with_target
        rows = self.strength * self._draw(2, 5 + self.targets, unknowns)
        target = np.eye(self.targets, unknowns)
        target += 0.4 / unknowns**0.5 * self.with_target * self._draw(3, self.targets, unknowns)
        information = np.eye(unknowns) + rows.T * weights @ rows
        return np.asarray(target @ np.linalg.solve(information, target.T), dtype=np.float64)

    def direction(self, covariance: Array) -> Array:
        """A small change that is small in each direction of the covariance."""
        square, (values, vectors) = self._draw(4, *covariance.shape), np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(0))
        return np.asarray(1e-6 * root @ (square + square.T) @ root.T / len(values) ** 0.5)

    def in_each_unit(self, criterion: Criterion, *weights: Array) -> Iterator[list[float]]:
        """The values at these weights. A unit in which they overflow shows nothing."""
        covariances = [self.covariance(each) for each in weights]
        yield [_value(criterion, covariance) for covariance in covariances]
        for unit in _UNITS if self.problem is None else ():
            with contextlib.suppress(StrategyError, ArithmeticError):
                yield [_value(criterion, unit * covariance) for covariance in covariances]


def _value(criterion: Criterion, covariance: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            found = criterion.value(covariance.copy())
    except InputError:
        raise Unsuited from None
    except (ValueError, IndexError) as error:
        raise AssertionError(
            f"it fails on {len(covariance)} targets ({error}). If it is for one number of targets, "
            "give the check size= or problem="
        ) from error
    return float(returned(found, (), "value"))


def _pure(criterion: Criterion, case: _Case) -> None:
    covariance = case.covariance(case.weights(0))
    given, first = covariance.copy(), _value(criterion, covariance)
    again = returned(criterion.value(given), (), "value")
    returned(criterion.gradient(given), given.shape, "gradient")
    require(np.array_equal(given, covariance), "it modifies its input")
    require(np.isclose(first, again, rtol=1e-12), "its value changes from call to call")


def _derivative(criterion: Criterion, case: _Case) -> None:
    covariance = case.covariance(case.weights(0))
    step, here = case.direction(covariance), _value(criterion, covariance)
    gradient = criterion.gradient(covariance.copy())
    stated = float((gradient * step).sum())
    up = _value(criterion, covariance + step) - here
    down = here - _value(criterion, covariance - step)
    allowed = 1e-4 * np.abs(gradient * step).sum() + 1e-13 * (abs(here) + 1e-3)
    # At a kink, any slope between those on its two sides will do.
    require(
        min(up, down) - allowed <= stated <= max(up, down) + allowed,
        f"the gradient gives {stated:.6g}, differences {(up + down) / 2:.6g}",
    )


def _convex(criterion: Criterion, case: _Case) -> None:
    first, second = case.weights(0), case.weights(1)
    for *ends, middle in case.in_each_unit(criterion, first, second, (first + second) / 2):
        require(
            middle <= sum(ends) / 2 + 1e-9 * max(map(abs, ends)) + 1e-14,
            f"it is {middle:.9g} midway between {ends}, so concave there",
        )


def _monotone(criterion: Criterion, case: _Case) -> None:
    weights = case.weights(0)
    for fewer, more in case.in_each_unit(criterion, weights * case.weights(1), weights):
        require(
            more <= fewer + 1e-9 * abs(fewer) + 1e-14,
            f"more sensors raise it from {fewer:.9g} to {more:.9g}",
        )


def _above_floor(criterion: Criterion, case: _Case) -> None:
    floor = floor_of(criterion)
    for (value,) in case.in_each_unit(criterion, case.weights(0)):
        require(value >= floor - 1e-9 * abs(value), f"it is {value:.9g}, below {floor:.9g}")


def _smoothing(criterion: Criterion, case: _Case) -> None:
    covariance = case.covariance(case.weights(0))
    value = _value(criterion, covariance)
    for width in (abs(value) or 1.0) * np.array([1, 0.1, 0.01]):
        if (smooth := smoothing_of(criterion, float(width))) is None:
            return
        apart = abs(_value(smooth, covariance) - value)
        require(apart <= width * (1 + 1e-9), f"at the width {width:.3g} it is {apart:.3g} away")
        _derivative(smooth, case)
        _convex(smooth, case)


def criterion_checks(
    criterion: Criterion, size: int | None = None, problem: Problem | None = None
) -> list[Check]:
    """The guarantees, on posterior covariances of small models or of a problem."""
    cases = st.builds(
        _Case,
        st.sampled_from([1, 2, 3, 4, 5, 12, 24])
        if size is None
        else st.just(as_count(size, "size", least=1)),
        st.sampled_from([1.0, 0.2, 4.0]),
        st.booleans(),
        seeds,
        st.none() if problem is None else st.sampled_from(as_problem(problem).parts),
    )
    stated = [
        ("pure", "it gives a number and a matrix, and changes nothing", _pure, 50),
        ("gradient", "its gradient is the derivative of its value", _derivative, 50),
        ("convex", "it is convex in the weights", _convex, 200),
        ("monotone", "it never rises with more sensors", _monotone, 50),
        ("floor", "it stays above its floor", _above_floor, 20),
        ("smoothing", "a smoothing is close, convex and has its gradient", _smoothing, 20),
    ]
    return [
        Check(criterion, name, words, cases, functools.partial(test, criterion), count)
        for name, words, test, count in stated
    ]


def check_criterion(
    criterion: Criterion | type[Criterion] | str,
    *,
    size: int | None = None,
    problem: Problem | None = None,
) -> None:
    """Check a criterion's gradient, convexity, monotonicity, floor and smoothing, with variances
    from 1e-8 to 1e8. For one of a fixed number of targets, give that `size`. With a `problem`, it
    is checked on that problem's covariances alone."""
    run_all(criterion_checks(registry.resolve("criterion", criterion), size, problem))
