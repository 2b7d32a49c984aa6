"""The patch bound on a lattice with stations, with every product by FFT.

K is the covariance after the stations. The patches P are `Tents` of a few widths around every cell,
and ``K₀ = K - P``. The target is split into smooth modes Y and a tail, as `lattice_target` does.
The modes' part ``KY`` is split into ``K₀YA``, the tents' part with heights x, and a rest R that is
priced with the tail. Each tent is charged to every sensor in it, so that for any A

    gain ≤ the n largest eigenvalues of AᵀYᵀK₀YA + Σ over the sensors of (Σ |x|² + |R_i|² / noise)

`SplitPrices` computes that, however A was found. The ascent seeks a good A for the leading
modes, on a sample of the candidates. docs/method-for-maps.md has the derivation.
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
from oedsur.model.priors.stationary import is_stationary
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
    """The patch bound by FFT; for A on a stationary field whose targets and candidates are cells of
    a lattice. It sees the edges, the weights, and the stations wherever they stand.

    Attributes:
        modes_per_sensor: At normal effort. The work grows with their number times the cells.
        modes_per_station: A station only roughens the target, and so needs fewer.
        fewest_modes: So many cost little beside the lattice's own set-up.
        leading_share: The share of the modes whose split is sought. The others are too fine for a
            design to resolve.
        max_work: The most operations at normal effort. The more variance the modes leave beside the
            noise, the looser is the bound, and the less of that it gets.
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
        # Finding the lattice takes a moment, so it is left until the targets alone are few enough.
        if model is None or self._work(model, model.n_targets, sensors, route.effort)[0] > most:
            return False
        if (field := _conditioned(model)) is None:
            return False
        # From ten times the noise, next to nothing is proven.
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
        """How many modes to take, and how many maps then go through a product or a step as long."""
        wanted = self.modes_per_sensor * sensors + self.modes_per_station * stations
        modes = max(at_effort(wanted, effort), self.fewest_modes)
        return modes, stations + (2 + 2 * self.leading_share) * modes

    def _work(
        self, model: FieldModel, cells: int, sensors: int, effort: Effort
    ) -> tuple[float, float]:
        """The operations on so many cells, and the most numbers in memory."""
        stations = len(model.station_noise_sd)
        modes, maps = self.counts(sensors, stations, effort)
        modes, maps = min(modes, cells), maps * min(model.n_targets / modes, 1)
        dense = 150 * modes**3 + 40 * stations**3 + cells * stations * (5 * stations + modes)
        floats = floats_held(max(modes, stations), cells) + 20.0 * modes**2 + 6.0 * stations**2
        # A product by FFT, or with the tents, takes as long as 3,000 operations for each cell.
        return 3e3 * cells * maps + dense, floats


def _conditioned(model: FieldModel) -> Conditioned | None:
    """None unless the candidates are cells too, and the stations' noise outweighs rounding."""
    assert is_stationary(model.prior)
    layout, noise = Layout.of(model, model.sites.points[:0]), model.station_noise_sd**2
    if layout is None or not layout.exact or rounding(model.prior.sd, noise) > 1e-5:
        return None
    return Conditioned(model.prior, layout, model.station_points, noise)


def _unresolved(field: Conditioned, sensors: int) -> float:
    """About the variance that is too fine for the modes."""
    lag = field.side_of(1 / field.density(sensors)) / 8
    return field.prior.sd**2 * (1 - field.prior.correlation(np.array([lag])).item())


class _OutOfTime(Exception):
    """Nothing is proven before the last product."""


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
        # Nine candidates for each mode resolve its waves.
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
    """What a split of the target proves. `noise` is the least noise variance of a sensor in each
    cell, and is infinite where none may go."""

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
        """A map that is smooth across a tent is priced as if the tents were noise."""
        return np.asarray(self.noise + self.tents.built(self._means(self._open[None]))[0])

    @cached_property
    def for_tail(self) -> Array:
        return np.asarray(self.target.tail / (self.noise + self.tents.strengths[0].ravel()))

    def split(self, leading: Array, tick: Tick) -> tuple[Array, Array]:
        """The squared singular values that ``K₀YA`` stands for, and each cell's price. `leading`
        is ``Aᵀ`` on the first modes, and on the others it is the identity."""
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
        """Of some maps: what the tents leave at each cell, and then the heights of each size."""
        heights = self._means(maps[part] / self.effective_noise)
        rest = maps[part] - self.tents.built(heights)
        return [np.einsum("i...,i...->...", each, each) for each in (rest, *heights)]


def _sample_of(
    field: Conditioned, cell: Indices, noise: Array, rules: Constraints, count: int
) -> tuple[Indices, Constraints]:
    """About `count` candidates, the best of each block of cells; and their count or budget."""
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
    """The planes of the first `count` modes alone, on a sample of the candidates that lie in these
    `cells` and that the `rules` are for. They only guide the search for A."""

    def __init__(
        self, prices: SplitPrices, cells: Indices, rules: Constraints, count: int, tick: Tick
    ) -> None:
        target, spread = prices.target, np.sqrt(prices.effective_noise[cells])[:, None]
        self._total, self._tail = target.total, prices.for_tail[cells]
        # In units of the noise and of the first mode's variance, single precision serves.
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
        """``Aᵀ`` of the best plane."""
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
    """``P = Σ strength φφᵀ``. Along each axis, φ falls straight to 0 at `halves` cells from its
    centre. The first size is a single cell, and each next one is twice as wide along some axes.

    Attributes:
        halves: One row a size.
        strengths: For each size, at every centre from which it reaches the lattice.
    """

    cells: tuple[int, ...]
    halves: Indices
    strengths: list[Array]

    @classmethod
    def under(cls, field: Conditioned, density: float, noise: float) -> Tents:
        """As strong as suits sensors of this density and noise, such that ``P ⪯ K``."""
        layout = field.layout
        places = (field.stations - layout.low) / layout.step
        cells, corners = np.array(layout.cells), _corners(places)
        spanned = np.vstack([0 * cells, cells - 1, *(at for at, _ in corners)])
        extent = tuple((np.ptp(spanned, axis=0) + 1).tolist())
        # The torus on which they are sized may have eight times the least number of cells.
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
        """The plain sum of a map over each tent's cells."""
        values = values.reshape(self.cells)
        return [_boxed(np.pad(values, 2 * (half[:, None] - 1)), half) for half in self.halves]

    def at_cells(self, squares: list[Array]) -> Array:
        """At each cell, the sum of ``strength square`` over the tents that hold it."""
        sizes = zip(squares, self.strengths, self.halves, strict=True)
        return np.ravel(sum(_boxed(square * strength, half) for square, strength, half in sizes))


def _halves(cells: Indices, pitch: Array, density: float) -> Indices:
    """About round in units of the length, none wider than the lattice, and none with over 0.8
    of the area for each sensor."""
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
    """Filtered by 1, 2, 1 at these distances along each axis, and that much shorter at each end."""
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
    """The cells around places that are given in steps, with their shares in an interpolation."""
    below = np.floor(places + 1e-9)
    part = np.where(places - below < 1e-9, 0.0, places - below)
    return [
        ((below + up).astype(int), np.where(up, part, 1 - part).prod(axis=1))
        for up in itertools.product((0, 1), repeat=places.shape[1])
    ]


def _clear_of(read: Indices, cells: Indices, half: Indices) -> Array:
    """1 for each centre of a tent that holds none of these cells."""
    margin = 2 * (half - 1)
    taken = np.zeros(cells + 2 * margin)
    inside = ((read >= -margin) & (read < cells + margin)).all(axis=1)
    taken[tuple((read[inside] + margin).T)] = 1.0
    return np.asarray(1.0 * (_boxed(taken, half) == 0))


def _misread(field: Conditioned, corners: list[tuple[Indices, Array]]) -> float:
    """The largest variance, over that of the noise, of any combination of what the stations read
    beside the interpolation from their cells."""
    layout, noise_sd = field.layout, np.sqrt(field.noise)
    around = [(layout.low + at * layout.step, share / noise_sd) for at, share in corners]
    terms = [*around, (field.stations, -1 / noise_sd)]
    total = np.zeros((len(noise_sd),) * 2)
    for (first, left), (second, right) in itertools.product(terms, repeat=2):
        total += left[:, None] * field.between(first, second) * right
    return float(linalg.eigenvalues(total).max(initial=0.0))
