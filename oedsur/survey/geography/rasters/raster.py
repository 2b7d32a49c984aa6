"""A raster's cells as a domain."""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice, origin_of
from oedsur.support.arrays import Array, Indices, Mask, blocks, read_only
from oedsur.support.errors import InputError, LimitError
from oedsur.support.options import option
from oedsur.survey import filenames
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.area import Area
from oedsur.survey.geography.plausible import check_coordinates
from oedsur.survey.geography.rasters.bands import Bands
from oedsur.survey.geography.rasters.grid import Coarse, Grid, Nodes
from oedsur.survey.geography.region import MAX_CELLS
from oedsur.survey.hints import CRS, DataFrame

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False, repr=False)
class Raster(Domain):
    """A domain of a raster's cells that hold data.

    The cells are found and projected only on first use. So a raster that is only sampled costs
    little, however large it is.

    Attributes:
        cell: The side of coarser cells, or None. A coarse cell stands for the data that lie in it.
        within: What clips the cells, or None.
    """

    bands: Bands
    cell: float | None = None
    within: Area | Bands | None = None

    @cached_property
    def held(self) -> Mask:
        """Which of the stored cells hold data and lie inside the region."""
        grid, held = self.bands.grid, self.bands.held.copy()
        if isinstance(grid, Nodes):
            held &= np.isfinite(grid.points).all(axis=1)
        elif grid.crs is not None and grid.crs.is_geographic and grid.steps[0, 0]:
            # Some worldwide grids repeat their first meridian at the end.
            held.reshape(grid.shape)[:, math.ceil(360 / abs(grid.steps[0, 0]) - 0.5) :] = False
        for part in blocks(grid.size, 1, 1 << 22):
            if self.within is not None and (cells := part.start + np.flatnonzero(held[part])).size:
                held[cells] = self.within.contains(grid.centres(cells), grid.crs)
        if not held.any():
            where = " inside the region" if self.within else ""
            raise InputError(
                f"{self.bands.name}: no cell{where} holds data. Check its code for no data "
                f"({option('no_data', ...)}) and its coordinate system."
            )
        return held

    @cached_property
    def coarse(self) -> Coarse | None:
        """The coarser grid of side `cell`; None if that is not larger than the stored cells."""
        fine, name = self.bands.grid, self.bands.name
        if self.cell is None:
            return None
        if isinstance(fine, Nodes):
            raise InputError(
                f"{name} is not a regular grid, so it cannot be coarsened. Leave out "
                f"{option('cell', ...)}."
            )
        middle = fine.centres(np.array([fine.shape[0] // 2 * fine.shape[1] + fine.shape[1] // 2]))
        crs = fine.crs and systems.map_for(middle, fine.crs)
        factors = self.cell / np.linalg.norm(fine.edges(middle, crs)[0], axis=1)[::-1]
        if (factors < 0.99).all():
            log.warning("%s: its cells are larger than %g, and stay as they are.", name, self.cell)
        return Coarse(fine, factors.clip(1), self.held) if (factors > 1).any() else None

    @property
    def grid(self) -> Grid | Nodes:
        """The grid whose cells `input_rows` counts."""
        return self.coarse.grid if self.coarse else self.bands.grid

    @cached_property
    def input_rows(self) -> Indices:
        if (len(self.coarse.sites[0]) if self.coarse else self.held.sum()) > MAX_CELLS:
            raise LimitError(
                f"{self.bands.name}: over {MAX_CELLS:,} cells hold data, which is the limit. "
                f"Coarsen it with {option('cell', python='cell= of read_raster')}."
            )
        return read_only(self.coarse.sites[0] if self.coarse else np.flatnonzero(self.held))

    @property
    def input_size(self) -> int:
        return self.grid.size

    @property
    def input_crs(self) -> CRS | None:
        return self.bands.grid.crs

    @cached_property
    def input_points(self) -> Array:
        coarse = self.coarse
        return read_only(coarse.sites[1] if coarse else self.grid.centres(self.input_rows))

    @cached_property
    def crs(self) -> CRS | None:
        if self.input_crs is None:
            return None
        turns = np.flatnonzero(np.diff(self.input_rows // self.grid.shape[1]))
        outline = self.input_points[np.concatenate([[0], turns, turns + 1, [-1]])]
        outline = outline if isinstance(self.grid, Grid) else self.input_points
        check_coordinates(outline, self.input_crs, self.bands.name)
        # If the rows run right round the Earth, all their ends lie along one meridian.
        found: CRS = systems.map_for(outline, self.input_crs, self.input_points)
        return found

    @cached_property
    def points(self) -> Array:
        if self.crs == self.input_crs:
            return self.input_points
        return read_only(systems.transform(self.input_points, self.input_crs, self.crs))

    @cached_property
    def volumes(self) -> Array:
        if isinstance(self.grid, Nodes):
            # A worldwide grid's cells shrink to nothing at the poles, so they cannot count alike.
            is_grid = min(self.grid.shape) > 1 and self.grid.crs and self.grid.crs.is_geographic
            unequal = is_grid and systems.is_globe(self.crs)
            return self.grid.areas(self.input_rows) if unequal else np.ones(len(self))
        return self.grid.areas(self.input_rows, self.crs) * self._filled

    @cached_property
    def _filled(self) -> Array | float:
        """The share of each cell that holds data."""
        return (self.coarse.totals(1) / self.coarse.factors.prod()).round(12) if self.coarse else 1

    @cached_property
    def lattice(self) -> Lattice | None:
        if isinstance(grid := self.grid, Nodes):
            return None
        counts, turned = np.array(grid.shape[::-1]), bool(grid.steps[0, 1] or grid.steps[1, 0])
        places = np.column_stack(np.divmod(self.input_rows, counts[0])[::-1])
        places = np.where(grid.steps.diagonal() < 0, counts - 1 - places, places)
        # On the globe, the first cell may be a sliver at the pole.
        usual = len(self) // 2 if systems.is_globe(self.crs) else 0
        step = np.linalg.norm(grid.edges(self.input_points[[usual]], self.crs)[0], axis=1)
        first = self.points if self.crs != self.input_crs else grid.centres(self.input_rows[:1])
        return Lattice(
            grid.shape[::-1],
            first[0, :2] - (places[0] + 0.5) * step,
            step,
            read_only(places[:, 0] + counts[0] * places[:, 1]),
            warped=turned or bool(np.any(self._filled != 1)) or self.crs != self.input_crs,
        )

    @cached_property
    def table(self) -> DataFrame:
        import pandas as pd

        cells = self.bands.grid.cells_at(self.input_points) if self.coarse else self.input_rows
        names = self.grid.names if isinstance(self.grid, Nodes) else None
        found = {"id": np.array(names)[cells]} if names else {}
        found |= zip("xy", self.input_points.T, strict=True)
        for band, values in self.bands.values.items():
            found[f"band_{band}" if band.lower() in found else band] = values[cells]
        table: DataFrame = pd.DataFrame(found, index=pd.Index(self.input_rows, name="cell"))
        table.attrs = {"source": self.bands.name, "id": "id" if names else None}
        return table

    @property
    def coordinate_columns(self) -> list[Hashable]:
        return ["x", "y"]

    def __len__(self) -> int:
        return len(self.input_rows)

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        return f"Raster({rows} × {columns} cells of {', '.join(self.bands.values)})"


def check_order(sites: Domain | None, what: str) -> None:
    """Refuse to match an array to a raster's cells by position, if their order is ambiguous."""
    if (raster := raster_of(sites)) is not None and raster.bands.reordered:
        name = raster.bands.name
        file = name + ("," if filenames.part_of(name) else ":")
        how = f"give {file}first=south or {file}first=north to say which row comes first"
        how = how if filenames.is_file(name) else "give the object in that order, with transpose()"
        raise InputError(
            f"{name} stores its cells in another order than a GIS counts them, and {what} could "
            f"follow either. List the cells row by row, with each row along x, and {how}."
        )


def raster_of(domain: Domain | None) -> Raster | None:
    """The raster that a domain is, or is a part of; None if there is none."""
    origin = domain and origin_of(domain)
    return origin if isinstance(origin, Raster) else None
