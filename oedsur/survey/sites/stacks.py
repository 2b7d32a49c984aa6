"""Samples that come as a stack: a raster or a NetCDF variable with one band a realisation."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.geography.points import as_sites
from oedsur.survey.geography.rasters import Bands, Raster, as_bands, sampling
from oedsur.survey.geography.rasters.bands import example

log = logging.getLogger(__name__)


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
            f"{stack.name} has several values of {stack.level.partition('=')[0]}, and those are no "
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


def at_sites(samples: Any, sensors: Any) -> tuple[Array, Domain]:
    """The values, one row a realisation, and their sites: the `sensors`, else the stack's cells."""
    stack = as_bands(samples)
    own = samples if isinstance(samples, Raster) else Raster(stack)
    sites = as_sites(own if sensors is None else sensors)
    stack = stack.or_in(sites.input_crs)
    found = bands_at(stack, sites).items()
    rows = [sampling.complete(x, f"{stack.name}:{band}", sites, "samples") for band, x in found]
    return np.array(rows, float), sites
