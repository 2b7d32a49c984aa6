"""The options that commands share: one class for each titled group of the help.

The settings of a solve and the rules are not declared here: they are the fields of the library's
`Settings` and `Rules`. See `Flag` for what a declaration can say.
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
    """The sites that may be chosen."""

    candidates: str | None = single(
        "FILE",
        "An outline, a table, a map file or a raster.",
        spellings=["CANDIDATES"],
        keyword="sensors",
    )
    cell: str | None = single(
        "LENGTH",
        "The size of grid cells, such as 25m. It applies to the grid of candidates in an outline, "
        "which has 5,000 to 12,000 by default, to coarsening a raster, and to a kernel's sources.",
    )
    grid: str | None = single(
        "60x60",
        "Use a grid of this shape over the unit square or cube as the candidates, or a plugin's "
        "domain, as NAME:KEY=VALUE.",
        separator="x",
    )
    every: str | None = single(
        "LENGTH",
        "Make candidates this far apart, such as 250m, along the lines (roads, flight lines) in "
        "the CANDIDATES map file.",
    )
    network: bool = switch(
        "Join the lines of --every into a network, and measure spacings along it. The prior "
        "graph-matern does this by itself."
    )
    region: str | None = single(
        "FILE",
        "The survey area, as a polygon or a raster. Sites outside it are dropped. If there is no "
        "file of candidates, --cell fills the area with a grid of them.",
    )
    bbox: str | None = single(
        "W,S,E,N",
        "Keep only the sites inside this box. Give west, south, east and north in the sites' own "
        "coordinates.",
    )


@attrs.define(slots=False)
class Files:
    """How files are to be read."""

    columns: tuple[str, ...] = several(
        "[FILE=]A,B,...",
        "Names for the columns of files that have no header. If all files have one, the names "
        "replace the header of the main file. With FILE= in front, they are for that file only.",
        separator=",",
    )
    x: str | None = single("COLUMN", "The column of x or longitude, if its name is not recognised.")
    y: str | None = single("COLUMN", "The column of y or latitude, if its name is not recognised.")
    z: str | None = single(
        "COLUMN",
        "The column of a third coordinate, such as height. Give 'none' to use only x and y.",
    )
    id: str | None = single("COLUMN", "The column of site ids, if its name is not recognised.")
    crs: tuple[str, ...] = several(
        "[FILE=]CODE",
        "The coordinate system, such as the EPSG code 28992. It applies to all files that do not "
        "state their own. With FILE= in front, it is for that file only, and overrides what the "
        "file states. Give 'none' to use coordinates as plain numbers.",
        whole=True,
    )
    no_data: tuple[str, ...] = several(
        "[FILE=]VALUE",
        "The number that marks a missing value, such as -9999, in all files or in one FILE. Give "
        "'none' if every number is a real value.",
    )
    skip_missing: bool = switch(
        "Skip rows that lack a required number, instead of stopping with an error."
    )


@attrs.define(slots=False)
class Known:
    """The prior, the noise and the existing stations."""

    prior: tuple[str, ...] = several(
        "NAME:KEY=VALUE,...",
        "How the unknown values vary, such as exponential:sd=0.77,length=450m. A field "
        "needs none: its variogram is then found from the readings, once there are some. Several "
        "priors add up, as in a nested variogram. A file with a covariance matrix is accepted too, "
        "including PEST's .unc and .cov.",
        or_file=True,
        per_scenario=True,
    )
    precision: str | None = single(
        "FILE",
        "The prior as an inverse covariance matrix, which may be sparse. It replaces --prior.",
        per_scenario=True,
    )
    trend: str | None = single(
        "TREND",
        "Treat the mean as unknown. It is either a constant, or a linear function of the "
        "coordinates. With --kernel it is the mean of the sources; for a regional trend in the "
        "readings, see --shared-noise.",
        type=click.Choice(TRENDS),
        per_scenario=True,
    )
    covariate: tuple[str, ...] = several(
        "TERM",
        "A column or raster that the mean depends on, such as 'sqrt(dist)'. The functions sqrt(), "
        "log() and class() may be applied to it; class() gives each category its own mean.",
        keyword="covariates",
        or_file=True,
        per_scenario=True,
    )
    noise_sd: str | None = single(
        "SD",
        "The standard deviation of a reading's error. Give a number, or for a value per site a "
        "column, a raster or a file.",
        or_file=True,
        per_scenario=True,
    )
    shared_noise: tuple[str, ...] = several(
        "NAME:KEY=VALUE,...",
        "An error that sites share: offsets:by=line,sd=0.1 for one error per line, day or "
        "instrument, regional:trend=linear for a trend in the readings, a prior such as "
        "exponential:sd=0.1,length=300m for correlated noise, or a file with a covariance matrix.",
        or_file=True,
        per_scenario=True,
    )
    existing: tuple[str, ...] = several(
        "FILE",
        "A file of stations that have already been measured. With --matrix, give a matrix of "
        "their rows.",
        named_columns=1,
        per_scenario=True,
    )
    existing_noise_sd: str | None = single(
        "SD",
        "The sd of the existing stations' errors, if it differs from --noise-sd. Give a number, a "
        "column or a raster.",
        or_file=True,
        per_scenario=True,
    )


@attrs.define(slots=False)
class Targets:
    """What is to be learnt."""

    target: str | None = single(
        "FILE",
        "Where estimates are needed, as points, a polygon or a raster. For a field, the default "
        "is the candidates. With --matrix, give a matrix with one row per forecast.",
        named_columns=1,
        per_scenario=True,
    )
    target_weight: str | None = single(
        "COLUMN",
        "How much each target matters, as a column or a raster. The weight multiplies the "
        "target's variance.",
        keyword="target_weights",
        or_file=True,
        per_scenario=True,
    )
    zones: str | None = single(
        "FILE[:NAME]",
        "Polygons, such as parcels, whose means are to be learnt. NAME is the attribute that names "
        "them, if that is not evident. Criterion A gives the least rms sd of the means, and G the "
        "least sd of the worst.",
        per_scenario=True,
    )
    forecast: tuple[str, ...] = several(
        "NAME",
        "The name of a row of --matrix, or a column of --samples, that is to be predicted instead "
        "of measured.",
        per_scenario=True,
    )


@attrs.define(slots=False)
class Readings:
    """What was measured, and a threshold to compare it with."""

    value: str | None = single(
        "COLUMN",
        "The column that holds the existing stations' readings, for --threshold or to find the "
        "variogram. With --log, "
        "it also names the quantity in the results. In a long table of --samples, it picks the "
        "column of values, or the parameter.",
        per_scenario=True,
    )
    log: bool = switch(
        "Model the natural logarithm of the readings, as suits concentrations. Any prior and noise "
        "then describe the logarithm. Errors are also reported as factors.",
        per_scenario=True,
    )
    trust_readings: bool = switch(
        "Accept readings that would otherwise be refused because they duplicate other readings, "
        "state another unit, or are far from what the prior allows."
    )
    threshold: float | None = single(
        "NUMBER",
        "Concentrate the sites where it is uncertain whether this limit is exceeded. It needs the "
        "existing stations' --value. Give it in the readings' units, even with --log.",
        per_scenario=True,
    )
    field_only: bool = switch(
        "Compare the threshold with the true value of the field, not with a noisy reading. Use "
        "this if the noise is purely instrument error."
    )


@attrs.define(slots=False)
class Models:
    """The models other than a field."""

    kernel: tuple[str, ...] = several(
        "NAME:KEY=VALUE,...",
        "How a reading depends on hidden sources, such as gravity:depth=8km,thickness=5km. With "
        "several kernels, each site gives one reading per kernel.",
        per_scenario=True,
    )
    sources: str | None = single(
        "FILE",
        "A table or raster with the places of the sources. With --kernel, it replaces the layer "
        "of sources that --cell makes.",
        named_columns=1,
        per_scenario=True,
    )
    pad: str | None = single(
        "LENGTH",
        "Extend the layer of sources by this distance on each side. Only the inner part remains "
        "the target.",
        per_scenario=True,
    )
    matrix: str | None = single(
        "FILE[:NAME]",
        "Your own linear model: a matrix with one row per candidate and one column per unknown.",
        per_scenario=True,
    )
    samples: str | None = single(
        "FILE",
        "Learn the covariance from snapshots or an ensemble. Each row of a table, or band of a "
        "raster, is one realisation. A long table of date, station and value works too.",
        per_scenario=True,
    )
    shrinkage: float | None = single(
        "SHARE",
        "Shrink the covariance of --samples towards its diagonal by this fraction, from 0 to 1. "
        "By default cross-validation chooses how to treat the covariance.",
        per_scenario=True,
    )
    pst: str | None = single(
        "FILE",
        "The PEST control file that goes with a Jacobian (--matrix) or an ensemble (--samples).",
        per_scenario=True,
    )
    potential: tuple[str, ...] = several(
        "GROUP",
        "Choose among these observations of weight 0, in addition to the weighted observations, "
        "which count as already made. Give a group, a name, a pattern such as 'or*_0', or a file "
        "that lists such.",
        or_file=True,
        per_scenario=True,
    )


@attrs.define(slots=False)
class Combining:
    """How the scenarios of a config file become one problem."""

    combine: Literal["mean", "worst"] | None = single(
        "HOW",
        "Minimise the weighted mean of the scenarios' values (the default), or the worst of them.",
        choices=("mean", "worst"),
    )
    relative: bool = switch(
        "Divide each scenario's value by its value before the survey, so that scenarios in "
        "different units can be combined."
    )


def _rule(field: attrs.Attribute[Any], how_typed: str = "", **more: Any) -> Any:
    """The field that holds the text typed for a rule. It takes its metadata from the rule's own
    field, and adds `how_typed` to the help."""
    about = {**field.metadata, "keyword": field.name, **more}
    about["description"] = f"{about['description']} {how_typed}".strip()
    return attrs.field(default=() if about.get("repeatable") else None, metadata=about)


_RULE = attrs.fields(Rules)


@attrs.define(slots=False)
class RulesToRead:
    """The rules whose text `cli.rules` reads. All others go to the library as they are."""

    include: tuple[str, ...] = _rule(
        _RULE.include, "Give a file, or a comma-separated list.", or_file=True, named_columns=2
    )
    exclude: tuple[str, ...] = _rule(
        _RULE.exclude, "Give a file, or a comma-separated list.", or_file=True, named_columns=2
    )
    within: tuple[str, ...] = _rule(_RULE.within)
    beyond: tuple[str, ...] = _rule(_RULE.beyond)
    cost: str | None = _rule(_RULE.cost, "Numbers must be given in a file.", or_file=True)
    groups: str | None = _rule(_RULE.groups, or_file=True)
    together: str | None = _rule(_RULE.together, or_file=True)
    at_least: tuple[str, ...] = _rule(_RULE.at_least)
    at_most: tuple[str, ...] = _rule(_RULE.at_most)
    sensor: tuple[str, ...] = _rule(_RULE.sensor_kinds)
    #: Any number, even 1, also says that a plan's column "count" holds its readings.
    repeats: int | None = _rule(_RULE.repeats)


def outputs(what: str) -> Any:
    """The field of -o, for a command that writes `what`."""
    return several("FILE", f"Write {what}.", spellings=["-o", "--output"])


@attrs.define(slots=False)
class Results:
    """The files that are written, and how the results are labelled."""

    output: tuple[str, ...] = outputs(
        "the plan as .csv, .gpx, .gpkg, .png or another format. The extension picks the format. "
        "Tables: .csv, .tsv, .xlsx. GIS and GPS: .geojson, .gpx, .kml, .gpkg[:LAYER], .shp. "
        "Pictures: .png, .svg, .pdf. A .json file is a record of the run, and a .tif holds the sd "
        "before and after"
    )
    overwrite: bool = switch(
        "Replace an output file even if oedsur did not write it, or it has been changed since."
    )
    report: str | None = single("FILE", "Write an .html page that explains the plan to a client.")
    certificate: str | None = single(
        "FILE", "Write a proof of the bound as an .npz file, which `oedsur verify` can check."
    )
    start: str | None = single(
        "X,Y",
        "Order the sites into a tour that starts and ends here. Use the candidates' coordinates, "
        "with x or longitude first.",
    )
    distances: str | None = single(
        "FILE",
        "Road distances or travel times for the tour, as a matrix with a row and a column per "
        "candidate. With --start, an extra first row and column are for the start.",
    )
    thin: bool = switch(
        "Thin a network: the candidates are today's stations, and the plan is those to keep."
    )
    closed: str | None = single("FILE", "With --thin, write a table of the stations to close.")
    title: str | None = single("TEXT", "The title of the report and the maps.")
    units: str | None = single(
        "TEXT", "The unit of the target, such as mg/kg. It labels the figures and converts nothing."
    )
    json: bool = switch("Print the result as one JSON object. Notes go to standard error.")


@attrs.define(slots=False)
class Running:
    """How the command runs."""

    config: str | None = single(
        "FILE",
        "Read options from a TOML file. Paths in it are relative to the file, and options on the "
        "command line take precedence.",
        callback=use_config,
    )
    threads: int | None = single(
        "N", "The most threads to use for linear algebra.", type=click.IntRange(1)
    )
    scheduler: str | None = single(
        "ADDRESS",
        "The address of a Dask scheduler. Its workers share the work on a large map, a .zarr "
        "matrix or scenarios.",
    )
    verbose: bool = switch(
        "Show which methods are used, and each stage as it ends.", spellings=["-v", "--verbose"]
    )


#: The groups in the order of --help, basics first, each with its title and any line below that.
HEADINGS: dict[type, tuple[str, str | None]] = {
    Candidates: ("Candidates", None),
    Known: ("What is known", None),
    Results: ("Results", None),
    Rules: ("Rules and money", None),
    Settings: ("The search", None),
    Targets: ("What is to be learnt", None),
    Readings: ("Readings and thresholds", None),
    Files: ("Reading files", None),
    Running: ("Running", None),
    Models: ("Kernels, matrices and samples", None),
    Combining: ("Scenarios", "Scenarios are the [[scenario]] tables of a --config file."),
}
#: Options for specialists, which --help moves out of those groups and into these, at its end.
SPECIALIST_HEADINGS: dict[tuple[str, str | None], tuple[str, ...]] = {
    ("PEST", None): ("pst", "potential"),
    ("Strategies", "`oedsur plugins` describes each NAME, and lists those of plugins too."): (
        "relaxer",
        "rounding",
        "decomposition",
        "search",
    ),
    ("Dask", None): ("scheduler",),
}
#: The groups that describe one problem.
PROBLEM = (Candidates, Files, Known, Targets, Models)
#: The groups of every command that solves for a plan.
PLANNING = (*PROBLEM, Readings, Combining, Rules, Settings, Running)
