"""What a linearised problem keeps of its nonlinear model.

    readings ≈ f(θ₀) + J (θ - θ₀),   targets ≈ g(θ₀) + L (θ - θ₀)

Designs need only J and L. An estimate fits f to the readings, and linearises it again at that fit.
Readings can also be compared with f(θ₀), to say how likely the parameters θ₀ are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.formulations.base import Measured
from oedsur.model.formulations.composing import ComposedFormulation, formulation
from oedsur.model.formulations.linear import Sensing
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.model.priors.base import stated_mean
from oedsur.model.problem import ArrayProblem
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError


@attrs.frozen(eq=False)
class Linearised:
    """The function f, and its `readings` at the `parameters` θ₀, whose `names` are given.

    The prior is centred on θ₀, unless it states a mean. The methods take the problem, whose only
    stations are those of earlier rounds.

    Attributes:
        f: Returns every candidate's readings at some θ, which are NaN outside its domain.
        jacobian_at: Returns the Jacobian at some θ, of the readings with the given numbers.
        targets_at: Returns g and its Jacobian at some θ; or θ and None.
    """

    f: Callable[[Array], Array]
    jacobian_at: Callable[[Array, Indices], Array]
    targets_at: Callable[[Array], tuple[Array, Array | None]]
    parameters: Array
    names: Sequence[str]
    readings: Array
    most_steps: int = 50

    @np.errstate(all="ignore")
    def fitted(
        self, problem: ArrayProblem, rows: Indices, values: Array, noise_sd: Array, counts: Array
    ) -> Measured:
        """The model of these rows and the stations, linearised at the θ that fits their `values`.

        That θ is the posterior's mode, found by Gauss–Newton steps from θ₀. Each value is the mean
        of its `counts` of readings.
        """
        own, read = _composed(problem), np.append(rows, problem.rows_of(problem.visited))
        unknowns, shared = attrs.evolve(own.unknowns, forecasts=None), own.sensing.shared_at(rows)
        mean = self.parameters if stated_mean(unknowns.prior) is None else unknowns.mean
        theta, jacobian = self.parameters, own.sensing.rows.take(read)

        def linear(target: Array | None) -> Measured:
            sensing = Sensing(DenseRows(jacobian), 1, noise_sd, jacobian[:0], noise_sd[:0])
            wanted = attrs.evolve(unknowns, forecasts=None if target is None else DenseRows(target))
            try:
                found = formulation(wanted, attrs.evolve(sensing, shared=shared))
            except InputError:
                raise self._failure(
                    "the readings do not determine every parameter", theta
                ) from None
            return found.measured(np.arange(len(read)))

        def step_from(at: Array) -> Array:
            """The Gauss–Newton step from some parameters, by the Jacobian at `theta`."""
            misses = (values - self.f(at)[read] - jacobian @ (mean - at)) * counts / noise_sd
            return np.asarray(mean + posterior.mean(misses[:, None])[:, 0] - at)

        for _ in range(self.most_steps):
            posterior = linear(None).model.posterior(counts)
            step, sds = step_from(theta), posterior.sds().clip(1e-300)
            if (size := np.linalg.norm(step / sds)) < 1e-3:
                break
            # A step is halved until the next one would be shorter. NaN fails that test too.
            trials = theta + step / 2 ** np.arange(12)[:, None]
            better = (x for x in trials if np.linalg.norm(step_from(x) / sds) < size)
            if (found := next(better, None)) is None:
                break
            theta, jacobian = found, self.jacobian_at(found, read)
        # The tolerance of a solver within f can keep the steps from shrinking further than this.
        if not size < 0.1:
            raise self._failure("the fit to the readings does not converge", theta)
        targets, slopes = self.targets_at(theta)
        means = self.f(theta)[read] + jacobian @ (mean - theta)
        away = mean - theta if slopes is None else slopes @ (mean - theta)
        return attrs.evolve(linear(slopes), means=means, target_mean=targets + away)

    def _failure(self, cause: str, theta: Array) -> InputError:
        at = ", ".join(map("{} = {:.6g}".format, self.names, theta))
        return InputError(
            f"At {at}, {cause}. Check the readings' order and units. Then add readings, give a "
            "prior, or state the problem at parameters that fit them better."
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
