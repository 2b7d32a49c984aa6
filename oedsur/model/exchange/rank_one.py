"""Scores from rank-one updates, for candidates of one reading."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from oedsur.model.exchange.base import Exchange
from oedsur.model.exchange.sensor_updates import SensorUpdates
from oedsur.model.exchange.unknown_updates import UnknownUpdates
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Mask

Updates = SensorUpdates | UnknownUpdates


class RankOneExchange(Exchange):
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


class TraceExchange(RankOneExchange):
    """For the trace of the target's covariance."""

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


class LogDetExchange(RankOneExchange):
    """For ``log det M`` of the first posterior, less that of a second if there is one."""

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
