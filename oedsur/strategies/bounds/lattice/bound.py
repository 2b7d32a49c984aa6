"""Where the patch bound on a lattice applies, and the order of its work."""

from __future__ import annotations

import contextlib

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.posteriors import FieldModel
from oedsur.model.priors.stationary import is_stationary
from oedsur.model.routes import Route
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.count import DirectionCount
from oedsur.strategies.bounds.lattice.climb import climb, sample_of
from oedsur.strategies.bounds.lattice.modes import Modes
from oedsur.strategies.bounds.lattice.portions import floats_held
from oedsur.strategies.bounds.lattice.products import Conditioned
from oedsur.strategies.bounds.lattice.proof import SplitPrices
from oedsur.strategies.bounds.lattice.target import ModalTarget, Tick, rounding
from oedsur.strategies.bounds.lattice.tents import Tents
from oedsur.strategies.bounds.torus.layout import SLACK, Layout, is_mapped, stationary_field
from oedsur.strategies.task import Task
from oedsur.support import memory

#: The share of the modes whose split is sought, and the sampled candidates for each of those.
_LEADING, _SAMPLED_EACH = 0.4, 9
#: The operations that a product by FFT or with the tents counts as, for each cell.
_PRODUCT = 3e3
#: The share of a new sensor's modes that a station gets.
_STATION = 0.15
_MOST_ROUNDING = 1e-5
#: The more the modes leave beyond the noise, the looser is the bound, and the less work it is
#: worth. From this multiple, next to nothing is proven.
_ROUGHEST = 10.0


@attrs.frozen
class LatticePatches(ConvexBound):
    """The patch bound by FFT; for A on a stationary field whose targets and candidates are cells of
    a lattice. It sees the edges, the weights, and the stations wherever they stand."""

    name = "lattice patches"
    on_maps = True

    def promising(self, route: Route, sensors: int) -> bool:
        most = route.effort.factor * route.effort.lattice_patches
        model = stationary_field(route) if is_mapped(route) and sensors else None
        # Finding the lattice takes a moment, so it is left until the targets alone are few enough.
        if model is None or _cost(model, model.n_targets, sensors, route.effort) > most:
            return False
        if (field := _conditioned(model)) is None:
            return False
        rough = max(_unresolved(field, sensors) / model.noise_sd.min() ** 2, 1.0)
        return (
            rough <= _ROUGHEST
            and _cost(model, field.size, sensors, route.effort) <= most / rough**2
            and memory.fits(_floats(field, sensors, route.effort))
        )

    def check_room(self, route: Route, sensors: int) -> None:
        model = stationary_field(route) if is_mapped(route) else None
        if model is not None and (field := _conditioned(model)) is not None:
            floats, count = _floats(field, sensors, route.effort), sensors + len(field.stations)
            memory.require(floats, count, f"sensors and stations under {self.name}", power=2)

    def cost(self, route: Route, sensors: int) -> float:
        model = stationary_field(route)
        if model is None or (field := _conditioned(model)) is None:
            return 0.0
        return _cost(model, field.size, sensors, route.effort)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        model = stationary_field(route)
        if model is None or not sensors or (field := _conditioned(model)) is None:
            return None
        return _ByProducts(self.name, model, field)


def _conditioned(model: FieldModel) -> Conditioned | None:
    """None unless the candidates are cells too, and the stations' noise outweighs rounding."""
    assert is_stationary(model.prior)
    layout, noise = Layout.of(model, model.sites.points[:0]), model.station_noise_sd**2
    if layout is None or not layout.exact or rounding(model.prior.sd, noise) > _MOST_ROUNDING:
        return None
    return Conditioned(model.prior, layout, model.station_points, noise)


def _unresolved(field: Conditioned, sensors: int) -> float:
    """About the variance that is too fine for the modes."""
    lag = field.side_of(1 / field.density(sensors)) / 8
    return field.prior.sd**2 * (1 - field.prior.correlation(np.array([lag])).item())


def _modes(effort: Effort, sensors: int, stations: int) -> int:
    wanted = effort.directions_per_reading * (sensors + _STATION * stations)
    return max(int(wanted), effort.fewest_directions)


def _maps(modes: int, stations: int) -> float:
    """How many go through a product, or a step that takes as long."""
    return stations + (2 + 2 * _LEADING) * modes


def _cost(model: FieldModel, cells: int, sensors: int, effort: Effort) -> float:
    stations = len(model.station_noise_sd)
    modes = min(_modes(effort, sensors, stations), model.n_targets)
    dense = 150 * modes**3 + 40 * stations**3 + cells * stations * (5 * stations + modes)
    return cells * _PRODUCT * _maps(modes, stations) + dense


def _floats(field: Conditioned, sensors: int, effort: Effort) -> float:
    stations = len(field.stations)
    modes = min(_modes(effort, sensors, stations), field.size)
    return floats_held(max(modes, stations), field.size) + 20.0 * modes**2 + 6.0 * stations**2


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
        modes = Modes.of(layout, field.pitch, count)
        leading = min(max(int(_LEADING * count), 2 * rules.most), len(modes))
        sites, few = sample_of(field, cell, variances, rules, _SAMPLED_EACH * leading)
        target = ModalTarget.of(field, modes, cell[sites], tick)
        tents = Tents.under(field, field.density(rules.most), float(noise.min()))
        pricing = SplitPrices(target, tents, noise)
        spectrum, prices = pricing.split(climb(pricing, cell[sites], few, leading, tick), tick)
        directions, weights = DirectionCount.of(np.ones(rules.size), rules), rules.centre()
        unseen, each = directions.largest(spectrum, directions.last(spectrum, weights), weights)
        gain = unseen - rules.cheapest(-prices[cell] - each).total
        return max(float(target.total - gain * (1 + SLACK)), 0.0) * (1 - SLACK)
