"""Read the rules whose text is not what the library takes, and lists of sites."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.cli import inputs, places
from oedsur.cli.run import Run
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns, filenames
from oedsur.survey.files import layers, source
from oedsur.survey.files.plan import read_plan
from oedsur.survey.geography.buffers import Buffer, file_and_distance
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.sites import groups, plans
from oedsur.survey.sites.names import names_in
from oedsur.survey.sites.plans import sites_of
from oedsur.survey.sites.rules import Rules

_FILE = re.compile(
    r"\.(csv|tsv|txt|xlsx|geojson|json|gpx|km[lz]|shp|gpkg|zip|npy|parquet)$", re.IGNORECASE
)


def keywords(run: Run, problem: Problem) -> dict[str, Any]:
    """The rules and the settings, as keywords of `design`, `score` and `curve`."""
    import pandas as pd

    excluded = [_excluded(run, problem, given) for given in run.exclude]
    listed = [item for item in excluded if isinstance(item, np.ndarray)]
    areas = [item for item in excluded if not isinstance(item, np.ndarray)]
    rows = np.unique(np.concatenate([[], *listed]))
    included = [_included(run, problem, given) for given in run.include]
    return {
        "include": pd.concat(included) if included else None,
        "exclude": [rows, *areas] if areas else rows,
        "within": [_buffer(run, given, "within") for given in run.within],
        "beyond": [_buffer(run, given, "beyond") for given in run.beyond],
        "cost": inputs.numbers(run, run.cost),
        "groups": _labels(run, run.groups, "groups"),
        "together": _labels(run, run.together, "together"),
        "sensor_kinds": sensor_kinds(run),
        "at_least": _limits(run, problem, run.at_least, option("at_least")),
        "at_most": _limits(run, problem, run.at_most, option("at_most")),
        "repeats": run.repeats,
        **run.keywords,
    }


def _labels(run: Run, given: str | None, name: str) -> Any:
    """Polygons, a raster, or a column of the candidates, which an outline's cells do not have."""
    found, path = inputs.map_or_text(run, given), run.candidates
    if isinstance(found, str) and path and not run.every and places.holds_polygons(path):
        raise InputError(
            f"--{name} {given}: the cells of an outline have no columns. To label them by an "
            f"attribute of its polygons, give --{name} {path}:{given}."
        )
    return found


def _included(run: Run, problem: Problem, given: str) -> Any:
    """A Series of positions in the input, under the names that an earlier plan gave the sites."""
    import pandas as pd

    found, table = _read(run, problem, given, "include")
    names = [""] * len(found.sites) if table is None else names_in(table)
    return pd.Series(problem.positions(found.sites), names)


def _excluded(run: Run, problem: Problem, given: str) -> Any:
    """A raster, polygons, or positions in the input."""
    if is_raster(given):
        return inputs.bands(run, given)
    if _is_file(given) and places.holds_polygons(run.reads(given)):
        return places.polygon(run, given)
    return problem.positions(_read(run, problem, given, "exclude")[0].sites)


def _buffer(run: Run, given: str, rule: str) -> Buffer:
    """The buffer of FILE:LENGTH."""
    path, distance = file_and_distance(given, rule)
    layer = layers.read_layer(run.reads(path), "LineString")
    return Buffer.of(layer.geometries, distance, inputs.system_of(run, path, layer), path)


def _limits(run: Run, problem: Problem, texts: Sequence[str], flag: str) -> Any:
    """One number for all groups, or a mapping. A bare N covers the groups that are not named."""
    general, particular = None, {}
    for given in texts:
        group, equals, count = given.rpartition("=")
        if not (count.strip().isascii() and count.strip().isdigit()):
            raise InputError(f"{flag} takes N or GROUP=N, not {given!r}.")
        if group.strip() in particular or (not equals and general is not None):
            raise InputError(f"{flag} is given twice, last as {given}. Keep one.")
        if equals:
            particular[group.strip()] = int(count)
        else:
            general = int(count)
    if general is None or not particular:
        return particular or general
    grouped = Rules(groups=inputs.map_or_text(run, run.groups), at_least=0)
    quotas = grouped.in_arrays(problem).quotas
    names = quotas.names if quotas else []
    rest = [name for name in names if groups.among(name, list(particular)) is None]
    return dict.fromkeys(rest, general) | particular


def sensor_kinds(run: Run) -> dict[str, dict[str, float]] | None:
    """The kinds of --sensor, as the library takes them."""
    found: dict[str, dict[str, float]] = {}
    for given in run.sensor:
        name, _, rest = given.rpartition(":")
        pairs = [item.partition("=")[::2] for item in rest.split(",")]
        try:
            own = {key.strip().lower().replace("-", "_"): float(value) for key, value in pairs}
        except ValueError:
            own = {}
        if not name.strip() or len(own) < len(pairs):
            raise InputError(f"--sensor takes NAME:noise-sd=8,cost=1, not {given!r}.")
        if found.setdefault(name.strip(), own) is not own:
            raise InputError(f"--sensor names {name.strip()!r} twice. Give each kind its own name.")
    return found or None


def plan(run: Run, problem: Problem, given: str) -> plans.Matched:
    """The design of --plan."""
    if os.path.realpath(given) in map(os.path.realpath, run.existing):
        raise InputError(
            f"{given} serves both --existing and --plan, so each station would count twice. "
            "Leave out --existing."
        )
    found, table = _read(run, problem, given, "plan")
    if table is None or found.counts is not None:
        return found
    others = table.drop(columns=run.value or [], errors="ignore")
    return attrs.evolve(
        found,
        counts=plans.counts_in(others, problem.listed, repeats=run.repeats is not None),
        kinds=plans.kinds_in(others, problem.listed, wanted=bool(run.sensor)),
    )


def _read(run: Run, problem: Problem, given: str, name: str) -> tuple[plans.Matched, Any]:
    """The sites of a list of ids or row numbers, or of a file; and that file's table, or None."""
    if not _is_file(given):
        words = [word.strip() for word in given.split(",") if word.strip()]
        return plans.Matched(_listed(run, problem, words, given, name)), None
    if words := _bare_list(run.reads(given)):
        return plans.Matched(_listed(run, problem, words, given, name)), None
    may_move = name == "plan" and problem.can_move
    return read_plan(
        given, problem, partial(places.table, run), may_move=may_move, excluding=name == "exclude"
    )


def _is_file(given: str) -> bool:
    return filenames.is_file(given) or _FILE.search(given) is not None


def _listed(run: Run, problem: Problem, words: list[str], given: str, name: str) -> Indices:
    """The sites that these words name: as ids where they can be ids, and else as rows."""
    rows = all(re.fullmatch("0|[1-9][0-9]*", word) for word in words)
    if problem.names is not None and words and (not rows or any(map(str.isdigit, problem.names))):
        return sites_of(problem, words, name)
    if not rows:
        raise InputError(
            f"--{name} {given}: the candidates have no column of unique ids. Name one with --id, "
            "or give row numbers from 0, or a file."
        )
    found = sites_of(problem, [float(word) for word in words], name)
    if problem.names is not None:
        named = ", ".join(problem.names[site] for site in found[:10])
        run.notes.append(f"--{name} {given} counts rows from 0: {named}.")
    return found


def _bare_list(path: str) -> list[str]:
    """The lines of a text file with one word per line, without any header. For any other file, an
    empty list."""
    if filenames.kind_of(path) not in (".txt", ".csv", ""):
        return []
    lines = [line.strip() for line in source.read_text(path).split("\n") if line.strip()]
    if (
        not lines
        or any(re.search(r'[,;\t"]|\d +[-\d]', line) for line in lines)
        or lines[0].lower() == "index"
    ):
        return []
    return (
        lines[1:] if columns.is_id_name(lines[0]) and lines[0].replace("_", "").isalpha() else lines
    )
