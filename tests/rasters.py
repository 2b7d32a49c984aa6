"""Write small rasters."""

import struct
import warnings
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.transform import Affine

WEST, NORTH = 180_000, 331_000


def write(path, values, *, cell=100, corner=(WEST, NORTH), crs=28992, driver="GTiff", **more):
    """NaN is written as `nodata`. Any further keyword is an attribute of the dataset."""
    if driver == "GS7BG":
        return _write_surfer_7(path, values, cell, corner)
    values, nodata = np.asarray(values), more.pop("nodata", -9999)
    bands = values.reshape(-1, *values.shape[-2:])
    if bands.dtype.kind == "f" and nodata is not None:
        bands = np.where(np.isnan(bands), nodata, bands).astype(bands.dtype)
    move = more.pop("transform", Affine(cell, 0, corner[0], 0, -cell, corner[1]))
    count, height, width = bands.shape
    profile = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", crs=crs and f"EPSG:{crs}", transform=move, nodata=nodata, **profile
        ) as file:
            for name, value in more.items():
                setattr(file, name, value)
            file.write(bands)
        rasterio.shutil.copy(memory.name, path, driver=driver)
    return path


def _write_surfer_7(path, values, cell, corner):
    """GDAL 3.12 fails to write these. Rows run from the south; the origin is a cell's centre."""
    blank, origin = 1.70141e38, (corner[0] + cell / 2, corner[1] - cell * (len(values) - 0.5))
    cells = np.nan_to_num(values[::-1], nan=blank).astype("<f8").tobytes()
    numbers = (*origin, cell, cell, np.nanmin(values), np.nanmax(values), 0, blank)
    header = struct.pack("<4s2i4s3i8d", b"DSRB", 4, 1, b"GRID", 72, *values.shape, *numbers)
    Path(path).write_bytes(header + struct.pack("<4si", b"DATA", len(cells)) + cells)
    return path


def opened(path, **options):
    """As rioxarray gives it, which warns of its own use of affine and of scales that differ."""
    import rioxarray

    with warnings.catch_warnings(action="ignore"), rioxarray.open_rasterio(path, **options) as data:
        return data.load()


def centres(shape, cell=100, corner=(WEST, NORTH)):
    """Row by row from the north."""
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    return np.column_stack([corner[0] + cell * columns, corner[1] - cell * rows])
