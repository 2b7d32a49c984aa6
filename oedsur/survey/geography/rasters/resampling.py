"""Move a grid from a map that oedsur made for itself to a system that has an EPSG code.

A region in degrees is gridded on a projection that is centred on it, where distances are true. No
GIS has a name for that projection, so an image of the grid is resampled, by nearest neighbour.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, fixed_sample
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.rasters.grid import Grid
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.hints import CRS


def is_own_map(crs: CRS | None, given: Sequence[CRS | None]) -> bool:
    """Whether a system is one of oedsur's own projections, and none of those that were `given`."""
    if crs is None or crs.coordinate_operation is None or crs in given:
        return False
    method = crs.coordinate_operation.method_name
    return crs.name == "unknown" and method.endswith(("Azimuthal Equidistant", "Sinusoidal"))


def resampled(placing: Placing, preferred: CRS | None) -> tuple[Grid, Indices]:
    """A north-up grid in a named system, and for each of its pixels the cell that it shows, or -1.

    A pixel's side is half a cell's. The two grids are turned against each other, so pixels as large
    as the cells would lose some of them. The system is the `preferred` one if that is a projection
    with a code, and the cells fit a flat map.
    """
    old = placing.grid
    centres = old.centres(placing.cells)
    degrees = systems.in_degrees(centres, old.crs)
    crs, side = _system_for(degrees, preferred), np.linalg.norm(old.steps, axis=1)
    if crs.is_geographic:
        places, step, low, high = _extent_in_degrees(degrees, np.degrees(side / EARTH_RADIUS))
    else:
        places = systems.transform(centres, old.crs, crs)
        edges = old.edges(centres[fixed_sample(len(centres), 100)], crs)
        sides = np.linalg.norm(edges, axis=2)
        step = float(f"{sides.min() / 2:.3g}")
        low, high = places.min(axis=0) - sides.max(), places.max(axis=0) + sides.max()
    low, high = np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9)
    across, down = (high - low).astype(int).tolist()
    memory.require(12.0 * across * down, across * down, "raster cells")
    new = Grid((down, across), step * np.array([low[0], high[1]]), np.diag([step, -step]), crs)
    shown = old.cells_at(systems.onto(new.centres(np.arange(new.size)), crs, old.crs, "The map"))
    # Far from its middle, the globe's grid is so sheared that a pixel's centre can miss a cell.
    shown[new.cells_at(places)] = placing.cells
    return new, shown.reshape(new.shape)


def _system_for(degrees: Array, preferred: CRS | None) -> CRS:
    """The `preferred` projection; else the UTM zone, if the places lie within the zones next to it;
    else a polar stereographic map, beyond 60°; else longitude and latitude."""
    projected = preferred is not None and preferred.is_projected
    if preferred and projected and (code := preferred.to_2d().to_epsg()) and systems.fits(degrees):
        return _named(code)
    east, north = _unbroken(degrees).T
    zone = math.floor((east.min() + east.max()) / 12)
    if np.abs(east - (6 * zone + 3)).max() <= 9 and north.min() >= -80 and north.max() <= 84:
        return _named((32601 if north.mean() >= 0 else 32701) + (zone + 30) % 60)
    return _named(3995 if north.min() > 60 else 3031 if north.max() < -60 else 4326)


def _named(code: int) -> CRS:
    crs: CRS = systems.as_crs(code)
    return crs


def _unbroken(degrees: Array) -> Array:
    """The places with longitudes from 0° to 360°, if that puts them together across 180°."""
    east = degrees[:, 0]
    crosses = float(np.ptp(east % 360)) < min(float(np.ptp(east)) - 1, 270)
    return np.column_stack([east % 360 if crosses else east, degrees[:, 1]])


def _extent_in_degrees(degrees: Array, side: Array) -> tuple[Array, float, Array, Array]:
    """The places, a pixel's side that divides 90°, and the corners of a box around their cells."""
    places = _unbroken(degrees)
    widths = side.max() / np.cos(np.radians(places[:, 1]))
    margins = np.column_stack([widths, np.full(len(places), side.max())])
    west = 0 if places[:, 0].max() > 180 else -180
    low = np.maximum((places - margins).min(axis=0), [west, -90])
    high = np.minimum((places + margins).max(axis=0), [west + 360, 90])
    return places, 90 / math.ceil(180 / side.min()), low, high
