"""Read the places that options name: sites, polygons and grids."""

from __future__ import annotations

import os
import re
from typing import Any

import attrs
import numpy as np

from oedsur.cli.run import Run
from oedsur.domains import Box, Domain, Points, Region, columns
from oedsur.domains.area import Area, as_area
from oedsur.domains.crs import could_be_degrees
from oedsur.errors import InputError
from oedsur.io import layers, source, tables


def crs_for(run: Run, path: str) -> str | None:
    """The system given for this file, or else the one given for all."""
    general = None
    for given in run["crs"] or ():
        name, equals, code = given.rpartition("=")
        if not equals or given.startswith("+") or "[" in given:
            general = given
        elif os.path.basename(name) == os.path.basename(path):
            return str(code)
        elif not any(name.endswith(os.path.basename(v)) for v in _texts(run) if v != given and v):
            raise InputError(f"--crs {given}: {name} is none of the input files. Check its name.")
    return general


def _texts(run: Run) -> list[str]:
    values = [v if isinstance(v, tuple) else (v,) for v in run.options.values()]
    return [item for value in values for item in value if isinstance(item, str)]


def _is_none(crs: str | None) -> bool:
    return crs is not None and crs.lower() == "none"


def table(run: Run, path: str, *, main: bool = False) -> Any:
    """A file's table. --columns names the main file's columns, and those of others that have
    none."""
    names = None if run["columns"] is None else run["columns"].split(",")
    found = tables.read_cells(run.reads(path), names if main else None)
    if main and run["id"]:
        found.attrs["id"] = columns.column_named(found, run["id"])
    if names and not main and str(found.columns[0]) == "column 1":
        return tables.read_cells(path, names)
    return found


def holds_polygons(path: str) -> bool:
    return source.kind_of(path) in tables.MAP_LAYERS and layers.read_layer(path).has_polygons


def polygon(run: Run, path: str) -> Area:
    crs = crs_for(run, path)
    if _is_none(crs):
        return attrs.evolve(layers.read_polygons(run.reads(path)), crs=None)
    return layers.read_polygons(run.reads(path), crs=crs)


def points(run: Run, path: str, cells: Any, reference: Domain | None = None) -> Points:
    """A table's sites. Those of the main file, which has no `reference`, are clipped."""
    crs: Any = crs_for(run, path)
    named = {key: run[key] for key in "xyz" if run[key] is not None}
    if reference is not None:
        have = {str(column).lower() for column in cells.columns}
        named = {key: name for key, name in named.items() if name.lower() in have}
        crs = crs or reference.input_crs
    heights = columns.columns_for(cells, "height")
    gravity = any(kernel.lower().startswith("gravity") for kernel in run["kernel"] or ())
    if reference is None:
        wants_height = gravity or cells.attrs.get("height")
    else:
        wants_height = reference.points.shape[1] == 3 and path not in (
            run["sources"],
            run["target"] if run["kernel"] else None,
        )
    if "z" not in named and wants_height and len(heights) == 1:
        named["z"] = heights[0]
    if _is_none(crs if isinstance(crs, str) else None):
        chosen = columns.coordinate_columns(cells, named.get("x"), named.get("y"))[0]
        cells = cells.rename(columns=dict(zip(chosen, "xy", strict=False)))
        cells.attrs.pop("coordinates", None)
        crs, named = None, {key: name for key, name in named.items() if key == "z"}
    found = Points(cells, crs=crs, within=_clip(run, path) if reference is None else None, **named)
    run.notes.append(_described(path, found, unused_z="z" in cells.columns and "z" not in named))
    return found


def looks_like_degrees(sites: Domain) -> bool:
    """Whether coordinates with no system could be longitude and latitude, away from the origin."""
    points = sites.points
    if sites.crs is not None or not could_be_degrees(points):
        return False
    return bool(np.abs(points[:, :2]).max() > 2 * np.ptp(points[:, :2], axis=0).max())


def _described(path: str, sites: Points, *, unused_z: bool) -> str:
    note = (
        f"{path}: {sites.input_size:,} rows, coordinates "
        f"{', '.join(map(str, sites.coordinate_columns))}"
    )
    if sites.input_crs is not None:
        note += f" in {sites.input_crs.name}"
        note += ", projected to metres, the unit of all lengths" * (sites.crs != sites.input_crs)
    elif looks_like_degrees(sites):
        note += ", taken as they are (if they are degrees, give --crs 4326)"
    if len(sites) < sites.input_size:
        note += (
            f"; {len(sites):,} lie inside the region and "
            f"{sites.input_size - len(sites):,} are dropped"
        )
    return note + " (for a third coordinate, give --z z)" * unused_z + "."


def _bbox(run: Run) -> tuple[float, ...]:
    try:
        edges = tuple(float(edge) for edge in run["bbox"].split(","))
    except ValueError:
        edges = ()
    if len(edges) != 4:
        raise InputError(f"--bbox takes four numbers, west,south,east,north; got {run['bbox']!r}.")
    return edges


def _clip(run: Run, path: str) -> Any:
    if run["region"] and run["bbox"]:
        raise InputError("--region and --bbox both clip the sites. Give one of them.")
    return polygon(run, run["region"]) if run["region"] else _bbox(run) if run["bbox"] else None


def candidates(run: Run) -> Domain | None:
    """The candidates' places, from a file, a gridded polygon or box, or --grid."""
    path = run["candidates"]
    if run["grid"]:
        if path or run["region"] or run["bbox"]:
            raise InputError(
                "--grid makes the candidates. Give no file, --region or --bbox with it."
            )
        if not re.fullmatch(r"\d+([x×]\d+)*", run["grid"].lower()):
            raise InputError(f"--grid takes counts such as 60x60, not {run['grid']!r}.")
        return Box(tuple(map(int, re.split("[x×]", run["grid"].lower()))))
    if path:
        return points(run, path, table(run, path, main=True))
    if not (run["region"] or run["bbox"]):
        return None
    if not run["cell"]:
        raise InputError("To make candidates from a region, give the size of a cell: --cell 10km.")
    crs = crs_for(run, "")
    area = as_area(_clip(run, ""), None if _is_none(crs) else crs)
    region = Region(area, run["cell"])
    system = "" if region.input_crs is None else f", in {region.input_crs.name}"
    run.notes.append(
        f"{run['region'] or '--bbox'}: {len(region):,} cells of {run['cell']}{system}."
    )
    return region
