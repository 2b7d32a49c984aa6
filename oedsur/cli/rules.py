"""Read the rules, and lists of sites, from the options."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from oedsur import filenames
from oedsur.arrays import Indices
from oedsur.cli import kinds, places, rasters
from oedsur.cli.given import numbers
from oedsur.cli.run import Run
from oedsur.domains.rasters import is_raster
from oedsur.errors import InputError
from oedsur.io import match, source
from oedsur.problem import Problem, Rules, groups

_AS_GIVEN = ("min_spacing", "existing_spacing", "budget", "repeats")
_FILE = re.compile(r"\.(csv|tsv|txt|xlsx|geojson|json|gpx|km[lz]|shp|gpkg|zip|npy)$", re.IGNORECASE)


def _is_file(given: str) -> bool:
    return filenames.is_file(given) or _FILE.search(given) is not None


def _words(run: Run, given: str) -> list[str] | None:
    """The ids or row numbers of a list; None for a file of any other kind."""
    if not _is_file(given):
        return [word.strip() for word in given.split(",") if word.strip()]
    return _bare_list(run.reads(given)) or None


def _sites(run: Run, problem: Problem, given: str, name: str) -> Indices:
    """Positions in the input, from a file or from a list of ids or row numbers."""
    if (words := _words(run, given)) is None:
        return problem.positions(match.read_sites(given, problem))
    return _listed(run, problem, words, given, name)


def plan(run: Run, problem: Problem) -> match.Plan:
    """The design of --plan."""
    if (words := _words(run, given := run["plan"])) is None:
        repeats = run["repeats"] is not None
        return match.read_plan(given, problem, repeats=repeats, kinds=bool(run["sensor"]))
    return match.Plan(problem.sites(_listed(run, problem, words, given, "plan"), "indices"))


def _listed(run: Run, problem: Problem, words: list[str], given: str, name: str) -> Indices:
    rows = all(re.fullmatch("0|[1-9][0-9]*", word) for word in words)
    if problem.names is not None and words and (not rows or any(map(str.isdigit, problem.names))):
        return problem.positions(problem.sites(words, name))
    if not rows:
        raise InputError(
            f"--{name} {given}: the candidates have no column of unique ids. Name one with --id, "
            "or give row numbers from 0, or a file."
        )
    found = problem.sites([float(word) for word in words], name)
    if problem.names is not None:
        named = ", ".join(problem.names[site] for site in found[:10])
        run.notes.append(f"--{name} {given} counts rows from 0: {named}.")
    return problem.positions(found)


def _bare_list(path: str) -> list[str]:
    """The lines of a text file with one word a line, less any header; else nothing."""
    from oedsur.domains.columns import is_id_name

    if filenames.kind_of(path) not in (".txt", ".csv", ""):
        return []
    lines = [line.strip() for line in source.read_text(path).split("\n") if line.strip()]
    if (
        not lines
        or any(re.search(r'[,;\t"]|\d +[-\d]', line) for line in lines)
        or lines[0].lower() == "index"
    ):
        return []
    return lines[1:] if is_id_name(lines[0]) and lines[0].replace("_", "").isalpha() else lines


def _limits(run: Run, problem: Problem, name: str) -> Any:
    general, particular = None, {}
    for given in run[name]:
        group, equals, count = given.rpartition("=")
        if not (count.strip().isascii() and count.strip().isdigit()):
            raise InputError(f"--{name.replace('_', '-')} takes N or GROUP=N, not {given!r}.")
        if group.strip() in particular or (not equals and general is not None):
            raise InputError(
                f"--{name.replace('_', '-')} is given twice, last as {given}. Keep one."
            )
        if equals:
            particular[group.strip()] = int(count)
        else:
            general = int(count)
    if general is None or not particular:
        return particular or general
    quotas = Rules(groups=rasters.or_text(run, run["groups"]), at_least=0).quotas(problem)
    names = quotas.names if quotas else []
    rest = [name for name in names if groups.among(name, list(particular)) is None]
    return dict.fromkeys(rest, general) | particular


def _excluded(run: Run, problem: Problem, given: str) -> Any:
    if is_raster(given):
        return rasters.bands(run, given)
    if _is_file(given) and places.holds_polygons(run.reads(given)):
        return places.polygon(run, given)
    return _sites(run, problem, given, "exclude")


def rules(run: Run, problem: Problem) -> dict[str, Any]:
    """The rules, as keywords for the library."""
    excluded = [_excluded(run, problem, given) for given in run["exclude"]]
    listed = [item for item in excluded if isinstance(item, np.ndarray)]
    areas = [item for item in excluded if not isinstance(item, np.ndarray)]
    rows = np.unique(np.concatenate([[], *listed]))
    included = [_sites(run, problem, given, "include") for given in run["include"]]
    return {
        "include": np.unique(np.concatenate(included)) if included else None,
        "exclude": [rows, *areas] if areas else rows,
        "cost": numbers(run, "cost"),
        "groups": rasters.or_text(run, run["groups"]),
        "together": rasters.or_text(run, run["together"]),
        "sensor_kinds": kinds.sensor_kinds(run),
        "at_least": _limits(run, problem, "at_least"),
        "at_most": _limits(run, problem, "at_most"),
        **{name: run[name] for name in _AS_GIVEN},
    }
