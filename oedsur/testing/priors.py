"""What a prior must keep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur.arrays import Array, returned
from oedsur.priors import Prior, PriorLike, as_prior
from oedsur.priors.base import check_covariance
from oedsur.priors.shortcuts import true_root, with_true_variance
from oedsur.testing.check import Check, may_decline, require, run_all
from oedsur.testing.strategies import seeds


def prior_checks(prior: Prior, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees, on clouds of points of many sizes, since the prior's length is not known."""

    def drawn(count: int, dimension: int, power: int, seed: int) -> Array:
        return np.random.default_rng(seed).random((count, dimension)) * 10 ** (power / 2)

    powers = st.sampled_from([0, *range(-4, 13)])
    clouds = st.builds(
        drawn, st.sampled_from([2, 5, 80]), st.sampled_from(dimensions), powers, seeds
    )

    def values(x: Array, y: Array) -> Array:
        with may_decline(), np.errstate(all="ignore"):
            found = prior.covariance(x, y)
        return returned(found, (len(x), len(y)), "covariance").copy()

    def close(first: Array, second: Array) -> bool:
        return bool(np.abs(first - second).max() <= 1e-6 * np.abs(first).max())

    def pure(points: Array) -> None:
        x, y = points.copy(), points[1:].copy()
        first = values(x, y)
        require(
            np.array_equal(x, points) and np.array_equal(y, points[1:]), "it modifies its input"
        )
        require(close(first, values(x, y)), "its values change from call to call")

    def pointwise(points: Array) -> None:
        x = points[:5]
        singly = np.array([[values(a[None], b[None])[0, 0] for b in x] for a in x])
        require(close(values(x, x), singly), "a value depends on the other points of the call")

    def positive(points: Array) -> None:
        check_covariance(values(points, points), "its covariance")

    def shortcuts(points: Array) -> None:
        with may_decline():
            with_true_variance(prior, points)
            true_root(prior, points)

    stated = [
        ("pure", "it returns finite values of shape (k, m), and changes nothing", pure, 30),
        ("pointwise", "each value depends on its own pair only", pointwise, 30),
        ("positive", "it is symmetric and positive semidefinite", positive, 250),
        ("shortcuts", "its variance and root agree with its covariance", shortcuts, 50),
    ]
    return [Check(prior, name, words, clouds, test, count) for name, words, test, count in stated]


def check_prior(prior: PriorLike, *, dimensions: Sequence[int] = (1, 2, 3)) -> None:
    """Check that a prior's covariance is finite, pure, symmetric and positive semidefinite, and
    that its `variance` and `root` agree with it. What it declines with an `InputError` is passed
    over."""
    run_all(prior_checks(as_prior(prior), dimensions))
