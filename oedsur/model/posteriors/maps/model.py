"""A field for large maps, which kriges from the design and the existing stations together.

Conditioning on the stations first would store an array of targets × stations. Target t has the
variance

    v_t = k(t, t) - k_tᵀ (K + noise)⁻¹ k_t + the variance from estimating the trend

Here K is the covariance of the design's sensors and the stations, and k_t theirs with target t.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from oedsur.model.posteriors.by_sensors import SensorModel, SensorPosterior, TrendFit
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.forecasts import ForecastModel
from oedsur.model.posteriors.maps.kriging import Kriged, exact_cost, fit_trend, krige, kriging_cost
from oedsur.model.posteriors.posterior import open_part
from oedsur.model.priors.stationary import is_stationary, screens
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.numerics.effort import NORMAL, Effort
from oedsur.support.arrays import Array, Indices, lock_arrays, read_only


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class MapModel(SensorModel):
    """A `field` that is not conditioned on anything, and the `stations` on it.

    Variances and means take time and memory in proportion to the number of targets. Covariances
    come from the field conditioned on the stations, which is built only when needed.

    Attributes:
        pointwise: Whether each variance must be a close overestimate, as under criterion G.
            Otherwise only their total must be.
        weak: A coefficient of the trend counts as undetermined if its variance exceeds this
            multiple of the field's. `_with_weak_trend_open` says why.
    """

    entry_cost = FieldModel.entry_cost
    field: FieldModel
    stations: Places
    station_noise_sd: Array
    effort: Effort = NORMAL
    pointwise: bool = False
    weak: float = 1e8
    per_site: int = attrs.field(default=1, init=False)
    # A search asks for a design's variances just after its value, so the last ones are cached.
    _latest: dict[bytes, Array] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def determined(self) -> bool:  # type: ignore[override]
        return self.field.determined

    @property
    def n_rows(self) -> int:
        return self.field.n_rows

    @property
    def n_targets(self) -> int:
        return self.field.n_targets

    @property
    def is_large(self) -> bool:
        """Whether the covariances of the candidates would take too long or too much room."""
        effort, stations = self.effort, len(self.stations)
        stored = exact_cost(self.size + stations, self.n_targets) <= effort.stored_field
        folded = stations * (self.n_targets + 4 * stations) <= 5 * effort.copied_entries
        known = is_stationary(self.field.prior)
        most = effort.mapped_from if known else effort.any_prior_mapped_from
        # A search under criterion G works on all targets at each step, so it is slow sooner.
        slow = self.pointwise and min(self.size, self.n_targets) > most / 4
        return self.size > most or slow or not (stored and folded)

    @property
    def excess(self) -> float:
        """The relative amount by which an approximate value may be too high."""
        if not self.pointwise:
            return 0.001
        return 0.005 if screens(self.field.prior) else 0.02

    def at(self, effort: Effort, pointwise: bool = False) -> MapModel:
        same = (effort, pointwise) == (self.effort, self.pointwise)
        return self if same else attrs.evolve(self, effort=effort, pointwise=pointwise)

    def or_folded(self) -> MapModel | FieldModel:
        """This model if it is a large map, and otherwise the field conditioned on the stations."""
        return self if self.field.is_map and self.is_large else self.folded

    def read(self, sites: Indices, weights: Array | float = 1.0) -> FieldModel:
        """The field whose sites are these candidates, and then the stations."""
        field = self.field
        noise_sd = np.append(field.noise_sd[sites] / np.sqrt(weights), self.station_noise_sd)
        return attrs.evolve(field, sites=field.sites[sites].then(self.stations), noise_sd=noise_sd)

    def posterior(self, weights: Array) -> _MapPosterior:
        return _MapPosterior(self, weights)

    def kriging_cost(self, readings: int) -> float:
        """Roughly the operations in the value of a design."""
        return kriging_cost(self.field, readings + len(self.stations), self.effort)

    def costs(self, readings: int) -> Costs:
        # A gradient needs the stations folded in, and an exact value beside it.
        sensors = readings + len(self.stations)
        value = exact_cost(sensors, self.n_targets)
        gradient = self.field.costs(sensors).gradient + 2 * value
        return Costs(gradient, value=value, cubic_in_support=True)

    @cached_property
    def _open(self) -> Array:
        """A basis of the trend's directions that the stations leave undetermined, or nearly so."""
        return _hardly_determined(self.read(np.arange(0)), self.weak)

    def flat_rows(self, readings: Indices | slice) -> Array:
        flat = open_part(self.field.sites.flat[readings], self._open)
        return np.asarray(flat / self.field.noise_sd[readings, None])

    def flat_target(self) -> Array:
        return open_part(self.field.targets.flat, self._open)

    @cached_property
    def _before(self) -> Array:
        return self.posterior(np.zeros(self.size)).variances()

    def target_variances(self) -> Array:
        return self._before.copy()

    def subset(self, sites: Indices) -> MapModel:
        return attrs.evolve(self, field=self.field.subset(sites))

    def sharpened(self, precisions: Array) -> MapModel:
        return attrs.evolve(self, field=self.field.sharpened(precisions))

    def only_targets(self, targets: Indices) -> MapModel:
        field = attrs.evolve(self.field, targets=self.field.targets[targets])
        return attrs.evolve(self, field=field)

    @cached_property
    def _after_stations(self) -> FieldModel:
        return self.field.after(self.stations, self.station_noise_sd)

    @cached_property
    def folded(self) -> FieldModel:
        return ForecastModel.of(_with_weak_trend_open(self._after_stations, self.weak))

    @property
    def for_any_criterion(self) -> FieldModel:
        return self.folded

    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        return self._after_stations.covariance(first, second)

    def variances(self) -> Array:
        return self._after_stations.variances()

    def cross(self, readings: Indices | slice) -> Array:
        return self._after_stations.cross(readings)

    def cross_gram(self) -> Array:
        return self._after_stations.cross_gram()

    def target_covariance(self) -> Array:
        return self._after_stations.target_covariance()

    def with_target(self, combine: Array) -> FieldModel:
        return self.folded.with_target(combine)


class _MapPosterior(SensorPosterior):
    """Variances and means by `krige`. The variances are overestimates if windows are used."""

    _model: MapModel

    @cached_property
    def _read(self) -> FieldModel:
        return self._model.read(self._used, self._roots**2)

    @cached_property
    def _whole_trend(self) -> TrendFit:
        return fit_trend(self._read, self._model.effort)

    def _open_trend(self) -> tuple[Array, Array]:
        return self._read.flat_target(), self._whole_trend.free

    def _krige(self, data: Array, pointwise: bool) -> Kriged:
        data = np.vstack([data, np.zeros((len(self._model.stations), data.shape[1]))])
        return krige(self._read, self._whole_trend, data, self._model.effort, pointwise=pointwise)

    @cached_property
    def _variances(self) -> Array:
        model, key = self._model, self._used.tobytes() + self._roots.tobytes()
        if (found := model._latest.get(key)) is None:
            found = self._krige(np.zeros((len(self._used), 0)), model.pointwise).variances
            model._latest.clear()
            model._latest[key] = found = read_only(found)
        return found

    def variances(self) -> Array:
        return self._variances

    def variance(self) -> float:
        return float(self._variances.sum())

    def mean(self, data: Array) -> Array:
        found = self._krige(data[self._used] / self._roots[:, None], pointwise=True)
        # Keep the variances that belong to this estimate of the mean.
        self._variances = found.variances
        return found.mean


def _with_weak_trend_open(model: FieldModel, limit: float) -> FieldModel:
    """Treat the trend's coefficients that the stations barely determine as having no prior.

    Stations along a line, or far from where a covariate varies, leave a coefficient with a variance
    r times the field's. Keeping it in the covariance gives every value a relative rounding error of
    r · 1e-16. Treating it as having no prior gives a relative error of 1 / r, for a design that
    measures it. The two errors are equal at r = 1e8.

    This is done only if every good design must measure the coefficient: if its variance exceeds the
    `limit` both at some candidate and in the target.
    """
    sites, targets = model.sites, model.targets
    if not sites.lift.size:
        return model
    reading = model.prior.variance(sites.points) + model.noise_sd**2
    at_sites = (sites.lift**2 / reading[:, None]).max(axis=0)
    at_target = _at_target(model)
    if max(at_sites.max(), at_target.max()) <= limit:
        return model
    weak = np.minimum(at_sites, at_target) > limit

    def opened(places: Places) -> Places:
        flat = np.hstack([places.flat, places.lift[:, weak] / np.sqrt(at_sites[weak])])
        return attrs.evolve(places, flat=flat, lift=places.lift[:, ~weak])

    sites, shared = opened(sites), targets is sites
    targets = sites if shared else opened(targets)
    return attrs.evolve(model, sites=sites, targets=targets, fragile=True)


def _at_target(model: FieldModel) -> Array:
    """The variance that each coefficient adds to the target, relative to a bound on the field's."""
    targets, lift = model.targets, model.targets.lift
    sds: Array = np.sqrt(model.prior.variance(targets.points))
    sds = sds if targets.scale is None else sds * targets.scale
    if model.combine is not None:
        lift, sds = linalg.dot(model.combine, lift), linalg.dot(np.abs(model.combine), sds)
    return linalg.row_squares(lift.T) / (linalg.inner(sds, sds) or 1.0)


def trend_alone(read: FieldModel) -> Array:
    """What each reading would say about the trend if it were the only one."""
    return np.asarray(read.flat_rows(slice(None)) / np.sqrt(1 + read.variances())[:, None])


def _hardly_determined(read: FieldModel, limit: float) -> Array:
    """A basis of the trend's directions that the stations leave undetermined, or nearly so.

    The stations are the sites of `read`. Their correlations are ignored, to avoid a factorisation.
    """
    values, seen, free = linalg.split_directions(trend_alone(read))
    if not values.size:
        return free
    at_target = linalg.row_squares(linalg.dot(read.flat_target(), seen / values).T)
    return np.hstack([free, seen[:, at_target > limit * read.target_variance()]])
