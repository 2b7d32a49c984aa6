"""What a kernel must keep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur.model.kernels import Kernel, KernelLike, as_kernel
from oedsur.model.kernels.base import evaluate
from oedsur.support.arrays import Array
from oedsur.testing.check import Check, as_dimensions, may_decline, require, run_all
from oedsur.testing.strategies import seeds

_Pair = tuple[Array, Array]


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

    def close(first: Array, second: Array) -> bool:
        return bool(np.abs(first - second).max() <= 1e-9 * np.abs(first).max())

    def shaped(pair: _Pair) -> None:
        values(*pair)

    def pure(pair: _Pair) -> None:
        x, y = pair[0].copy(), pair[1].copy()
        first = values(x, y)
        require(np.array_equal(x, pair[0]) and np.array_equal(y, pair[1]), "it modifies its input")
        require(close(first, values(x, y)), "its values change from call to call")

    def pointwise(pair: _Pair) -> None:
        x, y = pair
        whole = values(x, y)
        singly = np.array([[values(a[None], b[None])[0, 0] for b in y] for a in x])
        require(close(whole, singly), "a value depends on the other points of the call")

    def stationary(pair: _Pair) -> None:
        x, y = pair
        if kernel.stationary and x.shape[1] == y.shape[1]:
            require(close(values(x, y), values(x + 0.375, y + 0.375)), "a shift of both changes it")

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
    return [
        Check(subject, "shape", "it returns finite values of shape (k, m)", pairs, shaped),
        Check(subject, "pure", "it is deterministic and leaves its input alone", pairs, pure),
        Check(subject, "pointwise", "each value depends on its own pair only", pairs, pointwise),
        Check(subject, "stationary", "it is stationary if it says so", pairs, stationary),
        Check(
            subject,
            "bounded",
            "it is finite where a sensor meets a source",
            pairs,
            bounded,
            30,
            True,
        ),
    ]


def check_kernel(kernel: KernelLike, *, dimensions: Sequence[int | tuple[int, int]] = (2,)) -> None:
    """Check a kernel's shape, purity and finiteness, also where a sensor meets a source. One that
    is never used so may decline that with an `InputError`. Each of `dimensions` is one for both
    sensors and sources, or a pair."""
    run_all(kernel_checks(as_kernel(kernel), as_dimensions(dimensions)))
