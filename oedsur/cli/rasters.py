"""Read the rasters and the covariates that options name."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from oedsur.cli import per_file
from oedsur.cli.run import Run
from oedsur.model.domains.base import Domain
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.parts import Part
from oedsur.survey.geography.plausible import looks_like_degrees
from oedsur.survey.geography.rasters import Bands, Raster, as_bands, check_order, sampling
from oedsur.survey.geography.rasters.files import is_raster_file
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.sites.covariates import Term
from oedsur.survey.sites.samples import bands_at

log = logging.getLogger(__name__)


def bands(run: Run, path: str) -> Bands:
    """A raster in the system that --crs and the file give it. It is read once."""
    if path not in run.rasters:
        own, general = per_file.given(run, "crs", path)
        found = as_bands(run.reads(path), per_file.no_data(run, path))
        if per_file.is_none(own or general):
            found = found.in_system(None)
        elif own or (general and found.grid.crs is None):
            found = found.in_system(systems.as_crs(own or general).to_2d())
        if path == (run["candidates"] or run["region"]):
            _check_order(run, found)
        run.rasters[path] = found
        run.notes.append(_described(found))
    return run.rasters[path]


def _check_order(run: Run, candidates: Bands) -> None:
    """Files of one number a site are matched with the candidates by position."""
    options = ["cost", "noise_sd"]
    options += [] if run["target"] else ["target_weight"]
    options += [] if run["matrix"] or run["kernel"] else ["prior", "precision"]
    for given in (run[option] for option in options):
        if given and filenames.is_file(given) and not is_raster_file(given):
            check_order(Raster(candidates), given)


def _described(found: Bands) -> str:
    if isinstance(grid := found.grid, Grid):
        width, height = (f"{side:.6g}" for side in np.linalg.norm(grid.steps, axis=1))
        note = f"{found.name}: {grid.shape[0]:,} rows of {grid.shape[1]:,} cells of {width}"
        note += f" × {height}" * (height != width)
    else:
        note = f"{found.name}: {grid.size:,} places with coordinates of their own"
    if grid.crs is not None:
        note += f" in {grid.crs.name}"
    else:
        degrees = looks_like_degrees(grid.centres(np.array([0, grid.size - 1])))
        note += ", with no system of its own" + " (for degrees, give --crs 4326)" * degrees
    names = list(found.values)
    listed = ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)
    return note + f"; bands {listed}" * (len(names) > 1) + "."


def or_text(run: Run, given: str | None) -> Any:
    """An option that names a raster, or else a column."""
    return bands(run, given) if given and is_raster_file(given) else given


def terms(run: Run) -> list[Any]:
    """The covariates, with their rasters read."""
    stated = map(Term.of, run["covariate"] or ())
    return [attrs.evolve(term, source=or_text(run, term.source)) for term in stated]


def with_data(
    run: Run,
    sites: Domain,
    candidates: Domain,
    needed: Iterable[Any],
    fate: str = "They are skipped.",
) -> Domain:
    """Under --skip-missing, the sites that have every covariate and each of the `needed` rasters
    and columns."""
    if not run["skip_missing"]:
        return sites
    kept = np.ones(len(sites), dtype=bool)
    others = [Term("", or_text(run, text), text) for text in needed if text]
    for term in [*terms(run), *others]:
        lacking = term.lacking(sites, candidates)
        weights = lacking.any() and term.name == run["target_weight"]
        if weights and (found := sampling.raster_for(term.source, sites, candidates)):
            lacking = np.isnan(sampling.weights_at(found, sites, candidates))
        if (lacking := lacking & kept).any():
            log.warning("%s. %s", sampling.without_data(term.name, sites, lacking), fate)
            kept &= ~lacking
    if not kept.any():
        raise InputError("No site is left that has every value. Check the coordinate systems.")
    return sites if kept.all() else Part(sites, np.flatnonzero(kept))


def with_all_bands(run: Run, stack: Bands, sites: Domain) -> Domain:
    """Under --skip-missing, the sites that every realisation has."""
    if not run["skip_missing"]:
        return sites
    lacking = np.isnan(np.sum(list(bands_at(stack, sites).values()), axis=0))
    if lacking.all() or not lacking.any():
        return sites
    log.warning("%s. They are skipped.", sampling.without_data(stack.name, sites, lacking))
    return Part(sites, np.flatnonzero(~lacking))
