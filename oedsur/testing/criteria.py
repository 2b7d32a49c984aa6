"""The conformance checks for a criterion: the properties on which its bounds depend."""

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
from oedsur.support.errors import StrategyError
from oedsur.support.scalars import as_count
from oedsur.testing.check import Check, may_decline, require, run_all
from oedsur.testing.strategies import seeds

# A target's variance may be of any size, depending on its unit, and a fault may show at only a few.
_UNITS = [10 ** (power / 2) for power in range(-16, 17)]
_FIXED_SIZE = "If the criterion needs a fixed number of targets, give the check size= or problem=."


@attrs.frozen(repr=False)
class _Case:
    """One example: a small random linear model, or else the user's `problem`. `strength` scales the
    model's rows, and `seed` fixes every random draw."""

    targets: int
    strength: float
    with_target: bool
    seed: int
    problem: Problem | None

    def __repr__(self) -> str:
        """Shown when a check fails, so it gives the argument that the criterion was called with."""
        matrix = self.covariance(self.weights(0))
        shown = np.array2string(matrix, precision=6, separator=", ", threshold=40)
        scaled = " or a multiple of that" if self.problem is None else ""
        return f"a model of {len(matrix)} target(s), with covariances such as\n{shown}{scaled}"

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
        """A random symmetric change of the covariance, about a millionth of it in every
        direction."""
        square, (values, vectors) = self._draw(4, *covariance.shape), np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(0))
        return np.asarray(1e-6 * root @ (square + square.T) @ root.T / len(values) ** 0.5)

    def in_each_unit(self, criterion: Criterion, *weights: Array) -> Iterator[list[float]]:
        """The criterion's values at these weights, for each scaling of the covariance in turn. A
        scaling at which the values overflow is skipped."""
        covariances = [self.covariance(each) for each in weights]
        yield [_value(criterion, covariance) for covariance in covariances]
        for unit in _UNITS if self.problem is None else ():
            with contextlib.suppress(StrategyError, ArithmeticError):
                yield [_value(criterion, unit * covariance) for covariance in covariances]


@contextlib.contextmanager
def _suggesting_size(method: str, covariance: Array) -> Iterator[None]:
    """These errors usually mean that the criterion is written for another number of targets."""
    try:
        yield
    except (ValueError, IndexError) as error:
        raise AssertionError(
            f"{method} raises {type(error).__name__} ({str(error).strip()}) for a covariance of "
            f"shape {covariance.shape}. {_FIXED_SIZE}"
        ) from error


def _value(criterion: Criterion, covariance: Array) -> float:
    with _suggesting_size("value", covariance), may_decline(), np.errstate(all="ignore"):
        found = criterion.value(covariance.copy())
    return float(returned(found, (), "The method value"))


def _pure(criterion: Criterion, case: _Case) -> None:
    covariance = case.covariance(case.weights(0))
    given, first = covariance.copy(), _value(criterion, covariance)
    again = returned(criterion.value(given), (), "The method value")
    with _suggesting_size("gradient", covariance):
        gradient = criterion.gradient(given)
    require(
        np.shape(gradient) == given.shape,
        f"gradient returns the shape {np.shape(gradient)} for a covariance of shape {given.shape}. "
        f"{_FIXED_SIZE} Otherwise return one derivative for each entry of the covariance.",
    )
    returned(gradient, given.shape, "The method gradient")
    require(
        np.array_equal(given, covariance),
        "value or gradient modifies the covariance that it is given. Work on a copy.",
    )
    require(
        np.isclose(first, again, rtol=1e-12),
        "its value changes from call to call. Draw any random numbers once, in __init__.",
    )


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
        f"for a small change of the covariance, the gradient predicts a change in value of "
        f"{stated:.6g}, but the value changes by {(up + down) / 2:.6g}. Make entry [i, j] of the "
        "gradient the derivative of the value by covariance[i, j] alone.",
    )


def _convex(criterion: Criterion, case: _Case) -> None:
    # A long step can pass over a concave kink, so the way between two sets of weights has several.
    way = np.linspace(case.weights(0), case.weights(1), 7)
    for values in case.in_each_unit(criterion, *way):
        for before, middle, after in zip(values, values[1:], values[2:], strict=False):
            require(
                middle <= (before + after) / 2 + 1e-9 * max(abs(before), abs(after)) + 1e-14,
                f"it is {before:.9g} and {after:.9g} at two sets of weights, and {middle:.9g} "
                "midway between them. That is above their mean, so it is concave there. Use a "
                "function that is convex and increasing in the covariance; help(oedsur.Criterion) "
                "has examples.",
            )


def _monotone(criterion: Criterion, case: _Case) -> None:
    weights = case.weights(0)
    for fewer, more in case.in_each_unit(criterion, weights * case.weights(1), weights):
        require(
            more <= fewer + 1e-9 * abs(fewer) + 1e-14,
            f"more sensors raise it from {fewer:.9g} to {more:.9g}. Smaller must be better, so a "
            "smaller covariance must not give a larger value. Check the signs.",
        )


def _above_floor(criterion: Criterion, case: _Case) -> None:
    floor = floor_of(criterion)
    for (value,) in case.in_each_unit(criterion, case.weights(0)):
        require(
            value >= floor - 1e-9 * abs(value),
            f"its value is {value:.9g}, below {floor:.9g}. Return a lower number from floor(), or "
            "remove that method.",
        )


def _smoothing(criterion: Criterion, case: _Case) -> None:
    covariance = case.covariance(case.weights(0))
    value = _value(criterion, covariance)
    for width in (abs(value) or 1.0) * np.array([1, 0.1, 0.01]):
        if (smooth := smoothing_of(criterion, float(width))) is None:
            return
        apart = abs(_value(smooth, covariance) - value)
        require(
            apart <= width * (1 + 1e-9),
            f"the value of smoothed({width:.3g}) is {apart:.3g} away from the criterion's. Smooth "
            "less, so that the two never differ by more than the width.",
        )
        _derivative(smooth, case)
        _convex(smooth, case)


def criterion_checks(
    criterion: Criterion, size: int | None = None, problem: Problem | None = None
) -> list[Check]:
    """The guarantees of a criterion, checked on the posterior covariances of small random models,
    or of `problem`."""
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
    pure = "value gives a number and gradient a matrix, repeatably and with no side effects"
    smoothing = "smoothed(width) is within the width, is convex, and has a correct gradient"
    stated = [
        ("pure", pure, _pure, 50),
        ("gradient", "its gradient is the derivative of its value", _derivative, 50),
        ("convex", "it is convex in the weights", _convex, 200),
        ("monotone", "it never rises with more sensors", _monotone, 50),
        ("floor", "it stays above its floor", _above_floor, 20),
        ("smoothing", smoothing, _smoothing, 20),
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
    """Check a criterion's gradient, and that it is convex and monotone in the weights.

    The criterion is given the posterior covariances of small random models, with 1 to 24 targets.

    - `value` returns a finite number, and `gradient` a finite array of the covariance's shape. The
      value is the same each time, and neither method modifies the covariance.
    - The gradient matches finite differences of the value. At a kink, any slope between those on
      its two sides is accepted.
    - Convex: midway between two sets of weights, the value is at most the mean of the two values.
    - Monotone: raising the weights never raises the value.
    - The value is never below ``floor()``.
    - If ``smoothed(width)`` returns a criterion, that is within `width` of the value, is convex,
      and has a correct gradient.

    Convexity, monotonicity and the floor are also tried with the covariances multiplied by factors
    from 1e-8 to 1e8. A pass is evidence, not proof. The check prints and returns nothing if the
    criterion passes. `oedsur.Criterion` shows how to write one.

    Args:
        criterion: A `Criterion`, its class or its registered name.
        size: The number of targets, for a criterion that needs a fixed number.
        problem: Check only on this problem's own covariances, at random weights and without
            rescaling. Use it for a criterion that is written for one problem.

    Raises:
        AssertionError: A check failed. The message says which, and what to change.

    Examples:
        The variance of the difference between two targets needs exactly two targets:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Difference(od.Criterion):
        ...     c = np.array([1.0, -1.0])
        ...     def value(self, covariance):
        ...         return self.c @ covariance @ self.c
        ...     def gradient(self, covariance):
        ...         return np.outer(self.c, self.c)
        >>> od.testing.check_criterion(Difference(), size=2)
    """
    run_all(criterion_checks(registry.resolve("criterion", criterion), size, problem))
