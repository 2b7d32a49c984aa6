"""A random field that is read at points, with its stations and weights, as a whitened model.

For evaluating designs, each target is scaled by the square root of its weight, and each cell of an
area may be replaced by several quadrature points. Estimates are for the targets as they were given.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import attrs
import numpy as np

from oedsur.model.formulations.base import AboutMean, Formulation, Measured
from oedsur.model.posteriors import FieldModel, Model
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.shared_errors import SharedErrors, hide_a_constant
from oedsur.model.priors import Prior
from oedsur.model.priors.base import stated_mean
from oedsur.numerics.effort import NORMAL
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_number


@attrs.frozen(eq=False)
class Quadrature:
    """The quadrature `points` that replace an area's target cells, and the `cell` of each point.

    Attributes:
        shares: Proportional to each point's share of its cell's weight; None if each point has the
            whole weight.
    """

    points: Array
    cell: Indices
    shares: Array | None

    def targets(self, cells: Places, scale: Array | None) -> tuple[Places, Array | None]:
        """The points as `Places` with their cells' trend, and the square roots of their weights.

        `scale` holds the square roots of the cells' weights, or is None.
        """
        places = Places.unmeasured(self.points, cells.flat[self.cell])
        if self.shares is None:
            return places, None if scale is None else scale[self.cell]
        weights = self.shares if scale is None else self.shares * scale[self.cell] ** 2
        return places, np.sqrt(weights * (len(cells) / weights.sum()))


class TargetArea(Protocol):
    """The area whose cells are a field's targets."""

    @property
    def largest_cell(self) -> float: ...

    def quadrature(self, side: int, summed: bool) -> Quadrature:
        """Those of `side` × `side` points per cell that lie in the area. If their variances are to
        be `summed`, they share their cell's weight."""


@attrs.frozen(eq=False, slots=False)
class FieldFormulation(Formulation):
    """A field and its existing `stations`.

    Attributes:
        unmeasured: The field before the stations are taken into account.
        volumes: The volumes of the targets' cells if they differ, or None. They weight the targets
            only if `by_volume`.
        weights: The targets' further weights, or None.
        unread: For each class of a covariate that has no station, which candidates are in it.
        nugget: The variance that the prior itself adds to each reading.
        area: The area whose cells are the targets, or None.
        quadrature: Points that replace those cells in `model`, but not in estimates.
        shared: The errors that the candidates' readings, and then the stations', share; or None.
    """

    unmeasured: FieldModel
    stations: Places
    station_noise_sd: Array
    volumes: Array | None = None
    weights: Array | None = None
    by_volume: bool = True
    unread: Mapping[str, Mask] = attrs.field(factory=dict)
    nugget: Array | None = None
    area: TargetArea | None = None
    quadrature: Quadrature | None = None
    shared: SharedErrors | None = None

    def precisions(self, sites: Indices, own: Array, other: Array) -> Array:
        whole = other if self.nugget is None else np.hypot(other, np.sqrt(self.nugget[sites]))
        return super().precisions(sites, own, whole)

    def unread_classes(self, readings: Indices) -> list[str]:
        return [name for name, members in self.unread.items() if not members[readings].any()]

    def advice(self, readings: Indices) -> str:
        if lacking := self.unread_classes(readings):
            return (
                f"None of them has {', '.join(lacking)}. Add a site in that class, or merge the "
                "class with another."
            )
        return "Add more sites, or use fewer covariates or a simpler trend."

    @property
    def prior(self) -> Prior:
        return self.unmeasured.prior

    def for_designs(self) -> MapModel:
        """The field and its stations, with the targets that designs are judged on."""
        field, scale = self.unmeasured, self.root_weights
        if self.quadrature is not None:
            targets, scale = self.quadrature.targets(field.targets, scale)
            field = attrs.evolve(field, targets=targets, determined=False)
        if scale is not None:
            # Drop the targets of weight 0. The rest may then not determine every signal.
            kept = np.flatnonzero(scale)
            determined = field.determined and len(kept) == len(scale)
            targets = field.targets[kept].scaled(scale[kept])
            field = attrs.evolve(field, targets=targets, determined=determined)
        return self._with_stations(field)

    def _for_maps(self) -> MapModel:
        """The field and its stations, with the targets as they were given, and no weights."""
        return self._with_stations(self.unmeasured)

    def _with_stations(self, field: FieldModel) -> MapModel:
        """The field and the stations, with any shared errors added to the readings of both."""
        if (errors := self.shared) is None:
            return MapModel(field, self.stations, self.station_noise_sd)
        unit, width = _largest_sd(field), errors.flat.shape[1]

        def with_errors(places: Places, own: SharedErrors) -> Places:
            random = attrs.evolve(own, flat=own.flat[:, :0]) if own.priors else None
            return attrs.evolve(places.with_trend(own.flat * unit), shared=random)

        sites = with_errors(field.sites, errors[: field.size])
        targets = field.targets.with_trend(np.zeros((len(field.targets), width)))
        field = attrs.evolve(field, sites=sites, targets=targets, determined=False)
        stations = with_errors(self.stations, errors[field.size :])
        return MapModel(field, stations, self.station_noise_sd)

    @property
    def has_plain_targets(self) -> bool:
        return self.root_weights is None and self.quadrature is None

    def mapped(self) -> MapModel | None:
        has_random_errors = self.shared is not None and self.shared.priors
        return self.for_designs() if self.unmeasured.is_map and not has_random_errors else None

    def unweighted(self) -> Model:
        return self._for_maps().or_folded()

    def model(self) -> Model:
        return self.for_designs().or_folded()

    def weighted(self, weights: Array) -> FieldFormulation:
        """The same problem, with each target's variance times a further weight."""
        weights = weights / (weights.max() or 1.0)
        weights = weights if self.weights is None else weights * self.weights
        if not weights.any():
            raise InputError("Every target has the weight 0. Give some a positive one.")
        return attrs.evolve(self, weights=weights)

    def after(
        self, read: FieldFormulation, rows: Indices, precisions: Array, shared: SharedErrors | None
    ) -> FieldFormulation:
        field = read.unmeasured
        noise_sd = field.noise_sd[rows] / np.sqrt(precisions)
        return attrs.evolve(
            self,
            # On a graph, the prior of `read` has further nodes for its places.
            unmeasured=attrs.evolve(self.unmeasured, prior=field.prior),
            stations=self.stations.then(field.sites[rows]),
            station_noise_sd=np.append(self.station_noise_sd, noise_sd),
            unread={name: self.unread[name] for name in read.unread_classes(rows)},
            shared=shared,
        )

    def predicting(self, at: Places) -> FieldFormulation:
        targets = at.scaled(np.full(len(at), len(at) ** -0.5))
        field = attrs.evolve(self.unmeasured, targets=targets, combine=None, determined=False)
        return attrs.evolve(self, unmeasured=field, volumes=None, weights=None, area=None)

    def counting_volumes(self, counted: bool) -> FieldFormulation:
        same = self.volumes is None or counted == self.by_volume
        return self if same else attrs.evolve(self, by_volume=counted)

    @cached_property
    def root_weights(self) -> Array | None:  # type: ignore[override]
        factors = [self.weights, self.volumes if self.by_volume else None]
        weights = unless_equal(np.asarray(math.prod(x for x in factors if x is not None)))
        return None if weights is None else read_only(np.sqrt(weights))

    def measured(self, readings: Indices) -> Measured:
        stated = stated_mean(self.prior)
        return self._measured(readings, 0.0 if stated is None else as_number(stated, "mean"))

    @property
    def about_mean(self) -> AboutMean | None:  # type: ignore[override]
        return self._measured if stated_mean(self.prior) is None else None

    def cost_of_unknown_mean(self, readings: Indices, counts: Indices) -> float:
        """The rms sd of ordinary kriging over that of simple kriging, from these readings and the
        stations'.

        It is computed only for a field with random shared errors, no stated mean and no trend,
        whose designs take the mean as known. For any other field, 1 is returned.
        """
        if not (self.shared and self.shared.priors and self.about_mean) or self.unmeasured.n_flat:
            return 1.0
        weights = np.append(1.0 * counts, np.ones(len(self.stations)))
        known, unknown = (
            self._measured(readings, mean).model.posterior(weights).variance()
            for mean in (0.0, None)
        )
        return math.sqrt(unknown / known) if known > 0 else 1.0

    def _measured(self, readings: Indices, mean: float | None) -> Measured:
        read = self._for_maps().read(readings)
        needs_mean = mean is None and not self.unmeasured.n_flat
        is_hidden = needs_mean and hide_a_constant(read.sites.flat)
        if needs_mean and not is_hidden:
            read = _with_unknown_constant(read)
        mean = mean or 0.0
        weight = np.ones(read.n_targets) if read.combine is None else read.combine.sum(axis=1)
        large = read.size * (read.size + read.n_targets) > NORMAL.copied_entries and read.is_map
        model = MapModel(read, read.sites[:0], read.noise_sd[:0]) if large else read
        return Measured(model, np.full(read.size, mean), read.noise_sd, mean * weight, is_hidden)


def unless_equal(weights: Array) -> Array | None:
    """The weights, scaled to a mean of 1; or None if they are all equal."""
    if np.ptp(weights) <= 1e-12 * weights.max():
        return None
    weights = weights / weights.max()
    return np.asarray(weights / weights.mean())


def _with_unknown_constant(field: FieldModel) -> FieldModel:
    """Add an unknown mean, as in ordinary kriging, in units of the field's largest sd."""
    unit = _largest_sd(field)
    sites, targets = (
        places.with_trend(np.full((len(places), 1), unit))
        for places in (field.sites, field.targets)
    )
    return attrs.evolve(field, sites=sites, targets=targets)


def _largest_sd(field: FieldModel) -> float:
    """The unit of a trend's columns, so that tests of rank treat the field and the trend alike."""
    return float(field.variance_at(field.sites).max()) ** 0.5 or 1.0
