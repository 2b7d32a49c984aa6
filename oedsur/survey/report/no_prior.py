"""Sentences on what is assumed when a field has no prior, and on what its figures then mean."""

from __future__ import annotations

import numpy as np

from oedsur.survey.fitting.guesses import assumed_sd, priors_of
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import length_text
from oedsur.survey.problem import Survey

WITHOUT_PARTNERS = (
    "No close partners were added. Without close pairs, readings may not tell noise from "
    "variation, and the map's intervals may be too narrow."
)
LIKE_AN_EVEN_SPREAD = (
    "Before a first survey, the plan is itself nearly an even spread, and any close pairs are in "
    "both. So either may come out slightly ahead."
)
OF_A_CURVE = (
    "These plans have no close partners. `oedsur choose` spends a tenth of the sites on those, "
    "so its errors are a little larger."
)


def assumed(problem: Survey) -> list[str]:
    """A sentence on where the scenarios come from; none if the user gave a prior."""
    if problem.guessed is None:
        return []
    if count := problem.guessed.readings:
        return [f"With no prior, the scenarios are variograms fitted to {count:,} readings."]
    metres = in_metres(problem.sensors)
    *shorter, longest = (length_text(float(np.max(x.length)), metres) for x in priors_of(problem))
    lengths = " or ".join(filter(None, [", ".join(shorter), longest]))
    noise = "the noise sd to be 40% of the field's"
    if problem.guessed.noise_is_known:
        noise = "its sd to be 2.5 times the noise sd"
    return [
        f"With no prior and no readings, the field's correlation length is guessed to be {lengths}"
        f", and {noise}."
    ]


def field_sd(problem: Survey) -> str:
    """What the errors of a first survey are shares of."""
    assert problem.guessed is not None
    if problem.guessed.noise_is_known:
        return f"the field's sd, which is guessed to be {assumed_sd(problem):.3g}"
    return "the field's own sd, which is not yet known"


def about_bound(figure: str) -> str:
    """What the bound of a first survey is about. `figure` is what the criterion measures."""
    return (
        f"The guarantee is about the {figure} averaged over the guesses, and promises nothing "
        "about the real map's error."
    )
