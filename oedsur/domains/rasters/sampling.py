"""A raster's values at the sites of another domain."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.arrays import Array, Mask
from oedsur.domains import columns
from oedsur.domains.base import Domain
from oedsur.domains.rasters import Bands, as_bands, is_raster, raster_of
from oedsur.domains.shortcuts import true_input_points
from oedsur.errors import InputError

_NAMED = 3


def raster_for(value: Any, sites: Domain | None, candidates: Domain | None) -> Bands | None:
    """The raster that a value stands for, or None. A name means a column of the sites, else a band
    of the candidates' raster, else a file. One that names no system is in the candidates'."""
    if isinstance(value, str):
        if sites is not None and columns.has_column(sites.table, value):
            return None
        raster = raster_of(candidates)
        if raster is not None and value.lower() in map(str.lower, raster.bands.values):
            return raster.bands.only(value)
    if not is_raster(value):
        return None
    return as_bands(value).or_in(None if candidates is None else candidates.input_crs)


def sample(bands: Bands, sites: Domain, candidates: Domain) -> Array:
    """The value of the cell that each site lies in, or NaN. Sites that name no system lie on the
    candidates' map."""
    return bands.at(bands.cells_at(true_input_points(sites), sites.input_crs or candidates.crs))


def sample_each(bands: Bands, sites: Domain) -> Array:
    """The same for each band of a stack, one a row."""
    cells = bands.cells_at(true_input_points(sites), sites.input_crs)
    return np.array([np.where(cells < 0, np.nan, x[cells]) for x in bands.values.values()], float)


def sample_all(bands: Bands, sites: Domain, candidates: Domain, name: str) -> Array:
    """The same, where every site must have a value."""
    return complete(sample(bands, sites, candidates), bands, sites, name)


def complete(values: Array, bands: Bands, sites: Domain, name: str) -> Array:
    """Values of this band, one a site, refused if any is missing."""
    if (lacking := np.isnan(values)).any():
        advice = (
            "Check the coordinate systems."
            if lacking.all()
            else (
                "Fill or widen the raster, or leave such sites out with --skip-missing (within= in "
                "Python)."
            )
        )
        raise InputError(f"{name}: {without_data(bands.name, sites, lacking)}. {advice}")
    return values


def without_data(name: str, sites: Domain, lacking: Mask) -> str:
    """How to tell of the sites at which a raster or a column has no value."""
    of = (
        ""
        if sites.table is None or "source" not in sites.table.attrs
        else (f" of {columns.source_of(sites.table)}")
    )
    named = "; ".join(place_of(sites, row) for row in np.flatnonzero(lacking)[:_NAMED])
    return (
        f"{name} has no data at {lacking.sum():,} of the "
        f"{len(sites):,} sites{of}: {named}{'; ...' * bool(lacking.sum() > _NAMED)}"
    )


def place_of(sites: Domain, row: int) -> str:
    """How to name one site in a message: by its line, cell or row, any id, and its place."""
    table, at = sites.table, ", ".join(f"{x:.9g}" for x in true_input_points(sites)[row])
    if table is None:
        return f"site {sites.input_rows[row]} at ({at})"
    column = columns.id_column(table)
    called = "" if column is None else f", {str(table[column].iloc[row])!r},"
    return f"{columns.row_word(table)} {table.index[row]}{called} at ({at})"
