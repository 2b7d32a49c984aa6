"""Where the patch bound on a lattice applies, and the order of its work."""

from __future__ import annotations

import contextlib

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array
from oedsur.bounds.base import ConvexBound, Minorant
from oedsur.bounds.count import DirectionCount
from oedsur.bounds.lattice.climb import climb, sample_of
from oedsur.bounds.lattice.modes import Modes
from oedsur.bounds.lattice.products import Conditioned
from oedsur.bounds.lattice.proof import Pricing
from oedsur.bounds.lattice.target import Target, Tick, rounding
from oedsur.bounds.lattice.tents import Tents
from oedsur.bounds.torus.layout import SLACK, Layout, is_mapped, stationary_field, stations_of
from oedsur.effort import Effort
from oedsur.model import FieldModel
from oedsur.priors.stationary import is_stationary, stretch_of
from oedsur.problem import Constraints
from oedsur.routes import Route
from oedsur.task import Task

#: The share of the modes whose split is sought, and the sampled candidates for each of those.
_LEADING, _SAMPLED_EACH = 0.4, 9
#: The operations that a product by FFT or with the tents counts as, for each cell.
_PRODUCT = 3e3
_MOST_ROUNDING = 1e-5


@attrs.frozen
class LatticePatches(ConvexBound):
    """The patch bound by FFT; for A on a stationary field whose targets and candidates are cells of
    a lattice. It sees the edges, the weights, and the stations wherever they stand."""

    name = "lattice patches"
    on_maps = True

    def promising(self, route: Route, sensors: int) -> bool:
        most = route.effort.factor * route.effort.lattice_patches
        # Finding the lattice takes a moment, so it is left until the targets alone are few enough.
        field = stationary_field(route) if is_mapped(route) else None
        if field is None or _cost(field, field.n_targets, sensors, route.effort) > most:
            return False
        return 0 < self.cost(route, sensors) <= most

    def cost(self, route: Route, sensors: int) -> float:
        field = stationary_field(route)
        if field is None or (layout := _layout(field)) is None:
            return 0.0
        return _cost(field, len(layout.weights), sensors, route.effort)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        field = stationary_field(route)
        if field is None or not sensors or (layout := _layout(field)) is None:
            return None
        assert is_stationary(field.prior)
        after = Conditioned(field.prior, layout, stations_of(field), field.station_noise_sd**2)
        return _ByProducts(self.name, field, after)


def _layout(field: FieldModel) -> Layout | None:
    """The lattice, if it holds the candidates and rounding is small beside the stations' noise."""
    assert is_stationary(field.prior)
    layout = Layout.of(field, field.sites.points[:0])
    sound = rounding(field.prior.sd, field.station_noise_sd**2) <= _MOST_ROUNDING
    return layout if layout and layout.exact and sound else None


def _modes(effort: Effort, sensors: int, stations: int) -> int:
    return max(effort.directions_per_reading * (sensors + stations // 5), effort.fewest_directions)


def _maps(modes: int, stations: int) -> float:
    """How many go through a product, or a step that takes as long."""
    return stations + (2 + 2 * _LEADING) * modes


def _cost(field: FieldModel, cells: int, sensors: int, effort: Effort) -> float:
    stations = len(field.station_noise_sd)
    modes = min(_modes(effort, sensors, stations), field.n_targets)
    dense = 150 * modes**3 + 40 * stations**3 + cells * stations * (5 * stations + modes)
    return cells * _PRODUCT * _maps(modes, stations) + dense


class _OutOfTime(Exception):
    """Nothing is proven before the last product."""


@attrs.frozen(eq=False)
class _ByProducts(Minorant):
    model: FieldModel
    field: Conditioned

    def objective(self, sensors: int) -> None:
        return None

    def minimise(self, task: Task) -> None:
        done, stations = 0, len(self.field.stations)
        count = _modes(task.work, task.constraints.most, stations)

        def tick(maps: int) -> None:
            nonlocal done
            done += maps
            task.report(done=min(done / _maps(count, stations), 1.0))
            if task.expired():
                raise _OutOfTime

        with contextlib.suppress(_OutOfTime):
            task.record.bound = self._bound(task.constraints, count, tick)

    def _bound(self, rules: Constraints, count: int, tick: Tick) -> float:
        field, layout, variances = self.field, self.field.layout, self.model.noise_sd**2
        cell, noise = layout.cell_of(self.model.sites.points), np.full(field.size, np.inf)
        np.minimum.at(noise, cell[rules.allowed], variances[rules.allowed])
        steps = layout.step[:, None] * stretch_of(field.prior, len(layout.cells))
        pitch: Array = np.sqrt(linalg.row_squares(steps))
        modes = Modes.of(layout, pitch, count)
        leading = min(max(int(_LEADING * count), 2 * rules.most), len(modes))
        sites, few = sample_of(layout, pitch, cell, variances, rules, _SAMPLED_EACH * leading)
        target = Target.of(field, modes, cell[sites], tick)
        density = (rules.most + len(field.stations)) / np.count_nonzero(layout.weights)
        pricing = Pricing(target, Tents.under(field, pitch, density, float(noise.min())), noise)
        spectrum, prices = pricing.split(climb(pricing, cell[sites], few, leading, tick), tick)
        directions, weights = DirectionCount.of(np.ones(rules.size), rules), rules.centre()
        unseen, each = directions.largest(spectrum, directions.last(spectrum, weights), weights)
        gain = unseen - rules.cheapest(-prices[cell] - each).total
        return max(float(target.total - gain * (1 + SLACK)), 0.0) * (1 - SLACK)
