"""The JSON record of a run: what went in, how it was solved, and what came out.

The result's figures are strict JSON, with null for infinity. The commands print the same figures.
Records are written in format 2. Format 1, which had no counts, kinds or groups, is read too.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from oedsur.model.domains.graph import has_places
from oedsur.model.routes import BoundKind
from oedsur.solve.assessment import Assessment, ScenarioValue
from oedsur.strategies.task import Status
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.version import __version__
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike, reading
from oedsur.survey.files.source import read_json
from oedsur.survey.fitting.guesses import assumed_sd
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey

_FORMAT = "oedsur-record"
_VERSION = 2
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_Plan = TypeVar("_Plan", bound=Plan)


def or_null(number: float | None) -> float | None:
    """A number for strict JSON, which has null in place of infinity."""
    return float(number) if number is not None and math.isfinite(number) else None


def summary(design: Plan) -> dict[str, Any]:
    """The design's fields as strict JSON."""
    optional = {"cost": design.cost, "kinds": design.kinds, "together": design.together}
    optional["partner_of"] = design.partner_of
    return (
        {
            "criterion": design.criterion,
            "n": design.n,
            "indices": design.indices.tolist(),
            "counts": design.counts.tolist(),
            "value": or_null(design.value),
            "value_is_exact": design.value_is_exact,
            "baseline": or_null(design.baseline),
            "bound": or_null(design.bound),
            "gap": or_null(design.gap),
            "bound_method": design.bound_method,
            "bound_kind": design.bound_kind.value,
            "method": design.method,
            "status": design.status.value,
            "seconds": design.seconds,
            "alternatives": {name: or_null(value) for name, value in design.alternatives.items()},
        }
        | {key: found for key, found in optional.items() if found is not None}
        | scenario_figures(design.scenarios)
    )


def scenario_figures(scenarios: Sequence[ScenarioValue]) -> dict[str, Any]:
    """Each scenario's figures as strict JSON, under a key that only a run with scenarios has."""
    listed = [
        attrs.asdict(each) | {"baseline": or_null(each.baseline), "value": or_null(each.value)}
        for each in scenarios
    ]
    return {"scenarios": listed} if listed else {}


def target_figures(problem: Survey, design: Assessment) -> dict[str, Any]:
    """As strict JSON: each forecast's or zone's sd, what a field with no prior was guessed from,
    and the held-out error of a run on samples."""
    forecasts = [
        {"name": name, "sd_before": or_null(before), "sd_after": or_null(after)}
        for name, (before, after) in problem.forecasts(design).items()
    ]
    found: dict[str, Any] = {}
    if forecasts:
        found["zones" if problem.zones else "forecasts"] = forecasts
    found |= guess_figures(problem)
    return found | ({"held_out_sd": design.held_out.error} if design.held_out else {})


def guess_figures(problem: Survey) -> dict[str, Any]:
    """For a field with no prior, the number of readings behind its scenarios, and any sd that was
    assumed for want of readings."""
    if problem.guessed is None:
        return {}
    return {"guessed": {"readings": problem.guessed.readings, "assumed_sd": assumed_sd(problem)}}


def names_of(design: Plan) -> list[str] | None:
    """The chosen sites' names; None if the candidates have neither ids nor coordinates."""
    problem = design.problem
    return None if problem.names is None and problem.sensors is None else list(design.labels)


@attrs.frozen
class Provenance:
    """The command, input hashes and options of a run. Only the command line fills these in."""

    command: str | None = None
    inputs: Mapping[str, str] = attrs.field(factory=dict)
    options: Mapping[str, Any] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Record(Generic[_Plan]):
    """A saved run, as `load` returns it: the result, and the inputs and settings behind it.

    Attributes:
        design: The `Design`, with its sites, value, bound and gap. A record does not hold the
            problem, so `rms_sd`, `to_frame`, `save` and the like raise an `InputError`. Use
            ``score(problem, record.design)`` to evaluate the design again.
        names: The names of the chosen sites; None if the candidates had neither names nor
            coordinates.
        points: The coordinates of the chosen sites as in the input, one row per site; or None.
        inputs: The SHA-256 hash of each input file, by path. Only the command line fills this in.
        settings: The options of the run, by name. Rules that were given as arrays are left out.
        command: The command that repeats the run, if it ran from the command line; otherwise None.
        version: The version of oedsur that wrote the record.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> od.design(problem, n=3, min_spacing=175).save("plan.json")
        >>> record = od.load("plan.json")
        >>> record.points.tolist()
        [[0.0, 0.0], [200.0, 0.0], [400.0, 0.0]]
        >>> record.settings["criterion"], record.settings["min_spacing"]
        ('A', 175)
    """

    design: _Plan
    names: list[str] | None
    points: Array | None
    inputs: Mapping[str, str]
    settings: Mapping[str, Any]
    command: str | None
    version: str


def hashes(paths: Iterable[PathLike]) -> dict[str, str]:
    """The SHA-256 of each file; for a Zarr folder or a Shapefile, of its parts in turn."""
    found = {}
    for path in map(Path, paths):
        parts = sorted(path.rglob("*")) if path.is_dir() else [path]
        if path.suffix.lower() == ".shp":
            parts = [path.with_suffix(suffix) for suffix in _SHAPEFILE_PARTS]
        digest = hashlib.sha256()
        for part in filter(Path.is_file, parts):
            with part.open("rb") as file:
                while block := file.read(1 << 22):
                    digest.update(block)
        found[str(path)] = digest.hexdigest()
    return found


def record_bytes(design: Plan, provenance: Provenance, more: Mapping[str, Any]) -> bytes:
    """The record as a file's content, with `more` figures in its result."""
    sensors = design.problem.sensors
    points = None
    if sensors is not None and has_places(sensors):
        points = np.asarray(true_input_points(sensors))[design.sites]
    content = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "oedsur_version": __version__,
        "command": provenance.command,
        "inputs": dict(provenance.inputs),
        "settings": {
            **design.rules.summary(),
            **provenance.options,
            **design.assessment.settings.summary(),
        },
        "result": summary(design)
        | {"names": names_of(design), "points": None if points is None else points.tolist()}
        | target_figures(design.problem, design.assessment)
        | _settings_of_runs(design)
        | dict(more),
    }
    return json.dumps(content, indent=1, allow_nan=False, default=str).encode()


def _settings_of_runs(design: Plan) -> dict[str, Any]:
    """For an experiment, the chosen rows of its table."""
    if (runs := design.problem.runs) is None:
        return {}
    rows = runs.table.iloc[design.sites]
    return {"runs": json.loads(rows.to_json(orient="records", double_precision=15))}


def is_record(path: PathLike) -> bool:
    """Whether a .json file is a record, and not GeoJSON."""
    content = read_json(path) if filenames.kind_of(path) == ".json" else None
    return isinstance(content, dict) and content.get("format") == _FORMAT


def read_record(path: PathLike, kind: type[_Plan]) -> Record[_Plan]:
    """Read a record of any format version. Its design is built as an instance of `kind`."""
    content = read_json(path)
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        way = option("output", "plan.json", python="Design.save('plan.json')")
        raise InputError(f"{path}: this is not a record of an oedsur run. Write one with {way}.")
    if content.get("format_version") not in range(1, _VERSION + 1):
        raise InputError(
            f"{path}: its format version is {content.get('format_version')!r}, and "
            f"this oedsur reads up to version {_VERSION}. Upgrade oedsur."
        )
    with reading(path, "a record"):
        result = content["result"]
        if content["format_version"] == 1:
            result["counts"] = [1] * len(result["indices"])
        return Record(
            _design(result, kind),
            result["names"],
            None if result["points"] is None else np.array(result["points"], dtype=np.float64),
            dict(content["inputs"]),
            dict(content["settings"]),
            content["command"],
            content["oedsur_version"],
        )


def _design(result: dict[str, Any], kind: type[_Plan]) -> _Plan:
    """The inverse of `summary`. A result that contradicts itself raises ValueError."""
    indices, counts = result["indices"], result["counts"]
    if not all(type(number) is int for number in [*indices, *counts]):
        raise ValueError("its indices are not n whole numbers")
    if len(counts) != len(indices) or min(counts, default=1) < 1:
        raise ValueError("its indices are not n whole numbers, with their counts")
    design = kind(
        indices=np.array(indices, dtype=np.intp),
        counts=np.array(counts, dtype=np.intp),
        kinds=_labels(result.get("kinds"), len(indices)),
        together=_labels(result.get("together"), len(indices)),
        partner_of=_labels(result.get("partner_of"), len(indices)),
        labels=_labels(result["names"], len(indices)),
        cost=None if result.get("cost") is None else float(result["cost"]),
        criterion=str(result["criterion"]),
        value=_number(result["value"]),
        value_is_exact=bool(result.get("value_is_exact", True)),
        baseline=_number(result["baseline"]),
        bound=_number(result["bound"], -math.inf),
        gap=_number(result["gap"]),
        bound_method=str(result["bound_method"]),
        bound_kind=BoundKind(result["bound_kind"]),
        method=str(result["method"]),
        status=Status(result["status"]),
        seconds=float(result["seconds"]),
        alternatives={name: _number(value) for name, value in result["alternatives"].items()},
        scenarios=tuple(
            ScenarioValue(x["name"], x["weight"], _number(x["baseline"]), _number(x["value"]))
            for x in result.get("scenarios", ())
        ),
    )
    if design.n != result["n"]:
        raise ValueError("its indices are not n whole numbers, with their counts")
    return design


def _labels(given: Any, count: int) -> tuple[str, ...] | None:
    if given is not None and len(given) != count:
        raise ValueError("its labels are not one for each site")
    return None if given is None else tuple(map(str, given))


def _number(value: Any, null: float = math.inf) -> float:
    return null if value is None else float(value)
