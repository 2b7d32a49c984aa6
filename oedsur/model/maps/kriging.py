"""Kriging on many targets: exactly where that is affordable, and else window by window.

A window's targets are predicted from the sensors in and around it. Fewer sensors can only leave
more variance, so that errs high. Each window checks its halo, by doubling it on a sample of its
targets, and keeps the narrowest that is within the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import attrs
import numpy as np

from oedsur import linalg, memory, passes
from oedsur.arrays import EPS, Array, Indices, blocks
from oedsur.effort import CALL, Effort
from oedsur.model.by_sensors import TrendFit, factor_with_noise
from oedsur.model.field import FieldModel
from oedsur.model.maps.windows import Halo, cut
from oedsur.priors.stationary import isotropic

_PROBES = 96
#: A product with the inverse is twice as fast as a solve, and as good up to this sum of signals.
_INVERTED_SIGNAL = 1e6
#: A halo is checked on this multiple of the sensors in its window.
_HALO = 8
# Parts of the targets stay in the cache, but are long enough for a fast triangular solve.
_CACHED, _FEWEST_ROWS = 1 << 16, 1024


@attrs.frozen(eq=False)
class Kriged:
    """Each target's variance, and its `mean` for each column of data."""

    variances: Array
    mean: Array

    def fill(self, targets: Indices, part: Kriged) -> None:
        self.variances[targets], self.mean[targets] = part.variances, part.mean


@attrs.frozen(eq=False)
class _Job:
    """Sensors in the order in which they matter, with their data, and targets.

    Attributes:
        tolerance: The share of the variance that leaving out the last sensors may add.
    """

    field: FieldModel
    data: Array
    trend: TrendFit
    coefficients: Array
    tolerance: float

    def part(self, sensors: Indices, targets: Indices | slice) -> _Job:
        field = attrs.evolve(self.field.subset(sensors), targets=self.field.targets[targets])
        return attrs.evolve(self, field=field, data=self.data[sensors])


def exact_cost(sensors: int, targets: int) -> float:
    """The operations of exact kriging."""
    return sensors * (sensors**2 / 3 + targets * (FieldModel.entry_cost / 2 + sensors))


def kriging_cost(sensors: int, targets: int, effort: Effort) -> float:
    """Roughly the operations of `krige`, on a rough field."""
    exact = exact_cost(sensors, targets)
    return exact if exact <= effort.exact_value else exact_cost(70, targets) + 3 * CALL * sensors


def fit_trend(field: FieldModel, effort: Effort) -> TrendFit:
    """What reading every site of a field says about its trend."""
    return TrendFit.of(_whitened(field, field.flat_rows(slice(None)), effort))


def krige(
    field: FieldModel, trend: TrendFit, data: Array, effort: Effort, tolerance: float
) -> Kriged:
    """Read every site of a field that has no stations. `data` are readings over their noise, one
    set a column."""
    seen = linalg.dot(trend.design, trend.fixed)
    along = linalg.dot(seen.T, _whitened(field, data, effort) if seen.size else data)
    without_rows = attrs.evolve(trend, design=trend.design[:0])
    job = _Job(field, data, without_rows, linalg.dot(trend.fixed, along), tolerance)
    exact = exact_cost(field.n_rows, field.n_targets) <= effort.exact_value
    return _exactly(job) if exact else _by_windows(job, effort)


def _whitened(field: FieldModel, columns: Array, effort: Effort) -> Array:
    """Columns over the sensors, times an inverse root of their covariance. Of many sensors, each
    group is taken given the earlier ones around it."""
    if not columns.size:
        return columns
    if exact_cost(field.n_rows, 0) <= effort.exact_value / 8:
        return _last_whitened((field, columns, len(columns)))
    points = isotropic(field.prior, field.sites.points)
    windows, turn = cut(points, points, 8 * effort.window_sensors), np.empty(len(points))
    for number, window in enumerate(windows):
        turn[window.members] = number

    def jobs() -> Iterator[tuple[FieldModel, Array, int]]:
        halos = Halo(points).of(windows, 64 * effort.window_sensors)
        for number, (window, near) in enumerate(zip(windows, halos, strict=True)):
            rows = np.append(near[turn[near] < number], window.members)
            part = attrs.evolve(field.subset(rows), targets=field.targets[:0])
            yield part, columns[rows], len(window.members)

    return np.vstack(list(passes.each(_last_whitened, jobs())))


def _last_whitened(job: tuple[FieldModel, Array, int]) -> Array:
    field, columns, count = job
    return linalg.solve_rows(_factor(field), columns.T).T[len(columns) - count :]


def _factor(field: FieldModel) -> Array:
    memory.require(3.0 * field.n_rows**2, field.n_rows, "sensors that see each other", power=2)
    return factor_with_noise(field.covariance(slice(None), slice(None)))


def _by_windows(job: _Job, effort: Effort) -> Kriged:
    field, core = job.field, effort.window_sensors
    sensors, targets = (isotropic(field.prior, at.points) for at in (field.sites, field.targets))
    found = Kriged(np.empty(len(targets)), np.empty((len(targets), job.data.shape[1])))
    halo, lacking = Halo(sensors), np.ones(len(targets), dtype=bool)
    # What is left after a round needs a wider halo, and so is served better by larger windows.
    while 2 * _HALO * core < len(sensors) and len(left := np.flatnonzero(lacking)):
        windows = cut(targets[left], sensors, core)
        members = [left[window.members] for window in windows]
        jobs = map(job.part, halo.of(windows, _HALO * core), members)
        for some, part in zip(members, passes.each(_if_wide_enough, jobs), strict=True):
            if part is not None:
                found.fill(some, part)
                lacking[some] = False
        core *= 2
    if len(left := np.flatnonzero(lacking)):
        found.fill(left, _exactly(job.part(np.arange(len(sensors)), left)))
    if field.n_flat:
        # All sensors fit the trend, and what that shares with a window's error is left out. It has
        # either sign, and is far smaller than this.
        found.variances[:] *= 1 + job.tolerance / 2
    return found


def _if_wide_enough(job: _Job) -> Kriged | None:
    lower = _factor(job.field)
    count = _needed(job.field, lower, job.tolerance)
    if 2 * count > len(lower):
        return None
    return _predicted(job.part(np.arange(count), slice(None)), lower[:count, :count].copy())


def _exactly(job: _Job) -> Kriged:
    return _predicted(job, _factor(job.field))


def _predicted(job: _Job, lower: Array) -> Kriged:
    field, columns = job.field, np.hstack([job.field.flat_rows(slice(None)), job.data])
    design, data = np.hsplit(linalg.solve_rows(lower, columns.T).T, [field.n_flat])
    trend, size = attrs.evolve(job.trend, design=design), field.n_targets
    found = Kriged(np.empty(size), np.empty((size, data.shape[1])))
    solved = _solver(lower, field.noise_sd)
    for part in blocks(size, 1, max(_CACHED // max(len(lower), 1), _FEWEST_ROWS)):
        targets = field.targets[part]
        explained = solved(field.between(targets, field.sites))
        residual = trend.residual(targets.flat, explained)
        left = field.variance_at(targets) - linalg.row_squares(explained)
        found.variances[part] = left.clip(0) + linalg.row_squares(linalg.dot(residual, trend.fixed))
        found.mean[part] = linalg.dot(explained, data) + linalg.dot(residual, job.coefficients)
    return found


def _solver(lower: Array, noise_sd: Array) -> Callable[[Array], Array]:
    """Whitens rows of covariances with the sensors. The factor is overwritten."""
    mild = linalg.inner(lower, lower) < _INVERTED_SIGNAL
    lower *= noise_sd[:, None]
    if not mild:
        return partial(linalg.solve_rows, lower)
    return partial(linalg.times_upper, upper=linalg.invert_lower(lower).T)


def sensors_needed(field: FieldModel, tolerance: float) -> int:
    """How many of a field's first sites leave nearly as little variance as all do."""
    return _needed(field, _factor(field), tolerance)


def _needed(field: FieldModel, lower: Array, tolerance: float) -> int:
    size = field.n_targets
    probes = field.targets[np.random.default_rng(0).choice(size, min(size, _PROBES), replace=False)]
    explained = linalg.solve_rows(lower, field.between(probes, field.sites) / field.noise_sd)
    gains, before = linalg.row_squares(explained.T), float(field.variance_at(probes).sum())
    allowed = tolerance * (before - gains.sum()) + 8 * EPS * before
    return int((np.cumsum(gains[::-1]) > allowed).sum())
