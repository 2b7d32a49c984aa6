"""A raster's cells as a domain."""

from __future__ import annotations

import logging
from collections.abc import Hashable
from functools import cached_property

import attrs
import numpy as np

from oedsur.arrays import Array, Indices, blocks, read_only
from oedsur.domains import crs as systems
from oedsur.domains.area import Area
from oedsur.domains.base import Domain, Lattice
from oedsur.domains.part import Part
from oedsur.domains.plausible import check_coordinates
from oedsur.domains.rasters.bands import Bands
from oedsur.domains.rasters.grid import Grid
from oedsur.domains.region import MAX_CELLS
from oedsur.errors import InputError, LimitError
from oedsur.hints import CRS, DataFrame

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False, repr=False)
class Raster(Domain):
    """The cells that hold data. They are found on first use, so a raster that is only sampled may
    be larger than any flat map.

    Attributes:
        cell: The side of coarser cells, each of which takes the value at its centre; or None.
        within: What clips the cells, or None.
    """

    bands: Bands
    cell: float | None = None
    within: Area | Bands | None = None

    @cached_property
    def grid(self) -> Grid:
        """The grid whose cells `input_rows` counts."""
        fine = self.bands.grid
        if self.cell is None:
            return fine
        middle = fine.centres(np.array([fine.shape[0] // 2 * fine.shape[1] + fine.shape[1] // 2]))
        crs = fine.crs and systems.flat_map(middle, fine.crs, self.bands.name)
        sides = np.linalg.norm(fine.edges(middle, crs)[0], axis=1)
        if (self.cell < 0.99 * sides).all():
            log.warning(
                "%s: its cells of %s are coarser than %s, and stay as they are.",
                self.bands.name,
                *(f"{side:.4g}{' m' * bool(crs)}" for side in (sides.min(), self.cell)),
            )
        return fine.coarsened(np.maximum(self.cell / sides, 1.0))

    def _stored(self, cells: Indices) -> Indices:
        """The cells of the bands at the centres of these."""
        return cells if self.cell is None else self.bands.grid.cells_at(self.grid.centres(cells))

    @cached_property
    def input_rows(self) -> Indices:
        grid, name, found = self.grid, self.bands.name, []
        self.bands.note_zeros()
        for part in blocks(grid.size, 1, 1 << 22):
            cells = np.arange(part.start, part.stop)
            cells = cells[self.bands.hold_data(self._stored(cells))]
            if self.within is not None and cells.size:
                cells = cells[self.within.contains(grid.centres(cells), grid.crs)]
            found.append(cells)
            if sum(map(len, found)) > MAX_CELLS:
                raise LimitError(
                    f"{name}: over {MAX_CELLS:,} cells hold data, which is the limit. Coarsen it "
                    "with --cell (cell= in Python)."
                )
        if not (cells := np.concatenate(found)).size:
            where = "" if self.within is None else " inside the region"
            raise InputError(
                f"{name}: no cell{where} holds data. Check its code for no data, its coordinate "
                "system, and that --cell is not too large."
            )
        return read_only(cells)

    @property
    def input_size(self) -> int:
        return self.grid.size

    @property
    def input_crs(self) -> CRS | None:
        return self.bands.grid.crs

    @cached_property
    def input_points(self) -> Array:
        return read_only(self.grid.centres(self.input_rows))

    @cached_property
    def crs(self) -> CRS | None:
        if self.input_crs is None:
            return None
        turns = np.flatnonzero(np.diff(self.input_rows // self.grid.shape[1]))
        outline = self.input_points[np.concatenate([[0], turns, turns + 1, [-1]])]
        check_coordinates(outline, self.input_crs, self.bands.name)
        found: CRS = systems.flat_map(outline, self.input_crs, self.bands.name)
        return found

    @cached_property
    def points(self) -> Array:
        if self.crs == self.input_crs:
            return self.input_points
        return read_only(systems.transform(self.input_points, self.input_crs, self.crs))

    @cached_property
    def volumes(self) -> Array:
        return self.grid.areas(self.input_rows, self.crs)

    @cached_property
    def lattice(self) -> Lattice:
        grid, counts = self.grid, np.array(self.grid.shape[::-1])
        places = np.column_stack(np.divmod(self.input_rows, counts[0])[::-1])
        places = np.where(grid.steps.diagonal() < 0, counts - 1 - places, places)
        step = np.linalg.norm(grid.edges(self.input_points[:1], self.crs)[0], axis=1)
        return Lattice(
            grid.shape[::-1],
            self.points[0] - (places[0] + 0.5) * step,
            step,
            read_only(places[:, 0] + counts[0] * places[:, 1]),
            warped=not grid.is_upright or self.crs != self.input_crs,
        )

    @cached_property
    def table(self) -> DataFrame:
        import pandas as pd

        cells, found = (
            self._stored(self.input_rows),
            dict(zip("xy", self.input_points.T, strict=True)),
        )
        for band, values in self.bands.values.items():
            found[f"band_{band}" if band.lower() in ("x", "y") else band] = values[cells]
        table: DataFrame = pd.DataFrame(found, index=pd.Index(self.input_rows, name="cell"))
        table.attrs = {"source": self.bands.name, "id": None}
        return table

    @property
    def coordinate_columns(self) -> list[Hashable]:
        return ["x", "y"]

    def __len__(self) -> int:
        return len(self.input_rows)

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        return f"Raster({rows} × {columns} cells of {', '.join(self.bands.values)})"


def raster_of(domain: Domain | None) -> Raster | None:
    """The raster whose cells, or some of them, a domain is; or None."""
    if isinstance(domain, Part):
        return raster_of(domain.whole)
    return domain if isinstance(domain, Raster) else None
