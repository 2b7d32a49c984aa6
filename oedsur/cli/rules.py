"""Read the rules, and lists of sites, from the options."""

from __future__ import annotations

import os
import re
from functools import partial
from typing import Any

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.cli import kinds, places, rasters
from oedsur.cli.given import numbers
from oedsur.cli.run import Run
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.survey import columns, filenames
from oedsur.survey.files import match, source
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.sites import groups, plans
from oedsur.survey.sites.names import names_in
from oedsur.survey.sites.rules import Rules

_AS_GIVEN = ("min_spacing", "existing_spacing", "budget", "repeats")
_FILE = re.compile(
    r"\.(csv|tsv|txt|xlsx|geojson|json|gpx|km[lz]|shp|gpkg|zip|npy|parquet)$", re.IGNORECASE
)


def _is_file(given: str) -> bool:
    return filenames.is_file(given) or _FILE.search(given) is not None


def _words(run: Run, given: str) -> list[str] | None:
    """The ids or row numbers of a list; None for a file of any other kind."""
    if not _is_file(given):
        return [word.strip() for word in given.split(",") if word.strip()]
    return _bare_list(run.reads(given)) or None


def _read(run: Run, problem: Problem, given: str, name: str) -> tuple[plans.Matched, Any]:
    """The sites of a list of ids or row numbers, or of a file; and that file's table, or None."""
    if (words := _words(run, given)) is not None:
        return plans.Matched(_listed(run, problem, words, given, name)), None
    may_move = name == "plan" and problem.can_move
    return match.read_plan(
        given, problem, partial(places.table, run), may_move=may_move, excluding=name == "exclude"
    )


def plan(run: Run, problem: Problem) -> plans.Matched:
    """The design of --plan."""
    if os.path.realpath(run["plan"]) in map(os.path.realpath, run["existing"] or ()):
        raise InputError(
            f"{run['plan']} serves both --existing and --plan, so each station would count twice. "
            "Leave out --existing."
        )
    found, table = _read(run, problem, run["plan"], "plan")
    if table is None or found.counts is not None:
        return found
    others = table.drop(columns=run["value"] or [], errors="ignore")
    return attrs.evolve(
        found,
        counts=plans.counts_in(others, problem, repeats=run["repeats"] is not None),
        kinds=plans.kinds_in(others, problem, wanted=bool(run["sensor"])),
    )


def _included(run: Run, problem: Problem, given: str) -> Any:
    """A Series of positions in the input, under the names that an earlier plan gave the sites."""
    import pandas as pd

    found, table = _read(run, problem, given, "include")
    names = [""] * len(found.sites) if table is None else names_in(table)
    return pd.Series(problem.positions(found.sites), names)


def _listed(run: Run, problem: Problem, words: list[str], given: str, name: str) -> Indices:
    rows = all(re.fullmatch("0|[1-9][0-9]*", word) for word in words)
    if problem.names is not None and words and (not rows or any(map(str.isdigit, problem.names))):
        return problem.sites(words, name)
    if not rows:
        raise InputError(
            f"--{name} {given}: the candidates have no column of unique ids. Name one with --id, "
            "or give row numbers from 0, or a file."
        )
    found = problem.sites([float(word) for word in words], name)
    if problem.names is not None:
        named = ", ".join(problem.names[site] for site in found[:10])
        run.notes.append(f"--{name} {given} counts rows from 0: {named}.")
    return found


def _bare_list(path: str) -> list[str]:
    """The lines of a text file with one word a line, less any header; else nothing."""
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
    quotas = Rules(groups=rasters.or_text(run, run["groups"]), at_least=0).in_arrays(problem).quotas
    names = quotas.names if quotas else []
    rest = [name for name in names if groups.among(name, list(particular)) is None]
    return dict.fromkeys(rest, general) | particular


def _excluded(run: Run, problem: Problem, given: str) -> Any:
    if is_raster(given):
        return rasters.bands(run, given)
    if _is_file(given) and places.holds_polygons(run.reads(given)):
        return places.polygon(run, given)
    return problem.positions(_read(run, problem, given, "exclude")[0].sites)


def rules(run: Run, problem: Problem) -> dict[str, Any]:
    """The rules, as keywords for the library."""
    import pandas as pd

    excluded = [_excluded(run, problem, given) for given in run["exclude"]]
    listed = [item for item in excluded if isinstance(item, np.ndarray)]
    areas = [item for item in excluded if not isinstance(item, np.ndarray)]
    rows = np.unique(np.concatenate([[], *listed]))
    included = [_included(run, problem, given) for given in run["include"]]
    return {
        "include": pd.concat(included) if included else None,
        "exclude": [rows, *areas] if areas else rows,
        "cost": numbers(run, "cost"),
        "groups": rasters.or_text(run, run["groups"]),
        "together": rasters.or_text(run, run["together"]),
        "sensor_kinds": kinds.sensor_kinds(run),
        "at_least": _limits(run, problem, "at_least"),
        "at_most": _limits(run, problem, "at_most"),
        **{name: run[name] for name in _AS_GIVEN},
    }
