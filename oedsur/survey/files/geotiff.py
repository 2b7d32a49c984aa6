"""Values at the targets, as a GeoTIFF on their grid."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.boundary import library
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.problem import Survey

RASTER_FORMATS = (".tif", ".tiff")


def placing_of(problem: Survey) -> Placing:
    """Where the targets lie in a raster. Whatever would keep one from being written is refused."""
    library("rasterio", "A .tif file")
    if (placing := problem.target_cells()) is None:
        raise InputError(
            "A .tif file needs targets that are the cells of a grid in a plane, and these are not. "
            f"Give a raster or a polygon as {option('target', ...)}, or write .csv."
        )
    if (crs := placing.grid.crs) is not None and crs.is_geographic and crs.is_derived:
        raise InputError("A .tif file cannot hold a rotated pole. Write .gpkg, .geojson or .csv.")
    return placing


def geotiff_bytes(problem: Survey, bands: Mapping[str, Array]) -> bytes:
    """Each band is described by its name. Cells that are no target, or whose value is unlimited,
    have no data."""
    placing, rasterio = placing_of(problem), library("rasterio", "A .tif file")
    grid = placing.grid
    memory.require(2.0 * grid.size + len(bands) * len(placing.cells), grid.size, "raster cells")
    profile = {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": None if grid.crs is None else grid.crs.to_wkt(),
        "transform": grid.transform,
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as content:
        with content.open(**profile) as file:
            for number, (name, values) in enumerate(bands.items(), 1):
                file.write(placing.image(np.where(np.isfinite(values), values, np.nan)), number)
                file.set_band_description(number, name)
        return bytes(content.read())
