"""Read measured values from a table."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from oedsur.arrays import Array
from oedsur.cli.run import Run
from oedsur.domains import columns
from oedsur.errors import InputError

value_option = click.option(
    "--value",
    metavar="COLUMN",
    required=True,
    help="The column of readings; several for a site that gives several, as in gx,gy,gz.",
)
log_option = click.option("--log", is_flag=True, help="Work with the readings' natural logarithm.")


def readings(run: Run, table: Any, *, allow_missing: bool = False) -> Array:
    """The readings that --value names, one row a site, after --log."""
    names = [run["value"]] if run["value"] in table.columns else run["value"].split(",")
    values = np.column_stack(
        [columns.measurements_in(table, n, allow_missing=allow_missing) for n in names]
    )
    if not run["log"]:
        return values
    for row, column in np.argwhere(values <= 0):
        raise InputError(
            f"{columns.place_of(table, row, names[column])}: {values[row, column]:g} has no "
            "logarithm. Correct it, or leave out --log."
        )
    return np.log(values)
