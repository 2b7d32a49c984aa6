"""What the parts of a model must keep: its domain, kernel and prior."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain
from oedsur.model.kernels import Kernel, KernelLike, as_kernel
from oedsur.model.kernels.base import evaluate
from oedsur.model.priors import Prior, PriorLike, as_prior
from oedsur.model.priors.base import check_covariance
from oedsur.model.priors.shortcuts import true_root, with_true_variance
from oedsur.support.arrays import Array, returned
from oedsur.support.scalars import as_number
from oedsur.survey.geography.points import as_sites
from oedsur.testing.check import Check, Unsuited, as_dimensions, may_decline, require, run_all
from oedsur.testing.strategies import seeds

_Pair = tuple[Array, Array]
_Pairwise = Callable[[Array, Array], Array]
_WIDEST = 1e6


def _well_formed(domain: Domain) -> None:
    require(isinstance(domain, Domain), "it is not an oedsur.Domain")
    as_sites(domain)
    require(len(domain) == len(domain.points), "len() differs from the number of points")


def _steady(domain: Domain) -> None:
    points, volumes = np.array(domain.points), np.array(domain.volumes)
    same = np.array_equal(points, domain.points) and np.array_equal(volumes, domain.volumes)
    require(same, "its points or volumes change from call to call")


def _on_its_lattice(domain: Domain) -> None:
    if (lattice := domain.lattice) is not None and not lattice.warped:
        centres = lattice.centres()
        same = (
            centres.shape == domain.points.shape
            and (np.abs(centres - domain.points) <= 1e-6 * lattice.step).all()
        )
        require(same, "its points are not the lattice's centres")
        require(np.ptp(domain.volumes) == 0, "cells of a lattice differ in volume")


def domain_checks(domain: Domain) -> list[Check]:
    """The guarantees of one domain."""
    itself, shaped = st.just(domain), "it has finite (N, P) points and N positive volumes"
    return [
        Check(domain, "shape", shaped, itself, _well_formed),
        Check(domain, "deterministic", "it is deterministic", itself, _steady),
        Check(domain, "lattice", "a lattice describes its cells", itself, _on_its_lattice),
    ]


def check_domain(domain: Domain) -> None:
    """Check a domain's points, volumes and lattice."""
    run_all(domain_checks(domain))


def _close(first: Array, second: Array, tolerance: float) -> bool:
    return bool(np.abs(first - second).max() <= tolerance * np.abs(first).max())


def _require_pure(values: _Pairwise, x: Array, y: Array, tolerance: float) -> None:
    given = x.copy(), y.copy()
    first = values(*given)
    require(all(map(np.array_equal, given, (x, y))), "it modifies its input")
    require(_close(first, values(*given), tolerance), "its values change from call to call")


def _require_pointwise(values: _Pairwise, x: Array, y: Array, tolerance: float) -> None:
    whole = values(x, y)
    singly = np.array([[values(a[None], b[None])[0, 0] for b in y] for a in x])
    require(_close(whole, singly, tolerance), "a value depends on the other points of the call")


def kernel_checks(kernel: Kernel, dimensions: Sequence[int | tuple[int, int]]) -> list[Check]:
    """The guarantees, on points in the unit cube."""

    def drawn(sensors: int, sources: int, dimension: int | tuple[int, int], seed: int) -> _Pair:
        rng, widths = np.random.default_rng(seed), np.broadcast_to(dimension, 2)
        return rng.random((sensors, widths[0])), rng.random((sources, widths[1]))

    pairs = st.builds(
        drawn, st.integers(1, 7), st.integers(1, 7), st.sampled_from(dimensions), seeds
    )

    def values(x: Array, y: Array) -> Array:
        with may_decline():
            return evaluate(kernel, x, y).copy()

    def shaped(pair: _Pair) -> None:
        values(*pair)

    def pure(pair: _Pair) -> None:
        _require_pure(values, *pair, 1e-9)

    def pointwise(pair: _Pair) -> None:
        _require_pointwise(values, *pair, 1e-9)

    def stationary(pair: _Pair) -> None:
        x, y = pair
        if kernel.stationary and x.shape[1] == y.shape[1]:
            same = _close(values(x, y), values(x + 0.375, y + 0.375), 1e-9)
            require(same, "a shift of both changes it")

    def bounded(pair: _Pair) -> None:
        x, y = pair
        shared, away = min(x.shape[1], y.shape[1]), x[:1] - 0.5
        onto = np.hstack([y[:1, :shared], x[:1, shared:]])
        # Each distance is a hundredth of the one before, and the last is none.
        steps = np.append(100.0 ** -np.arange(6), 0.0)[:, None]
        sizes = np.abs(values(onto + steps * away, y[:1])[:, 0])
        require(
            not (sizes[4:6] > 1.2 * sizes[3:5]).all(),
            f"it grows without limit as a sensor nears a source: {sizes}",
        )

    subject = getattr(kernel, "function", kernel)
    finite = "it is finite where a sensor meets a source"
    return [
        Check(subject, "shape", "it returns finite values of shape (k, m)", pairs, shaped),
        Check(subject, "pure", "it is deterministic and leaves its input alone", pairs, pure),
        Check(subject, "pointwise", "each value depends on its own pair only", pairs, pointwise),
        Check(subject, "stationary", "it is stationary if it says so", pairs, stationary),
        Check(subject, "bounded", finite, pairs, bounded, 30, optional=True),
    ]


def check_kernel(kernel: KernelLike, *, dimensions: Sequence[int | tuple[int, int]] = (2,)) -> None:
    """Check a kernel's shape, purity and finiteness, also where a sensor meets a source. One that
    is never used so may decline that with an `InputError`. Each of `dimensions` is one for both
    sensors and sources, or a pair."""
    run_all(kernel_checks(as_kernel(kernel), as_dimensions(dimensions)))


def prior_checks(prior: Prior, dimensions: Sequence[int], extent: float = _WIDEST) -> list[Check]:
    """The guarantees, on clouds of points of many sizes, since the prior's length is not known."""

    def drawn(count: int, dimension: int, seed: int) -> Array:
        return np.random.default_rng(seed).random((count, dimension)) * min(extent, 1.0)

    clouds = st.builds(drawn, st.sampled_from([2, 5, 40]), st.sampled_from(dimensions), seeds)

    def values(x: Array, y: Array) -> Array:
        with may_decline(), np.errstate(all="ignore"):
            found = prior.covariance(x, y)
        return returned(found, (len(x), len(y)), "covariance").copy()

    def pure(points: Array) -> None:
        _require_pure(values, points, points[1:], 1e-6)

    def pointwise(points: Array) -> None:
        _require_pointwise(values, points[:5], points[:5], 1e-6)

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
