"""The options that commands share: one class for each titled group of the help.

The options of a solve and the rules are not here: they are the fields of the library's `Settings`
and `Rules`. See `Flag` for what a declaration can say.
"""

from __future__ import annotations

from typing import Any, Literal

import attrs
import click

from oedsur.cli.config import use_config
from oedsur.cli.flags import several, single, switch
from oedsur.model.formulations.base import TRENDS
from oedsur.solve.settings import Settings
from oedsur.survey.sites.rules import Rules


@attrs.define(slots=False)
class Candidates:
    """Where sensors could go."""

    candidates: str | None = single(
        "FILE", "A table, a map file or a raster.", spellings=["CANDIDATES"], keyword="sensors"
    )
    cell: str | None = single(
        "LENGTH", "The side of the cells of a polygon, a source layer or a raster."
    )
    grid: str | None = single(
        "60x60", "Candidates on a grid over the unit square or cube.", separator="x"
    )
    every: str | None = single("LENGTH", "Candidates so far apart along the lines of a map file.")
    region: str | None = single(
        "FILE", "A polygon or a raster. It clips the sites, or is gridded with --cell."
    )
    bbox: str | None = single(
        "W,S,E,N", "Keep only the sites in this box, in their own coordinates."
    )


@attrs.define(slots=False)
class Files:
    """How files are to be read."""

    columns: tuple[str, ...] = several(
        "[FILE=]A,B,...",
        "Names for the columns: of all files without a header, or of one.",
        separator=",",
    )
    x: str | None = single("COLUMN", "The column of x or longitude, if its name is unusual.")
    y: str | None = single("COLUMN", "The column of y or latitude.")
    z: str | None = single("COLUMN", "The column of a third coordinate, such as height; or 'none'.")
    id: str | None = single("COLUMN", "The column of ids, if its name is unusual.")
    crs: tuple[str, ...] = several(
        "[FILE=]CODE",
        "Coordinate system, such as 28992: of all files that name none, or of one, whatever it "
        "names. 'none' takes coordinates as they are.",
        whole=True,
    )
    no_data: tuple[str, ...] = several(
        "[FILE=]VALUE",
        "The number that marks a missing value, in all files or in one. 'none' says that every "
        "number is meant.",
    )
    skip_missing: bool = switch("Leave out rows that lack a number that is needed.")


@attrs.define(slots=False)
class Known:
    """The prior, the noise and the existing stations."""

    prior: str | None = single(
        "NAME:KEY=VALUE,...",
        "What is known beforehand, such as exponential:sd=0.77,length=450; or a file with a "
        "covariance matrix, PEST's .unc and .cov too.",
        or_file=True,
        per_scenario=True,
    )
    precision: str | None = single(
        "FILE", "The prior's inverse covariance, which may be sparse.", per_scenario=True
    )
    trend: str | None = single(
        "TREND", "Allow for an unknown mean.", type=click.Choice(TRENDS), per_scenario=True
    )
    covariate: tuple[str, ...] = several(
        "TERM",
        "What the mean depends on: a column or a raster, or sqrt(), log() or class() of one.",
        keyword="covariates",
        or_file=True,
        per_scenario=True,
    )
    noise_sd: str | None = single(
        "SD",
        "Each reading's error: a number, a column, a raster or a file.",
        or_file=True,
        per_scenario=True,
    )
    existing: tuple[str, ...] = several(
        "FILE",
        "Stations that are measured already; with --matrix, their rows.",
        named_columns=1,
        per_scenario=True,
    )
    existing_noise_sd: str | None = single(
        "SD",
        "Their error, if it differs: a number, a column or a raster.",
        or_file=True,
        per_scenario=True,
    )


@attrs.define(slots=False)
class Targets:
    """What is to be learnt."""

    target: str | None = single(
        "FILE",
        "What must be learnt: points, a polygon or a raster; with --matrix, a matrix of forecasts.",
        named_columns=1,
        per_scenario=True,
    )
    target_weight: str | None = single(
        "COLUMN",
        "How much each target matters: a column or a raster.",
        keyword="target_weights",
        or_file=True,
        per_scenario=True,
    )
    forecast: tuple[str, ...] = several(
        "NAME",
        "A row of the matrix, or a column of the samples, that is to be predicted.",
        per_scenario=True,
    )


@attrs.define(slots=False)
class Readings:
    """What was measured, and a threshold to hold it against."""

    value: str | None = single(
        "COLUMN", "The column of the existing stations' readings.", per_scenario=True
    )
    log: bool = switch("The prior is of the readings' logarithm.", per_scenario=True)
    trust_readings: bool = switch(
        "Use the readings as they are, even if they repeat others or contradict the prior."
    )
    threshold: float | None = single(
        "NUMBER",
        "Plan to tell where this is exceeded, from the --value of the existing stations.",
        per_scenario=True,
    )
    field_only: bool = switch(
        "The threshold is about the field alone, as the noise is only the instrument's."
    )


@attrs.define(slots=False)
class Models:
    """The models other than a field."""

    kernel: tuple[str, ...] = several(
        "NAME:KEY=VALUE,...",
        "Sensors see sources through this kernel. Each kernel gives a reading at each site.",
        per_scenario=True,
    )
    sources: str | None = single(
        "FILE",
        "The sources' places, in place of a layer of --cell.",
        named_columns=1,
        per_scenario=True,
    )
    pad: str | None = single(
        "LENGTH",
        "Widen the source layer by this; the target stays the inner part.",
        per_scenario=True,
    )
    matrix: str | None = single(
        "FILE[:NAME]", "Your own model, with one row a candidate.", per_scenario=True
    )
    samples: str | None = single(
        "FILE", "Snapshots or an ensemble: one row, or one band, a realisation.", per_scenario=True
    )
    shrinkage: float | None = single(
        "SHARE",
        "Shrink their covariance by this, and not as cross-validation finds best.",
        per_scenario=True,
    )
    pst: str | None = single(
        "FILE", "The PEST control file that goes with a Jacobian or an ensemble.", per_scenario=True
    )
    potential: tuple[str, ...] = several(
        "GROUP",
        "With --pst: add to the weighted observations from those of weight 0 in a group, a "
        "pattern such as 'or*_0', or a file.",
        or_file=True,
        per_scenario=True,
    )


@attrs.define(slots=False)
class Combining:
    """How the scenarios of a config file become one problem."""

    combine: Literal["mean", "worst"] | None = single(
        "HOW",
        "Serve the weighted mean (the default) or the worst of a config file's scenarios.",
        choices=("mean", "worst"),
    )
    relative: bool = switch("Divide each scenario's value by its baseline.")


def _rule(field: attrs.Attribute[Any], how_typed: str = "", **more: Any) -> Any:
    """The field for a rule's text. All but the way that it is typed is the rule's own."""
    about = {**field.metadata, "keyword": field.name, **more}
    about["description"] = f"{about['description']} {how_typed}".strip()
    return attrs.field(default=() if about.get("repeatable") else None, metadata=about)


_RULE = attrs.fields(Rules)


@attrs.define(slots=False)
class RulesToRead:
    """The rules whose text `cli.rules` reads. All others go to the library as they are."""

    include: tuple[str, ...] = _rule(
        _RULE.include, "Give a file, or a list with commas.", or_file=True, named_columns=2
    )
    exclude: tuple[str, ...] = _rule(
        _RULE.exclude, "Give a file, or a list with commas.", or_file=True, named_columns=2
    )
    cost: str | None = _rule(_RULE.cost, "Give numbers in a file.", or_file=True)
    groups: str | None = _rule(_RULE.groups, or_file=True)
    together: str | None = _rule(_RULE.together, or_file=True)
    at_least: tuple[str, ...] = _rule(_RULE.at_least)
    at_most: tuple[str, ...] = _rule(_RULE.at_most)
    sensor: tuple[str, ...] = _rule(_RULE.sensor_kinds)
    #: Any number, even 1, also says that a plan's column "count" holds its readings.
    repeats: int | None = _rule(_RULE.repeats)


def outputs(what: str) -> Any:
    """The field of -o, for a command that writes this."""
    return several("FILE", f"Write {what}.", spellings=["-o", "--output"])


@attrs.define(slots=False)
class Results:
    """What is written, and how it is told."""

    output: tuple[str, ...] = outputs(
        ".csv, .tsv, .xlsx, .geojson, .gpx, .kml, .gpkg[:LAYER], .shp, a .json record, a .png, "
        ".svg or .pdf map, or a .tif of the sd before and after"
    )
    overwrite: bool = switch("Replace a file even if oedsur did not write all that is in it.")
    report: str | None = single("FILE", "Write an .html page that explains the plan.")
    certificate: str | None = single(
        "FILE", "Write an .npz file that proves the bound, for `oedsur verify` to check."
    )
    start: str | None = single("X,Y", "Order the visits into a tour from here and back.")
    distances: str | None = single(
        "FILE", "For the tour: a matrix with a row for each candidate, after one for any --start."
    )
    thin: bool = switch("The candidates are today's stations, and a plan keeps some.")
    closed: str | None = single("FILE", "With --thin: write a table of those to close.")
    title: str | None = single("TEXT", "The title of the report and the maps.")
    units: str | None = single("TEXT", "The unit of what is learnt, such as mg/kg, for labels.")
    json: bool = switch("Print one JSON object, and nothing else.")


@attrs.define(slots=False)
class Running:
    """How the command runs."""

    config: str | None = single(
        "FILE", "A TOML file of options, with paths relative to it.", callback=use_config
    )
    threads: int | None = single(
        "N", "The most threads for linear algebra.", type=click.IntRange(1)
    )
    scheduler: str | None = single(
        "ADDRESS", "A Dask cluster for a large map, a .zarr or scenarios."
    )
    verbose: bool = switch(
        "Show the route, and each stage as it ends.", spellings=["-v", "--verbose"]
    )


#: The groups in the order of the help, each with its title and any line below that.
HEADINGS: dict[type, tuple[str, str | None]] = {
    Candidates: ("Candidates", None),
    Files: ("Reading files", None),
    Known: ("What is known", None),
    Targets: ("What is to be learnt", None),
    Readings: ("Readings and thresholds", None),
    Models: ("Kernels, matrices and samples", None),
    Combining: ("Scenarios", None),
    Rules: ("Rules and money", None),
    Settings: ("The search", "`oedsur plugins` lists what each NAME can be."),
    Results: ("Results", None),
    Running: ("Running", None),
}
#: The groups that describe one problem.
PROBLEM = (Candidates, Files, Known, Targets, Models)
#: The groups of every command that solves for a plan.
PLANNING = (*PROBLEM, Readings, Combining, Rules, Settings, Running)
