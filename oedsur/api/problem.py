"""The ways to state a problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api import (
    from_field,
    from_formula,
    from_function,
    from_kernel,
    from_matrix,
    from_samples,
)
from oedsur.api.options import as_rules
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.domains.base import Domain, DomainLike
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.kernels import KernelLike
from oedsur.model.offers import Offers
from oedsur.model.priors import Flat, PriorLike, White
from oedsur.solve.relaxation import relaxation_of
from oedsur.solve.settings import Settings
from oedsur.strategies.relaxers import Relaxation, Relaxer
from oedsur.strategies.task import Task
from oedsur.support import boundary, registry
from oedsur.support.errors import InputError
from oedsur.support.hints import LinearOperator, Matrix, Table
from oedsur.support.scalars import as_flag
from oedsur.survey import rounds
from oedsur.survey.fitting import guesses
from oedsur.survey.hints import Area, Chosen, Covariates, PerSite, PolygonsLike, RasterLike, Sites
from oedsur.survey.problem import Survey
from oedsur.survey.relaxed import Relaxed
from oedsur.survey.sites.shared_noise import SharedNoiseLike
from oedsur.survey.sites.taken import Taken, in_column
from oedsur.survey.sites.values import as_weights, column_names, name_of
from oedsur.survey.zones import Zones, for_design

#: What is to be learnt: a matrix with one row per forecast, places, or polygons.
Target: TypeAlias = Matrix | LinearOperator | DomainLike | Area
#: Settings of factors: a table with one row per run, or a dict of each factor's levels.
Factors: TypeAlias = Table | Mapping[str, Iterable[Any]]

_WHITE = White()
_FLAT = Flat()


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem(Survey):
    """A design problem: the candidate sites, what each would measure, and what is to be learnt.

    Do not call the class itself. Use the constructor that fits what a site measures:

    - `from_field`: a spatial field at the site itself, as in kriging.
    - `from_kernel`: hidden sources, through a physical kernel such as gravity.
    - `from_matrix`: whatever the rows of your own matrix, Jacobian or linear operator say.
    - `from_formula`: the response of a regression model, at settings of its factors.
    - `from_function`: the output of a nonlinear model, which is linearised for you.
    - `from_samples`: a quantity of which you have snapshots, or an ensemble of model runs.

    All state the same kind of model. Unknowns θ have a Gaussian prior with covariance C. A
    reading at site i is fᵢ·θ plus an independent Gaussian error with sd σᵢ. The *targets*, which
    are what you want to learn, are L θ for a matrix L. Once the sites in a set S (existing stations
    included) have been read, the targets have the posterior covariance

        Γ = L (C⁻¹ + Σ fᵢ fᵢᵀ / σᵢ²)⁻¹ Lᵀ,   summed over i in S.

    Errors that sites share (`shared_noise`) are further unknowns, which the targets leave out.
    Γ does not depend on the values read, so `design` can minimise it before the survey.

    The public members are the constructors, `weighted`, `for_zones`, `after`, `solves` and the
    attributes below. The "map" of a problem is the flat coordinate system in which it computes.
    Coordinates in longitude and latitude, or in feet, are converted to metres on that map.

    Attributes:
        sensors: The candidates' locations, as a `Domain`; None if they have none.
        sensor_points: The candidates' coordinates on the map, one row each, as a read-only copy
            made when the problem was built; or None. Sites that lie too far apart for a flat map
            have x, y and z from the Earth's centre, as `Points` describes.
        stations: The existing stations, as a `Domain`; or None.
        existing: The existing stations' coordinates on the map; or None.
        target_points: The targets' coordinates on the map; None if the targets have no locations.
        names: The candidates' ids; or None.
        target_names: The targets' names, such as those of forecasts; or None.
        quantity: What the targets are, in words, for reports. It is None if the targets are the
            same quantity as the sites measure.
        targets: The targets' locations, as a `Domain`; or None.
        weighting: What the targets are weighted by, in words, for reports.

    Examples:
        One unknown has a prior sd of 1, and two candidates read it with different noise. The more
        precise reading leaves the variance 1 / (1 + 1 / 0.5²) = 0.2:

        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix([[1], [1]], od.White(sd=1), noise_sd=[2, 0.5])
        >>> problem
        Problem(2 candidates)
        >>> best = od.design(problem, n=1)
        >>> best.indices.tolist(), round(best.value, 3)
        ([1], 0.2)
    """

    #: The subclass `Scenarios`, which sets this.
    _of_several: ClassVar[Callable[..., Problem]]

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
        shared_noise: SharedNoiseLike | None = None,
    ) -> Problem:
        """State a problem whose sites measure hidden sources through a kernel, such as gravity.

        The unknowns are the strengths θᵢ of the source cells. A sensor at x reads

            reading = Σᵢ f(x, yᵢ) Δyᵢ θᵢ + noise

        where f is the kernel, yᵢ is the centre of cell i, and Δyᵢ is its volume (or area, or
        length).

        Args:
            kernel: A `Kernel`, the name of one such as ``"blur"``, or a function ``f(x, y)`` with
                the signature of `Kernel.__call__`. With a list of k kernels, each site gives k
                readings, and is chosen with all of them or none.
            sensors: The candidate sites: a `Domain` such as `Box` or `Points`, a table with
                coordinate columns, or an array with one row of coordinates per site.
            sources: The source cells, usually a `Box`. Their `volumes` are the Δyᵢ.
            prior: The prior of the source strengths: a `Prior` such as ``od.Exponential(sd=1,
                length=200)``, its name with options such as ``"exponential:sd=1,length=200m"``, a
                covariance matrix, a scikit-learn kernel or a GSTools model. By default the
                strengths are independent, with sd 1.
            noise_sd: The sd of a reading's error, in the units of the readings. Give one number,
                one per candidate, or the name of a column of `sensors`. With k kernels, the shapes
                (candidates, k) and (1, k) give each kernel its own noise.
            target: What is to be learnt; by default all the source strengths. Give a `Domain` for
                the strengths at its points, or a polygon for the cells inside it. Or give a matrix
                L with one column per source cell: each entry of L θ is then a target, called a
                *forecast*.
            existing: Stations that have already been measured, given like `sensors`, or a list of
                such tables.
            existing_noise_sd: The noise sd of the existing stations. It defaults to `noise_sd`,
                unless that is given candidate by candidate.
            trend: Gives the source strengths an unknown mean, which is "constant" or "linear" in
                the coordinates. By default a design is evaluated as if the mean were known. This
                trend is mapped with the sources; for one in the readings, see `Regional`.
            shared_noise: Errors that sites share, as in `from_field`.

        Examples:
            With the kernel f = 1 and four cells of size 1/4, a reading is the mean of the cells.
            That mean has the prior variance 1/4, which one reading with noise sd 0.5 halves:

            >>> import numpy as np
            >>> import oedsur as od
            >>> def constant(x, y):
            ...     return np.ones((len(x), len(y)))
            >>> cells, mean = od.Box((2, 2)), [[0.25] * 4]
            >>> problem = od.Problem.from_kernel(constant, cells, cells, noise_sd=0.5, target=mean)
            >>> one = od.score(problem, [0])
            >>> round(one.baseline, 3), round(one.value, 3)
            (0.25, 0.125)

            A gravity survey, in mGal, of a buried layer whose density varies by 100 kg/m³:

            >>> area = od.Box((4, 4), bounds=[(0, 4000), (0, 4000)])
            >>> layer = od.Gravity(depth=1000, thickness=500)
            >>> prior = od.Exponential(sd=100, length=2000)
            >>> survey = od.Problem.from_kernel(layer, area, area, prior, noise_sd=0.1)
            >>> round(od.design(survey, n=2).rms_sd)
            70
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
                shared_noise=shared_noise,
            )
        )

    @classmethod
    @boundary.entry
    def from_field(
        cls,
        prior: PriorLike | None,
        sensors: DomainLike,
        noise_sd: PerSite | None = None,
        *,
        target: Target | None = None,
        existing: DomainLike | Sequence[Domain | Table] | None = None,
        existing_noise_sd: PerSite | None = None,
        trend: str | None = None,
        covariates: Covariates | None = None,
        target_weights: PerSite | None = None,
        shared_noise: SharedNoiseLike | None = None,
        log: bool = False,
    ) -> Problem:
        """State a problem whose sites measure a spatial field where they stand, as in kriging.

        A site at x reads

            reading = m(x) + z(x) + noise

        where z is a Gaussian random field with the covariance of `prior`, and m is the mean. By
        default a design is evaluated as if the mean were known (simple kriging). With a `trend` or
        `covariates`,

            m(x) = β₀ + β₁ c₁(x) + β₂ c₂(x) + …

        where the cⱼ are the covariates, and for a linear trend the coordinates. The coefficients βⱼ
        are unknown and have no prior, so the design must determine them too.

        With the prior None, the variogram is unknown, and so is the mean. The result is then
        `Scenarios` of three lengths, for a first survey. `estimate` averages over all the
        variograms that the readings allow, and `after` makes a few of those the next scenarios.

        Args:
            prior: The covariance of the field: a `Prior` such as ``od.Exponential(sd=1,
                length=200)``, its name with options such as ``"exponential:sd=1,length=200m"``, a
                covariance matrix, a scikit-learn kernel or a GSTools model. A matrix has a row and
                a column per candidate. A `WhiteKernel` or a GSTools nugget is added to the noise
                variance. Give None if the variogram is not known.
            sensors: The candidate sites: a `Domain` such as `Points`, `Box`, `Region` or a raster,
                a table with coordinate columns, or an array with one row of coordinates per site.
            noise_sd: The sd of a reading's error, in the units of the field: the square root of the
                nugget. Give one number, one per candidate, the name of a column of `sensors`, or a
                raster. By default it is 1; or with no prior, it is found from the readings.
            target: Where the field is to be mapped; by default at the candidates. Give a `Domain`,
                a table of sites, a raster, or a polygon, which is divided into cells. Targets with
                unequal `volumes` are weighted by them. Or give a matrix with one column per
                candidate: each row defines a *forecast*, a weighted sum of the field's values such
                as their mean. A plain array is always read as such a matrix, so wrap coordinates in
                `Points`.
            existing: Stations that have already been measured, given like `sensors`, or a list of
                such tables.
            existing_noise_sd: The noise sd of the existing stations. It defaults to `noise_sd`,
                unless that is given candidate by candidate.
            trend: "constant" for an unknown mean (ordinary kriging), or "linear" for a mean that is
                linear in the coordinates (universal kriging).
            covariates: A list of quantities on which the mean depends (kriging with external
                drift). Each is a raster, or the name of a column that candidates, stations and
                targets all have. To transform one, write ``"sqrt(dist)"``, ``"log(dem.tif)"`` or
                ``("sqrt", raster)``. ``"class(soil)"`` gives each category its own mean.
            target_weights: How much each target matters: a column of the targets, an array or a
                raster. The weights are scaled to a mean of 1, and multiply the targets' variances.
            shared_noise: Errors that sites share, in addition to `noise_sd`. Give a `Prior` over
                the sites for noise that is correlated in space, `Offsets` for one error per line,
                day or instrument, `Regional` for a trend in the readings, or a list of these. A
                covariance matrix needs a row for each candidate, and then for each station.
            log: Whether the model is of the natural logarithm of the readings, as suits
                concentrations. Readings and thresholds are then still given in their own units.

        Examples:
            A reading with noise sd 0.5 leaves the variance 1 − ρ² / (1 + 0.5²) at a target, where ρ
            is the correlation between site and target. Here ρ = exp(−100 / 200):

            >>> import oedsur as od
            >>> prior, house = od.Exponential(sd=1, length=200), od.Points([(100, 0)])
            >>> sites = [(0, 0), (300, 0), (400, 0)]
            >>> problem = od.Problem.from_field(prior, sites, noise_sd=0.5, target=house)
            >>> best = od.design(problem, n=1)
            >>> best.indices.tolist(), round(best.value, 3)
            ([0], 0.706)

            With a station at that site already, it is better to read the other side:

            >>> problem = od.Problem.from_field(prior, sites, 0.5, target=house, existing=[(0, 0)])
            >>> od.design(problem, n=1).indices.tolist()
            [1]
        """
        build = (
            from_field.build_without_prior if prior is None else partial(from_field.build, prior)
        )
        found = build(
            sensors,
            noise_sd,
            target=target,
            existing=existing,
            existing_noise_sd=existing_noise_sd,
            trend=trend,
            covariates=covariates,
            shared_noise=shared_noise,
        )
        problem = cls._of(attrs.evolve(found, log=as_flag(log, "log")))
        if problem.guessed:
            problem = cls._of_guesses(*guesses.scenarios(problem, guesses.first_guesses(problem)))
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
        shared_noise: SharedNoiseLike | None = None,
    ) -> Problem:
        """State a problem by a matrix F whose rows say what each candidate would measure.

            readings = F θ + noise

        θ is the vector of unknowns. F may be the design matrix of a regression, the Jacobian of a
        model, or a linear operator that runs a simulator. If F is a DataFrame, its row and column
        labels are matched by name with the labels of the other arguments.

        Args:
            matrix: F, of shape (candidates, unknowns). With the shape (candidates, k, unknowns),
                each candidate gives k readings, and is chosen with all of them or none. F may be an
                array (memory-mapped or not), a DataFrame, a scipy.sparse matrix, a Dask array, or a
                linear operator with its adjoint. A large array is not copied, so do not change it
                while the problem is in use. An operator is applied when its rows are first needed,
                and the problem keeps them for later calls if they fit in memory.
            prior: The prior of the unknowns: a `Prior` or its name, a covariance matrix, a
                scikit-learn kernel or a GSTools model. By default the unknowns are independent,
                with sd 1. Use `Flat` for no prior, as in classical regression. A spatial prior
                needs `sources`.
            noise_sd: The sd of a reading's error, in the units of the readings. Give one number,
                one per candidate, one per row of F, or the name of a column of `sensors`.
            sensors: The candidates' locations, if they have any: a `Domain`, a table or an array.
                Spacing rules and maps need them, and rounding uses them.
            target: What is to be learnt; by default all the unknowns. Give a matrix or operator L
                with one column per unknown: each entry of L θ is then a target, called a
                *forecast*. With `sources`, a `Domain` or a polygon selects the unknowns by
                location.
            sources: The unknowns' locations, one for each column of F.
            existing: The rows, like those of F, of readings that have already been taken.
            existing_noise_sd: The noise sd of those readings. It defaults to `noise_sd`, unless
                that is given candidate by candidate.
            trend: Gives the unknowns an unknown mean, which is "constant", or "linear" in the
                coordinates of `sources`.
            readings: The number k of consecutive rows that belong to each candidate, for a
                two-dimensional F or an operator.
            noise_cov: The covariance of the errors, in place of `noise_sd`. With the shape (k, k)
                or (candidates, k, k), it is that of the k errors at one site. Otherwise it has a
                row and a column for each row of F, and then for each of `existing` unless
                `existing_noise_sd` is given.
            shared_noise: Errors that sites share, as in `from_field`. A spatial prior or a
                `Regional` needs `sensors`.

        Examples:
            To fit a parabola on [−1, 1] from three readings, measure at the ends and in the middle:

            >>> import oedsur as od
            >>> rows = [(1, x, x * x) for x in (-1, -0.5, 0, 0.5, 1)]
            >>> parabola = od.Problem.from_matrix(rows, od.Flat())
            >>> od.design(parabola, n=3, criterion="D").indices.tolist()
            [0, 2, 4]

            Its slope at 0 is half the difference of the two end readings, and has the variance 1/2:

            >>> slope = od.Problem.from_matrix(rows, od.Flat(), target=[[0, 1, 0]])
            >>> best = od.design(slope, n=2)
            >>> best.indices.tolist(), round(best.value, 3)
            ([0, 4], 0.5)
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
                shared_noise=shared_noise,
            )
        )

    @classmethod
    @boundary.entry
    def from_formula(
        cls,
        formula: str,
        table: Factors,
        prior: PriorLike = _FLAT,
        noise_sd: PerSite = 1.0,
        *,
        target: str | Sequence[str] | Factors | ArrayLike | None = None,
        existing: Factors | None = None,
        existing_noise_sd: PerSite | None = None,
        shared_noise: SharedNoiseLike | None = None,
    ) -> Problem:
        """State an experiment by a regression formula, and a table of the runs that are possible.

            response = f(settings)·β + noise

        The formula expands a run's settings into the row f, and the unknowns are the coefficients
        β. A design takes each row of the table at most once, unless you give it `repeats`. Rules
        may name the table's columns, none of which is taken for a coordinate or an id.

        Args:
            formula: The model, in the language of the formulaic package: ``a + b`` for main
                effects, ``a:b`` for an interaction, ``(a + b + c)**2`` for both, ``I(a**2)`` for a
                square, and ``C(kind)`` for categories that are numbered. There is an intercept
                unless it begins with ``0 +``. A response, as in ``y ~ a``, is ignored. A formula is
                run as Python code, so use only one that you trust.
            table: The candidates: a DataFrame with one row per run, or a dict of each factor's
                levels, which stands for all their combinations. A column of text is categorical.
            prior: The prior of the coefficients, as in `from_matrix`. By default they have none.
            noise_sd: The sd of a run's error: one number, one per row, or a column's name.
            target: What is to be learnt; by default all coefficients. Give a list of terms for
                their coefficients alone. Or give settings, like `table`, for the predicted response
                there; criterion I then averages over those. Or give a matrix with one column per
                coefficient, for contrasts.
            existing: The settings of runs that have been made already, and need not be candidates.
            existing_noise_sd: The noise sd of those runs. It defaults to `noise_sd`, unless that is
                given row by row.
            shared_noise: ``Offsets("block", sd)`` for random blocks or whole plots, which a column
                of the table names. With no sd the blocks are fixed. The intercept is then that of
                the average block, and is not a target unless `target` lists "Intercept".

        Examples:
            The best 14 runs for a quadratic in three factors are the central composite design: the
            8 corners of the cube, and the centres of its 6 faces.

            >>> import oedsur as od
            >>> formula = "(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)"
            >>> problem = od.Problem.from_formula(formula, dict.fromkeys("abc", [-1, 0, 1]))
            >>> runs = od.design(problem, n=14, criterion="D").to_frame()[["a", "b", "c"]]
            >>> sorted(runs.abs().sum(axis=1))
            [1, 1, 1, 1, 1, 1, 3, 3, 3, 3, 3, 3, 3, 3]
        """
        return cls._of(
            from_formula.build(
                formula,
                table,
                prior,
                noise_sd,
                target=target,
                existing=existing,
                existing_noise_sd=existing_noise_sd,
                shared_noise=shared_noise,
            )
        )

    @classmethod
    @boundary.entry
    def from_function(
        cls,
        f: Callable[[Any, Any], Any],
        candidates: DomainLike,
        parameters: ArrayLike | Mapping[str, float],
        prior: PriorLike = _FLAT,
        noise_sd: PerSite = 1.0,
        *,
        target: Callable[[Any], Any] | None = None,
        shared_noise: SharedNoiseLike | None = None,
    ) -> Problem:
        """State a problem by a nonlinear model, and a guess at its parameters or draws of them.

            readings = f(candidates, θ) + noise  ≈  f(candidates, θ₀) + J (θ − θ₀) + noise

        The Jacobian J at the guess θ₀ is found by finite differences, usually from four runs of f
        for each parameter. They are checked, and refused if they may be off by over 1%.

        Draws give `Scenarios`, with one linearised problem each, and a design minimises the mean of
        their values. Under criterion D that is the pseudo-Bayesian design.

        Args:
            f: The model, ``f(candidates, theta)``. It returns one number for each candidate, or one
                row of readings for each. It may instead return a pair of those and their Jacobian,
                whose last axis is the parameters. That Jacobian is then used as it is.
            candidates: Numbers such as times, an array with one row per candidate, a table or a
                `Domain`. f gets them as they are, but a list as an array. `min_spacing` measures
                between the numbers or rows; in a table, between its coordinates, or else in its
                column "t" or "time".
            parameters: The guess θ₀, as numbers, a dict or a Series; f gets θ as an array, a dict
                or a Series. Or draws, as the rows of an array or a DataFrame; f then gets one row.
            prior: What is known of the parameters already: by default nothing. Give `White` or a
                covariance matrix. Its mean is θ₀, unless it states another.
            noise_sd: The sd of a reading's error, as in `from_matrix`.
            target: What is to be learnt; by default the parameters. Give a function of θ that
                returns a number, several, or a dict of them by name.
            shared_noise: Errors that candidates share, as in `from_field`.

        Examples:
            A decay a exp(−k t) is best read at once, and again at t = 1 / k:

            >>> import numpy as np
            >>> import oedsur as od
            >>> def decay(t, theta):
            ...     return theta["a"] * np.exp(-theta["k"] * t)
            >>> times = np.arange(0, 10, 0.5)
            >>> problem = od.Problem.from_function(decay, times, {"a": 10, "k": 0.25}, noise_sd=0.1)
            >>> best = od.design(problem, n=2, criterion="D")
            >>> times[best.indices].tolist()
            [0.0, 4.0]
            >>> od.estimate(problem, best, [10.2, 3.6]).to_frame().round(3)
              name   mean     sd
            0    a  10.20  0.100
            1    k   0.26  0.007
        """
        found = from_function.build(
            f, candidates, parameters, prior, noise_sd, target=target, shared_noise=shared_noise
        )
        if isinstance(found, Survey):
            return cls._of(found)
        # The draws are in the same units, however their variances differ, so the weights are meant.
        return cls._of_guesses(found, np.ones(len(found)))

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
        value: str | None = None,
    ) -> Problem:
        """State a problem by samples of what the sites would read: snapshots or model runs.

        The unknowns θ are the columns of `samples` and of any `forecasts`. Their prior is Gaussian,
        with the samples' mean and a covariance estimated from the samples. Candidate j reads

            reading = θⱼ + noise

        The plain covariance of few samples is overconfident: from 40 samples it predicts that 39
        exact readings would determine everything. So by default it is regularised, in whichever way
        does best in cross-validation. Weak correlations may be damped, and the covariance may be
        shrunk towards its diagonal or towards that of a stationary field. Results report the
        cross-validated error as `held_out_sd`, beside the predicted `rms_sd`.

        Samples may have gaps, as NaN or blank cells. Each is filled by a seeded draw, given the
        other values of its sample, and cross-validation scores only the values that were read. A
        site with values in fewer than 10 samples, or in under a tenth of them, is left out.

        Args:
            samples: An array or table of shape (samples, candidates), with at least 5 samples. Keep
                snapshots in order of time, because cross-validation leaves out consecutive rows. A
                stack of images, or a raster with one band per sample, also supplies the candidates'
                locations. A table may instead be *long*, with columns of dates, stations and
                values, and its rows in any order. Any coordinates in it locate the candidates.
            noise_sd: The sd of a reading's error, in the units of the samples: one number, or one
                per candidate.
            sensors: The candidates' locations, if they have any: a `Domain`, a table or an array.
            forecasts: What is to be learnt; by default every column of `samples`. Give an array or
                table with one row per sample and one column per forecast. Or give the names of
                columns of `samples`, which are then not candidates.
            shrinkage: A number s from 0 to below 1, which turns the automatic regularisation off.
                With S the plain covariance, the prior covariance is then (1 − s) S + s diag(S).
            no_data: Common codes for missing data, such as -9999, are refused. Give the number that
                marks a gap, or "none" if every number is real data.
            value: For a long table with several columns of values, or several parameters: the name
                of the one to use. To name one of each, put a comma between them.

        Examples:
            The forecast is the sum of two quantities. The candidate that varies more tells more
            about it:

            >>> import numpy as np
            >>> import oedsur as od
            >>> runs = np.random.default_rng(0).normal(size=(50, 3)) * [1, 3, 1]
            >>> total = runs[:, 0] + runs[:, 1]
            >>> problem = od.Problem.from_samples(runs, noise_sd=0.1, forecasts=total, shrinkage=0)
            >>> best = od.design(problem, n=1)
            >>> best.indices.tolist()
            [1]
            >>> round(best.baseline_rms_sd, 1), round(best.rms_sd, 1), round(best.held_out_sd, 1)
            (2.9, 1.1, 1.1)
        """
        return cls._of(
            from_samples.build(samples, noise_sd, sensors, forecasts, shrinkage, no_data, value)
        )

    @boundary.entry
    def weighted(self, weights: PerSite, *, by: str | None = None) -> Problem:
        """Return a copy of a field problem in which some targets matter more than others.

        The weights multiply any that the problem already has, and are then scaled to a mean of 1.
        Each target's variance is multiplied by its weight. Criterion D ignores the weights,
        except that it leaves out targets of weight 0.

        Args:
            weights: One non-negative number per target: an array, the name of a column of the
                targets, or a raster.
            by: What the weights are, in words for the report, such as "population".

        Examples:
            >>> import oedsur as od
            >>> sites = [(x, 0) for x in range(0, 401, 100)]
            >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, 0.2)
            >>> od.design(problem, n=1).indices.tolist()
            [2]
            >>> od.design(problem.weighted([1, 1, 1, 1, 10]), n=1).indices.tolist()
            [4]
        """
        return cast(Problem, self.with_each(lambda part: _weighted(part, weights, by)))

    @boundary.entry
    def for_zones(self, zones: PolygonsLike) -> Problem:
        """Return a copy of a field problem whose targets are the field's means over polygons.

            target = ∫ field dx / area,   over the part of each polygon that is mapped

        `Design.forecasts` has the sd of each mean, and `Design.to_frame` each site's zone.
        Criterion A minimises the sum of the means' variances, and G the largest. With `log`, they
        are means of the logarithm, whose sds are roughly relative errors. To estimate the means
        afterwards, use the original problem and `Estimate.zones`.

        Args:
            zones: The polygons, as `Estimate.zones` takes them. Those that share a name stay
                separate, and get their numbers, as in "west (2)".

        Examples:
            >>> import oedsur as od
            >>> import shapely
            >>> farm = od.Region((0, 0, 400, 200), cell=50)
            >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=100), farm, 0.2)
            >>> west = problem.for_zones({"west": shapely.box(0, 0, 200, 200)})
            >>> [round(sd, 2) for sd in od.design(west, n=4).forecasts["west"]]
            [0.63, 0.25]
        """
        found = Zones.of(zones, self.parts[0])
        return cast(Problem, self.with_each(lambda part: for_design(part, found)))

    @boundary.entry
    def after(
        self,
        design: Sites | Chosen | DomainLike = (),
        values: ArrayLike | None = None,
        *,
        existing_values: PerSite | None = None,
        counts: ArrayLike | None = None,
        noise_sd: ArrayLike | None = None,
        no_data: float | str | None = None,
    ) -> Problem:
        """Return the problem of the next round, in which a design's sites are existing stations.

            Γ after S, with the new sites T  =  Γ with the sites S and T together

        So the next `baseline` is this design's `value`. Under criterion D the baseline is 0 again,
        and the values of the rounds add up. Shared errors, such as a line's offset, carry over.

        The candidates stay the same. A site may be chosen again, for a reading with new noise,
        unless the model allows no `repeats`.

        Args:
            design: The sites that were read, as `score` takes them: a `Design`, a `Score`,
                positions, ids or coordinates.
            values: Their readings, as `estimate` takes one set. The problem keeps them, so
                `estimate` needs no `existing_values` for these sites. They change the next design
                only for the draws of `from_function`, whose weights they multiply by their
                likelihood, and for a field with no prior, whose scenarios are fitted to them.
            existing_values: The readings of the existing stations, to be kept in the same way.
            counts: The number of readings at each site; by default those of a `Design`, or else 1.
            noise_sd: The noise sd of one reading at each site, if it differs from that of the
                candidate. For a `Design` or a `Score` with `sensor_kinds`, the default is the noise
                of each site's kind.
            no_data: What marks missing data in `values`, as in `estimate`.

        Examples:
            >>> import oedsur as od
            >>> sites = [(x, 0) for x in range(0, 401, 50)]
            >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, 0.2)
            >>> first = od.design(problem, n=1)
            >>> later = problem.after(first, [12])
            >>> second = od.design(later, n=2)
            >>> first.indices.tolist(), second.indices.tolist()
            ([4], [1, 7])
            >>> round(first.value, 3), round(second.baseline, 3)
            (5.475, 5.475)
            >>> od.estimate(later, second, [10, 13]).mean[[1, 4, 7]].round(1).tolist()
            [10.1, 12.0, 12.9]
        """
        values = in_column(design, values)
        taken = Taken.of(self, design, values, counts, noise_sd)
        parts = rounds.after(taken, design, values, existing_values, no_data)
        return self._of_next_round(parts, values is not None or existing_values is not None)

    def _of_next_round(self, parts: Sequence[Survey], has_values: bool) -> Problem:
        return cast(Problem, parts[0])

    @boundary.entry
    def relaxed_by(
        self, relaxer: Relaxer, n: int | None, settings: Mapping[str, Any], rules: Mapping[str, Any]
    ) -> Relaxation:
        """For internal use: the implementation of `Relaxer.relax`."""
        checked, stated = Settings(**settings), as_rules(rules, beside=["n", *settings])
        found = relaxation_of(relaxer, self.arrays, n, checked, stated.in_arrays(self))
        return attrs.evolve(found, source=Relaxed(self, checked.criterion))

    def task_for(self, n: int | None, criterion: CriterionLike, rules: Mapping[str, Any]) -> Task:
        """For internal use: the task of `Rounding.round`, for n sites or for a budget."""
        stated = as_rules(rules, beside=["criterion", "seed"]).in_arrays(self)
        resolved = registry.resolve("criterion", criterion)
        objective = self.arrays.under(resolved).objective(resolved)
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

    @staticmethod
    def _of_guesses(named: Mapping[str, Survey], weights: ArrayLike) -> Problem:
        return Problem._of_several({k: Problem._of(each) for k, each in named.items()}, weights)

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
