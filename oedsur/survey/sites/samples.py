"""Convert samples to a matrix with one row per realisation and one column per site.

They may be an array, images, a table, an xarray object, or a *stack*: a raster or a NetCDF variable
with one band per realisation. NaN marks a gap.
"""

from __future__ import annotations

import logging
import math
from functools import partial
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask, as_real, shape_of
from oedsur.support.errors import InputError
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
    return with_gaps(values, domain, names, no_data), domain, names


def _of_stack(samples: Any, sensors: Any) -> tuple[Array, Domain]:
    """A stack's matrix of samples, and its sites: `sensors` if given, else the stack's cells."""
    stack = as_bands(samples)
    own = samples if isinstance(samples, Raster) else Raster(stack)
    sites = as_sites(own if sensors is None else sensors)
    stack = stack.or_in(sites.input_crs)
    values = np.array(list(bands_at(stack, sites).values()), float)
    sampling.complete(np.fmax.reduce(values), stack.name, sites, "samples")
    return values, sites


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
    if table.attrs.get("was long") and wanted is None:
        if sites is not None:
            raise InputError(
                "The samples name their stations, but the candidates have no ids to match them "
                "by. Give the candidates as a table with a column of ids."
            )
        return table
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
    if columns.is_table(samples):
        samples = sample_tables.with_nan(samples)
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


def with_gaps(
    values: Array, sites: Domain | None, names: list[str] | None, no_data: float | str | None
) -> Array:
    """The samples with NaN for the code `no_data`. Any other sign of a missing value is refused."""
    return sample_tables.decoded(values, partial(_place, values, sites, names), no_data)


def refuse_gaps(values: Array, names: list[str], no_data: float | str | None) -> None:
    """Refuse the first value of a simulator's runs that is missing, or is a code such as -9999."""
    if (gaps := np.isnan(with_gaps(values, None, names, no_data))).any():
        raise InputError(
            f"{_place(values, None, names, int(gaps.argmax()))} has no value. Fill it in, or leave "
            "out that realisation."
        )


def _place(values: Array, sites: Domain | None, names: list[str] | None, position: int) -> str:
    row, column = divmod(position, values.shape[1])
    return f"Sample {row}, {_called(sites, names, column)}"


def _called(sites: Domain | None, names: list[str] | None, column: int) -> str:
    if names is None and sites is not None:
        return sampling.place_of(sites, column)
    return f"column {repr(names[column]) if names else column}"


def fewest_values(rows: int) -> int:
    """How many values a column with gaps needs: 10, or half of few rows, or a tenth of many."""
    return max(min(10, math.ceil(rows / 2)), math.ceil(rows / 10))


def well_read(values: Array, sites: Domain | None, names: list[str] | None) -> tuple[Mask, Indices]:
    """The rows and the columns that hold enough values to learn from. The others are left out."""
    read = ~np.isnan(values)
    if read.all():
        return np.ones(len(values), dtype=bool), np.arange(values.shape[1])
    live = read.any(axis=0)
    rows = read.sum(axis=1) >= max(live.sum() / 10, 1)
    counts, least = read[rows].sum(axis=0), max(fewest_values(rows.sum()), 1)
    kept = counts >= least
    left = read[np.ix_(rows, kept)]
    is_sparse = 2 * left.sum() <= read.sum() or 4 * left.sum() < left.size
    if is_sparse or 2 * kept.sum() < live.sum() or not _are_linked(left):
        raise InputError(
            "Too few of the sites were read at the same times to learn how they vary together "
            f"({1 - read.mean():.0%} of the values are missing). Average each site's values over a "
            "common period, such as a month, or give only the sites and years that overlap."
        )
    if left.mean() <= 0.5:
        log.warning(
            "%.0f%% of the samples' values are missing, so the covariance is poorly known. If the "
            "sites were read on different days, average their values over a common period.",
            100 * (1 - left.mean()),
        )
    if not rows.all():
        log.warning(
            "%d of the %d samples have values at under a tenth of the sites, and are left out.",
            *((~rows).sum(), len(rows)),
        )
    # A pixel that is NaN in every sample, as under a mask, was never a site.
    if len(few := np.flatnonzero(~kept & (live | (names is not None or sites is None)))):
        if names is None and sites is None:
            raise InputError(
                f"Column {few[0]} has {counts[few[0]]} values in {rows.sum():,} samples, and needs "
                f"{least:,}. Remove it. A site with a name or a place is left out automatically."
            )
        called = [names[k] if names else _called(sites, None, k) for k in few[:8]]
        log.warning(
            "%d of the %d sites have fewer than %d values, so they are neither candidates nor "
            "targets: %s%s.",
            *(len(few), len(kept), least, "; ".join(called), "; ..." * (len(few) > 8)),
        )
    return rows, np.flatnonzero(kept)


def _are_linked(read: Mask) -> bool:
    """Whether a chain of shared samples leads from each column to each other."""
    reached = np.arange(read.shape[1]) == 0
    while (further := read[read[:, reached].any(axis=1)].any(axis=0)).sum() > reached.sum():
        reached = further
    return bool(reached.all())
