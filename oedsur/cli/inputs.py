"""Read what an option's text names: a raster, a matrix, numbers, covariates or a prior.

--crs, --no-data and --columns hold for all files, or as ``FILE=VALUE`` for one.
"""

from __future__ import annotations

import contextlib
import logging
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.cli.run import FIELDS, Run
from oedsur.model.domains.base import Domain, Part
from oedsur.model.priors import GraphMatern, Precision
from oedsur.model.priors.base import CompositePrior
from oedsur.support import registry
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_list
from oedsur.survey import columns, filenames
from oedsur.survey.files import layers
from oedsur.survey.files.matrices import read_matrix
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.coordinates import is_none
from oedsur.survey.geography.plausible import looks_like_degrees
from oedsur.survey.geography.polygons import Polygons, is_polygons, polygons_of
from oedsur.survey.geography.rasters import (
    Bands,
    Raster,
    as_bands,
    check_order,
    is_raster,
    sampling,
)
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.sites.covariates import Term
from oedsur.survey.sites.samples import bands_at

log = logging.getLogger(__name__)


def for_file(run: Run, field: attrs.Attribute[Any], path: str) -> tuple[str | None, str | None]:
    """An option's value for this file (FILE=VALUE), and its general value; each may be None."""
    own = general = None
    for text in getattr(run, field.name):
        name, equals, value = text.partition("=")
        # PROJ strings and WKT hold equals signs of their own.
        if not equals or name.startswith("+") or "[" in name or "," in name:
            if general not in (None, text):
                raise InputError(
                    f"{run.flag(field)} is given twice for all files: {general} and "
                    f"{text}. Give one, or say which file each is for, as FILE={text}."
                )
            general = text
        elif _means_file(name, path):
            own = value
        elif not any(_means_file(name, other) for other in _texts(run) if other != text):
            raise InputError(
                f"{run.flag(field)} {text}: {name} is none of the input files. Check its name."
            )
    return own, general


def _means_file(name: str, path: str) -> bool:
    """Whether a name refers to this file. Paths are compared if both exist, else base names."""
    file = (
        path.removesuffix(f":{filenames.part_of(path)}")
        if filenames.part_of(name) is None
        else path
    )
    if os.path.dirname(name) and os.path.exists(name) and os.path.exists(file):
        return os.path.samefile(name, file)
    return bool(path) and os.path.basename(name) == os.path.basename(file)


def _texts(run: Run) -> list[str]:
    """Every text of the options that could name a file."""
    options = [run.options(), *(each.options for each in run.scenarios)]
    items = [item for each in options for value in each.values() for item in as_list(value)]
    texts = [item for item in items if isinstance(item, str)]
    buffered = [text.rpartition(":")[0] for text in (*run.within, *run.beyond)]
    return texts + buffered + [Term.of(text).source for text in run.covariate]


def no_data(run: Run, path: str) -> float | str | None:
    """The number that --no-data gives for this file, or "none", or None if it gives nothing."""
    own, general = for_file(run, FIELDS.no_data, path)
    if (text := own or general) is None:
        return None
    try:
        return "none" if is_none(text) else float(text)
    except ValueError:
        raise InputError(f"--no-data takes a number or 'none', not {text!r}.") from None


def existing(run: Run) -> list[str]:
    """The files of --existing, each once."""
    found: dict[str, str] = {}
    for path in run.existing:
        if (real := os.path.realpath(path)) in found:
            log.warning("--existing names %s twice. It counts once.", path)
        found.setdefault(real, path)
    return list(found.values())


def names(texts: Sequence[str]) -> list[str]:
    """The values of a repeatable option, each of which is a file or a list with commas."""
    listed = ([text] if filenames.is_file(text) else text.split(",") for text in texts)
    return [item.strip() for items in listed for item in items]


def matrix(run: Run, path: str) -> Any:
    """The matrix in a file."""
    return read_matrix(run.reads(path), no_data=no_data(run, path))


def numbers(run: Run, given: str | None) -> Any:
    """An option that is a number, a raster, a file of numbers, or else the name of a column."""
    if given is None:
        return None
    try:
        return float(given)
    except ValueError:
        if is_raster(given) or not filenames.is_file(given):
            return raster_or_text(run, given)
    found = matrix(run, given)
    return (
        found.iloc[:, 0] if columns.is_table(found) and found.shape[1] == 1 else np.squeeze(found)
    )


def noise(run: Run) -> Any:
    """What --noise-sd gives, or else 1."""
    if run.noise_sd is None:
        run.notes.append("No --noise-sd is given, so it is 1.")
        return 1.0
    return numbers(run, run.noise_sd)


def prior(run: Run) -> Any:
    """What --precision or --prior gives, or else a white prior. Several priors are a sum."""
    if run.precision:
        run.refuse("--precision, which is the prior", FIELDS.prior)
        return Precision(matrix(run, run.precision))
    if not run.prior:
        run.notes.append("No --prior is given, so it is white:sd=1.")
        return "white"
    if len(terms := covariances(run, run.prior)) == 1:
        return terms[0]
    run.notes.append(f"The prior is the sum {' + '.join(run.prior)}.")
    return sum(map(CompositePrior.as_term, terms))


def covariances(run: Run, texts: Sequence[str]) -> list[Any]:
    """The texts of --prior or --shared-noise, with a matrix in the place of each file's name."""
    suffix = r"\.(np[yz]|mat|mtx|csv|tsv|txt|xlsx|parquet|unc|cov|jcb|bin)(:\w+)?$"
    return [matrix(run, x) if filenames.is_file(x) or re.search(suffix, x) else x for x in texts]


def follows_edges(run: Run) -> bool:
    """Whether a term of --prior is a `GraphMatern`, in the run or in any of its scenarios."""
    for each in (run, *map(run.under, run.scenarios)):
        for text in as_list(each.prior):
            # A file is no such prior, and a faulty name is reported when the prior is read.
            with contextlib.suppress(InputError):
                if isinstance(registry.resolve("prior", text), GraphMatern):
                    return True
    return False


def bands(run: Run, path: str) -> Bands:
    """A raster in the system that --crs and the file give it. It is read once."""
    if path not in run.rasters:
        own, general = for_file(run, FIELDS.crs, path)
        found = as_bands(run.reads(path), no_data(run, path))
        if is_none(own or general):
            found = found.in_system(None)
        elif own or (general and found.grid.crs is None):
            found = found.in_system(systems.as_crs(own or general).to_2d())
        if path == (run.candidates or run.region):
            _check_order(run, found)
        run.rasters[path] = found
        run.notes.append(_described(found))
    return run.rasters[path]


def _check_order(run: Run, candidates: Bands) -> None:
    """Check files with one number per site, which are matched to a raster's cells by position."""
    texts = [run.cost, run.noise_sd]
    if not run.target:
        texts.append(run.target_weight)
    if not (run.matrix or run.kernel):
        texts += [*as_list(run.prior), run.precision]
    for given in texts:
        if given and filenames.is_file(given) and not is_raster(given):
            check_order(Raster(candidates), given)


def _described(found: Bands) -> str:
    if isinstance(grid := found.grid, Grid):
        width, height = (f"{side:.6g}" for side in np.linalg.norm(grid.steps, axis=1))
        size = width if height == width else f"{width} × {height}"
        if grid.crs is not None:
            unit = grid.crs.axis_info[0].unit_name
            size += {"metre": " m", "degree": "°"}.get(unit, f" {unit}")
        note = f"{found.name}: {grid.shape[0]:,} rows of {grid.shape[1]:,} cells of {size}"
    else:
        note = f"{found.name}: {grid.size:,} places with coordinates of their own"
    note += ", with no system of its own" if grid.crs is None else f" in {grid.crs.name}"
    if grid.crs is None and looks_like_degrees(grid.centres(np.array([0, grid.size - 1]))):
        note += " (for degrees, give --crs 4326)"
    if (count := len(found.values)) > 1:
        note += f"; bands {', '.join(list(found.values)[:12])}"
        note += f" and {count - 12:,} more" if count > 12 else ""
    return note + "."


def raster_or_text(run: Run, given: str | None) -> Any:
    """An option that names a raster, or else a column."""
    return bands(run, given) if given and is_raster(given) else given


def system_of(run: Run, path: str, layer: layers.Layer) -> Any:
    """The coordinate system that --crs and the file give a layer, or None."""
    own, general = for_file(run, FIELDS.crs, path)
    crs = own or (general if is_none(general) else layer.crs or general)
    return None if is_none(crs) else crs


def polygons(run: Run, path: str, *, numbered: bool = False) -> Polygons:
    """The labelled polygons of FILE or FILE:ATTRIBUTE, as `as_polygons` describes them."""
    layer, attribute = layers.read_with_attribute(run.reads(path))
    found = polygons_of(layer, system_of(run, path, layer), path, attribute, numbered=numbered)
    counted = f"{len(found.labels):,} polygon{'s' * (len(found.labels) != 1)}"
    labelled = f"labelled by {found.attribute}" if found.attribute else "numbered from 1"
    if (note := f"{path}: {counted}, {labelled}.") not in run.notes:
        run.notes.append(note)
    return found


def map_or_text(run: Run, given: str | None) -> Any:
    """An option that names polygons or a raster, or else a column."""
    return polygons(run, given) if given and is_polygons(given) else raster_or_text(run, given)


def terms(run: Run) -> list[Any]:
    """The covariates, with their rasters and polygons read."""
    stated = map(Term.of, run.covariate)
    return [attrs.evolve(term, source=map_or_text(run, term.source)) for term in stated]


def with_data(
    run: Run,
    sites: Domain,
    candidates: Domain,
    needed: Iterable[Any],
    fate: str = "They are skipped.",
) -> Domain:
    """Under --skip-missing, the sites that have every covariate and each of the `needed` rasters
    and columns."""
    if not run.skip_missing:
        return sites
    kept = np.ones(len(sites), dtype=bool)
    others = [Term("", raster_or_text(run, text), text) for text in needed if text]
    for term in [*terms(run), *others]:
        lacking = term.lacking(sites, candidates)
        weights = lacking.any() and term.name == run.target_weight
        if weights and (found := sampling.raster_for(term.source, sites, candidates)):
            lacking = np.isnan(sampling.weights_at(found, sites, candidates))
        if (lacking := lacking & kept).any():
            log.warning("%s. %s", sampling.without_data(term.name, sites, lacking), fate)
            kept &= ~lacking
    if not kept.any():
        raise InputError("No site is left that has every value. Check the coordinate systems.")
    return sites if kept.all() else Part.of(sites, np.flatnonzero(kept))


def with_all_bands(run: Run, stack: Bands, sites: Domain) -> Domain:
    """Under --skip-missing, the sites that every realisation has."""
    if not run.skip_missing:
        return sites
    lacking = np.isnan(np.sum(list(bands_at(stack, sites).values()), axis=0))
    if lacking.all() or not lacking.any():
        return sites
    log.warning("%s. They are skipped.", sampling.without_data(stack.name, sites, lacking))
    return Part.of(sites, np.flatnonzero(~lacking))
