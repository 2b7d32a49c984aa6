"""Move sensors downhill as if they could stand anywhere, and then snap them to candidates.

With k_t a target's covariances with the sensors, C theirs with each other and their noise, and
``λ_t = C⁻¹ k_t``, its variance ``v_t = sd² - k_t·λ_t`` has the slope

    ∂v_t / ∂x_i = -2 λ_ti (∂k_ti / ∂x_i - Σ_j λ_tj ∂C_ij / ∂x_i)

by the place x_i of sensor i. A trend adds to k and C, and counts as staying the same while a sensor
moves. Each window sums the slopes over its coarse targets, given the sensors of its halo, and
L-BFGS minimises the combination of all windows and scenarios. A target that stands for a whole cell
counts as lying a little off the map, or each would be a local minimum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.criteria.maximum import shares_in_maximum, soft_maximum
from oedsur.model.kernels.base import squared_distances
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.posteriors.maps.kriging import Halo, Window
from oedsur.model.priors import Exponential
from oedsur.model.priors.stationary import Stationary, is_stationary
from oedsur.numerics import linalg, passes
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.solve.maps.view import TrendPrior, View
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


def can_move(coarse: CoarseMap, fewest_each: int = 10) -> bool:
    """Whether the priors have a known slope, and the places are nearly continuous. With fewer
    candidates or targets for each sensor, snapping would undo what moving gains."""
    candidates, targets = len(coarse.rules.free), len(coarse.targets.points)
    each = min(candidates / coarse.new, targets / coarse.expected)
    return coarse.is_stationary and each >= fewest_each


@attrs.frozen(kw_only=True)
class Descent:
    """L-BFGS on the sensors' places. Lengths are in units of the spacing between sensors.

    Attributes:
        steps: The most steps in one of the `rounds`, during which each window keeps its halo.
        reach: The halos hold for moves of up to this length along each axis.
        seen: Only the targets within this length of a moving sensor count.
        straying: Standing a whole spacing from all candidates costs so many sensors' share of the
            variance. That keeps sensors on roads, and lets them cross a narrow gap.
        lift: A cell's target lies this multiple of its spread off the map.
    """

    steps: int = 30
    rounds: int = 2
    reach: float = 0.8
    seen: float = 3.0
    straying: float = 3.0
    lift: float = 1.4

    def moved(self, view: View, sites: Indices, task: Task) -> Indices | None:
        """The design after all rounds; None if it cannot keep the rules."""
        coarse, rules = view.coarse, view.coarse.rules
        loose = sites[~rules.included[sites]]
        sites = np.concatenate([loose, sites[rules.included[sites]]])
        if not len(points := coarse.points(loose)):
            return None
        taken = 0

        def watch(intermediate_result: object) -> None:
            nonlocal taken
            taken += 1
            task.report(done=taken / (self.rounds * self.steps))
            if task.expired():
                raise StopIteration

        for _ in range(self.rounds):
            if not task.expired():
                points = self._round(view, sites, points, task, watch)
        near = coarse.nearest(points)[1]
        # The sensors were moved with their own noise and cost, so a worse candidate comes last.
        worse = coarse.noise_sd[near] > 1.1 * coarse.noise_sd[loose, None]
        if rules.cost is not None:
            worse |= rules.cost[near] > 1.1 * rules.cost[loose, None]
        choices = np.column_stack([np.where(worse, loose[:, None], near), loose])
        last = np.column_stack([worse, np.ones(len(loose), bool)])
        order = np.argsort(last, axis=1, kind="stable")
        return coarse.snapped(np.take_along_axis(choices, order, axis=1), near.T.ravel())

    def _round(
        self, view: View, sites: Indices, points: Array, task: Task, watch: Callable[[object], None]
    ) -> Array:
        """New places for the first of the `sites`, which stand at `points`."""
        from scipy.optimize import Bounds, minimize

        coarse, combination, size = view.coarse, view.combination, task.work.window_sensors
        spacing = coarse.spacing[coarse.cell_tree.query(points)[1], None]
        # On a symmetric start, rounding would decide which way the sensors go.
        start = points + 1e-3 * spacing * task.rng.standard_normal(points.shape)
        # Among many stations, few targets are near enough to a sensor that moves.
        apart = tree_of(points).query(coarse.cells.points)[0] / coarse.spacing
        windows = coarse.windows(size, task.rng, np.flatnonzero(apart < self.seen))
        parts = [
            _Windows.of(view, number, sites, start, windows, 12 * size, self.lift)
            for number in range(len(view.scenarios))
        ]
        unit, rest = 0.0, np.zeros(len(parts))

        def evaluate(moves: Array) -> tuple[float, Array]:
            """The value in units of one sensor's share, and its slope by moves in spacings."""
            nonlocal unit, rest
            places = start + moves.reshape(start.shape) * spacing
            values, slopes = map(np.array, zip(*(x.evaluate(places) for x in parts), strict=True))
            if not unit:
                if combination.worst and not combination.largest:
                    rest = combination.values - values
                left, prior = np.array([values, [x.prior for x in parts]]) @ combination.scales
                span = combination.span or max(min(left, prior - left), 1e-12 * prior)
                unit = span / len(start) or 1.0
            value, factors = combination.of_scenarios(values + rest)
            # The penalty for standing where there is no candidate.
            distances, nearest = coarse.nearest(places, 1)
            beyond = (distances - 1.5 * coarse.pitch).clip(0) / spacing
            away = (places - coarse.points(nearest[:, 0])) / distances.clip(1e-300)
            slope = np.einsum("k,k...", factors, slopes) * spacing / unit
            slope += 2 * self.straying * beyond * away
            return value / unit + self.straying * linalg.inner(beyond, beyond), slope.ravel()

        found = minimize(
            evaluate,
            np.zeros(start.size),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(-self.reach, self.reach),
            callback=watch,
            options={"maxiter": self.steps, "maxfun": self.steps + 5, "ftol": 2e-7, "gtol": 0.0},
        )
        return np.asarray(start + found.x.reshape(start.shape) * spacing)


@attrs.frozen(eq=False)
class _Windows:
    """One scenario's windows: for each, the numbers of the `sensors` in its halo, and its job.

    Attributes:
        rescale: The matrix from the map's coordinates to the scenario's own.
        sensors: The design's and the stations' points, in the latter.
        prior: The total variance of the windows' targets with no sensor.
    """

    rescale: Array
    sensors: Array
    halos: Sequence[Indices]
    jobs: Sequence[_Job]
    prior: float

    @classmethod
    def of(
        cls,
        view: View,
        number: int,
        sites: Indices,
        moving: Array,
        windows: Sequence[Window],
        most: int,
        lift: float,
    ) -> _Windows:
        coarse, combination, own = view.coarse, view.combination, view.scenarios[number]
        read, sensors = own.model.read(sites), coarse.sensors(own.model, sites)
        prior = read.prior
        assert is_stationary(prior)
        sensors[: len(moving)] = moving
        halos = list(Halo(sensors).of(windows, view.halo_size(own, sites, windows, most)))
        rescale = np.linalg.solve(coarse.stretch, own.stretch)
        sides = coarse.cells.sides * abs(np.linalg.det(rescale)) ** (1 / coarse.dimension)
        # A real target lies just far enough off the map for the variance to have a slope there.
        height = 0.01 * sides if combination.largest else lift * np.maximum(own.spread, 0.3 * sides)
        targets = np.column_stack([own.targets.points @ own.stretch, height])
        weights, amplitudes = prior.sd**2 * own.weights, prior.sd / read.noise_sd
        width = combination.widths[number] if combination.largest else 0.0
        sensors = sensors @ rescale
        # Each target's trend, without the root of its weight.
        flat = own.targets.flat / np.sqrt(own.weights.clip(1e-300))[:, None]
        trend, jobs = TrendPrior(read), []
        for window, near in zip(windows, halos, strict=True):
            cells, root = window.members, trend.root(near) / prior.sd
            trends = linalg.dot(read.sites.flat[near], root), linalg.dot(flat[cells], root)
            each = sensors[near], amplitudes[near], targets[cells], weights[cells]
            jobs.append(_Job(prior, *each, *trends, width))
        return cls(rescale, sensors, halos, jobs, sum(float(job.weights.sum()) for job in jobs))

    def evaluate(self, moving: Array) -> tuple[float, Array]:
        """The scenario's value with the first sensors at these points, and its slope by them."""
        sensors, width = self.sensors, self.jobs[0].width
        sensors[: len(moving)] = moving @ self.rescale
        pairs = zip(self.jobs, self.halos, strict=True)
        jobs = (attrs.evolve(job, sensors=sensors[near]) for job, near in pairs)
        found, slopes = zip(*passes.each(_variance, jobs), strict=True)
        values, gradient = np.array(found), np.zeros(sensors.shape)
        shares = shares_in_maximum(values, width) if width else np.ones(len(values))
        for near, share, slope in zip(self.halos, shares, slopes, strict=True):
            gradient[near] += share * slope
        value = soft_maximum(values, width) if width else values.sum()
        return float(value), gradient[: len(moving)] @ self.rescale.T


@attrs.frozen(eq=False)
class _Job:
    """A window's sensors, each with the field's sd over its noise; and its coarse targets, whose
    last coordinate is their height off the map.

    Attributes:
        weights: The targets' weighted variances with no sensor.
        sensor_trend: Each sensor's part in a square root of the trend's covariance, over the sd.
        target_trend: Each target's part in that.
        width: That of the soft maximum of the variances; 0 for their sum.
    """

    prior: Stationary
    sensors: Array
    amplitudes: Array
    targets: Array
    weights: Array
    sensor_trend: Array
    target_trend: Array
    width: float = 0.0


def _variance(job: _Job) -> tuple[float, Array]:
    """The sum or the soft maximum of a window's variances, and its slope by the sensors' places."""
    prior, sensors = job.prior, job.sensors - job.targets[0, :-1]
    targets = job.targets - np.append(job.targets[0, :-1], 0.0)
    apart = np.sqrt(squared_distances(sensors, sensors))
    among = prior.correlation(apart)
    signal = among + linalg.gram(job.sensor_trend.T)
    scale = job.amplitudes * job.amplitudes[:, None]
    root = linalg.invert_lower(factor_with_noise(signal * scale)) * job.amplitudes
    # Near the origin, and with each target off the map, this product loses no digits that matter.
    left = np.column_stack([sensors, linalg.row_squares(sensors), np.ones(len(sensors))])
    squares = linalg.row_squares(targets)
    right = np.column_stack([-2 * targets[:, :-1], np.ones(len(targets)), squares])
    distances = np.sqrt(linalg.dot(left, right.T))
    cross = whole = prior.correlation(distances)
    if job.sensor_trend.size:
        whole = cross + linalg.dot(job.sensor_trend, job.target_trend.T)
    shares = linalg.dot(root.T, explained := linalg.dot(root, whole))
    kept = 1 + linalg.row_squares(job.target_trend) - linalg.row_squares(explained.T)
    weights, variances = job.weights, job.weights * kept
    value = soft_maximum(variances, job.width) if job.width else variances.sum()
    if job.width:
        weights = weights * shares_in_maximum(variances, job.width)
    weighted = shares * weights
    pull = _slope(prior, distances, cross)
    pull *= weighted
    pull /= distances
    push = linalg.dot(weighted, shares.T) * _slope(prior, apart, among) / (apart + 1e-300)
    push[apart == 0] = 0.0
    sums = linalg.dot(pull, right[:, :-1])
    gradient = sensors * (push.sum(axis=1) - sums[:, -1])[:, None] - linalg.dot(push, sensors)
    return float(value), 2 * gradient - sums[:, :-1]


def _slope(prior: Stationary, distances: Array, correlations: Array) -> Array:
    """The derivative of the correlation by the distance."""
    if type(prior) is Exponential:
        return -correlations
    return np.asarray((prior.correlation(distances + 1e-7) - correlations) * 1e7)
