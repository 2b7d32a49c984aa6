"""A raster's values at the sites of another domain."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.filenames import library
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.geography.rasters.bands import Bands
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.geography.rasters.raster import raster_of
from oedsur.survey.geography.rasters.reading import as_bands, is_raster

# A message names at most this many of the sites that lack data.
_NAMED = 3


def raster_for(value: Any, sites: Domain | None, candidates: Domain | None) -> Bands | None:
    """The raster that a value refers to, or None.

    A name is tried as a column of the sites (which gives None), then as a band of the candidates'
    raster, then as a file. A raster without a coordinate system is given that of the candidates.
    """
    if isinstance(value, str):
        if sites is not None and columns.has_column(sites.table, value):
            return None
        raster = raster_of(candidates)
        if raster is not None and value.lower() in map(str.lower, raster.bands.values):
            return raster.bands.only(value)
    if not is_raster(value):
        return None
    return as_bands(value).or_in(None if candidates is None else candidates.input_crs)


def cells_of(bands: Bands, sites: Domain, candidates: Domain) -> Indices:
    """The cell that each site lies in, or -1. Sites that name no system lie on the candidates'
    map."""
    if (raster := raster_of(sites)) is not None and raster.grid is bands.grid:
        return sites.input_rows
    return bands.cells_at(true_input_points(sites), sites.input_crs or candidates.crs)


def sample(bands: Bands, sites: Domain, candidates: Domain) -> Array:
    """The value of the cell that each site lies in, or NaN."""
    cells = cells_of(bands, sites, candidates)
    return np.where(cells < 0, np.nan, bands.the_band()[cells].astype(np.float64))


def weights_at(bands: Bands, targets: Domain, candidates: Domain) -> Array:
    """Each target's weight from a raster, or NaN.

    If a target is a cell that covers several of the raster's cells, it gets their mean, so that the
    sum of weight times area is kept. In that mean, a cell without data counts as 0.
    """
    found, band = sample(bands, targets, candidates), bands.the_band()
    placing = targets.lattice and Placing.of(targets, candidates.crs)
    if not placing or not isinstance(own := bands.grid, Grid):
        return found
    grid, cells, coarse = placing.grid, placing.cells, getattr(raster_of(targets), "coarse", None)
    own = attrs.evolve(own, crs=own.crs or grid.crs)
    sides = grid.edges(grid.centres(cells[[len(cells) // 2]]), grid.crs and own.crs)[0]
    if not coarse and abs(np.linalg.det(sides)) < 1.01 * abs(np.linalg.det(own.steps)):
        return found
    # For a coarsened raster, average onto its fine cells first, so that weights where it has no
    # data do not count.
    goal = attrs.evolve(coarse.fine, crs=grid.crs) if coarse else grid
    means, seen = (_averaged(x, own, goal) for x in (np.nan_to_num(band), ~np.isnan(band)))
    if coarse:
        means, seen = coarse.totals(means) / coarse.totals(1), coarse.totals(seen)
        cells = np.searchsorted(coarse.sites[0], cells)
    return np.where(seen[cells] > 1e-9, means[cells], found)


def _averaged(values: Any, grid: Grid, goal: Grid) -> Array:
    """The mean of a grid's values over each cell of another, and 0 where they do not reach."""
    warp, found = library("rasterio.warp", "A raster of weights"), np.zeros(goal.shape)
    # GDAL needs a coordinate system, so any will do if the two grids share an unknown one.
    old, new = (
        (grid.crs.to_wkt(), goal.crs.to_wkt()) if grid.crs and goal.crs else ["EPSG:3857"] * 2
    )
    warp.reproject(
        values.reshape(grid.shape).astype(float),
        found,
        grid.transform,
        src_crs=old,
        dst_transform=goal.transform,
        dst_crs=new,
        resampling=warp.Resampling.average,
    )
    return found.ravel()


def complete(
    values: Array, source: str, sites: Domain, name: str, mend: str = "Fill the raster"
) -> Array:
    """Return the values that were sampled from the map `source`, unless any is missing."""
    if (lacking := np.isnan(values)).any():
        skip = option("skip_missing", python="within= of Points")
        advice = f"{mend}, or skip such sites with {skip}."
        advice = "Check the coordinate systems." if lacking.all() else advice
        raise InputError(f"{name}: {without_data(source, sites, lacking)}. {advice}")
    return values


def without_data(name: str, sites: Domain, lacking: Mask) -> str:
    """The words of a message that lists the sites at which a raster or a column has no value."""
    source = None if sites.table is None else sites.table.attrs.get("source")
    of = f" of {source}" if source else ""
    named = "; ".join(place_of(sites, row) for row in np.flatnonzero(lacking)[:_NAMED])
    return (
        f"{name} has no data at {lacking.sum():,} of the "
        f"{len(sites):,} sites{of}: {named}{'; ...' if lacking.sum() > _NAMED else ''}"
    )


def place_of(sites: Domain, row: int) -> str:
    """How to name one site in a message: by its line, cell or row, any id, and its place."""
    table, at = sites.table, ", ".join(f"{x:.9g}" for x in true_input_points(sites)[row])
    if table is None:
        return f"site {sites.input_rows[row]} at ({at})"
    column = columns.id_column(table)
    called = "" if column is None else f", {str(table[column].iloc[row])!r},"
    return f"{columns.row_word(table)} {table.index[row]}{called} at ({at})"
