"""What an estimate assumes, topic by topic, for a client who has no manual."""

from __future__ import annotations

import re

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.priors.base import leaves, stated_mean
from oedsur.model.priors.stationary import Stationary
from oedsur.support import registry
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import length_text, name_of
from oedsur.survey.report.findings import BEYOND, Findings, rounded
from oedsur.survey.report.wording import counted
from oedsur.survey.sites.moved import FieldMover

#: The readings do not tell noise from variation if the noise's share has a wider range than this.
_UNDECIDED = 1 / 3


def assumptions(found: Findings) -> dict[str, str]:
    """The text on each topic that applies."""
    problem = found.problem
    topics = {
        "Variogram" if _field(found) else "Prior": averaging(found) or [_prior(found)],
        "Noise": _noise(found),
        "Mean": _mean(found),
        "Logarithms": _logarithms(found),
        "Limits of detection": beyond_limits(found),
        "Readings or true values": _subject(found),
        "Model": _model(found),
        "Zones": _zones(found),
        "Coordinates": filter(None, [name_of(problem.sensors and problem.sensors.input_crs)]),
    }
    return {topic: text for topic, lines in topics.items() if (text := " ".join(lines))}


def _field(found: Findings) -> FieldFormulation | None:
    field = found.problem.arrays.formulation
    return field if isinstance(field, FieldFormulation) else None


def _of_readings(found: Findings) -> str:
    """What follows an sd that is on the scale of the readings, as the model has them."""
    if found.problem.log:
        return " in the logarithm"
    return found.brief.suffix if found.problem.quantity is None else ""


def _between(low: str, high: str) -> str:
    """Such as "2 to 5", "20 to 50 m" or "200 m to 5 km"."""
    figure, _, unit = low.partition(" ")
    return low if low == high else f"{figure if unit == high.partition(' ')[2] else low} to {high}"


def averaging(found: Findings) -> list[str]:
    """With no prior, sentences on the variograms that the readings allow."""
    if not (ranges := found.evidence.ranges):
        return []
    averaged = found.evidence.averaged
    assert found.problem.guessed and averaged
    metres, is_known = in_metres(found.problem.sensors), found.problem.guessed.noise_is_known
    length = _between(*(length_text(float(f"{x:.2g}"), metres) for x in ranges["length"][::2]))
    # No length beyond the readings' extent is tried, and they could not rule one out.
    length += " or more" * bool(ranges["length"][2] > 0.99 * averaged.seen.distances.max())
    sd, noise = (_between(*(rounded(x, 2) for x in ranges[k][::2])) for k in ("sd", "noise_sd"))
    sds = f" and an sd of {sd}" if is_known else f", an sd of {sd} and a noise sd of {noise}"
    how = "the estimate averages over the variograms that the readings allow"
    if (weighed := len(averaged.seen.values)) < len(found.evidence.values):
        how = (
            f"the estimate uses a variogram that is typical of those that {weighed} readings allow"
        )
    ranged = f"a length of {length}{sds}{_of_readings(found)} (90% ranges)"
    lines = [f"No prior was given, so {how}: {ranged}."]
    least, _, most = ranges["noise_share"]
    if most - least > _UNDECIDED and not is_known:
        lines.append(
            "The readings cannot tell noise from variation over short distances: the noise may be "
            f"{least:.0%} to {most:.0%} of the variance."
        )
    return lines


def beyond_limits(found: Findings) -> list[str]:
    """A sentence on the censored readings, if there are any."""
    values, sides, each = found.evidence.values, found.evidence.sides, []
    unit = found.brief.suffix if found.problem.quantity is None else ""
    for side, where in BEYOND.items():
        if len(limits := values[sides == side]):
            limit = _between(rounded(limits.min(), 6), rounded(limits.max(), 6))
            lie = "lies" if len(limits) == 1 else "lie"
            each.append(f"{len(limits):,} {lie} {where} ({limit}{unit})")
    if not each:
        return []
    return [
        f"Of the {counted(len(values), 'readings')}, {' and '.join(each)}. The estimate averages "
        "over the values that such a reading may have had."
    ]


def _prior(found: Findings) -> str:
    """The prior that was given."""
    taken = "It is taken as exact, so the uncertainties do not allow for any error in it."
    if (field := _field(found)) is None:
        return f"Any prior of the unknowns was given, or comes from their samples. {taken}"
    prior = getattr(field.prior, "stated", field.prior)
    if not isinstance(prior, Stationary):
        text = re.sub(r", (mean=None|angle=0.0)", "", repr(prior)) if attrs.has(type(prior)) else ""
        return f"It was given: {text if 0 < len(text) < 400 else 'a covariance'}. {taken}"
    metres = in_metres(found.problem.sensors)
    lengths = " by ".join(length_text(x, metres) for x in np.ravel(prior.length))
    options = attrs.asdict(prior, filter=lambda x, _: x.name not in ("sd", "length", "mean"))
    more = "".join(f", {name} = {value}" for name, value in options.items() if value)
    return (
        f"It was given: {registry.name_of(prior)}{more}, with a length of {lengths} and an sd of "
        f"{rounded(prior.sd, 4)}{_of_readings(found)}. {taken}"
    )


def _noise(found: Findings) -> list[str]:
    problem, sds, lines = found.problem, found.evidence.data.measured.noise_sd, []
    if problem.guessed and not problem.guessed.noise_is_known:
        lines.append("Its size comes from the readings, so it includes very local variation.")
    elif len(sds):
        size = _between(rounded(sds.min(), 3), rounded(sds.max(), 3))
        lines.append(
            f"The noise of one reading is taken to have an sd of {size}{_of_readings(found)}."
        )
    if problem.shared_noise or problem.arrays.mixers:
        return [*lines, "Readings share errors only in the way that was stated."]
    return [*lines, "The readings' errors are independent, and have no common bias."]


def _mean(found: Findings) -> list[str]:
    if (field := _field(found)) is None:
        return []
    measured, mover = found.evidence.data.measured, found.problem.mover
    terms = []
    if isinstance(mover, FieldMover):
        terms = ["a linear trend in the coordinates"] * (mover.trend == "linear")
        terms += [f"the covariate {term.name}" for term in mover.terms]
    elif field.unmeasured.n_flat > 1:
        terms = ["the trend and the covariates that were given"]
    if terms:
        return [f"It follows {' and '.join(terms)}, with coefficients that come from the readings."]
    is_stated = stated_mean(field.prior) is not None or measured.means.any()
    is_fixed = is_stated or measured.is_about_zero or not measured.model.n_flat
    if is_fixed and not field.unmeasured.n_flat:
        return ["It is taken as known, and is not estimated from the readings."]
    return ["It is constant, with no trend or covariate, and is estimated from the readings."]


def _logarithms(found: Findings) -> list[str]:
    if not found.undone:
        return ["The model describes the natural logarithm of the readings."] * found.problem.log
    variance = "sd² + noise sd²" if found.noise else "sd²"
    return [
        "The natural logarithms of the readings were kriged. The map shows the median, exp(mean). "
        f"Means and totals use the expected value, exp(mean + ({variance}) / 2), which is higher: "
        "an average of medians would be too low."
    ]


def _subject(found: Findings) -> list[str]:
    """Whether the noise counts."""
    if found.problem.quantity is not None:
        return []
    lines = ["The uncertainty (sd) is that of the true value, without the noise of a new reading."]
    figures = ["chances and areas above the threshold"] * (found.threshold is not None)
    if figures := figures + ["means"] * bool(found.undone):
        about = (
            "are those of readings like the ones taken, so they include the noise."
            if found.noise
            else "leave the noise out too. That is right only if all of it is measurement error."
        )
        lines.append(f"The {', and the '.join(figures)}{',' * (len(figures) > 1)} {about}")
    return lines


def _model(found: Findings) -> list[str]:
    if (field := _field(found)) is None:
        how = "nearly linearly, around the fit," if found.problem.linearised else "linearly"
        return [f"The readings depend {how} on the unknowns, and all errors are normal."]
    lines = [f"The {'logarithms' if found.problem.log else 'values'} are normally distributed."]
    parts = leaves(field.prior, field.unmeasured.sites.points[:1])
    if all(isinstance(part, Stationary) for part, _ in parts):
        lines.append(
            "They vary about their mean in the same way everywhere (stationarity). A hot spot "
            "between the samples, or a sharp boundary, can lie outside the stated uncertainty."
        )
    return lines


def _zones(found: Findings) -> list[str]:
    if (zoned := found.zoned) is None:
        return []
    lines = [
        f"The {zoned.percent} intervals come from joint simulations of the field, so they allow "
        "for the errors that neighbouring places share."
    ]
    if len(cut := np.flatnonzero(zoned.zones.mapped < 1)):
        names = zoned.names
        listed = ", ".join(f"{names[k]} ({zoned.zones.mapped[k]:.0%})" for k in cut[:50])
        more = f" and {len(cut) - 50:,} more" * (len(cut) > 50)
        lines.append(f"Only the mapped part counts of {listed}{more}.")
    return lines
