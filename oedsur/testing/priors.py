"""What a prior must keep."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur.model.priors import Prior, PriorLike, as_prior
from oedsur.model.priors.base import check_covariance
from oedsur.model.priors.shortcuts import true_root, with_true_variance
from oedsur.support.arrays import Array, returned
from oedsur.support.scalars import as_number
from oedsur.testing.check import Check, Unsuited, as_dimensions, may_decline, require, run_all
from oedsur.testing.strategies import seeds

_WIDEST = 1e6


def prior_checks(prior: Prior, dimensions: Sequence[int], extent: float = _WIDEST) -> list[Check]:
    """The guarantees, on clouds of points of many sizes, since the prior's length is not known."""

    def drawn(count: int, dimension: int, seed: int) -> Array:
        return np.random.default_rng(seed).random((count, dimension)) * min(extent, 1.0)

    clouds = st.builds(drawn, st.sampled_from([2, 5, 40]), st.sampled_from(dimensions), seeds)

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

    def positive(dimension: int) -> None:
        cloud, served = np.random.default_rng(0).random((200, dimension)), False
        for side in extent / 2.0 ** np.arange(27)[::-1]:
            with contextlib.suppress(Unsuited):
                who = f"on points from 0 to {side:.3g} (see extent=), its covariance"
                check_covariance(values(side * cloud, side * cloud), who)
                served = True
        if not served:
            raise Unsuited

    def shortcuts(points: Array) -> None:
        with may_decline():
            with_true_variance(prior, points)
            true_root(prior, points)

    shaped, every = "it gives finite values of shape (k, m)", st.sampled_from(dimensions)
    return [
        Check(prior, "pure", f"{shaped}, and changes nothing", clouds, pure, 30),
        Check(prior, "pointwise", "each value depends on its own pair only", clouds, pointwise, 30),
        Check(prior, "positive", "it is symmetric and positive semidefinite", every, positive),
        Check(
            prior, "shortcuts", "its variance and root agree with its covariance", clouds, shortcuts
        ),
    ]


def check_prior(
    prior: PriorLike, *, dimensions: Sequence[int] = (1, 2, 3), extent: float = _WIDEST
) -> None:
    """Check that a prior's covariance is finite, pure, symmetric and positive semidefinite, and
    that its `variance` and `root` agree with it. Coordinates lie from 0 to `extent`. What the prior
    declines with an `InputError` is passed over."""
    widest = as_number(extent, "extent", above=0)
    run_all(prior_checks(as_prior(prior), as_dimensions(dimensions), widest))
