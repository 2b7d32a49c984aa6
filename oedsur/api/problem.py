"""The ways to state a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api import from_field, from_kernel, from_matrix, from_samples
from oedsur.api.options import as_rules
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.domains.base import Domain, DomainLike
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.kernels import KernelLike
from oedsur.model.offers import Offers
from oedsur.model.priors import PriorLike, White
from oedsur.solve.relaxation import relaxation_of
from oedsur.solve.settings import Settings
from oedsur.strategies.relaxers import Relaxation, Relaxer
from oedsur.strategies.task import Task
from oedsur.support import boundary, registry
from oedsur.support.errors import InputError
from oedsur.support.hints import LinearOperator, Matrix, Table
from oedsur.survey.hints import Area, Covariates, PerSite, RasterLike
from oedsur.survey.problem import Survey
from oedsur.survey.sites.values import as_weights, column_names, name_of

#: What is to be learnt: a matrix with one row a forecast, places, or polygons.
Target: TypeAlias = Matrix | LinearOperator | DomainLike | Area

_WHITE = White()


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem(Survey):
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
        return cls._of(
            from_kernel.build(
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
        problem = cls._of(
            from_field.build(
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
        return cls._of(
            from_matrix.build(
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
        return cls._of(
            from_samples.build(samples, noise_sd, sensors, forecasts, shrinkage, no_data)
        )

    @boundary.entry
    def weighted(self, weights: PerSite, *, by: str | None = None) -> Problem:
        """The same field, with these `target_weights` on top of any that it has. Reports say that
        it is weighted `by` these words."""
        return cast(Problem, self.with_each(lambda part: _weighted(part, weights, by)))

    @boundary.entry
    def relaxed_by(
        self, relaxer: Relaxer, n: int | None, settings: Mapping[str, Any], rules: Mapping[str, Any]
    ) -> Relaxation:
        """What `Relaxer.relax` does."""
        checked, stated = Settings(**settings), as_rules(rules, beside=["n", *settings])
        return relaxation_of(relaxer, self.arrays, n, checked, stated.in_arrays(self))

    def task_for(self, n: int | None, criterion: CriterionLike, rules: Mapping[str, Any]) -> Task:
        """The task of `Rounding.round`: n sensors, or with a budget any number."""
        stated = as_rules(rules, beside=["criterion", "seed"]).in_arrays(self)
        objective = self.arrays.objective(registry.resolve("criterion", criterion))
        if type(stated.offers(self.arrays)) is not Offers:
            raise InputError(
                "A mask cannot hold repeats, together or sensor_kinds. Give them to design() "
                "instead."
            )
        constraints = stated.feasible_set(self.arrays, n if stated.budget is None else None)
        return Task(objective, constraints, self.sensors, np.zeros(self.size))

    @classmethod
    def _of(cls, survey: Survey) -> Problem:
        return cls(**attrs.asdict(survey, recurse=False))

    def __repr__(self) -> str:
        return f"Problem({self.size:,} candidates)"


def _weighted(problem: Survey, weights: PerSite, by: str | None) -> Survey:
    field = problem.arrays.formulation
    if problem.targets is None or not isinstance(field, FieldFormulation):
        raise InputError(
            "Weights are for the places of a field. For other targets, scale the rows of a "
            "target matrix by the weights' square roots."
        )
    field = field.weighted(as_weights(weights, problem.targets, problem.sensors))
    return attrs.evolve(
        problem,
        arrays=attrs.evolve(problem.arrays, formulation=field),
        weighting=(
            *problem.weighting,
            by or name_of(weights) or "the weight that was given",
        ),
        columns=(*problem.columns, *column_names(weights)),
    )


def as_problem(given: object) -> Problem:
    """Refuse anything but a Problem."""
    if not isinstance(given, Problem):
        raise InputError("The first argument must be a Problem, as from Problem.from_matrix.")
    return given
