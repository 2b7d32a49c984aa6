"""The data of an estimate: the new readings and the stations', beside the model of them all."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, table_of
from oedsur.model.formulations.base import Measured
from oedsur.model.formulations.field import FieldFormulation
from oedsur.solve.resolution import check_basis
from oedsur.support.arrays import Array, Indices, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_number
from oedsur.survey.columns import is_id_name, is_table
from oedsur.survey.geography.plausible import check_one_level
from oedsur.survey.problem import Rounds, Survey
from oedsur.survey.sites import labels, readings
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.long_tables import check_one_quantity
from oedsur.survey.sites.sets import Sets
from oedsur.survey.sites.taken import Taken


@attrs.frozen(eq=False, slots=False)
class Data:
    """Readings at the new `sites`, and then at the existing stations.

    Attributes:
        sites: Candidates of the design's `own_problem`. One recurs if its repeats are all given.
        weights: For each reading, the number of repeats of which it is the mean.
    """

    taken: Taken
    sites: Indices
    measured: Measured
    sets: Sets
    weights: Array

    @classmethod
    def of(
        cls, taken: Taken, new: Any, old: Any, mean: float | None, no_data: float | str | None
    ) -> Data:
        """Read the arguments `values` and `existing_values` of `estimate`."""
        given, own = taken.given, taken.given.own_problem
        if own.guessed and mean is not None:
            raise InputError(f"A known {option('mean')} needs a prior. Give both, or neither.")
        width = own.arrays.model.per_site
        new, old = Censored.of(new), Censored.of(old, table_of(own.stations))
        _check_repeats(taken, new.numbers, old.numbers)
        sets, listed = taken.read(new, width, no_data)
        sites = given.own_sites[listed]
        times = 1.0 * given.counts if len(listed) == len(given.counts) else np.ones(len(listed))
        check_basis(own.arrays, sites, times)
        rows = own.arrays.model.rows_of(sites)
        any_old = (
            math.prod(shape_of(() if old.numbers is None else old.numbers, "existing_values")) > 0
        )
        measured = _measured(own, rows, mean, any_read=any_old or len(rows) > 0 or bool(own.rounds))
        if taken.noise_sd is not None:
            measured = measured.sharpened(np.repeat(taken.sharpening(own)[listed], width))
        existing = len(measured.means) - len(rows)
        sets = sets.beside(at_stations(own, old, existing, no_data))
        _check_limits(own, sets)
        if own.log:
            sets = attrs.evolve(sets, values=logarithms(sets.values))
        weights = np.append(times.repeat(width), np.ones(existing))
        if own.linearised is not None:
            if sets.index is not None:
                raise InputError(
                    "A function is fitted to one set of readings at a time, since its sds depend "
                    "on the fit. Call estimate for each set."
                )
            values = sets.values[0]
            measured = own.linearised.fitted(own.arrays, rows, values, measured.noise_sd, weights)
        return cls(taken, sites, measured, sets, weights)

    def under(self, problem: Survey, noise_factor: float) -> Data:
        """The same readings of a field with an unknown mean, under another prior and noise."""
        model = problem.arrays.formulation.measured(self.rows)
        precisions = (model.noise_sd / self.measured.noise_sd / noise_factor) ** 2
        return attrs.evolve(self, measured=model.sharpened(precisions))

    @property
    def points(self) -> Array:
        """Where the readings of a field were taken."""
        new, old = self.problem.sensor_points, self.problem.existing
        assert new is not None
        return new[self.sites] if old is None else np.vstack([new[self.sites], old])

    @property
    def problem(self) -> Survey:
        return self.taken.given.own_problem

    @property
    def rows(self) -> Indices:
        """The rows of the problem's model that the new readings have."""
        return self.problem.arrays.model.rows_of(self.sites)

    @cached_property
    def residuals(self) -> Array:
        """The readings minus their prior means, in units of their noise sd; one row per set."""
        new, old = np.split(self.sets.values.T, [len(self.rows)])
        values = np.vstack(self.problem.arrays.decorrelated(self.sites, new, old)).T
        return np.asarray((values - self.measured.means) / self.measured.noise_sd)

    def check(self, new: Any, old: Any) -> None:
        """Refuse readings that are probably mistakes. `new` and `old` are as they were given."""
        problem = self.problem
        new, old = (x.numbers if isinstance(x, Censored) else x for x in (new, old))
        units = (
            readings.unit_of(new, self.taken.table),
            readings.unit_of(old, table_of(problem.stations)),
        )
        readings.check_one_unit(*units)
        self._refuse_copies()
        exact = np.flatnonzero(self.sets.sides[0] == 0)
        if problem.guessed:
            readings.check_without_prior(self.sets.values[0, exact], is_logarithm=problem.log)
        elif (problem.runs or problem.linearised) and self.measured.model.unbounded:
            readings.check_scatter(self.measured.model, self.residuals[0])
        else:
            self._check_against_prior(exact)
        # With a prior, only a mean of logarithms is much harmed by too large a noise.
        if problem.guessed.noise_is_known if problem.guessed else problem.targets_are_logarithms:
            noise_sd = self.measured.noise_sd / np.sqrt(self.weights)
            trust = f" If it is right, give {option('trust_readings', True)}."
            readings.check_noise(self.sets.values[0], noise_sd, self.sets.sides[0], trust)

    def _check_against_prior(self, exact: Indices) -> None:
        is_field = isinstance(self.problem.arrays.formulation, FieldFormulation)
        for row in self._telling_sets():
            try:
                residuals = self.residuals[row]
                readings.check_against_prior(self.measured, residuals, exact, is_field=is_field)
            except InputError as error:
                if self.sets.index is None:
                    raise
                raise InputError(f"In row {labels.text(self.sets.index[row])}: {error}") from None

    def _telling_sets(self) -> list[int]:
        """The set with the wildest reading, and one of typical spread. Checking every set of a long
        record would be slow, and would refuse some by chance."""
        if self.sets.index is None:
            return [0]
        scores = self.residuals / np.sqrt(1 + self.measured.model.variances())
        spreads = np.abs(scores - np.median(scores, axis=1, keepdims=True))
        typical = np.argsort(spreads.mean(axis=1))[len(spreads) // 2]
        return sorted({int(spreads.max(axis=1).argmax()), int(typical)})

    def _refuse_copies(self) -> None:
        """Refuse readings that would count twice."""
        problem, values = self.problem, self.sets.values.T
        if problem.sensor_points is None:
            return
        width, points = problem.arrays.model.per_site, problem.sensor_points[self.sites]
        new = values[: len(self.rows)].reshape(-1, width * values.shape[1])
        is_limit = self.sets.sides[0] != 0
        new_limit = is_limit[: len(self.rows)].reshape(-1, width).any(axis=1)
        # A list of positions may name a site twice on purpose, but a table has a column for that.
        if self.taken.table is not None and self.taken.given.counts.max(initial=1) == 1:
            readings.refuse_copies(points, new, new_limit, "new")
        if (stations := problem.existing) is not None:
            old = values[-len(stations) * width :].reshape(len(stations), -1)
            old_limit = is_limit[-len(stations) * width :].reshape(-1, width).any(axis=1)
            readings.refuse_copies(stations, old, old_limit, "existing")
            readings.refuse_shared(
                points[~new_limit], new[~new_limit], stations[~old_limit], old[~old_limit]
            )


def logarithms(values: Array) -> Array:
    """The natural logarithms of readings, which must be positive."""
    if (values <= 0).any():
        raise InputError(
            f"The reading {values[values <= 0][0]:g} has no logarithm. If it stands for a value "
            "below a limit of detection, give that limit, as in '<0.4'."
        )
    return np.log(values)


def _check_limits(problem: Survey, sets: Sets) -> None:
    arrays = problem.arrays
    if sets.sides.any() and (sets.index is not None or problem.linearised or arrays.mixers):
        raise InputError(
            "A reading such as <0.4 needs a single set of readings, a linear model, and no "
            "noise_cov. Estimate each set apart. To leave such readings out would bias the result."
        )


def at_stations(problem: Survey, given: Censored, count: int, no_data: float | str | None) -> Sets:
    """The `count` readings of the existing stations: those that earlier rounds hold, and in the
    gaps between them those that are `given`."""
    rounds = problem.rounds or Rounds(np.zeros(0), problem.stations)
    found = _filled_in(problem, rounds.at(count), rounds.waiting, given.numbers, no_data)
    sides = np.nan_to_num(np.broadcast_to(rounds.sides_at(count), found.values.shape))
    if given.sides is not None:
        sides = _filled_in(
            problem, rounds.sides_at(count), rounds.waiting, given.sides, "none"
        ).values
    return attrs.evolve(found, sides=sides)


def _filled_in(
    problem: Survey, known: Array, stations: Domain | None, given: Any, no_data: float | str | None
) -> Sets:
    """The `known` numbers, with those `given` for the `stations` in the place of each NaN."""
    count, lacking, name = len(known), int(np.isnan(known).sum()), "existing_values"
    if lacking and given is None:
        raise InputError(f"The problem has existing stations. Give their {name} too.")
    if count and not lacking and given is not None:
        raise InputError(f"The problem has its stations' readings from after(). Leave out {name}.")
    width, found = 1 if lacking % problem.arrays.per_site else problem.arrays.per_site, None
    if stations is not None and len(stations) * width != lacking:
        stations = None  # Some of them are only rows of a matrix.
    ids = _ids(stations) if stations is not None else _visited_ids(problem, known)
    if width == 1 and is_table(given) and (ids or stations is not None):
        rows = range(lacking) if (table := table_of(stations)) is None else table.index
        found = Sets.by_name(given, name, ids, rows, no_data)
    if width == 1 and stations is None and labels.is_series(given):
        given = labels.joined(given, ids, name)
    given = () if given is None else given
    found = found or Sets.of(given, name, lacking // width, width, stations, no_data)
    values = np.tile(known, (len(found.values), 1))
    values[:, np.isnan(known)] = found.values
    return Sets(values, found.index)


def _ids(stations: Domain) -> list[str] | None:
    """The stations' ids. Unlike those of candidates, they recur if a site was read again."""
    table = table_of(stations)
    named = [] if table is None else [table[name] for name in table.columns if is_id_name(name)]
    return labels.site_names(stations) or next((list(map(labels.text, x)) for x in named), None)


def _visited_ids(problem: Survey, known: Array) -> list[str] | None:
    """The ids of the stations whose readings are not `known`, if all stations are candidates."""
    sites, names, width = problem.arrays.visited, problem.names, problem.arrays.per_site
    if names is None or len(sites) * width != len(known):
        return None
    return [names[site] for site in sites[np.isnan(known[::width])]] or None


def _check_repeats(taken: Taken, new: Any, old: Any) -> None:
    """Refuse readings of several parameters at one place, or of depths that the problem lacks."""
    problem = taken.given.own_problem
    if (sensors := problem.sensors) is None:
        return
    if taken.table is not None:
        points = sensors.points[taken.given.own_sites]
        check_one_level(taken.table, points, sensors.crs, readings.column_of(new))
        check_one_quantity(taken.table, points)
    if (stations := table_of(problem.stations)) is not None and problem.existing is not None:
        check_one_level(stations, problem.existing, sensors.crs, readings.column_of(old))
        check_one_quantity(stations, problem.existing)


def _measured(problem: Survey, rows: Indices, mean: float | None, any_read: bool) -> Measured:
    """The model of the readings, whose mean is the prior's, the given `mean`, or unknown."""
    about_mean = problem.arrays.formulation.about_mean
    if mean is not None:
        if about_mean is None:
            raise InputError(
                f"{option('mean', ...)} is for a field whose prior states no mean. Give it in the "
                "prior."
            )
        return about_mean(rows, as_number(mean, "mean"))
    if about_mean is None or not any_read:
        return problem.arrays.formulation.measured(rows)
    return about_mean(rows, None)
