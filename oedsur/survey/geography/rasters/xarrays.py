"""Read rasters from xarray objects, and from NetCDF files through xarray.

GDAL guesses a NetCDF file's axes from their order, and so silently flips some files. Here the axes
are identified from the coordinates, by their CF attributes or else by their names.
"""

from __future__ import annotations

import contextlib
import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns, filenames
from oedsur.survey.filenames import library
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.bands import Bands, Marker, check_size, example, unpacked
from oedsur.survey.geography.rasters.grid import Grid, Nodes

log = logging.getLogger(__name__)

# The names of dimensions that run over levels, and of those that run over realisations.
_VERTICAL = re.compile(r"(?i)z|alt(itude)?|.*(depth|height|lev|layer|pressure).*")
_REALISATIONS = re.compile(r"(?i)t|.*(time|date|year|month|day|step|real|mem|ens|num|run|sampl).*")


def is_xarray_grid(value: Any) -> bool:
    """Whether this is a Dataset, or a DataArray that has coordinates for x and y or a system."""
    if not (type(value).__module__.startswith("xarray") and hasattr(value, "coords")):
        return False
    located = "spatial_ref" in value.coords and {"x", "y"} <= set(value.dims)
    return hasattr(value, "data_vars") or located or any(_pairs(value))


def read(file: Path, part: str | None, name: str, marker: Marker, *, engine: str) -> Bands:
    """A NetCDF file. `part` may name a variable or a band, and levels, as in ``temp,depth=0``."""
    if engine == "h5netcdf":
        library(engine, name)
        library("h5py", name)
    undecoded = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    with library("xarray", name).open_dataset(file.resolve(), engine=engine, **undecoded) as data:
        wanted = None
        for word in part.split(",") if part else ():
            key, equals, level = word.partition("=")
            data, wanted = (_at_level(data, key, level, name), wanted) if equals else (data, word)
        return from_xarray(data, marker, name, wanted)


def _at_level(data: Any, key: str, level: str, name: str) -> Any:
    labels = _labels(data[key := filenames.part_named(name, key, list(data.dims), "dimension")])
    level = filenames.part_named(name, re.sub(r"\.0+$", "", level), labels, key)
    return data.isel({key: labels.index(level)})


def _labels(coordinate: Any) -> list[str]:
    values = coordinate.values
    return [f"{x:g}" for x in values] if values.dtype.kind == "f" else values.astype(str).tolist()


def from_xarray(data: Any, marker: Marker, file: str = "", part: str | None = None) -> Bands:
    """Make a band of each variable with coordinates, or several if it has further dimensions.

    `part` picks a variable, or one of its bands such as ``rain_3``.
    """
    name = file or "The Dataset"
    if not hasattr(data, "data_vars"):
        name = f"The DataArray {data.name or ''}".rstrip()
        data = data.to_dataset(name="value" if data.name in (None, *data.coords) else data.name)
    first, *others = _variables(data, name, part)
    grid, unit, places = _placed(data, first, name)
    if part and part.lower() != first.name.lower():
        part = filenames.part_named(name, part, names := _names(first, grid.size), "band")
        further = {key: size for key, size in first.sizes.items() if key not in places}
        at = np.unravel_index(names.index(part), [*further.values()])
        first = first.isel(dict(zip(further, at, strict=True))).rename(part)
    variables = [first, *others]
    values: dict[str, Any] = {}
    check_size(name, grid.shape, sum(x.size for x in variables) // grid.size)
    for variable in variables:
        ordered = variable.isel(places).transpose(..., *places)
        bands = _values(ordered, grid.size, marker, name, stored=bool(file))
        values.update(zip(_names(variable, grid.size), bands, strict=False))
    turned = [key for key in first.dims if key in places] != list(places)
    return Bands(
        name,
        grid,
        values,
        zeros_count=False if all(x.dtype == bool for x in variables) else None,
        unit=unit,
        reordered=turned or any(isinstance(order, np.ndarray) for order in places.values()),
        variables=[str(x.name) for x in variables],
        level=_level(first, places),
    ).in_system(grid.crs)


def _variables(data: Any, name: str, part: str | None) -> list[Any]:
    """The variables that hold values at places, less those that only describe another."""
    places = [key for pair in _pairs(data.set_coords(data.data_vars)) for key in pair or ()]
    data = data.set_coords([key for key in places if key not in ("north", "east")])
    found = {k: x for k, x in data.data_vars.items() if x.dtype.kind in "biuf" and any(_pairs(x))}
    if not found:
        raise InputError(
            f"{name} has no variable on a grid or at stations. One needs coordinates that are "
            "known as x and y, or as lon and lat. Give a rotated raster by the name of its file."
        )
    if part is not None:
        stem = part if part.lower() in map(str.lower, found) else re.sub(r"_\d+$", "", part)
        return [found[filenames.part_named(name, stem, list(found), "variable")]]
    links = ("ancillary_variables", "cell_measures", "formula_terms")
    linked = " ".join(str(x.attrs.get(key, "")) for x in found.values() for key in links).split()
    kept = [x for key, x in found.items() if key not in linked] or list(found.values())
    if any(_pairs(x) != _pairs(kept[0]) for x in kept):
        raise InputError(f"{name} holds several grids. Name one{example(name, kept[0].name)}")
    return kept


def _level(variable: Any, places: Any) -> str | None:
    """A selection such as ``depth=0`` to suggest, if a dimension is not one of realisations."""
    further = [key for key, size in variable.sizes.items() if key not in places and size > 1]
    vertical = [*variable.cf.axes.get("Z", ()), *variable.cf.coordinates.get("vertical", ())]
    levels = [key for key in further if key in vertical or _VERTICAL.fullmatch(key)]
    levels += [key for key in further if len(further) > 1 and not _REALISATIONS.fullmatch(key)]
    return f"{levels[0]}={_labels(variable[levels[0]])[0]}" if levels else None


def _names(variable: Any, size: int) -> list[str]:
    """The names of a variable's bands, each of `size` cells."""
    count, described = variable.size // size, variable.attrs.get("long_name")
    if isinstance(described, tuple) and "band" in variable.coords:
        own: list[str] = _of_bands(variable, described).ravel().tolist()
        if all(own) and len(set(own)) == count:
            return own
    return [f"{variable.name}_{k + 1}" if count > 1 else str(variable.name) for k in range(count)]


def _pairs(variable: Any) -> list[tuple[str, str] | None]:
    """The names of a variable's y and x, and of its latitude and longitude, where it has them."""
    library("cf_xarray", "An xarray object or a NetCDF file")
    found, listed = [], variable.coords.to_dataset()
    by_cf = listed.cf.axes | listed.cf.coordinates
    for role in ("Y", "X", "latitude", "longitude"):
        named = [key for key in listed.coords if str(key).lower() in columns.WORDS[role.lower()]]
        usable = [key for key in [*by_cf.get(role, ()), *named] if listed[key].ndim in (1, 2)]
        found.append(min(usable, key=lambda key: listed[key].ndim, default=None))
    return [(y, x) if y and x else None for y, x in (found[:2], found[2:])]


def _placed(data: Any, variable: Any, name: str) -> tuple[Grid | Nodes, float | None, Any]:
    """The variable's places; the metres in a unit of x, if that is stated; and the dimensions that
    run over the places, each with the order in which to take it."""
    xarray, (plane, globe) = library("xarray", name), _pairs(variable)
    listed = xarray.decode_cf(variable.coords.to_dataset(), decode_times=False)
    y, x = (listed[key] for key in plane or globe or ())
    crs, unit = _system(data, variable, x, name)
    # Prefer longitude and latitude to an x and y that only number the cells, or are not grid axes.
    if globe and plane not in (None, globe) and (x.dims == y.dims or not (crs or unit)):
        (y, x), crs = (listed[key] for key in globe), None
    # GDAL names the axes lon and lat even if they are projected, so check their range.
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
    symbol = columns.spelt(symbol) or ""
    unit = float(factor or 1) * columns.METRES[symbol] if symbol in columns.METRES else None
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
    if named and not stated and not _pairs(variable)[1]:
        lost = f"{name}: its grid mapping {named!r} is missing or not known"
        advice = 'In xarray, decode_coords="all" keeps it with the variable.'
        if symbol in ("deg", "rad"):
            raise InputError(f"{lost}, and its angles mean nothing without it. {advice}")
        keyword = option("crs", ..., of="read_raster")
        log.warning("%s. Give its system with %s. %s", lost, keyword, advice)
    crs, local = systems.system_and_unit(stated)
    return crs, unit or local


def _values(variable: Any, size: int, marker: Marker, name: str, *, stored: bool) -> Any:
    """A variable's values, one row per band. One that is `stored` in a file is decoded in full.

    xarray keeps attributes through arithmetic, so those of an object may be stale. It is therefore
    unpacked only while it is as it came from its file, and its valid range is not applied.
    """
    xarray, said = library("xarray", name), {} if variable.dtype == bool else variable.attrs
    # Scale later, since valid ranges and undeclared no-data codes refer to the packed numbers.
    masking = {k: said[k] for k in ("_FillValue", "missing_value", "_Unsigned") if k in said}
    # Classic NetCDF has only signed bytes, and a range beyond them says that they are unsigned.
    if variable.dtype == np.int8 and np.array_equal(said.get("valid_range", ()), [0, 255]):
        masking["_Unsigned"] = "true"
    masking |= {"missing_value": said["nodata"]} if said.get("nodata") is not None else {}
    plain = xarray.Dataset({"raw": (("band", "cell"), variable.values.reshape(-1, size), masking)})
    with warnings.catch_warnings(action="ignore"):
        raw = np.ma.masked_invalid(xarray.decode_cf(plain)["raw"].values)
    scale, offset = 1, 0
    if stored or ({"source", "dtype"} & set(variable.encoding) and not np.ma.any(raw % 1.0)):
        scale = _of_bands(variable, said.get("scales", said.get("scale_factor", 1)))
        offset = _of_bands(variable, said.get("offsets", said.get("add_offset", 0)))
    if stored:
        raw[_out_of_range(raw.data, variable, scale, offset)] = np.ma.masked
    # rioxarray returns an alpha band as an ordinary last band, so recognise it by its values.
    image = "band" in variable.dims and len(raw) in (2, 4) and "long_name" not in said
    if image and set(np.unique(alpha := raw[-1].filled(0))) in ({255}, {0, 255}, {0, 65535}):
        raw = raw[:-1]
        raw[:, alpha == 0] = np.ma.masked
    return unpacked(raw, name, marker, scale, offset)


def _of_bands(variable: Any, entries: Any) -> Any:
    """An attribute as one number for all bands, or as a column if rioxarray lists one per band."""
    if np.size(entries) == 1:
        return np.ravel(entries).astype(float)
    if "band" not in variable.coords:
        raise InputError(
            "The scale factor differs by band, but the array has no coordinate 'band'. Open the "
            "raster with mask_and_scale=True."
        )
    return np.take(entries, variable["band"].values.reshape(-1, 1) - 1)


def _out_of_range(raw: Any, variable: Any, scale: Any, offset: Any) -> Any:
    """Which packed values lie outside the valid range, which xarray does not apply."""
    said, outside = variable.attrs, np.zeros(raw.shape, bool)
    limits = said.get("valid_range", [said.get("valid_min"), said.get("valid_max")])
    for limit, beyond in zip(limits, (np.less, np.greater), strict=False):
        if isinstance(limit, np.integer) and said.get("_Unsigned") == "true":
            outside |= beyond(raw, int(limit) % 256**variable.dtype.itemsize)
        elif isinstance(limit, np.floating) and variable.dtype.kind in "iu":
            # Against CF, many files of packed integers give the limits of the unpacked values.
            outside |= beyond(raw, np.round((limit - offset) / scale))
        elif isinstance(limit, np.number):
            outside |= beyond(raw, limit)
    return outside
