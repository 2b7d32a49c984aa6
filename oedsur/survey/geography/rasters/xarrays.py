"""xarray objects, and through them NetCDF: which variables are bands, and what their values are."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from oedsur.support.boundary import library
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.geography.rasters.axes import pairs, placed
from oedsur.survey.geography.rasters.bands import Bands, Marker, check_size, example, unpacked

_VERTICAL = re.compile(r"(?i)z|alt(itude)?|.*(depth|height|lev|layer|pressure).*")
_REALISATIONS = re.compile(r"(?i)t|.*(time|date|year|month|day|step|real|mem|ens|num|run|sampl).*")


def is_xarray_grid(value: Any) -> bool:
    """Whether this is a Dataset, or a DataArray that has coordinates for x and y or a system."""
    if not (type(value).__module__.startswith("xarray") and hasattr(value, "coords")):
        return False
    located = "spatial_ref" in value.coords and {"x", "y"} <= set(value.dims)
    return hasattr(value, "data_vars") or located or any(pairs(value))


def read(file: Path, part: str | None, name: str, marker: Marker, *, engine: str) -> Bands:
    """A NetCDF file. `part` may name a variable or a band, and levels, as in ``temp,depth=0``."""
    for module in (engine, "h5py") if engine == "h5netcdf" else ():
        library(module, name)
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
    """Each variable with coordinates is a band, or with further dimensions several. `part` picks a
    variable, or one of its bands such as ``rain_3``."""
    name = file or "The Dataset"
    if not hasattr(data, "data_vars"):
        name = f"The DataArray {data.name or ''}".rstrip()
        data = data.to_dataset(name="value" if data.name in (None, *data.coords) else data.name)
    first, *others = _variables(data, name, part)
    grid, unit, places = placed(data, first, name)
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
    places = [key for pair in pairs(data.set_coords(data.data_vars)) for key in pair or ()]
    data = data.set_coords([key for key in places if key not in ("north", "east")])
    found = {k: x for k, x in data.data_vars.items() if x.dtype.kind in "biuf" and any(pairs(x))}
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
    if any(pairs(x) != pairs(kept[0]) for x in kept):
        raise InputError(f"{name} holds several grids. Name one{example(name, kept[0].name)}")
    return kept


def _level(variable: Any, places: Any) -> str | None:
    """An example such as ``depth=0``, if the variable runs over anything but realisations."""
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
    return [f"{variable.name}{f'_{k + 1}' * (count > 1)}" for k in range(count)]


def _of_bands(variable: Any, entries: Any) -> Any:
    """One entry for all bands, or a column of those that rioxarray lists band by band."""
    if np.size(entries) == 1:
        return np.ravel(entries).astype(float)
    if "band" not in variable.coords:
        raise InputError("The scale differs by band, and none is named. Give mask_and_scale=True.")
    return np.take(entries, variable["band"].values.reshape(-1, 1) - 1)


def _values(variable: Any, size: int, marker: Marker, name: str, *, stored: bool) -> Any:
    """A variable's values, one row a band. One that is `stored` in a file is decoded in full.

    xarray keeps attributes through arithmetic, so those of an object may be stale. It is therefore
    unpacked only while it is as it came from its file, and its valid range is not applied.
    """
    xarray, said = library("xarray", name), {} if variable.dtype == bool else variable.attrs
    # The scale waits, since valid ranges and undeclared codes are those of the packed numbers.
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
    # rioxarray gives an alpha band as one more band, with no word of what it is.
    image = "band" in variable.dims and len(raw) in (2, 4) and "long_name" not in said
    if image and set(np.unique(alpha := raw[-1].filled(0))) in ({255}, {0, 255}, {0, 65535}):
        raw = raw[:-1]
        raw[:, alpha == 0] = np.ma.masked
    return unpacked(raw, name, marker, scale, offset)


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
