"""The patch bound on a lattice with stations, with every covariance product done by FFT.

K is the covariance of the cells given the stations. The patches are `Tents` of a few widths around
every cell. Their covariance is P, and ``K₀ = K - P``. `lattice_target` splits the target into
smooth modes Y and a tail. For any square matrix Z, the covariance with the modes is split as

    KY = K₀YZ + Σ_c φ_c x_cᵀ + R

where φ_c is tent c, x_c holds its *heights*, and R is the remainder. Each tent is charged to every
sensor in it. So a design S of n sensors has

    gain(S) ≤ the sum of the n largest eigenvalues of ZᵀYᵀK₀YZ + Σ_{i∈S} π_i

    π_i = Σ_{c∋i} |x_c|² + |R_i|² / σ_i² + tail_i / (σ_i² + e_i)

where σ_i² is the noise variance at cell i, and e_i is the variance of the single-cell tent there.

`SplitPrices` computes the bound for any Z. The ascent searches for a good Z on the leading modes,
using a sample of the candidates. docs/method-for-maps.md has the derivation. In this file, the
arrays called `maps` have one number per cell in each row.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from functools import cached_property, partial, reduce

import attrs
import numpy as np
from attrs.validators import instance_of

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.lattice import Conditioned, Embedding, Layout, in_threads, stacked
from oedsur.model.priors.stationary import total_sd, typical_correlation
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.ascent import Ascent, Pricing
from oedsur.strategies.bounds.base import ConvexBound, Minorant, map_of
from oedsur.strategies.bounds.directions import DirectionCount, Directions, at_effort
from oedsur.strategies.bounds.lattice_target import (
    ModalTarget,
    Modes,
    Tick,
    floats_held,
    handfuls,
    rounding,
)
from oedsur.strategies.bounds.torus import SLACK, Spectra, best_split, stationary_field
from oedsur.strategies.task import Plane, Task
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.scalars import counting, positive


@attrs.frozen(kw_only=True)
class LatticePatches(ConvexBound):
    """Compute the patch bound by FFT, with edges and stations; for A on a stationary lattice.

    The prior must be stationary, and the targets and candidates must be cells of one lattice. The
    targets may have weights, and the stations may be anywhere.

    Attributes:
        modes_per_sensor: Modes per new sensor at normal effort. The work is proportional to the
            number of modes times the number of cells.
        modes_per_station: Further modes per station. A station only makes the target less smooth,
            so it needs fewer than a sensor.
        fewest_modes: This many modes cost little compared with setting up the lattice.
        leading_share: The share of the modes on which Z is optimised. The others vary too quickly
            for a design to resolve them.
        max_work: The most operations at normal effort. If the variance that the modes leave out
            exceeds the noise variance, the bound is looser, and this limit is divided by the square
            of their ratio.
    """

    name = "lattice patches"
    modes_per_sensor: float = attrs.field(default=4, validator=positive)
    modes_per_station: float = attrs.field(default=0.6, validator=positive)
    fewest_modes: int = attrs.field(default=200, validator=counting)
    leading_share: float = attrs.field(default=0.4, validator=positive)
    max_work: float = attrs.field(default=3e12, validator=positive)
    ascent: Ascent = attrs.field(default=Ascent(steps=10, floor=0.1), validator=instance_of(Ascent))

    def suits(self, route: Route, rules: Constraints) -> bool:
        sensors, most = rules.most, route.effort.factor * self.max_work
        model = stationary_field(route) if map_of(route) and sensors else None
        # Finding the lattice takes time, so first check that the targets alone are few enough.
        if model is None or self._work(model, model.n_targets, sensors, route.effort)[0] > most:
            return False
        if (field := _conditioned(model)) is None:
            return False
        # If the unresolved variance is over ten times the noise's, the bound proves almost nothing.
        rough = max(_unresolved(field, sensors) / model.noise_sd.min() ** 2, 1.0)
        operations, floats = self._work(model, field.size, sensors, route.effort)
        return rough <= 10 and operations <= most / rough**2 and memory.fits(floats)

    def cost(self, route: Route, sensors: int) -> float:
        model = stationary_field(route)
        if model is None or (field := _conditioned(model)) is None:
            return 0.0
        return self._work(model, field.size, sensors, route.effort)[0]

    def check_room(self, route: Route, sensors: int) -> None:
        model = stationary_field(route) if map_of(route) else None
        if model is not None and (field := _conditioned(model)) is not None:
            floats = self._work(model, field.size, sensors, route.effort)[1]
            count = sensors + len(field.stations)
            memory.require(floats, count, f"sensors and stations under {self.name}", power=2)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        model = stationary_field(route)
        if model is None or not sensors or (field := _conditioned(model)) is None:
            return None
        return _ByProducts(self.name, self, model, field)

    def counts(self, sensors: int, stations: int, effort: Effort) -> tuple[int, float]:
        """The number of modes, and the total work, counted in FFT products with one map."""
        wanted = self.modes_per_sensor * sensors + self.modes_per_station * stations
        modes = max(at_effort(wanted, effort), self.fewest_modes)
        return modes, stations + (2 + 2 * self.leading_share) * modes

    def _work(
        self, model: FieldModel, cells: int, sensors: int, effort: Effort
    ) -> tuple[float, float]:
        """The operations on this many cells, and the peak number of floats in memory."""
        stations = len(model.station_noise_sd)
        modes, maps = self.counts(sensors, stations, effort)
        modes, maps = min(modes, cells), maps * min(model.n_targets / modes, 1)
        dense = 150 * modes**3 + 40 * stations**3 + cells * stations * (5 * stations + modes)
        floats = floats_held(max(modes, stations), cells) + 20.0 * modes**2 + 6.0 * stations**2
        # A product by FFT, or with the tents, takes as long as 3,000 operations for each cell.
        return 3e3 * cells * maps + dense, floats


def _conditioned(model: FieldModel) -> Conditioned | None:
    """The field on its lattice, with the stations.

    None if the targets and candidates are not on one lattice, or if the stations are so precise
    that rounding error would matter.
    """
    layout, noise = Layout.of(model, model.sites.points[:0]), model.station_noise_sd**2
    if layout is None or not layout.exact or rounding(total_sd(model.prior), noise) > 1e-5:
        return None
    return Conditioned(model.prior, layout, model.station_points, noise)


def _unresolved(field: Conditioned, sensors: int) -> float:
    """Estimate the prior variance at scales that are too fine for the modes."""
    lag = field.side_of(1 / field.density(sensors)) / 8
    correlation = typical_correlation(field.prior, len(field.pitch), np.array([lag])).item()
    return total_sd(field.prior) ** 2 * (1 - correlation)


class _OutOfTime(Exception):
    """Abandons the bound at the time limit. There is no partial result to keep."""


@attrs.frozen(eq=False)
class _ByProducts(Minorant):
    bound: LatticePatches
    model: FieldModel
    field: Conditioned

    def minimise(self, task: Task) -> None:
        done, stations = 0, len(self.field.stations)
        count, total = self.bound.counts(task.constraints.most, stations, task.work)

        def tick(maps: int) -> None:
            nonlocal done
            done += maps
            task.report(done=min(done / total, 1.0))
            if task.expired():
                raise _OutOfTime

        with contextlib.suppress(_OutOfTime):
            task.record.bound = self._bound(task, count, tick)

    def _bound(self, task: Task, count: int, tick: Tick) -> float:
        rules = task.constraints
        field, layout, variances = self.field, self.field.layout, self.model.noise_sd**2
        cell, noise = layout.cell_of(self.model.sites.points), np.full(field.size, np.inf)
        np.minimum.at(noise, cell[rules.allowed], variances[rules.allowed])
        modes = Modes.of(layout, field.pitch, count)
        leading = min(max(int(self.bound.leading_share * count), 2 * rules.most), len(modes))
        # Nine candidates per mode are enough to sample the modes' oscillations.
        sites, few = _sample_of(field, cell, variances, rules, 9 * leading)
        target = ModalTarget.of(field, modes, cell[sites], tick)
        tents = Tents.under(field, field.density(rules.most), float(noise.min()))
        pricing = SplitPrices(target, tents, noise)
        sampled = _OnSample(pricing, cell[sites], few, leading, tick)
        own = attrs.evolve(task.afresh(start=few.centre()), constraints=few, progress=None)
        self.bound.ascent.run(sampled, attrs.evolve(own, goal=-math.inf, known=-math.inf))
        spectrum, prices = pricing.split(sampled.leading(own.record.plane), tick)
        directions, weights = DirectionCount.of(np.ones(rules.size), rules.most), rules.centre()
        unseen, each = directions.largest(spectrum, weights)
        gain = unseen - rules.cheapest(-prices[cell] - each).total
        return max(float(target.total - gain * (1 + SLACK)), 0.0) * (1 - SLACK)


@attrs.frozen(eq=False, slots=False)
class SplitPrices:
    """Computes the spectrum and the prices of the bound, for a given Z.

    `noise` is the smallest noise variance of an allowed candidate in each cell, or infinity if the
    cell has none.
    """

    target: ModalTarget
    tents: Tents
    noise: Array

    @cached_property
    def _open(self) -> Array:
        return np.asarray(1.0 * np.isfinite(self.noise))

    @cached_property
    def _shares(self) -> list[Array]:
        return [1 / held.clip(1) for held in self.tents.held(self._open)]

    def _means(self, maps: Array) -> list[Array]:
        return [a * b for a, b in zip(self.tents.sums(maps), self._shares, strict=True)]

    @cached_property
    def effective_noise(self) -> Array:
        """Each cell's noise variance plus the tents' variance.

        A map that is nearly constant across each tent is priced as if this were the noise.
        """
        return np.asarray(self.noise + self.tents.built(self._means(self._open[None]))[0])

    @cached_property
    def for_tail(self) -> Array:
        return np.asarray(self.target.tail / (self.noise + self.tents.strengths[0].ravel()))

    def split(self, leading: Array, tick: Tick) -> tuple[Array, Array]:
        """The eigenvalues of ``ZᵀYᵀK₀YZ``, and each cell's price.

        `leading` is ``Zᵀ`` on the first modes. On the other modes, Z is the identity.
        """
        target, tents, size = self.target, self.tents, len(self.noise)
        mix = np.eye(len(target.modes))
        mix[: len(leading), : len(leading)] = leading
        mixed, taken = target.modes.combined(mix), np.empty_like(mix)
        left = np.eye(len(leading), len(mix)) - mix[: len(leading)]
        squares = [np.zeros(each.shape) for each in (self.noise, *tents.strengths)]
        unmatched = target.covariances(left)
        for part in handfuls(len(mix), size):
            maps = tents.times(mixed.maps(part))
            taken[part] = target.modes.inner(maps)
            for row, more in zip(maps, unmatched, strict=False):
                row += more
            for found in in_threads(partial(self._squares, maps), *maps.shape):
                for total, each in zip(squares, found, strict=True):
                    total += each
            tick(len(maps))
        spectrum = linalg.eigenvalues(linalg.dot(mix * target.variances - taken, mix.T))
        prices = squares[0] / self.noise + tents.at_cells(squares[1:])
        return spectrum.clip(0), prices + self.for_tail

    def _squares(self, maps: Array, part: slice) -> list[Array]:
        """Sums of squares over some maps: of the remainder R, and of each tent size's heights."""
        heights = self._means(maps[part] / self.effective_noise)
        rest = maps[part] - self.tents.built(heights)
        return [np.einsum("i...,i...->...", each, each) for each in (rest, *heights)]


def _sample_of(
    field: Conditioned, cell: Indices, noise: Array, rules: Constraints, count: int
) -> tuple[Indices, Constraints]:
    """Sample about `count` candidates, the cheapest and most precise one in each block of cells.

    Also returns their rules, which keep only the number of sensors or the budget, and the included
    candidates.
    """
    sites, layout = rules.free, field.layout
    sides = field.side_of(max(len(np.unique(cell[sites])) / count, 1.0)) / field.pitch
    centres = np.column_stack(np.unravel_index(cell[sites], layout.cells)) + 0.5
    within, block = np.modf(centres / sides.clip(1))
    number = np.ravel_multi_index(tuple(block.astype(int).T), layout.cells)
    cost = np.ones(len(sites)) if rules.cost is None else rules.cost[sites]
    order = np.lexsort((linalg.row_squares(within - 0.5), noise[sites], cost))
    best = sites[order[np.unique(number[order], return_index=True)[1]]]
    kept = np.union1d(best if len(best) > rules.most else sites, np.flatnonzero(rules.included))
    budget = rules.rule(Budget) if rules.n is None else None
    return kept, attrs.evolve(rules, rules=(budget,) if budget else ()).subset(kept)


class _OnSample(Pricing):
    """Planes for the first `count` modes, on a sample of the candidates.

    `cells` and `rules` are those of the sample. These planes are not bounds for the whole problem:
    they only guide the search for Z.
    """

    def __init__(
        self, prices: SplitPrices, cells: Indices, rules: Constraints, count: int, tick: Tick
    ) -> None:
        target, spread = prices.target, np.sqrt(prices.effective_noise[cells])[:, None]
        self._total, self._tail = target.total, prices.for_tail[cells]
        # In units of the noise and of the first mode's variance, single precision is enough.
        self._unit, self._tick = target.variances[0], partial(tick, count // 10)
        rows, self._whiten = _rows(prices, cells, count, tick)
        columns = np.hstack([rows, target.sampled[:count].T / self._unit**0.5])
        self._both = (columns / spread).astype(np.float32)
        self._count = DirectionCount.of(np.ones(rules.size), rules.most)
        self._q = Directions(np.diag(target.variances[:count]), self._count.at(rules.centre()))
        self.cost = 4.0 * len(cells) * count**2

    def plane(self, weights: Array) -> Plane:
        both = self._both * np.sqrt(weights, dtype=np.float32)[:, None]
        found = self._q.regress(both, self._whiten.shape[1], self._count.at(weights))
        coefficients, spectrum, shortfall, residual = found
        unseen, each = self._count.largest(spectrum, weights)
        prices = self._unit * (linalg.row_squares(residual) / weights + each) + self._tail
        self._tick()
        constant, slack = self._total - self._unit * unseen, self._unit * shortfall
        return Plane(constant, prices, slack, witness=coefficients)

    def leading(self, best: Plane | None) -> Array:
        """``Zᵀ`` on the leading modes, from the best plane."""
        if best is None:
            return np.zeros((len(self._whiten),) * 2)
        return linalg.dot(best.witness.T, self._whiten.T) * math.sqrt(self._unit)


def _rows(pricing: SplitPrices, cells: Indices, count: int, tick: Tick) -> tuple[Array, Array]:
    """``K₀YW`` at these cells, and a W for which ``WᵀYᵀK₀YW = I``."""
    target = pricing.target
    modes = target.modes.combined(np.eye(count, len(target.modes)))
    rows, gram = target.sampled[:count].copy(), np.diag(target.variances[:count])
    for part in handfuls(count, target.field.size):
        maps = pricing.tents.times(modes.maps(part))
        rows[part] -= maps[:, cells]
        gram[part] -= modes.inner(maps)
        tick(len(maps))
    values, vectors = linalg.eigen(gram)
    kept = values > 1e-10 * values[0]
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    return linalg.dot(rows.T, whiten), whiten


@attrs.frozen(eq=False)
class Tents:
    """The patches of a lattice, whose covariance is ``P = Σ strength φφᵀ``.

    Along each axis, a tent φ falls linearly to 0 at `halves` cells from its centre. The first size
    is a single cell, and each later size doubles `halves` along some axes.

    Attributes:
        halves: The half-widths along each axis, in one row per size.
        strengths: For each size, the strength at every centre whose tent overlaps the lattice.
    """

    cells: tuple[int, ...]
    halves: Indices
    strengths: list[Array]

    @classmethod
    def under(cls, field: Conditioned, density: float, noise: float) -> Tents:
        """The best tents for sensors of this density and noise variance, subject to ``P ⪯ K``."""
        layout = field.layout
        places = (field.stations - layout.low) / layout.step
        cells, corners = np.array(layout.cells), _corners(places)
        spanned = np.vstack([0 * cells, cells - 1, *(at for at, _ in corners)])
        extent = tuple((np.ptp(spanned, axis=0) + 1).tolist())
        # The strengths are chosen on a torus, which may have up to eight times the minimum number
        # of cells.
        most = 8 * 2 ** len(cells) * field.size
        torus = Embedding.of(field.prior, extent, layout.step, 1e-6 * noise, most)
        if torus is None or torus.spectrum.min() < 1e3 * torus.deficit:
            return cls(layout.cells, np.ones((1, len(cells)), dtype=int), [np.zeros(layout.cells)])
        halves = _halves(cells, field.pitch, density)
        profiles = list(map(_profile, halves))
        spectra = Spectra.of(torus, profiles)
        strengths = best_split(spectra, spectra.sampled(), density, noise)[0]
        strengths *= spectra.patches[:, 0] / [profile.sum() ** 2 for profile in profiles]
        strengths /= 1 + _misread(field, corners)
        read = np.vstack([at[share > 0] for at, share in corners])
        found = [s * _clear_of(read, cells, h) for s, h in zip(strengths, halves, strict=True)]
        return cls(layout.cells, halves, found)

    def sums(self, maps: Array) -> list[Array]:
        """``φᵀ map`` for each size and centre."""
        margins = 2 * (self.halves[-1] - 1)
        maps = np.pad(maps.reshape(-1, *self.cells), [(0, 0), *zip(margins, margins, strict=True)])
        found = []
        for before, half in itertools.pairwise([self.halves[0], *self.halves]):
            maps = _widened(maps, half - before)
            spare = margins - 2 * (half - 1)
            found.append(maps[:, *(slice(each, -each or None) for each in spare)])
        return found

    def built(self, heights: list[Array]) -> Array:
        """The maps ``Σ strength height φ``."""
        found: Array = heights[-1] * self.strengths[-1]
        for size in reversed(range(len(heights) - 1)):
            found = _widened(found, self.halves[size + 1] - self.halves[size])
            found += heights[size] * self.strengths[size]
        return np.asarray(found.reshape(len(found), -1))

    def times(self, maps: Array) -> Array:
        return stacked(lambda part: self.built(self.sums(maps[part])), *maps.shape)

    def held(self, values: Array) -> list[Array]:
        """The unweighted sum of a map over each tent's cells."""
        values = values.reshape(self.cells)
        return [_boxed(np.pad(values, 2 * (half[:, None] - 1)), half) for half in self.halves]

    def at_cells(self, squares: list[Array]) -> Array:
        """At each cell, the sum of ``strength · square`` over the tents that contain it."""
        sizes = zip(squares, self.strengths, self.halves, strict=True)
        return np.ravel(sum(_boxed(square * strength, half) for square, strength, half in sizes))


def _halves(cells: Indices, pitch: Array, density: float) -> Indices:
    """The half-widths of the tents, in cells, with one row per size.

    The tents are about equally wide along all axes, in units of the prior's length. None is wider
    than the lattice, or covers more than 0.8 of the area per sensor.
    """
    found = [np.ones(len(cells), dtype=int)]
    while (room := 4 * found[-1] - 1 <= cells).any():
        widths = found[-1] * pitch
        wider = found[-1] * (1 + (room & (widths < 1.5 * widths[room].min())))
        if math.prod(2 * wider - 1) * density > 0.8:
            break
        found.append(wider)
    return np.array(found)


def _profile(half: Indices) -> Array:
    sides = [each - np.abs(np.arange(1.0 - each, each)) for each in half]
    return np.asarray(reduce(np.multiply.outer, sides))


def _widened(maps: Array, shifts: Indices) -> Array:
    """Apply the filter (1, 2, 1) along each axis, with its taps `shifts` cells apart.

    The result is shorter by the shift at each end.
    """
    for axis, shift in enumerate(shifts, 1):
        for _ in range(2 if shift else 0):
            lead = (slice(None),) * axis
            maps = maps[*lead, shift:] + maps[*lead, :-shift]
    return maps


def _boxed(values: Array, half: Indices) -> Array:
    for axis, each in enumerate(half):
        values = np.lib.stride_tricks.sliding_window_view(values, 2 * each - 1, axis).sum(axis=-1)
    return values


def _corners(places: Array) -> list[tuple[Indices, Array]]:
    """The cells around each place, and their weights in a multilinear interpolation.

    `places` are in units of the lattice's steps.
    """
    below = np.floor(places + 1e-9)
    part = np.where(places - below < 1e-9, 0.0, places - below)
    return [
        ((below + up).astype(int), np.where(up, part, 1 - part).prod(axis=1))
        for up in itertools.product((0, 1), repeat=places.shape[1])
    ]


def _clear_of(read: Indices, cells: Indices, half: Indices) -> Array:
    """For each centre, 1 if its tent contains none of the cells `read`, and otherwise 0."""
    margin = 2 * (half - 1)
    taken = np.zeros(cells + 2 * margin)
    inside = ((read >= -margin) & (read < cells + margin)).all(axis=1)
    taken[tuple((read[inside] + margin).T)] = 1.0
    return np.asarray(1.0 * (_boxed(taken, half) == 0))


def _misread(field: Conditioned, corners: list[tuple[Indices, Array]]) -> float:
    """η: the largest eigenvalue of the covariance of the stations' interpolation errors.

    A station's error is its signal minus the interpolation from the cells around it, in units of
    its noise sd. Dividing the tents' strengths by ``1 + η`` keeps ``P ⪯ K``.
    """
    layout, noise_sd = field.layout, np.sqrt(field.noise)
    around = [(layout.centres(at), share / noise_sd) for at, share in corners]
    terms = [*around, (field.stations, -1 / noise_sd)]
    total = np.zeros((len(noise_sd),) * 2)
    for (first, left), (second, right) in itertools.product(terms, repeat=2):
        total += left[:, None] * field.between(first, second) * right
    return float(linalg.eigenvalues(total).max(initial=0.0))
