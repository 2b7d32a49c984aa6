"""``oedsur demo``: generate the files of a small soil survey, and run ``oedsur choose`` on them."""

from __future__ import annotations

import json
import shlex
from pathlib import Path
from typing import Any

import attrs
import click
import numpy as np

from oedsur.cli import choose
from oedsur.cli.flags import single
from oedsur.cli.options import outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.survey.files.outputs import Outputs
from oedsur.survey.report.files import PLAN_FORMATS, format_of

_STORY = (
    "A made-up soil survey. A farmer wants a map of the phosphorus in a field. Eight samples were",
    "taken last year, all in its west, and there is money for 30 more. Where should they go?",
    "Phosphorus varies by about 12 mg/kg (one sd), and is alike over about 300 m. A lab result is",
    "good to 2 mg/kg. The demo has written the survey's files, and runs this command:",
    "",
)
_OPTIONS = (
    "--cell 25m -n 30 --prior exponential:sd=12,length=300m --noise-sd 2 --trend constant "
    "--units mg/kg"
)


@attrs.define
class _Demo(Run):
    report: str = single(
        "FILE",
        "Where to write the page that explains the plan. The two input files go beside it.",
        default="oedsur-demo.html",
    )
    output: tuple[str, ...] = outputs("the plan, as `choose` does")


@as_command("demo", _Demo, FIELDS.overwrite, FIELDS.json)
def command(run: _Demo) -> None:
    """Plan a made-up soil survey. It needs no input.

    It writes the outline of a field and the places of earlier samples, chooses where to take more,
    and prints the `oedsur choose` command that does the same. To get the plan for a GPS too:

    \b
    oedsur demo -o plan.gpx
    """
    format_of(run.report, [".html"])
    stem = Path(run.report).with_suffix("")
    inputs = {f"{stem}.field.geojson": _field(), f"{stem}.samples.geojson": _earlier_samples()}
    field, samples = inputs
    run.check_outputs([run.report, *run.output, *inputs], PLAN_FORMATS)
    for path, content in inputs.items():
        Outputs(run.writes, overwrite=run.overwrite).write(path, content)
    files = ["--region", field, "--existing", samples]
    given = choose.command.make_context("choose", [*files, *_OPTIONS.split()]).params
    job = choose.Choose.of(given | click.get_current_context().params)
    job.title = "Phosphorus in a made-up field"
    job.notes += [*_STORY, f"  oedsur choose {shlex.join(files)} \\", f"    {_OPTIONS}", ""]
    choose.choose(job)


def _field() -> bytes:
    """A field of about 50 ha."""
    corners = [(0, 60), (520, 0), (980, 90), (1040, 420), (700, 470), (610, 700), (90, 640)]
    outline = _in_degrees([*corners, corners[0]])
    return _geojson({"field": {"type": "Polygon", "coordinates": [outline]}})


def _earlier_samples() -> bytes:
    places = np.random.default_rng(4).uniform([90, 90], [430, 610], (8, 2))
    points = ({"type": "Point", "coordinates": place} for place in _in_degrees(places))
    return _geojson({f"old-{number}": point for number, point in enumerate(points, 1)})


def _in_degrees(metres: Any) -> Any:
    """Longitudes and latitudes of places that are given east and north of 5° E, 48° N."""
    return np.round([5, 48] + np.asarray(metres) / [74_600, 111_200], 6).tolist()


def _geojson(shapes: dict[str, Any]) -> bytes:
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape}
        for name, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
