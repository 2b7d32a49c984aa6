"""Rank-one updates of a design's posterior, in the space of its sensors.

They start from `Pairs`, the prior covariances between all candidates, and never use the unknowns.
So they work for a field, and for a linear model with more unknowns than sensors.

K is the prior covariance of the signals, and G their prior covariance with the target. K(w) and Y
are the same after the design's readings, and y_j is row j of Y.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors import Model
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Pairs:
    """For all candidates: `signal` is K, and `overlap` is ``GGᵀ`` if the trace is needed."""

    signal: Array
    overlap: Array | None = None

    @classmethod
    def of(cls, model: Model, *, trace: bool) -> Pairs:
        """The pairs of a model. For the search alone, a trend with no prior gets a wide one."""
        every = slice(None)
        signal = model.covariance(every, every)
        if not model.n_flat:
            return cls(signal, model.cross_gram() if trace else None)
        trend = model.flat_rows(every)
        # A prior 1,000 times a reading's variance acts like none, and costs only three digits.
        width = 1e3 * (1 + signal.diagonal().mean()) / linalg.row_squares(trend).mean()
        signal += width * linalg.gram(trend.T)
        if not trace:
            return cls(signal)
        cross = model.cross(every) + width * linalg.dot(trend, model.flat_target().T)
        return cls(signal, linalg.gram(cross.T))

    def scaled(self, scale: Array) -> Pairs:
        """The pairs after each signal is multiplied by its entry in the column vector `scale`."""
        overlap = None if self.overlap is None else self.overlap * scale * scale.T
        return Pairs(self.signal * scale * scale.T, overlap)


class SensorUpdates:
    """Keeps the columns ``K(w)[:, j]`` and ``Y y_j`` of each sensor j, in one *slot* per sensor.

    An update costs candidates × sensors operations, whatever the number of unknowns.

    Attributes:
        leverage: The diagonal of K(w).
        sensitivity: The diagonal of ``YYᵀ``.
    """

    singular_below = 0.0

    def __init__(self, pairs: Pairs, sites: Indices, capacity: int) -> None:
        self._pairs, self._most = pairs, capacity
        self._hold(sites)

    def _hold(self, sites: Indices) -> None:
        """Recompute the posterior for these sensors, with spare slots for more."""
        pairs, size, count = self._pairs, len(self._pairs.signal), len(sites)
        capacity = min(self._most, count * 3 // 2 + 32)
        self._slots = {int(site): slot for slot, site in enumerate(sites)}
        self._sites = np.zeros(capacity, dtype=np.intp)
        self._sites[:count] = sites
        self._vacant = list(range(capacity - 1, count - 1, -1))
        columns = pairs.signal[sites]
        lower = factor_with_noise(columns[:, sites])
        self._inverse = np.zeros((capacity, capacity))
        self._inverse[:count, :count] = linalg.invert_factored(lower)
        coupling = np.zeros((capacity, size))
        coupling[:count] = weights = linalg.solve_factored(lower, columns)
        self.leverage = pairs.signal.diagonal() - np.einsum("sn,sn->n", weights, columns)
        self.sensitivity = np.zeros(size)
        self._prior_overlap = overlap = np.zeros((capacity, 0))
        if pairs.overlap is not None:
            self._prior_overlap, overlap = np.zeros((2, capacity, size))
            self._prior_overlap[:count] = prior = pairs.overlap[sites]
            left = prior - linalg.dot(prior[:, sites], weights)
            overlap[:count] = linalg.solve_factored(lower, left)
            removed = np.einsum("sn,sn->n", weights, prior + left)
            self.sensitivity = pairs.overlap.diagonal() - removed
        self._coupling, self._overlap = DeferredMatrix(coupling), DeferredMatrix(overlap)
        passes = 2.0 if pairs.overlap is None else 6.0
        self.update_cost = 8 * passes * capacity * size + 400 * size
        self.set_up_cost = 1.6 * passes * count**2 * size + self.update_cost

    def columns(self, sites: Indices) -> tuple[Array, Array, Array]:
        """``K(w)[:, j]``, ``Y y_j`` and ``1 - K(w)[j, j]``, with a row for each chosen site j."""
        slots = np.array([self._slots[site] for site in sites.tolist()])
        coupling = overlap = self._coupling.row(slots)
        if self._pairs.overlap is not None:
            overlap = self._overlap.row(slots)
        return coupling, overlap, self._inverse[slots, slots, None]

    def columns_cost(self, count: int) -> float:
        return 0.0

    def add(self, site: int) -> None:
        if not self._vacant:
            self._hold(self._sites)
        pairs, slot = self._pairs, self._vacant.pop()
        weights, signal = self._coupling.column(site), pairs.signal[site]
        coupling = signal - self._coupling.transposed_times(signal[self._sites])
        pivot = 1 + max(float(coupling[site]), 0.0)
        overlap = None
        if pairs.overlap is not None:
            left = pairs.overlap[site] - linalg.dot(self._prior_overlap.T, weights)
            overlap = left - self._coupling.transposed_times(left[self._sites])
            self._prior_overlap[slot] = pairs.overlap[site]
        self._slots[site], self._sites[slot] = slot, site
        # With -1 in its own slot, the new sensor's columns come out of the same update.
        weights[slot] = -1.0
        self._update(site, coupling, overlap, weights, pivot)

    def remove(self, site: int) -> None:
        slot = self._slots.pop(site)
        overlap = None if self._pairs.overlap is None else self._overlap.row(slot)
        weights = -self._inverse[slot]
        self._update(site, self._coupling.row(slot), overlap, weights, float(weights[slot]))
        self._coupling.clear_row(slot)
        self._overlap.clear_row(slot)
        self._inverse[slot] = self._inverse[:, slot] = 0.0
        self._vacant.append(slot)

    def _update(
        self, site: int, coupling: Array, overlap: Array | None, weights: Array, pivot: float
    ) -> None:
        """``K(w) -= z zᵀ / pivot`` and ``Y -= z y_site / pivot``, for the column z = `coupling`."""
        if overlap is not None:
            own = float(overlap[site])
            across = self._overlap.column(site) - own * weights / pivot
            self._overlap.add_outer(-1 / pivot, weights, overlap)
            self._overlap.add_outer(-1 / pivot, across, coupling)
            self.sensitivity += coupling * (coupling * own / pivot - 2 * overlap) / pivot
        self._coupling.add_outer(-1 / pivot, weights, coupling)
        linalg.add_outer(self._inverse, 1 / pivot, weights, weights)
        self.leverage -= coupling**2 / pivot


class DeferredMatrix:
    """A matrix ``stored + left.T @ right``, which applies its rank-one updates in batches.

    A single update is limited by memory bandwidth, so a batch of them, as one matrix product, takes
    little longer. `stored` must be C-ordered, and is changed in place.
    """

    def __init__(self, stored: Array) -> None:
        # A small matrix stays in the cache, where one update costs less than keeping it for later.
        # Else a dozen updates make a product at nearly full speed.
        batch = 12 if stored.size >= 150_000 else 0
        self._stored, self._count = stored, 0
        self._left, self._right = (np.empty((batch, length)) for length in stored.shape)

    def row(self, index: int | Indices) -> Array:
        return self._with_pending(self._stored[index], self._right, self._left[:, index])

    def column(self, index: int) -> Array:
        return self._with_pending(self._stored[:, index], self._left, self._right[:, index])

    def transposed_times(self, vector: Array) -> Array:
        """``vector @ matrix``."""
        product = linalg.dot(self._stored.T, vector)
        if count := self._count:
            product += linalg.dot(self._right[:count].T, linalg.dot(self._left[:count], vector))
        return product

    def _with_pending(self, stored: Array, vectors: Array, amounts: Array) -> Array:
        if count := self._count:
            return stored + linalg.dot(vectors[:count].T, amounts[:count]).T
        return stored.copy()

    def clear_row(self, index: int) -> None:
        self._stored[index] = self._left[:, index] = 0.0

    def add_outer(self, scale: float, left: Array, right: Array) -> None:
        """``matrix += scale * outer(left, right)``."""
        if not len(self._left):
            linalg.add_outer(self._stored, scale, left, right)
            return
        self._left[self._count], self._right[self._count] = scale * left, right
        self._count = (self._count + 1) % len(self._left)
        if not self._count:
            linalg.add_outers(self._stored, self._left, self._right)
