"""How much variance a map gains without each of its sensors.

Without sensor j, a target's variance rises by ``λ² / P_jj``, where λ is j's weight in its estimate
and P the inverse of the readings' covariance, with the trend taken out. A weight is that of simple
kriging, which is local, plus the sensor's part in the trend.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.maps.kriging import Halo, cut, exact_cost, fit_trend, sensors_needed
from oedsur.model.posteriors.posterior import is_determined
from oedsur.model.priors.stationary import isotropic
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import Effort
from oedsur.support.arrays import Array, Indices, blocks

#: The share of a window's variance that the sensors beyond its halo could take off.
_TOLERANCE = 1e-4
#: A sensor with less than this share of its P left alone determines some of the trend.
_ALONE = 1e-9


@attrs.frozen(eq=False)
class _Sums:
    """For some targets. With λ each sensor's weight in simple kriging and r the targets' lift,
    `squares` is ``Σ λ²``, `mixed` is ``Σ λ r`` and `lifts` is ``Σ rᵀr``. `inverse` is the diagonal
    of the covariance's inverse, and `shares` are the sensors' parts in the trend."""

    squares: Array
    mixed: Array
    lifts: Array
    inverse: Array
    shares: Array


def losses_on_map(field: FieldModel, effort: Effort) -> Array:
    """For a field that has no stations, and whose every site is read. They are exact wherever its
    value is."""
    trend, count = fit_trend(field, effort), field.n_rows
    width = trend.fixed.shape[1]
    squares, inverse, most = np.zeros((3, count))
    (mixed, shares), lifts = np.zeros((2, count, width)), np.zeros((width, width))
    windows = list(_windows(field, effort))
    jobs = ((field.part(sensors, targets), trend.fixed) for sensors, targets in windows)
    for (sensors, _), sums in zip(windows, passes.each(_summed, jobs), strict=True):
        squares[sensors] += sums.squares
        mixed[sensors] += sums.mixed
        lifts += sums.lifts
        # A sensor has its neighbours around it in the window where it counts most.
        best = sums.squares >= most[sensors]
        most[sensors[best]], inverse[sensors[best]] = sums.squares[best], sums.inverse[best]
        shares[sensors[best]] = sums.shares[best]
    total = squares + np.einsum("sq,sq->s", shares, 2 * mixed + linalg.dot(shares, lifts))
    slack = inverse - linalg.row_squares(shares)
    found = np.divide(total, slack, out=np.zeros(count), where=slack > _ALONE * inverse)
    found[_needed(field)] = np.inf
    return np.asarray(found)


def _needed(field: FieldModel) -> Indices:
    """The sensors without which the trend leaves the target open."""
    rows = field.sites.flat
    values, seen, _ = linalg.split_directions(rows)
    alone = np.flatnonzero(linalg.row_squares(linalg.dot(rows, seen / values)) > 1 - _ALONE)
    free = (linalg.split_directions(np.delete(rows, row, 0), values[0])[2] for row in alone)
    return alone[[not is_determined(field.flat_target(), each) for each in free]]


def _windows(field: FieldModel, effort: Effort) -> Iterator[tuple[Indices, Indices]]:
    """Sensors, and the targets that they serve."""
    count, core = field.n_rows, effort.window_sensors
    sensors, targets = (isotropic(field.prior, x.points) for x in (field.sites, field.targets))
    while exact_cost(count, field.n_targets) > effort.exact_value and 16 * core < count:
        windows, halo = cut(targets, sensors, core), Halo(sensors)
        some = windows[:: 1 + len(windows) // 8]
        parts = (
            field.part(near, w.members)
            for w, near in zip(some, halo.of(some, 8 * core), strict=True)
        )
        if (wanted := max(sensors_needed(part, _TOLERANCE) for part in parts)) <= 5 * core:
            near = halo.of(windows, max(wanted, 3 * core))
            yield from zip(near, (window.members for window in windows), strict=True)
            return
        core *= 2
    yield np.arange(count), np.arange(field.n_targets)


def _summed(job: tuple[FieldModel, Array]) -> _Sums:
    (field, fixed), every = job, slice(None)
    inverse = linalg.invert_factored(factor_with_noise(field.covariance(every, every)))
    trend = linalg.dot(field.flat_rows(every), fixed)
    squares, mixed = np.zeros(field.n_rows), np.zeros(trend.shape)
    lifts, scaled = np.zeros((fixed.shape[1],) * 2), inverse / field.noise_sd[:, None]
    for part in blocks(field.n_targets, 1, max((1 << 16) // field.n_rows, 1024)):
        targets = field.targets[part]
        weights = linalg.dot(field.between(targets, field.sites), scaled)
        lift = linalg.dot(targets.flat, fixed) - linalg.dot(weights, trend)
        squares += np.einsum("ts,ts->s", weights, weights)
        mixed += linalg.dot(weights.T, lift)
        lifts += linalg.dot(lift.T, lift)
    return _Sums(squares, mixed, lifts, inverse.diagonal().copy(), linalg.dot(inverse, trend))
