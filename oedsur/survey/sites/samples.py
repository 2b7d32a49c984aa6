"""Convert samples to a matrix with one row per realisation and one column per site.

They may be an array, images, a table, an xarray object, or a *stack*: a raster or a NetCDF variable
with one band per realisation.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain, Part
from oedsur.model.domains.box import Box
from oedsur.support import memory
from oedsur.support.arrays import Array, as_real, shape_of
from oedsur.support.errors import InputError
from oedsur.support.no_data import coded, if_meant
from oedsur.survey import columns, filenames
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.rasters import as_bands, is_raster, sampling
from oedsur.survey.geography.rasters.bands import Bands, example
from oedsur.survey.geography.rasters.raster import Raster, check_order, raster_of
from oedsur.survey.sites import labels, sample_tables

log = logging.getLogger(__name__)


def laid_out(
    samples: Any, sensors: Any, no_data: float | str | None
) -> tuple[Array, Domain | None, list[str] | None]:
    """The matrix of samples, the sites of its columns, and the columns' names."""
    if is_raster(samples):
        stack = samples if no_data is None else as_bands(samples, no_data)
        return *_of_stack(stack, sensors), None
    domain = None if sensors is None else as_sites(sensors)
    if columns.is_table(samples):
        samples = _of_sites(samples, domain)
    elif hasattr(samples, "dims"):
        samples = samples.transpose(*filter(sample_tables.counts_samples, samples.dims), ...)
    values, names = _flattened(samples), labels.of(samples)[1]
    if domain is None and len(shape := np.shape(samples)[:0:-1]) > 1:
        domain = Box(shape, tuple((-0.5, side - 0.5) for side in shape))
    if domain is not None and not (names and labels.site_names(domain)):
        kept = _columns_of(values, domain)
        values, names = values[:, kept], names and [names[column] for column in kept]
    # A cell that is NaN in every sample, as under a mask, is not a site.
    if domain is not None and (held := ~np.isnan(values).all(axis=0)).any() and not held.all():
        kept = np.flatnonzero(held)
        values, names = values[:, kept], names and [names[column] for column in kept]
        domain = Part.of(domain, kept)
    refuse_gaps(values, domain, names, no_data)
    return values, domain, names


def _of_stack(samples: Any, sensors: Any) -> tuple[Array, Domain]:
    """A stack's matrix of samples, and its sites: `sensors` if given, else the stack's cells."""
    stack = as_bands(samples)
    own = samples if isinstance(samples, Raster) else Raster(stack)
    sites = as_sites(own if sensors is None else sensors)
    stack = stack.or_in(sites.input_crs)
    found = bands_at(stack, sites).items()
    rows = [sampling.complete(x, f"{stack.name}:{band}", sites, "samples") for band, x in found]
    return np.array(rows, float), sites


def bands_at(stack: Bands, sites: Domain) -> dict[str, Array]:
    """Each realisation of a stack at the sites, with NaN for no data."""
    if len(several := stack.variables) > 1 and len(stack.values) > len(several):
        raise InputError(
            f"{stack.name} holds the variables {', '.join(several)}. Name one"
            f"{example(stack.name, several[0])}"
        )
    if stack.level:
        chosen = ",".join(filter(None, [filenames.part_of(stack.name), stack.level]))
        raise InputError(
            f"{stack.name} has several values of {stack.level.partition('=')[0]}, which are not "
            f"realisations of one field. Choose one{example(stack.name, chosen)}"
        )
    memory.require(3.0 * len(stack.values) * len(sites), len(sites), "cells of a stack")
    cells = sampling.cells_of(stack, sites, sites)
    found = {name: np.where(cells < 0, np.nan, x[cells]) for name, x in stack.values.items()}
    blank = [name for name, band in found.items() if np.isnan(band).all()]
    if 0 < len(blank) < len(found):
        log.warning("%s: no site has data in %s, which is left out.", stack.name, ", ".join(blank))
        return {name: band for name, band in found.items() if name not in blank}
    return found


def _of_sites(table: Any, sites: Domain | None) -> Any:
    """The table's columns that belong to the sites, in the sites' order.

    If the columns or the sites have no names, all columns are kept but for times and run numbers.
    """
    names, wanted = labels.of(table)[1], labels.site_names(sites)
    if sites is None or names is None or wanted is None:
        return sample_tables.without_counters(
            table, sites=None if sites is None else sites.input_size
        )
    found = labels.positions(wanted, names, "The samples", "column")
    if len(names) > sites.input_size:
        others = np.delete(names, found)
        log.warning(
            "%s of the samples' columns, such as %r, match no site's id. They are left out.",
            *(f"{len(others):,}", str(others[0])),
        )
    return table.iloc[:, found].set_axis(wanted, axis=1)


def _flattened(samples: Any) -> Array:
    shape = shape_of(samples, "samples")
    if len(shape) < 2 or not all(shape):
        raise InputError(
            f"samples has shape {shape}. It needs one row per realisation and one column per "
            "candidate, or one image per realisation."
        )
    memory.require(3.0 * np.prod(shape, dtype=float), shape[0], "samples")
    if hasattr(samples, "toarray"):
        samples = samples.toarray()
    if np.ma.is_masked(samples):
        samples = samples.astype(float).filled(np.nan)
    return np.array(as_real(samples, "samples"), dtype=np.float64).reshape(shape[0], -1)


def _columns_of(values: Array, sites: Domain) -> Any:
    """The column of each site, by position."""
    check_order(sites, "the samples' columns")
    if values.shape[1] == sites.input_size:
        return sites.input_rows
    if raster_of(sites) and values.shape[1] == len(sites):
        return np.arange(len(sites))
    turned = " They look transposed." if len(values) == sites.input_size else ""
    raise InputError(
        f"samples has {values.shape[1]:,} columns, but sensors has {sites.input_size:,} points. "
        f"Give one row per realisation and one column per site.{turned}"
    )


def refuse_gaps(
    values: Array, sites: Domain | None, names: list[str] | None, no_data: float | str | None
) -> None:
    """Refuse the first value that is missing, or is a code such as -9999."""

    def place(position: int) -> str:
        row, column = divmod(position, values.shape[1])
        if names is None and sites is not None:
            return f"Sample {row}, {sampling.place_of(sites, column)}"
        return f"Sample {row}, column {repr(names[column]) if names else column}"

    gaps, meant = ~np.isfinite(values), ""
    if not gaps.any():
        gaps = coded(values, place, no_data)
        gaps |= (values == sample_tables.FAILED) & (no_data != "none")
        meant = f" {if_meant()}"
    if gaps.any():
        raise InputError(
            f"{place(int(gaps.argmax()))}: {values[gaps][0]:g} stands for no data. Fill it in, or "
            "leave out that sample or that site. A pixel, or a site with coordinates, is left out "
            f"automatically only if it is NaN in every sample.{meant}"
        )
