"""What an estimate rests on: its readings, and how their variogram compares with the model's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import table_of
from oedsur.model.domains.graph import has_places
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.stationary import Stationary
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, fixed_sample
from oedsur.survey.columns import is_id_name
from oedsur.survey.fitting.averaging import Averaged, Guess
from oedsur.survey.fitting.kriged import Kriged, WithPrior
from oedsur.survey.fitting.likelihood import Lags, Variogram
from oedsur.survey.sites import labels
from oedsur.survey.sites.data import Data

#: The quantiles that give the low end, the middle and the high end of a 90% range.
_RANGE = (0.05, 0.5, 0.95)
#: The fewest and the most readings that a variogram is drawn from, and the most imputations.
_FEWEST, _MOST, _IMPUTATIONS = 8, 1000, 20


@attrs.frozen(eq=False, slots=False)
class Evidence:
    """The readings behind an estimate, of which there must be one set.

    Attributes:
        averaged: With no prior, the variograms that were averaged over; otherwise None.
        variograms: Those, as `Estimate.variograms` lists them.
        table: The table that lists the new readings, or None.
    """

    data: Data
    kriged: Kriged
    averaged: Averaged | None
    variograms: Any
    table: Any

    @property
    def values(self) -> Array:
        """The readings in their own units. A censored one is given as its limit."""
        values: Array = self.data.sets.values[0]
        if not self.data.problem.log:
            return values
        # Undoing a logarithm leaves a trace of rounding, which could cross a threshold.
        return np.array([float(f"{value:.14g}") for value in np.exp(values)])

    @property
    def sides(self) -> Array:
        """-1 for each reading below a limit, +1 for one above, and 0 for any other."""
        return np.asarray(self.data.sets.sides[0])

    @cached_property
    def points(self) -> Array | None:
        """Where each reading was taken; None unless that is known for all."""
        if (problem := self.data.problem).sensor_points is None:
            return None
        found = self.data.points.repeat(problem.arrays.model.per_site, axis=0)
        return found if len(found) == len(self.values) else None

    @property
    def names(self) -> list[str] | None:
        """The id of each reading's site, or "" if it has none; None if none has one."""
        new = len(self.data.rows)
        old = _ids(table_of(self.data.problem.stations), len(self.values) - new)
        return found if any(found := _ids(self.table, new) + old) else None

    @property
    def ranges(self) -> dict[str, Array]:
        """With no prior, the low end, the middle and the high end of what the readings allow for
        the length, the sd, the noise sd, and the noise's share of the variance."""
        if (table := self.variograms) is None:
            return {}
        each = {name: table[name] for name in ("length", "sd", "noise_sd")}
        each["noise_share"] = 1 / (1 + (table["sd"] / table["noise_sd"]) ** 2)
        return {name: _range(x.to_numpy(), table["weight"].to_numpy()) for name, x in each.items()}

    @cached_property
    def variogram(self) -> Variogram | None:
        """The empirical variogram of the readings less their trend, with what the model expects of
        it. None unless they are readings of a field at enough places.

        Censored readings count with the values that were drawn for them, and the semivariances are
        averaged over those draws. To put the limit in their place would make the field look even.
        """
        problem, points = self.data.problem, self.points
        is_field = isinstance(problem.arrays.formulation, FieldFormulation)
        if points is None or not (is_field and has_places(problem.sensors)):
            return None
        if len(np.unique(points, axis=0)) < _FEWEST:
            return None
        points, trend, rows, covariance = (
            self._with_prior(points) if self.averaged is None else self._mixed(self.averaged)
        )
        distances = np.sqrt(squared_distances(points, points))
        trend = np.column_stack([np.ones(len(points)), trend])
        sizes, spanned, _ = linalg.split_directions(trend)
        lags = Lags(distances, trend @ spanned / sizes, rows.T)
        if not len(lags.seen.pairs):
            return None
        return attrs.evolve(lags.seen, expected=lags.expected(covariance))

    def _with_prior(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Some readings' points, trend, values (one row for each imputation) and covariance."""
        assert isinstance(self.kriged, WithPrior)
        measured, some = self.data.measured, fixed_sample(len(points), _MOST)
        rows, noise_sd = self.data.sets.values, measured.noise_sd[some]
        if self.sides.any():
            rows = self.kriged.residuals[:_IMPUTATIONS] * measured.noise_sd
        whitened = measured.model.covariance(some, some) + np.diag(1 / self.data.weights[some])
        trend = measured.model.flat_rows(some) * noise_sd[:, None]
        return points[some], trend, rows[:, some], whitened * noise_sd * noise_sd[:, None]

    def _mixed(self, averaged: Averaged) -> tuple[Array, Array, Array, Array]:
        """As `_with_prior`, for the mean covariance of the variograms that were averaged over."""
        seen, parts, rng = averaged.seen, averaged.parts, np.random.default_rng(0)
        drawn = rng.choice(len(parts), _IMPUTATIONS, p=[part.weight for part in parts])
        rows = np.array(
            [rng.choice(parts[k].data) for k in drawn[: None if seen.sides.any() else 1]]
        )
        covariance = np.diag((averaged.noise_factor * seen.noise_sd) ** 2)
        for guess in averaged.typical(len(parts)):
            prior = guess.prior
            covariance += (
                guess.weight * prior.sd**2 * prior.correlation(seen.distances / prior.length)
            )
        return seen.places.points, seen.places.flat, rows * seen.noise_sd, covariance

    def curve(self, distances: Array) -> Array | None:
        """The model's variogram at these distances, as three rows: the low end, the middle and the
        high end of its range. None if it depends on more than the distance.

            γ(h) = noise_sd² + sd² (1 − correlation(h / length))
        """
        field = self.data.problem.arrays.formulation
        assert isinstance(field, FieldFormulation)
        if self.averaged is not None:
            guesses: Sequence[Guess] = self.averaged.guesses()
        elif isinstance(field.prior, Stationary) and not (
            np.ndim(field.prior.length) or field.shared
        ):
            guesses = [Guess(field.prior, 1.0, 1.0)]
        else:
            return None
        noise = np.mean(self.data.measured.noise_sd**2 / self.data.weights)
        curves = [
            noise * x.noise_factor**2
            + x.prior.sd**2 * (1 - x.prior.correlation(distances / x.prior.length))
            for x in guesses
        ]
        weights = np.array([guess.weight for guess in guesses])
        return np.column_stack([_range(values, weights) for values in np.transpose(curves)])


def _range(values: Array, weights: Array) -> Array:
    """The weighted quantiles `_RANGE` of the values."""
    order = np.argsort(values)
    return np.asarray(
        values[order][np.searchsorted(weights[order].cumsum() / weights.sum(), _RANGE)]
    )


def _ids(table: Any, count: int) -> list[str]:
    """The ids in a table, if it has one row for each of `count` readings; otherwise blanks."""
    fits = table is not None and len(table) == count
    named = [name for name in table.columns if is_id_name(name)] if fits else []
    return list(map(labels.text, table[named[0]])) if named else [""] * count
