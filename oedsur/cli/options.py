"""The options that commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from oedsur.cli.config import use_config
from oedsur.model.formulations.base import TRENDS
from oedsur.numerics.effort import EFFORTS

_Decorator = Callable[[Any], Any]


def _together(*options: _Decorator) -> _Decorator:
    def apply(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def _text(name: str, metavar: str, description: str, **more: Any) -> _Decorator:
    return click.option(name, metavar=metavar, help=description, **more)


reading = _together(
    _text(
        "--columns",
        "[FILE=]A,B,...",
        "Names for the columns: of all files without a header, or of one.",
        multiple=True,
    ),
    _text("--x", "COLUMN", "The column of x or longitude, if its name is unusual."),
    _text("--y", "COLUMN", "The column of y or latitude."),
    _text("--id", "COLUMN", "The column of ids, if its name is unusual."),
    _text("--z", "COLUMN", "The column of a third coordinate, such as height; or 'none'."),
    _text(
        "--crs",
        "[FILE=]CODE",
        "Coordinate system, such as 28992: of all files that name none, "
        "or of one, whatever it names. 'none' takes coordinates as they are.",
        multiple=True,
    ),
    _text(
        "--no-data",
        "[FILE=]VALUE",
        "The number that marks a missing value, in all files or in one. "
        "'none' says that every number is meant.",
        multiple=True,
    ),
    _text(
        "--region", "FILE", "A polygon or a raster. It clips the sites, or is gridded with --cell."
    ),
    _text("--bbox", "W,S,E,N", "Keep only the sites in this box, in their own coordinates."),
    click.option(
        "--skip-missing", is_flag=True, help="Leave out rows that lack a number that is needed."
    ),
)

covariate = _text(
    "--covariate",
    "TERM",
    "What the mean depends on: a column or a raster, or sqrt(), log() or class() of one. "
    "Repeatable.",
    multiple=True,
)

problem = _together(
    click.argument("candidates", required=False),
    reading,
    _text("--cell", "LENGTH", "The side of the cells of a polygon, a source layer or a raster."),
    _text("--every", "LENGTH", "Candidates so far apart along the lines of a map file."),
    _text("--grid", "60x60", "Candidates on a grid over the unit square or cube."),
    _text(
        "--prior",
        "NAME:KEY=VALUE,...",
        "What is known beforehand, such as "
        "exponential:sd=0.77,length=450; or a file with a covariance matrix, "
        "PEST's .unc and .cov too.",
    ),
    _text("--precision", "FILE", "The prior's inverse covariance, which may be sparse."),
    click.option("--trend", type=click.Choice(TRENDS), help="Allow for an unknown mean."),
    covariate,
    _text("--noise-sd", "SD", "Each reading's error: a number, a column, a raster or a file."),
    _text(
        "--existing",
        "FILE",
        "Stations that are measured already; with --matrix, their rows. Repeatable.",
        multiple=True,
    ),
    _text(
        "--existing-noise-sd", "SD", "Their error, if it differs: a number, a column or a raster."
    ),
    _text(
        "--target",
        "FILE",
        "What must be learnt: points, a polygon or a raster; with --matrix, a matrix of forecasts.",
    ),
    _text("--target-weight", "COLUMN", "How much each target matters: a column or a raster."),
    _text(
        "--kernel",
        "NAME:KEY=VALUE,...",
        "Sensors see sources through this kernel. Repeat it for several readings at each site.",
        multiple=True,
    ),
    _text("--sources", "FILE", "The sources' places, in place of a layer of --cell."),
    _text("--pad", "LENGTH", "Widen the source layer by this; the target stays the inner part."),
    _text("--matrix", "FILE[:NAME]", "Your own model, with one row a candidate."),
    _text("--samples", "FILE", "Snapshots or an ensemble: one row, or one band, a realisation."),
    _text(
        "--shrinkage",
        "SHARE",
        "Shrink their covariance by this, and not as cross-validation finds best.",
        type=float,
    ),
    _text("--pst", "FILE", "The PEST control file that goes with a Jacobian or an ensemble."),
    _text(
        "--potential",
        "GROUP",
        "With --pst: add to the weighted observations from those of weight 0 in a group, a "
        "pattern such as 'or*_0', or a file. Repeatable.",
        multiple=True,
    ),
    _text(
        "--forecast",
        "NAME",
        "A row of the matrix, or a column of the samples, that is to be predicted.",
        multiple=True,
    ),
    _text("--scheduler", "ADDRESS", "A Dask cluster for a large map, a .zarr or scenarios."),
)

scenarios = _together(
    click.option(
        "--combine",
        type=click.Choice(["mean", "worst"], case_sensitive=False),
        help="Serve the weighted mean (the default) or the worst of a config file's scenarios.",
    ),
    click.option("--relative", is_flag=True, help="Divide each scenario's value by its baseline."),
)

field_only = click.option(
    "--field-only",
    is_flag=True,
    help="The threshold is about the field alone, as the noise is only the instrument's.",
)

trust_readings = click.option(
    "--trust-readings",
    is_flag=True,
    help="Use the readings as they are, even if they repeat others or contradict the prior.",
)

threshold = _together(
    _text(
        "--threshold",
        "NUMBER",
        "Plan to tell where this is exceeded, from the --value of the existing stations.",
        type=float,
    ),
    field_only,
    trust_readings,
    _text("--value", "COLUMN", "The column of the existing stations' readings."),
    click.option("--log", is_flag=True, help="The prior is of the readings' logarithm."),
)

sensor = _text(
    "--sensor",
    "NAME:noise-sd=SD,cost=C",
    "A kind of sensor, of which a site gets at most one. Repeatable.",
    multiple=True,
)

thin = click.option(
    "--thin", is_flag=True, help="The candidates are today's stations, and a plan keeps some."
)
units = _text("--units", "TEXT", "The unit of what is learnt, such as mg/kg, for labels.")
labels = _together(_text("--title", "TEXT", "The title of the report and the maps."), units)

rules = _together(
    _text(
        "--include",
        "SITES",
        "Sites that must be chosen: a file, or a list of ids (of rows from "
        "0, if there are no ids).",
        multiple=True,
    ),
    _text(
        "--exclude",
        "SITES",
        "Sites that must not be: the same, a polygon, or a raster that is not 0 there.",
        multiple=True,
    ),
    _text("--min-spacing", "LENGTH", "The least distance between new sensors, such as 180m."),
    _text("--existing-spacing", "LENGTH", "The least distance from existing stations."),
    _text(
        "--cost",
        "COLUMN",
        "Each site's cost: a column, a raster, or a file of numbers. "
        "COLUMN/site, /group or /km says what it is the price of.",
    ),
    _text("--budget", "NUMBER", "The most that the design may cost.", type=float),
    sensor,
    _text(
        "--together", "COLUMN", "Take sites with one label whole or not at all; -n counts those."
    ),
    _text("--groups", "COLUMN", "The column or raster that puts the sites into groups."),
    _text("--at-least", "[GROUP=]N", "The fewest sensors in each group, or in one.", multiple=True),
    _text("--at-most", "[GROUP=]N", "The most sensors in each group, or in one.", multiple=True),
    _text("--repeats", "N", "The most readings at one site; -n then counts readings.", type=int),
)

solving = _together(
    _text(
        "--criterion",
        "NAME",
        "A (total variance), D (information), E (worst direction), G (worst target), "
        "or a plugin's.",
        default="A",
        show_default=True,
    ),
    click.option(
        "--effort",
        type=click.Choice(list(EFFORTS), case_sensitive=False),
        default="normal",
        show_default=True,
        help="Trade time for quality.",
    ),
    click.option(
        "--exact/--no-exact",
        default=None,
        help="Prove the best design, however long that takes. By default only small problems are.",
    ),
    _text("--tolerance", "SHARE", "Stop at this gap.", type=float, default=1e-4, show_default=True),
    _text("--time-limit", "SECONDS", "Return the best so far after about this long.", type=float),
    _text("--relaxer", "NAME", "See `oedsur plugins` for this and the next three."),
    _text("--rounding", "NAME", "Start from this rounding alone."),
    _text("--decomposition", "NAME", "Start from sum-up rounding along this order alone."),
    _text("--search", "NAME", "How to polish; 'none' for not at all.", default="auto"),
    _text("--seed", "N", "The same seed gives the same design.", type=int, default=0),
)


overwrite = click.option(
    "--overwrite",
    is_flag=True,
    help="Replace a file even if oedsur did not write all that is in it.",
)


def output(formats: str) -> _Decorator:
    """The repeatable -o, and --overwrite."""
    return _together(
        click.option(
            "-o", "--output", metavar="FILE", multiple=True, help=f"Write {formats}. Repeatable."
        ),
        overwrite,
    )


general = _together(
    click.option("--json", is_flag=True, help="Print one JSON object, and nothing else."),
    _text(
        "--config",
        "FILE",
        "A TOML file of options, with paths relative to it.",
        is_eager=True,
        callback=use_config,
    ),
    _text("--threads", "N", "The most threads for linear algebra.", type=click.IntRange(1)),
    click.option(
        "-v", "--verbose", is_flag=True, help="Show the route, and each stage as it ends."
    ),
)
