"""What a linearised problem keeps of its nonlinear model.

    readings ≈ f(θ₀) + J (θ - θ₀),   targets ≈ g(θ₀) + L (θ - θ₀)

Designs need only J and L. Estimates need the constants too, and readings can be compared with f(θ₀)
to say how likely the parameters θ₀ are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.formulations.base import Measured
from oedsur.model.formulations.composing import ComposedFormulation, formulation
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.priors.base import stated_mean
from oedsur.model.problem import ArrayProblem
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option


@attrs.frozen(eq=False)
class Linearised:
    """The functions f and g, with their values at the `parameters` θ₀, whose `names` are given.

    Both return NaN outside their domain. The prior is centred on θ₀, unless it states a mean. The
    methods take the problem, whose only stations are those of earlier rounds.
    """

    f: Callable[[Array], Array]
    g: Callable[[Array], Array]
    parameters: Array
    names: Sequence[str]
    readings: Array
    targets: Array

    def measured(self, problem: ArrayProblem, rows: Indices, linear: Measured) -> Measured:
        """The `linear` model of these rows and the stations, with the constants in its means."""
        away = self._prior_mean(problem) - self.parameters
        means = self._predicted(problem, _with_stations(problem, rows), away[None])[0]
        targets = self.targets + self._slopes(problem) @ away
        return attrs.evolve(linear, means=means, target_mean=targets)

    def _slopes(self, problem: ArrayProblem) -> Array:
        """L."""
        forecasts = _composed(problem).unknowns.forecasts
        return np.eye(len(self.parameters)) if forecasts is None else forecasts.dense()

    def _prior_mean(self, problem: ArrayProblem) -> Array:
        unknowns = _composed(problem).unknowns
        return self.parameters if stated_mean(unknowns.prior) is None else unknowns.mean

    def _predicted(self, problem: ArrayProblem, rows: Indices, away: Array) -> Array:
        """These readings by the linear model, for each row of ``θ - θ₀``."""
        return np.asarray(self.readings[rows] + away @ _composed(problem).sensing.rows.take(rows).T)

    def check(self, problem: ArrayProblem, rows: Indices, precisions: Array, misses: Array) -> None:
        """Refuse readings whose estimate the model's curvature would move by more than its sd.

        That move is found by running the model at each estimate. `misses` has a row for each set of
        readings, less their prior means. `precisions` are the inverses of their noise variances.
        """
        own, read = _composed(problem), _with_stations(problem, rows)
        plain = formulation(attrs.evolve(own.unknowns, forecasts=None), own.sensing).measured(rows)
        posterior = plain.model.posterior(precisions * plain.noise_sd**2)
        if posterior.singular:
            return

        def solved(misses: Array) -> Array:
            return posterior.mean((misses * precisions * plain.noise_sd).T).T

        found, target = self._prior_mean(problem) + solved(misses), self._slopes(problem)
        away = found - self.parameters
        curved = np.array([self.f(each)[read] for each in found])
        steps = solved(np.nan_to_num(self._predicted(problem, read, away) - curved))
        truer = np.array([self.g(each) for each in found + steps])
        errors = np.abs(truer - self.targets - away @ target.T)
        sds = np.sqrt((target @ posterior.covariance() * target).sum(axis=1))
        is_right = (errors <= sds + 1e-9 * np.abs(truer)).all(axis=1) & np.isfinite(curved).all(
            axis=1
        )
        if not is_right.all():
            at = ", ".join(map("{} = {:.6g}".format, self.names, found[is_right.argmin()]))
            raise InputError(
                f"The model is not linear enough between its parameters and the estimate, {at}, so "
                "that would be off by more than its sd. State the problem at parameters that fit "
                "the readings better, such as those of scipy.optimize.least_squares. To accept the "
                f"linear estimate, give {option('trust_readings', True)}."
            )

    def misfit(self, problem: ArrayProblem, values: Array) -> tuple[float, float]:
        """How well f(θ₀) fits the stations' `values` that are not NaN: χ², and -2 log likelihood.

            χ² = rᵀ N⁻¹ r,   -2 log likelihood = χ² + log det N + a constant

        r are the residuals, and N is the covariance of the noise and the shared errors. Errors with
        no prior are fitted, and taken out of r.
        """
        sensing, known = _composed(problem).sensing, np.flatnonzero(~np.isnan(values))
        if not len(known):
            return 0.0, 0.0
        noise_sd, rows = sensing.existing_noise_sd[known], problem.rows_of(problem.visited)[known]
        residuals, volume = (values[known] - self.readings[rows]) / noise_sd, np.log(noise_sd).sum()
        if sensing.shared is not None:
            errors = sensing.shared[len(self.readings) + known]
            lower = factor_with_noise(errors.covariance(errors) / np.outer(noise_sd, noise_sd))
            both = linalg.solve_rows(lower, np.vstack([residuals, errors.flat.T / noise_sd]))
            fitted = linalg.split_directions(both[1:])[1]
            residuals = both[0] - fitted @ (both[0] @ fitted)
            volume += np.log(lower.diagonal()).sum()
        squares = float(residuals @ residuals)
        return squares, squares + 2 * float(volume)


def _composed(problem: ArrayProblem) -> ComposedFormulation:
    assert isinstance(problem.formulation, ComposedFormulation)
    return problem.formulation


def _with_stations(problem: ArrayProblem, rows: Indices) -> Indices:
    return np.append(rows, problem.rows_of(problem.visited))
