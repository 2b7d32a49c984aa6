"""Move sensors by gradient descent as if they could be anywhere, and then snap them to candidates.

Let C be the covariance of the sensors' readings, with their noise, and G their covariance with the
targets. The kriging weights are ``a = C⁻¹G``. The derivative of the variance Γ_jj of target j with
respect to the position x_i of sensor i is

    ∂Γ_jj/∂x_i = -2 a_ij (∂G_ij/∂x_i - Σ_{l≠i} a_lj ∂C_il/∂x_i)

Each structure of the prior adds its own term to these derivatives. A trend adds terms to G and
C, which are held constant while a sensor moves. Each window sums the derivatives over its coarse
targets, using the sensors in its halo. L-BFGS minimises the combination of all windows and
scenarios.

A rough covariance has a cusp at distance 0, which would make each coarse target a local minimum. So
a target that represents a whole cell is lifted slightly off the map, in an extra dimension.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce

import attrs
import numpy as np

from oedsur.model.criteria.maximum import shares_in_maximum, soft_maximum
from oedsur.model.kernels.base import squared_distances
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.posteriors.maps.kriging import Halo, Window
from oedsur.model.priors import Exponential, Prior
from oedsur.model.priors.stationary import Stationary, lifted, total_sd
from oedsur.numerics import linalg, passes
from oedsur.solve.maps.coarse import CoarseMap, tree_of
from oedsur.solve.maps.view import TrendPrior, View
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


def can_move(coarse: CoarseMap, fewest_each: int = 10) -> bool:
    """Whether all priors are stationary, and the candidates and targets are dense enough to move.

    With fewer than `fewest_each` of either per sensor, snapping would undo what moving gains.
    """
    candidates, targets = len(coarse.rules.free), len(coarse.targets.points)
    each = min(candidates / coarse.new, targets / coarse.expected)
    return coarse.is_stationary and each >= fewest_each


@attrs.frozen(kw_only=True)
class Descent:
    """L-BFGS on the sensors' positions. Lengths are in units of the spacing between sensors.

    Attributes:
        steps: The most steps in one of the `rounds`, during which each window keeps its halo.
        reach: The longest move along each axis in one round. The halos stay accurate that far.
        seen: Only the targets within this distance of a moving sensor count.
        straying: The penalty for being one spacing away from all candidates, as a multiple of one
            sensor's share of the variance. It keeps sensors on roads, but lets them cross a narrow
            gap.
        lift: A cell's target is lifted off the map by this multiple of its spread.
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
        # Each sensor was moved with its old site's noise and cost. So if a nearby candidate is
        # noisier or more expensive, the sensor falls back on its old site.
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
        """One run of L-BFGS. It moves the first of the `sites`, which start at `points`."""
        from scipy.optimize import Bounds, minimize

        coarse, combination, size = view.coarse, view.combination, task.work.window_sensors
        spacing = coarse.spacing[coarse.cell_tree.query(points)[1], None]
        # Perturb the start. If it were symmetric, rounding error would decide the direction.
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
            """The value, in units of one sensor's share, and its gradient in `moves`."""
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
    """One scenario's windows, each with a job and the indices of the `sensors` in its halo.

    Attributes:
        rescale: The matrix that converts the map's coordinates to those of the sites.
        sensors: The positions of the design's sensors and the stations, in the sites' coordinates.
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
        prior, sd = read.prior, total_sd(read.prior)
        sensors[: len(moving)] = moving
        halos = list(Halo(sensors).of(windows, view.halo_size(own, sites, windows, most)))
        rescale = np.linalg.inv(coarse.stretch)
        volume = abs(np.linalg.det(rescale @ own.stretch))
        sides = coarse.cells.sides * volume ** (1 / coarse.dimension)
        # Under G the targets are real ones, and are lifted just enough to remove the cusp.
        height = 0.01 * sides if combination.largest else lift * np.maximum(own.spread, 0.3 * sides)
        targets = np.column_stack([own.targets.points, height])
        weights, amplitudes = sd**2 * own.weights, sd / read.noise_sd
        width = combination.widths[number] if combination.largest else 0.0
        sensors = sensors @ rescale
        # Each target's trend terms, without the factor √weight.
        flat = own.targets.flat / np.sqrt(own.weights.clip(1e-300))[:, None]
        trend, jobs = TrendPrior(read), []
        for window, near in zip(windows, halos, strict=True):
            cells, root = window.members, trend.root(near) / sd
            trends = linalg.dot(read.sites.flat[near], root), linalg.dot(flat[cells], root)
            each = sensors[near], amplitudes[near], targets[cells], weights[cells]
            jobs.append(_Job(prior, *each, *trends, width))
        return cls(rescale, sensors, halos, jobs, sum(float(job.weights.sum()) for job in jobs))

    def evaluate(self, moving: Array) -> tuple[float, Array]:
        """The scenario's value with the first sensors at the points `moving`, and its gradient."""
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
    """One window's sensors and coarse targets.

    A target's last coordinate is its height off the map, in units of the prior's length.

    Attributes:
        amplitudes: For each sensor, the field's sd divided by the noise sd.
        weights: The targets' weighted variances with no sensor.
        sensor_trend: A square root of the trend's covariance, divided by the field's sd, with one
            row per sensor.
        target_trend: The rows of the same square root for the targets.
        width: The width ε of the soft maximum of the variances; 0 for their sum.
    """

    prior: Prior
    sensors: Array
    amplitudes: Array
    targets: Array
    weights: Array
    sensor_trend: Array
    target_trend: Array
    width: float = 0.0


def _variance(job: _Job) -> tuple[float, Array]:
    """The sum or soft maximum of a window's variances, and its gradient in the positions."""
    parts = [_Correlations(job, *each) for each in lifted(job.prior, job.sensors.shape[1])]
    signal = sum((x.share * x.among for x in parts), linalg.gram(job.sensor_trend.T))
    scale = job.amplitudes * job.amplitudes[:, None]
    root = linalg.invert_lower(factor_with_noise(signal * scale)) * job.amplitudes
    whole = reduce(operator.iadd, (x.share * x.cross for x in parts))
    if job.sensor_trend.size:
        whole += linalg.dot(job.sensor_trend, job.target_trend.T)
    shares = linalg.dot(root.T, explained := linalg.dot(root, whole))
    kept = 1 + linalg.row_squares(job.target_trend) - linalg.row_squares(explained.T)
    weights, variances = job.weights, job.weights * kept
    value = soft_maximum(variances, job.width) if job.width else variances.sum()
    if job.width:
        weights = weights * shares_in_maximum(variances, job.width)
    weighted = shares * weights
    pairs = linalg.dot(weighted, shares.T)
    return float(value), np.sum([x.gradient(weighted, pairs) for x in parts], axis=0)


class _Correlations:
    """One structure's correlations `among` a job's sensors, and `cross` with its targets. `share`
    is the structure's share of the field's variance."""

    def __init__(self, job: _Job, structure: Stationary, stretch: Array) -> None:
        self._structure, self._stretch = structure, stretch[:-1, :-1]
        self.share, origin = (structure.sd / total_sd(job.prior)) ** 2, job.targets[0, :-1]
        self._sensors = sensors = linalg.dot(job.sensors - origin, self._stretch)
        targets = linalg.dot(job.targets - np.append(origin, 0.0), stretch)
        self._apart = np.sqrt(squared_distances(sensors, sensors))
        # Squared distances as |x|² - 2x·y + |y|². Cancellation is harmless here, because the points
        # are near the origin and each target is off the map.
        left = np.column_stack([sensors, linalg.row_squares(sensors), np.ones(len(sensors))])
        squares = linalg.row_squares(targets)
        self._right = np.column_stack([-2 * targets[:, :-1], np.ones(len(targets)), squares])
        self._distances = np.sqrt(linalg.dot(left, self._right.T))
        self.among, self.cross = map(structure.correlation, (self._apart, self._distances))

    def gradient(self, weighted: Array, pairs: Array) -> Array:
        """Its part of the gradient. `weighted` holds the kriging weights ``a_ij`` times the
        targets' weights ``w_j``, and `pairs` holds ``Σ_j w_j a_ij a_lj``."""
        sensors, apart = self._sensors, self._apart
        pull = _slope(self._structure, self._distances, self.cross)
        pull *= weighted
        pull /= self._distances
        push = (
            pairs * _slope(self._structure, apart, self.among) / np.where(apart > 0, apart, np.inf)
        )
        sums = linalg.dot(pull, self._right[:, :-1])
        found = sensors * (push.sum(axis=1) - sums[:, -1])[:, None] - linalg.dot(push, sensors)
        return self.share * linalg.dot(2 * found - sums[:, :-1], self._stretch.T)


def _slope(prior: Stationary, distances: Array, correlations: Array) -> Array:
    """The derivative of the correlation with respect to the distance."""
    if type(prior) is Exponential:
        return -correlations
    return np.asarray((prior.correlation(distances + 1e-7) - correlations) * 1e7)
