"""The *loss* of each sensor on a map: how much the variance rises if it is removed.

Without sensor j, a target's variance rises by ``λ² / P_jj``. Here λ is j's kriging weight for that
target, and P is the inverse of the readings' covariance with the trend projected out. The weight is
the simple kriging weight, which is local, plus a term for the estimate of the trend:

    λ = simple weight + shares_j · lift

`shares_j` holds j's weights in the estimate of the trend's coefficients, and `lift` is the part of
the target's trend that simple kriging misses. The coefficients are scaled to unit variance.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.maps.kriging import (
    Halo,
    cut,
    exact_cost,
    fit_trend,
    sensors_needed,
    takes_windows,
    target_blocks,
)
from oedsur.model.posteriors.posterior import is_determined
from oedsur.model.priors.stationary import isotropic
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import Effort
from oedsur.support.arrays import Array, Indices

_Windows = list[tuple[Indices, Indices]]


@attrs.frozen(eq=False)
class _Sums:
    """Sums over one window's targets, with λ the simple kriging weights and r the lift.

    `squares` is ``Σ λ²``, `mixed` is ``Σ λ r`` and `lifts` is ``Σ rᵀr``. `inverse` and `shares` are
    those of `_Weights`.
    """

    squares: Array
    mixed: Array
    lifts: Array
    inverse: Array
    shares: Array


def losses_on_map(
    field: FieldModel, effort: Effort, *, largest: bool, alone: float = 1e-9
) -> Array:
    """The rise in the total variance, or in the `largest` variance, without each site.

    The field has no stations, and all its sites are read. The losses are exact whenever exact
    kriging is affordable. If projecting out the trend leaves less than the share `alone` of a
    sensor's P_jj, that sensor is taken to determine part of the trend by itself.
    """
    fixed, windows = fit_trend(field, effort).fixed, list(_windows(field, effort))
    found = (_of_largest if largest else _of_total)(field, fixed, windows, alone)
    found[_needed(field, alone)] = np.inf
    return found


def _of_largest(field: FieldModel, fixed: Array, windows: _Windows, alone: float) -> Array:
    top, without = 0.0, np.zeros(field.n_rows)
    jobs = ((field.part(sensors, targets), fixed, alone) for sensors, targets in windows)
    for (sensors, _), found in zip(windows, passes.each(_largest_without, jobs), strict=True):
        top, without[sensors] = max(top, found[0]), np.maximum(without[sensors], found[1])
    return np.asarray((without - top).clip(0))


def _of_total(field: FieldModel, fixed: Array, windows: _Windows, alone: float) -> Array:
    count, width = field.n_rows, fixed.shape[1]
    squares, inverse, most = np.zeros((3, count))
    (mixed, shares), lifts = np.zeros((2, count, width)), np.zeros((width, width))
    jobs = ((field.part(sensors, targets), fixed) for sensors, targets in windows)
    for (sensors, _), sums in zip(windows, passes.each(_summed, jobs), strict=True):
        squares[sensors] += sums.squares
        mixed[sensors] += sums.mixed
        lifts += sums.lifts
        # Take these from the window where a sensor weighs most, since that holds its neighbours.
        best = sums.squares >= most[sensors]
        most[sensors[best]], inverse[sensors[best]] = sums.squares[best], sums.inverse[best]
        shares[sensors[best]] = sums.shares[best]
    total = squares + np.einsum("sq,sq->s", shares, 2 * mixed + linalg.dot(shares, lifts))
    slack = inverse - linalg.row_squares(shares)
    return np.asarray(np.divide(total, slack, out=np.zeros(count), where=slack > alone * inverse))


def _needed(field: FieldModel, slack: float) -> Indices:
    """The sensors whose removal leaves undetermined a part of the trend that the target needs."""
    rows = field.sites.flat
    values, seen, _ = linalg.split_directions(rows)
    alone = np.flatnonzero(linalg.row_squares(linalg.dot(rows, seen / values)) > 1 - slack)
    free = (linalg.split_directions(np.delete(rows, row, 0), values[0])[2] for row in alone)
    return alone[[not is_determined(field.flat_target(), each) for each in free]]


def _windows(
    field: FieldModel, effort: Effort, tolerance: float = 1e-4
) -> Iterator[tuple[Indices, Indices]]:
    """Each window's sensors and targets. In a sample of the windows, further sensors would reduce
    the variance by at most the share `tolerance`."""
    count, core = field.n_rows, effort.window_sensors
    sensors, targets = (isotropic(field.prior, x.points) for x in (field.sites, field.targets))
    windowed = takes_windows(field, exact_cost(count, field.n_targets), effort)
    while windowed and 16 * core < count:
        windows, halo = cut(targets, sensors, core), Halo(sensors)
        some = windows[:: 1 + len(windows) // 8]
        parts = (
            field.part(near, w.members)
            for w, near in zip(some, halo.of(some, 8 * core), strict=True)
        )
        if (wanted := max(sensors_needed(part, tolerance) for part in parts)) <= 5 * core:
            near = halo.of(windows, max(wanted, 3 * core))
            yield from zip(near, (window.members for window in windows), strict=True)
            return
        core *= 2
    yield np.arange(count), np.arange(field.n_targets)


class _Weights:
    """Simple kriging from a window's readings, in units of their noise.

    Attributes:
        inverse: The diagonal of the inverse of their covariance.
        shares: Their weights in the estimate of the trend.
    """

    def __init__(self, field: FieldModel, fixed: Array) -> None:
        self._field, self._fixed, every = field, fixed, slice(None)
        self._matrix = linalg.invert_factored(factor_with_noise(field.covariance(every, every)))
        self._trend = linalg.dot(field.flat_rows(every), fixed)
        self.inverse = self._matrix.diagonal().copy()
        self.shares = linalg.dot(self._matrix, self._trend)

    def by_blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """For some targets at a time: the sensors' weights, the lift, and the variances."""
        field = self._field
        for part in target_blocks(field.n_targets, field.n_rows):
            between = field.between(targets := field.targets[part], field.sites) / field.noise_sd
            weights = linalg.dot(between, self._matrix)
            lift = linalg.dot(targets.flat, self._fixed) - linalg.dot(weights, self._trend)
            left = field.variance_at(targets) - np.einsum("ts,ts->t", weights, between)
            yield weights, lift, left + linalg.row_squares(lift)


def _summed(job: tuple[FieldModel, Array]) -> _Sums:
    kriging = _Weights(*job)
    squares, mixed = np.zeros(len(kriging.inverse)), np.zeros(kriging.shares.shape)
    lifts = np.zeros((kriging.shares.shape[1],) * 2)
    for weights, lift, _ in kriging.by_blocks():
        squares += np.einsum("ts,ts->s", weights, weights)
        mixed += linalg.dot(weights.T, lift)
        lifts += linalg.dot(lift.T, lift)
    return _Sums(squares, mixed, lifts, kriging.inverse, kriging.shares)


def _largest_without(job: tuple[FieldModel, Array, float]) -> tuple[float, Array]:
    """A window's largest variance, and what that would be without each of its sensors."""
    field, fixed, alone = job
    kriging, top, without = _Weights(field, fixed), 0.0, np.zeros(field.n_rows)
    slack = kriging.inverse - linalg.row_squares(kriging.shares)
    slack[slack <= alone * kriging.inverse] = np.inf
    for weights, lift, variances in kriging.by_blocks():
        rises = (weights + linalg.dot(lift, kriging.shares.T)) ** 2 / slack
        top = max(top, float(variances.max()))
        without = np.maximum(without, (variances[:, None] + rises).max(axis=0))
    return top, without
