"""The cheapest form of a model that still gives a true value and a valid bound.

`choose_route` takes the first of the `APPROXIMATIONS` that applies, fits in memory and is close
enough. A field's covariance is taken in windows, stored whole, or computed when it is needed. A
linear model's rows are reduced to few directions, read block by block, or copied into one array.
"""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Saturating
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.model import MOST_EXCESS
from oedsur.model.routes import ReducedBasis, Route, Tail
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows import DenseRows
from oedsur.numerics.rows.base import Interpolant
from oedsur.numerics.rows.low_rank import dominant_subspace
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, sum_of_largest
from oedsur.support.errors import LimitError
from oedsur.support.options import option

log = logging.getLogger(__name__)

_M = TypeVar("_M", bound=Model)

#: The multiple of the tolerance that an interpolated entry's error may take.
_ENTRY_SHARE = 0.025
_FINEST_ACCURACY = 1e-11
_ROUGH_ACCURACIES = (1e-4, 1e-3)
_MOST_ENTRIES = 9e7
#: The multiple of the tolerance that the dropped directions may take. The linear gain makes up for
#: most of a tail: the bound loses only its overlap with the rest.
_TAIL_SHARE = 0.42
_LEAST_OVERLAP = 0.04
_TRUNCATED_TAIL = 0.01


@attrs.frozen(eq=False)
class _Request(Generic[_M]):
    """What a route is wanted for: an objective on its `model`, and designs of up to `sensors`.

    Attributes:
        tolerance: The share of the gain that may be lost. At 0, only what is too large otherwise
            is approximated.
        stop: Cuts a long set-up short.
    """

    objective: ModelObjective
    model: _M
    sensors: int
    tolerance: float
    effort: Effort
    stop: Callable[[], bool]

    @property
    def large(self) -> bool:
        """Whether the readings are too many to store their covariance."""
        return self.model.n_rows > self.effort.stored_readings

    @property
    def reducible(self) -> bool:
        """Whether dropping directions of the unknowns changes the gain by a known amount."""
        known = self.objective.measure.is_trace or self.objective.spectral is not None
        return known and not self.model.n_flat

    def direct(self, name: str, reason: str, model: Model | None = None) -> Route:
        """A route that loses nothing, maybe on another form of the model."""
        objective = self.objective if model is None else self.objective.on(model)
        return Route.direct(name, reason, objective, self.effort)


class Approximation(ABC, Generic[_M]):
    """One form in which to compute with the models that it `serves`."""

    serves: type[_M]

    @abstractmethod
    def applies(self, request: _Request[_M]) -> bool:
        """Whether this form is worth trying. It must be quick to say."""

    def cost(self, request: _Request[_M]) -> float:
        """The numbers that it must hold in memory."""
        return 0.0

    @abstractmethod
    def route(self, request: _Request[_M]) -> Route | None:
        """The route, or None if it turns out to lose too much."""


class _Windows(Approximation[MapModel]):
    """A large map, kriged window by window. Values are exact where that is affordable, and else err
    high."""

    serves = MapModel

    def applies(self, request: _Request[MapModel]) -> bool:
        return True

    def route(self, request: _Request[MapModel]) -> Route:
        objective, model, effort = request.objective, request.model, request.effort
        count = max(effort.searched_targets, 10 * (request.sensors + len(model.stations)))
        sample = objective.on(attrs.evolve(model, field=_sampled(model.field, count)))
        reason = f"a map of {model.size:,} candidates and {model.n_targets:,} targets is large"
        direct = request.direct("windows", reason)
        return attrs.evolve(direct, approximate=True, sample=sample, excess=MOST_EXCESS)


class _StoredCovariance(Approximation[FieldModel]):
    serves = FieldModel

    def applies(self, request: _Request[FieldModel]) -> bool:
        return not request.large

    def cost(self, request: _Request[FieldModel]) -> float:
        return 10.0 * request.model.n_rows**2

    def route(self, request: _Request[FieldModel]) -> Route:
        reason = f"{request.model.n_rows:,} candidates are few"
        return request.direct("stored covariance", reason, request.objective.stored())


class _OnDemand(Approximation[FieldModel]):
    """Values and bounds are exact. Searches see only an even sample of a large target."""

    serves = FieldModel

    def applies(self, request: _Request[FieldModel]) -> bool:
        return True

    def route(self, request: _Request[FieldModel]) -> Route:
        objective = searching = request.objective
        model, effort = request.model, request.effort
        if objective.measure.is_trace and model.combine is None:
            searching = objective.on(_sampled(model, effort.searched_targets))
        reason = f"the covariance of {model.n_rows:,} candidates is too large to store"
        return Route("covariance on demand", reason, objective, objective, searching, effort)


def _sampled(field: FieldModel, count: int) -> FieldModel:
    targets = field.targets
    if len(targets) <= count:
        return field
    return field.sampled(evenly_spread(targets.points, count, targets.weights))


class _Interpolation(Approximation[LinearModel]):
    """A smooth kernel on a grid, interpolated and then reduced. Its error is estimated."""

    serves = LinearModel

    def applies(self, request: _Request[LinearModel]) -> bool:
        (count, width), effort = request.model.rows.shape, request.effort
        large = count >= effort.interpolated_from and count * width > effort.copied_entries
        return request.reducible and large

    def route(self, request: _Request[LinearModel]) -> Route | None:
        objective, model = request.objective, request.model
        accuracy = max(request.tolerance * _ENTRY_SHARE, _FINEST_ACCURACY)
        route = _with_accuracy(request, accuracy)
        if route is None:
            # Products by FFT are exact and fast, and so better than a rough interpolation.
            rougher = [a for a in _ROUGH_ACCURACIES if a > accuracy and not model.rows.by_fft]
            return next(filter(None, (_with_accuracy(request, a) for a in rougher)), None)
        if accuracy == _FINEST_ACCURACY or objective.spectral is None or request.stop():
            return route
        # Precise sensors gain far less than their rows' energy, which the error is relative to.
        even = np.full(model.size, request.sensors / model.size)
        gain = objective.baseline - route.working.evaluate(even).raw_value
        excess = 4 * route.error / math.sqrt(max(gain, 1e-300)) / max(request.tolerance, 1e-9)
        if excess < 1:
            return route
        return _with_accuracy(request, max(accuracy / excess / 3, _FINEST_ACCURACY)) or route


def _with_accuracy(request: _Request[LinearModel], accuracy: float) -> Route | None:
    whole, variance = request.model, request.model.isotropic
    found = whole.rows.interpolated(accuracy, rotate=variance is not None)
    if found is None:
        return None
    model = attrs.evolve(whole, rows=found.rows)
    if variance is not None:
        unseen = model.unseen + variance * (whole.width - model.width)
        model = attrs.evolve(model, target=model.target[: model.width], unseen=unseen)
    route = _reduced_route("interpolation", request, model, request.effort.most_rank, found)
    return attrs.evolve(route, estimated=True)


class _LowRank(Approximation[LinearModel]):
    """The rows' dominant directions, found from random products."""

    serves = LinearModel

    def applies(self, request: _Request[LinearModel]) -> bool:
        model = request.model
        worthwhile = model.rows.local and min(model.rows.shape) > request.effort.reduced_from
        wanted = request.objective.spectral is not None and (request.large or request.tolerance > 0)
        return request.reducible and worthwhile and (wanted or _unavoidable(request))

    def cost(self, request: _Request[LinearModel]) -> float:
        return 3.0 * sum(request.model.rows.shape) * _most_rank(request)

    def route(self, request: _Request[LinearModel]) -> Route | None:
        model = request.model
        entries = model.n_rows * model.width
        if not model.rows.by_fft and entries <= _MOST_ENTRIES / 2 and memory.fits(3.0 * entries):
            model = attrs.evolve(model, rows=DenseRows(model.rows.dense()))
        name = "low rank by FFT" if model.rows.by_fft else "low rank"
        route = _reduced_route(name, request, model, _most_rank(request))
        close = route.searching is not route.exact
        return route if close or _unavoidable(request) or request.stop() else None


def _unavoidable(request: _Request[LinearModel]) -> bool:
    """Whether the rows are too many to store and too wide to stream."""
    model, effort = request.model, request.effort
    stored = model.n_rows * model.width <= effort.copied_entries
    return request.large and not stored and model.width > effort.streamed_unknowns


def _most_rank(request: _Request[LinearModel]) -> int:
    shape = request.model.rows.shape
    fitting = max(int(min(_MOST_ENTRIES / max(shape), 0.6 * min(shape))), 32)
    return min(request.effort.most_rank, fitting)


def _reduced_route(
    name: str,
    request: _Request[LinearModel],
    model: LinearModel,
    most_rank: int,
    interpolant: Interpolant | None = None,
) -> Route:
    """The route on the dominant directions of `model`, which is the request's in another form.

    It accounts for all that it leaves out. Where the gain is spectral, each row's dropped energy
    becomes a linear gain of the working objective, which keeps that a lower bound by Fischer's
    inequality. Any other error E in the rows moves the square root of the gain by at most a
    multiple of |E|.
    """
    objective, sensors, whole = request.objective, request.sensors, request.model
    alike = model.rows if interpolant is None else model.rows.condensed()
    subspace = dominant_subspace(
        alike,
        lambda energies: _droppable(request, energies) * model.size / max(sensors, 1),
        min(most_rank, *alike.shape),
        request.stop,
    )
    image = DenseRows(subspace.image) if alike is model.rows else None
    reduced = model.restricted(subspace.basis, image)
    slack = 32 * EPS * float(model.variances().max())
    dropped = (model.variances() - reduced.variances()).clip(0) + slack
    worst = sum_of_largest(model.by_site(dropped), sensors)
    error, tail = 0.0, None
    if interpolant is not None:
        error = math.sqrt(sum_of_largest(interpolant.error, objective.readings(sensors)))
    if (spectral := objective.spectral) is None:
        working = objective.on(reduced)
        error = math.sqrt(2 * whole.target_norm()) * (error + math.sqrt(worst))
    else:
        working = objective.on(reduced, spectral.scale * model.by_site(dropped))
        rough = _truncated(working, reduced, spectral.scale, subspace.energies)
        working, error = attrs.evolve(working, truncated=rough), math.sqrt(spectral.scale) * error
        tail = Tail(model.rows, subspace.basis, reduced, dropped, slack, spectral)
    close = worst <= 10 * _droppable(request, subspace.energies)
    axes = interpolant.axes if interpolant else ()
    return Route(
        name,
        f"rank {reduced.width} {'meets' if close else 'is the most that fits, short of'} the "
        f"tolerance for {whole.n_rows:,} rows of {whole.width:,}",
        objective,
        working,
        working if close else objective,
        request.effort,
        approximate=True,
        tail=tail,
        error=error,
        directions=ReducedBasis(reduced, whole, subspace.basis, axes),
    )


def _droppable(request: _Request[LinearModel], energies: Array) -> float:
    """The energy that a design may lose."""
    spectral, readings = request.objective.spectral, request.objective.readings(request.sensors)
    signals = energies.clip(0) * request.sensors / request.model.size
    # A low estimate: the gain of even weights, in no more directions than the sensors can see.
    gain = float((spectral or Saturating()).gains(signals[:readings]).sum())
    if spectral is None:
        return gain * (max(request.tolerance, 1e-3) / 8) ** 2
    # The overlap is about the share of the sensors that the resolved directions use up.
    overlap = float((signals / (1 + signals)).sum()) / max(readings, 1)
    return gain * request.tolerance * _TAIL_SHARE / min(max(overlap, _LEAST_OVERLAP), 1.0)


def _truncated(
    working: ModelObjective, model: LinearModel, scale: float, energies: Array
) -> ModelObjective | None:
    """The working objective on only its strongest directions, if those are few and sensors weak."""
    rank = int((np.cumsum(energies[::-1])[::-1] > _TRUNCATED_TAIL * energies.sum()).sum())
    if not 0 < rank <= 0.6 * model.width or model.variances().max() > 1:
        return None
    rough = model.restricted(np.eye(model.width, rank))
    dropped = model.by_site((model.variances() - rough.variances()).clip(0))
    return working.on(rough, working.linear_gains + scale * dropped)


class _Distributed(Approximation[LinearModel]):
    """Rows that stay on a cluster, and are read block by block."""

    serves = LinearModel

    def applies(self, request: _Request[LinearModel]) -> bool:
        return not request.model.rows.local and request.model.n_rows > request.effort.working_set

    def route(self, request: _Request[LinearModel]) -> Route:
        return request.direct("distributed", "the rows are on a Dask cluster")


class _Streamed(Approximation[LinearModel]):
    """Rows that stay where they are, and are read block by block."""

    serves = LinearModel

    def applies(self, request: _Request[LinearModel]) -> bool:
        model = request.model
        return request.large and model.n_rows * model.width > request.effort.copied_entries

    def route(self, request: _Request[LinearModel]) -> Route:
        _check_signal(request.model)
        return request.direct("streamed", f"{request.model.n_rows:,} rows are too many to copy")


class _Dense(Approximation[LinearModel]):
    """Rows copied into one array, less what no design can see. Where unknowns outnumber many
    readings, it stores their covariance instead."""

    serves = LinearModel

    def applies(self, request: _Request[LinearModel]) -> bool:
        return True

    def cost(self, request: _Request[LinearModel]) -> float:
        return 4.0 * request.model.n_rows * request.model.width

    def route(self, request: _Request[LinearModel]) -> Route:
        count, width = request.model.rows.shape
        model = attrs.evolve(request.model, rows=DenseRows(request.model.rows.dense()))
        _check_signal(model)
        if request.reducible and width > 1.25 * count:
            model = model.restricted(linalg.orthonormal(model.rows.dense().T))
        elif request.objective.measure.is_trace and model.n_targets > 1.25 * width:
            model = attrs.evolve(model, target=linalg.stacked_factor(model.target_matrix()).T)
        wide = 300 < count <= model.width and not model.n_flat
        if wide and model.variances().sum() < WELL_CONDITIONED:
            stored = request.objective.on(model).stored()
            return request.direct("stored covariance", "unknowns outnumber sensors", stored)
        return request.direct("dense", f"{count:,} rows of {width:,} are few", model)


def _check_signal(model: Model) -> None:
    """Refuse signals whose products would overflow."""
    if not model.variances().max() < 1e100:
        raise LimitError(
            "The signal is more than 1e50 times the noise, beyond what floats can hold. Check the "
            f"units of the matrix, the prior and {option('noise_sd')}."
        )


APPROXIMATIONS: tuple[Approximation[Any], ...] = (
    _Windows(),
    _StoredCovariance(),
    _OnDemand(),
    _Interpolation(),
    _LowRank(),
    _Distributed(),
    _Streamed(),
    _Dense(),
)


def choose_route(
    objective: Objective, sensors: int, tolerance: float, effort: Effort, stop: Callable[[], bool]
) -> Route:
    """The route for designs of up to this many sensors. The arguments are a `_Request`'s."""
    route = None
    if isinstance(objective, ModelObjective):
        route = _first_that_serves(
            _Request(objective, objective.model, sensors, tolerance, effort, stop)
        )
    route = route or Route.direct("direct", "no approximation serves it", objective, effort)
    log.info("route: %s, because %s", route.name, route.reason)
    return route


def _first_that_serves(request: _Request[Any]) -> Route | None:
    too_large = []
    for approximation in APPROXIMATIONS:
        if not (isinstance(request.model, approximation.serves) and approximation.applies(request)):
            continue
        if not memory.fits(cost := approximation.cost(request)):
            too_large.append(cost)
        elif route := approximation.route(request):
            return route
    memory.require(min(too_large, default=0.0), request.model.n_rows, "candidates")
    return None
