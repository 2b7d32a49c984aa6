"""The ways to state a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api import from_field, from_kernel, from_matrix
from oedsur.api import from_samples as sample_problem
from oedsur.model.domains.base import Domain, DomainLike
from oedsur.model.formulations.base import Formulation
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.kernels import KernelLike
from oedsur.model.posteriors import Model
from oedsur.model.priors import PriorLike, White
from oedsur.numerics.rows.mixed import mixed
from oedsur.numerics.rows.operator import OperatorRows
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, as_indices, refuse_mask_of_numbers
from oedsur.support.errors import InputError
from oedsur.support.hints import LinearOperator, Matrix, Table
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.hints import Area, Covariates, PerSite, RasterLike, Sites
from oedsur.survey.problem import FORECASTS
from oedsur.survey.sites import inputs, labels, plans
from oedsur.survey.sites.moved import Mover

#: What is to be learnt: a matrix with one row a forecast, places, or polygons.
Target: TypeAlias = Matrix | LinearOperator | DomainLike | Area

_WHITE = White()


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem:
    """Candidate sensors, what each would measure, and what is to be learnt.

    Make one with `from_kernel`, `from_field`, `from_matrix` or `from_samples`. The first three
    share these arguments:

    - `prior`: a `Prior`, its name, a covariance matrix, a scikit-learn kernel or a GSTools model.
    - `noise_sd`: one number, one a candidate, one a row, or the name of a column of `sensors`.
    - `target`: what must be learnt. A matrix with one row a forecast, a `Domain`, or a polygon.
      By default all unknowns; for a field, its values at the candidates. Unequal volumes weight
      a field's targets.
    - `existing`, `existing_noise_sd`: stations that are measured already, or a list of such tables.
    - `trend`: ``"constant"`` or ``"linear"`` for an unknown mean, as in ordinary and universal
      kriging.

    Attributes:
        sensors: The candidates' places, or None.
        sensor_points: A read-only copy of their points as they were given, or None.
        stations: The existing stations as they were given, or None.
        existing: Their points on the candidates' map, or None.
        target_points: The targets' points on the same map, or None for forecasts.
        names: The candidates' names, or None.
        target_names: The forecasts' names, or None.
        quantity: What the target is, in words; None where it is what the sensors read.
        targets: The targets' places as they were given, or None.
        weighting: What the targets are weighted by, in words.
    """

    formulation: Formulation
    size: int
    sensors: Domain | None = None
    existing: Array | None = None
    target_points: Array | None = None
    names: Sequence[str] | None = None
    target_names: Sequence[str] | None = None
    stations: Domain | None = None
    sensor_points: Array | None = None
    quantity: str | None = None
    targets: Domain | None = None
    weighting: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    mover: Mover | None = None
    noise_sd: Array | None = None
    _operators: tuple[OperatorRows, ...] = ()
    _mixers: tuple[Array, Array | None] | None = None

    @classmethod
    @boundary.entry
    def from_kernel(
        cls,
        kernel: KernelLike | Sequence[KernelLike],
        sensors: DomainLike,
        sources: DomainLike,
        prior: PriorLike = _WHITE,
        noise_sd: PerSite = 1.0,
        *,
        target: Target | None = None,
        existing: DomainLike | Sequence[Domain | Table] | None = None,
        existing_noise_sd: PerSite | None = None,
        trend: str | None = None,
    ) -> Problem:
        """Sensors that see unknown sources through a kernel: ``F[j, i] = f(x_j, y_i) Δy_i``.

        `kernel` is a `Kernel`, its name or a function ``f(x, y)``. With a list of kernels, each
        sensor gives one measurement for each, and is chosen or left as one.
        """
        return cls(
            **from_kernel.build(
                kernel,
                sensors,
                sources,
                prior,
                noise_sd,
                target=target,
                existing=existing,
                existing_noise_sd=existing_noise_sd,
                trend=trend,
            )
        )

    @classmethod
    @boundary.entry
    def from_field(
        cls,
        prior: PriorLike,
        sensors: DomainLike,
        noise_sd: PerSite = 1.0,
        *,
        target: Target | None = None,
        existing: DomainLike | Sequence[Domain | Table] | None = None,
        existing_noise_sd: PerSite | None = None,
        trend: str | None = None,
        covariates: Covariates | None = None,
        target_weights: PerSite | None = None,
    ) -> Problem:
        """Sensors that read a random field at their own places, as in kriging.

        The field's mean is an unknown constant plus unknown multiples of the `covariates`, if any
        are given. Each is a column of candidates, stations and targets alike, or a raster; or
        ``"sqrt(dist)"``, ``"log(dem.tif)"``, ``"class(soil)"`` or ``("sqrt", raster)``.

        `target_weights` multiply the targets' variances: a column of theirs, an array or a raster.
        They are scaled to a mean of 1.
        """
        problem = cls(
            **from_field.build(
                prior,
                sensors,
                noise_sd,
                target=target,
                existing=existing,
                existing_noise_sd=existing_noise_sd,
                trend=trend,
                covariates=covariates,
            )
        )
        return problem if target_weights is None else problem.weighted(target_weights)

    @classmethod
    @boundary.entry
    def from_matrix(
        cls,
        matrix: Matrix | LinearOperator,
        prior: PriorLike = _WHITE,
        noise_sd: PerSite = 1.0,
        sensors: DomainLike | None = None,
        target: Target | None = None,
        *,
        sources: DomainLike | None = None,
        existing: Matrix | LinearOperator | None = None,
        existing_noise_sd: PerSite | None = None,
        trend: str | None = None,
        readings: int | None = None,
        noise_cov: ArrayLike | None = None,
    ) -> Problem:
        """Measurements ``matrix @ unknowns + noise``, with one row a candidate.

        `matrix` is an array (memory-mapped or not), a DataFrame, a scipy.sparse matrix, a linear
        operator or a Dask array. With the shape (candidates, k, unknowns), a candidate gives k
        measurements. A large array is not copied, so leave it unchanged while the problem is in
        use. `existing` holds the rows of stations already measured. `sensors` and `sources` give
        the places of rows and columns, for spatial rounding and spatial priors. Labelled rows and
        columns are joined by name.

        With `readings`, so many consecutive rows belong to each candidate. `noise_cov`, of shape
        (k, k) or (candidates, k, k), takes the place of `noise_sd` where a site's errors are
        correlated. An operator is solved when it is first needed, and only once.
        """
        return cls(
            **from_matrix.build(
                matrix,
                prior,
                noise_sd,
                sensors,
                target,
                sources=sources,
                existing=existing,
                existing_noise_sd=existing_noise_sd,
                trend=trend,
                readings=readings,
                noise_cov=noise_cov,
            )
        )

    @classmethod
    @boundary.entry
    def from_samples(
        cls,
        samples: ArrayLike | RasterLike,
        noise_sd: PerSite,
        sensors: DomainLike | None = None,
        forecasts: ArrayLike | Sequence[str] | None = None,
        *,
        shrinkage: float | None = None,
        no_data: float | str | None = None,
    ) -> Problem:
        """Sensors that read columns of `samples`, which have one row a realisation.

        The target is every column, as for snapshots of a field; or else the `forecasts`, which are
        a further row of values for each realisation, or the names of columns that are then no
        candidates. A stack of images or a raster of several bands brings its own `sensors`.

        The covariance of few samples promises too much. By default it is tapered, and shrunk toward
        its diagonal or a stationary field, as far as cross-validation finds best. A `shrinkage` is
        the share by which to shrink it toward its diagonal instead; 0 leaves it as it is. Results
        have a `held_out_sd` beside their `rms_sd`.

        Samples that hold a code for no data are refused. `no_data` is another such code, or "none"
        if every number is meant.
        """
        return cls(
            **sample_problem.build(samples, noise_sd, sensors, forecasts, shrinkage, no_data)
        )

    @boundary.entry
    def weighted(self, weights: PerSite, *, by: str | None = None) -> Problem:
        """The same field, with these `target_weights` on top of any that it has. Reports say that
        it is weighted `by` these words."""
        return self.with_each(lambda problem: problem._weighted(weights, by))

    def _weighted(self, weights: PerSite, by: str | None) -> Problem:
        if self.targets is None or not isinstance(self.formulation, FieldFormulation):
            raise InputError(
                "Weights are for the places of a field. For other targets, scale the rows of a "
                "target matrix by the weights' square roots."
            )
        formulation = self.formulation.weighted(inputs.weights(weights, self.targets, self.sensors))
        by = by or inputs.name_of(weights) or "the weight that was given"
        named = (*self.columns, *inputs.texts(weights))
        return attrs.evolve(
            self, formulation=formulation, weighting=(*self.weighting, by), columns=named
        )

    @property
    def parts(self) -> Sequence[Problem]:
        """The problems that have a `model`: this one, or its scenarios."""
        return [self]

    def with_each(self, change: Callable[[Problem], Problem]) -> Problem:
        """The problem with each of its `parts` changed."""
        return change(self)

    @cached_property
    def model(self) -> Model:
        """The whitened model that solvers see. It is not part of the stable interface."""
        return self.formulation.model()

    @property
    def solves(self) -> int:
        """How many vectors the operators of the matrix, the stations and the target, or their
        adjoints, have been applied to so far. A prior's own products are not counted."""
        return sum(operator.solves for operator in self._operators)

    def decorrelated(self, sites: Indices, values: Array, existing: Array) -> tuple[Array, Array]:
        """What these candidates and the stations read, mixed as their rows are by `noise_cov`."""
        if self._mixers is None:
            return values, existing
        own, stations = self._mixers
        return mixed(own[sites], values), existing if stations is None else mixed(
            stations, existing
        )

    def precisions(self, sites: Indices, noise_sd: Array) -> Array:
        """How many of its own readings one with this noise is worth, at each of these sites."""
        assert self.noise_sd is not None
        own = self.noise_sd.reshape(self.size, -1)[sites]
        if self._mixers is not None or np.ptp(own, axis=1).any():
            raise InputError(
                "A kind of sensor has one noise_sd, but a site's readings have several, or a "
                "noise_cov. Divide each reading's row by its own noise, and give one for all."
            )
        return self.formulation.precisions(sites, own[:, 0], noise_sd)

    @property
    def n_targets(self) -> int:
        """How many targets there are. The `model` lacks any whose weight is 0."""
        return self.model.n_targets if self.target_points is None else len(self.target_points)

    @property
    def n_summed(self) -> float:
        """What a total variance is divided by to give a mean one."""
        return self.n_targets

    @property
    def is_relative(self) -> bool:
        """Whether figures are shares of those with no sensor, and have no unit."""
        return False

    @property
    def has_forecasts(self) -> bool:
        """Whether the targets are forecasts, and are named or few enough to be told one by one."""
        return self.quantity == FORECASTS and (bool(self.target_names) or self.n_targets <= 100)

    def target_cells(self) -> Placing | None:
        """The grid that the targets are cells of, or None."""
        if self.target_points is None:
            return None
        targets = self.targets or Points(self.target_points)
        return Placing.of(targets, None if self.sensors is None else self.sensors.crs)

    def target_areas(self) -> Array | None:
        """The targets' volumes, or where they were given none the areas of their cells; or None."""
        targets = self.targets
        if targets is not None and (targets.lattice or (np.asarray(targets.volumes) != 1).any()):
            return np.asarray(targets.volumes)
        if (placing := self.target_cells()) is None:
            return None
        return placing.grid.areas(
            placing.cells, None if self.sensors is None else self.sensors.crs or placing.grid.crs
        )

    def sites(self, given: Sites, name: str) -> Indices:
        """Candidates from their positions in the input, a mask, their names, or a table or a
        `Domain` of their places."""
        if plans.are_places(given):
            return plans.matched(given, self, may_move=False, excluding=name == "exclude").sites
        if labels.is_series(given) and (marked := self._marked(given, name)) is not None:
            return marked
        given = [given] if isinstance(given, str) else given
        if np.iterable(given) and isinstance(next(iter(given), None), str):
            clipped = self.sensors is not None and self.sensors.input_size > self.size
            names = (
                labels.table_names(getattr(self.sensors, "input_table", None)) if clipped else None
            )
            found = labels.positions(list(map(str, given)), names or self.names, name, "candidate")
            return found if names is None else self.sites(found, name)
        total = self.size if self.sensors is None else self.sensors.input_size
        # Among very few candidates, readings may well be repeated at the first two alone.
        for count in {total, self.size} if name != "indices" or self.size > 4 else ():
            refuse_mask_of_numbers(given, name, count)
        if self.sensors is None or total == self.size:
            return as_indices(given, name, self.size)
        wanted = as_indices(given, name, total)
        kept = self.sensors.input_rows
        outside = wanted[~np.isin(wanted, kept)]
        if outside.size and name != "exclude":
            raise InputError(
                f"{name} holds row {outside[0]}, which lies outside the region or was skipped."
            )
        return np.searchsorted(kept, wanted[np.isin(wanted, kept)])

    def _marked(self, series: Any, name: str) -> Indices | None:
        """The candidates that a Series of True and False marks, joined to them by its index; None
        where only its positions can count."""
        if series.dtype.kind != "b":
            return None
        if (mask := labels.at_sites(series, self.sensors, name, self.names)) is None:
            return None
        if mask.sum() < series.sum() and name != "exclude":
            raise InputError(f"{name} marks a row that lies outside the region or was skipped.")
        return np.flatnonzero(mask)

    def label(self, site: int) -> str:
        """How to name one candidate in a message."""
        if self.names is None:
            return f"candidate {self.positions(np.array([site]))[0]}"
        return f"candidate {self.names[site]!r}"

    def positions(self, sites: Indices) -> Indices:
        """The positions in the input of some candidates."""
        return sites if self.sensors is None else self.sensors.input_rows[sites]

    def __repr__(self) -> str:
        return f"Problem({self.size:,} candidates)"


def as_problem(given: object) -> Problem:
    """Refuse anything but a Problem."""
    if not isinstance(given, Problem):
        raise InputError("The first argument must be a Problem, as from Problem.from_matrix.")
    return given
