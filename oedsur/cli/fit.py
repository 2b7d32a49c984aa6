"""``oedsur fit``."""

from __future__ import annotations

import re
import shlex
from typing import Any

import click
import numpy as np

from oedsur.cli import options, values
from oedsur.cli.run import Run, running
from oedsur.domains import Points
from oedsur.errors import InputError
from oedsur.planning import Fit, fit
from oedsur.problem.formulation import TRENDS


@click.command("fit")
@click.argument("stations", required=False)
@values.value_option
@values.log_option
@click.option(
    "--prior",
    metavar="NAME",
    default="exponential",
    show_default=True,
    help="The kind of prior, such as spherical or matern:nu=2.5.",
)
@click.option(
    "--trend",
    type=click.Choice(TRENDS),
    default="constant",
    show_default=True,
    help="The unknown mean to allow for.",
)
@options.reading
@options.output("the variogram as .png, .svg or .pdf")
@options.general
def command(**given: Any) -> None:
    """Find a prior and the noise from the readings at existing STATIONS.

    \b
    oedsur fit wells.csv --value zinc --log -o variogram.png
    """
    from oedsur.cli import places
    from oedsur.report.files import PICTURES

    with running(given) as run:
        if not (path := run["stations"]):
            raise InputError("Give the file of stations, as in: oedsur fit wells.csv --value zinc")
        sites = places.points(run, path, places.table(run, path, main=True))
        assert sites.table is not None
        formats = run.check_outputs(run["output"], PICTURES)
        data = values.readings(run, sites.table, allow_missing=True)
        if data.shape[1] > 1:
            raise InputError("A fit is for one quantity. Name one column with --value.")
        if np.isnan(data).all():
            raise InputError(
                f"{path}: the column {run['value']!r} holds no readings. Name another."
            )
        # A job's config may hold the prior that an earlier fit gave; only its kind is wanted.
        kind = re.sub(r"\b(sd|length|mean)\s*=[^,]*,?", "", run["prior"]).rstrip(":,")
        found = fit(sites, data[:, 0], kind, trend=run["trend"])
        contents = {}
        for output, suffix in zip(run["output"], formats, strict=True):
            from oedsur.plot import canvas, charts

            contents[output] = canvas.picture_bytes(
                charts.variogram(found, canvas.blank()).figure, suffix
            )
        run.finish(contents, *_described(run, found, kind, sites))


def _described(run: Run, found: Fit, kind: str, sites: Points) -> tuple[list[str], dict[str, Any]]:
    sd, length, mean = (getattr(found.prior, name, 0.0) for name in ("sd", "length", "mean"))
    distance = f"{length:.4g}"
    if sites.crs is not None:
        distance = f"{length / 1e3:.4g}km" if length >= 1e3 else f"{distance}m"
    prior = f"{kind}{',' if ':' in kind else ':'}sd={sd:.4g},length={distance}"
    prior += f",mean={mean:.6g}" * hasattr(found.prior, "mean")
    paste = shlex.join(
        ["--prior", prior, "--noise-sd", f"{found.noise_sd:.4g}", "--trend", found.trend]
    )
    honest = (
        "as it should be" if 0.8 < found.calibration < 1.25 else "so try another --prior or --log"
    )
    lines = [
        f"{'The logarithm of ' * run['log']}{run['value']} varies by {sd:.4g} (sd) "
        "over a length of "
        f"{distance}, with noise of {found.noise_sd:.4g}.",
        "Cross-validation: each station is predicted from the others to within "
        f"{found.rmse:.4g} (rms).",
        f"Those errors are {found.calibration:.2f} times the size that the fit expects, {honest}.",
        "Options for `oedsur choose`:",
        f"  {paste}",
        *["They are for the logarithm, so `oedsur estimate` needs --log too."] * run["log"],
    ]
    content = {
        "prior": prior,
        "sd": sd,
        "length": length,
        "mean": mean,
        "noise_sd": found.noise_sd,
        "trend": found.trend,
        "log_likelihood": found.log_likelihood,
        "rmse": found.rmse,
        "calibration": found.calibration,
        "options": paste,
    }
    return lines, content
