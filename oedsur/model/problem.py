"""A problem in arrays: a model of the readings, and where the candidates lie."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.criteria import Criterion, IOptimal, Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.of_model import objective_of
from oedsur.model.domains.base import Cells, Domain, has_own_distance
from oedsur.model.formulations.base import Formulation
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.field import Places
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.rows import Rows
from oedsur.numerics.rows.composed import mixed
from oedsur.numerics.rows.foreign import OperatorRows
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class ArrayProblem:
    """The part of an `oedsur.Problem` that a solve needs.

    Attributes:
        formulation: Gives the whitened `model`, and keeps the means and units that whitening
            removes.
        size: The number of candidates.
        sensors: The candidates' domain, or None.
        sensor_points: A read-only copy of the candidates' points.
        existing: The points of the existing stations, or None.
        target_points: The points of the targets, or None for forecasts.
        is_field: Whether the target is the same quantity that the sensors read.
        noise_sd: The noise sd of each reading, candidate by candidate.
        operators: The linear operators whose `solves` are counted.
        mixers: If errors are correlated within a site, with the covariance ``L Lᵀ``: a stack of
            ``L⁻¹`` for the candidates, and one for the stations.
        has_joint_noise: Whether one covariance gives the errors of all readings. `noise_sd` is then
            only a share of each, so it says nothing of a repeat or of another sensor.
        visited: The candidate of each station that an earlier round added. Those come last.
        predicted_at: The rows, or a field's places, whose readings criterion I predicts; or None.
        is_mean: Whether the N targets are divided by √N, so that their total variance is a mean.
    """

    formulation: Formulation
    size: int
    sensors: Domain | None = None
    sensor_points: Array | None = None
    existing: Array | None = None
    target_points: Array | None = None
    is_field: bool = False
    noise_sd: Array | None = None
    operators: tuple[OperatorRows, ...] = ()
    mixers: tuple[Array, Array | None] | None = None
    has_joint_noise: bool = False
    visited: Indices = attrs.field(factory=lambda: np.zeros(0, dtype=np.intp))
    predicted_at: Rows | Places | None = None
    is_mean: bool = False

    @property
    def parts(self) -> Sequence[ArrayProblem]:
        """The problems that have a `model`: this one, or its scenarios."""
        return [self]

    def with_each(self, change: Callable[[ArrayProblem], ArrayProblem]) -> ArrayProblem:
        """The problem with each of its `parts` changed."""
        return change(self)

    def under(self, criterion: Criterion) -> ArrayProblem:
        """The problem with the targets that a criterion judges: for I, the predicted readings."""
        if self.is_mean or not isinstance(criterion, IOptimal):
            return self
        if self.predicted_at is None:
            raise InputError(
                "Criterion I needs a matrix, a formula, a kernel or a field. With samples, use "
                "criterion A and no forecasts: it minimises the same variances."
            )
        formulation = self.formulation.predicting(self.predicted_at)
        count = len(at) if isinstance(at := self.predicted_at, Places) else at.shape[0]
        points = self.sensor_points if count == self.size else None
        return attrs.evolve(self, formulation=formulation, target_points=points, is_mean=True)

    @property
    def places(self) -> Domain | None:
        """The domain in which to measure between candidates: `sensors` if it has a distance of its
        own, and otherwise the copy of its points, which the caller cannot change."""
        if self.sensor_points is None or has_own_distance(self.sensors):
            return self.sensors
        return Cells(self.sensor_points, np.broadcast_to(1.0, self.size))

    @cached_property
    def model(self) -> Model:
        """The whitened model (unit prior, unit noise) that solvers work on."""
        return self.formulation.model()

    def objective(
        self,
        criterion: Criterion,
        models: Sequence[Model] | None = None,
        bundles: Bundles | None = None,
    ) -> Objective:
        """The criterion as a function of one weight per candidate, or per bundle of candidates.

        Args:
            criterion: What to minimise.
            models: One model for each of the `parts`, to compute with in place of its own `model`.
            bundles: Sets of candidates that share a weight.
        """
        objective = objective_of(criterion, self.model if models is None else models[0])
        return objective if bundles is None else Composite.of([objective], bundles=bundles)

    @property
    def solves(self) -> int:
        """How many vectors the operators of the matrix, the stations and the target, or their
        adjoints, have been applied to so far. A prior's own products are not counted."""
        return sum(operator.solves for operator in self.operators)

    def decorrelated(self, sites: Indices, values: Array, existing: Array) -> tuple[Array, Array]:
        """The readings at these candidates and at the stations, multiplied by their `mixers`."""
        if self.mixers is None:
            return values, existing
        own, stations = self.mixers
        first, later = np.split(existing, [len(existing) - len(self.visited) * self.per_site])
        first = first if stations is None else mixed(stations, first)
        return mixed(own[sites], values), np.concatenate([first, mixed(own[self.visited], later)])

    @property
    def per_site(self) -> int:
        """The number of readings that a candidate gives. Unlike `model`, this builds nothing."""
        assert self.noise_sd is not None
        return len(self.noise_sd) // self.size

    def rows_of(self, sites: Indices) -> Indices:
        """The numbers of these candidates' readings."""
        return (sites[:, None] * self.per_site + np.arange(self.per_site)).ravel()

    def precisions(self, sites: Indices, noise_sd: Array) -> Array:
        """The precision of a reading with `noise_sd`, relative to each site's own reading."""
        assert self.noise_sd is not None
        own = self.noise_sd.reshape(self.size, -1)[sites]
        if self.mixers is not None or self.has_joint_noise or np.ptp(own, axis=1).any():
            raise InputError(
                f"Each kind of sensor has a single noise sd, but {option('noise_sd')} differs "
                f"among a site's readings, or {option('noise_cov')} is given. Divide each "
                "reading's row of the matrix by its noise sd, and give one noise sd for all."
            )
        return self.formulation.precisions(sites, own[:, 0], noise_sd)

    def check_repeats(self) -> None:
        """Raise `InputError` if the model does not support several readings at a site."""
        if self.has_joint_noise:
            raise InputError(
                "noise_cov does not say how much of an error a second reading at a site would "
                "share. Give the part that is new each time as noise_sd, and the rest as "
                "shared_noise."
            )
        self.formulation.check_repeats()

    @property
    def spent(self) -> Indices:
        """The candidates that an earlier round has read, if the model lets none be read twice."""
        try:
            for part in self.parts:
                if len(part.visited):
                    part.check_repeats()
        except InputError:
            return np.concatenate([part.visited for part in self.parts])
        return self.visited[:0]

    @property
    def n_targets(self) -> int:
        """How many targets there are. The `model` lacks any whose weight is 0."""
        return self.model.n_targets if self.target_points is None else len(self.target_points)

    @property
    def n_summed(self) -> float:
        """The divisor that turns a total variance into a mean variance."""
        return 1.0 if self.is_mean else self.n_targets

    @property
    def is_relative(self) -> bool:
        """Whether values are divided by those with no new site, and so have no unit."""
        return False

    @property
    def is_additive(self) -> bool:
        """Whether adding a constant to one part's values changes every design's value equally."""
        return True

    def positions(self, sites: Indices) -> Indices:
        """The positions in the input of some candidates."""
        return sites if self.sensors is None else self.sensors.input_rows[sites]
