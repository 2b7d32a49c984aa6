"""The mean of a field over polygons, such as parcels: as a design's target, and as an estimate.

A zone is represented by points that fill it evenly. They need not be targets, so a parcel may be
smaller than a cell of the map. Each point takes the covariates of its nearest target.
"""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import origin_of
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors.field import Places
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.errors import InputError
from oedsur.survey.fitting.kriged import Kriged
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.polygons import Polygons, as_polygons
from oedsur.survey.geography.region import Region, contains
from oedsur.survey.problem import ZONES, Survey
from oedsur.survey.sites.moved import FieldMover

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Zones:
    """Polygons on the map of a field `problem`.

    Attributes:
        mapped: The share of each polygon that the problem's targets cover. The rest is left out.
    """

    problem: Survey
    names: Sequence[str]
    shapes: Any
    mapped: Array

    @classmethod
    def of(cls, given: Any, problem: Survey) -> Zones:
        """Read polygons in any form that `as_polygons` takes."""
        if isinstance(given, Zones):
            return given
        field, points = problem.arrays.formulation, problem.target_points
        is_anywhere = isinstance(field, FieldFormulation) and field.prior.spatial
        if not (is_anywhere and problem.sensors and points is not None and points.shape[1] == 2):
            raise InputError(
                "Zones need a field that is mapped at places with two coordinates, and a prior "
                "that holds between those places, as Exponential does. For any other model, give "
                "the zones' means as the rows of a target matrix."
            )
        polygons = as_polygons(given, name="The zones", numbered=True)
        shapes = polygons.on_map(problem.sensors)
        filled = [_filling(shape, 1000) for shape in shapes]
        mapped = _is_mapped(problem, np.vstack(filled)).reshape(len(shapes), -1).mean(axis=1)
        if not mapped.any():
            raise InputError(
                f"{polygons.name}: no polygon lies on the mapped area. Check the coordinate system."
            )
        # The cells of a map leave a ragged edge, which is no reason to cut a polygon.
        mapped[mapped > 0.95] = 1.0
        if len(cut := np.flatnonzero(mapped < 1)):
            listed = ", ".join(f"{polygons.labels[k]} ({mapped[k]:.0%})" for k in cut[:8])
            log.warning(
                "%s: only the mapped part of a zone counts, and for %d that is not the whole: %s%s",
                *(polygons.name, len(cut), listed, ", ..." if len(cut) > 8 else "."),
            )
        return cls(problem, polygons.labels, shapes, mapped)

    @property
    def areas(self) -> Array:
        """The mapped area of each zone."""
        import shapely

        return np.asarray(shapely.area(self.shapes) * self.mapped)

    def points(self, zone: int, count: int) -> Array:
        """About `count` points that fill the mapped part of a zone."""
        if self.mapped[zone] == 1:
            return _filling(self.shapes[zone], count)
        found = _filling(self.shapes[zone], round(count / self.mapped[zone]))
        return found[_is_mapped(self.problem, found)]

    def places(self, points: Array, targets: Places) -> Places:
        """These points, with the columns of the trend that the model of the `targets` has."""
        from scipy.spatial import KDTree

        flat = targets.flat[KDTree(targets.points).query(points)[1]]
        assert isinstance(self.problem.mover, FieldMover)
        trend = self.problem.mover.trend_at(points)
        if width := trend.shape[1]:
            # The first column is constant, and gives the unit of the others.
            flat[:, :width] = trend * flat[0, 0]
        return Places.unmeasured(points, flat)

    def counts(self, points: Array) -> Indices:
        """How many of these points lie in each zone."""
        import shapely

        return np.array([shapely.intersects_xy(shape, *points.T).sum() for shape in self.shapes])


def _filling(shape: Any, count: int) -> Array:
    """Points at even steps along parallel lines across a polygon, so that none is too narrow."""
    import shapely

    west, south, east, north = shape.bounds
    rows = int(np.clip((north - south) / (shape.area / count) ** 0.5, 3, count))
    heights = south + (north - south) * (np.arange(rows) + 0.5) / rows
    lines = shapely.linestrings([[west, east]] * rows, heights[:, None].repeat(2, axis=1))
    chords = shapely.bounds(shapely.get_parts(shapely.intersection(lines, shape)))
    if not len(chords := chords[chords[:, 2] > chords[:, 0]]):
        return _filling(max(shapely.get_parts(shape), key=shapely.area), count)
    ends = np.cumsum(chords[:, 2] - chords[:, 0])
    along = ends[-1] * (np.arange(count) + 0.5) / count
    chord = np.searchsorted(ends, along)
    return np.column_stack([chords[chord, 2] - (ends[chord] - along), chords[chord, 1]])


def _is_mapped(problem: Survey, points: Array) -> Mask:
    """Which points lie in the targets' region or cells, or else anywhere near the targets."""
    assert problem.sensors and problem.targets and problem.target_points is not None
    crs = problem.sensors.crs

    def moved(goal: Any) -> Array:
        return points if None in (crs, goal) else systems.transform(points, crs, goal)

    if isinstance(region := origin_of(problem.targets), Region):
        return contains(region, moved(region.crs))
    if (placing := problem.target_cells()) is not None:
        return np.isin(placing.grid.cells_at(moved(placing.grid.crs)), placing.cells)
    targets = problem.target_points
    reach = 2 * np.ptp(targets, axis=0).max()
    return np.asarray(np.abs(points - targets.mean(axis=0)).max(axis=1) <= reach)


def for_design(problem: Survey, zones: Zones) -> Survey:
    """The problem whose targets are the means over the zones that lie on its map."""
    field, kept = problem.arrays.formulation, np.flatnonzero(zones.mapped).tolist()
    assert isinstance(field, FieldFormulation) and problem.sensors is not None
    if field.weights is not None:
        raise InputError("Zones' means take no weights. Leave out the weights or the threshold.")
    # A zone needs far more points than it will have sites, or a site would gain by standing on
    # one. A small zone gets nearly as many sites as a large one, so it needs its share too.
    shares = zones.areas[kept] / zones.areas.sum()
    counts = np.maximum(3000 * shares, max(2000 / len(kept), 25)).astype(int)
    memory.require(2.0 * len(kept) * counts.sum(), len(kept), "zones", power=2)
    each = list(map(zones.points, kept, counts.tolist()))
    sizes = np.array(list(map(len, each)))
    places = attrs.evolve(zones, problem=problem).places(np.vstack(each), field.unmeasured.targets)
    combine = read_only(np.diag(1 / sizes).repeat(sizes, axis=1))
    model = attrs.evolve(field.unmeasured, targets=places, combine=combine, determined=False)
    field = attrs.evolve(field, unmeasured=model, volumes=None, area=None)
    # Polygons that share a name are told apart by their numbers in the layer, counted from 1.
    uses = Counter(zones.names)
    names = [zones.names[k] + f" ({k + 1})" * (uses[zones.names[k]] > 1) for k in kept]
    return attrs.evolve(
        problem,
        arrays=attrs.evolve(problem.arrays, formulation=field, is_field=False, target_points=None),
        targets=None,
        weighting=(),
        quantity=ZONES,
        target_names=names,
        zones=Polygons(zones.shapes[kept], names, problem.sensors.crs),
    )


@attrs.frozen(eq=False)
class Summed:
    """What is averaged over a zone: the field, and its share above any `threshold`.

    Attributes:
        is_logarithm: Whether the field is a logarithm, which is undone before the mean is taken.
        threshold: On the scale of the field; or None.
        noise_at: The stated noise sd of a reading at some points; 0 to ask about the field itself.
    """

    is_logarithm: bool
    threshold: float | None
    noise_at: Callable[[Array], Array]

    def expected(self, mean: Array, sd: Array) -> Array:
        """The expected mean and share over the last axis, for normal values with these moments."""
        from scipy.special import ndtr

        with np.errstate(all="ignore"):
            values = np.exp(mean + sd**2 / 2) if self.is_logarithm else mean
            above = ndtr((mean - (self.threshold or 0.0)) / sd)
        return np.array([values.mean(axis=-1), above.mean(axis=-1)])


def zone_table(zones: Zones, kriged: Kriged, summed: Summed, read: Array, level: float) -> Any:
    """The table of `Estimate.zones`. `read` are the points of the readings.

    Expected values come from many points, each taken by itself. Intervals need joint draws, which
    are costly, so they come from fewer points, and are shifted by the error that this makes.
    """
    import pandas as pd

    counts, kept = zones.counts(read), np.flatnonzero(zones.mapped).tolist()
    # With ten points for each reading, their spacing adds little to the width of an interval.
    sizes = np.clip(10 * counts[kept], np.clip(4000 // len(kept), 30, 200), 2000)
    few, many = (
        [zones.points(zone, times * size) for zone, size in zip(kept, sizes, strict=True)]
        for times in (1, 9)
    )
    rough, fine = (_expected(zones, kriged, summed, each) for each in (few, many))
    # A zone that reaches into a class with no reading has no estimate.
    known = np.flatnonzero(np.isfinite(rough[0] + fine[0]))
    rough, fine, kept = rough[:, known], fine[:, known], [kept[k] for k in known]
    drawn = (
        _drawn(zones, kriged, summed, [few[k] for k in known]) if len(known) else fine[..., None]
    )
    if summed.is_logarithm:
        drawn[0] *= (fine / rough)[0, :, None]
    else:
        drawn[0] += (fine - rough)[0, :, None]
    drawn[1] = np.clip(drawn[1] + (fine - rough)[1, :, None], 0, 1)
    low, high = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    sd = drawn[0].std(axis=-1)
    if summed.is_logarithm:
        # Rare draws would decide the sd of so skewed a mean. Half its 68% interval is stable.
        sd = np.ptp(np.quantile(drawn[0], [0.1587, 0.8413], axis=-1), axis=0) / 2
    if summed.is_logarithm and (is_wild := fine[0] > high[0]).any() and level >= 0.8:
        log.warning(
            "The readings say so little about %s that the mean is decided by rare extremes, and "
            "lies above its own interval. Do not use it, nor the map's expected values there.",
            ", ".join(zones.names[kept[k]] for k in np.flatnonzero(is_wild)[:8]),
        )
    found = {"mean": fine[0], "sd": sd, "mean_low": low[0], "mean_high": high[0]}
    for name, row in [("total", 0), ("area_above", 1)][: 1 + (summed.threshold is not None)]:
        for ending, shares in ("", fine), ("_low", low), ("_high", high):
            found[name + ending] = shares[row] * zones.areas[kept]
    first = {"name": zones.names, "area": zones.areas, "mapped": zones.mapped, "readings": counts}
    return pd.DataFrame(first).join(pd.DataFrame(found, index=kept))


def _expected(zones: Zones, kriged: Kriged, summed: Summed, each: Sequence[Array]) -> Array:
    """The expected mean and share (rows) over each set of points (columns)."""
    points, ends = np.vstack(each), np.cumsum(list(map(len, each)))[:-1]
    mean, sd = kriged.at(zones.places(points, kriged.places)).moments()
    sd = np.hypot(sd, kriged.noise_factor * summed.noise_at(points))
    return np.column_stack(list(map(summed.expected, np.split(mean, ends), np.split(sd, ends))))


def _drawn(zones: Zones, kriged: Kriged, summed: Summed, each: Sequence[Array]) -> Array:
    """Draws of the mean and the share, with the shape (2, sets of points, draws)."""
    rng, sizes = np.random.default_rng(0), np.array(list(map(len, each)))
    places = zones.places(np.vstack(each), kriged.places)
    noise_sd = summed.noise_at(places.points)
    found, zone = [], np.arange(len(each)).repeat(sizes)
    batches = (np.cumsum(sizes) // 400)[zone]  # Small zones share the work on the readings.
    for batch in np.unique(batches):
        rows = np.flatnonzero(batches == batch)
        values, factors = kriged.at(places[rows]).draws(2000, rng)
        for own in zone[rows] == np.unique(zone[rows])[:, None]:
            found.append(summed.expected(values[:, own], np.outer(factors, noise_sd[rows[own]])))
    return np.stack(found, axis=1)
