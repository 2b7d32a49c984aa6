"""A random field that is measured at points. Covariances are computed when they are needed.

Conditioning on the existing stations changes the prior covariance by two low-rank terms, whose
factors each `Places` object carries:

    covariance = prior covariance - explained explainedᵀ + lift liftᵀ

Between readings, the prior covariance includes that of any errors that they share.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import SensorModel, TrendFit, factor_with_noise
from oedsur.model.posteriors.posterior import open_part
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.model.priors import Prior
from oedsur.model.priors.base import covariance
from oedsur.model.priors.stationary import splits_columns
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Places:
    """Points of the field, with what the existing stations changed there.

    Attributes:
        flat: The columns of the trend, for the coefficients that are still undetermined.
        explained: A square root of the covariance that the stations removed.
        lift: A square root of the covariance that their estimate of the trend adds.
        scale: A multiplier of the field at each point, or None. The three arrays above include it.
        shared: The shared errors of readings at these points, or None. `flat` includes those that
            have no prior.
    """

    points: Array
    flat: Array
    explained: Array
    lift: Array
    scale: Array | None = None
    shared: SharedErrors | None = None

    @classmethod
    def unmeasured(cls, points: Array, trend: Array) -> Places:
        nothing = np.zeros((len(points), 0))
        return cls(points, trend, nothing, nothing)

    def __getitem__(self, which: Indices | slice) -> Places:
        flat, explained, lift = self.flat[which], self.explained[which], self.lift[which]
        scale = None if self.scale is None else self.scale[which]
        shared = self.shared and self.shared[which]
        return Places(self.points[which], flat, explained, lift, scale, shared)

    def then(self, other: Places) -> Places:
        """These readings, followed by others. Neither may be conditioned on stations."""
        points, flat = np.vstack([self.points, other.points]), np.vstack([self.flat, other.flat])
        shared = self.shared and other.shared and self.shared.then(other.shared)
        return attrs.evolve(Places.unmeasured(points, flat), shared=shared)

    def with_trend(self, columns: Array) -> Places:
        """These points, with further columns of the trend."""
        return attrs.evolve(self, flat=np.hstack([self.flat, columns]))

    def scaled(self, scale: Array) -> Places:
        """The field at these points, each times its own number."""
        each, total = scale[:, None], scale if self.scale is None else scale * self.scale
        return Places(self.points, self.flat * each, self.explained * each, self.lift * each, total)

    @property
    def weights(self) -> Array | None:
        """What each variance is multiplied by, or None."""
        return None if self.scale is None else self.scale**2

    def drawn(self, which: Indices) -> Places:
        """Points that were sampled in proportion to `weights`, rescaled to the mean weight."""
        if self.scale is None:
            return self[which]
        return self[which].scaled(np.sqrt(np.mean(self.scale**2)) / self.scale[which])

    def __len__(self) -> int:
        return len(self.points)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class FieldModel(SensorModel):
    """Readings of a field at `sites`, each divided by its `noise_sd`.

    The target is the field at `targets`, times the matrix `combine` if there is one, and times
    `target_scale`. `stations` has the points that the model is already conditioned on, and
    `station_condition` estimates the condition number of their readings' covariance.
    """

    entry_cost = 1e3
    prior: Prior
    sites: Places
    noise_sd: Array
    targets: Places
    combine: Array | None = None
    target_scale: float = 1.0
    determined: bool = False
    per_site: int = 1
    fragile: bool = False
    stations: Array | None = None
    station_noise_sd: Array = attrs.field(factory=lambda: np.zeros(0))
    station_condition: float = 0.0

    def after(self, stations: Places, noise_sd: Array) -> FieldModel:
        """Condition on readings at the stations. This model must have no stations yet."""
        if not (count := len(stations)):
            return self
        total = len(self.sites) + (0 if self.targets is self.sites else len(self.targets))
        memory.require_for(lambda some: some * (total + 4.0 * some), count, "existing stations")
        signal = self.between(stations, stations) / noise_sd / noise_sd[:, None]
        lower = factor_with_noise(signal)
        fit = TrendFit.of(linalg.solve_rows(lower, stations.flat.T / noise_sd).T)

        def updated(places: Places) -> Places:
            explained = np.empty((len(places), count))
            for part in blocks(len(places), count):
                between = self.between(places[part], stations)
                explained[part] = linalg.solve_rows(lower, between / noise_sd)
            flat = open_part(places.flat, fit.free)
            lift = np.hstack([places.lift, fit.lift(places.flat, explained)])
            return attrs.evolve(places, flat=flat, explained=explained, lift=lift)

        sites = updated(self.sites)
        targets = sites if self.targets is self.sites else updated(self.targets)
        return attrs.evolve(
            self,
            sites=sites,
            targets=targets,
            stations=stations.points,
            station_noise_sd=noise_sd,
            station_condition=float((signal.diagonal() / lower.diagonal() ** 2).max()),
        )

    def between(self, first: Places, second: Places) -> Array:
        """The field's covariance between two sets of places."""
        matrix = covariance(self.prior, first.points, second.points)
        if first.shared and second.shared:
            matrix += first.shared.covariance(second.shared)
        if first.scale is not None:
            matrix *= first.scale[:, None]
        if second.scale is not None:
            matrix *= second.scale
        if first.explained.size:
            matrix -= linalg.dot(first.explained, second.explained.T)
        if first.lift.size:
            matrix += linalg.dot(first.lift, second.lift.T)
        return matrix

    def variance_at(self, places: Places) -> Array:
        """The field's variance at some places."""
        change = linalg.row_squares(places.lift) - linalg.row_squares(places.explained)
        if places.shared:
            change += places.shared.variances
        squares = 1.0 if places.scale is None else places.scale**2
        return np.maximum(self.prior.variance(places.points) * squares + change, 0.0)

    @property
    def station_points(self) -> Array:
        return self.sites.points[:0] if self.stations is None else self.stations

    @property
    def is_map(self) -> bool:
        """Whether the targets are places, in up to three dimensions or in space and time, and the
        prior alone gives the covariance of the signals."""
        few = self.sites.points.shape[1] <= 3 or self.splits_columns
        return self.combine is None and self.prior.spatial and few and not self.sites.shared

    @property
    def splits_columns(self) -> bool:
        return splits_columns(self.prior, self.sites.points.shape[1])

    @property
    def n_rows(self) -> int:
        return len(self.sites)

    @property
    def n_targets(self) -> int:
        return len(self.targets if self.combine is None else self.combine)

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        matrix = self.between(self.sites[first], self.sites[second])
        matrix /= self.noise_sd[first, None]
        matrix /= self.noise_sd[second]
        return matrix

    def variances(self) -> Array:
        return self.variance_at(self.sites) / self.noise_sd**2

    def without_lift(self) -> FieldModel:
        """This model as if the stations had found their part of the trend exactly."""
        sites, targets = (attrs.evolve(x, lift=x.lift[:, :0]) for x in (self.sites, self.targets))
        return attrs.evolve(self, sites=sites, targets=targets)

    def target_lift(self) -> Array:
        """A square root of the covariance that the stations' estimate of the trend adds."""
        lift = self.targets.lift * self.target_scale
        return lift if self.combine is None else linalg.dot(self.combine, lift)

    def _to_target(self, places: Places) -> Array:
        """The covariance with the target, without the lift. The lift can be huge, so it is added
        only after the targets are combined, to avoid cancellation."""
        found = np.empty((len(places), self.n_targets))
        places = attrs.evolve(places, lift=places.lift[:, :0])
        for part in blocks(len(places), len(self.targets), 1 << 23):
            block = self.between(places[part], self.targets)
            found[part] = block if self.combine is None else linalg.dot(block, self.combine.T)
        found *= self.target_scale
        return found

    def cross(self, readings: Indices | slice) -> Array:
        found = self._to_target(sites := self.sites[readings])
        if sites.lift.size:
            found += linalg.dot(sites.lift, self.target_lift().T)
        found /= self.noise_sd[readings, None]
        return found

    def whole_cross(self, signal: Array) -> Array:
        if self.targets is not self.sites or self.combine is not None:
            return super().whole_cross(signal)
        return signal * (self.noise_sd * self.target_scale)

    def cross_gram(self) -> Array:
        if self.combine is not None:
            return super().cross_gram()
        total = np.zeros((self.n_rows, self.n_rows))
        for part in blocks(len(self.targets), self.n_rows, 1 << 24):
            total += linalg.gram(self.between(self.targets[part], self.sites))
        scale = self.target_scale / self.noise_sd
        return np.asarray(total * scale * scale[:, None])

    def target_covariance(self) -> Array:
        memory.require(3.0 * len(self.targets) * self.n_targets, self.n_targets, "targets", power=2)
        found = self._to_target(self.targets) * self.target_scale
        found = found if self.combine is None else linalg.dot(self.combine, found)
        return found + linalg.gram(self.target_lift().T) if self.targets.lift.size else found

    def target_variances(self) -> Array:
        if self.combine is None:
            return self.variance_at(self.targets) * self.target_scale**2
        return self.target_covariance().diagonal()

    def removed_variances(self) -> Array:
        root = self.targets.explained
        root = root if self.combine is None else linalg.dot(self.combine, root)
        return linalg.row_squares(root) * self.target_scale**2

    def flat_rows(self, readings: Indices | slice) -> Array:
        return self.sites.flat[readings] / self.noise_sd[readings, None]

    def flat_target(self) -> Array:
        flat = self.targets.flat * self.target_scale
        return flat if self.combine is None else linalg.dot(self.combine, flat)

    def subset(self, sites: Indices) -> FieldModel:
        return attrs.evolve(self, sites=self.sites[sites], noise_sd=self.noise_sd[sites])

    def part(self, sites: Indices, targets: Indices | slice) -> FieldModel:
        """The model of only these candidates and targets."""
        return attrs.evolve(self.subset(sites), targets=self.targets[targets])

    def sharpened(self, precisions: Array) -> FieldModel:
        return attrs.evolve(self, noise_sd=self.noise_sd / np.sqrt(precisions))

    def with_target(self, combine: Array) -> FieldModel:
        combined = combine if self.combine is None else linalg.dot(combine, self.combine)
        return attrs.evolve(self, combine=combined)

    def widened(self, root: Array) -> FieldModel:
        def changed(places: Places) -> Places:
            lift = np.hstack([places.lift, linalg.dot(places.flat, root)])
            return attrs.evolve(places, flat=places.flat[:, :0], lift=lift)

        sites = changed(self.sites)
        targets = sites if self.targets is self.sites else changed(self.targets)
        return attrs.evolve(self, sites=sites, targets=targets)

    def costs(self, readings: int) -> Costs:
        value = readings * len(self.targets) * (self.entry_cost + readings)
        return attrs.evolve(super().costs(readings), value=value)

    def sampled(self, kept: Indices) -> FieldModel:
        """The model with only the targets `kept`, which were sampled in proportion to their
        weights. They are rescaled so that their total variance estimates that of all targets."""
        scale = self.target_scale * (len(self.targets) / len(kept)) ** 0.5
        return attrs.evolve(self, targets=self.targets.drawn(kept), target_scale=scale)
