"""Sensors as if they could stand anywhere: lay them out on a lattice, or move them downhill.

The variance of each window's coarse targets, given the sensors of its halo, is a smooth function of
their places. L-BFGS minimises the sum over all windows, and the sensors then snap to candidates. A
coarse target counts as lying a little off the map, by its cell's spread, or each would be a local
minimum.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.posteriors.maps.kriging import Halo
from oedsur.model.priors import Exponential
from oedsur.model.priors.stationary import Stationary, is_stationary
from oedsur.numerics import linalg, passes
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, largest

#: With fewer candidates or targets for each sensor, snapping would undo what moving gains.
_FEWEST_EACH = 10
_CHOICES = 9
#: Straying by a whole spacing from all candidates costs this many sensors' share of the variance.
_STRAYING = 3.0
#: The halos hold for moves of up to this share of the spacing.
_REACH = 0.8
#: A coarse target lies this multiple of its cell's spread off the map.
_LIFT = 1.4
#: Targets within so many spacings of a moving sensor count.
_SEEN = 3.0
_STALLED = 2e-7
#: For each dimension, the distance between layers over that between the sensors of a layer.
_LAYERS = {1: 1.0, 2: 3**0.5 / 2, 3: 0.5}
_GOLDEN = (5**0.5 - 1) / 2


def can_move(coarse: CoarseMap) -> bool:
    """Whether the prior has a known slope, and the places are nearly continuous."""
    each = min(len(coarse.rules.free) / coarse.new, coarse.model.n_targets / coarse.expected)
    return is_stationary(coarse.model.field.prior) and each >= _FEWEST_EACH


def moved(coarse: CoarseMap, sites: Indices, task: Task, rounds: int, steps: int) -> Indices | None:
    """The design after some rounds of so many steps; None if it cannot keep the rules."""
    rules = coarse.rules
    loose = sites[~rules.included[sites]]
    sites = np.concatenate([loose, sites[rules.included[sites]]])
    if not len(points := coarse.points(loose)):
        return None
    for number in range(rounds):
        if not task.expired():
            points = _Round(coarse, sites, points, task).run(steps, number / rounds, 1 / rounds)
    near = coarse.nearest(points, _CHOICES)[1]
    # The sensors were moved with their own noise and cost, so a worse candidate comes last.
    worse = coarse.model.field.noise_sd[near] > 1.1 * coarse.model.field.noise_sd[loose, None]
    if rules.cost is not None:
        worse |= rules.cost[near] > 1.1 * rules.cost[loose, None]
    choices = np.column_stack([np.where(worse, loose[:, None], near), loose])
    order = np.argsort(np.column_stack([worse, np.ones(len(loose), bool)]), axis=1, kind="stable")
    return coarse.snapped(np.take_along_axis(choices, order, axis=1), near.T.ravel())


class _Round:
    """Steps during which each window keeps its halo. The first of the `sites` stand at `points`."""

    def __init__(self, coarse: CoarseMap, sites: Indices, points: Array, task: Task) -> None:
        self._coarse, self._task, cloud = coarse, task, coarse.cloud
        read, self._sensors = coarse.model.read(sites), coarse.sensors(sites)
        assert is_stationary(read.prior)
        self._spacing = coarse.spacing[coarse.cloud_tree.query(points)[1], None]
        # On a symmetric start, rounding would decide which way the sensors go.
        self._start = points + 1e-3 * self._spacing * task.rng.standard_normal(points.shape)
        self._sensors[: len(points)] = self._start
        size = task.work.window_sensors
        # Among many stations, few targets are near enough to a sensor that moves.
        apart = tree_of(points).query(cloud.points)[0] / coarse.spacing
        windows = coarse.windows(size, task.rng, np.flatnonzero(apart < _SEEN))
        halos = Halo(self._sensors).of(windows, coarse.halo_size(sites, windows, 12 * size))
        spread = _LIFT * np.maximum(cloud.spread, 0.3 * cloud.sides)
        self._jobs: list[tuple[Indices, _Job]] = []
        for window, near in zip(windows, halos, strict=True):
            if near.min() < len(points):
                targets = np.column_stack([cloud.points[window.members], spread[window.members]])
                each = read.prior.sd / read.noise_sd[near], targets, cloud.weights[window.members]
                self._jobs.append((near, _Job(read.prior, self._sensors[near], *each)))
        self._unit = 0.0

    def run(self, steps: int, done: float, share: float) -> Array:
        from scipy.optimize import Bounds, minimize

        taken = 0

        def watch(intermediate_result: object) -> None:
            nonlocal taken
            taken += 1
            self._task.report(done=done + share * taken / steps)
            if self._task.expired():
                raise StopIteration

        options = {"maxiter": steps, "maxfun": steps + 5, "ftol": _STALLED, "gtol": 0.0}
        found = minimize(
            self._evaluate,
            np.zeros(self._start.size),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(-_REACH, _REACH),
            callback=watch,
            options=options,
        )
        return self._places(found.x)

    def _places(self, moves: Array) -> Array:
        return np.asarray(self._start + moves.reshape(self._start.shape) * self._spacing)

    def _evaluate(self, moves: Array) -> tuple[float, Array]:
        """The variance in units of one sensor's share, and its slope by moves in spacings."""
        sensors, count = self._sensors, len(self._start)
        sensors[:count] = self._places(moves)
        value, gradient = 0.0, np.zeros(sensors.shape)
        jobs = (attrs.evolve(job, sensors=sensors[near]) for near, job in self._jobs)
        for (near, _), found in zip(self._jobs, passes.each(_variance, jobs), strict=True):
            value += found[0]
            gradient[near] += found[1]
        if not self._unit:
            whole = sum(float(job.weights.sum()) for _, job in self._jobs)
            self._unit = max(min(value, whole - value), 1e-12 * whole) / count or 1.0
        penalty, push = self._straying(sensors[:count])
        slope = gradient[:count] * self._spacing / self._unit + push
        return value / self._unit + penalty, slope.ravel()

    def _straying(self, points: Array) -> tuple[float, Array]:
        """A penalty for standing where there is no candidate, and its slope."""
        distances, nearest = self._coarse.nearest(points, 1)
        beyond = (distances - 1.5 * self._coarse.pitch).clip(0) / self._spacing
        away = (points - self._coarse.points(nearest[:, 0])) / distances.clip(1e-300)
        return _STRAYING * linalg.inner(beyond, beyond), 2 * _STRAYING * beyond * away


def _slope(prior: Stationary, distances: Array, correlations: Array) -> Array:
    if type(prior) is Exponential:
        return -correlations
    return np.asarray((prior.correlation(distances + 1e-7) - correlations) * 1e7)


@attrs.frozen(eq=False)
class _Job:
    """A window's sensors, each with the field's sd over its noise; and its coarse targets, whose
    last coordinate is their spread."""

    prior: Stationary
    sensors: Array
    amplitudes: Array
    targets: Array
    weights: Array


def _variance(job: _Job) -> tuple[float, Array]:
    """The window's variance over the prior's, and its derivative by the sensors' places."""
    prior, sensors = job.prior, job.sensors - job.targets[0, :-1]
    targets = job.targets - np.append(job.targets[0, :-1], 0.0)
    apart = np.sqrt(squared_distances(sensors, sensors))
    among = prior.correlation(apart)
    scale = job.amplitudes * job.amplitudes[:, None]
    root = linalg.invert_lower(factor_with_noise(among * scale)) * job.amplitudes
    # Near the origin, and with each target off the map, this product loses no digits that matter.
    left = np.column_stack([sensors, linalg.row_squares(sensors), np.ones(len(sensors))])
    squares = linalg.row_squares(targets)
    right = np.column_stack([-2 * targets[:, :-1], np.ones(len(targets)), squares])
    distances = np.sqrt(linalg.dot(left, right.T))
    cross = prior.correlation(distances)
    shares = linalg.dot(root.T, explained := linalg.dot(root, cross))
    value = linalg.inner(job.weights, 1 - linalg.row_squares(explained.T))
    weighted = shares * job.weights
    pull = _slope(prior, distances, cross)
    pull *= weighted
    pull /= distances
    push = linalg.dot(weighted, shares.T) * _slope(prior, apart, among) / (apart + 1e-300)
    push[apart == 0] = 0.0
    sums = linalg.dot(pull, right[:, :-1])
    gradient = sensors * (push.sum(axis=1) - sums[:, -1])[:, None] - linalg.dot(push, sensors)
    return value, 2 * gradient - sums[:, :-1]


def lattice_points(coarse: CoarseMap, count: int) -> Array:
    """So many points, spread evenly over the targets whatever their weights.

    On a uniform map the best arrangement is even steps, hexagons, or body-centred cubes. The
    targets are cut into layers. Each gets a whole number of sensors, and as many targets as that is
    worth, so that any count fits any outline without a gap.
    """
    dimension, points = coarse.dimension, coarse.model.field.targets.points @ coarse.stretch
    volume = float(np.sum(coarse.cloud.sides**dimension))
    steps = np.full(dimension, (volume / count / _LAYERS[dimension]) ** (1 / dimension))
    steps[-1] *= _LAYERS[dimension]
    return _layered(points, count, steps, (volume / len(points)) ** (1 / dimension), None)


def _layered(points: Array, count: int, steps: Array, cell: float, shift: float | None) -> Array:
    """Layers along the last axis. Within the outermost, all else is shifted by a share of a step,
    to either side in turn."""
    along = points[:, -1]
    if len(steps) == 1:
        shares = (np.arange(count) + 0.5 + (shift or 0.0)) / count
        return np.asarray(np.sort(along)[(shares * len(along)).astype(np.intp), None])
    # A row of cells on the border of two layers is shared out along its whole length.
    along = along + cell * (np.arange(len(along)) * _GOLDEN % 1 - 0.5)
    order, counts = np.argsort(along), _counts(along, count, float(steps[-1]))
    ends = np.append(0, np.cumsum(counts)) * len(along) // count
    found = []
    for layer in np.flatnonzero(counts):
        held = points[np.sort(order[ends[layer] : max(ends[layer + 1], ends[layer] + 1)])]
        side = (layer % 2 - 0.5) / 2 if shift is None else shift
        within = _layered(held[:, :-1], counts[layer], steps[:-1], cell, side)
        level = held[:, -1].mean() + (shift or 0.0) * steps[-1]
        found.append(np.column_stack([within, np.full(len(within), level)]))
    return np.vstack(found)


def _counts(along: Array, count: int, step: float) -> Indices:
    """The sensors of each layer."""
    layers = int(np.clip(round(np.ptp(along) / step), 1, count))
    shares = np.histogram(along, layers)[0] * count / len(along)
    counts = shares.astype(np.intp)
    # Layers of equal count interlock, so those with one more are kept together.
    counts[largest(shares - counts - np.linspace(0, 2, layers), count - int(counts.sum()))] += 1
    return np.asarray(counts)
