"""``oedsur fit``."""

from __future__ import annotations

import re
import shlex
from typing import Any, cast

import attrs
import click
import numpy as np

from oedsur.cli import inputs, places, readings
from oedsur.cli.flags import single, switch
from oedsur.cli.options import Files, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import TRENDS
from oedsur.support.errors import InputError
from oedsur.survey.fitting.families import CLEAR
from oedsur.survey.fitting.fit import Fit, fit
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import length_text
from oedsur.survey.report.files import PICTURES
from oedsur.survey.sites.readings import refuse_outliers


@attrs.define
class _Fit(Run):
    writes = "fit"
    stations: str | None = single("FILE", "A table or a map file.", spellings=["STATIONS"])
    value: str = single("COLUMN", "The column of readings.", required=True)
    log: bool = switch(
        "Fit the natural logarithm of the readings. This suits skewed values, such as "
        "concentrations."
    )
    prior: str = single(  # type: ignore[assignment]
        "NAME",
        "The covariance model, such as spherical or matern:nu=2.5. 'auto' takes the exponential "
        "unless another model is clearly better. Only one model is fitted, and not a sum.",
        default="auto",
        separator=" + ",
    )
    trend: str = single(
        "TREND", "The form of the unknown mean.", default="constant", type=click.Choice(TRENDS)
    )
    noise_sd: str | None = single(
        "SD",
        "The sd of a reading's error, if you know it. Give a number, or for a value per station a "
        "column, a raster or a file. It is then held fixed. 'auto' has it fitted, even if a config "
        "file gives one.",
        or_file=True,
    )
    output: tuple[str, ...] = outputs("a picture of the variogram. Use .png, .svg or .pdf")


@as_command(
    "fit",
    _Fit,
    *(FIELDS.region, FIELDS.bbox, Files, FIELDS.covariate, FIELDS.existing_noise_sd),
    *(FIELDS.overwrite, FIELDS.json, FIELDS.config, FIELDS.threads, FIELDS.verbose),
    common="--value --log --noise-sd --prior --trend --covariate --crs --skip-missing -o --config",
)
def command(run: _Fit) -> None:
    """Estimate the prior and the noise from existing readings.

    STATIONS is a table or map file with coordinates and a column of readings. The command fits one
    variogram, and says what the readings leave open. `oedsur estimate` and `oedsur choose` need no
    fit: with no --prior, they average over all the variograms that the readings allow. Example:

    \b
    oedsur fit wells.csv --value zinc --log --crs 28992 -o variogram.png
    """
    if not (path := run.stations):
        raise InputError("Give the file of stations, as in: oedsur fit wells.csv --value zinc")
    noise = None if run.noise_sd == "auto" else run.existing_noise_sd or run.noise_sd
    listed = places.points(run, path, places.table(run, path, main=True), None, [noise])
    sites = inputs.with_data(run, listed, listed, [noise])
    assert sites.table is not None
    formats = run.check_outputs(run.output, PICTURES)
    read = readings.of_stations(run, sites, allow_missing=True)
    if read.numbers.ndim > 1:
        raise InputError("A fit is for one quantity. Name one column with --value.")
    if read.numbers.isna().all():
        raise InputError(f"{path}: the column {run.value!r} holds no readings. Name another.")
    if " + " in run.prior:
        raise InputError(
            "`oedsur fit` fits one covariance model, and not a sum. Name one, as in --prior auto."
        )
    # A config file may hold the prior from an earlier fit. Only its family is used here.
    kind = re.sub(r"\b(sd|length|mean)\s*=[^,]*,?", "", run.prior).rstrip(":,")
    if sites.table.attrs.get("no_data") != "none":
        exact = np.asarray(read.numbers if read.sides is None else read.numbers[read.sides == 0])
        refuse_outliers(np.log(exact) if run.log else exact)
    found = fit(
        sites,
        cast(Any, read),
        kind,
        trend=run.trend,
        covariates=inputs.terms(run),
        noise_sd=inputs.numbers(run, noise),
        log=run.log,
        no_data="none",
    )
    contents = {}
    for output, suffix in zip(run.output, formats, strict=True):
        from oedsur.survey.pictures import canvas, charts

        ax = charts.variogram(found, canvas.blank())
        ax.set_xlabel(ax.get_xlabel() + " (m)" * in_metres(sites))
        contents[output] = canvas.picture_bytes(ax.figure, suffix)
    run.finish(contents, *_described(run, found, sites))


def _distance(length: float, sites: Domain) -> str:
    """A length as it is typed in --prior."""
    unit, size = ("", 1) if sites.crs is None else ("km", 1e3) if length >= 1e3 else ("m", 1)
    return f"{float(f'{length / size:.4g}'):.10g}{unit}"


def _evidence(found: Fit, sites: Domain) -> list[str]:
    """How well the stations determine the length, the family and the covariates' coefficients."""
    low, high = (length_text(float(f"{end:.2g}"), in_metres(sites)) for end in found.lengths)
    if found.length_determined:
        length = f"Lengths from {low} to {high} fit about as well."
    elif found.lengths[0]:
        length = f"Any length from {low} up fits about as well, a longer one with a larger sd."
    else:
        length = "The true length may be shorter than the stations' spacing."
    others = {name: lead for name, lead in found.families.items() if name != found.family}
    leads = ", ".join(f"{name} {lead:+.1f}" for name, lead in others.items())
    rival = max(others, key=others.__getitem__)
    verdict = f"Try --prior {rival}." if others[rival] > CLEAR else "None is clearly better."
    compared = f"Log likelihood of other models, relative to {found.family} (higher is better)"
    lines = [length, f"{compared}: {leads}. {verdict}"]
    if found.rmse_without is not None:
        width = max(map(len, found.coefficients))
        origin = " (the trend counts from the stations' centre)" if found.trend == "linear" else ""
        lines += [f"Coefficients, with their standard errors{origin}:"] + [
            f"  {name:<{width}} {value:>11.5g} ± {found.coefficient_sds[name]:.2g}"
            for name, value in found.coefficients.items()
        ]
    return lines


def _about_noise(run: _Fit, found: Fit, sites: Domain) -> str:
    """That the noise was held fixed, or else how far the stations tell it from the field."""
    if found.noise_shares is None:
        field = FIELDS.existing_noise_sd if run.existing_noise_sd else FIELDS.noise_sd
        source = click.get_current_context().get_parameter_source(field.name)
        if source is click.core.ParameterSource.COMMANDLINE:
            return f"The noise was held fixed, as {run.flag(field)} gives it."
        return (
            f"The noise was held fixed, as {run.config} gives it. If that figure came from an "
            "earlier fit, have it fitted anew with --noise-sd auto."
        )
    (low, high), length = found.noise_shares, getattr(found.prior, "length", 0.0)
    apart = length_text(float(f"{found.closest:.2g}"), in_metres(sites))
    return (
        f"Noise of {low:.0%} to {high:.0%} of the variance fits about as well. Only close pairs "
        f"tell noise from the field, and the five closest are up to {apart} apart"
        f"{', which is too far' * (found.closest > length / 3)}."
    )


def _about_errors(run: _Fit, found: Fit) -> list[str]:
    """The errors of cross-validation, and the sd of a map."""
    without = found.rmse_without and f" ({found.rmse_without:.4g} without the covariates)"
    which = "reading that is a number" if found.censored else "station"
    lines = [
        f"In cross-validation, predicting each {which} from the others gives an rms error of "
        f"{found.rmse:.4g}{without or ''}."
    ]
    # Near 1 this ratio proves nothing. With limits, it is of the high readings alone.
    if not (0.8 < found.calibration < 1.25 or found.censored):
        remedy = "Try another --prior" if found.noise_shares else "Check --noise-sd"
        lines.append(
            f"These errors are {found.calibration:.2f} times as large as the fit predicts. "
            f"{remedy}{'' if run.log else ', or try --log'}."
        )
    if found.map_sds:
        lines.append(
            "A map's sd between the stations is about {:.2g} under this one variogram, and {:.2g} "
            "over all that the readings allow.".format(*found.map_sds)
        )
    return lines


def _options(run: _Fit, found: Fit) -> tuple[list[str], list[str]]:
    """The options of later commands for the noise, and those for the mean."""
    noise = ["--noise-sd", f"{found.noise_sd:.4g}"]
    own = None if found.noise_shares else run.existing_noise_sd or run.noise_sd
    if own and not isinstance(inputs.numbers(run, own), float):
        noise += ["--existing-noise-sd", own]
    terms = [word for term in run.covariate for word in ("--covariate", term)]
    return noise, ["--trend", found.trend, *terms]


def _described(run: _Fit, found: Fit, sites: Domain) -> tuple[list[str], dict[str, Any]]:
    sd, length, mean = (getattr(found.prior, name, 0.0) for name in ("sd", "length", "mean"))
    kind, distance = found.family, _distance(length, sites)
    prior = f"{kind}{',' if ':' in kind else ':'}sd={sd:.4g},length={distance}"
    # The options leave out the mean, since it is estimated again under their --trend.
    noise, trend = _options(run, found)
    paste = shlex.join(["--prior", prior, *noise, *trend])
    given = ["--existing", str(run.stations), "--value", run.value, *["--log"] * run.log]
    given += [word for system in run.crs for word in ("--crs", system)]
    given += [] if found.noise_shares else noise
    given += [] if trend == ["--trend", "constant"] else trend
    lines = [
        f"{'The' if found.rmse_without is None else 'Apart from the covariates, the'} field of "
        f"{f'ln({run.value})' if run.log else run.value} has an sd of {sd:.4g} and a correlation "
        f"length of {length_text(length, in_metres(sites))}. The noise sd is {found.noise_sd:.4g}.",
        _about_noise(run, found, sites),
        *_evidence(found, sites),
        *_about_errors(run, found),
        "With no --prior, `oedsur estimate` and `oedsur choose` average over variograms. Give:",
        f"  {shlex.join(given)}",
        "To use this one variogram instead, their options are:",
        f"  {paste}",
    ]
    if found.censored:
        lines.insert(
            1,
            f"Readings beyond a limit of detection: {found.censored:,} of {len(found.errors):,}. "
            "Each is used as a limit, and not as a value.",
        )
    if run.log:
        both = shlex.join(["--log", "--value", run.value])
        lines.append(f"They describe the logarithm, so give `choose` and `estimate` {both} too.")
    content = {
        "prior": prior + f",mean={mean:.6g}" * hasattr(found.prior, "mean"),
        "sd": sd,
        "length": length,
        "mean": mean,
        "noise_sd": found.noise_sd,
        "trend": found.trend,
        "log_likelihood": found.log_likelihood,
        "rmse": found.rmse,
        "calibration": found.calibration,
        "options": paste,
        "family": found.family,
        "families": dict(found.families),
        "lengths": [end if 0 < end < np.inf else None for end in found.lengths],
        "length_determined": found.length_determined,
        "coefficients": dict(found.coefficients),
        "coefficient_sds": dict(found.coefficient_sds),
        "rmse_without": found.rmse_without,
        "noise_shares": found.noise_shares,
        "closest": found.closest,
        "map_sds": found.map_sds,
        "censored": found.censored,
    }
    return lines, content
