"""Samples that come as a stack: a raster or a NetCDF variable with one band a realisation."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur import memory
from oedsur.arrays import Array
from oedsur.domains import Domain, as_domain
from oedsur.domains.rasters import Bands, as_bands, sampling
from oedsur.domains.rasters.bands import example
from oedsur.errors import InputError

log = logging.getLogger(__name__)


def bands_at(stack: Bands, sites: Domain) -> dict[str, Array]:
    """Each realisation of a stack at the sites, with NaN for no data."""
    if len(several := stack.variables) > 1 and len(stack.values) > len(several):
        raise InputError(
            f"{stack.name} holds the variables {', '.join(several)}. Name one"
            f"{example(stack.name, several[0])}"
        )
    memory.require(3.0 * len(stack.values) * len(sites), len(sites), "cells of a stack")
    found = dict(zip(stack.values, sampling.sample_each(stack, sites), strict=True))
    blank = [name for name, band in found.items() if np.isnan(band).all()]
    if 0 < len(blank) < len(found):
        log.warning("%s: no site has data in %s, which is left out.", stack.name, ", ".join(blank))
        return {name: band for name, band in found.items() if name not in blank}
    return found


def at_sites(samples: Any, sensors: Any) -> tuple[Array, Domain]:
    """The values, one row a realisation, and their sites: the `sensors`, else the stack's cells."""
    stack, sites = as_bands(samples), as_domain(samples if sensors is None else sensors)
    found = bands_at(stack, sites).items()
    rows = [sampling.complete(x, stack.only(band), sites, "samples") for band, x in found]
    return np.array(rows), sites
