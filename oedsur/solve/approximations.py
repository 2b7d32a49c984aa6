"""Choose the *route*: the cheapest form of a model that gives true values and valid bounds.

A field's covariance is computed window by window, stored whole, or computed on demand. A linear
model's matrix F is read block by block, copied into one array, or reduced to low rank. The *energy*
of a row or a direction is its sum of squares. A reduction keeps the few orthonormal directions V
that carry nearly all of the energy, and drops a *tail* E with the rows e_i:

    F = B Vᵀ + E,        gain on F  ≤  gain on B + Σ_i w_i |e_i|²

This is Fischer's inequality. It holds at any weights w if the gain is *spectral*, which means that
it depends only on the eigenvalues of ``FᵀWF``. Otherwise, dropping E changes the square root of the
gain by at most a multiple of the norm of E.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes import ReducedBasis, Route, Tail
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows import DenseRows
from oedsur.numerics.rows.base import Interpolant, SingleRows
from oedsur.numerics.rows.low_rank import dominant_subspace
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, sum_of_largest
from oedsur.support.errors import LimitError
from oedsur.support.options import option

log = logging.getLogger(__name__)


def choose_route(
    objective: Objective,
    sensors: int,
    tolerance: float,
    effort: Effort,
    stop: Callable[[], bool],
    *,
    for_designs: bool = False,
) -> Route:
    """The route for designs of up to this many sensors.

    Args:
        tolerance: The share of the gain that may be lost. At 0, a model is approximated only if it
            is too large to use otherwise.
        stop: Returns true when a long set-up should be cut short.
        for_designs: Whether to leave some of the tolerance for rounding the weights.
    """
    route = Route.direct("direct", "no approximation serves it", objective, effort)
    if isinstance(objective, ModelObjective):
        if isinstance(model := objective.model, MapModel):
            route = _in_windows(objective, model, effort)
        elif isinstance(model, FieldModel):
            route = _of_field(objective, model, effort)
        elif isinstance(model, LinearModel):
            reduction = _Reduction(objective, model, sensors, tolerance, effort, stop, for_designs)
            route = _of_rows(reduction)
    log.info("route: %s, because %s", route.name, route.reason)
    return attrs.evolve(route, searching=with_wide_nuisance(route.searching))


def with_wide_nuisance(searching: Objective) -> Objective:
    """Give a wide prior to unknowns that have none, if the target does not involve them.

    A good design may leave those undetermined, such as the offsets of the lines that it does not
    visit. A search's quick updates fail then, but work under any prior. This one has about a
    thousand times a reading's variance, so it hardly changes a value.
    """
    if isinstance(searching, Composite):
        parts = list(map(with_wide_nuisance, searching.parts))
        is_same = all(new is old for new, old in zip(parts, searching.parts, strict=True))
        return searching if is_same else searching.with_parts(parts)
    if not isinstance(searching, ModelObjective) or isinstance(model := searching.model, MapModel):
        return searching
    if not model.n_flat or model.unbounded:
        return searching
    # `wide_prior` is the root of 30 times a reading's variance, and 6² × 30 ≈ 1,000.
    return searching.on(model.widened(6 * searching.wide_prior()), searching.linear_gain)


def _in_windows(objective: ModelObjective, model: MapModel, effort: Effort) -> Route:
    """The route for a large map, which is kriged window by window.

    Values are exact where that is affordable, and otherwise err on the high side.
    """
    reason = f"a map of {model.size:,} candidates and {model.n_targets:,} targets is large"
    direct = Route.direct("windows", reason, objective, effort)
    return attrs.evolve(direct, approximate=True, excess=model.excess)


def _of_field(objective: ModelObjective, model: FieldModel, effort: Effort) -> Route:
    """The route for a field. Its values and bounds are exact.

    If the covariance is computed on demand, searches under A use an even sample of the targets.
    """
    count, searching = model.n_rows, objective
    if count <= effort.stored_readings and memory.fits(10.0 * count**2):
        stored = objective.on(objective.stored())
        return Route.direct("stored covariance", f"{count:,} candidates are few", stored, effort)
    if objective.measure.is_trace and model.combine is None:
        searching = objective.on(with_sampled_targets(model, effort.searched_targets))
    reason = f"the covariance of {count:,} candidates is too large to store"
    return Route("covariance on demand", reason, objective, objective, searching, effort)


def with_sampled_targets(field: FieldModel, count: int) -> FieldModel:
    """The field with at most `count` targets, weighted to estimate the total variance of all."""
    targets = field.targets
    if len(targets) <= count:
        return field
    return field.sampled(evenly_spread(targets.points, count, targets.weights))


def _of_rows(reduction: _Reduction) -> Route:
    """The first form of a linear model that applies, fits in memory and is accurate enough."""
    objective, model, effort = reduction.objective, reduction.model, reduction.effort
    (count, width), local = model.rows.shape, model.rows.local
    spectral = objective.spectral is not None
    # Only in these cases can the effect of dropping directions on the gain be bounded.
    reducible = (spectral or objective.measure.is_trace) and not model.n_flat
    many, copiable = count > effort.stored_readings, count * width <= effort.copied_entries

    fine_grid = count >= effort.interpolated_from and not copiable
    if reducible and fine_grid and (route := reduction.by_interpolation()):
        return route

    unavoidable = many and not copiable and width > effort.streamed_unknowns
    wanted = unavoidable or (spectral and (many or reduction.tolerance > 0))
    worthwhile = local and min(count, width) > effort.reduced_from
    if reducible and wanted and worthwhile and reduction.sketch_fits:
        route = reduction.by_sketch()
        is_close = route.searching is not route.exact
        if is_close or unavoidable or reduction.stop():
            return route

    if not local and count > effort.working_set:
        return Route.direct("distributed", "the rows are on a Dask cluster", objective, effort)
    if many and not copiable:
        _check_signal(model)
        return Route.direct("streamed", f"{count:,} rows are too many to copy", objective, effort)
    return _copied(objective, model, effort, reducible)


def _copied(
    objective: ModelObjective, model: LinearModel, effort: Effort, reducible: bool
) -> Route:
    """The route that copies the rows into one array, and drops directions that affect no value.

    If there are over 300 readings, and at least as many unknowns, it stores the readings'
    covariance instead, provided that this is well conditioned.
    """
    count, width = model.rows.shape
    memory.require(4.0 * count * width, count, "candidates")
    model = attrs.evolve(model, rows=DenseRows(model.rows.dense()))
    _check_signal(model)
    if reducible and width > 1.25 * count:
        model = model.restricted(linalg.orthonormal(model.rows.dense().T))
    elif objective.measure.is_trace and model.n_targets > 1.25 * width:
        model = attrs.evolve(model, target=linalg.stacked_factor(model.target_matrix()).T)
    objective, wide = objective.on(model), 300 < count <= model.width and not model.n_flat
    if wide and model.variances().sum() < WELL_CONDITIONED:
        stored = objective.on(objective.stored())
        return Route.direct("stored covariance", "unknowns outnumber sensors", stored, effort)
    return Route.direct("dense", f"{count:,} rows of {width:,} are few", objective, effort)


def _check_signal(model: Model) -> None:
    """Refuse signals whose products would overflow."""
    if not model.variances().max() < 1e100:
        raise LimitError(
            "The signal is more than 1e50 times the noise, beyond what floats can hold. Check the "
            f"units of the matrix, the prior and {option('noise_sd')}."
        )


@attrs.frozen(eq=False)
class _Reduction:
    """Reduces the `model` of an objective to low rank.

    The fields without defaults come from `choose_route`.

    Attributes:
        entry_share: The relative error of an interpolated entry, as a share of the tolerance.
        finest_accuracy: The smallest error that interpolation can reach in double precision.
        rough_accuracies: The accuracies to fall back on if a finer one needs too many nodes.
        most_entries: The most floats in a sketch: 0.7 GB.
        tail_share: The share of the tolerance that the bound may lose to dropped directions. The
            relaxer takes 0.4, and the rest is a safety margin, since the loss is estimated.
        least_overlap: A lower limit on the overlap in `_droppable`. Relaxed weights favour the rows
            with the largest tails, so the overlap is never as small as equal weights suggest.
        truncated_tail: The share of the rows' energy that the model for a warm start drops. With
            more, Newton's method needs extra steps.
    """

    objective: ModelObjective
    model: LinearModel
    sensors: int
    tolerance: float
    effort: Effort
    stop: Callable[[], bool]
    for_designs: bool

    entry_share: float = 0.025
    finest_accuracy: float = 1e-11
    rough_accuracies: tuple[float, ...] = (1e-4, 1e-3)
    most_entries: float = 9e7
    tail_share: float = 0.42
    least_overlap: float = 0.04
    truncated_tail: float = 0.01

    def by_interpolation(self) -> Route | None:
        """Interpolate a smooth kernel on a grid, and then reduce it; None if it is too sharp."""
        objective, model, finest = self.objective, self.model, self.finest_accuracy
        accuracy = max(self.tolerance * self.entry_share, finest)
        if (route := self._interpolated(accuracy)) is None:
            # Products by FFT are exact and fast, and so better than a rough interpolation.
            rougher = [a for a in self.rough_accuracies if a > accuracy and not model.rows.by_fft]
            return next(filter(None, map(self._interpolated, rougher)), None)
        if accuracy == finest or objective.spectral is None or self.stop():
            return route
        # The error is relative to the rows' energy, but precise sensors gain far less than that
        # energy. So compare the error with the gain, and interpolate more finely if needed.
        even = np.full(model.size, self.sensors / model.size)
        gain = objective.baseline - route.working.evaluate(even).raw_value
        excess = 4 * route.error / math.sqrt(max(gain, 1e-300)) / max(self.tolerance, 1e-9)
        if excess < 1:
            return route
        return self._interpolated(max(accuracy / excess / 3, finest)) or route

    def _interpolated(self, accuracy: float) -> Route | None:
        whole, variance = self.model, self.model.isotropic
        if (found := whole.rows.interpolated(accuracy, rotate=variance is not None)) is None:
            return None
        model = attrs.evolve(whole, rows=found.rows)
        if variance is not None:
            unseen = model.unseen + variance * (whole.width - model.width)
            model = attrs.evolve(model, target=model.target[: model.width], unseen=unseen)
        route = self._reduced("interpolation", model, self.effort.most_rank, found)
        return attrs.evolve(route, estimated=True)

    @property
    def _sketch_rank(self) -> int:
        shape = self.model.rows.shape
        fitting = max(int(min(self.most_entries / max(shape), 0.6 * min(shape))), 32)
        return min(self.effort.most_rank, fitting)

    @property
    def sketch_fits(self) -> bool:
        return memory.fits(3.0 * sum(self.model.rows.shape) * self._sketch_rank)

    def by_sketch(self) -> Route:
        """The route on the rows' dominant directions, found from products with random vectors."""
        model, entries = self.model, self.model.n_rows * self.model.width
        if model.rows.by_fft:
            return self._reduced("low rank by FFT", model, self._sketch_rank)
        if entries <= self.most_entries / 2 and memory.fits(3.0 * entries):
            model = attrs.evolve(model, rows=DenseRows(model.rows.dense()))
        return self._reduced("low rank", model, self._sketch_rank)

    def _reduced(
        self, name: str, model: LinearModel, most_rank: int, interpolant: Interpolant | None = None
    ) -> Route:
        """The route on the dominant directions of `model`, with an allowance for all that it drops.

        `model` is `self.model`, or a copied or interpolated form of it.
        """
        objective, sensors, whole = self.objective, self.sensors, self.model
        alike = model.rows if interpolant is None else model.rows.condensed()
        subspace = dominant_subspace(
            alike,
            lambda energies: self._droppable(energies) * model.size / max(sensors, 1),
            min(most_rank, *alike.shape),
            self.stop,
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
            rough = self._truncated(working, reduced, spectral.scale, subspace.energies)
            working, error = attrs.evolve(working, truncated=rough), spectral.scale**0.5 * error
            tail = Tail(model.rows, subspace.basis, reduced, dropped, slack, spectral)
        close = worst <= 10 * self._droppable(subspace.energies)
        axes = interpolant.axes if interpolant else ()
        return Route(
            name,
            f"rank {reduced.width} {'meets' if close else 'is the most that pays, short of'} the "
            f"tolerance for {whole.n_rows:,} rows of {whole.width:,}",
            objective,
            working,
            working if close else objective,
            self.effort,
            approximate=True,
            tail=tail,
            error=error,
            directions=ReducedBasis(reduced, whole, subspace.basis, axes),
        )

    def _droppable(self, energies: Array) -> float:
        """The energy that a design's rows may lose, given the kept directions' `energies`."""
        spectral, readings = self.objective.spectral, self.objective.readings(self.sensors)
        signals = energies.clip(0) * self.sensors / self.model.size
        # A low estimate of the gain: that of equal weights, in only as many directions as a design
        # has readings.
        gain = float((spectral or Spectral()).gains(signals[:readings]).sum())
        if spectral is None:
            return gain * (max(self.tolerance, 1e-3) / 8) ** 2
        # The term Σ w_i |e_i|² overstates the tail's gain only where the tail overlaps the kept
        # directions. The overlap is about the share of the readings that those directions use up,
        # and it lowers the slope of the gain from 1 to 1 - lost.
        overlap = float((signals / (1 + signals)).sum()) / max(readings, 1)
        overlap, tolerance = min(max(overlap, self.least_overlap), 0.99), self.tolerance
        lost = 1 - float(spectral.slopes(np.array(overlap / (1 - overlap))))
        if self.for_designs and self.model.n_rows <= self.effort.stored_readings:
            # With few candidates, rounding the weights costs about overlap² / 10 of the gain. If
            # the tolerance can still be met, most of it must be left for that rounding.
            tolerance = min(max(overlap**2 / 100, tolerance / 5), tolerance)
        return gain * tolerance * self.tail_share / lost

    def _truncated(
        self, working: ModelObjective, model: LinearModel, scale: float, energies: Array
    ) -> ModelObjective | None:
        """A cheaper objective for a warm start, on only the strongest directions.

        None unless those directions are few, and no reading's signal exceeds its noise.
        """
        rank = int((np.cumsum(energies[::-1])[::-1] > self.truncated_tail * energies.sum()).sum())
        if not 0 < rank <= 0.6 * model.width or model.variances().max() > 1:
            return None
        rough = model.restricted(np.eye(model.width, rank))
        dropped = model.by_site((model.variances() - rough.variances()).clip(0))
        if isinstance(rough.rows, DenseRows):
            rough = attrs.evolve(rough, rows=SingleRows.of(rough.rows.dense()))
        return working.on(rough, working.linear_gains + scale * dropped)
