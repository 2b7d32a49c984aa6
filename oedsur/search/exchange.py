"""Score every single addition and swap of a design, and keep the scores current."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, Indices, Mask, indicator
from oedsur.criteria import Form, Objective
from oedsur.exchange.sensor_updates import Pairs, SensorUpdates
from oedsur.exchange.unknown_updates import UnknownUpdates
from oedsur.model import LinearModel, Model
from oedsur.model.by_unknowns import WELL_CONDITIONED
from oedsur.rows import DenseRows

_TREND_VARIANCE = 1e3
_CALL = 25_000.0


class Exchange(ABC):
    """A design whose neighbours can be scored. Gains are positive where the value falls, and
    -inf for candidates that are not open. `work` counts nominal nanoseconds, to cap effort by
    counts and not by the clock."""

    work = 0.0

    @abstractmethod
    def additions(self, open_: Mask) -> Array:
        """The gain of adding each candidate."""

    @abstractmethod
    def swaps(self, site: int, open_: Mask) -> Array:
        """The gain of putting each candidate in the place of the chosen `site`."""

    @abstractmethod
    def add(self, site: int) -> None: ...

    @abstractmethod
    def remove(self, site: int) -> None: ...


class RankOneExchange(Exchange):
    """Scores from rank-one updates, for the trace, or for a signed sum of log determinants."""

    def __init__(
        self, terms: list[tuple[float, SensorUpdates | UnknownUpdates]], objective: Objective
    ) -> None:
        self._terms, self._trace = terms, objective.form is Form.TRACE
        self._linear_gain = objective.linear_gain
        self.work = sum(state.set_up_cost for _, state in terms) + 20 * _CALL

    def additions(self, open_: Mask) -> Array:
        self.work += _CALL + 8 * len(open_)
        first = self._terms[0][1]
        if self._trace:
            gains = first.sensitivity / (1 + first.leverage.clip(0))
        else:
            gains = sum(sign * np.log1p(state.leverage.clip(0)) for sign, state in self._terms)
        return np.where(
            open_, gains if self._linear_gain is None else gains + self._linear_gain, -np.inf
        )

    def swaps(self, site: int, open_: Mask) -> Array:
        gains = np.zeros(len(open_))
        for sign, state in self._terms:
            self.work += 2 * _CALL + 15 * len(open_) + state.column_cost
            coupling, overlap, slack = state.column(site)
            # The ratio of det M after the swap to det M before it, less 1.
            change = state.leverage * slack + coupling**2
            change -= 1 - slack if slack < 0.5 else state.leverage[site]
            ratio = (1 + state.leverage) * slack + coupling**2
            open_ = open_ & (ratio > 1e-10 * slack + state.singular_below)
            if self._trace:
                gains = slack * state.sensitivity + 2 * coupling * overlap
                gains -= (1 + state.leverage) * state.sensitivity[site]
                gains /= ratio
            else:
                gains += sign * np.log1p(change.clip(-1 + 1e-16))
        if self._linear_gain is not None:
            gains += self._linear_gain - self._linear_gain[site]
        return np.where(open_, gains, -np.inf)

    def add(self, site: int) -> None:
        for _, state in self._terms:
            self.work += 3 * _CALL + state.update_cost
            state.add(site)

    def remove(self, site: int) -> None:
        for _, state in self._terms:
            self.work += 3 * _CALL + state.update_cost
            state.remove(site)


class DirectExchange(Exchange):
    """Scores from fresh evaluations, for any criterion and for candidates with several rows."""

    def __init__(self, objective: Objective, sites: Indices) -> None:
        self._objective, self._weights = objective, indicator(sites, objective.size)
        self._raw_value: float | None = None
        self._cost = direct_cost(objective, len(sites) + 1)

    def additions(self, open_: Mask) -> Array:
        self.work += self._cost
        return self._objective.evaluate(self._weights.copy()).additions(open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        self.work += self._cost
        if self._raw_value is None:
            self._raw_value = self._objective.evaluate(self._weights).value
        weights = self._weights.copy()
        weights[site] = 0.0
        without = self._objective.evaluate(weights)
        if math.isfinite(without.value):
            return without.additions(open_) - (without.value - self._raw_value)
        tried, gains = np.flatnonzero(open_), np.full(len(open_), -np.inf)
        designs = np.column_stack([np.tile(np.flatnonzero(weights), (len(tried), 1)), tried])
        self.work += len(tried) * self._objective.design_cost(designs.shape[1])
        gains[tried] = self._raw_value - self._objective.of_designs(designs)
        return gains

    def add(self, site: int) -> None:
        self._weights[site], self._raw_value = 1.0, None

    def remove(self, site: int) -> None:
        self._weights[site], self._raw_value = 0.0, None


def _has_updates(objective: Objective) -> bool:
    conditional = objective.form is Form.LOG_DET and not objective.model.n_flat
    known = objective.form in (Form.TRACE, Form.INFORMATION) or conditional
    return known and objective.model.per_site == 1


def direct_cost(objective: Objective, sensors: int) -> float:
    """Nominal nanoseconds to score one step by fresh evaluations; 0 if updates serve instead."""
    if _has_updates(objective):
        return 0.0
    return objective.cost(sensors) / 10 + 6 * objective.design_cost(sensors) + 80 * _CALL


def exchange(objective: Objective, sites: Indices, capacity: int) -> Exchange:
    """The fastest exchange for a design that will hold at most `capacity` sensors. Unknowns with
    no prior must be determined by `sites`."""
    model, linear = objective.model, objective.model.linear
    trace, conditional = objective.form is Form.TRACE, objective.form is Form.LOG_DET
    if not _has_updates(objective):
        return DirectExchange(objective, sites)
    if linear is not None and (
        linear.width <= max(2 * capacity, 32)
        or linear.n_flat == linear.width
        or (linear.width <= 2000 and linear.variances().max() > WELL_CONDITIONED)
    ):
        models = [linear, _given_target(linear)] if conditional else [linear]
        states: list[SensorUpdates | UnknownUpdates] = [
            UnknownUpdates(part, sites, trace) for part in models
        ]
    else:
        # An objective is frozen, so its matrices are kept beside it for the next start.
        if "_pairs" not in vars(objective):
            vars(objective)["_pairs"] = _pairs(model, trace, conditional)
        states = [SensorUpdates(pairs, sites, capacity + 1) for pairs in vars(objective)["_pairs"]]
    return RankOneExchange(list(zip((1.0, -1.0), states, strict=False)), objective)


def _given_target(model: LinearModel) -> LinearModel:
    """What the rows would still tell if the orthonormal target were known. The information on the
    target is that of the model less that of this one."""
    rows, every = model.rows.dense(), slice(None)
    return attrs.evolve(model, rows=DenseRows(rows - linalg.dot(model.cross(every), model.target)))


def _pairs(model: Model, trace: bool, conditional: bool) -> list[Pairs]:
    every = slice(None)
    signal = model.covariance(every, every)
    if conditional:
        return [Pairs(signal, None), Pairs(signal - model.cross_gram(), None)]
    if not model.n_flat:
        return [Pairs(signal, model.cross_gram() if trace else None)]
    # For the search alone, a trend with no prior gets a wide one.
    trend = model.flat_rows(every)
    width = _TREND_VARIANCE * (1 + signal.diagonal().mean()) / linalg.row_squares(trend).mean()
    signal += width * linalg.gram(trend.T)
    if not trace:
        return [Pairs(signal, None)]
    cross = model.cross(every) + width * linalg.dot(trend, model.flat_target().T)
    return [Pairs(signal, linalg.gram(cross.T))]
