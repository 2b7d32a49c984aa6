"""Kriging of many targets: exact where that is affordable, and otherwise in local windows.

`cut` splits the targets into boxes, called *windows*. Each window is kriged from its *halo* alone:
the sensors in and around it that matter most, as ordered by `Halo`. Fewer sensors leave more
variance, so the result is an overestimate:

    variance given the halo ≥ variance given all sensors

Each window tests its halo against one at least twice as large, on a sample of its targets, and
keeps the smallest that is within the tolerance.

This relies on the screening effect: near sensors make far ones redundant. If the covariance ends
abruptly, as the spherical one does, sensors at that distance add a little however many lie between,
and a doubled halo may not reach them. So unless the prior is known to screen, the halos stay small,
and the far sensors' effect on the total variance is estimated on a sample of targets. If far
sensors matter more than that, as they can in space and time, `far_points_matter` finds it out, and
the kriging is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import TrendFit, factor_with_noise
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.priors.base import Prior, covariance
from oedsur.model.priors.stationary import isotropic, screens, structures
from oedsur.numerics import linalg, passes
from oedsur.numerics.effort import CALL, Effort
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, blocks


@attrs.frozen(eq=False)
class Window:
    """Some points, and the `low` and `high` corners of the box around them."""

    members: Indices
    low: Array
    high: Array

    @classmethod
    def around(cls, points: Array, members: Indices) -> Window:
        return cls(members, *corners(points[members]))


def corners(points: Array) -> tuple[Array, Array]:
    """The least and the largest of each coordinate."""
    # Reducing each column alone is ten times faster than along the long axis.
    return np.array([x.min() for x in points.T]), np.array([x.max() for x in points.T])


def cut(
    points: Array, marks: Array, most: int, rng: np.random.Generator | None = None
) -> list[Window]:
    """Split the `points` into boxes that each contain at most about `most` of the points `marks`.

    With `rng`, the borders between the boxes are shifted at random.
    """
    low, high = corners(points)
    inside = marks[((marks >= low) & (marks <= high)).all(axis=1)]
    axes, found = np.ascontiguousarray(points.T), []
    stack = [(np.arange(len(points)), inside, low, high, 0)]
    while stack:
        members, held, low, high, depth = stack.pop()
        # The depth is limited, since no cut can separate marks that coincide.
        if len(held) <= most or len(members) <= 1 or depth == 60:
            if len(members):
                found.append(Window.around(points, members))
            continue
        axis, parts = int(np.argmax(high - low)), math.ceil(len(held) / (0.85 * most))
        share = parts // 2 / parts + (0.0 if rng is None else rng.uniform(-0.5, 0.5) / parts**0.5)
        inner_high, inner_low = high.copy(), low.copy()
        border = inner_high[axis] = inner_low[axis] = low[axis] + share * (high[axis] - low[axis])
        below, marks_below = axes[axis].take(members) < border, held[:, axis] < border
        stack.append((members[~below], held[~marks_below], inner_low, high, depth + 1))
        stack.append((members[below], held[marks_below], low, inner_high, depth + 1))
    return found


def distances(points: Array, low: Array, high: Array) -> Array:
    """From each point to a box; 0 within it."""
    beyond = np.maximum(np.maximum(low - points, points - high), 0.0)
    return np.asarray(np.sqrt(np.einsum("...i,...i", beyond, beyond)))


def cell_numbers(points: Array, low: Array, side: float) -> Indices:
    """For each point, the number of its cube in a grid with this `side`, starting at `low`."""
    numbers = np.zeros(len(points), dtype=np.int64)
    for along, start in zip(points.T, low, strict=True):
        steps = ((along - start) / side).astype(np.int64)
        numbers = numbers * (steps.max(initial=0) + 1) + steps
    return numbers


class Halo:
    """Orders the sensors by how much they matter to a window.

    Near sensors screen far ones. But a dense cluster, such as a flight line, must not fill the
    whole halo. So the sensors are thinned on ever coarser grids, and a sensor that represents a
    coarser cell has its distance scaled down.
    """

    def __init__(self, sensors: Array) -> None:
        from scipy.spatial import KDTree

        self._sensors = sensors
        self._levels = [
            (members, KDTree(sensors[members]), 2 ** (level / 2))
            for level, members in enumerate(_coarse_to_fine(sensors))
            if len(members)
        ]

    def of(self, windows: Sequence[Window], count: int) -> Iterator[Indices]:
        """For each window, the `count` sensors that matter most, starting with those inside it."""
        for part in blocks(len(windows), count * len(self._levels), 1 << 19):
            low = np.array([window.low for window in windows[part]])[:, None]
            high = np.array([window.high for window in windows[part]])[:, None]
            found: list[Indices] = [np.zeros((len(low), 0), dtype=np.intp)]
            keys: list[Array] = [np.zeros((len(low), 0))]
            for members, tree, factor in self._levels:
                ranks = np.arange(min(count, len(members))) + 1
                found.append(members[tree.query((low + high)[:, 0] / 2, ranks)[1]])
                keys.append(factor * distances(self._sensors[found[-1]], low, high))
            order = np.argsort(np.hstack(keys), axis=1, kind="stable")[:, :count]
            yield from np.take_along_axis(np.hstack(found), order, axis=1)


def _coarse_to_fine(points: Array, levels: int = 20) -> Iterator[Indices]:
    """For ever finer grids, one point from each cell that has no point from a coarser level."""
    if not len(points):
        return
    (low, high), taken = corners(points), np.zeros(len(points), dtype=bool)
    for level in range(levels):
        cells = cell_numbers(points, low, 1.001 * ((high - low).max() or 1.0) / 2**level)
        open_ = np.flatnonzero(~np.isin(cells, cells[taken]))
        new = open_[np.unique(cells[open_], return_index=True)[1]]
        yield new
        taken[new] = True
        if taken.all():
            return
    yield np.flatnonzero(~taken)


def far_points_matter(
    prior: Prior, points: Array, noise_sd: Array, probes: int = 16, near: int = 160, far: int = 32
) -> bool:
    """Whether, with readings at these points, a halo would miss distant ones that matter.

    A few `probes` are each kriged from the `near` first other points of their halo. A further
    reading y helps only if it correlates with the error e of that estimate. So the `far` readings
    with the largest |Cov(e, y)| are added, with their neighbours. They matter if they leave 2% less
    variance than a halo of twice the size does.
    """
    from scipy.spatial import KDTree

    if len(structures(prior)) == 1 or len(points) <= 2 * near:
        return False
    apart = isotropic(prior, points)
    tree, drawn = KDTree(apart), np.random.default_rng(0).choice(len(points), probes)

    def kriged(probe: int, read: Indices) -> tuple[float, Array]:
        """The probe's variance given these readings, and their weights in its estimate."""
        scale, both = noise_sd[read], points[np.append(read, probe)]
        matrix = covariance(prior, both, both)
        lower = factor_with_noise(matrix[:-1, :-1] / np.outer(scale, scale))
        explained = linalg.solve_rows(lower, matrix[-1:, :-1] / scale)[0]
        left = max(matrix[-1, -1] - explained @ explained, 1e-9 * matrix[-1, -1])
        return left, explained @ linalg.invert_lower(lower) / scale

    halos = Halo(apart).of([Window.around(apart, probe) for probe in drawn[:, None]], 2 * near)
    for probe, halo in zip(drawn, halos, strict=True):
        halo = halo[halo != probe]
        # The nearest few readings give nearly the same error, for far fewer covariances.
        error = np.append(1.0, -kriged(probe, halo[:far])[1])
        around = points[np.append(probe, halo[:far])]
        parts = blocks(len(points), len(around))
        links = np.abs(np.hstack([covariance(prior, points[x], around) @ error for x in parts]))
        links[np.append(probe, halo[:near])] = 0.0
        linked = tree.query(apart[np.argpartition(-links, far)[:far]], near // far)[1]
        wider = np.setdiff1d(np.append(halo[:near], linked), probe)
        if kriged(probe, wider)[0] < 0.98 * kriged(probe, halo)[0]:
            return True
    return False


@attrs.frozen(eq=False)
class Kriged:
    """Each target's variance, and its `mean` for each column of data."""

    variances: Array
    mean: Array

    def fill(self, targets: Indices, part: Kriged) -> None:
        self.variances[targets], self.mean[targets] = part.variances, part.mean


@attrs.frozen(eq=False)
class _Job:
    """One kriging task. The `field` has the targets, and the sensors with the most important first.

    Attributes:
        pointwise: Whether each variance must be a close overestimate, and not only their total.
    """

    field: FieldModel
    data: Array
    trend: TrendFit
    coefficients: Array
    pointwise: bool

    @property
    def tolerance(self) -> float:
        """The relative rise in variance that is allowed for leaving out the last sensors.

        For a total, it is a fifth of the 0.1% error allowed in a value. It is smaller if
        `pointwise`, since a single variance can be off by several times the average, and a mean by
        the square root of that, in units of its sd.
        """
        return 2e-5 if self.pointwise else 2e-4

    def part(self, sensors: Indices, targets: Indices | slice) -> _Job:
        return attrs.evolve(self, field=self.field.part(sensors, targets), data=self.data[sensors])


def exact_cost(sensors: int, targets: int) -> float:
    """The operations of exact kriging."""
    return sensors * (sensors**2 / 3 + targets * (FieldModel.entry_cost / 2 + sensors))


def _exact_limit(field: FieldModel, effort: Effort) -> float:
    """The most operations for exact kriging. Windows cannot replace it in space and time."""
    return math.inf if field.splits_columns else effort.exact_value


def takes_windows(field: FieldModel, cost: float, effort: Effort) -> bool:
    """Whether windows replace an exact computation of this `cost`, on a field that is read at all
    its sites."""
    return cost > _exact_limit(field, effort) and not far_points_matter(
        field.prior, field.sites.points, field.noise_sd
    )


def kriging_cost(field: FieldModel, sensors: int, effort: Effort) -> float:
    """Roughly the operations of `krige` with this many sensors, if the field is rough."""
    if (exact := exact_cost(sensors, field.n_targets)) <= _exact_limit(field, effort):
        return exact
    near, far = exact_cost(70, field.n_targets), _FarSensors(effort).cost(sensors)
    return 3 * CALL * sensors + (near if screens(field.prior) else 2 * near + far)


def fit_trend(field: FieldModel, effort: Effort) -> TrendFit:
    """What reading every site of a field says about its trend."""
    return TrendFit.of(_whitened(field, field.flat_rows(slice(None)), effort))


def krige(
    field: FieldModel, trend: TrendFit, data: Array, effort: Effort, *, pointwise: bool
) -> Kriged:
    """Krige the targets from readings at every site of a field that has no stations.

    Each column of `data` is a set of readings, divided by their noise sds. If windows are used, the
    total variance is an overestimate. With `pointwise`, so is each variance.
    """
    seen = linalg.dot(trend.design, trend.fixed)
    along = linalg.dot(seen.T, _whitened(field, data, effort) if seen.size else data)
    without_rows = attrs.evolve(trend, design=trend.design[:0])
    job = _Job(field, data, without_rows, linalg.dot(trend.fixed, along), pointwise)
    windowed = takes_windows(field, exact_cost(field.n_rows, field.n_targets), effort)
    return _by_windows(job, effort) if windowed else _exactly(job)


def _whitened(field: FieldModel, columns: Array, effort: Effort) -> Array:
    """Multiply `columns`, with one row per sensor, by an inverse root of the readings' covariance.

    With many sensors, each group is conditioned only on the earlier groups' nearby sensors
    (Vecchia's approximation).
    """
    if not columns.size:
        return columns
    if not takes_windows(field, 8 * exact_cost(field.n_rows, 0), effort):
        return _last_whitened((field, columns, len(columns)))
    points = isotropic(field.prior, field.sites.points)
    windows, turn = cut(points, points, 8 * effort.window_sensors), np.empty(len(points))
    for number, window in enumerate(windows):
        turn[window.members] = number

    def jobs() -> Iterator[tuple[FieldModel, Array, int]]:
        halos = Halo(points).of(windows, 64 * effort.window_sensors)
        for number, (window, near) in enumerate(zip(windows, halos, strict=True)):
            rows = np.append(near[turn[near] < number], window.members)
            yield field.part(rows, slice(0)), columns[rows], len(window.members)

    return np.vstack(list(passes.each(_last_whitened, jobs())))


def _last_whitened(job: tuple[FieldModel, Array, int]) -> Array:
    field, columns, count = job
    return linalg.solve_rows(_factor(field), columns.T).T[len(columns) - count :]


def _factor(field: FieldModel) -> Array:
    memory.require(3.0 * field.n_rows**2, field.n_rows, "sites in one kriging system", power=2)
    return factor_with_noise(field.covariance(slice(None), slice(None)))


def _by_windows(job: _Job, effort: Effort, checked: int = 8) -> Kriged:
    """Krige in windows. Each is tested with `checked` times as many sensors as a window holds."""
    field, core = job.field, effort.window_sensors
    sensors, targets = _places(field)
    found = Kriged(np.empty(len(targets)), np.empty((len(targets), job.data.shape[1])))
    halo, lacking = Halo(sensors), np.ones(len(targets), dtype=bool)
    # Targets that fail a round need a wider halo, so the next round uses larger windows.
    while 2 * checked * core < len(sensors) and len(left := np.flatnonzero(lacking)):
        windows = cut(targets[left], sensors, core)
        members = [left[window.members] for window in windows]
        jobs = map(job.part, halo.of(windows, checked * core), members)
        for some, part in zip(members, passes.each(_if_wide_enough, jobs), strict=True):
            if part is not None:
                found.fill(some, part)
                lacking[some] = False
        core *= 2
    if len(left := np.flatnonzero(lacking)):
        found.fill(left, _exactly(job.part(np.arange(len(sensors)), left)))
    if not (screens(field.prior) or job.pointwise or lacking.all()):
        found.variances[:] *= _FarSensors(effort).share_left(job, found.variances, halo)
    if field.n_flat:
        # The trend is fitted to all sensors, and its covariance with a window's error is ignored.
        # That term has either sign, and is far smaller than this margin.
        found.variances[:] *= 1 + 1e-4
    return found


@attrs.frozen
class _FarSensors:
    """Estimates how much the sensors beyond the halos reduce the total variance.

    Attributes:
        probes: The least number of targets drawn to be kriged again. The standard error is about
            0.01%.
        halo: The smallest halo for those targets, as a multiple of a window's sensors.
        slack: The second half of that halo may change the variance by this multiple of the
            tolerance.
    """

    effort: Effort
    probes: int = 8000
    halo: int = 160
    slack: float = 4.0

    def cost(self, sensors: int) -> float:
        wide = min(self.halo * self.effort.window_sensors, sensors)
        return exact_cost(wide, self.probes) + exact_cost(wide, 0) * 4 * (sensors / (wide or 1) - 1)

    def share_left(self, job: _Job, variances: Array, halo: Halo) -> float:
        """The share of these variances that is left once far sensors count too, plus four standard
        errors."""
        if not (total := variances.sum()) > 0:
            return 1.0
        rng, count, allowed = np.random.default_rng(0), self.probes, 2 * job.tolerance
        while True:
            probes = np.flatnonzero(drawn := rng.multinomial(count, variances / total))
            after = self._variances(job.part(np.arange(job.field.n_rows), probes), halo)
            shares, weights = after / variances[probes], drawn[probes] / count
            mean = linalg.inner(shares, weights)
            margin = 4 * (linalg.inner((shares - mean) ** 2, weights) / count) ** 0.5
            if margin <= allowed:
                return float(mean + margin)
            count = int(1.3 * count * (margin / allowed) ** 2)

    def _variances(self, job: _Job, halo: Halo) -> Array:
        """The variances from halos so wide that the second half of one adds little."""
        sensors, targets = _places(job.field)
        wide, found = self.halo * self.effort.window_sensors, np.empty(len(targets))
        while 1.5 * wide < len(sensors):
            windows = cut(targets, sensors, wide // 4)
            parts = list(map(job.part, halo.of(windows, wide), (each.members for each in windows)))
            if 2 * sensors_needed(parts[len(parts) // 2].field, self.slack * job.tolerance) <= wide:
                for window, part in zip(windows, passes.each(_exactly, parts), strict=True):
                    found[window.members] = part.variances
                return found
            wide *= 2
        return _exactly(job).variances


def _places(field: FieldModel) -> tuple[Array, Array]:
    """The points of the sensors and of the targets, with the prior's anisotropy removed."""
    return isotropic(field.prior, field.sites.points), isotropic(field.prior, field.targets.points)


def _if_wide_enough(job: _Job, lenient: float = 25.0) -> Kriged | None:
    """Krige a window, or return None if it needs more than half of the sensors it was given.

    If the prior may not screen, no halo would meet the tolerance, so it is multiplied by `lenient`.
    """
    lower, strict = _factor(job.field), screens(job.field.prior)
    count = _needed(job.field, lower, job.tolerance * (1 if strict else lenient))
    if 2 * count > len(lower):
        return None
    count = count if strict else len(lower) // 2
    return _predicted(job.part(np.arange(count), slice(None)), lower[:count, :count].copy())


def _exactly(job: _Job) -> Kriged:
    return _predicted(job, _factor(job.field))


def _predicted(job: _Job, lower: Array) -> Kriged:
    field, columns = job.field, np.hstack([job.field.flat_rows(slice(None)), job.data])
    design, data = np.hsplit(linalg.solve_rows(lower, columns.T).T, [field.n_flat])
    trend, size = attrs.evolve(job.trend, design=design), field.n_targets
    found = Kriged(np.empty(size), np.empty((size, data.shape[1])))
    solved = _solver(lower, field.noise_sd)
    for part in target_blocks(size, len(lower)):
        targets = field.targets[part]
        explained = solved(field.between(targets, field.sites))
        residual = trend.residual(targets.flat, explained)
        left = field.variance_at(targets) - linalg.row_squares(explained)
        found.variances[part] = left.clip(0) + linalg.row_squares(linalg.dot(residual, trend.fixed))
        found.mean[part] = linalg.dot(explained, data) + linalg.dot(residual, job.coefficients)
    return found


def target_blocks(targets: int, sensors: int) -> Iterator[slice]:
    """Parts of the targets that stay in the cache, but are long enough for a fast solve."""
    return iter(blocks(targets, 1, max((1 << 16) // max(sensors, 1), 1024)))


def _solver(lower: Array, noise_sd: Array) -> Callable[[Array], Array]:
    """A function that whitens rows of covariances with the sensors. `lower` is overwritten."""
    # Multiplying by the inverse is twice as fast as a solve, and as accurate up to this trace.
    mild = linalg.inner(lower, lower) < 1e6
    lower *= noise_sd[:, None]
    if not mild:
        return partial(linalg.solve_rows, lower)
    return partial(linalg.times_upper, upper=linalg.invert_lower(lower).T)


def sensors_needed(field: FieldModel, tolerance: float) -> int:
    """How many of a field's first sites leave nearly as little variance as all do."""
    return _needed(field, _factor(field), tolerance)


def _needed(field: FieldModel, lower: Array, tolerance: float, count: int = 96) -> int:
    """`sensors_needed`, from the factor of their covariance and on `count` of the targets."""
    size = field.n_targets
    probes = field.targets[np.random.default_rng(0).choice(size, min(size, count), replace=False)]
    explained = linalg.solve_rows(lower, field.between(probes, field.sites) / field.noise_sd)
    gains, before = linalg.row_squares(explained.T), float(field.variance_at(probes).sum())
    allowed = tolerance * (before - gains.sum()) + 8 * EPS * before
    return int((np.cumsum(gains[::-1]) > allowed).sum())
