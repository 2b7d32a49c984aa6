"""The lattice that a field's targets lie on, and their weights."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.kriging import corners
from oedsur.model.priors.stationary import is_stationary
from oedsur.model.routes import Route
from oedsur.strategies.bounds.fields import source_of, total_variance
from oedsur.strategies.bounds.patches.discs import lattice_steps
from oedsur.support.arrays import Array, Indices

#: A place counts as a cell's centre within this share of a step.
_ON_CELL = 1e-7
#: The share of a bound that is given up for that.
SLACK = 10 * _ON_CELL
#: A lattice has at most this many cells for each target.
_SPARSEST = 30
_TIERS = 8


def is_mapped(route: Route) -> bool:
    return isinstance(getattr(route.working, "model", None), MapModel)


def stationary_field(route: Route) -> FieldModel | None:
    """The field, if the objective is the total variance of a stationary one. Only its places,
    its prior and its noise are of use."""
    if (objective := total_variance(route)) is None:
        return None
    if isinstance(model := objective.model, MapModel):
        stations, noise_sd = model.stations.points, model.station_noise_sd
        model = attrs.evolve(model.field, stations=stations, station_noise_sd=noise_sd)
    field = source_of(model)
    return field if field is not None and field.is_map and is_stationary(field.prior) else None


@attrs.frozen(eq=False)
class Layout:
    """A lattice of so many `cells` along each axis, a `step` apart, from the one at `low`.

    Attributes:
        weights: Those of the targets in each cell, summed.
        exact: Whether the candidates and the stations lie on it too. If not, they count as if they
            did, and the bound is an estimate.
    """

    cells: tuple[int, ...]
    low: Array
    step: Array
    weights: Array
    exact: bool

    @classmethod
    def of(cls, field: FieldModel, stations: Array) -> Layout | None:
        points = field.targets.points
        weights = np.ones(len(points)) if field.targets.weights is None else field.targets.weights
        low, high = corners(points)
        step = lattice_steps(points)
        if step is None or np.prod((high - low) / step + 1) > _SPARSEST * len(points):
            return None
        # The least gap alone would multiply its rounding by the number of cells.
        step = np.where(high > low, (high - low) / np.round((high - low) / step).clip(1), step)
        others = [stations] if field.sites.points is points else [stations, field.sites.points]
        exact = all(_off_cells(each, low, step) <= _ON_CELL for each in [points, *others])
        if exact:
            low, high = corners(np.vstack([low, high, *(corners(x) for x in others if len(x))]))
        cells = tuple((np.round((high - low) / step).astype(int) + 1).tolist())
        if math.prod(cells) > _SPARSEST * max(len(points), field.size):
            return None
        empty = cls(cells, low, step, weights[:0], exact)
        totals = np.bincount(empty.cell_of(points), weights, math.prod(cells))
        return attrs.evolve(empty, weights=totals * field.target_scale**2)

    def cell_of(self, points: Array) -> Indices:
        along = np.round((points - self.low) / self.step).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(along.T), self.cells))

    def tiers(self) -> list[tuple[int, float]]:
        """Counts of cells, each with a weight that they have beyond that of the next larger count.
        Together they add up to no more than the targets' own weights."""
        return _tiers(self.weights[self.weights > 0])


def _off_cells(points: Array, low: Array, step: Array) -> float:
    places = (points - low) / step
    return float(np.abs(places - places.round()).max(initial=0.0))


def _tiers(weights: Array) -> list[tuple[int, float]]:
    """Steps under the weights, in descending order, that keep as much of their sum as a few can."""
    if weights.min() == weights.max():
        return [(len(weights), float(weights[0]))]
    weights, running = np.sort(weights)[::-1], np.arange(1, len(weights) + 1)
    ends: list[int] = []
    kept, floor, start = 0.0, np.zeros(len(weights)), np.zeros(len(weights))
    while len(ends) < _TIERS:
        gains = (weights - floor) * (running - start)
        if gains[end := int(gains.argmax())] <= 1e-3 * kept:
            break
        ends.append(end)
        kept += gains[end]
        floor[: end + 1] = np.maximum(floor[: end + 1], weights[end])
        start[end + 1 :] = np.maximum(start[end + 1 :], running[end])
    ends.sort()
    drops = weights[ends] - np.append(weights[ends[1:]], 0.0)
    return list(zip(running[ends].tolist(), drops.tolist(), strict=True))
