"""Scores from rank-one updates, for candidates of one reading.

With ``k = K(w)[i, i]``, adding candidate i takes ``|y_i|² / (1 + k)`` off the trace of Γ, and adds
``log(1 + k)`` to ``log det M``. A swap also needs the column of K(w) at the sensor that leaves.
`UnknownUpdates` keeps those current in the space of the unknowns, and `SensorUpdates` in that of
the sensors.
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
    def _swaps(self, site: int) -> Array:
        """NaN for a swap that leaves the design singular."""

    def additions(self, open_: Mask) -> Array:
        self.work += CALL + 320 * len(open_)
        gains = self._additions()
        if self._linear_gain is not None:
            gains += self._linear_gain
        return np.where(open_, gains, -np.inf)

    def swaps(self, site: int, open_: Mask) -> Array:
        for posterior in self._posteriors:
            self.work += 2 * CALL + 600 * len(open_) + posterior.column_cost
        gains = self._swaps(site)
        if self._linear_gain is not None:
            gains += self._linear_gain - self._linear_gain[site]
        gains[~open_] = -np.inf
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

    def _swaps(self, site: int) -> Array:
        (posterior,) = self._posteriors
        coupling, overlap, slack = posterior.column(site)
        gains: Array = slack * posterior.sensitivity + 2 * coupling * overlap
        # The sensitivity at a precise sensor has cancelled to rounding, and this equals it.
        gains -= (1 + posterior.leverage) * overlap[site]
        gains /= _determinant_ratio(posterior, coupling, slack)
        return gains


class LogDetExchange(_RankOneExchange):
    """Scores for ``log det M`` of the first posterior, less that of a second if there is one."""

    def _signed(self, terms: list[Array]) -> Array:
        return terms[0] - terms[1] if terms[1:] else terms[0]

    def _additions(self) -> Array:
        return self._signed([np.log1p(each.leverage.clip(0)) for each in self._posteriors])

    def _swaps(self, site: int) -> Array:
        return self._signed([_log_ratio(each, site) for each in self._posteriors])


def _determinant_ratio(posterior: Updates, coupling: Array, slack: float) -> Array:
    """``det M`` after each swap over ``det M`` before it; NaN where that is as good as 0."""
    ratio: Array = (1 + posterior.leverage) * slack + coupling**2
    ratio[~(ratio > 1e-10 * slack + posterior.singular_below)] = np.nan
    return ratio


def _log_ratio(posterior: Updates, site: int) -> Array:
    coupling, _, slack = posterior.column(site)
    # The ratio less 1, in a form that keeps the digits of a faint signal.
    change: Array = posterior.leverage * slack + coupling**2
    change -= 1 - slack if slack < 0.5 else posterior.leverage[site]
    if not change.min() > -0.5:
        singular = np.isnan(_determinant_ratio(posterior, coupling, slack))
        change = np.where(singular, np.nan, change.clip(-1 + 1e-16))
    return np.asarray(np.log1p(change))


class UnknownUpdates:
    """Rank-one updates of a design's posterior, in the space of the unknowns.

    It keeps square roots Z of K(w) and F of Γ, with ``Y = Z Fᵀ``. Nothing large is subtracted, so
    it serves very precise sensors and unknowns with no prior.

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
        passes = 2.0 if trace else 1.0
        self.column_cost = 6 * passes * self._rows.size
        self.update_cost = 2.5 * self.column_cost
        self.set_up_cost = 1.2 * passes * self._rows.size * model.width + 8 * CALL

    def _measure(self) -> None:
        self.leverage = linalg.row_squares(self._rows)
        self.sensitivity: Array = np.zeros(len(self._rows))
        if self._target is not None:
            self.sensitivity = linalg.row_squares(linalg.dot(self._rows, self._target.T))
        self._peak = float(self.sensitivity.max())

    def column(self, site: int) -> tuple[Array, Array, float]:
        """``K(w)[:, j]``, ``Y y_j`` and ``1 - K(w)[j, j]`` for candidate j."""
        row = self._rows[site]
        coupling = overlap = linalg.dot(self._rows, row)
        if self._target is not None:
            response = linalg.dot(self._target, row)
            overlap = linalg.dot(self._rows, linalg.dot(self._target.T, response))
        return coupling, overlap, max(1 - float(coupling[site]), 0.0)

    def add(self, site: int) -> None:
        self._update(site, 1.0)

    def remove(self, site: int) -> None:
        self._update(site, -1.0)

    def _update(self, site: int, sign: float) -> None:
        """Multiply both roots by ``(I + sign z zᵀ)^-½``, for the site's row z."""
        row = self._rows[site].copy()
        coupling, overlap, _ = self.column(site)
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
