"""From readings to the posterior of the targets, with a given prior or without one."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation
from oedsur.support import memory
from oedsur.support.arrays import fixed_sample
from oedsur.support.errors import InputError
from oedsur.survey.fitting import guesses
from oedsur.survey.fitting.averaging import Averaged, Observations
from oedsur.survey.fitting.imputing import imputations
from oedsur.survey.fitting.kriged import Kriged, WithPrior
from oedsur.survey.problem import Survey
from oedsur.survey.sites.data import Data
from oedsur.survey.sites.taken import Taken

#: The most readings that variograms are weighed by. So many leave little doubt about them.
_MOST_WEIGHED = 800


def kriged(data: Data) -> tuple[Kriged, Averaged | None]:
    """The posterior of the targets; and if the problem has no prior, the variograms behind it."""
    if not data.problem.guessed:
        return _with_prior(data), None
    if data.problem.targets is None:
        raise InputError(
            "With no prior, estimate the problem that for_zones() was called on, and then call "
            "zones() on the result."
        )
    averaged = _averaged(data)
    if len(data.weights) <= _MOST_WEIGHED:
        return averaged, averaged
    (guess,) = averaged.typical(1)
    found = _with_prior(data.under(guesses.under(data.problem, guess), guess.noise_factor))
    return attrs.evolve(found, noise_factor=guess.noise_factor), averaged


def refitted(problem: Survey) -> tuple[dict[str, Survey], list[float]]:
    """Scenarios and their weights, for a field with no prior whose stations all have readings."""
    data = Data.of(Taken.of(problem, (), (), None, None), (), None, None, "none")
    return guesses.fitted_scenarios(problem, _averaged(data))


def _averaged(data: Data) -> Averaged:
    problem, field = data.problem, data.problem.arrays.formulation
    assert problem.guessed is not None and isinstance(field, FieldFormulation)
    if data.sets.index is not None:
        raise InputError(
            "With no prior, each set of readings has its own variogram. Estimate one at a time."
        )
    seen = Observations(
        field.unmeasured.sites[data.rows].then(field.stations),
        data.sets.values[0],
        data.measured.noise_sd / np.sqrt(data.weights),
        data.sets.sides[0],
        problem.guessed.noise_is_known,
    )
    return Averaged.of(
        seen[fixed_sample(len(seen.values), _MOST_WEIGHED)], field.unmeasured.targets
    )


def _with_prior(data: Data) -> WithPrior:
    measured, residuals, sides = data.measured, data.residuals, data.sets.sides[0]
    if sides.any():
        residuals = imputations(measured.model, data.weights, residuals[0], sides)
    memory.require(
        4.0 * len(residuals) * measured.model.n_targets, len(residuals), "sets of readings"
    )
    has_sets = data.sets.index is not None
    return WithPrior(measured.model, data.weights, residuals, measured.target_mean, has_sets)
