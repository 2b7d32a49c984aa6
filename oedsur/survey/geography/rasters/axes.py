"""Where the values of an xarray variable lie: its coordinates, their unit and their system.

GDAL guesses a NetCDF file's axes from their position, and so turns some files over without a word.
Here the coordinates themselves decide, by their CF attributes or else by their names.
"""

from __future__ import annotations

import contextlib
import logging
import re
from typing import Any

import numpy as np

from oedsur.support.boundary import library
from oedsur.support.errors import InputError
from oedsur.survey import columns, units
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.gdal import system_and_unit
from oedsur.survey.geography.rasters.grid import Grid, Nodes

log = logging.getLogger(__name__)


def pairs(variable: Any) -> list[tuple[str, str] | None]:
    """The names of a variable's y and x, and of its latitude and longitude, where it has them."""
    library("cf_xarray", "An xarray object or a NetCDF file")
    found, listed = [], variable.coords.to_dataset()
    by_cf = listed.cf.axes | listed.cf.coordinates
    for role in ("Y", "X", "latitude", "longitude"):
        named = [key for key in listed.coords if str(key).lower() in columns.WORDS[role.lower()]]
        usable = [key for key in [*by_cf.get(role, ()), *named] if listed[key].ndim in (1, 2)]
        found.append(min(usable, key=lambda key: listed[key].ndim, default=None))
    return [(y, x) if y and x else None for y, x in (found[:2], found[2:])]


def placed(data: Any, variable: Any, name: str) -> tuple[Grid | Nodes, float | None, Any]:
    """The variable's places; the metres in a unit of x, if that is stated; and the dimensions that
    run over the places, each with the order in which to take it."""
    xarray, (plane, globe) = library("xarray", name), pairs(variable)
    listed = xarray.decode_cf(variable.coords.to_dataset(), decode_times=False)
    y, x = (listed[key] for key in plane or globe or ())
    crs, unit = _system(data, variable, x, name)
    # Longitude and latitude beat an x and y that only count cells, or that are no grid's axes.
    if globe and plane not in (None, globe) and (x.dims == y.dims or not (crs or unit)):
        (y, x), crs = (listed[key] for key in globe), None
    # GDAL calls the axes lon and lat also where they are not.
    if not crs and (y.name, x.name) == globe and abs(x).max() <= 360 and abs(y).max() <= 90:
        crs = systems.as_crs(systems.LONGITUDE_LATITUDE)
    if x.dims == y.dims or x.ndim + y.ndim > 2 or 1 in (x.size, y.size):
        y, x = xarray.broadcast(y, x)
        points = np.column_stack([x.values.ravel(), y.values.ravel()]).astype(float)
        nodes = Nodes(
            (x.size // x.shape[-1], x.shape[-1]), points, crs, _station_names(data, x.dims)
        )
        return nodes, unit, dict.fromkeys(x.dims, slice(None))
    east = x.values
    order: Any = slice(None)
    if crs is not None and crs.is_geographic:
        east = np.unwrap(east, period=360)
        east = east - 360 * int(east.max() > 360)
        order = np.argsort(east) if np.ptp(np.sign(np.diff(east))) else order
    top, down = _spacing(y.values, y.name, name)
    left, along = _spacing(east[order], x.name, name)
    corner = np.array([left - along / 2, top - down / 2])
    grid = Grid((y.size, x.size), corner, np.diag([along, down]), crs)
    return grid, unit, {y.dims[0]: slice(None), x.dims[0]: order}


def _station_names(data: Any, along: Any) -> list[str] | None:
    listed = [x for x in data.variables.values() if x.ndim == 1 and x.dims == along]
    ids = [x for x in listed if "cf_role" in x.attrs or x.dtype.kind in "OSU"]
    texts = (
        [str(t, "utf-8", "replace") if isinstance(t, bytes) else str(t) for t in x.values]
        for x in ids
    )
    return next((list(map(str.strip, x)) for x in texts if len(set(x)) == len(x)), None)


def _spacing(stored: Any, axis: str, name: str) -> tuple[float, float]:
    """The first centre along an axis, and the step. Centres may stray by 2% of a step."""
    even, step = np.linspace(float(stored[0]), float(stored[-1]), len(stored), retstep=True)
    if not (step and (abs(stored - even) <= 0.02 * abs(step) + abs(np.spacing(stored))).all()):
        raise InputError(
            f"{name}: its coordinate {axis} does not rise or fall in equal steps. Resample it to a "
            "regular grid, or give its cells as a table."
        )
    return float(even[0]), float(step)


def _system(data: Any, variable: Any, x: Any, name: str) -> tuple[Any, float | None]:
    """The system of the coordinate `x`, from a CF grid mapping or else the attribute `crs`; and the
    metres in its unit."""
    import pyproj

    # Units may hold a factor, as in "100 km".
    factor, symbol = re.findall(r"([\d.]*)(.*)", str(x.attrs.get("units", "")).strip())[0]
    symbol = units.spelt(symbol) or ""
    unit = float(factor or 1) * units.METRES[symbol] if symbol in units.METRES else None
    # CF's long form lists several mappings, each with its coordinates: "osgb: x y wgs: lat lon".
    own = data.attrs | variable.encoding | variable.attrs
    named = str(own.get("grid_mapping", own.get("crs", "")))
    keys = [*re.findall(rf"(\w+):[^:]*\b{re.escape(x.name)}\b", named), named, "spatial_ref", "crs"]
    said = next((dict(data[key].attrs) for key in keys if key in data.variables), {})
    unit = said.get("perspective_point_height") if symbol == "rad" else unit
    # CF gives these in the unit of the coordinates, and pyproj takes them in metres.
    for key in {"false_easting", "false_northing"}.intersection(said):
        said[key] = float(said[key]) * (unit or 1)
    stated = None
    for given in (said, own.get("crs"), said.get("epsg_code"), said.get("proj4")):
        with contextlib.suppress(KeyError, pyproj.exceptions.CRSError):
            text = (pyproj.CRS.from_cf(said) if given is said else pyproj.CRS(given)).to_wkt()
            # pyproj calls a system from CF "undefined", and messages need a better name.
            stated = stated or text.replace('"undefined"', f'"{said.get("grid_mapping_name")}"', 1)
    if named and not stated and not pairs(variable)[1]:
        lost = f"{name}: its grid mapping {named!r} is missing or not known"
        advice = 'In xarray, decode_coords="all" keeps it with the variable.'
        if symbol in ("deg", "rad"):
            raise InputError(f"{lost}, and its angles mean nothing without it. {advice}")
        log.warning("%s. Give its system with --crs. %s", lost, advice)
    crs, local = system_and_unit(stated)
    return crs, unit or local
