"""A field with no prior, stated for a design as a few scenarios.

Before any readings, the scenarios are three lengths that span what a survey of the area could
resolve. Afterwards they are variograms that the readings allow. Each scenario is the user's own
problem with another prior and noise, and is marked as `Survey.guessed`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors.field import Places
from oedsur.model.priors import Exponential, Matern
from oedsur.model.priors.stationary import Stationary
from oedsur.survey.fitting.averaging import Averaged, Guess
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import length_text
from oedsur.survey.problem import Survey
from oedsur.survey.sites.moved import FieldMover

#: The prior with which such a problem is first built.
STAND_IN = Exponential(1.0, 1.0)


def first_guesses(problem: Survey) -> list[Guess]:
    """Rough fields whose lengths are 5%, 15% and 45% of the area's width, and whose noise sd is 0.4
    of their own. Only an sd of 1 can be assumed, unless the noise is known."""
    assert problem.guessed and problem.arrays.noise_sd is not None
    assert problem.target_points is not None and problem.sensor_points is not None
    points = problem.target_points if len(problem.target_points) > 50 else problem.sensor_points
    # The side of a square whose points lie as far from their centre.
    width = float(np.sqrt(6 * np.var(points, axis=0).sum())) or 1.0
    noise = float(np.median(problem.arrays.noise_sd))
    sd = noise / 0.4 if problem.guessed.noise_is_known else 1.0
    lengths = [float(f"{share * width:.2g}") for share in (0.05, 0.15, 0.45)]
    return [Guess(Exponential(sd, length), 0.4 * sd / noise, 1 / 3) for length in lengths]


def priors_of(problem: Survey) -> list[Stationary]:
    """The guess in each scenario of a field with no prior."""
    return [cast(Any, part.arrays.formulation).prior for part in problem.parts]


def assumed_sd(problem: Survey) -> float | None:
    """The sd that a first survey assumes for its field; None for any other problem."""
    return float(priors_of(problem)[0].sd) if problem.is_first_survey else None


def scenarios(problem: Survey, guesses: Sequence[Guess]) -> tuple[dict[str, Survey], list[float]]:
    """The problem under each guess, by name, and their weights."""
    metres = in_metres(problem.sensors)
    named = {name_of(guess.prior, metres): under(problem, guess) for guess in guesses}
    return named, [guess.weight for guess in guesses]


def fitted_scenarios(problem: Survey, found: Averaged) -> tuple[dict[str, Survey], list[float]]:
    """The `scenarios` for three variograms that together stand for all that the readings allow."""
    assert problem.guessed is not None
    marker = attrs.evolve(problem.guessed, readings=len(found.seen.values))
    return scenarios(attrs.evolve(problem, guessed=marker), found.typical(3))


def table(guesses: Sequence[Guess], noise_sd: float) -> Any:
    """The guesses as a DataFrame. `noise_sd` is the one that their factors multiply."""
    import pandas as pd

    rows = pd.DataFrame(
        {
            "family": f"matern:nu={x.prior.nu:g}" if isinstance(x.prior, Matern) else "exponential",
            "sd": x.prior.sd,
            "length": x.prior.length,
            "noise_sd": x.noise_factor * noise_sd,
            "weight": x.weight,
        }
        for x in guesses
    )
    return rows.groupby(list(rows.columns[:-1]), as_index=False).sum()


def name_of(prior: Stationary, metres: bool) -> str:
    """A guess in words, such as "rough, 120 m"."""
    length = length_text(float(f"{prior.length:.2g}"), metres)
    return f"{'smooth' if isinstance(prior, Matern) else 'rough'}, {length}"


def under(problem: Survey, guess: Guess) -> Survey:
    """The problem with the guess's prior, and with every noise sd times its `noise_factor`."""
    arrays, field, mover = problem.arrays, problem.arrays.formulation, problem.mover
    assert isinstance(field, FieldFormulation) and isinstance(field.prior, Stationary)
    # The columns of the trend are in units of the field's sd.
    model, ratio, factor = field.unmeasured, guess.prior.sd / field.prior.sd, guess.noise_factor

    def rescaled(places: Places) -> Places:
        return attrs.evolve(places, flat=places.flat * ratio)

    sites, noise_sd = rescaled(model.sites), model.noise_sd * factor
    targets = sites if model.targets is model.sites else rescaled(model.targets)
    field = attrs.evolve(
        field,
        unmeasured=attrs.evolve(
            model, prior=guess.prior, sites=sites, targets=targets, noise_sd=noise_sd
        ),
        stations=rescaled(field.stations),
        station_noise_sd=field.station_noise_sd * factor,
    )
    arrays = attrs.evolve(arrays, formulation=field, noise_sd=noise_sd, predicted_at=sites)
    if isinstance(mover, FieldMover):
        mover = attrs.evolve(mover, spread=guess.prior.sd)
    return attrs.evolve(problem, arrays=arrays, mover=mover)
