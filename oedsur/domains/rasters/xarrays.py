"""xarray objects, and through them NetCDF.

GDAL guesses a NetCDF file's axes from their position, and so turns some files over without a word.
Here the coordinates themselves decide.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from oedsur import boundary, filenames
from oedsur.arrays import Array
from oedsur.domains import columns
from oedsur.domains import crs as systems
from oedsur.domains.rasters.bands import Bands, check_size, example, unpacked
from oedsur.domains.rasters.grid import Grid
from oedsur.errors import InputError

_STANDARD_NAMES = {
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "longitude": "longitude",
    "latitude": "latitude",
}
_UNITS = {"degrees_east": "longitude", "degrees_north": "latitude"}
_PLACING = ("grid_mapping", "crs")
# How far coordinates may stray from equal steps, in steps.
_UNEVEN = 0.02


def _role(data: Any, dimension: Any) -> str | None:
    """Whether a dimension is x, y, longitude or latitude."""
    if dimension not in data.coords:
        return None
    said = {key: str(value).lower() for key, value in data[dimension].attrs.items()}
    roles = ("longitude", "latitude", "x", "y")
    named = [role for role in roles if str(dimension).lower() in columns.WORDS[role]]
    found = [_UNITS.get(said.get("units", "")), _STANDARD_NAMES.get(said.get("standard_name", ""))]
    return next((role for role in [*found, *named, said.get("axis")] if role in roles), None)


def _axes(data: Any) -> tuple[Any, Any] | None:
    """The dimensions of the rows and of the columns."""
    roles = {_role(data, dimension): dimension for dimension in data.dims}
    y, x = roles.get("y", roles.get("latitude")), roles.get("x", roles.get("longitude"))
    return None if x is None or y is None else (y, x)


def is_xarray_grid(value: Any) -> bool:
    """Whether this is a Dataset, or a DataArray that has coordinates for x and y or a system."""
    if not (type(value).__module__.startswith("xarray") and hasattr(value, "coords")):
        return False
    placed = "spatial_ref" in value.coords and {"x", "y"} <= set(value.dims)
    return hasattr(value, "data_vars") or placed or _axes(value) is not None


def from_xarray(data: Any, name: str | None = None, part: str | None = None) -> Bands:
    """Each variable on the grid is a band, or with further dimensions several. `part` picks a
    variable or a band."""
    import xarray

    if not hasattr(data, "data_vars"):
        name = name or f"The DataArray {data.name or ''}".rstrip()
        data = data.to_dataset(name="value" if data.name in (None, *data.coords) else data.name)
    name = name or "The Dataset"
    data = data.assign({key: _for_decoding(variable) for key, variable in data.data_vars.items()})
    data = xarray.decode_cf(data, decode_times=False, decode_timedelta=False)
    layers = _layers(data, name, part)
    first = next(iter(layers.values()))
    if any(layer.dims != first.dims for layer in layers.values()):
        raise InputError(
            f"{name} holds several grids. Name one variable{example(name, next(iter(layers)))}"
        )
    check_size(name, first.shape, len(layers))
    values = {
        band: unpacked(_valid(layer), name, *_packing(layer, name))
        for band, layer in layers.items()
    }
    flags = all(layer.dtype == bool for layer in layers.values())
    variables = list(dict.fromkeys(str(layer.name) for layer in layers.values()))
    return Bands(name, _grid(data, first, name), values, flags, variables)


def _for_decoding(variable: Any) -> Any:
    """Less the attributes that decoding would misapply. A comparison inherits the packing of its
    operand; and an offset must follow the `scales` that rioxarray gives band by band."""
    found = variable.copy(deep=False)
    if variable.dtype == bool:
        found.attrs = {key: said for key, said in found.attrs.items() if key in _PLACING}
    elif "scales" in found.attrs and "add_offset" in found.attrs:
        found.attrs["offsets"] = found.attrs.pop("add_offset")
    return found


def _of_band(layer: Any, listed: Any) -> Any:
    """A plane's entry in an attribute that has one for each band of its file; or None."""
    entries = np.ravel(listed).tolist()
    if len(set(entries)) == 1:
        return entries[0]
    number = layer.coords["band"].item() if "band" in layer.coords else 0
    return entries[int(number) - 1] if number in range(1, len(entries) + 1) else None


def _packing(layer: Any, name: str) -> list[float]:
    """The scale and the offset that decoding has left."""
    said = layer.attrs.get("scales", 1), layer.attrs.get("offsets", 0)
    if None in (found := [_of_band(layer, listed) for listed in said]):
        raise InputError(
            f"{name} has a scale or offset for each band, but no coordinate that says which band "
            "it is. Open it with mask_and_scale=True."
        )
    return found


def _layers(data: Any, name: str, part: str | None) -> dict[str, Any]:
    """The planes of the variables, still unread, with rows along x."""
    layers, owners = {}, {}
    for key, variable in data.data_vars.items():
        if (axes := _axes(variable)) is None or variable.dtype.kind not in "biuf":
            continue
        variable = variable.transpose(..., *axes)
        for k, where in enumerate(np.ndindex(variable.shape[:-2]), 1):
            band = str(key) if np.prod(variable.shape[:-2]) == 1 else f"{key}_{k}"
            if isinstance(described := variable.attrs.get("long_name"), tuple):
                own = _of_band(variable[where], described)
                band = own if own and own not in layers else band
            layers[band], owners[band] = variable[where], str(key)
    if not layers:
        raise InputError(
            f"{name} has no variable on a grid. One needs two dimensions with coordinates, named "
            "x and y, or lon and lat. Give a rotated raster by the name of its file."
        )
    if part is None:
        return layers
    part = filenames.part_named(name, part, list({*owners.values(), *layers}), "variable")
    return {band: layer for band, layer in layers.items() if part in (band, owners[band])}


def _valid(layer: Any) -> Any:
    """A plane's values, masked where its attributes say that they are none."""
    values, said = np.asarray(layer), layer.attrs
    codes = [said.get("nodata"), *np.ravel(said.get("nodatavals", []))]
    missing = np.isin(values, np.array([code for code in codes if code is not None], values.dtype))
    limits = [said.get("valid_min", -np.inf), said.get("valid_max", np.inf)]
    low, high = np.ravel(said.get("valid_range", limits))
    scale, offset = layer.encoding.get("scale_factor", 1), layer.encoding.get("add_offset", 0)
    # Limits in whole numbers are of the packed values.
    packed = any(np.asarray(said[key]).dtype.kind in "iu" for key in said if "valid_" in str(key))
    if low < high and np.isfinite([low, high]).any():
        held = np.round((values - offset) / scale) if packed and scale != 1 else values
        missing |= (held < low) | (held > high)
    return np.ma.masked_array(values, missing)


def _grid(data: Any, layer: Any, name: str) -> Grid:
    crs = _system(data, layer)
    (top, down), (left, along) = (_spacing(layer[axis], crs, name) for axis in layer.dims)
    corner = np.array([left - along / 2, top - down / 2])
    return Grid(layer.shape, corner, np.diag([along, down]), crs)


def _spacing(axis: Any, crs: Any, name: str) -> tuple[float, float]:
    """The first centre along an axis, and the step."""
    centres: Array = np.asarray(axis, dtype=np.float64)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 0.0
    off = np.abs(centres - centres[:1] - step * np.arange(len(centres)))
    if not (step and off.max() <= _UNEVEN * abs(step)):
        raise InputError(
            f"{name}: its coordinate {axis.name} does not rise or fall in equal steps. Resample "
            "it to a regular grid, or give its cells as a table."
        )
    in_km = str(axis.attrs.get("units")).lower().startswith(("km", "kilomet"))
    unit = 1e3 / crs.axis_info[0].unit_conversion_factor if in_km and crs else 1.0
    return float(centres[0] * unit), float(step * unit)


def _system(data: Any, layer: Any) -> Any:
    """From a CF grid mapping, as rioxarray and GDAL write one; else from the attribute `crs`."""
    import pyproj

    named = layer.attrs.get("grid_mapping", layer.encoding.get("grid_mapping"))
    for key in (named, "spatial_ref", "crs"):
        said = data[key].attrs if key in data.variables else {}
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"}.intersection(said):
            return systems.as_crs(pyproj.CRS.from_cf(said)).to_2d()
    if (stated := layer.attrs.get("crs", data.attrs.get("crs"))) is not None:
        return systems.as_crs(stated).to_2d()
    y, x = (np.abs(np.asarray(layer[axis], dtype=np.float64)).max(initial=0) for axis in layer.dims)
    # GDAL calls the axes lon and lat where it knows no system.
    degrees = _role(layer, layer.dims[1]) == "longitude" and x <= 360 and y <= 90
    return systems.as_crs(systems.LONGITUDE_LATITUDE) if degrees else None


def read(file: Path, part: str | None, name: str, *, engine: str) -> Bands:
    """A NetCDF file, with its rows from the north as in any GIS."""
    with boundary.reading(name, "NetCDF"), warnings.catch_warnings(action="ignore"):
        try:
            import xarray

            __import__(engine)
        except ImportError:
            raise InputError(
                f"{name}: NetCDF needs xarray and h5netcdf. Install them: pip install xarray "
                "h5netcdf h5py"
            ) from None
        with xarray.open_dataset(file.resolve(), engine=engine, decode_cf=False) as data:
            bands = from_xarray(data, name, part)
    return bands.from_the_north()
