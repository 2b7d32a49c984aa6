"""The three ways to state a problem."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import Array, Indices, as_floats, as_indices
from oedsur.domains import Domain, as_domain, columns
from oedsur.domains.align import aligned, beside
from oedsur.errors import InputError, LimitError
from oedsur.kernels import as_kernel
from oedsur.model import FieldModel, Model
from oedsur.model.field import Places
from oedsur.priors import Prior, White, as_prior
from oedsur.priors.base import check_covariance, covariance
from oedsur.priors.foreign import MatrixPrior
from oedsur.problem import inputs, labels
from oedsur.problem.formulation import FieldFormulation, Formulation, trend_basis
from oedsur.problem.unknowns import Unknowns
from oedsur.rows import as_rows
from oedsur.rows.convolution import by_convolution
from oedsur.rows.kernel import KernelRows

_WHITE = White()
_CHECKED_POINTS = 1500
_PRECISE = 3e6
_MAX_SIGNAL_TO_NOISE = 1e50


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem:
    """Candidate sensors, what each would measure, and what is to be learnt.

    Make one with `from_kernel`, `from_field` or `from_matrix`. They share these arguments:

    - `prior`: a `Prior`, its name, a covariance matrix, a scikit-learn kernel or a GSTools model.
    - `noise_sd`: one number, one a candidate, one a row, or the name of a column of `sensors`.
    - `target`: what must be learnt. A matrix with one row a forecast, a `Domain`, or a polygon.
      By default all unknowns; for a field, its values at the candidates.
    - `existing`, `existing_noise_sd`: stations that are measured already.
    - `trend`: ``"constant"`` or ``"linear"`` for an unknown mean, as in ordinary and universal
      kriging.

    Attributes:
        sensors: The candidates' places, or None.
        stations: The existing stations as they were given, or None.
        existing: Their points on the candidates' map, or None.
        target_points: The targets' points on the same map, or None for forecasts.
        names: The candidates' names, or None.
        target_names: The forecasts' names, or None.
    """

    formulation: Formulation
    size: int
    sensors: Domain | None = None
    existing: Array | None = None
    target_points: Array | None = None
    names: Sequence[str] | None = None
    target_names: Sequence[str] | None = None
    stations: Domain | None = None

    @classmethod
    def from_kernel(
        cls,
        kernel: Any,
        sensors: Any,
        sources: Any,
        prior: Any = _WHITE,
        noise_sd: Any = 1.0,
        *,
        target: Any = None,
        existing: Any = None,
        existing_noise_sd: Any = None,
        trend: str | None = None,
    ) -> Problem:
        """Sensors that see unknown sources through a kernel: ``F[j, i] = f(x_j, y_i) Δy_i``.

        `kernel` is a `Kernel`, its name or a function ``f(x, y)``. With a list of kernels, each
        sensor gives one measurement for each, and is chosen or left as one.
        """
        listed = kernel if isinstance(kernel, list | tuple) and kernel else [kernel]
        kernels = tuple(map(as_kernel, listed))
        sensors = as_domain(sensors)
        sources = beside(sources, sensors)
        x, y = np.asarray(sensors.points, np.float64), aligned(sources, sensors, "sources")
        same_map = sources.crs is None or sensors.crs in (None, sources.crs)
        volumes = np.asarray(sources.volumes, np.float64)
        grid = sources.lattice if same_map else None
        rows = KernelRows(kernels, x, y, volumes, sensors.lattice, grid)
        rows.take(np.unique(np.linspace(0, rows.shape[0] - 1, 4 * len(kernels)).astype(np.intp)))
        old, old_points = inputs.stations(existing, sensors)
        memory.require(3.0 * len(old_points) * len(y), len(old_points), "existing stations")
        unknowns = _unknowns(len(y), sources, y, sensors, as_prior(prior), trend, target)
        width = len(kernels)
        formulation = unknowns.formulation(
            by_convolution(rows),
            width,
            inputs.noise(noise_sd, sensors, len(x), width, "noise_sd"),
            KernelRows(kernels, old_points, y, volumes).dense(),
            inputs.existing_noise(existing_noise_sd, noise_sd, old, len(old_points), width),
        )
        places = y if target is None else unknowns.places
        existing = old_points if old else None
        return cls(
            formulation, len(x), sensors, existing, places, labels.site_names(sensors), stations=old
        )

    @classmethod
    def from_field(
        cls,
        prior: Any,
        sensors: Any,
        noise_sd: Any = 1.0,
        *,
        target: Any = None,
        existing: Any = None,
        existing_noise_sd: Any = None,
        trend: str | None = None,
    ) -> Problem:
        """Sensors that read a random field at their own places, as in kriging."""
        prior, sensors = as_prior(prior), as_domain(sensors)
        points = np.asarray(sensors.points, np.float64)
        old, old_points = inputs.stations(existing, sensors)
        places: Array = points
        combine = None
        if inputs.is_places(target) or _is_site_table(target):
            places = inputs.field_target(target, sensors)
        elif target is not None:
            combine = inputs.forecasts(target, len(points), "candidates")
        basis = trend_basis(trend, np.vstack([points, old_points]))
        locate = _locator(prior, points)

        _check_field(prior, locate(points))
        spread = float(prior.variance(locate(points)[:_CHECKED_POINTS]).max()) ** 0.5

        def at(where: Array) -> Places:
            # In the field's own units, the trend is comparable with the rest in any test of rank.
            return Places.unmeasured(locate(where), basis(where) * (spread or 1.0))

        sites = at(points)
        targets = sites if places is points else at(places)
        if combine is not None:
            used = np.flatnonzero(combine.any(axis=0) | (np.arange(len(points)) == 0))
            targets, combine = sites[used], combine[:, used]
        noise = inputs.noise(noise_sd, sensors, len(points), 1, "noise_sd")
        _check_signal(prior, sites.points, spread / float(noise.min()))
        formulation = FieldFormulation(
            FieldModel(prior, sites, noise, targets, combine, determined=target is None),
            at(old_points),
            inputs.existing_noise(existing_noise_sd, noise_sd, old, len(old_points), 1),
        )
        shown = places if combine is None else None
        existing = old_points if old else None
        return cls(
            formulation,
            len(points),
            sensors,
            existing,
            shown,
            labels.site_names(sensors),
            stations=old,
        )

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        prior: Any = _WHITE,
        noise_sd: Any = 1.0,
        sensors: Any = None,
        target: Any = None,
        *,
        sources: Any = None,
        existing: Any = None,
        existing_noise_sd: Any = None,
        trend: str | None = None,
    ) -> Problem:
        """Measurements ``matrix @ unknowns + noise``, with one row a candidate.

        `matrix` is an array (memory-mapped or not), a DataFrame, a scipy.sparse matrix, a linear
        operator or a Dask array. With the shape (candidates, k, unknowns), a candidate gives k
        measurements. A large array is not copied, so leave it unchanged while the problem is in
        use. `existing` holds the rows of stations already measured. `sensors` and `sources` give
        the places of rows and columns, for spatial rounding and spatial priors. Labelled rows and
        columns are joined by name.
        """
        row_names, column_names = labels.of(matrix)
        rows, width = as_rows(matrix)
        size, count = rows.shape[0] // width, rows.shape[1]
        if sensors is not None:
            sensors = as_domain(labels.sites_in_order(sensors, row_names))
            if sensors.input_size != size:
                raise InputError(
                    f"The matrix has {size} candidates (rows), but sensors has "
                    f"{sensors.input_size} points. They must match."
                )
            if len(sensors) < size:
                kept = rows.take((sensors.input_rows[:, None] * width + np.arange(width)).ravel())
                rows, size = as_rows(kept)[0], len(sensors)
        points = None
        if sources is not None:
            sources = as_domain(labels.sites_in_order(sources, column_names))
            points = aligned(sources, sensors or sources, "sources")
            if len(points) != count:
                raise InputError(
                    f"The matrix has {count} columns, but sources {len(points)} points."
                )
        target_names = labels.of(target)[0] if not inputs.is_places(target) else None
        prior = as_prior(labels.joined(prior, column_names, "The prior", both=True))
        target = labels.joined(target, column_names, "The target")
        unknowns = _unknowns(count, sources, points, sensors or sources, prior, trend, target)
        old = _existing_rows(labels.joined(existing, column_names, "existing"), count)
        noise_sd = labels.joined(noise_sd, row_names, "noise_sd")
        formulation = unknowns.formulation(
            rows,
            width,
            inputs.noise(noise_sd, sensors, size, width, "noise_sd"),
            old,
            inputs.existing_noise(existing_noise_sd, noise_sd, None, len(old), 1),
        )
        if row_names is not None and sensors is not None:
            row_names = [row_names[row] for row in sensors.input_rows]
        places = points if target is None else unknowns.places
        target_names = column_names if target is None else target_names
        return cls(
            formulation,
            size,
            sensors,
            None,
            places,
            row_names or labels.site_names(sensors),
            target_names,
        )

    @cached_property
    def model(self) -> Model:
        """The whitened model that solvers see. It is not part of the stable interface."""
        return self.formulation.model()

    def sites(self, given: Any, name: str) -> Indices:
        """Candidates from their positions in the input, a mask, or their names."""
        given = [given] if isinstance(given, str) else given
        if np.iterable(given) and isinstance(next(iter(given), None), str):
            clipped = self.sensors is not None and self.sensors.input_size > self.size
            names = (
                labels.table_names(getattr(self.sensors, "input_table", None)) if clipped else None
            )
            found = labels.positions(list(given), names or self.names, name, "candidate")
            return found if names is None else self.sites(found, name)
        if self.sensors is None or self.sensors.input_size == self.size:
            return as_indices(given, name, self.size)
        wanted = as_indices(given, name, self.sensors.input_size)
        kept = self.sensors.input_rows
        outside = wanted[~np.isin(wanted, kept)]
        if outside.size and name != "exclude":
            raise InputError(f"{name} holds row {outside[0]}, which lies outside the region.")
        return np.searchsorted(kept, wanted[np.isin(wanted, kept)])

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


def _is_site_table(target: Any) -> bool:
    return columns.is_table(target) and bool(
        columns.columns_for(target, "x") or columns.columns_for(target, "longitude")
    )


def _unknowns(
    count: int,
    sources: Domain | None,
    points: Array | None,
    reference: Domain | None,
    prior: Prior,
    trend: str | None,
    target: Any,
) -> Unknowns:
    unknowns = Unknowns(count, points, prior, trend)
    if target is None:
        return unknowns
    if not inputs.is_places(target):
        return attrs.evolve(unknowns, forecasts=inputs.forecasts(target, count, "unknowns"))
    if sources is None or points is None or reference is None:
        raise InputError("A target of places needs to know where the unknowns lie. Give sources=.")
    return attrs.evolve(unknowns, places=inputs.target_places(target, sources, points, reference))


def _existing_rows(existing: Any, count: int) -> Array:
    if existing is None:
        return np.zeros((0, count))
    rows = np.atleast_2d(as_floats(getattr(existing, "toarray", lambda: existing)(), "existing"))
    if rows.shape[-1] != count:
        raise InputError(
            f"existing has shape {rows.shape}. It needs the matrix rows of the existing stations, "
            f"with {count} columns. To keep candidates in a design, use include=."
        )
    return rows.reshape(-1, count)


def _locator(prior: Prior, candidates: Array) -> Any:
    """A function from points to what the prior calls them: a covariance matrix knows only the
    candidates, by number."""
    if not isinstance(prior, MatrixPrior):
        return np.asarray
    prior.check_size(len(candidates))

    def numbers(points: Array) -> Array:
        if points is candidates or not len(points):
            return np.arange(len(points), dtype=float)[:, None]
        nearest, distances, spacing = inputs.nearest_sources(candidates, points)
        if distances.max() > 1e-6 * spacing:
            raise InputError(
                "A covariance matrix covers the candidates only, so existing stations and targets "
                "must lie on candidates. Use a Prior for other places."
            )
        return np.asarray(nearest, dtype=float)[:, None]

    return numbers


def _check_field(prior: Prior, points: Array) -> None:
    step = 1 + len(points) // (2 if prior.trusted else _CHECKED_POINTS)
    matrix = covariance(prior, points[::step], points[::step])
    if not prior.trusted:
        check_covariance(matrix, f"The prior {type(prior).__name__}")


def _check_signal(prior: Prior, points: Array, ratio: float) -> None:
    """A covariance carries 16 digits, so where the field nearly repeats itself, noise below a
    millionth of it is lost in rounding."""
    if ratio > _PRECISE:
        sample = points[:: 1 + len(points) // _CHECKED_POINTS]
        matrix = covariance(prior, sample, sample)
        if linalg.cholesky(linalg.add_diagonal(matrix, -1e-11 * matrix.diagonal())) is None:
            raise LimitError(
                f"noise_sd is {1 / ratio:.1g} of the field's sd, and the field is so "
                "smooth, or its "
                "sites so close, that rounding would decide. Use at least a millionth of the sd."
            )
    if not ratio < _MAX_SIGNAL_TO_NOISE:
        raise LimitError(
            f"The signal is {ratio:.1e} times the noise, beyond what floats can hold. Check the "
            "units of the prior and of noise_sd."
        )
