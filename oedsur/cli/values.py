"""Read measured values from a table."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from oedsur.cli.run import Run
from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.sites.readings import check_one_unit, unit_of

value_option = click.option(
    "--value",
    metavar="COLUMN",
    required=True,
    help="The column of readings; several for a site that gives several, as in gx,gy,gz.",
)
log_option = click.option("--log", is_flag=True, help="Work with the readings' natural logarithm.")


def _names(run: Run, table: Any) -> list[str]:
    name = run["value"]
    return [name] if columns.has_column(table, name) else list(name.split(","))


def columns_of(run: Run, table: Any) -> list[Any]:
    """The table's columns that --value names."""
    return [columns.column_named(table, name) for name in _names(run, table)]


def check_units(run: Run, new: Any, stations: Domain | None) -> None:
    """Refuse a table of new readings whose stated unit is not that of the existing stations."""
    if stations is not None and not run["trust_readings"]:
        for name in _names(run, new):
            check_one_unit(columns.unit_of(new, name), unit_of(name, stations.table))


def of_stations(run: Run, stations: Domain) -> Any:
    """What the stations read, under the name of its column if that is one."""
    import pandas as pd

    table = stations.table
    assert table is not None
    found = readings(run, table)
    if found.shape[1] > 1:
        return found
    return pd.Series(found[:, 0], table.index, name=columns_of(run, table)[0])


def keywords(run: Run) -> dict[str, Any]:
    """For `estimate`. Codes for no data were dealt with when the tables were read."""
    return {"no_data": "none", "trust_readings": bool(run["trust_readings"])}


def readings(run: Run, table: Any, *, allow_missing: bool = False) -> Array:
    """The readings that --value names, one row a site, after --log."""
    names = _names(run, table)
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
