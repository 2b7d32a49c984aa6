"""Score additions and swaps of bundles of readings, by block updates in the sensors' space.

This is `SensorUpdates` with a matrix for each pivot. K(w) is the posterior covariance of the
signals, and Y their posterior covariance with the target. Where `SensorUpdates` keeps the diagonals
of K(w) and ``YYᵀ``, this keeps each bundle's diagonal block of them.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.sensor_updates import Pairs
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Indices, Mask


class BlockExchange(Exchange):
    """Scores for the trace of the target's covariance, or for the information ``log det M``.

    The trace is scored if the `pairs` have an `overlap`. Otherwise the information from a second
    `Pairs`, if any, is subtracted from that of the first. `readings` gives each reading's bundle.
    """

    def __init__(
        self,
        pairs: Sequence[Pairs],
        readings: Bundles,
        chosen: Indices,
        capacity: int,
        linear_gain: Array,
    ) -> None:
        self._readings, self._linear_gain = readings, linear_gain
        alike = readings.by_size()
        self._order = np.argsort(np.concatenate(alike))
        stacks = [readings.members(each).reshape(len(each), -1) for each in alike]
        used, most = readings.members(chosen), readings.most(capacity + 1)
        self._each = [_Updates(own, stacks, used, most) for own in pairs]

    @property
    def work(self) -> float:  # type: ignore[override]
        return sum(each.work for each in self._each)

    def _of(self, bundle: int) -> Indices:
        return self._readings.members(np.array([bundle]))

    def _signed(self, terms: list[Array], open_: Mask) -> Array:
        gains = (terms[0] - terms[1] if terms[1:] else terms[0])[self._order]
        return np.where(open_, gains + self._linear_gain, -np.inf)

    def additions(self, open_: Mask) -> Array:
        return self._signed([each.additions() for each in self._each], open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        gains = self._signed([each.swaps(self._of(site)) for each in self._each], open_)
        return np.asarray(gains - self._linear_gain[site])

    def add(self, site: int) -> None:
        for each in self._each:
            each.add(self._of(site))

    def remove(self, site: int) -> None:
        for each in self._each:
            each.remove(self._of(site))


@attrs.frozen(eq=False)
class _Change:
    """The update ``K(w) -= Zᵀ S Z`` and ``Y -= Zᵀ S y``, which adds or removes some readings.

    Attributes:
        coupling: Z, those readings' rows of K(w).
        inverse: S, the inverse of the pivot block.
        overlap: ``y Yᵀ`` for their rows y of Y, or None if the trace is not needed.
        own: ``y yᵀ``.
    """

    coupling: Array
    inverse: Array
    overlap: Array | None
    own: Array


class _Updates:
    """One posterior under block updates. `stacks` has an array for each bundle size, with one row
    of reading numbers per bundle."""

    def __init__(self, pairs: Pairs, stacks: Sequence[Indices], used: Indices, most: int) -> None:
        self._pairs, self._stacks, self._most = pairs, stacks, most
        self._squares = sum(stack.size * stack.shape[1] for stack in stacks)
        self.work = 0.0
        self._hold(used, 0)

    def _hold(self, used: Indices, coming: int) -> None:
        """Recompute the posterior for the readings `used`, with room for at least `coming` more."""
        pairs, size, count = self._pairs, len(self._pairs.signal), len(used)
        capacity = max(min(self._most, count * 3 // 2 + 32), count + coming)
        self._slots = np.full(size, -1)
        self._slots[used] = np.arange(count)
        self._used = np.resize(np.append(used, 0), capacity)
        self._vacant = list(range(count, capacity))
        columns = pairs.signal[used]
        lower = factor_with_noise(columns[:, used])
        self._inverse = np.zeros((capacity, capacity))
        self._inverse[:count, :count] = linalg.invert_factored(lower)
        self._coupling = np.zeros((capacity, size))
        self._coupling[:count] = weights = linalg.solve_factored(lower, columns)
        self._signals = self._less(self._blocks(pairs.signal), weights, columns)
        self._overlaps: list[Array] = []
        if pairs.overlap is not None:
            self._prior_overlap, self._overlap = np.zeros((2, capacity, size))
            self._prior_overlap[:count] = prior = pairs.overlap[used]
            left = prior - linalg.dot(prior[:, used], weights)
            self._overlap[:count] = linalg.solve_factored(lower, left)
            self._overlaps = self._less(self._blocks(pairs.overlap), weights, prior + left)
        self.work += 10.0 * count**2 * size + 100.0 * capacity * size

    def _blocks(self, matrix: Array) -> list[Array]:
        return [matrix[stack[:, :, None], stack[:, None, :]] for stack in self._stacks]

    def _less(self, blocks: list[Array], left: Array, right: Array) -> list[Array]:
        """Subtract from `blocks` the matching blocks of the symmetric part of ``leftᵀ right``."""
        found: list[Array] = []
        for stack, own in zip(self._stacks, blocks, strict=True):
            product = left.T[stack] @ right.T[stack].swapaxes(1, 2)
            found.append(own - (product + product.swapaxes(1, 2)) / 2)
        entries = self._squares + 20 * left.shape[1]
        self.work += len(blocks) * CALL + entries * (200.0 + 8 * len(left))
        return found

    def _after(self, change: _Change) -> tuple[list[Array], list[Array]]:
        pulled = linalg.dot(change.inverse, change.coupling)
        signals = self._less(self._signals, pulled, change.coupling)
        if change.overlap is None:
            return signals, []
        pushed = 2 * change.overlap - linalg.dot(change.own, pulled)
        return signals, self._less(self._overlaps, pulled, pushed)

    def _gains(self, signals: list[Array], overlaps: list[Array]) -> Array:
        """The gain of adding each bundle, stack by stack."""
        noisy = [each + np.eye(each.shape[1]) for each in signals]
        self.work += sum(CALL + 6.0 * each.size * (100 + each.shape[1]) for each in noisy)
        if not overlaps:
            return np.concatenate([np.linalg.slogdet(each)[1] for each in noisy])
        solved = map(_solved, noisy, overlaps)
        return np.concatenate([np.einsum("bii->b", each) for each in solved])

    def additions(self) -> Array:
        return self._gains(self._signals, self._overlaps)

    def _removal(self, readings: Indices) -> _Change:
        slots = self._slots[readings]
        inverse = -_solved(self._inverse[np.ix_(slots, slots)], np.eye(len(slots)))
        if not self._overlaps:
            return _Change(self._coupling[slots], inverse, None, inverse)
        overlap = self._overlap[slots]
        return _Change(self._coupling[slots], inverse, overlap, overlap[:, readings])

    def swaps(self, readings: Indices) -> Array:
        change = self._removal(readings)
        if change.overlap is None:
            loss = float(np.linalg.slogdet(-change.inverse)[1])
        else:
            loss = -linalg.inner(change.inverse, change.own)
        return self._gains(*self._after(change)) - loss

    def add(self, readings: Indices) -> None:
        if len(self._vacant) < len(readings):
            self._hold(np.flatnonzero(self._slots >= 0), len(readings))
        pairs, slots = self._pairs, [self._vacant.pop() for _ in readings]
        weights, signal = self._coupling[:, readings], pairs.signal[readings]
        coupling = signal - linalg.dot(signal[:, self._used], self._coupling)
        inverse = linalg.invert_factored(factor_with_noise(coupling[:, readings]))
        change = _Change(coupling, inverse, None, inverse)
        if pairs.overlap is not None:
            left = pairs.overlap[readings] - linalg.dot(weights.T, self._prior_overlap)
            overlap = left - linalg.dot(left[:, self._used], self._coupling)
            change = _Change(coupling, inverse, overlap, overlap[:, readings])
            self._prior_overlap[slots] = pairs.overlap[readings]
        self._slots[readings], self._used[slots] = slots, readings
        # With -I in their own slots, the new readings' rows come out of the same update.
        weights[slots] = -np.eye(len(slots))
        self._update(readings, change, weights)

    def remove(self, readings: Indices) -> None:
        slots = self._slots[readings]
        self._update(readings, self._removal(readings), -self._inverse[:, slots])
        self._coupling[slots] = self._inverse[slots] = self._inverse[:, slots] = 0.0
        if self._overlaps:
            self._overlap[slots] = 0.0
        self._slots[readings] = -1
        self._vacant += slots.tolist()

    def _update(self, readings: Indices, change: _Change, weights: Array) -> None:
        shares = linalg.dot(change.inverse, weights.T)
        self._signals, self._overlaps = self._after(change)
        if change.overlap is not None:
            across = self._overlap[:, readings].T - linalg.dot(change.own, shares)
            linalg.add_outers(self._overlap, -shares, change.overlap)
            linalg.add_outers(self._overlap, -linalg.dot(change.inverse, across), change.coupling)
        linalg.add_outers(self._coupling, -shares, change.coupling)
        linalg.add_outers(self._inverse, shares, weights.T)
        self.work += 5 * CALL + self._coupling.size * (60.0 + 10 * len(readings))


def _solved(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems. With very precise readings, rounding may make one singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(matrices) @ right)
