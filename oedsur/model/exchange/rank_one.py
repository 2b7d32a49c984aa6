"""Score additions and swaps by rank-one updates, for candidates of one reading each.

M is the posterior precision of the unknowns, Γ the posterior covariance of the target, and K(w)
that of the signals. Row y_i of Y is the posterior covariance between signal i and the target.

With ``k = K(w)[i, i]``, adding candidate i lowers the trace of Γ by ``|y_i|² / (1 + k)``, and adds
``log(1 + k)`` to ``log det M``. If i replaces sensor j, with ``c = K(w)[i, j]`` and the *slack*
``s = 1 - K(w)[j, j]``, then

    det M grows by the factor  r = (1 + k) s + c²
    trace Γ falls by           (s |y_i|² + 2 c y_i·y_j - (1 + k) |y_j|²) / r

`UnknownUpdates` keeps these terms up to date in the space of the unknowns, and `SensorUpdates` in
the space of the sensors.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.sensor_updates import SensorUpdates
from oedsur.model.posteriors import LinearModel
from oedsur.model.posteriors.by_unknowns import UnknownPosterior
from oedsur.numerics import linalg
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Indices, Mask, indicator


class _RankOneExchange(Exchange):
    """Keeps one or more posteriors current."""

    def __init__(self, posteriors: Sequence[Updates], linear_gain: Array | None) -> None:
        self._posteriors, self._linear_gain = posteriors, linear_gain
        self.work = sum(posterior.set_up_cost for posterior in posteriors) + 20 * CALL

    @abstractmethod
    def _additions(self) -> Array: ...

    @abstractmethod
    def _swaps(self, sites: Indices) -> Array:
        """A row for each of the chosen sites; NaN for a swap that leaves the design singular."""

    def additions(self, open_: Mask) -> Array:
        self.work += CALL + 320 * len(open_)
        gains = self._additions()
        if self._linear_gain is not None:
            gains += self._linear_gain
        return np.where(open_, gains, -np.inf)

    def swaps(self, site: int, open_: Mask) -> Array:
        return np.asarray(self.swap_table(np.array([site]), open_[None])[0])

    def swap_table(self, sites: Indices, open_: Mask) -> Array:
        for posterior in self._posteriors:
            self.work += 2 * CALL + 400 * open_.size + posterior.columns_cost(len(sites))
        gains = self._swaps(sites)
        if self._linear_gain is not None:
            gains += self._linear_gain - self._linear_gain[sites, None]
        np.copyto(gains, -np.inf, where=~open_)
        return gains

    def add(self, site: int) -> None:
        for posterior in self._posteriors:
            self.work += 3 * CALL + posterior.update_cost
            posterior.add(site)

    def remove(self, site: int) -> None:
        for posterior in self._posteriors:
            self.work += 3 * CALL + posterior.update_cost
            posterior.remove(site)


class TraceExchange(_RankOneExchange):
    """Scores for the trace of the target's covariance."""

    def _additions(self) -> Array:
        (posterior,) = self._posteriors
        return np.asarray(posterior.sensitivity / (1 + posterior.leverage.clip(0)))

    def _swaps(self, sites: Indices) -> Array:
        (posterior,) = self._posteriors
        coupling, overlap, slack = posterior.columns(sites)
        # This is |y_j|². At a precise sensor, `sensitivity[j]` has lost it to cancellation.
        own = overlap[np.arange(len(sites)), sites]
        gains = overlap
        gains *= 2 * coupling
        gains += slack * posterior.sensitivity
        gains -= own[:, None] * (1 + posterior.leverage)
        gains /= _determinant_ratio(posterior, coupling, slack)
        return gains


class LogDetExchange(_RankOneExchange):
    """Scores for ``log det M`` of the first posterior, less that of a second if there is one."""

    def _signed(self, terms: list[Array]) -> Array:
        return terms[0] - terms[1] if terms[1:] else terms[0]

    def _additions(self) -> Array:
        return self._signed([np.log1p(each.leverage.clip(0)) for each in self._posteriors])

    def _swaps(self, sites: Indices) -> Array:
        return self._signed([_log_ratio(each, sites) for each in self._posteriors])


def _determinant_ratio(posterior: Updates, coupling: Array, slack: Array) -> Array:
    """``det M`` after each swap over ``det M`` before it; NaN where that is numerically 0."""
    ratio: Array = coupling**2
    ratio += (1 + posterior.leverage) * slack
    ratio[ratio <= 1e-10 * slack + posterior.singular_below] = np.nan
    return ratio


def _log_ratio(posterior: Updates, sites: Indices) -> Array:
    coupling, _, slack = posterior.columns(sites)
    # The determinant ratio minus 1, in a form that stays accurate for a weak signal.
    change: Array = coupling**2
    change += posterior.leverage * slack
    change -= np.where(slack < 0.5, 1 - slack, posterior.leverage[sites, None])
    if not change.min() > -1 + 1e-8:
        change[np.isnan(_determinant_ratio(posterior, coupling, slack))] = np.nan
        change = change.clip(-1 + 1e-16)
    return np.asarray(np.log1p(change, out=change))


class UnknownUpdates:
    """Rank-one updates of a design's posterior, in the space of the unknowns.

    It keeps square roots Z of K(w) and F of Γ, with ``Y = Z Fᵀ``. No large terms are subtracted, so
    it works for very precise sensors and for unknowns with no prior.

    Attributes:
        leverage: The diagonal of K(w).
        sensitivity: The diagonal of ``YYᵀ``.
    """

    def __init__(self, model: LinearModel, sites: Indices, trace: bool) -> None:
        posterior = UnknownPosterior(model, indicator(sites, model.size))
        self._rows = np.ascontiguousarray(posterior.whitened(slice(None)))
        self._target = np.array(posterior.target_root, order="C") if trace else None
        self.singular_below = 1e-9 if model.n_flat else 0.0
        self._measure()
        self._entries = (2.0 if trace else 1.0) * self._rows.size
        self.update_cost = 15 * self._entries
        self.set_up_cost = 1.2 * self._entries * model.width + 8 * CALL

    def _measure(self) -> None:
        self.leverage = linalg.row_squares(self._rows)
        self.sensitivity: Array = np.zeros(len(self._rows))
        if self._target is not None:
            self.sensitivity = linalg.row_squares(linalg.dot(self._rows, self._target.T))
        self._peak = float(self.sensitivity.max())

    def columns(self, sites: Indices) -> tuple[Array, Array, Array]:
        """``K(w)[:, j]``, ``Y y_j`` and ``1 - K(w)[j, j]``, with a row for each of the sites j."""
        rows = self._rows[sites]
        coupling, overlap = self._products(rows.T)
        return coupling.T, overlap.T, np.maximum(1 - linalg.row_squares(rows), 0.0)[:, None]

    def columns_cost(self, count: int) -> float:
        return self._entries * (4 + 2 * count)

    def _products(self, roots: Array) -> tuple[Array, Array]:
        """``Z z`` and ``Y F z``, for a row z of Z or for several as columns."""
        coupling = overlap = linalg.dot(self._rows, roots)
        if self._target is not None:
            response = linalg.dot(self._target, roots)
            overlap = linalg.dot(self._rows, linalg.dot(self._target.T, response))
        return coupling, overlap

    def add(self, site: int) -> None:
        self._update(site, 1.0)

    def remove(self, site: int) -> None:
        self._update(site, -1.0)

    def _update(self, site: int, sign: float) -> None:
        """Multiply both roots by ``(I + sign z zᵀ)^-½``, for the site's row z."""
        row = self._rows[site].copy()
        coupling, overlap = self._products(row)
        pivot = max(1 + sign * float(coupling[site]), 1e-16)
        shrink = -sign / (pivot + math.sqrt(pivot))
        linalg.add_outer(self._rows, shrink, coupling, row)
        if self._target is not None:
            linalg.add_outer(self._target, shrink, linalg.dot(self._target, row), row)
            share = sign * coupling / pivot
            self.sensitivity += share * (share * overlap[site] - 2 * overlap)
        self.leverage -= sign * coupling**2 / pivot
        if self._has_lost_digits(pivot):
            self._measure()

    def _has_lost_digits(self, pivot: float) -> bool:
        if self._target is None:
            return not 1e-3 < pivot < 1e3
        # At a chosen site itself, the sensitivity is not read.
        self._peak = max(self._peak, now := float(self.sensitivity.max()))
        return not 1e-7 < pivot < 1e7 or self._peak > 1e6 * now


Updates = SensorUpdates | UnknownUpdates
